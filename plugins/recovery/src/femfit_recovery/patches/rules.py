"""Quadrature rules that do not depend on the order of a cell's vertices.

Above degree 2, the core's rules on triangles, tetrahedra and wedges are collapsed products, which
favour one vertex. That is harmless where a rule is exact. But patches weight or compare single
points, so renumbering a cell would change their result. Up to degree 5, which is all that linear
and quadratic cells need, these rules are used instead: Radon's of 7 points on a triangle, and that
of 14 points on a tetrahedron from N. Walkington, "Quadrature on simplices of arbitrary dimension".
"""

from functools import cache
from itertools import permutations

import numpy as np

import femfit_core as ff

#: The core's rules are symmetric up to the first degree, and those below are exact to the second.
CORE_DEGREE, DEGREE = 2, 5

_A, _B = (6 - 15**0.5) / 21, (6 + 15**0.5) / 21
_C, _D, _E = 0.31088591926330061, 0.092735250310891226, 0.045503704125649649
#: Barycentric coordinates, and the weight of each of their distinct permutations.
_ORBITS: dict[str, list[tuple[tuple[float, ...], float]]] = {
    "triangle": [
        ((1 / 3, 1 / 3, 1 / 3), 9 / 80),
        ((_A, _A, 1 - 2 * _A), (155 - 15**0.5) / 2400),
        ((_B, _B, 1 - 2 * _B), (155 + 15**0.5) / 2400),
    ],
    "tetra": [
        ((_C, _C, _C, 1 - 3 * _C), 0.018781320953002642),
        ((_D, _D, _D, 1 - 3 * _D), 0.012248840519393658),
        ((_E, _E, 0.5 - _E, 0.5 - _E), 0.0070910034628469111),
    ],
}


def wedge_rule(across: int, along: int) -> ff.Rule:
    """The product of a triangle's rule and a line's, of those degrees."""
    base, line = symmetric_rule("triangle", across), ff.quadrature("line", along)
    points = [(*point, *height) for point in base.points for height in line.points]
    weights = np.outer(base.weights, line.weights).ravel()
    return ff.Rule("symmetric", "wedge", points, weights, min(across, along))


@cache
def symmetric_rule(cell: str, degree: int) -> ff.Rule:
    """A rule of at least that degree. Above degree 5 it is the core's, symmetric or not."""
    if cell not in (*_ORBITS, "wedge") or not CORE_DEGREE < degree <= DEGREE:
        return ff.quadrature(cell, degree)
    if cell == "wedge":
        return wedge_rule(degree, degree)
    rows = [(*p[1:], w) for orbit, w in _ORBITS[cell] for p in sorted(set(permutations(orbit)))]
    table = np.array(rows)
    return ff.Rule("symmetric", cell, table[:, :-1], table[:, -1], DEGREE)
