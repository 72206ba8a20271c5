"""Each tolerance from both sides. The inputs are literal, so that changing a constant fails."""

from types import SimpleNamespace

import numpy as np
import pytest
from thresholds import sides, warns

import femfit_core as ff
from femfit_core import kit
from femfit_recovery import equilibrated
from femfit_recovery.elastic.measuring import median_ratio
from femfit_recovery.elastic.options import parse_constants
from femfit_recovery.elastic.problem import ElasticProblem, departures_of
from femfit_recovery.elastic.result import Result
from femfit_recovery.elastic.stiffness import Stiffness
from femfit_recovery.elastic.stress_points import CellRule, has_enough_points, weights_for
from femfit_recovery.patches.lists import consecutive_lists
from femfit_recovery.patches.topology import Topology
from femfit_recovery.spr_ppr.boundary import average_fractions, without_scatter
from femfit_recovery.spr_ppr.polynomials import CellSamples, fit_polynomials
from femfit_recovery.trefftz import recovery
from femfit_recovery.trefftz.basis import trefftz_basis
from femfit_recovery.trefftz.defect_correction import correction_fraction
from femfit_recovery.trefftz.fits import TrefftzFits
from femfit_recovery.trefftz.kernels import solve_truncated
from femfit_recovery.trefftz.patch_data import PatchData, displacements_agree
from femfit_recovery.trefftz.recipes import Recipe
from support import box, centres, close, moved

PLANE = ("xx", "yy", "xy")


def grid(columns, rows, height=1.0):
    """Quadrilaterals of width 1. Points and cells are numbered up one column after another."""
    points = [(i, j * height) for i in range(columns + 1) for j in range(rows + 1)]
    first = np.array([i * (rows + 1) + j for i in range(columns) for j in range(rows)])
    return ff.Mesh(points, {"quad": first[:, None] + [0, rows + 1, rows + 2, 1]})


# spr and ppr


def at_the_origin(mesh, counts, points, values):
    """The linear fit at vertex 0, to samples of which each cell has so many."""
    topology, points = Topology(ff.Space(mesh)), np.reshape(points, (len(values), -1))
    samples = CellSamples(consecutive_lists(np.array(counts)), points, np.array(values))
    return kit.collocate(fit_polynomials(topology, samples, 1), topology.linear, average=False)[0]


def line(count):
    return ff.Mesh(np.arange(count + 1.0)[:, None], {"line": np.arange(count)[:, None] + [0, 1]})


@sides(0.3, 0.275)  # leverages of 1/2 + 1 / (8 value^2): 1.89 and 2.15
def test_a_patch_grows_only_if_its_leverage_is_high(value, is_above):
    fitted = at_the_origin(line(2), [2, 1], [0.5 - value, 0.5 + value, 1.5], [0, 0, 1])
    assert (fitted != 0) == is_above


def test_round_off_does_not_decide_at_a_leverage_of_exactly_two():
    for error in (-1e-9, 1e-9):
        offset = 12**-0.5 + error
        assert at_the_origin(line(2), [2, 1], [0.5 - offset, 0.5 + offset, 1.5], [0, 0, 1]) == 0


@sides(0.026, 0.024)  # leverages of 185 and 218
def test_a_monomial_with_too_much_leverage_is_left_out(value, is_above):
    x = [0.5 - value, 0.5 + value]
    assert at_the_origin(line(1), [2], x, x) == pytest.approx(0.5 if is_above else 0, abs=1e-9)


@sides(4, 5)
def test_a_patch_has_at_most_four_rings(value, is_above):
    x = [0.5, value - 0.5]
    fitted = at_the_origin(line(value), [1, *[0] * (value - 2), 1], x, x)
    assert fitted == pytest.approx(0.5 if is_above else 0, abs=1e-9)


@sides(0.99955, 0.99945)  # variances that differ by 0.9e-3 and 1.1e-3
def test_tied_axes_are_left_out_together(value, is_above):
    fitted = at_the_origin(grid(1, 1, value), [2], [[0.2, 0.5], [0.8, 0.5]], [0.2, 0.8])
    assert fitted == pytest.approx(0 if is_above else 0.5, abs=1e-9)


def test_a_boundary_patch_gives_way_to_the_average():
    fractions = average_fractions(np.square([0.19, 0.21, 0.34, 0.36]), np.ones(4))
    assert fractions[0] == 0 < fractions[1] < fractions[2] < 1 == fractions[3]


