"""Continuous shape functions on cells of different degrees.

Each edge, face and cell takes the lowest degree of the cells that share it, and has the Lagrange
functions of that degree whose nodes lie within it. The vertices have their hat functions.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array


class Lagrange:
    """The Lagrange spaces on one mesh, each made when it is first needed."""

    def __init__(self, mesh: ff.Mesh) -> None:
        self.mesh, self._spaces = mesh, dict[int, ff.Space]()

    def space(self, degree: int) -> ff.Space:
        if degree not in self._spaces:
            self._spaces[degree] = ff.Space(self.mesh, f"P{degree}")
        return self._spaces[degree]

    def parts(self, degree: int) -> list[kit.Part]:
        return kit.parts(self.space(degree))

    def nodes_in(self, degree: int, cells: Array) -> Array:
        """A mask of a space's nodes: those in a mask of cells."""
        marks = np.zeros(self.space(degree).size, bool)
        for part in self.parts(degree):
            marks[part.dofs[cells[part.numbers]]] = True
        return marks


class Group(NamedTuple):
    """The cells of one type and degree, as `rows` of the mesh's part with that number."""

    part: int
    rows: Array
    degree: int
    #: (cell, function): the functions' numbers, or -1 for none; and their columns in `table_of`.
    numbers: Array
    columns: Array


@cache
def _elements(cell: str, degree: int) -> list[Any]:
    return [ff.element(f"P{k}", cell) for k in range(1, degree + 1)]


def table_of(cell: str, degree: int, points: Array, order: int = 0) -> Array:
    """The functions of all degrees up to one, side by side: (point, column), and then an axis."""
    return np.concatenate(
        [e.basis.tabulate(points, order) for e in _elements(cell, degree)], axis=1
    )


def nodes_of(cell: str, degree: int) -> Array:
    """(column, axis): the reference point at which each of those functions is 1."""
    return np.concatenate([element.nodes for element in _elements(cell, degree)])


def groups_of(lagrange: Lagrange, degrees: Array) -> tuple[list[Group], int]:
    """For the `degrees` (cell,) of the mesh's cells. Also gives the number of functions."""
    count, tables = 0, [list[Array]() for _ in lagrange.parts(1)]
    for degree in range(1, degrees.max() + 1):
        parts, lowest = lagrange.parts(degree), np.full(lagrange.space(degree).size, degrees.max())
        for part in parts:
            np.minimum.at(lowest, part.dofs, degrees[part.numbers, None])
        is_used = lowest == degree
        for part in parts:
            is_used[part.dofs[:, : len(part.block.cell.vertices)]] = degree == 1
        numbers = np.where(is_used, count + np.cumsum(is_used) - 1, -1)
        count += int(is_used.sum())
        for table, part in zip(tables, parts, strict=True):
            table.append(numbers[part.dofs])
    groups = []
    for k, (table, part) in enumerate(zip(tables, lagrange.parts(1), strict=True)):
        for degree in np.unique(degrees[part.numbers]).tolist():
            rows = np.flatnonzero(degrees[part.numbers] == degree)
            numbers = np.hstack(table[:degree])[rows]
            width = (numbers >= 0).sum(axis=1).max()
            columns = np.argsort(numbers < 0, axis=1, kind="stable")[:, :width]
            groups.append(Group(k, rows, degree, np.take_along_axis(numbers, columns, 1), columns))
    return groups, count
