"""Splits of a reference cell into simplices, their common refinement, and rules on them."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np

from .._arrays import Array
from .cells import CELLS, Point, Simplex
from .rational import null_space
from .rules import Rule

#: The pieces of a cell; empty when it is not split.
Split = tuple[Simplex, ...]

SIMPLEX_NAMES = {1: "line", 2: "triangle", 3: "tetra"}


@cache
def barycentric_maps(split: Split) -> Array:
    """(piece, vertex, dim + 1): multiplies (x, 1) to give barycentric coordinates in each piece."""
    corners = np.array(split, dtype=float)
    ones = np.ones((*corners.shape[:2], 1))
    return np.ascontiguousarray(np.linalg.inv(np.concatenate([corners, ones], 2).swapaxes(1, 2)))


def piece_holding(split: Split, points: Array) -> Array:
    maps = barycentric_maps(split)
    return (maps[:, :, :-1] @ points.T + maps[:, :, -1:]).min(axis=1).argmax(axis=0)


def into_piece(piece: Simplex, points: Array) -> Array:
    """Points of the reference simplex, mapped into a piece."""
    simplex = CELLS[SIMPLEX_NAMES[len(piece) - 1]]
    return simplex.hats(points) @ np.array(piece, dtype=float)


def rule_on_pieces(rule: Rule, split: Split) -> tuple[Array, Array]:
    """The points and weights of a simplex rule repeated in every piece."""
    corners = np.array(split, dtype=float)
    sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    if rule.cell == "line":
        sizes /= 2
    points = np.concatenate([into_piece(piece, rule.points) for piece in split])
    return points, np.outer(sizes, rule.weights).ravel()


def _side(plane: Sequence[Fraction], point: Point) -> Fraction:
    return sum((a * x for a, x in zip(plane, point, strict=False)), plane[-1])


def _clip(simplex: Simplex, plane: Sequence[Fraction]) -> list[Simplex]:
    """The part on the plane's positive side: cut one crossing edge, and repeat."""
    sides = [_side(plane, vertex) for vertex in simplex]
    if max(sides) <= 0:
        return []
    if min(sides) >= 0:
        return [simplex]
    i, j = sides.index(max(sides)), sides.index(min(sides))
    t = sides[i] / (sides[i] - sides[j])
    cut = tuple(a + t * (b - a) for a, b in zip(simplex[i], simplex[j], strict=True))
    halves = [(*simplex[:k], cut, *simplex[k + 1 :]) for k in (i, j)]
    return [part for half in halves for part in _clip(half, plane)]


def _intersect(first: Simplex, second: Simplex) -> list[Simplex]:
    parts = [first]
    for k, opposite in enumerate(second):
        facet = [(*vertex, 1) for vertex in second[:k] + second[k + 1 :]]
        (plane,) = null_space(facet, len(second))
        inward = [a * _side(plane, opposite) for a in plane]
        parts = [part for simplex in parts for part in _clip(simplex, inward)]
    return parts


@cache
def _refine(first: Split, second: Split) -> Split:
    if not first or not second or first == second:
        return first or second
    return tuple(part for a, b in product(first, second) for part in _intersect(a, b))


def common_refinement(splits: Iterable[Split]) -> Split:
    result: Split = ()
    for split in dict.fromkeys(splits):
        result = _refine(result, split)
    return result
