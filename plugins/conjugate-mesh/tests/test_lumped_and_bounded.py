import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import femfit_core as ff
from support import LINEAR_AND_QUADRATIC, box, close, mixed_solid, random_field, smooth, wavy

STEP = ff.cell_field(ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]}), [0, 1])


def test_two_unit_cells():
    close(ff.fit(STEP).values, [-0.25, 0.5, 1.25])
    close(ff.fit(STEP, method="bounded").values, [0, 0.5, 1])
    close(ff.fit(STEP, method="lumped").values, [0, 0.5, 1])


@pytest.mark.parametrize("cell_type", [*LINEAR_AND_QUADRATIC, "mixed"])
@pytest.mark.parametrize("method", ["lumped", "bounded"])
def test_sound_on_every_cell(method, cell_type):
    mesh = mixed_solid(True) if cell_type == "mixed" else box(cell_type, 2, jitter=0.1, bend=wavy)
    source = random_field(ff.Space(mesh, "DG0"))
    fitter = ff.prepare(ff.Space(mesh), method)
    result = fitter.fit(source)
    close(result.integral(), source.integral(), 1e-11)
    slack = 1e-12 if method == "bounded" else 0.02
    assert (
        source.values.min() - slack
        <= result.values.min()
        < result.values.max()
        <= source.values.max() + slack
    )
    close(fitter.fit(ff.cell_field(mesh, np.full(mesh.cell_count, 3.0))).values, 3.0, 1e-13)


@pytest.mark.parametrize("name", ["P1", "P2", "P3", "P4", "LT9", "HCT", "DG2"])
def test_lumped_converges(name):
    errors = [
        ff.fit(smooth, ff.Space(box("triangle", n), name), "lumped").distance(smooth)
        for n in (4, 16)
    ]
    assert errors[1] < errors[0] / 3


@given(
    st.sampled_from(["triangle", "triangle6", "quad8", "tetra10"]),
    st.integers(0, 99),
    st.booleans(),
)
def test_bounded_is_the_constrained_minimum(cell_type, seed, only_lower):
    mesh = box(cell_type, 1 if cell_type == "tetra10" else 2, seed=seed)
    source = ff.cell_field(mesh, np.random.default_rng(seed).uniform(0, 1, mesh.cell_count) ** 4)
    basis = ff.prepare(ff.Space(mesh))
    mass, load, weights = (
        basis.fundamental_matrix.toarray(),
        basis.moments(source),
        basis.basis_moments,
    )
    bounds = (0, None) if only_lower else (source.values.min(), source.values.max())
    best = minimize(
        lambda g: (100 * (g @ mass @ g / 2 - g @ load), 100 * (mass @ g - load)),
        np.full(len(load), source.integral()),
        jac=True,
        method="SLSQP",
        bounds=[bounds] * len(load),
        constraints={
            "type": "eq",
            "fun": lambda g: weights @ g - source.integral(),
            "jac": lambda g: weights,
        },
        options={"ftol": 1e-15, "maxiter": 999},
    )
    close(
        ff.fit(source, method="bounded", **({"lower": 0} if only_lower else {})).values,
        best.x,
        1e-5,
    )


def test_a_fit_within_bounds_is_unchanged():
    assert (ff.fit(STEP, method="bounded", lower=-1, upper=2).values == ff.fit(STEP).values).all()


def test_bounds_per_component():
    both = ff.cell_field(STEP.space.mesh, [[0, 0], [1, 1]])
    result = ff.fit(both, method="bounded", lower=[-9, 0], upper=[9, 1])
    close(result.values.T, [[-0.25, 0.5, 1.25], [0, 0.5, 1]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lower": 0.6}, "mean is 0.5"),
        ({"lower": 1, "upper": 0}, "above"),
        ({"upper": "x"}, "a number"),
    ],
)
def test_impossible_bounds(options, cause):
    with pytest.raises(ff.FemfitError, match=cause):
        ff.fit(STEP, method="bounded", **options)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("shape", "element"), [("line", "HL4"), ("triangle", "rHCT")])
def test_bounded_with_slopes_does_not_depend_on_the_unit_of_length(shape, element, unit):
    mesh = box(shape, 5)
    values = np.random.default_rng(0).normal(size=(mesh.cell_count, 3))
    scaled = ff.cell_field(ff.Mesh(unit * mesh.points, mesh.cells), values)
    plain, result = (ff.fit(s, element, "bounded") for s in (ff.cell_field(mesh, values), scaled))
    assert result.report.details["values_at_a_bound"]
    close(result(unit * mesh.points), plain(mesh.points), 1e-9)
    close(result.integral(), scaled.integral())


def test_a_range_that_cannot_hold_the_integral_is_kept():
    """A serendipity corner function is between 0 and 1 at the nodes, with a negative integral."""
    mesh = box("quad8", 2, jitter=0)
    source = ff.point_field(mesh, 1.0 * (np.abs(mesh.points - 0.5).max(axis=1) < 1e-9))
    with pytest.warns(ff.FemfitWarning, match="integral"):
        values = ff.fit(source, "P1", "bounded").values
    assert 0 <= values.min() <= values.max() <= 1
