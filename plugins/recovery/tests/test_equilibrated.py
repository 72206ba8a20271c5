"""`equilibrated` with no deck: on exact solutions, and on what scikit-fem solves."""

import pickle

import numpy as np
import pytest
import sympy

import femfit_core as ff
from support import box, centres, close, femfit, mixed_solid, moved, rate, rotation, wavy

NAMES = ("xx", "yy", "zz", "xy", "yz", "xz")


def papkovich(degree, poisson=0.3):
    """A stress that solves Navier's equations, from harmonic potentials, as six components."""
    x = sympy.Matrix(sympy.symbols("x y z", real=True))
    potentials = sympy.Matrix(
        [
            sympy.re(sympy.expand((x[k] + 0.3 + sympy.I * x[k - 1]) ** (degree + 1)))
            for k in range(3)
        ]
    )
    u = 4 * (1 - poisson) * potentials - (x.T * potentials).jacobian(x).T
    strain = (u.jacobian(x) + u.jacobian(x).T) / 2
    stress = strain + poisson / (1 - 2 * poisson) * strain.trace() * sympy.eye(3)
    entries = sympy.lambdify(list(x), [stress["xyz".index(a), "xyz".index(b)] for a, b in NAMES])
    return lambda p: np.stack(np.broadcast_arrays(p[:, 0], *entries(*p.T))[1:], axis=1)


def airy(x):
    """From the biharmonic x^4 - 3 x^2 y^2 + x y^3, as xx, yy, xy."""
    x, y = x.T
    return np.c_[6 * x * y - 6 * x**2, 12 * x**2 - 6 * y**2, 12 * x * y - 3 * y**2]


def at_gauss_points(mesh, function, components, degree=2):
    space = ff.Space(mesh, "DG0")
    values, points = {}, {}
    for name, block in mesh.blocks.items():
        points[name] = ff.quadrature(block.cell.name, degree).points
        x = block.basis.tabulate(points[name]) @ mesh.points[block.nodes]
        values[name] = function(x.reshape(-1, space.mesh.dim)).reshape(*x.shape[:2], -1)
    return ff.gauss_field(mesh, values, points, components=components)


def error(field, function):
    true = function(field.space.points)
    return np.linalg.norm(field.values - true) / np.linalg.norm(true)


@pytest.mark.parametrize(
    "cell_type", ["tetra", "tetra10", "hexahedron", "hexahedron20", "wedge15", "pyramid", "mixed"]
)
def test_a_stress_of_the_cells_own_degree_less_one_comes_back(cell_type):
    mesh = mixed_solid(True) if cell_type == "mixed" else box(cell_type, 2)
    stress = papkovich(int(cell_type[-1] in "05" or cell_type == "mixed"))
    result = ff.fit(at_gauss_points(mesh, stress, NAMES), None, "equilibrated", poisson=0.3)
    assert error(result, stress) < 1e-7
    assert result.report.details["fallback_nodes"] == 0


@pytest.mark.parametrize(
    ("cell_type", "stress", "names"),
    [
        ("triangle6", airy, ("xx", "yy", "xy")),
        ("quad8", airy, ("xx", "yy", "xy")),
        ("tetra10", papkovich(2), NAMES),
        ("hexahedron20", papkovich(2), NAMES),
    ],
)
def test_on_curved_cells_it_sees_more_than_gauss_points_can_hold(cell_type, stress, names):
    source = at_gauss_points(box(cell_type, 3, bend=wavy), stress, names)
    result = ff.fit(source, None, "equilibrated", poisson=0.3)
    assert error(result, stress) < error(ff.fit(source), stress) / 3


def test_it_does_not_depend_on_axes_units_or_the_order_of_components():
    mesh, turn = box("tetra10", 2, bend=wavy), rotation(3)
    source = at_gauss_points(mesh, papkovich(3), NAMES)
    expected = ff.fit(source, None, "equilibrated", poisson=0.3)
    other = moved(mesh, lambda x: 1e-3 * x @ turn.T + 5)
    turned = (1e8 * turn @ source.meaning.tensors(source.values) @ turn.T).reshape(-1, 4, 3, 3)
    given = ff.gauss_field(
        other, {"tetra10": turned}, {"tetra10": ff.quadrature("tetra", 2).points}
    )
    result = ff.fit(given, None, "equilibrated", poisson=0.3)
    close(turn.T @ result.values @ turn / 1e8, expected.meaning.tensors(expected.values), 1e-3)


