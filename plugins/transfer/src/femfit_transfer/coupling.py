"""The integrals over the overlaps of one part of each mesh: found once, and kept if they fit."""

from threading import Lock
from typing import NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from . import integrals
from .integrals import OWN_GRAM, ROUGH, THEIR_GRAM
from .modal import Degrees, degrees_of
from .overlaps import Overlaps
from .rules import table_for
from .tiles import Share, Tiling

#: Blocks are kept for later steps up to this many numbers, and made this many at a time.
KEPT_NUMBERS, NUMBERS_AT_A_TIME = 150_000_000, 400_000
#: In solids, a lump of small simplices holds this share of a cell for each mode; less if the
#: tiles are the true shape, which makes the finer rule worth its cost.
LUMP, FINER = 0.5, 8


class Grams(NamedTuple):
    """The products of the modes over the overlaps, for the patches whose slot is not -1."""

    slots: Array
    matrices: Array

    @classmethod
    def for_patches(cls, chosen: Array, size: int) -> "Grams":
        return cls(
            np.where(chosen, np.cumsum(chosen) - 1, -1), np.zeros((chosen.sum(), size, size))
        )


class Coupling:
    """`factors` (pair,) weigh the overlaps, and those with none are left out."""

    def __init__(
        self,
        overlaps: Overlaps,
        factors: Array | None,
        shares: tuple[Share, Share],
        source: Degrees,
    ) -> None:
        self._tilings, self._shares = (overlaps.target, overlaps.source), shares
        self._degrees = degrees_of(shares[0].part.basis), source
        self._modes = [
            kit.modes_of(s.part.block.cell, d.modes)
            for s, d in zip(shares, self._degrees, strict=True)
        ]
        self._firsts = shares[0].span.start, shares[1].span.start
        pairs, chosen = overlaps.pairs, None if factors is None else factors > 0
        for tiling, share, column in zip(self._tilings, shares, pairs.patches.T, strict=True):
            if len(tiling.shares) > 1:
                own = (share.span.start <= column) & (column < share.span.stop)
                chosen = own if chosen is None else chosen & own
        self._pairs = pairs if chosen is None or chosen.all() else pairs.take(chosen)
        self._factors = np.ones(len(self._pairs.patches)) if factors is None else factors[chosen]
        self._size = self._modes[0].size * self._modes[1].size
        #: Whether each integral is just an overlap's measure.
        self._is_plain = self._size == 1 and shares[0].part.block.radial is None
        self._kept: dict[int, Array] = {}

    def _column(self, side: int) -> Array:
        return self._pairs.patches[:, side].astype(np.intp) - self._firsts[side]

    def _side(self, side: int) -> integrals.Side:
        tiling: Tiling = self._tilings[side]
        share, recurrence = self._shares[side], self._modes[side].recurrence
        return integrals.Side(
            tiling.tiles, tiling.measures, share.maps, recurrence, share.span.start, share.pieces
        )

    def _rules(self) -> integrals.Rules:
        (target, source), block = self._degrees, self._shares[0].part.block
        dim, weighted, highest = (
            block.cell.dim,
            block.radial is not None,
            max(target.total, source.total),
        )
        faithful, rough = (
            all(share.faithful.all() for share in self._shares),
            highest + target.total,
        )
        if dim == 3:
            rough = min(rough + 2 * faithful, max(2 * target.modes, source.modes, 3 + 2 * faithful))
        else:
            rough = rough + 4 if faithful else min(rough, max(2 * target.modes, source.modes, 5))
        degrees = (target.total + source.total, True), (2 * highest, True), (rough, False)
        first, second, third = (
            table_for(dim, degree + weighted, exact) for degree, exact in degrees
        )
        lump = LUMP / max(*(m.size for m in self._modes), 8)
        lump *= {1: 0.0, 2: 0.0 if faithful else 1 / 4, 3: 1 / FINER**faithful}[dim]
        # A lump's points may lie outside the cell, and so beyond the pole of a pyramid's functions.
        lump *= not any(modes.recurrence.collapsed for modes in self._modes)
        radial = -1 if block.radial is None else block.radial
        return integrals.Rules(
            (first, second, third), lump, radial, self._tilings[0].origin[radial]
        )

    def _rough(self) -> Array:
        ours, theirs = self._pairs.patches.T
        smooth = self._tilings[0].polynomial[ours] & self._tilings[1].polynomial[theirs]
        return ROUGH * (~smooth).astype(np.uint8)

    def _turns(self) -> Array:
        """The bounds of runs of pairs. No target patch is in two, so threads need no locks."""
        patches, tiles = (
            self._pairs.patches[:, 0],
            [np.diff(t.tiles.firsts).max() for t in self._tilings],
        )
        step = max(min(NUMBERS_AT_A_TIME // self._size, 20_000 // int(np.prod(tiles) ** 0.6)), 1)
        return np.r_[np.unique(np.searchsorted(patches, patches[::step])), len(patches)]

    def add_moments(self, values: Array, out: Array, grams: tuple[Grams, Grams] | None) -> None:
        """Of source polynomials (patch, mode, component) onto the target's; and to `grams`."""
        if self._is_plain:
            measures = self._pairs.measures * self._factors
            integrals.apply_blocks(
                measures[:, None, None], self._pairs.patches, self._firsts, values, out
            )
            for side, (slots, matrices) in enumerate(grams or ()):
                if len(matrices):
                    sums = np.bincount(self._column(side), measures, len(slots))
                    matrices[:, 0, 0] += sums[slots >= 0]
            return
        if grams:
            self._asks, self._bounds = self._rough(), self._turns()
            for side, bit in enumerate((OWN_GRAM, THEIR_GRAM)):
                self._asks[grams[side].slots[self._column(side)] >= 0] |= bit
        sides, rules, lock = (self._side(0), self._side(1)), self._rules(), Lock()
        sizes, nothing = [modes.size for modes in self._modes], np.empty((0, 0, 0))

        def turn(number: int, stop: int) -> None:
            if number == stop:
                return
            span = slice(*self._bounds[number : number + 2])
            pairs, asks = self._pairs.patches[span], self._asks[span]
            if (blocks := self._kept.get(number)) is None:
                # The Gram matrices are summed once, but their rule must stay the same.
                ours = (
                    grams[0]
                    if grams
                    else Grams(np.zeros(len(out), int), np.zeros((1, *sizes[:1] * 2)))
                )
                asking = pairs[asks & THEIR_GRAM > 0, 1] - self._firsts[1]
                blocks, theirs = (
                    np.zeros((len(pairs), *sizes)),
                    np.zeros((len(asking), *sizes[1:] * 2)),
                )
                sums = integrals.Sums(blocks, theirs, *ours, (nothing, nothing))
                integrals.integrate(pairs, asks, self._factors[span], *sides, rules, sums)
                if span.stop * self._size <= KEPT_NUMBERS:
                    self._kept[number] = blocks
                if grams and len(asking):
                    with lock:
                        integrals.add_by_slot(theirs, grams[1].slots[asking], grams[1].matrices)
            integrals.apply_blocks(blocks, pairs, self._firsts, values, out)

        kit.in_turns(turn, len(self._bounds) - 1, step=1, activity="integrating over overlaps")

    def squared_distance(self, ours: Array, theirs: Array) -> float:
        """Between polynomials (patch, mode, component), where the target's are not NaN."""
        known = np.flatnonzero(~np.isnan(ours[:, :, 0].sum(axis=1))[self._column(0)])
        pairs, factors = self._pairs.take(known), self._factors[known]
        if self._is_plain:
            gaps = ours[self._column(0)[known], 0] - theirs[self._column(1)[known], 0]
            return float((pairs.measures * factors) @ np.square(gaps).sum(axis=1))
        nothing, asks = np.empty((0, 0, 0)), self._rough()[known] | np.uint8(OWN_GRAM)
        sums = integrals.Sums(nothing, nothing, np.empty(0, int), nothing, (ours, theirs))
        given = self._side(0), self._side(1), self._rules(), sums

        def turn(start: int, stop: int) -> float:
            some = slice(start, stop)
            return float(
                integrals.integrate(pairs.patches[some], asks[some], factors[some], *given)
            )

        return sum(kit.in_turns(turn, len(known), step=1000, activity="measuring the distance"))
