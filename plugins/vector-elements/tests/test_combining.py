"""Vector elements with the rest of femfit: sources, meshes, files and commands."""

from itertools import product

import numpy as np
import pytest

import femfit_core as ff
from shapes import joined, level, sheet, welded
from support import ROOT, box, close, femfit, inside, moved, random_field, wavy


def linear(x):
    dim = x.shape[1]
    return x @ np.array([[1, 2, -1], [0.5, -3, 1], [2, 1, 1]])[:dim, :dim] + [1, -2, 3][:dim]


def constant(x):
    return 0 * x + [1, -2, 3][: x.shape[1]]


def test_every_kind_of_source():
    mesh, x = box("triangle", 3), inside(2)
    space, points = ff.Space(mesh, "BDM1"), ff.quadrature("triangle", 2).points
    at_gauss = (
        ff.tabulate("LT3", [[0, 0], [1, 0], [0, 1]], points)
        @ linear(mesh.points)[mesh.cells["triangle"]]
    )
    sources = [
        linear,
        ff.point_field(mesh, linear(mesh.points)),
        ff.point_field(mesh, linear(mesh.points)[:, ::-1], components=("y", "x")),
        ff.point_field(mesh, np.c_[linear(mesh.points), np.zeros(16)]),
        ff.gauss_field(mesh, at_gauss, points),
        ff.derived(lambda x, u: 2 * u, lambda x: linear(x) / 2),
        ff.interpolate(linear, ff.Space(mesh, "Nedelec2")),
        ff.interpolate(linear, ff.Space(box("quad", 2), "P1")),
    ]
    for source, build in product(sources, (ff.fit, ff.interpolate)):
        field = build(source, space)
        close(field(x), linear(x), 1e-11)
        assert field.report is None or field.report.as_dict()["distance"] < 1e-10
    assert (field.values.shape, field.shape, field.kind) == ((space.size,), (2,), "vector")
    close(field([0.5, 0.5]), linear(np.array([[0.5, 0.5]]))[0])
    close(field.integral(), linear(np.array([[0.5, 0.5]]))[0])
    close(field.divergence(x), -2, 1e-11)
    close(field.curl(x), 1.5, 1e-11)
    assert np.isnan(field([[2, 2]], "nan")).all()
    assert field.divergence([2, 2], 7) == 7


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
@pytest.mark.parametrize("method", ["conjugate", "interpolate"])
@pytest.mark.parametrize("names", [("RT2", "Nedelec2"), ("BDM1", "P1"), ("P1", "BDM2")])
def test_between_meshes(shape, method, names):
    here, there = box(shape, 2), box(shape, 3, seed=1)
    source = ff.interpolate(linear, ff.Space(here, names[0]))
    result = ff.fit(source, ff.Space(there, names[1]), method)
    assert max(result.distance(linear), result.report.distance, result.distance(source)) < 1e-9


def test_a_transfer_is_the_projection():
    source = random_field(ff.Space(box("triangle", 2, jitter=0), "RT1"))
    result = ff.fit(source, ff.Space(box("triangle", 3), "Nedelec1"))
    close(result.integral(), source.integral())
    sizes = [field.distance(lambda x: 0 * x) for field in (source, result)]
    close(result.report.distance**2, sizes[0] ** 2 - sizes[1] ** 2, 1e-10)
    finer = ff.fit(source, ff.Space(box("triangle", 4, jitter=0), "RT1"))
    close(finer(inside(2)), source(inside(2)), 1e-10)


