"""What an analyst reads off a fit: its peak, values on a path, differences, and new cell sizes."""

import csv
import io
import json
import runpy

import numpy as np
import pytest

import femfit_core as ff
from calculix import lame, quarter_ring
from femfit_core import kit
from support import ROOT, box, centres, close, femfit, moved, polynomial, smooth

PLANE = ("xx", "yy", "xy")


def rows(run):
    assert run.status == 0, run.err
    return list(csv.DictReader(io.StringIO(run.out)))


def refused(*words):
    run = femfit(*words)
    assert run.status == 2
    return run.err.splitlines()[-1]


def hill(x):
    return np.outer(np.exp(-np.square(x[:, :2] - [0.5, 1]).sum(axis=1)), [3, 0, 4 / 3**0.5])


def test_the_report_leads_with_the_peak():
    plain = box("quad", 8, jitter=0)
    mesh = ff.Mesh(plain.points, plain.cells, point_ids=100 + np.arange(81))
    raw = ff.cell_field(mesh, hill(centres(mesh)), components=PLANE)
    result = ff.fit(raw)
    peak, top = result.report.peak, np.abs(mesh.points - [0.5, 1]).sum(axis=1).argmin()
    assert (peak["node"], peak["place"], peak["singular"]) == (100 + top, [0.5, 1], None)
    assert peak["fitted"] == pytest.approx(5, rel=0.02)
    assert peak["raw"] == pytest.approx(5 * np.exp(-2 / 256))
    true = 100 * raw.distance(hill) / (0 * raw).distance(hill)
    assert result.report.error_percent == pytest.approx(true, rel=0.05)
    first, second = str(result.report).splitlines()[:2]
    assert first.startswith(
        f"peak von Mises {peak['fitted']:.6g} at node {100 + top}, (0.5, 1); raw"
    )
    assert "% overall" in second
    json.dumps(result.report.as_dict())


def test_the_peak_of_other_fields():
    mesh = box("triangle", 4)
    scalar = ff.fit(lambda x: x[:, 0] - 3 * x[:, 1], ff.Space(mesh, "HCT")).report
    assert (scalar.peak["fitted"], scalar.error_percent) == (pytest.approx(-3), None)
    vector = ff.fit(ff.point_field(mesh, mesh.points * [3, 4]), "DG0").report
    assert vector.peak["raw"] == pytest.approx(5)
    assert vector.peak["label"] == f"cell {np.linalg.norm(centres(mesh) * [3, 4], axis=1).argmax()}"
    across = ff.fit(ff.point_field(mesh, mesh.points[:, 0]), ff.Space(box("quad", 3))).report
    assert (across.peak["fitted"], across.peak["raw"]) == pytest.approx((1, 1))
    assert across.error_percent is None


def test_a_tensor_in_scalars_has_a_peak_and_sizes_too(tmp_path):
    mesh = box("quad", 8, jitter=0)
    raw = ff.cell_field(mesh, hill(centres(mesh)), components=PLANE)
    ff.write(tmp_path / "a.vtu", {f"s_{name}": raw[name] for name in PLANE})
    run = femfit("fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--target-error", "2")
    assert (
        run.out.splitlines()[1].replace(", 0)", ")")
        == "s: " + str(ff.fit(raw).report).splitlines()[0]
    )
    close(
        ff.read(tmp_path / "b.vtu").fields["s_size"].values,
        ff.size_field(raw, ff.fit(raw), 2).values,
    )


def angle_section():
    """Two walls at a right angle, each in tension across the fold."""
    mesh = moved(
        box("quad", 4, jitter=0),
        lambda x: np.c_[np.minimum(x[:, 0], 0.5), x[:, 1], np.maximum(x[:, 0] - 0.5, 0)],
    )
    upright = centres(mesh)[:, 2] > 0
    values = 10.0 * np.eye(6)[2 * upright]
    return ff.cell_field(mesh, values, components=("xx", "yy", "zz", "xy", "yz", "xz"))


def test_folds_are_not_smoothed_over(tmp_path):
    raw = angle_section()
    close(ff.von_mises(ff.fit(raw)).values, np.full(30, 10.0))
    assert ff.fit(raw["xx"]).space.size == 25
    ff.write(tmp_path / "a.vtu", {f"s_{name}": raw[name] for name in raw.components})
    assert (
        "2 regions"
        in femfit("fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--von-mises").out
    )
    assert ff.read(tmp_path / "b.vtu").fields["s_von_mises"].values == pytest.approx(10)


