import csv
import io
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.tri import CubicTriInterpolator, Triangulation

import femfit_core as ff
from femfit_core._reference.exact import ExactCell, inverse
from support import (
    box,
    centres,
    close,
    femfit,
    inside,
    moved,
    polynomial,
    random_field,
    rate,
    reference,
    rotation,
    smooth,
    wavy,
)  # fmt: skip

BLOCKS = {"HCT": "complete", "rHCT": "reduced"}
SPLITS = ["HCT", "rHCT", "HCT:2,1,1", "rHCT:1,5,3"]


def packed(hessians):
    return hessians[..., [0, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("triangle", reference("hct_values")["triangles"], ids=lambda t: t["name"])
def test_reference_values(triangle, name):
    block, vertices = triangle[BLOCKS[name]], triangle["vertices"]
    values, gradients, hessians = (
        ff.tabulate(name, vertices, triangle["points"], k) for k in range(3)
    )
    close(values, block["values"])
    close(gradients, block["gradients"])
    close(packed(hessians), block["hessians"])
    for expected in block["barycentre_hessians"]:
        close(packed(ff.tabulate(name, vertices, [np.mean(vertices, axis=0)], 2)[0]), expected)
    close(ff.matrices(name, "LT3", vertices=vertices).A, block["mass"])
    rational = ff.matrices(name, "LT6", exact=True, vertices=sp.sympify(triangle["vertices_exact"]))
    close(np.array(rational.A, dtype=float), block["mass"], 1e-15)
    close(np.array(rational.G, dtype=float), ff.matrices(name, "LT6", vertices=vertices).G)


def meyer(corners, k, x, y):
    """Weise's (1) and (2): the reduced basis on subtriangle k, at its own coordinates x, y."""
    f = corners - corners.mean(axis=0)
    mu = np.linalg.det(f[1:])

    def b(k, side):
        edge = corners[(k - 1) % 3] - corners[(k + 1) % 3]
        other, normal = f[(k - side) % 3], np.array([-edge[1], edge[0]])
        return np.r_[6 * side * edge @ other, 3 * mu * normal + 2 * edge @ edge * other] / (
            edge @ edge
        )

    def m(k):
        t = np.zeros((3, 3))
        t[(k - 1) % 3], t[(k + 1) % 3] = b(k + 1, -1), b(k - 1, 1)
        t[k % 3] = b(k + 1, -1) + b(k - 1, 1) + np.r_[6, -2 * f[k % 3]]
        return np.linalg.solve(6 * np.c_[np.full(3, 3), f], t)

    h = np.eye(3)
    h[1:, 1:] = f[[(k + 1) % 3, (k - 1) % 3]]
    inner = (1 - x - y) ** 2 * np.array([1 + 2 * x + 2 * y, x, y]) @ h
    bubble = x * y * (1 - x - y)
    rows = [
        inner @ m(k),
        x * x * np.array([3 - 2 * x, x - 1, y]) @ h + bubble * b(k, 1) + inner @ m(k + 1),
        y * y * np.array([3 - 2 * y, x, y - 1]) @ h + bubble * b(k, -1) + inner @ m(k - 1),
    ]
    return corners.mean(axis=0) + [x, y] @ h[1:, 1:], np.roll(rows, k, axis=0).ravel()


@given(st.integers(0, 999), st.integers(0, 2))
def test_meyers_construction(seed, k):
    rng = np.random.default_rng(seed)
    corners = rng.normal(size=(3, 2))
    point, expected = meyer(corners, k, *rng.dirichlet([1, 1, 1])[:2])
    close(ff.tabulate("rHCT", corners, [point])[0], expected, 1e-10)


def test_matplotlib():
    mesh, x = box("triangle", 5), inside(2, 2000)
    values, *slopes = np.random.default_rng(0).normal(size=(3, 36))
    field = ff.interpolate(values, ff.Space(mesh, "rHCT"), gradient=np.transpose(slopes))
    theirs = CubicTriInterpolator(
        Triangulation(*mesh.points.T, mesh.cells["triangle"]), values, "user", dz=slopes
    )
    close(field(x), theirs(*x.T))
    close(field.gradient(x), np.transpose(theirs.gradient(*x.T)))


@pytest.mark.parametrize("name", SPLITS)
def test_the_closed_form_is_what_the_core_derives(name):
    corners, element = [[0.3, 0.1], [-1, 2], [2.5, 0.4]], ff.element(name)
    x = np.random.default_rng(0).dirichlet([1, 1, 1], 20) @ corners
    close(
        ff.tabulate(element, corners, x), ff.tabulate(replace(element, transform=None), corners, x)
    )


@pytest.mark.parametrize("name", SPLITS)
def test_no_jump_across_any_edge(name):
    mesh = box("triangle", 4)
    field, corners = random_field(ff.Space(mesh, name)), mesh.points[mesh.cells["triangle"]]
    x = (0.3 * corners + 0.7 * np.roll(corners, 1, axis=1)).reshape(-1, 2)
    x = x[((x > 1e-6) & (x < 1 - 1e-6)).all(axis=1)]
    step = 1e-10 * np.array([0.8, 0.37])
    close(field(x + step), field(x - step), 1e-8)
    close(field.gradient(x + step), field.gradient(x - step), 1e-7)
    assert np.abs(field.hessian(x + step) - field.hessian(x - step)).max() > 1


@pytest.mark.parametrize(("name", "expected"), [("HCT", 4), ("rHCT", 3)])
@pytest.mark.parametrize("build", [ff.fit, ff.interpolate])
def test_rates(build, name, expected):
    errors = [
        build(smooth, ff.Space(box("triangle", n, jitter=0), name)).distance(smooth)
        for n in (12, 24)
    ]
    assert rate(errors) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize(
    ("sizes", "offset", "tolerance"),
    [([1, 1e-4], 0, 1e-11), ([1e-6, 1e-6], 0, 1e-12), ([1, 1], 1e6, 2e-9)],
)
def test_thin_tiny_and_distant_cells(name, sizes, offset, tolerance):
    turn, function = rotation(2), polynomial(2, 2)
    space = ff.Space(box("triangle", 4, bend=lambda x: x * sizes @ turn + offset), name)
    x = inside(2) * sizes @ turn + offset

    def value(x):
        return function((x - offset) / sizes[0])

    def gradient(x):
        return function.gradient((x - offset) / sizes[0]) / sizes[0]

    field = ff.interpolate(value, space, gradient=gradient)
    close(field(x), value(x), tolerance)
    close(field.gradient(x), gradient(x), 100 * tolerance)
    close(ff.fit(value, space)(x), value(x), 100 * tolerance)


@pytest.mark.parametrize("name", SPLITS)
def test_weises_theorem_in_exact_arithmetic(name):
    element = ff.element(name)
    cell = ExactCell(element.reference, sp.Matrix([[0, 0], [3, Fraction(1, 2)], [-1, 2]]))
    basis = inverse(cell.functionals(element))[:, : len(element.dofs)]
    centre, corner = (sp.Matrix(point) for point in element.space.split[0][:2])

    def hessians(piece, point):
        row, at = cell.span(element)[piece], dict(zip(cell.x, point, strict=True))
        second = [row.diff(a, b).subs(at) for a in cell.x for b in cell.x]
        return (sp.Matrix.vstack(*second) * basis).expand()

    assert (
        hessians(0, centre) == hessians(1, centre) == hessians(2, centre) != sp.zeros(4, basis.cols)
    )
    assert hessians(0, (centre + corner) / 2) != hessians(2, (centre + corner) / 2)


def test_curvature_is_the_hessian_at_the_split_point():
    mesh = box("triangle", 3)
    field = random_field(ff.Space(mesh, "HCT"))
    close(field.curvature().values, field.hessian(centres(mesh)))
    off_centre = random_field(ff.Space(mesh, "rHCT:2,1,1"))
    close(
        off_centre.curvature().values,
        off_centre.hessian([0.5, 0.25, 0.25] @ mesh.points[mesh.cells["triangle"]]),
    )


@pytest.mark.parametrize(
    "method", ["conjugate", "local", "lumped", "bounded", "average", "spr", "interpolate"]
)
@pytest.mark.parametrize("name", BLOCKS)
def test_target_and_source_of_every_fitter(name, method):
    mesh, function = box("triangle", 4), polynomial(2, 2)
    options = {"lower": -99} if method == "bounded" else {}
    quadratic = ff.interpolate(function, ff.Space(mesh, "P2"))
    smooth_field = ff.fit(quadratic, name, method, **options)
    assert smooth_field.distance(function) < 1e-10
    assert ff.fit(smooth_field, "P2", method, **options).distance(function) < (
        0.05 if method == "lumped" else 1e-10
    )


def test_large_spaces_and_other_splits():
    source = random_field(ff.Space(box("triangle", 3), "HCT:2,1,1"))
    close(ff.fit(source, "rHCT").integral(), source.integral())
    function = polynomial(2, 3)
    assert ff.fit(function, ff.Space(box("triangle", 70), "HCT")).distance(function) < 1e-10


def test_a_tilted_plane_serves_but_a_curved_mesh_does_not():
    flat, frame = box("triangle", 3), rotation(3)[:2]
    function = polynomial(3, 2)
    assert (
        ff.fit(function, ff.Space(moved(flat, lambda x: x @ frame), "rHCT")).distance(function)
        < 1e-12
    )
    with pytest.raises(ff.FemfitError, match="non-planar"):
        ff.Space(moved(flat, lambda x: np.c_[x, x[:, 0] ** 2]), "HCT")
    with pytest.raises(ff.FemfitError, match="curved"):
        ff.Space(box("triangle6", 2, bend=wavy), "HCT")
    with pytest.raises(ff.FemfitError, match="inside the triangle"):
        ff.element("HCT:1,1,0")


def test_the_command_writes_and_probes_exact_derivatives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = random_field(ff.Space(box("triangle", 3), "P1"))
    ff.write("in.vtu", {"w": source})
    assert (
        femfit("fit", "in.vtu", "--to", "HCT", "--gradient", "--curvature", "-o", "out.vtu").status
        == 0
    )
    expected, data, x = ff.fit(source, "HCT"), ff.read("out.vtu"), inside(2)
    assert {name: len(cells) for name, cells in data.mesh.cells.items()} == {"triangle10": 54}
    close(data.fields["w"](x), expected(x), 1e-11)
    close(data.fields["grad_w"](x)[:, :2], expected.gradient(x), 1e-11)
    close(data.fields["w_curvature"](x)[:, [0, 1, 4]], packed(expected.curvature()(x)), 1e-11)
    np.savetxt("at.csv", x, delimiter=",")
    rows = csv.DictReader(
        io.StringIO(femfit("probe", "out.vtu", "--at", "at.csv", "--gradient").out)
    )
    close([[row["grad_w_x"], row["grad_w_y"]] for row in rows], expected.gradient(x), 1e-10)
