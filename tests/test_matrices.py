"""Felippa's matrices, against the tables in reference/element_tables.json."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import femfit_core as ff
from support import close, exact, femfit, floats, reference

TABLES = reference("element_tables")


def same(first, second):
    return (first - second).applyfunc(sp.simplify).is_zero_matrix


@pytest.mark.parametrize(
    "pair", TABLES["pairs"], ids=lambda p: f"{p['base']}-{p['fitted']}-{p['Le']}"
)
def test_pairs(pair):
    vertices = None if pair["Le"] == 1 else [[0], [pair["Le"]]]
    rough, fine = (ff.matrices(pair["base"], pair["fitted"], e, vertices) for e in (False, True))
    for name in "BGF":
        assert same(getattr(fine, name), exact(pair[name]))
    for name in "ABCGFH":
        close(getattr(rough, name), np.array(getattr(fine, name), dtype=float), 1e-13)
    assert rough.nested == fine.nested == pair["fitted_in_base"]


@pytest.mark.parametrize("name", TABLES["elements"])
def test_elements(name):
    table = TABLES["elements"][name]
    assert same(ff.matrices(name, name, exact=True).A, exact(table["A"]))
    nodes, on_line = floats(table["nodes"]), table["cell"] == "line"
    close(ff.element(name).nodes, nodes if on_line else nodes[:, 1:])
    if on_line:
        got, at = ff.tabulate(name, [[2], [5]], [[2.9]]), {"xi": -0.4, "L": 3}
    else:
        got = ff.tabulate(name, [[0, 0], [0, 2], [4, 0]], [[1.2, 1.0]])
        at = {"z1": 0.2, "z2": 0.5, "z3": 0.3}
    close(got[0], [sp.sympify(f).subs(at) for f in table["shape_functions"]])


def test_a_symbolic_length():
    length = sp.Symbol("L", positive=True)
    result = ff.matrices("HL4", "LL2", exact=True, vertices=[[0], [length]])
    assert result.A[1, 1] == length**3 / 105
    assert same(result.A.subs(length, 2), exact(TABLES["elements"]["HL4"]["A_Le2"]))


def test_the_minimum_distance():
    # The best line through 4x(1 - x) on [0, 1] is 2/3, which misses by 4/45 in the square.
    assert ff.matrices("LL3", "LL2", exact=True).distance([0, 0, 1]) == sp.Rational(2, 45)
    close(ff.matrices("LL3", "LL2").distance([0, 0, 1]), 2 / 45)


@pytest.mark.parametrize(
    ("base", "fitted", "vertices"),
    [
        ("LL4G", "LL5", None),
        ("LL6G", "LL2", None),
        ("LT15", "LT9", [[0, 0], [1, 3], [Fraction(5, 2), 1]]),
        ("quad9", "quad8", [[0, 0], [2, 0], [3, 2], [0, 1]]),
        ("tet10", "tet4", None),
        ("hex20", "hex8", None),
        ("wedge15", "wedge6", None),
        ("pyramid13", "pyramid5", None),
    ],
)
def test_exact_and_floating_point_agree_beyond_the_tables(base, fitted, vertices):
    rough, fine = (ff.matrices(base, fitted, e, vertices) for e in (False, True))
    for name in "ABCGFH":
        close(getattr(rough, name), np.array(getattr(fine, name).evalf(20), dtype=float), 1e-11)


def test_the_command():
    assert femfit("matrices", "ll3", "ll2", "--exact", "--format", "json").json["G"][0] == [
        "2/3",
        "-1/3",
        "2/3",
    ]
    assert "GF = I does not hold" in femfit("matrices", "LL2", "LL3").out
    assert r"\sqrt{3}" in femfit("matrices", "LL2", "LL2G", "--exact", "--format", "latex").out
    assert "L**3/105" in femfit("matrices", "HL4", "LL2", "--exact", "--length", "L").out
    femfit("matrices", "LT6", "LL2").refused("LL2", "line", "triangle")
    femfit("matrices", "LT7", "LT3").refused("LT7", "did you mean")