def test_a_curved_shell_and_the_skin_of_a_solid_have_no_folds():
    arc = moved(
        box("quad", 6, jitter=0), lambda x: np.c_[np.cos(3 * x[:, 0]), np.sin(3 * x[:, 0]), x[:, 1]]
    )
    for mesh in (arc, ff.skin(box("hexahedron", 2))):
        assert ff.fit(ff.cell_field(mesh, np.ones((mesh.cell_count, 3, 3)))).space.regions is None


@pytest.fixture
def ring(tmp_path):
    mesh = box("triangle6", 12, bend=quarter_ring)
    stress = ff.point_field(
        mesh, lame(mesh.points)[:, [0, 1, 2, 0], [0, 1, 2, 1]], components=(*PLANE[:2], "zz", "xy")
    )
    ff.write(
        tmp_path / "ring.vtu", {"stress": stress, "x": ff.point_field(mesh, mesh.points[:, 0])}
    )
    return tmp_path / "ring.vtu"


def test_linearise_is_exact_for_polynomials():
    field = ff.interpolate(lambda x: 3 * x[:, 1] ** 2 + x[:, 0], ff.Space(box("tetra", 2), "P2"))
    parts = ff.linearise(field, [0.25, 0, 0.5], [0.25, 1, 0.5])
    close(parts.membrane, 1.25)
    close(parts[1:], [[-1.5, 1.5], [0.5, 0.5], [0.25, 3.25]])


def test_linearise_lames_cylinder_on_a_slanted_line_between_curved_faces(ring):
    way = np.array([np.cos(0.4), np.sin(0.4)])
    path = "{},{}:{},{}".format(*way, *2 * way)
    table = rows(femfit("probe", ring, "--path", path, "--linearise"))
    across = np.array([way[1] ** 2, way[0] ** 2, -2 * way[0] * way[1]])
    hoop = [across @ [float(row[f"stress_{name}"]) for name in PLANE] for row in table]
    bending = 6 - 8 * np.log(2)
    inner = [bending, 1 + bending, 2 / 3 - bending, 5 / 3]
    close(hoop, [1, *inner, -bending, 1 - bending, bending - 1 / 3, 2 / 3], 1e-3)
    assert float(table[0]["stress_tresca"]) == pytest.approx(4 / 3, rel=1e-3)


def test_probe_at_points_and_along_a_path(ring):
    table = rows(
        femfit(
            "probe",
            ring,
            "--at",
            "1.5,0",
            "--at",
            f"{2 * np.cos(0.3)},{2 * np.sin(0.3)},0",
            "--von-mises",
            "--gradient",
        )
    )
    close([float(row["grad_x_x"]) for row in table], [1, 1], 1e-9)
    assert float(table[1]["stress_von_mises"]) == pytest.approx(
        np.sqrt(4 / 9 + 0.04 - 0.4 / 3), rel=1e-3
    )
    table = rows(femfit("probe", ring, "--path", "0,1:0,2", "--count", "3", "--field", "stress"))
    close(
        [[float(row[key]) for key in ("distance", "stress_yy")] for row in table],
        [[0, -1], [0.5, -7 / 27], [1, 0]],
        1e-3,
    )
    table = rows(femfit("probe", ring, "--path", "1,0:0,1", "--count", "3", "--outside", "nan"))
    assert [row["stress_xx"] == "nan" for row in table] == [False, True, False]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--path 1.1,0:0,1.1 --count 2", "the path leaves the body: it is outside from (0.9"),
        ("--path 1,0:2.2,0 --linearise", "the path leaves the body"),
        ("--path 1,0:1,0", "no length"),
        ("--path 1,0", "two points"),
        ("--path 1,0:2,0 --count 1", "--count takes from 2"),
        ("--at 0.5,0.5", "(0.5, 0.5, 0) lies outside the mesh"),
        ("--at 1.5,0,1", "lies outside the mesh"),
        ("--at 1.5", "1 of the 2 coordinates"),
        ("--at 1.5,a", "--at takes X,Y,Z or a table"),
        ("--at 1.5,0 --linearise", "--linearise needs --path"),
        ("", "either --at"),
    ],
)
def test_probe_refuses(ring, words, cause):
    assert cause in refused("probe", ring, *words.split())


