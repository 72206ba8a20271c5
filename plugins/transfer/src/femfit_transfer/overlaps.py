"""The overlaps of two tilings: found once, and integrated once for each kind of source."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from . import integrals
from .clipping import keep_overlaps
from .gaps import GAP_SHARE, Gaps
from .modal import SIMPLICES, Degrees, Modal, degrees_of
from .tiles import Tiling, diameters

#: Coupling blocks are kept for later steps up to this many numbers, and made this many at a time.
KEPT_NUMBERS, NUMBERS_AT_A_TIME = 250_000_000, 4_000_000
#: A shell tile covered more than this often lies between two walls of the source.
MOST_COVER = 1.3
#: An overlap is small below this share of its target cell.
SMALL_SHARE = 0.004


class Overlaps:
    """`pairs` are (target tile, source tile); `measures` are (on target, on source, distance)."""

    def __init__(self, source: Tiling, target: Tiling, gaps: Gaps) -> None:
        self.source, self.target = source, target
        self._blocks: dict[tuple[Degrees, int], Array] = {}
        #: Whether integrals carry the radius, so that a measure is not the integral of 1.
        self._weighted = target.part.block.radial is not None
        tilings = source, target
        margins = [_margins(tiling, gaps.given) if gaps.on_shell else None for tiling in tilings]
        corners = source.tiles.corners, target.tiles.corners
        sizes = source.tiles.measures, target.tiles.measures

        def overlapping(candidates: Array) -> tuple[Array, Array]:
            measures = np.empty((len(candidates), 3))
            count = keep_overlaps(candidates, *corners, sizes, gaps.on_shell, measures)
            return candidates[:count].copy(), measures[:count].copy()

        boxes = [t.boxes(m, gaps.flat_axes) for t, m in zip(tilings, margins, strict=True)]
        found = kit.overlapping_pairs(boxes[1], boxes[0], overlapping)
        self.pairs, self.measures = map(np.concatenate, zip(*found, strict=True))
        if margins[0] is not None and margins[1] is not None:
            reach = np.maximum(margins[0][self.pairs[:, 1]], margins[1][self.pairs[:, 0]])
            self.keep(self.measures[:, 2] <= reach)

    def keep(self, chosen: Array) -> None:
        self.pairs, self.measures = self.pairs[chosen], self.measures[chosen]

    @cached_property
    def _grouped(self) -> tuple[Array, Array, Array]:
        """The pairs in runs that share both patches: pairs, (first, last) of a run, its patches."""
        tilings = self.target, self.source
        pairs, patches = self.pairs, self.pairs
        starts = np.arange(len(pairs) + 1)
        if any(not np.array_equal(t.patches, np.arange(len(t.patches))) for t in tilings):
            patches = np.stack([t.patches[pairs[:, k]] for k, t in enumerate(tilings)], axis=1)
            keys = patches[:, 0].astype(np.int64) << 32 | patches[:, 1]
            order = np.argsort(keys, kind="stable")
            starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
            pairs, patches = pairs[order], patches[order[starts[:-1]]]
        return pairs, np.c_[starts[:-1], starts[1:]], patches

    def _rule(self, source: Degrees, exact_for: int) -> integrals.Rule:
        """For integrands that are no polynomials, moments and Gram matrix get the same rule."""
        target, dim = degrees_of(self.target.part.basis), self.target.part.block.cell.dim
        degree = exact_for
        if not (self.source.is_polynomial and self.target.is_polynomial):
            degree = max(source.total, target.total) + target.total
            if max(self.source.level, self.target.level) > 1:
                degree = min(degree, max(2 * target.modes, 3 if dim == 3 else 5))
            else:
                degree = min(degree + 2, max(2 * target.modes, 5)) if dim == 3 else degree + 4
        rule = ff.quadrature(SIMPLICES[dim], degree + self._weighted)
        table = np.zeros((5, len(rule.weights)))
        table[1 : 1 + dim] = ((rule.points + 1) / 2 if dim == 1 else rule.points).T
        table[0], table[4] = 1 - table.sum(axis=0), rule.weights / rule.weights.sum()
        # Where the tiles only approximate the cells, many small overlaps need no more than a point.
        approximate = not (self.source.is_exact and self.target.is_exact)
        return integrals.Rule(table, SMALL_SHARE * approximate * self.target.cell_measures)

    def _integrate(
        self,
        runs: slice | Array,
        source: Degrees | None,
        rule: integrals.Rule,
        fields: tuple[Array, Array] | None = None,
    ) -> Array:
        """Blocks of the target's modes by the source's (by its own with None), or a distance."""
        pairs, spans, patches = self._grouped
        spans, patches = spans[runs], patches[runs]
        first = second = integrals.Side(
            self.target.tiles, self.target.part.basis.modes.recurrence, 0
        )
        if source is not None:
            modes = kit.modes_of(self.source.part.block.cell, source.modes)
            second = integrals.Side(self.source.tiles, modes.recurrence, 1)
        sizes = [len(side.recurrence.parents) for side in (first, second)]
        blocks = np.zeros((0 if fields else len(spans), *sizes))
        arguments = spans, pairs, self.source.tiles, first, second, rule, fields or (blocks, blocks)
        totals = kit.in_parallel(
            integrals.integrate, len(spans), *arguments, patches, blocks, grain=50
        )
        return np.sum(totals) if fields else blocks

    def _coupling(self, source: Degrees) -> Iterator[tuple[Array, Array]]:
        """Batches of blocks, and of the (target, source) patches that each couples."""
        target = degrees_of(self.target.part.basis)
        cells = self.source.part.block.cell, self.target.part.block.cell
        size = kit.modes_of(cells[0], source.modes).size * kit.modes_of(cells[1], target.modes).size
        if size == 1 and not self._weighted:
            if (source, 0) not in self._blocks:
                columns = (
                    self.target.patches[self.pairs[:, 0]],
                    self.source.patches[self.pairs[:, 1]],
                )
                self._blocks[source, 0] = np.array(self.measures[:, :1, None])
                self._blocks[source, -1] = np.stack(columns, axis=1)
            yield self._blocks[source, 0], self._blocks[source, -1]
            return
        patches, step = self._grouped[2], max(NUMBERS_AT_A_TIME // size, 1)
        rule = self._rule(source, source.total + target.total)
        for start in range(0, len(patches), step):
            runs = slice(start, start + step)
            if (blocks := self._blocks.get((source, start))) is None:
                blocks = self._integrate(runs, source, rule)
                if sum(kept.size for kept in self._blocks.values()) < KEPT_NUMBERS:
                    self._blocks[source, start] = blocks
            yield blocks, patches[runs]

    def add_moments(self, source: Modal, out: Array) -> None:
        """Onto `out` (target patch, mode, component)."""
        for blocks, patches in self._coupling(source.degrees):
            integrals.apply_blocks(blocks, patches, source.coefficients, out)

    def add_grams(self, source: Degrees, places: Array, out: Array) -> None:
        """The products of the target's modes, onto out[places[row], piece] where that is not -1."""
        are_measures = out.shape[2] == 1 and not self._weighted
        patches = self.target.patches[self.pairs[:, 0]] if are_measures else self._grouped[2][:, 0]
        rows, pieces = np.divmod(patches, self.target.piece_count)
        wanted = np.flatnonzero(places[rows] >= 0)
        rule = self._rule(source, 2 * degrees_of(self.target.part.basis).total)
        for runs in np.array_split(wanted, len(wanted) * out[0, 0].size // NUMBERS_AT_A_TIME + 1):
            blocks = (
                self.measures[runs, :1, None] if are_measures else self._integrate(runs, None, rule)
            )
            np.add.at(out, (places[rows[runs]], pieces[runs]), blocks)

    def squared_distance(self, source: Modal, target: Array) -> float:
        """To a field (patch, mode, component) on the target, where that is not NaN."""
        if source.coefficients.shape[1] == target.shape[1] == 1 and not self._weighted:
            ours = target[self.target.patches[self.pairs[:, 0]], 0]
            theirs = source.coefficients[self.source.patches[self.pairs[:, 1]], 0]
            return float(np.nansum(self.measures[:, :1] * (ours - theirs) ** 2))
        degree = 2 * max(source.degrees.total, degrees_of(self.target.part.basis).total)
        rule = self._rule(source.degrees, degree)
        known = ~np.isnan(target[self._grouped[2][:, 0], 0, 0])
        return float(self._integrate(known, source.degrees, rule, (target, source.coefficients)))


def _margins(tiling: Tiling, gap: float | None) -> Array:
    sizes = diameters(tiling.part, slice(None))[tiling.tiles.rows]
    return GAP_SHARE * sizes if gap is None else gap + 1e-7 * sizes


def keep_nearest_wall(group: Sequence[Overlaps]) -> None:
    """For the overlaps of one target tiling: where two walls of a shell match, drop the farther."""
    sizes = group[0].target.tiles.measures
    for _ in range(8):
        cover = sum(np.bincount(o.pairs[:, 0], o.measures[:, 0], len(sizes)) for o in group)
        doubled = cover > MOST_COVER * sizes
        if not doubled.any():
            return
        nearest, farthest = np.full(len(sizes), np.inf), np.zeros(len(sizes))
        for overlaps in group:
            np.minimum.at(nearest, overlaps.pairs[:, 0], overlaps.measures[:, 2])
            np.maximum.at(farthest, overlaps.pairs[:, 0], overlaps.measures[:, 2])
        limits = np.where(doubled, (nearest + farthest) / 2, np.inf)
        for overlaps in group:
            overlaps.keep(overlaps.measures[:, 2] <= limits[overlaps.pairs[:, 0]])