@sides(1.9, 2.1)
def test_a_misfit_far_beyond_the_patches_disagreement_is_scatter(value, is_above):
    assert (without_scatter(np.array(value), np.array(1.0)) < value) == is_above


# Elastic constants


def problem_of(source, *, young=None, poisson=None):
    space = ff.Space(source.space.mesh)
    result = Result(source, source.meaning, space, space.region_codes)
    return ElasticProblem(result, parse_constants(young, poisson, None))


def material(zz=0.0, deck=None, **given):
    """That of one cell with a stress xx of 1, and no displacements."""
    source = ff.cell_field(grid(1, 1), [[1.0, 0, 0, zz]], components=(*PLANE, "zz"))
    source.model = kit.Model()
    source.model.materials = deck and kit.Materials(*(np.array([own]) for own in (0, *deck, "")))
    return problem_of(source, **given).materials[0]


def plane_strain(poisson):
    return material(poisson).poisson.value


def stretched(xx, across=0.0, shear=0.0):
    """A row of cells whose strain xx is 1e-6, with stresses that are multiples of 1e-6."""
    mesh, values = grid(len(xx), 1), np.stack(np.broadcast_arrays(xx, across, shear), axis=1)
    source = ff.cell_field(mesh, 1e-6 * values, components=PLANE)
    source.model = kit.Model()
    source.model.displacement = ff.point_field(mesh, mesh.points * [1e-6, 0])
    return source


@sides(0.019, 0.021)
def test_a_stress_across_the_plane_shows_plane_strain(value, is_above):
    assert material(value).is_plane_stress != is_above


def test_a_measured_poissons_ratio_is_rounded_and_kept_below_a_half():
    assert plane_strain(0.1234567) == 0.12346
    assert plane_strain(0.49998) == 0.49998
    assert plane_strain(0.5) == 0.49999


@sides(0.50009, 0.50011)
def test_a_measured_poissons_ratio_beyond_a_half_gives_way_to_the_default(value, is_above):
    assert plane_strain(value) == (0.3 if is_above else 0.49999)


@sides(0.0068, 0.0076)  # shear counts twice: 0.96% and 1.07%
def test_constants_are_measured_only_if_they_explain_the_stress(value, is_above):
    assert (
        problem_of(stretched(np.ones(4), shear=value), poisson=0).explanation is None
    ) == is_above


@sides(1.002, 1.03)
def test_a_given_modulus_gives_way_to_one_that_the_result_shows(value, is_above):
    assert (
        warns("contradicts", lambda: problem_of(stretched(np.ones(4)), young=value, poisson=0))
        == is_above
    )


@sides(1, 3)
def test_a_thermal_stress_varies_if_one_value_fails_in_a_few_cells(value, is_above):
    heat = 0.1 * (np.arange(100) < value)
    assert problem_of(stretched(1 - heat, -heat), poisson=0).law.varies.any() == is_above


@sides(0.047, 0.058)  # 9% and 11% of the mean
def test_small_divisors_measure_nothing(value, is_above):
    assert median_ratio(np.array([1, 3 * value]), np.array([1, value])) == pytest.approx(
        1 + is_above
    )


@sides(100.9, 101.1)
def test_a_constant_that_contradicts_the_deck_is_noted(value, is_above):
    assert warns("the deck says 100", lambda: material(deck=(100.0, 0.3), young=value)) == is_above


@pytest.mark.parametrize(
    ("stated", "most"),
    [("plasticity", 1), ("", 2), ("thermal strain", 2), ("a deformed base state", 4)],
)
def test_a_cell_may_miss_the_law_by_more_unless_its_deck_gives_a_reason(stated, most):
    found = departures_of(most * np.array([0.95, 1.05]), np.full(2, stated))
    assert (found != "").tolist() == [False, True]


# Patch data


def patch_data(source):
    return PatchData(problem_of(source, poisson=0))


def tension(mesh, xx):
    return ff.cell_field(mesh, np.outer(xx, [1.0, 0, 0]), components=PLANE)


@pytest.mark.parametrize(("noise", "below", "above"), [(1, 0.23, 0.27), (0, 0.9e-8, 1.1e-8)])
def test_displacements_count_if_they_are_as_good_as_the_stresses(noise, below, above):
    agree = displacements_agree(np.array([below, above]), np.ones(2), np.full(2, noise))
    assert agree.tolist() == [True, False]