@pytest.mark.parametrize(
    ("first", "second"), [("triangle", "quad"), ("tetra", "hexahedron"), ("quad", None)]
)
def test_compare_gives_exact_norms_on_any_two_meshes(first, second):
    ours = box(first, 3)
    theirs, linear = box(second, 2) if second else ours, polynomial(ours.dim, 1)
    a = ff.point_field(ours, linear(ours.points))
    b = ff.interpolate(lambda x: linear(x) - x[:, 0] - 2 * x[:, 1], ff.Space(theirs, "P2"))
    found = ff.compare(a, b)
    assert (found.l2, found.rms, found.largest) == pytest.approx(
        ((8 / 3) ** 0.5, (8 / 3) ** 0.5, 3)
    )
    assert found.relative == pytest.approx(found.l2 / a.distance(0 * a))
    close(found.where["place"][:2], [1, 1])
    close(found.field.values, found.field.space.points[:, :2] @ [1, 2], 1e-9)


def test_compare_finds_a_spike_that_only_the_second_mesh_has():
    coarse, fine = box("quad", 2, jitter=0), box("triangle", 8, jitter=0)
    spike = np.abs(fine.points - [0.125, 0.375]).sum(axis=1) < 1e-9
    found = ff.compare(ff.point_field(coarse, np.ones(9)), ff.point_field(fine, 1 + 5 * spike))
    assert (found.largest, found.where["place"]) == (pytest.approx(5), [0.125, 0.375])
    assert found.where["label"] == f"point {spike.argmax()} of the second"


def test_compare_over_a_part_a_face_and_a_table(tmp_path):
    cube = box("tetra", 2)
    a = ff.point_field(cube, cube.points[:, 0])
    shifted = moved(box("hexahedron", 2), lambda x: x + np.array([0.5, 0, 0]))
    with pytest.warns(ff.FemfitWarning, match="lie off the other"):
        found = ff.compare(a, ff.point_field(shifted, shifted.points[:, 0] + 2))
    assert (found.l2, found.rms) == pytest.approx((2 * 0.5**0.5, 2), rel=0.01)
    cut = moved(box("quad", 3), lambda x: np.c_[x, np.full(len(x), 0.4)])
    assert ff.compare(a, ff.point_field(cut, 0 * cut.points[:, 0])).l2 == pytest.approx(3**-0.5)
    ff.write(tmp_path / "a.vtu", {"t": a})
    (tmp_path / "gauges.csv").write_text(
        "x,y,z,T\n0.5,0.5,0.5,0.8\n1,0.2,0.3,0.6\n", encoding="utf-8"
    )
    run = femfit("compare", tmp_path / "a.vtu", tmp_path / "gauges.csv", "--json")
    figures = json.loads(run.out)["fields"]["t"]
    assert (figures["largest"], figures["rms"]) == pytest.approx((0.4, 0.125**0.5))


def test_the_compare_command_matches_components_and_writes_the_difference(tmp_path):
    ours, theirs = box("quad", 3), box("triangle", 4)
    a = ff.point_field(ours, np.outer(ours.points[:, 0], [1, 2, 3]), components=PLANE)
    b = {
        f"S{n}": ff.point_field(theirs, k * theirs.points[:, 0])
        for n, k in (("xy", 3), ("xx", 1), ("yy", 0))
    }
    ff.write(first := tmp_path / "a.vtu", {"stress": a})
    ff.write(second := tmp_path / "b.msh", b)
    assert "pair two with --field A=B" in refused("compare", first, second)
    run = femfit("compare", first, second, "--field", "stress=S", "-o", tmp_path / "d.vtu")
    assert "stress: largest difference 2 at" in run.out
    close(
        ff.read(tmp_path / "d.vtu").fields["stress"].values, np.outer(ours.points[:, 0], [0, 2, 0])
    )
    assert "cannot compare values of shape (3,) and ()" in refused(
        "compare", first, second, "--field", "stress=Sxx"
    )
    assert "is an input" in refused("compare", first, second, "-o", first)
    ff.write(second, {"stress": ff.moved(a, shift=[5, 0])})
    assert "do not overlap" in refused("compare", first, second)


