"""From a quadpy scheme to a rule whose degree has been verified."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches
from functools import cache, partial
from typing import Any

import numpy as np
import quadpy

import femfit_core as ff

MODULES = {"triangle": "t2", "tetra": "t3", "quad": "c2", "hexahedron": "c3"}
LINE_FAMILIES = (
    "clenshaw_curtis", "fejer_1", "fejer_2", "gauss_kronrod", "gauss_legendre", "gauss_lobatto",
    "gauss_patterson", "gauss_radau", "newton_cotes_closed", "newton_cotes_open",
)  # fmt: skip


@cache
def _makers(cell: str) -> dict[str, Callable[[], Any]]:
    if cell != "line":
        return dict(getattr(quadpy, MODULES[cell]).schemes)
    makers = {name: getattr(quadpy.c1, name) for name in ("midpoint", "trapezoidal")}
    for family in LINE_FAMILIES:
        makers |= {f"{family}_{n}": partial(getattr(quadpy.c1, family), n) for n in range(65)}
    return makers


@cache
def _unverified(cell: str, label: str) -> ff.Rule:
    try:
        with warnings.catch_warnings(action="ignore"):  # of low precision, which is measured here
            scheme = _makers(cell)[label]()
        points, weights = np.array(scheme.points, float), np.array(scheme.weights, float)
        if cell != "line":  # quadpy's weights sum to 1, and its simplex points are barycentric
            points = (points[1:] if cell in ("triangle", "tetra") else points).T
            weights = weights * ff.quadrature(cell, 0).weights.sum()
        return ff.Rule(f"quadpy:{label}", cell, points, weights, int(scheme.degree))
    except Exception as error:
        raise ff.FemfitError(f"quadpy cannot build {label} on a {cell} ({error!r})") from None


@cache
def _verified(cell: str, label: str) -> ff.Rule:
    """With the degree that it is measured to have."""
    claimed = _unverified(cell, label)
    for degree in range(claimed.degree, -1, -1):
        rule = ff.Rule(claimed.name, cell, claimed.points, claimed.weights, degree)
        if (result := ff.check(rule)["exactness"]).passed:
            return rule
    raise ff.FemfitError(f"{result.message}; the scheme is imprecise, so choose another")


@cache
def by_name(cell: str, label: str) -> ff.Rule:
    label = label.casefold().replace(":", "_")
    if label not in _makers(cell):
        nearest = get_close_matches(label, _makers(cell), 4, 0.4) or list(_makers(cell))[:4]
        raise ff.FemfitError(
            f"quadpy has no scheme {label!r} on a {cell}; try {', '.join(nearest)}"
        )
    rule, claim = _verified(cell, label), _unverified(cell, label).degree
    if rule.degree < claim:
        message = f"{rule.name} claims degree {claim}, but is exact only to degree {rule.degree}"
        warnings.warn(message, stacklevel=2)
    return rule


def _is_sound(rule: ff.Rule) -> bool:
    """Positive weights keep a mass matrix definite, and points inside keep a source defined."""
    points = rule.points
    if rule.cell in ("triangle", "tetra"):
        inside = points.min() > 0 and points.sum(axis=1).max() < 1
    else:
        inside = np.abs(points).max() < 1
    return bool(inside and rule.weights.min() > 0)


@cache
def by_degree(cell: str, degree: int) -> ff.Rule:
    """The sound scheme with the fewest points, or beyond quadpy's tables a product of lines."""
    if cell == "line":
        return by_name(cell, f"gauss_legendre_{degree // 2 + 1}")
    rules = {}
    for label in _makers(cell):
        with suppress(ff.FemfitError):
            rules[label] = _unverified(cell, label)
    for label in sorted(rules, key=lambda label: (len(rules[label].weights), label)):
        if rules[label].degree >= degree and _is_sound(rules[label]):
            with suppress(ff.FemfitError):
                if _verified(cell, label).degree >= degree:
                    return _verified(cell, label)
    if cell in ("triangle", "tetra"):
        raise ff.FemfitError(
            f"quadpy has no precise {cell} scheme of degree {degree} with positive weights; "
            "lower the degree, or use the gauss rules"
        )
    line, dim = by_degree("line", degree), 2 if cell == "quad" else 3
    grid = np.indices((len(line.weights),) * dim).reshape(dim, -1).T
    points, weights = line.points[grid, 0], line.weights[grid].prod(axis=1)
    return ff.Rule(f"{line.name}^{dim}", cell, points, weights, line.degree, tensor=True)
