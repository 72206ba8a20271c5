from itertools import product
from math import factorial, prod

import numpy as np
import pytest

import femfit_core as ff
from support import SHAPES, box, close


def integral(cell, powers):
    def line(n):
        return (1 + (-1) ** n) / (n + 1)

    def simplex(*ns):
        return prod(map(factorial, ns)) / factorial(sum(ns) + len(ns))

    if cell in ("triangle", "tetra"):
        return simplex(*powers)
    if cell == "wedge":
        return simplex(*powers[:2]) * line(powers[2])
    if cell == "pyramid":
        a, b, c = powers
        return line(a) * line(b) * factorial(c) * factorial(a + b + 2) / factorial(a + b + c + 3)
    return prod(map(line, powers))


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 6, 13])
@pytest.mark.parametrize("cell", SHAPES)
def test_rules_are_exact_and_positive(cell, degree):
    rule = ff.quadrature(cell, degree=degree)
    assert rule.degree >= degree
    assert rule.weights.min() > 0
    for powers in product(range(rule.degree + 1), repeat=rule.points.shape[1]):
        if sum(powers) <= rule.degree:
            got = rule.weights @ (rule.points**powers).prod(axis=1)
            assert got == pytest.approx(integral(cell, powers), rel=1e-12, abs=1e-14)


def test_lobatto_includes_the_ends():
    rule = ff.quadrature("line", 5, "lobatto")
    close(rule.points[:, 0], [-1, -(0.2**0.5), 0.2**0.5, 1])
    close(rule.weights, np.array([1, 5, 5, 1]) / 6)


def test_the_user_sets_the_degree_for_a_function():
    space = ff.Space(box("line", 1), "DG0")
    close(ff.fit(lambda x: x[:, 0] ** 20, space, degree=20).values, [1 / 21])
    close(ff.fit(lambda x: x[:, 0] ** 2, space, degree=1).values, [1 / 4])
    close(ff.fit(lambda x: x[:, 0] ** 2, space, rule="lobatto:2").values, [1 / 2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("triangel", 2), "did you mean triangle"),
        (("line", -1), "at least 0"),
        (("tetra", 2, "lobatto"), "not tetra"),
    ],
)
def test_bad_requests(arguments, cause):
    with pytest.raises(ff.FemfitError, match=cause):
        ff.quadrature(*arguments)
