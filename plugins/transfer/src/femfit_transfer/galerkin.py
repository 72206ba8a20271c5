"""A source on one mesh, projected onto each cell of another over their overlaps."""

from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .gaps import MEND, Gaps
from .modal import as_modal
from .overlaps import Overlaps
from .receiver import Receiver
from .tiles import Tiling


class Galerkin:
    def __init__(
        self, source: ff.Space, target: ff.Space, *, outside: str | float, gap: float | None
    ) -> None:
        if source.dim != target.dim:
            raise ff.FemfitError(
                f"the source lies on cells of dimension {source.dim} and the target on cells of "
                f"dimension {target.dim}, which have no overlap; choose the same with dim"
            )
        self._source, self._target = source, target.discontinuous()
        self._outside = "nan" if str(outside) == "nan" else outside
        self._gaps = Gaps(source, target, gap)
        low, high = self._gaps.low, self._gaps.high
        # Far from the origin, subtracting a nearby point is exact and saves digits later.
        self._origin = np.where(np.abs(low) > 4 * (high - low), low, 0.0)
        parts = kit.parts(self._target)
        self._tilings = [Tiling(part, part.basis.split, self._origin) for part in parts]
        self._known: dict[Any, list[Receiver]] = {}

    def _receivers(self, source: kit.Source) -> list[Receiver]:
        """The overlaps depend on a source only through the pieces on which it is smooth."""
        parts = kit.parts(self._source)
        splits = tuple(source.split_on(part.block) for part in parts)
        if splits not in self._known:
            theirs = [
                Tiling(p, split, self._origin) for p, split in zip(parts, splits, strict=True)
            ]
            self._known[splits] = [
                Receiver(
                    self._target,
                    tiling,
                    [Overlaps(other, tiling, self._gaps) for other in theirs],
                    self._gaps,
                )
                for tiling in self._tilings
            ]
        return self._known[splits]

    def _covered_cells(self, receivers: list[Receiver]) -> Array | None:
        """Applies `outside`: a mask of the cells that get values, or None if all do."""
        beyond = np.concatenate([r.part.numbers[r.beyond] for r in receivers])
        if not len(beyond) or self._outside not in ("error", "nan"):
            return None
        total = int(self._target.cells.sum())
        if len(beyond) == total and (
            self._outside == "nan" or not any(len(o.pairs) for r in receivers for o in r.overlaps)
        ):
            raise ff.OutsideError(
                "no target cell lies within the source's mesh, so all are uncovered; check that "
                "both meshes have the same units and position"
            )
        if self._outside == "error":
            measure = sum(r.uncovered.sum() for r in receivers)
            raise ff.OutsideError(
                f"{len(beyond)} of {total} target cells reach outside the source's mesh (uncovered "
                f"measure {measure:.6g}), the first being "
                f"{self._target.mesh.cell_label(beyond.min())}; {MEND}"
            )
        cells = self._target.cells.copy()
        cells[beyond] = False
        return cells

    def carry(self, source: kit.Source) -> kit.Carried:
        receivers = self._receivers(source)
        cells = self._covered_cells(receivers)
        theirs = [overlaps.source for overlaps in receivers[0].overlaps]
        modals = [as_modal(source, tiling) for tiling in theirs]
        values = np.empty((self._target.size, modals[0].coefficients.shape[2]))
        for receiver in receivers:
            values[receiver.part.dofs] = receiver.receive(source, modals, self._outside)
        values = values.reshape(-1, *modals[0].shape)

        whole = sum(tiling.tiles.measures.sum() for tiling in theirs)
        left = whole - sum(o.measures[:, 1].sum() for r in receivers for o in r.overlaps)
        details = {
            "uncovered_source": float(left) if left > 1e-12 * whole else 0.0,
            "uncovered_target": float(sum(r.uncovered.sum() for r in receivers)),
        }
        if slivers := sum(r.uncovered[~r.beyond].sum() for r in receivers):
            details["slivers_filled"] = float(slivers)
        before = kit.integrate(source, self._source)
        missing = before - self._integral(values, cells)
        tilings = theirs + self._tilings
        if (
            not any(details.values())
            and all(tiling.is_exact for tiling in tilings)
            and not all(tiling.is_polynomial for tiling in tilings)
        ):
            # The overlaps are exact but the integrands rational: spread what quadrature lost.
            one = ff.interpolate(lambda x: 1.0, self._target)
            values += np.multiply.outer(one.values, missing / one.integral())
            missing = before - self._integral(values, cells)
        # An integral may cancel to zero, and is then no measure of the error.
        magnitude = np.sum([modal.magnitude for modal in modals], axis=0).reshape(before.shape)
        size = np.maximum(np.abs(before), magnitude / 2)
        details["conservation_error"] = float((np.abs(missing) / (size + 1e-300)).max())
        return kit.Carried(ff.Field(self._target, values), cells, details)

    def _integral(self, values: Array, cells: Array | None) -> Array:
        if cells is not None:
            values = values.copy()
            for part in kit.parts(self._target):
                values[part.dofs[~cells[part.numbers]]] = 0
        return np.asarray(ff.Field(self._target, values).integral())

    def distance(self, source: kit.Source, field: ff.Field) -> float:
        """The L2 distance where the source's cells and the field's overlap."""
        receivers = self._receivers(source)
        modals = [as_modal(source, overlaps.source) for overlaps in receivers[0].overlaps]
        if np.prod(modals[0].shape) != np.prod(field.shape):
            raise ff.FemfitError(
                f"cannot compare values of shape {field.shape} and {modals[0].shape}"
            )
        own = {part.block.name: part for part in kit.parts(field.space)}
        columns = np.array(field.values, dtype=float).reshape(field.space.size, -1)
        total = 0.0
        for receiver in receivers:
            if part := own.get(receiver.part.block.name):
                local = part.local(columns, slice(None))
                coefficients = part.basis.coefficients
                modal = np.full(
                    (len(receiver.part.dofs), *coefficients.shape[:2], columns.shape[1]), np.nan
                )
                modal[np.searchsorted(receiver.part.numbers, part.numbers)] = (
                    coefficients @ local[:, None]
                )
                for overlaps, given in zip(receiver.overlaps, modals, strict=True):
                    total += overlaps.squared_distance(given, modal.reshape(-1, *modal.shape[2:]))
        return float(np.sqrt(total))