def test_curved_meshes_and_partial_cover():
    here, there = (box("triangle6", n, seed=n, bend=wavy) for n in (4, 5))
    source = ff.interpolate(constant, ff.Space(here, "RT2"))
    assert ff.fit(source, ff.Space(there, "BDM1")).distance(constant) < 1e-7
    wider = ff.Space(moved(box("triangle", 4, jitter=0), lambda x: x * [2, 1]), "RT1")
    source = ff.interpolate(constant, ff.Space(box("triangle", 3), "RT1"))
    for method, (outside, beyond) in product(
        ("conjugate", "interpolate"), [("nan", np.nan), ("nearest", [1, -2])]
    ):
        result = ff.fit(source, wider, method, outside=outside)
        np.testing.assert_allclose(
            result([[0.2, 0.3], [1.9, 0.6]]),
            [[1, -2], [beyond] * 2 if outside == "nan" else beyond],
        )
    with pytest.raises(ff.FemfitError, match="a number for outside must be 0"):
        ff.fit(source, wider, outside=1.0)


def refined(shape):
    """Two cells side by side, the second cut in two along each axis."""
    coarse, fine = (box(shape, n, jitter=0, seed=n) for n in (1, 2))
    return welded(joined(coarse, moved(fine, lambda x: x + np.eye(x.shape[1])[0])))


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("RT1", "quad"),
        ("RT1", "hexahedron"),
        ("Nedelec1", "hexahedron"),
        ("BDM2", "triangle"),
        ("Nedelec2", "tetra"),
    ],
)
def test_hanging_nodes(name, shape):
    space = ff.Space(refined(shape), name)
    assert len(space.constraints.hanging)
    field, x = ff.fit(lambda x: np.sin(3 * x[:, ::-1] + x), space), inside(space.mesh.dim)
    left, right = (field(np.c_[np.full(len(x), 1 + side), x[:, 1:]]) for side in (-1e-7, 1e-7))
    kept = slice(1, None) if "N" in name else 0
    close(left[:, kept], right[:, kept], 1e-5)
    assert ff.fit(constant, space).distance(constant) < 1e-11


def test_fixed_values_on_a_set():
    plain = box("tetra", 2)
    mesh = ff.Mesh(plain.points, plain.cells, point_sets={"WALL": plain.points[:, 0] == 0})
    x = inside(3) * [0, 1, 1]
    for given, normal in ((0, 0), (2.5, -2.5), ([3, 1, 1], 3), (linear, linear(x)[:, 0])):
        close(ff.fit(np.cos, ff.Space(mesh, "RT2", fixed={"WALL": given}))(x)[:, 0], normal)
    close(
        ff.fit(np.cos, ff.Space(mesh, "Nedelec2", fixed={"WALL": linear}))(x)[:, 1:],
        linear(x)[:, 1:],
    )
    with pytest.raises(ff.FemfitError, match="a fixed value needs 3 components, or is 0"):
        ff.Space(mesh, "Nedelec1", fixed={"WALL": 1})


def test_a_flux_goes_round_a_fold_but_not_into_a_junction():
    floor = sheet("triangle", 3, level(0))
    wall = moved(floor, lambda x: np.c_[np.ones(len(x)), x[:, 1], x[:, 0]])

    def round_the_fold(x):
        return np.where(x[:, 2:] > 1e-9, [0, 1, 2], [2, 1, 0])

    for name in ("RT1", "Nedelec1"):
        fitted = ff.fit(round_the_fold, ff.Space(welded(joined(floor, wall)), name))
        assert fitted.report.distance < 1e-12
    tee = welded(joined(floor, wall, moved(floor, lambda x: x + np.eye(3)[0])))
    with pytest.raises(ff.FemfitError, match="RT1 needs a shell with two sides and no junction"):
        ff.Space(tee, "RT1")
    assert ff.Space(tee, "RT1", np.arange(54) // 18).size == 3 * 33


def test_divergence_and_curl_about_an_axis():
    plain = box("triangle", 2)
    mesh, x = ff.Mesh(plain.points, plain.cells, axisymmetric="y"), np.r_[inside(2), [[0, 0.3]]]
    close(ff.fit(lambda x: x * [1, 3], ff.Space(mesh, "BDM1")).divergence(x), 5, 1e-10)
    spin = ff.point_field(mesh, np.outer(mesh.points[:, 0], [0, 0, -1]))
    close(spin.curl(x), np.tile([0, 2, 0], (len(x), 1)))


def test_arithmetic_components_and_copies():
    mesh, x = box("tetra", 2), inside(3)
    u, v, w, p = (
        ff.fit(np.sin, ff.Space(mesh, name)) for name in ("RT1", "BDM1", "Nedelec2", "P1")
    )
    close((2 * u - v + w - p)(x), 2 * u(x) - v(x) + w(x) - p(x))
    assert (u + v).space.size == v.space.size
    close(w["y"](x), w(x)[:, 1])
    close(ff.skin(w)(x * [1, 1, 0]), w(x * [1, 1, 0]))
    close(ff.compare(u, p).l2, u.distance(p))
    close(p.distance(u), u.distance(p))
    bent = random_field(ff.Space(box("tetra10", 2, bend=wavy), "Nedelec2"))
    turn, x = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), wavy(0.1 + 0.8 * x)
    close(ff.moved(bent, scale=3, rotate=("z", 90))(3 * x @ turn.T), bent(x) @ turn.T, 1e-10)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".msh", ".pvtu", ".vtk"])
