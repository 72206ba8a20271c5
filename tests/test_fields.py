import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import dblquad

import femfit_core as ff
from support import (
    LINEAR_AND_QUADRATIC,
    box,
    centres,
    close,
    inside,
    mixed_solid,
    moved,
    polynomial,
    random_field,
    rotation,
    smooth,
    wavy,
)


@pytest.mark.parametrize("cell_type", LINEAR_AND_QUADRATIC)
def test_values_and_derivatives_on_curved_cells(cell_type):
    mesh = box(cell_type, 3, bend=wavy)
    linear, x = polynomial(mesh.dim, 1), wavy(0.1 + 0.8 * inside(mesh.dim))
    field = ff.point_field(mesh, linear(mesh.points))
    close(field(x), linear(x))
    close(field.gradient(x), linear.gradient(x), 1e-11)
    close(field.hessian(x), 0, 1e-9)
    rough = random_field(ff.Space(mesh))
    close(rough(rough.space.points), rough.values, 1e-7)
    for axis, step in enumerate(1e-6 * np.eye(mesh.dim)):
        close((rough(x + step) - rough(x - step)) / 2e-6, rough.gradient(x)[:, axis], 1e-6)
        slopes = (rough.gradient(x + step) - rough.gradient(x - step)) / 2e-6
        assert np.abs(slopes - rough.hessian(x)[:, axis]).max() < 1e-5 * (1 + np.abs(slopes).max())


@given(
    st.sampled_from(["line", "triangle", "tetra"]), st.integers(0, 99), st.sampled_from([1, 2, 8])
)
def test_points_are_found_in_their_cells_however_the_mesh_is_graded(shape, seed, grading):
    mesh = box(shape, 5, seed=seed, jitter=0.2 * (grading == 1), bend=lambda x: x**grading)
    rng = np.random.default_rng(seed)
    cells = rng.integers(mesh.cell_count, size=3000)
    weights = rng.dirichlet(np.ones(mesh.dim + 1), len(cells))
    x = np.einsum("nv,nva->na", weights, mesh.points[mesh.cells[shape][cells]])
    numbers = ff.cell_field(mesh, np.arange(mesh.cell_count))
    assert (numbers(x) == cells).all()
    assert (numbers(x[:5]) == cells[:5]).all()


def test_component_and_derivative_axes():
    field = random_field(ff.Space(box("triangle", 2), "P2"), (4, 3))
    x = inside(2, 7)
    shapes = field(x).shape, field.gradient(x).shape, field.hessian(x).shape, field.integral().shape
    assert shapes == ((7, 4, 3), (7, 4, 3, 2), (7, 4, 3, 2, 2), (4, 3))
    assert field(x[:0]).shape == (0, 4, 3)
    close(ff.fit(ff.grad(field), "DG1")(x), field.gradient(x))


def test_points_outside():
    field = ff.interpolate(lambda x: x[:, 0] + 10 * x[:, 1], ff.Space(box("triangle", 3), "P1"))
    x = [[1, 1], [2, 0.5], [-1, -3]]
    with pytest.raises(ff.OutsideError, match=r"2 of 3 points.*point 1 at \(2, 0.5\)"):
        field(x)
    np.testing.assert_allclose(field(x, outside="nan"), [11, np.nan, np.nan])
    close(field(x, outside="nearest"), [11, 6, 0])
    close(field(x, outside=-1), [11, -1, -1])


@pytest.mark.parametrize("cell_type", ["line", "line3", "triangle", "quad8"])
def test_lines_and_shells_have_tangential_gradients(cell_type):
    flat = box(cell_type, 3)
    frame = rotation(3)[: flat.dim]
    mesh = moved(flat, lambda x: x @ frame + 5)
    field = ff.point_field(mesh, mesh.points @ [1, 2, 3])
    close(
        field.gradient(inside(flat.dim) @ frame + 5),
        np.tile(frame.T @ frame @ [1, 2, 3], (50, 1)),
        1e-11,
    )
    close(ff.fit(lambda x: 1.0, ff.Space(mesh, "P2")).integral(), 1)
    with pytest.raises(ff.OutsideError):
        field(inside(flat.dim) @ frame + 5 + 0.01 * rotation(3)[2])


@pytest.mark.parametrize("name", ["P1", "P2", "P3", "nodes"])
def test_one_continuous_space_across_shapes(name):
    field = random_field(ff.Space(mixed_solid(name == "nodes"), name))
    for plane in (1, 2):
        sides = [np.c_[np.full(50, plane + step), inside(2)] for step in (-1e-9, 1e-9)]
        close(field(sides[0]), field(sides[1]), 1e-6)


