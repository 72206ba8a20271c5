"""The rules for peaks and singular points, each from both sides with literal inputs."""

import numpy as np
from thresholds import SQUARE, cell, line, sides, turned

import femfit_core as ff
from femfit_core import kit
from femfit_core._post.peaks import peak_of


def peak(mesh, values, raw_factor=1.0):
    fitted = ff.point_field(mesh, values)
    return peak_of(fitted, raw_factor * fitted, None, True)


@sides(0.73, 0.77)
def test_a_spike_falls_off_steeply(value, is_above):
    assert (peak(line([0, 1, 2]), [value, 1, value], 1.5)["singular"] == "spike") != is_above


@sides(1.28, 1.32)
def test_a_spike_has_a_large_error(value, is_above):
    assert (peak(line([0, 1, 2]), [0.5, 1, 0.5], value)["singular"] == "spike") == is_above


@sides(0.045, 0.055)
def test_a_uniform_field_is_not_singular_at_a_corner(value, is_above):
    points = [(x, y) for y in range(3) for x in range(3)][:8]
    angle = ff.Mesh(points, {"quad": np.array([0, 1, 3])[:, None] + [0, 1, 4, 3]})
    found = peak(angle, 1 - value * (np.arange(8) != 4))
    assert (found["singular"] == "re-entrant corner") == is_above


@sides(1e-10, 1e-8)
def test_the_first_of_equal_peaks_is_named(value, is_above):
    assert peak(line([0, 1, 2]), [1, 0, 1 + value])["place"] == [2 * is_above]


@sides(2e-10, 2e-8)
def test_a_peak_is_named_by_its_node_only_if_it_lies_there(value, is_above):
    dofs = [ff.value(value - 1, on="interior"), ff.value(1, on="interior")]
    element = ff.Element(
        "near", "line", ff.Polynomials(1), dofs, degree=1, continuity="discontinuous"
    )
    field = ff.Field(ff.Space(line([0, 1]), element), [1, 0])
    assert peak_of(field, None, None, False)["label"] == ("cell 0" if is_above else "point 0")


@sides(9, 11)
def test_a_knifes_edge_is_taken_for_a_crack(value, is_above):
    knife = cell("triangle", [[0, 0], [1, 0], turned(np.array([1, 0]), value)])
    assert (kit.singular_points(knife, None)[0] == "re-entrant corner") != is_above


def reason_on_rollers(points):
    """At the first point of a quadrilateral whose first edge is held along y."""
    held = np.zeros((4, 3), bool)
    held[:2, 1] = True
    loading = kit.Loading(
        held, np.full(4, ""), np.empty((0, 2), int), np.empty(0), np.zeros(1, bool)
    )
    return kit.singular_points(cell("quad", points), loading)[0]


@sides(24, 28)
def test_a_roller_grips_a_face_that_is_tilted(value, is_above):
    assert (reason_on_rollers(turned(SQUARE, value)) == "edge of a support") == is_above


@sides(68, 72)
def test_a_plane_of_symmetry_must_end_about_squarely(value, is_above):
    sheared = SQUARE @ [[1, 0], turned(np.array([-1, 0]), -value)]
    assert (reason_on_rollers(sheared) == "edge of a support") != is_above


@sides(4.8, 5.2)
def test_a_flat_face_and_its_mirror_image_make_a_corner(value, is_above):
    """The first edge is a plane of symmetry, and the last leans over its first vertex."""
    points = SQUARE - np.outer(SQUARE[:, 1], [np.tan(np.radians(value)), 0])
    assert (reason_on_rollers(points) == "re-entrant corner") == is_above


@sides(1.9, 2.1)
def test_only_a_large_jump_in_stiffness_is_singular(value, is_above):
    mesh = ff.Mesh([*SQUARE, [2, 0], [2, 1]], {"quad": [[0, 1, 2, 3], [1, 4, 5, 2]]})
    reason = kit.singular_points(mesh, None, moduli=np.array([1, value]))[1]
    assert (reason == "edge of an interface") == is_above
