import numpy as np
import pytest

import femfit_core as ff
from support import box, close, inside, polynomial, random_field, rate, smooth

NAMES = ["LT1", "LT3", "LT3M", "LT6", "LT9", "LT10", "LT15", "LT28"]


@pytest.mark.parametrize("name", NAMES)
def test_polynomials_and_rates_on_a_shuffled_mesh(name):
    degree = ff.element(name).degree
    function = polynomial(2, degree)
    assert ff.fit(function, ff.Space(box("triangle", 3), name)).distance(function) < 1e-13
    sizes = (8, 16) if degree < 5 else (2, 4)
    errors = [ff.fit(smooth, ff.Space(box("triangle", n), name)).distance(smooth) for n in sizes]
    assert rate(errors) == pytest.approx(degree + 1, abs=0.4)


@pytest.mark.parametrize("name", NAMES)
def test_the_order_of_a_cells_vertices_does_not_matter(name):
    plain, shuffled = (box("triangle", 3, shuffle=choice) for choice in (False, True))
    source = random_field(ff.Space(plain, "DG2"))
    results = [ff.fit(lambda x: source(x), ff.Space(mesh, name)) for mesh in (plain, shuffled)]
    close(results[0](inside(2)), results[1](inside(2)), 1e-11)


def test_lt3m_is_joined_at_midpoints_only():
    space = ff.Space(box("triangle", 2, jitter=0), "LT3M")
    sides = [random_field(space)([[0.5 + step, 0.25], [0.5 + step, 0.4]]) for step in (-1e-9, 1e-9)]
    assert (np.abs(sides[0] - sides[1]) > 1e-6).tolist() == [False, True]