@pytest.mark.parametrize(
    ("name", "cell_type"),
    [
        ("RT1", "triangle"),
        ("Nedelec2", "tetra"),
        ("RT1", "quad"),
        ("Nedelec1", "hexahedron"),
        ("BDM1", "triangle6"),
    ],
)
def test_files_lose_nothing(tmp_path, suffix, name, cell_type):
    mesh = box(cell_type, 2, bend=wavy)
    field, x = random_field(ff.Space(mesh, name)), wavy(0.1 + 0.8 * inside(mesh.dim))
    ff.write(path := tmp_path / f"flux{suffix}", {"q": field})
    data = ff.read(path)
    assert list(data.fields) == ["q"]
    close(data.fields["q"](x)[:, : mesh.dim], field(x), 1e-10)
    ff.write(path, {"one": ff.cell_field(data.mesh, np.ones(data.mesh.cell_count))}, keep=data)
    close(ff.read(path).fields["q"](x)[:, : mesh.dim], field(x), 1e-10)


def test_an_edited_file_keeps_its_edit(tmp_path):
    field = random_field(ff.Space(box("quad", 2), "RT1"))
    ff.write(path := tmp_path / "q.vtu", {"q": field})
    mesh = ff.read(path).mesh
    edited = ff.point_field(mesh, np.sin(9 * mesh.points))
    ff.write(path, {"q": edited, "q@RT1": ff.cell_field(mesh, np.ones(4))})
    close(ff.read(path).fields["q"].values, edited.values)