def test_cells_at_a_re_entrant_corner_count_a_tenth():
    square = grid(4, 4)
    used, cells = np.unique(
        square.cells["quad"][(centres(square) < 2).any(axis=1)], return_inverse=True
    )
    mesh = ff.Mesh(square.points[used], {"quad": cells.reshape(-1, 4)})
    assert sorted(patch_data(tension(mesh, np.ones(12))).weights) == [0.1] * 3 + [1] * 9


def test_a_quarter_of_the_nonlinear_stress_is_noise():
    points = ff.quadrature("quad", 5).points
    values = np.outer(points[:, 0] ** 2, [1, 0, 0])[None]
    source = ff.gauss_field(box("quad9", 1), {"quad9": values}, {"quad9": points}, components=PLANE)
    # At the points x^2 is 0.6, 0 and 0.6, with weights of 5, 8 and 5. Its linear part is 0.4.
    close(patch_data(source).noise, [0.25 * (10 * 0.2**2 + 8 * 0.4**2) / 18], 1e-9)


@sides(1.85e-6, 2.25e-6)  # the moments up to degree 5 miss by about 0.9e-6 and 1.1e-6
def test_points_of_few_digits_get_the_weights_of_their_rule(value, is_above):
    """Beyond the tolerance, the weights are those that are exact up to degree 3."""
    x = (0.6 + value) ** 0.5
    weights = weights_for("line", ((-x,), (0.0,), (x,)))
    assert (abs(weights[0] - 1 / (3 * x**2)) < 1e-12) == is_above


@sides(5, 6)
def test_weights_are_exact_up_to_degree_five(value, is_above):
    x = np.array([-0.95, -0.7, -0.35, 0.05, 0.45, 0.75, 0.9])
    weights = weights_for("line", tuple((point,) for point in x))
    exact = 2 / (value + 1) * (value % 2 == 0)
    assert (abs(weights @ x**value - exact) > 1e-9) == is_above


# Trefftz fits


@sides(3, 4)
def test_a_body_force_frees_displacements_up_to_cubic_ones(value, is_above):
    """In a plane, each degree has 2 (degree + 1) polynomials, and 4 are in equilibrium."""
    count = np.sum(trefftz_basis(2, 4, 0.75, True).degrees == value)
    assert count == (4 if is_above else 2 * (value + 1))


def stress_at(vertex, source, recipe):
    data = patch_data(source)
    is_fitted = np.arange(data.topology.linear.size) == vertex
    fits = TrefftzFits(data, lambda _: recipe, data.observations(data.stresses, None), is_fitted)
    x = data.topology.centres[vertex].reshape(1, 1, 3)
    return fits.weighted_sum(np.array([[vertex]]), np.ones((1, 1, 1)), x)[0, :, 0]


@sides(0.47, 0.44)  # exponents of 2.5 / (1.5 value^2): 7.5 and 8.6
def test_points_with_next_to_no_weight_are_skipped(value, is_above):
    source = tension(grid(4, 4), np.arange(16) == 1)
    assert (stress_at(12, source, Recipe(1, 2, value, 0))[0] == 0) == is_above


def corner_of_a_cubic(half_width):
    """The error at the corner of a cell, with 3 x 3 samples of a quadratic stress."""
    points = half_width * np.array([(i, j) for i in (-1.0, 0, 1) for j in (-1.0, 0, 1)])
    x, y = (points.T + 1) / 2
    values = np.c_[y**2, -(x**2), 0 * x]
    source = ff.gauss_field(grid(1, 1), {"quad": values[None]}, {"quad": points}, components=PLANE)
    return np.abs(stress_at(0, source, Recipe(3, 1, 10.0, 0))).max()


@sides(0.615, 0.58)  # leverages of about 27 and 33
def test_a_fit_stops_before_a_degree_with_too_much_leverage(value, is_above):
    assert (corner_of_a_cubic(value) > 1e-6) == is_above


def test_a_fit_keeps_a_linear_stress_whatever_its_leverage():
    normal, out = np.zeros((11, 4)), np.zeros(3)
    normal[:3, :3], normal[3, :3] = np.eye(3), 1
    solve_truncated(normal, np.array([1, 2, 3]), np.zeros(3), 0.0, out)
    close(out, [1, 1, 0])


def trust(misfit, limits, noise=1.0, mean_squares=(0.0, 0.0)):
    """At the end of a row of two cells."""
    data = SimpleNamespace(
        topology=Topology(ff.Space(grid(2, 1))), volumes=1, weights=1, noise=noise,
        mean_squares=np.array(mean_squares),
    )  # fmt: skip
    return recovery.trust_in_fits(data, np.full(2, misfit**2), limits)[0]


