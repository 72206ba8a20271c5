"""The overlaps of two spaces that values may pass through, and the cells a cell may draw on."""

from functools import cached_property
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .connections import touching
from .offsets import orientations
from .overlaps import Overlaps
from .regions import Groups
from .slits import on_their_own_side
from .tiles import Tiling
from .walls import own_walls

#: A cell without overlaps draws on those of cells up to so many rings away.
MOST_RINGS = 12


class Matching:
    """`splits` are the pieces of the source's cells, by part."""

    def __init__(
        self, gaps: kit.Gaps, target: ff.Space, splits: Any, groups: Groups | None
    ) -> None:
        self.gaps, self.groups = gaps, groups
        # Far from the origin, subtracting a nearby point is exact and saves digits later.
        origin = np.where(np.abs(gaps.low) > 4 * (gaps.high - gaps.low), gaps.low, 0.0)
        parts = kit.parts(target)
        # One value a cell cannot make up for a straightened shape, as a polynomial does.
        fine = all(part.element.highest_degree == 0 for part in parts)
        self.source = Tiling(gaps.source, splits, origin, False)
        self.target = Tiling(target, [part.basis.split for part in parts], origin, fine)
        self.overlaps = overlaps = Overlaps(self.source, self.target, gaps)
        self.meet = bool(len(overlaps.pairs.patches))
        if groups:
            overlaps.keep(groups.target[overlaps.cells[0]] == groups.source[overlaps.cells[1]])
        #: A mask of the target's cells that lie beside a wall whose values go to another.
        self.passed_over = np.zeros(target.mesh.cell_count, bool)
        #: A target cell that the source might belong to as well as to another wall.
        self.undecided: int | None = None
        #: A mask of the pairs with the second of two source walls; None if there is no such pair.
        self.second: Array | None = None
        #: The overlaps that were dropped for those with another wall.
        self.lost = overlaps.pairs.take(np.empty(0, int))
        if gaps.on_shell:
            kept, second, self.undecided = own_walls(overlaps)
            self.lost = overlaps.pairs.take(~kept)
            self.passed_over[overlaps.cells[0][~kept]] = True
            self.second = second[kept] if second.any() else None
            overlaps.keep(kept)
        elif len(overlaps.pairs.patches) and has_sides(gaps):
            overlaps.keep(on_their_own_side(overlaps))

    def itself(self) -> "Matching":
        return self

    @cached_property
    def measures(self) -> Array:
        """(cell,): that of the tiles of each target cell."""
        target = self.target
        return np.bincount(target.cells, target.measures, target.space.mesh.cell_count)

    @cached_property
    def cover(self) -> Array:
        """(cell,): the share of each target cell that overlaps take."""
        covered = np.bincount(self.target.cells, self.overlaps.covered[0], len(self.measures))
        return covered / (self.measures + 1e-300)

    @cached_property
    def landing(self) -> kit.Landing:
        pairs, source, count = self.overlaps.pairs, self.source, self.source.space.mesh.cell_count
        measures = np.bincount(source.cells, source.measures, count) + 1e-300
        shares, partners = np.zeros((2, count)), np.full(count, -1)
        for share, some in zip(shares, (self.lost, pairs), strict=True):
            cells, greatest = source.cells[some.patches[:, 1]], np.zeros(count)
            share[:] = np.bincount(cells, some.on_source, count) / measures
            np.maximum.at(greatest, cells, some.on_source)
            best = some.on_source == greatest[cells]
            partners[cells[best]] = self.target.cells[some.patches[best, 0]]
        behind = shares[1] < 0.1 * shares[0]
        if self.second is not None:
            behind[self.overlaps.cells[1][self.second]] = True
        return kit.Landing(shares[1], partners, behind)

    @cached_property
    def own_normals(self) -> Array:
        """Of the target's shell cells."""
        return orientations(self.target.space)

    @cached_property
    def source_normals(self) -> Array:
        return orientations(self.source.space)

    @cached_property
    def _around(self) -> Any:
        """Sparse, (cell, cell): for those that are not covered, the cells that touch them."""
        from scipy.sparse import csr_array

        nodes, shape = touching(self.target.space), (len(self.cover),) * 2
        needy = np.flatnonzero((self.cover < 1 - 1e-9) & ~self.passed_over)
        first, second = (nodes[needy] @ nodes.T).nonzero()
        first, alike = needy[first], np.ones(len(first), bool)
        if self.groups:
            alike &= self.groups.target[first] == self.groups.target[second]
        if self.gaps.on_shell:
            alike &= np.abs((self.own_normals[first] * self.own_normals[second]).sum(axis=1)) > 0.6
        return csr_array((np.ones(alike.sum()), (first[alike], second[alike])), shape=shape)

    @cached_property
    def lists(self) -> list[Any]:
        """Sparse, (target cell, source cell): those on its own side, for each wall that counts."""
        from scipy.sparse import csr_array, diags_array

        (ours, theirs), lists = self.overlaps.cells, []
        shape = len(self.cover), self.source.space.mesh.cell_count
        for chosen in [slice(None)] if self.second is None else [~self.second, self.second]:
            entries = ours[chosen], theirs[chosen]
            lists.append(csr_array((np.ones(len(entries[0]), np.float32), entries), shape=shape))
        if (self.cover[self.target.cells] < 1 - 1e-9).any():
            borrowed = self._around @ lists[0]
            for _ in range(MOST_RINGS):
                lists[0] = (lists[0] + borrowed).astype(bool)
                borrowed = (
                    diags_array(1.0 * (np.diff(lists[0].indptr) == 0)) @ self._around @ lists[0]
                )
                if not borrowed.nnz:
                    break
        return lists


def has_sides(gaps: kit.Gaps) -> bool:
    """Whether the nearest cell of the source may be on another side than a point's own."""
    return gaps.on_shell or gaps.source.rim.has_slit