@pytest.mark.parametrize("shape", ["triangle", "quad", "hexahedron"])
def test_the_commands(tmp_path, shape):
    mesh, given, output = box(shape, 3), tmp_path / "in.vtu", tmp_path / "out.vtu"
    flux = ff.cell_field(mesh, np.random.default_rng(0).normal(size=(mesh.cell_count, mesh.dim)))
    head = ff.interpolate(lambda x: np.sin(x.sum(axis=1)), ff.Space(mesh, "P1"))
    ff.write(given, {"q": flux, "h": head})
    run = femfit(
        "fit",
        given,
        "-o",
        output,
        "--to",
        "RT1",
        "--json",
        "--estimate",
        "--plot",
        tmp_path / "a.png",
    )
    expected, x = ff.fit(flux, ff.Space(mesh, "RT1")), inside(mesh.dim)
    close(run.json["fields"]["q"]["distance"], expected.report.distance)
    fields = ff.read(output).fields
    close(fields["q"](x)[:, : mesh.dim], expected(x), 1e-10)
    close(fields["h"](x), head(x), 1e-10)
    corners = ff.interpolate(expected, ff.Space(mesh, "DG1")).values
    assert femfit("info", output, "--json").json["fields"]["q"]["range"][1] >= corners.max() - 1e-9
    probed = femfit("probe", output, "--field", "q", "--at", ",".join(map(str, x[0])), "--json")
    close(probed.json["q_0"], expected(x[:1])[:, 0], 1e-10)
    again = femfit("fit", output, "-o", tmp_path / "b.vtu", "--to", "RT1", "--merge", "--json")
    assert again.json["fields"]["q"]["dofs"] == expected.space.size
    assert femfit("fit", given, "-o", output, "--to", "Nedelec1", "--gradient").status == 0
    close(ff.read(output).fields["grad_h"](x)[:, : mesh.dim], head.gradient(x), 1e-10)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda x: x[:, 0], "vectors of 2 components, but the source has scalars"),
        (lambda x: np.ones((len(x), 3)), "the source has 3, and its last is not zero"),
        (lambda x: np.ones((len(x), 2, 2)), r"values of shape \(2, 2\)"),
        (
            ff.cell_field(box("quad", 1), [[1.0, 2, 0]], components=("xx", "yy", "xy")),
            "has tensors",
        ),
    ],
)
@pytest.mark.parametrize("build", [ff.fit, ff.interpolate])
def test_a_source_of_the_wrong_shape(source, cause, build):
    with pytest.raises(ff.FemfitError, match=f"^RT1 holds .*{cause}"):
        build(source, ff.Space(box("triangle", 2), "RT1"))


def test_what_has_no_meaning_is_refused(tmp_path):
    space = ff.Space(mesh := box("triangle", 2), "RT1")
    for method in ("lumped", "bounded", "spr", "ppr", "equilibrated", "surface"):
        with pytest.raises(ff.FemfitError, match=f"^method {method} works on each component"):
            ff.fit(linear, space, method)
    collapsed = ff.Mesh(mesh.points, {"quad": mesh.cells["triangle"][:, [0, 1, 2, 2]]})
    for attempt, cause in [
        (lambda: ff.Field(space, np.ones((space.size, 2))), "one number per DOF"),
        (lambda: random_field(space) + 1, "a number cannot be added"),
        (lambda: ff.prepare(space).D(), "calculus is for scalar basis functions"),
        (lambda: ff.matrices("RT1", "LT3"), "RT1 holds vectors and LT3 scalars"),
        (lambda: ff.matrices("RT1", "RT1", True, [[0, 0], [2, 0], [1, 1], [0, 1]]), "not affine"),
        (lambda: ff.Space(collapsed, "RT1"), "needs cells that repeat no vertex"),
        (lambda: ff.Space(box("quad", 1), "RT2"), "on a triangle or tetra, not on a quad"),
        (lambda: ff.Space(mesh, "Nedelek1"), "did you mean Nedelec1"),
        (lambda: ff.div(random_field(ff.Space(mesh, "P1"))), "a divergence is of vectors"),
    ]:
        with pytest.raises(ff.FemfitError, match=cause):
            attempt()
    plate = ROOT / "examples/plate_with_hole.vtu"
    run = femfit("fit", plate, "-o", tmp_path / "a.vtu", "--to", "RT1", "--field", "stress")
    run.refused("RT1 holds vectors", "tensors")


def test_the_report_of_a_function_on_many_cells():
    result = ff.fit(np.sin, ff.Space(box("triangle", 33), "RT1"))
    close(result.report.distance, result.distance(np.sin), 1e-6)
    close(result.report.integral_before, np.full(2, 1 - np.cos(1)))


@pytest.mark.parametrize("build", [ff.fit, ff.interpolate])
def test_the_part_across_a_shell_is_not_dropped_in_silence(build):
    with pytest.warns(ff.FemfitWarning, match="the part across, 80%, is lost"):
        build(lambda x: 0 * x + [3, 0, 4], ff.Space(sheet("quad", 2, level(1)), "RT1"))