class TestGaussData:
    @pytest.mark.parametrize(
        ("cell_type", "points", "degree"),
        [
            ("tetra10", "calculix:4", 1),
            ("tetra10", "calculix:1", 0),
            ("tetra10", "opengeosys:14", 2),
            ("hexahedron20", "gauss:8", 1),
            ("hexahedron20", "calculix:27", 2),
            ("hexahedron", "gauss:1", 0),
            ("wedge15", "calculix:9", 1),
            ("wedge", "calculix:2", 0),
            ("pyramid13", "opengeosys:5", 1),
            ("triangle6", "opengeosys:7", 2),
            ("triangle", "opengeosys:4", 1),
            ("quad9", "gauss:9", 2),
        ],
    )
    def test_polynomials_come_back(self, cell_type, points, degree):
        mesh = box(cell_type, 2, jitter=0.2 * cell_type.startswith(("t", "quad")))
        rule, function = ff.quadrature(cell_type, name=points), polynomial(mesh.dim, degree)
        corners = np.array(ff.lattice(cell_type, 1), float)
        hats = ff.tabulate(ff.element("P1", cell_type), corners, rule.points)
        x = hats @ mesh.points[mesh.cells[cell_type][:, : len(corners)]]
        values = function(x.reshape(-1, mesh.dim)).reshape(x.shape[:2])
        close(
            ff.fit(ff.gauss_field(mesh, values, rule.points)).values, function(mesh.points), 1e-11
        )

    def test_a_line_is_felippas_llng(self):
        mesh, values = box("line", 1, shuffle=False), np.array([[1.0, 4.0, 2.0]])
        field = ff.gauss_field(mesh, values, "gauss")
        close(ff.fit(field, "DG2").values, ff.matrices("LL3G", "LL3").G @ values[0])

    def test_more_points_than_functions_keep_the_solvers_integral(self):
        rule = ff.quadrature("triangle", name="opengeosys:7")
        values = np.random.default_rng(0).normal(size=(2, 7))
        close(
            ff.gauss_field(box("triangle", 1), values, rule).integral(),
            values.sum(axis=0) @ rule.weights,
        )

    def test_mixed_meshes_take_dicts(self):
        mesh = mixed_solid()
        points = {name: ff.quadrature(name, 2).points for name in mesh.cells}
        values = {
            name: np.full((len(c), len(points[name]), 2), 3.0) for name, c in mesh.cells.items()
        }
        close(ff.fit(ff.gauss_field(mesh, values, points)).values, 3.0)

    def test_points_of_another_reference_cell_are_refused(self):
        with pytest.raises(ff.FemfitError, match="outside the reference triangle"):
            ff.gauss_field(box("triangle", 1), np.ones((2, 1)), [[-1 / 3, -1 / 3]])


def test_von_mises_and_principal_values_follow_the_component_order():
    mesh, turn = box("line", 1), rotation(3)
    tensor = turn @ np.diag([3.0, -1.0, 7.0]) @ turn.T
    for labels in ("xx yy zz xy yz xz", "S11 S22 S33 S12 S13 S23", "SXX SXY SZX SYY SYZ SZZ"):
        index = [["xyz123".index(c) % 3 for c in word.lower()[-2:]] for word in labels.split()]
        field = ff.point_field(
            mesh, [tensor[tuple(np.transpose(index))]] * 2, components=labels.split()
        )
        close(ff.principal(field).values[0], [7, 3, -1])
        close(ff.von_mises(field).values[0], 48**0.5)
    with pytest.raises(ff.FemfitError, match="order"):
        ff.von_mises(ff.point_field(mesh, np.ones((2, 6))))


def test_distance_and_pickling():
    field = ff.interpolate(lambda x: x[:, 0], ff.Space(box("quad", 2), "P1"))
    close(field.distance(lambda x: x[:, 1]), 6**-0.5)
    fitted = ff.fit(smooth, ff.Space(box("triangle", 2), "P2"))
    close(
        fitted(centres(fitted.space.mesh)),
        pickle.loads(pickle.dumps(fitted))(centres(fitted.space.mesh)),
    )


def on_a_sphere(x):
    lifted = np.c_[x, np.ones(len(x))]
    return lifted / np.linalg.norm(lifted, axis=1, keepdims=True)


@pytest.mark.parametrize("name", ["nodes", "P3", "DG1"])
@pytest.mark.parametrize("cell_type", ["line3", "triangle6", "quad", "quad8", "quad9"])
def test_a_curved_shell_keeps_its_own_fields_and_the_integral(cell_type, name):
    mesh = box(cell_type, 2, bend=on_a_sphere)
    space = ff.Space(mesh, name)
    for one in (lambda x: 1.0, ff.cell_field(mesh, np.ones(mesh.cell_count))):
        close(ff.fit(one, space).values, 1)
    jumpy = random_field(ff.Space(mesh, "DG0"))
    close(ff.fit(jumpy, space).integral(), jumpy.integral())
    if name != "DG1":
        close(ff.fit(lambda x: x, space).values, space.points)


def test_the_measure_of_curved_lines_and_shells():
    parabola = ff.Mesh([[0, 0], [1, 1], [0.5, 0.25]], {"line3": [[0, 1, 2]]})
    close(ff.cell_field(parabola, [1]).integral(), 5**0.5 / 2 + np.arcsinh(2) / 4, 1e-10)
    saddle = box("quad", 2, jitter=0, bend=lambda x: np.c_[x, x.prod(axis=1)])
    area = dblquad(lambda x, y: np.sqrt(1 + x**2 + y**2), 0, 1, 0, 1, epsabs=1e-13)[0]
    close(ff.cell_field(saddle, np.ones(4)).integral(), area, 1e-9)
