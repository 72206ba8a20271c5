"""Cutting cells with a plane.

A curved cell is divided into small simplices in its reference cell. The height above the plane is
taken as linear in each, as in marching tetrahedra.
"""

from functools import cache
from itertools import permutations, product

import numpy as np

from .._arrays import Array
from .._reference.cells import Cell

#: By the corners of a simplex, and then by how many of them lie below the plane: the pieces below
#: it, and those of the section. With the corners sorted by height, "02" is the point of the plane
#: between the first and the third, and "00" is the first.
_BELOW = {2: {1: ["00 01"]}, 3: {1: ["00 01 02"], 2: ["00 11 12", "00 12 02"]}}
_SECTION = {
    3: {1: ["01 02"], 2: ["02 12"]},
    4: {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]},
}


@cache
def small_simplices(cell: Cell, level: int) -> tuple[Array, Array]:
    """Reference points, and simplices that fill the cell: Kuhn's, in each of its own."""
    dim = cell.dim
    origins, units = np.array(list(product(range(level), repeat=dim))), np.eye(dim, dtype=int)
    paths = np.cumsum([np.r_[[[0] * dim], units[list(p)]] for p in permutations(range(dim))], 1)
    steps = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
    steps = steps[(np.diff(steps, axis=2) <= 0).all(axis=(1, 2))] / level
    weights = -np.diff(steps, axis=2, prepend=1, append=0)
    corners = np.concatenate([weights @ cell.corners[list(own)] for own in cell.simplices])
    points, numbers = np.unique(corners.reshape(-1, dim).round(12), axis=0, return_inverse=True)
    return points, numbers.reshape(-1, dim + 1)


def sliced(heights: Array, corners: Array, *, section: bool = False) -> tuple[Array, Array]:
    """The parts below a plane of the simplices that it crosses, or else their `section`.

    The simplices have `heights` (n, corner) and `corners` (n, corner, dim). Gives the simplex that
    each piece is of, and the piece's own corners.
    """
    order = np.argsort(heights, axis=1)
    heights = np.take_along_axis(heights, order, 1)
    corners = np.take_along_axis(corners, order[..., None], 1)
    owners, found = [], []
    for count, pieces in (_SECTION if section else _BELOW)[heights.shape[1]].items():
        rows = np.flatnonzero((heights < 0).sum(axis=1) == count)
        for piece in pieces:
            a, b = np.array([list(map(int, word)) for word in piece.split()]).T
            start, end = heights[rows][:, a], heights[rows][:, b]
            shares = np.divide(start, start - end, np.zeros(start.shape), where=a != b)[..., None]
            found.append((1 - shares) * corners[rows][:, a] + shares * corners[rows][:, b])
            owners.append(rows)
    return np.concatenate(owners), np.concatenate(found)
