"""The way of sources with one kind of pieces and degrees, from moments to their distance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .coupling import Coupling, Grams
from .cover import Cover
from .filling import Filling
from .finder import Finder
from .matching import Matching
from .modal import Degrees, Modal, ModeIntegrals, as_modal, of_field
from .receiver import Receiver, sampling_degree
from .tiles import Tiling

#: From so many overlaps on, a distance is worked out from sums that the fit has made anyway.
MANY_PAIRS = 20_000
#: That loses half the digits. A distance below this share of the field's is then integrated after
#: all, unless there are more overlaps than the second.
TOO_SMALL, TOO_MANY_PAIRS = 1e-5, 200_000


class Moments(NamedTuple):
    """A source's polynomials by share of its own, and their moments by share of the target's."""

    modals: list[Modal]
    sums: list[Array]


def _halves(matching: Matching, cover: Cover) -> Array:
    """(pair,): weights that make two walls count half each, where both cover a cell."""
    cells = matching.overlaps.cells[0]
    walls, count = 2 * cells.astype(int) + matching.second, 2 * len(cover.shares)
    shares = np.bincount(walls, matching.overlaps.pairs.measures / cover.measures[cells], count)
    both = shares.reshape(-1, 2).min(axis=1) > 0.9
    return 1 / np.where(both[cells], 2 * shares[walls], np.maximum(cover.shares[cells], 1))


class Passage:
    def __init__(
        self, matching: Matching, finder: Finder, cover: Cover, degrees: tuple[Degrees, ...],
        outside: str | float,
    ) -> None:  # fmt: skip
        self._matching, self._finder, self._cover, self._outside = matching, finder, cover, outside
        target, source = self._tilings = matching.target, matching.source
        self.ours = [ModeIntegrals(share, share.part.basis.modes.degree) for share in target.shares]
        self.theirs = [
            ModeIntegrals(s, d.modes) for s, d in zip(source.shares, degrees, strict=True)
        ]
        factors = 1.0 - (cover.sampled | cover.beyond & (outside == "nan"))
        self._factors = None if (factors == 1).all() else factors[matching.overlaps.cells[0]]
        if matching.second is not None:
            self._factors = factors[matching.overlaps.cells[0]] * _halves(matching, cover)
        self._couplings = [
            [
                Coupling(matching.overlaps, self._factors, (own, s), d)
                for s, d in zip(source.shares, degrees, strict=True)
            ]
            for own in target.shares
        ]
        self._is_large = len(matching.overlaps.pairs.patches) >= MANY_PAIRS
        self._grams: list[list[Grams]] = []

    def _irregular(self, side: int) -> Array:
        """A mask of the patches whose overlaps do not add up to their own mass matrix."""
        overlaps, tiling = self._matching.overlaps, self._tilings[side]
        if tiling.space.mesh.axisymmetric or not tiling.polynomial.any():
            return np.ones(tiling.count, bool)
        covered = overlaps.covered[side]
        if side and self._matching.gaps.on_shell:  # integrals have the target's measure
            covered = np.bincount(
                overlaps.pairs.patches[:, 1], overlaps.pairs.measures, tiling.count
            )
        chosen = ~tiling.polynomial | (np.abs(covered - tiling.measures) > 1e-12 * tiling.measures)
        own, other = overlaps.pairs.patches[:, side], overlaps.pairs.patches[:, 1 - side]
        if not self._tilings[1 - side].polynomial.all():
            chosen[own[~self._tilings[1 - side].polynomial[other]]] = True
        if self._factors is not None:
            chosen[own[self._factors != 1]] = True
        return chosen | (self._cover.sampled[tiling.cells] if side == 0 else False)

    def _new_grams(self, side: int) -> list[Grams]:
        tiling: Tiling = self._tilings[side]
        chosen = (
            self._irregular(side) if side == 0 or self._is_large else np.zeros(tiling.count, bool)
        )
        return [
            Grams.for_patches(
                np.repeat(tiling.by_row(share, chosen) > 0, share.pieces), own.modes.size
            )
            for share, own in zip(tiling.shares, (self.ours, self.theirs)[side], strict=True)
        ]

    def moments(self, modals: list[Modal]) -> Moments:
        grams = None if self._grams else [self._new_grams(0), self._new_grams(1)]
        width, sums = modals[0].coefficients.shape[2], []
        for k, (couplings, own) in enumerate(zip(self._couplings, self.ours, strict=True)):
            sums.append(np.zeros((len(own.scales), own.modes.size, width)))
            for j, (coupling, modal) in enumerate(zip(couplings, modals, strict=True)):
                coupling.add_moments(
                    modal.coefficients, sums[-1], (grams[0][k], grams[1][j]) if grams else None
                )
        self._grams = grams or self._grams
        return Moments(modals, sums)

    @cached_property
    def _receivers(self) -> list[Receiver]:
        target = self._matching.target
        return [
            Receiver(target.space, share, grams, self._cover, self._outside)
            for share, grams in zip(target.shares, self._grams[0], strict=True)
        ]

    def values(self, moments: Moments, source: kit.Source) -> Array:
        """(size, component), in the target's discontinuous space."""
        target = self._matching.target
        values = np.empty((target.space.size, moments.sums[0].shape[2]))
        for share, receiver, sums in zip(target.shares, self._receivers, moments.sums, strict=True):
            values[share.part.dofs] = receiver.receive(sums, self._finder, source)
        return values

    def polynomials(self, field: ff.Field) -> list[Array]:
        """A field in the target's space, as (patch, mode, component); NaN where it is not."""
        found = []
        for share, own in zip(self._matching.target.shares, self.ours, strict=True):
            part = field.parts.get(share.part.block.name)
            if part and len(part.dofs) == len(share.part.dofs):
                found.append(of_field(field, share).coefficients)
                continue
            modal = np.full(
                (len(share.part.dofs), share.pieces, own.modes.size, field.columns.shape[1]), np.nan
            )
            if part:
                local = part.local(field.columns, slice(None))
                modal[share.part.find(part.numbers)[1]] = part.basis.coefficients @ local[:, None]
            found.append(modal.reshape(-1, *modal.shape[2:]))
        return found

    def squared_distance(
        self, source: kit.Source, field: ff.Field, moments: Moments | None
    ) -> float:
        """`moments` are the source's, if they are at hand."""
        shares = self._matching.source.shares
        modals = moments.modals if moments else [as_modal(source, share) for share in shares]
        if np.prod(modals[0].shape) != np.prod(field.shape):
            raise ff.FemfitError(
                f"cannot compare values of shape {field.shape} and {modals[0].shape}"
            )
        ours = self.polynomials(field)
        total = self._from_sums(ours, moments) if moments and self._is_large else None
        if total is None:
            total = sum(
                coupling.squared_distance(own, modal.coefficients)
                for couplings, own in zip(self._couplings, ours, strict=True)
                for coupling, modal in zip(couplings, modals, strict=True)
            )
        return total + self._in_sampled_cells(source, field)

    def _times_gram(self, side: int, k: int, values: Array) -> Array:
        slots, matrices = self._grams[side][k]
        products = (self.ours, self.theirs)[side][k].times_gram(values)
        products[slots >= 0] = matrices @ values[slots >= 0]
        return products

    def _from_sums(self, ours: list[Array], moments: Moments) -> float | None:
        """|u|^2 - 2 (u, g) + |g|^2, with a common level taken from both to save digits."""
        totals = [
            own.of(modal.coefficients).sum(axis=0)
            for own, modal in zip(self.theirs, moments.modals, strict=True)
        ]
        level = np.sum(totals, axis=0) / sum((own.integrals @ own.one).sum() for own in self.theirs)
        whole = 0.0
        for k, (own, modal) in enumerate(zip(self.theirs, moments.modals, strict=True)):
            centred = modal.coefficients - np.outer(own.one, level)
            whole += (centred * self._times_gram(1, k, centred)).sum()
        total = whole
        for k, (own, values, sums) in enumerate(zip(self.ours, ours, moments.sums, strict=True)):
            flat = np.broadcast_to(np.outer(own.one, level), values.shape)
            if sums[np.isnan(values)].any():
                return None
            centred = np.nan_to_num(values - flat)
            total += (centred * (self._times_gram(0, k, centred + 2 * flat) - 2 * sums)).sum()
        few = len(self._matching.overlaps.pairs.patches) < TOO_MANY_PAIRS
        return None if few and total <= TOO_SMALL**2 * whole else max(float(total), 0.0)

    def _in_sampled_cells(self, source: kit.Source, field: ff.Field) -> float:
        total, space = 0.0, self._matching.target.space
        for part in field.parts.values():
            if len(rows := np.flatnonzero(self._cover.sampled[part.numbers])):
                cells = part.numbers[rows]
                known = [r.filling_of(cells) for r in self._receivers] if self._grams else []
                filling = next(filter(None, known), None)
                filling = filling or Filling(space, part.on_rows(rows), sampling_degree(space))
                total += filling.squared_distance(
                    self._finder, source, part.local(field.columns, rows)
                )
        return total