@pytest.mark.parametrize(
    ("limits", "misfits"),
    [
        (recovery.FIRST_TRUST, (2.9, 3.1, 5.9, 6.1)),
        (recovery.FINAL_TRUST, (1.1, 1.3, 2.3, 2.5)),
    ],
)
def test_trust_falls_as_the_misfit_exceeds_the_noise(limits, misfits):
    first, second, third, fourth = (trust(misfit, limits) for misfit in misfits)
    assert first == 1 > second > third > 0 == fourth


@pytest.mark.parametrize(
    ("mean_squares", "below", "above"), [((1, 1), 3.0e-5, 3.3e-5), ((0, 2), 0.95e-6, 1.05e-6)]
)
def test_data_without_noise_may_be_missed_in_their_last_digits(mean_squares, below, above):
    assert trust(below, (1, 2), 0, mean_squares) == 1 > trust(above, (1, 2), 0, mean_squares)


@sides(0.49, 0.5)
def test_a_node_is_reported_if_half_of_its_value_falls_back(value, is_above):
    space = ff.Space(grid(1, 1))
    recovered = SimpleNamespace(
        trust=np.full(4, 1 - value),
        recovery=SimpleNamespace(reasons=np.full(4, "a")),
        problem=SimpleNamespace(result=SimpleNamespace(topology=Topology(space))),
    )
    counts = equilibrated.fallback_counts(space, recovered)
    assert counts == ({"a": 4} if is_above else {})


@sides(0.9e-9, 1.1e-9)
def test_a_surface_that_leaves_the_plane_is_a_shell(value, is_above):
    mesh = moved(grid(2, 2), lambda x: np.c_[x, value * x[:, 0]])
    report = ff.fit(tension(mesh, np.ones(4)), None, "equilibrated").report
    assert ("shells" in report.details["fallback_reasons"]) == is_above


# Defect correction


def test_the_correction_counts_as_far_as_the_data_show_the_error():
    first, second, third, fourth = map(correction_fraction, (0.09, 0.11, 0.48, 0.52))
    assert first == 0 < second < third < 1 == fourth


@pytest.mark.parametrize(
    ("dim", "nodes", "enough", "too_few"),
    [(2, 4, 4, 1), (2, 8, 3, 2), (3, 8, 2, 1), (3, 10, 2, 1), (3, 20, 7, 6), (3, 27, 11, 10)],
)
def test_the_stiffness_needs_enough_stress_points(dim, nodes, enough, too_few):
    assert has_enough_points(dim, enough, nodes)
    assert not has_enough_points(dim, too_few, nodes)


def stiffness_of(mesh):
    """For 2 mu = 1 and k = 0."""
    (part,), rule = kit.parts(ff.Space(mesh)), ff.quadrature("quad", 3)
    constants = np.tile([1.0, 0.0], (mesh.cell_count, 1))
    return Stiffness([CellRule(part, rule.points, rule.weights)], [constants], len(mesh.points))


def test_a_response_spreads_over_sixty_nodes():
    loads = np.zeros((101, 2, 2))
    loads[0, :, 0] = 1
    response = stiffness_of(grid(100, 1)).solve_roughly(loads.ravel(), np.zeros((202, 2, 2)))
    assert response.reshape(101, 4).any(axis=1).sum() == 60


@sides(2.85e-6, 3.15e-6)  # the first step leaves a squared residual of value^2 / 9
def test_conjugate_gradients_stop_at_six_digits(value, is_above):
    """Two uncoupled DOFs, with stiffnesses of 3/4 and 1/2."""
    loads = np.zeros(12)
    loads[[0, 11]] = 1, value
    response = stiffness_of(grid(2, 1, 2.0)).solve_roughly(
        loads, (loads == 0).reshape(6, 2, 1) * np.eye(2)
    )
    assert response[11] / value == pytest.approx(2 if is_above else 4 / 3)


@pytest.mark.parametrize(("young", "poisson"), [(-1.0, 0.3), (1.0, 0.6)])
def test_an_impossible_constant_of_the_deck_is_refused_unless_the_user_gives_it(young, poisson):
    needed, other = ("young", "poisson") if young < 0 else ("poisson", "young")
    assert material(deck=(young, poisson), **{needed: 0.25}).young > 0
    with pytest.raises(ff.FemfitError, match="impossible"):
        material(deck=(young, poisson), **{other: 0.25})
