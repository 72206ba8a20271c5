"""Which cells around a hot spot are solved again, and at what degree.

Ring 0 is the cells at the hot spot's node, and each further ring the cells that touch the last.
The degree falls from ring to ring, and the last ring has the solver's own, so that the solver's
forces on the cut suit it. The schedules were chosen on the models of `benchmarks/raisers.py` and on
six others, as the cheapest that came near to the error of a solution on the whole model.
"""

from typing import NamedTuple

import numpy as np

from femfit_core.kit import Array

from ..elastic.result import Result

#: The degree in each ring but the last, the richest schedule first. Linear cells are too stiff far
#: from the hot spot too, so they get many more rings.
QUADRATIC = [(5, 5, 4, 4, 3, 3, 3), (5, 4, 3, 3), (5, 4, 3), (5, 4, 2), (5, 3, 2), (4, 3)]
LINEAR = [(4, 3, 3, *[2] * count) for count in (24, 16, 11, 8)]
LINEAR += [(4, 3, *[2] * count) for count in (7, 6, 5, 4, 3, 2, 1)] + [(3, 2, 2)]
#: A cell of degree p has about this many times p^dim nodes of its own, with the patch's surface.
NODES_PER_CELL = {"triangle": 0.6, "tetra": 0.25, "wedge": 0.7, "pyramid": 0.5}
NODES_PER_BRICK = 1.25


class Plan(NamedTuple):
    #: (cell,) all: the result's cells in ascending order, their rings and their degrees.
    cells: Array
    rings: Array
    degrees: Array
    #: Those of the solver.
    own_degrees: Array
    #: The first ring that may lie on a cut.
    cut_ring: int
    #: About how many the submodel has.
    unknowns: float

    @property
    def lower_degrees(self) -> Array:
        """For the solution that shows the error. A curved cell needs degree 2."""
        return np.maximum(
            self.degrees - 1, np.minimum(self.degrees, np.maximum(self.own_degrees, 2))
        )


class Planner:
    """`is_usable` (cell,) masks the cells that may be solved again, and `is_clear` those of them
    that touch no other. The rest lie on a cut, and keep the solver's degree."""

    def __init__(self, result: Result, is_usable: Array, is_clear: Array) -> None:
        self._is_usable, self._is_clear, self._dim = is_usable, is_clear, result.dim
        self._cells_of_nodes = result.incidence.T.tocsr()
        self._nodes_of_cells = result.incidence
        counts = [len(part.dofs) for part in result.parts]
        self._degrees = np.repeat([part.block.element.degree for part in result.parts], counts)
        shares = [NODES_PER_CELL.get(p.block.cell.name, NODES_PER_BRICK) for p in result.parts]
        self._shares = np.repeat(shares, counts)

    def _rings(self, node: int, count: int, most_cells: float) -> list[Array]:
        nodes, rings, taken = np.array([node]), list[Array](), np.empty(0, int)
        while len(rings) < count and len(taken) <= most_cells:
            cells = np.setdiff1d(self._cells_of_nodes[nodes].indices, taken)
            if not len(cells := cells[self._is_usable[cells]]):
                break
            rings.append(cells)
            nodes, taken = np.unique(self._nodes_of_cells[cells].indices), np.r_[taken, cells]
        return rings

    def plan(self, node: int, most_unknowns: float) -> Plan:
        """The richest that has at most so many unknowns, or else the poorest."""
        is_linear = self._degrees[self._cells_of_nodes[[node]].indices].min() == 1
        schedules = LINEAR if is_linear else QUADRATIC
        rings = self._rings(node, len(schedules[0]) + 1, most_unknowns)
        for schedule in schedules:
            own = rings[: len(schedule) + 1]
            cells = np.concatenate(own)
            numbers = np.repeat(range(len(own)), list(map(len, own)))[np.argsort(cells)]
            cells = np.sort(cells)
            degrees = np.maximum(
                np.array([*schedule, 1])[numbers] * self._is_clear[cells], self._degrees[cells]
            )
            unknowns = self._dim * float(self._shares[cells] @ degrees**self._dim)
            if unknowns <= most_unknowns:
                break
        cut_ring = int(numbers[~self._is_clear[cells]].min(initial=len(schedule)))
        return Plan(cells, numbers, degrees, self._degrees[cells], cut_ring, unknowns)