@pytest.mark.parametrize(
    ("cell_type", "order"), [("line", 1), ("quad", 1), ("quad9", 2), ("hexahedron", 1)]
)
def test_sizes_follow_the_rate_of_convergence(cell_type, order):
    """The error is the same in each cell, so half of it takes cells smaller by 2^(1/order)."""
    mesh = box(cell_type, 6, jitter=0)
    raw = ff.grad(ff.point_field(mesh, mesh.points[:, 0] ** (order + 1)))
    fitted = ff.fit(raw, None, "ppr")
    sizes = ff.size_field(raw, fitted, fitted.report.error_percent / 2)
    assert sizes.values == pytest.approx(2 ** (-1 / order) / 6)


def test_gmsh_reads_the_sizes_and_a_name_stays_text(tmp_path):
    gmsh = pytest.importorskip("gmsh")
    mesh, name = box("tetra10", 2), 'a"; Printf("b\\'
    ff.write(
        tmp_path / "a.pos", {name: ff.interpolate(lambda x: x @ [1, 2, 3], ff.Space(mesh, "P1"))}
    )
    gmsh.initialize(interruptible=False)
    try:
        gmsh.merge(str(tmp_path / "a.pos"))
        assert gmsh.option.getString("View[0].Name") == "a'; Printf('b'"
        assert gmsh.view.probe(gmsh.view.getTags()[0], 0.2, 0.3, 0.4)[0] == pytest.approx([2])
    finally:
        gmsh.finalize()
    with pytest.warns(ff.FemfitWarning, match="only the values at the cells' vertices"):
        ff.write(tmp_path / "a.pos", {"u": ff.point_field(mesh, smooth(mesh.points))})


def test_remeshing_meets_the_target_with_fewer_cells_than_uniform_refinement(tmp_path, monkeypatch):
    pytest.importorskip("gmsh")
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples/remesh.py"))
    first, *_, adapted, uniform = example["study"]()
    assert adapted.error < 1.15 * example["TARGET"] < first.error / 2
    assert uniform.cells >= adapted.cells
    assert uniform.error > 1.3 * adapted.error


def test_sizes_need_an_estimate_and_a_percentage(ring):
    words = "fit", ring, "-o", ring.with_name("b.vtu"), "--to", "P1"
    assert "needs an error estimate" in refused(*words, "--target-error", "1")
    assert "above 0 and below 100" in refused(*words, "--target-error", "0")
    assert "--sizes needs --target-error" in refused(*words, "--sizes", "a.pos")


def test_a_slight_kink_is_a_corner_and_a_curves_facets_are_not():
    def shoulder(x):
        return np.c_[x[:, 0], x[:, 1] * (1 + 0.4 * np.maximum(x[:, 0] - 0.5, 0))]

    mesh = moved(box("quad", 6, jitter=0), shoulder)
    close(mesh.points[kit.singular_points(mesh, None) != ""], [[0.5, 1]])
    assert set(kit.singular_points(box("quad", 4, jitter=0, bend=quarter_ring), None)) == {""}


def test_a_path_does_not_cross_a_shell():
    field = ff.fit(angle_section())
    with pytest.raises(ff.FemfitError, match="across a shell"):
        ff.linearise(field, [0.2, 0.5, -0.01], [0.2, 0.5, 0.01])
    close(ff.linearise(field, [0.1, 0.2, 0], [0.4, 0.7, 0]).membrane, [10, 0, 0, 0, 0, 0])


def test_the_step_with_the_greatest_peak_is_named(tmp_path):
    mesh = box("quad", 2)
    steps = [(k, {"p": ff.cell_field(mesh, np.full(4, p))}) for k, p in enumerate((1.0, -5.0, 2.0))]
    ff.write_steps(tmp_path / "a.pvd", steps)
    run = femfit("fit", tmp_path / "a.pvd", "--step", "all", "-o", tmp_path / "b.pvd")
    assert "p: of all steps, step 1 has the peak value -5 at" in run.out


def test_the_report_and_the_picture_name_the_same_raw_peak(tmp_path):
    gauss = {"triangle": ff.quadrature("triangle", 2).points}
    raw = ff.gauss_field(box("triangle", 1), {"triangle": [[1.0, 2, 4], [1, 1, 1]]}, gauss)
    report, drawn = ff.fit(raw).report, ff.command("plot")({"s": raw}, tmp_path / "a.html")
    assert report.peak["raw"] == 4
    assert report.peak["raw_at_nodes"] == pytest.approx(drawn["fields"]["s"]["max"]["value"])
    assert "raw peak 5.66667 at the cells' nodes, 4 at the Gauss points" in str(report)
