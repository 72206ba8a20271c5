"""One part of the target: from moments over the overlaps to a polynomial in each cell.

A cell that the source covers is solved with its mass matrix M. Where the cover or the quadrature
is not exact, the Gram matrix G of the overlaps takes its place, so that constants, and all else
in the space, still come back. If too little is covered for that, the rest of the cell gets a
filling h, and M g = b + (M - G) h.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .gaps import Gaps
from .modal import Degrees, Modal
from .nearby import Nearest
from .overlaps import Overlaps, keep_nearest_wall
from .tiles import Tiling, diameters

#: The overlaps must see every function of a cell at least this well to stand for the whole cell.
LEAST_SEEN = 0.05


class Irregular(NamedTuple):
    """The rows that M alone does not serve, their G, and whether G alone does."""

    rows: Array
    grams: Array
    suffices: Array


def _solve(matrices: Array, right: Array) -> Array:
    """Scaled by the diagonal, since derivative DOFs differ in size from values."""
    roots = np.sqrt(np.einsum("cii->ci", matrices))[:, :, None]
    unit = matrices / roots / roots.swapaxes(1, 2)
    if len(matrices) == 1:
        return np.tensordot(np.linalg.inv(unit[0]), right / roots, (1, 1)).swapaxes(0, 1) / roots
    return np.linalg.solve(unit, right / roots) / roots


class Receiver:
    def __init__(
        self,
        space: ff.Space,
        tiling: Tiling,
        overlaps: Sequence[Overlaps],
        gaps: Gaps,
    ) -> None:
        self.tiling, self.part, self.overlaps = tiling, tiling.part, overlaps
        self._space, self._gaps = space, gaps
        self._irregular: dict[tuple[Degrees, ...], Irregular] = {}
        if gaps.on_shell:
            keep_nearest_wall(overlaps)
        rows, sizes = tiling.tiles.rows, tiling.cell_measures
        covered = sum(
            np.bincount(rows[o.pairs[:, 0]], o.measures[:, 0], len(sizes)) for o in overlaps
        )
        self._cover = covered / sizes
        self.uncovered = np.where(self._cover < 1 - 1e-12, sizes - covered, 0.0)

    @cached_property
    def beyond(self) -> Array:
        """A mask of the cells that reach outside the source by more than a sliver."""
        part, cell = self.part, self.part.block.cell
        beyond = np.zeros(len(part.dofs), bool)
        exact = all(o.source.is_exact and o.target.is_exact for o in self.overlaps)
        exact &= not self._gaps.on_shell
        rows = np.flatnonzero(self._cover < (1 - 1e-7 if exact else 0.999))
        if len(rows):
            points = np.array([*ff.lattice(cell, 2), cell.centre], dtype=float)
            x, sizes = kit.Sites(part.block, part.cells_of(rows), points).x, diameters(part, rows)
            own = np.outer(sizes, np.arange(len(points)) >= len(cell.vertices)).ravel()
            distances, gaps = np.reshape(
                self._gaps.measured(x.reshape(-1, x.shape[2]), own), (2, len(rows), -1)
            )
            beyond[rows] = (distances > gaps).any(axis=1)
            if exact:  # a hole may lie between the points, and is more than slivers could be
                room = len(cell.facets) * sizes ** (cell.dim - 1) * gaps.max(axis=1)
                beyond[rows] |= self.uncovered[rows] > room + 1e-7 * self.tiling.cell_measures[rows]
        return beyond

    @cached_property
    def _masses(self) -> Any:
        return kit.cell_masses(self._space, self.part)

    def _to_dofs(self, modal: Array, rows: Array | slice) -> Array:
        """Moments (row, piece, mode, k) against modes, as moments (row, dof, k)."""
        moments = np.tensordot(modal, self.part.basis.coefficients, ((1, 2), (0, 1))).swapaxes(1, 2)
        return moments if self.part.is_plain else self.part.matrices(rows) @ moments

    def _irregular_for(self, degrees: tuple[Degrees, ...]) -> Irregular:
        if degrees in self._irregular:
            return self._irregular[degrees]
        tilings = [self.tiling, *(o.source for o in self.overlaps if len(o.pairs))]
        exact = all(tiling.is_polynomial for tiling in tilings)
        rows = np.flatnonzero((np.abs(self._cover - 1) > 1e-12) | (not exact))
        size, coefficients = self.part.basis.modes.size, self.part.basis.coefficients
        modal = np.zeros((len(rows), self.tiling.piece_count, size, size))
        places = np.full(len(self._cover), -1)
        places[rows] = np.arange(len(rows))
        for overlaps, source in zip(self.overlaps, degrees, strict=True) if len(rows) else ():
            overlaps.add_grams(source, places, modal)
        grams = (coefficients.swapaxes(1, 2) @ modal @ coefficients).sum(axis=1)
        if len(rows) and not self.part.is_plain:
            matrices = self.part.matrices(rows)
            grams = matrices @ grams @ matrices.swapaxes(1, 2)
        suffices = self._cover[rows] > 0.999
        doubtful = np.flatnonzero(~suffices & (self._cover[rows] > LEAST_SEEN))
        if len(doubtful):
            ratios = _solve(self._masses.of(rows[doubtful]), grams[doubtful])
            suffices[doubtful] = np.linalg.eigvals(ratios).real.min(axis=1) > LEAST_SEEN
        self._irregular[degrees] = Irregular(rows, grams, suffices)
        return self._irregular[degrees]

    def project(self, source: kit.Source, rows: Array) -> Array:
        """A source on the target's own mesh, fitted in some cells: (row, dof, k)."""
        part, results = self.part, []
        _, sites, weights = next(
            kit.integration_sites(self._space, part, 2 * part.element.highest_degree + 2)
        )
        points, weights = sites.points, weights[0] / sites.density[0]
        for some in np.array_split(rows, len(rows) * len(points) // 50_000 + 1):
            sites = kit.Sites(part.block, part.cells_of(some), points)
            table = part.tabulate(some, sites)
            weighted = (table * (sites.density * weights)[:, :, None]).swapaxes(1, 2)
            values = source.sample(sites).reshape(*sites.shape, -1)
            results.append(_solve(weighted @ table, weighted @ values))
        return np.concatenate(results)

    def receive(self, source: kit.Source, modals: Sequence[Modal], outside: str | float) -> Array:
        """(row, dof, component)."""
        part, width = self.part, modals[0].coefficients.shape[2]
        modal = np.zeros((len(part.dofs), self.tiling.piece_count, part.basis.modes.size, width))
        for overlaps, given in zip(self.overlaps, modals, strict=True):
            overlaps.add_moments(given, modal.reshape(-1, *modal.shape[2:]))
        moments = self._to_dofs(modal, slice(None))
        tables, scales = self._masses
        values = _solve(tables, moments / scales[:, None, None])
        rows, grams, suffices = self._irregular_for(tuple(given.degrees for given in modals))
        beyond = self.beyond[rows]
        extended = suffices & ~beyond
        if extended.any():
            values[rows[extended]] = _solve(grams[extended], moments[rows[extended]])
        nearest = ~extended & (~beyond | (outside == "nearest"))
        fillings: list[tuple[Array, kit.Source]] = [(nearest, Nearest(source, self._gaps.source))]
        if not isinstance(outside, str):
            fillings.append((beyond, kit.as_source(lambda x: outside)))
        for chosen, filling in fillings:
            if chosen.any():
                some = rows[chosen]
                fill = self.project(filling, some)
                values[some] = fill + _solve(
                    self._masses.of(some), moments[some] - grams[chosen] @ fill
                )
        return values