@pytest.mark.parametrize(("order", "gain", "least_rate"), [(1, 0.7, 1.4), (2, 0.3, 2.5)])
def test_kirsch_by_another_solver_with_a_sound_estimate(order, gain, least_rate):
    plate = pytest.importorskip("plate_with_hole")
    errors = []
    for rings in (8, 16):
        raw = ff.fit(ff.derived(plate.hooke, ff.grad(plate.displacement(rings, order))), "DG1")
        raw.components = plate.COMPONENTS
        result = ff.fit(raw, None, "equilibrated")
        errors.append(error(result, plate.kirsch))
        assert errors[-1] < gain * error(ff.fit(raw), plate.kirsch)
    assert rate(errors) > least_rate
    true_error = np.linalg.norm(raw.cell_distance(plate.kirsch).values)
    assert result.report.distance == pytest.approx(true_error, rel=0.05)


def test_a_stress_that_is_out_of_balance_falls_back_and_says_so():
    def unbalanced(x):
        return np.c_[np.sin(7 * x[:, 0]), np.cos(6 * x[:, 1]), x[:, 0] * x[:, 1]]

    source = at_gauss_points(box("triangle6", 8), unbalanced, ("xx", "yy", "xy"))
    with pytest.warns(ff.FemfitWarning, match=r"\d+ of 289 nodes fall back .* residual"):
        result = ff.fit(source, None, "equilibrated")
    assert result.report.details["fallback_nodes"] > 250
    assert error(result, unbalanced) < 1.2 * error(ff.fit(source, method="average"), unbalanced)


def test_each_region_has_its_own_solutions_and_constants():
    mesh = box("hexahedron20", 4, jitter=0)
    left, right, is_right = papkovich(1, 0.1), papkovich(1, 0.4), centres(mesh)[:, 0] > 0.5
    source = at_gauss_points(mesh, lambda x: np.where(x[:, :1] > 0.5, right(x), left(x)), NAMES)
    result = ff.fit(source, ff.Space(mesh, "nodes", is_right), "equilibrated", poisson="0.1,0.4")
    x = np.array([[0.499, 0.3, 0.2], [0.501, 0.3, 0.2]])
    close(result(x), [left(x)[0], right(x)[1]], 1e-7)
    assert result.report.details["fallback_nodes"] == 0


def test_a_shell_falls_back_on_the_average():
    mesh = moved(box("quad8", 3), lambda x: np.c_[x, x[:, 0] ** 2])
    source = at_gauss_points(mesh, lambda x: airy(x[:, :2]), ("xx", "yy", "xy"))
    result = ff.fit(source, None, "equilibrated")
    close(result.values, ff.fit(source, method="average").values)
    assert result.report.details["fallback_reasons"] == {"shells": len(mesh.points)}
    assert result.report.peak["fitted_error_percent"] is None


def test_onto_another_mesh_and_through_a_pickle():
    source = at_gauss_points(box("triangle6", 5), airy, ("xx", "yy", "xy"))
    fitter = pickle.loads(pickle.dumps(ff.prepare(ff.Space(box("quad9", 3)), "equilibrated")))
    assert error(fitter.fit(source), airy) < 1e-3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--poisson", "0.6"], "Poisson's ratio must lie above -1 and at most at 0.5"),
        (["--poisson", "nan"], "Poisson's ratio must lie"),
        (["--young", "-1"], "Young's modulus must be a number above 0"),
        (["--young", "steel"], "Young's modulus must be a number"),
        (["--poisson", "0.2,0.3"], "2 elastic constants are given for 1 regions"),
        (["--plane", "flat"], "stress, strain"),
        (["--field", "t"], "a stress tensor, but this is a scalar"),
        (["--field", "strain"], "but this is a strain"),
    ],
)
def test_refusals(tmp_path, words, cause):
    mesh = box("triangle", 3)
    tensor = ff.cell_field(mesh, airy(centres(mesh)), components=("xx", "yy", "xy"))
    ff.write(tmp_path / "a.vtu", {"stress": tensor, "strain": tensor, "t": tensor["xx"]})
    run = femfit(
        "fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--method", "equilibrated", *words
    )
    assert run.status == 2
    assert cause in run.err.splitlines()[-1]
    assert not (tmp_path / "b.vtu").exists()


def test_the_command_takes_the_stresses_also_from_scalars(tmp_path):
    mesh = box("triangle", 6)
    tensor = ff.cell_field(mesh, airy(centres(mesh)), components=("xx", "yy", "xy"))
    scalars = {f"stress_{name}": tensor[name] for name in tensor.components}
    ff.write(tmp_path / "a.vtu", {**scalars, "strain": tensor})
    assert (
        femfit(
            "fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--method", "equilibrated"
        ).status
        == 0
    )
    fields = ff.read(tmp_path / "b.vtu").fields
    close(fields["stress"].values, ff.fit(tensor, None, "equilibrated").values)
    assert fields["strain"].location == "cell"
