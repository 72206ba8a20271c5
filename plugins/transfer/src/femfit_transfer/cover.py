"""What the source covers of each target cell, and what becomes of the rest."""

from functools import cached_property
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .finder import Finder, outside_details, probes_at, probes_of_nodes
from .matching import Matching
from .reading import Reading
from .sampling import node_parts
from .tiles import Tiling

#: A cell is sampled if it and the source's cells there stray from their tiles by more than this
#: share of their thickness.
MOST_STRAY = 0.25


def _by_cell(tiling: Tiling, arrays: list[Array]) -> Array:
    values = np.zeros(tiling.space.mesh.cell_count, arrays[0].dtype)
    for share, array in zip(tiling.shares, arrays, strict=True):
        values[share.part.numbers] = array
    return values


def true_measures(tiling: Tiling) -> Array:
    """(cell,), without any radius."""
    measures = [tiling.by_row(share, tiling.measures).copy() for share in tiling.shares]
    for share, own in zip(tiling.shares, measures, strict=True):
        if len(rows := np.flatnonzero(~share.faithful)):
            rule = ff.quadrature(share.part.block.cell.name, share.part.block.jacobian_degree)
            for some, sites in share.part.on_rows(rows).sites(rule.points):
                own[rows[some]] = sites.scale @ rule.weights
    return _by_cell(tiling, measures)


class Cover:
    """Its arrays have an entry for each cell of the target's mesh."""

    def __init__(self, matching: Matching, finder: Finder, is_filled_with_a_number: bool) -> None:
        self._matching, self._finder, self._by_number = matching, finder, is_filled_with_a_number
        self._space = matching.target.space
        #: The measure of the tiles, and the share of it that overlaps take.
        self.measures, self.shares = matching.measures, matching.cover
        #: Where tiles are too far from the shapes to say which cells meet.
        self.sampled = np.zeros(len(matching.cover), bool)
        strays = [
            _by_cell(t, [s.strays for s in t.shares]) for t in (matching.target, matching.source)
        ]
        if not matching.gaps.on_shell and (strays[0].any() or strays[1].any()):
            ours, theirs = matching.overlaps.cells
            weights = matching.overlaps.pairs.measures * strays[1][theirs] ** 2
            squares = np.bincount(ours, weights, len(self.sampled)) / (self.measures + 1e-300)
            self.sampled = squares + strays[0] ** 2 > MOST_STRAY**2

    def everywhere(self, quality: str) -> Array:
        """A mask of the cells that have a quality of a `Share`, as all have that they overlap."""
        matching = self._matching
        ours, theirs = (
            _by_cell(t, [getattr(s, quality) for s in t.shares])
            for t in (matching.target, matching.source)
        )
        if not theirs[matching.source.cells].all():
            ours[matching.overlaps.cells[0][~theirs[matching.overlaps.cells[1]]]] = False
        return ours

    @cached_property
    def missing(self) -> Array:
        """The measure that no overlap takes."""
        cover = self._matching.cover
        return np.where(cover < 1 - 1e-12, self.measures * (1 - cover), 0.0)

    @property
    def beyond(self) -> Array:
        """A mask of those that reach outside the source by more than a sliver."""
        return self._probed[0]

    @property
    def reading(self) -> Reading | None:
        """Of the nodes that may lie outside."""
        return self._probed[1]

    @cached_property
    def _probed(self) -> tuple[Array, Reading | None]:
        matching, finder, space = self._matching, self._finder, self._space
        tight = self.everywhere("tight")
        short = (matching.cover < np.where(tight, 1 - 1e-7, 0.999)) | self.sampled
        chosen = short | matching.gaps.on_shell
        if not all(s.faithful.all() for t in (matching.target, matching.source) for s in t.shares):
            chosen |= ~self.everywhere("faithful") & self._at_rim
        parts = [
            p.on_rows(rows)
            for p in node_parts(space)
            if len(rows := np.flatnonzero(chosen[p.numbers]))
        ]
        beyond, past, gaps = (
            np.zeros(len(short), bool),
            np.zeros(len(short), bool),
            np.zeros(len(short)),
        )
        if not parts:
            return beyond, None
        nodes, probes = probes_of_nodes(parts, space.mesh.points, matching.cover)
        found, place = finder.find(probes), np.zeros(len(space.mesh.points), int)
        place[nodes] = np.arange(len(nodes))
        for part in (
            p.on_rows(rows) for p in parts if len(rows := np.flatnonzero(short[p.numbers]))
        ):
            cell, own = part.block.cell, place[part.dofs]
            lattice = np.unique(np.array([*ff.lattice(cell, 2), cell.centre], dtype=float), axis=0)
            others = lattice[
                np.abs(lattice[:, None] - part.element.nodes).max(axis=2).min(axis=1) > 1e-9
            ]
            columns = [array[own] for array in (~found.within, found.past_rim, found.gaps)]
            if len(others):
                more = finder.find(
                    probes_at(part, kit.Sites(part.block, part.cells_of(slice(None)), others))
                )
                extra = (a.reshape(len(own), -1) for a in (~more.within, more.past_rim, more.gaps))
                columns = [
                    np.c_[first, second] for first, second in zip(columns, extra, strict=True)
                ]
            for out, column in zip((beyond, past, gaps), columns, strict=True):
                out[part.numbers] = column.max(axis=1)
            beyond[part.numbers] |= self._has_hole(part, gaps[part.numbers]) & tight[part.numbers]
        beyond |= matching.passed_over & (matching.cover < 0.5)
        if self._by_number and beyond.any():  # the source is a patch, and must not grow
            beyond |= past & ~self._at_rim
        return beyond, Reading(finder, found)

    def _has_hole(self, part: kit.Part, gaps: Array) -> Array:
        """One may lie between the probes, and is more than slivers could be."""
        if self._finder.groups or self._finder.sides:
            return np.zeros(len(gaps), bool)
        cell, sizes, rim = part.block.cell, part.diameters(slice(None)), self._finder.gaps
        least = np.maximum(rim.rounding(sizes) + (rim.given or 0), 1e-5 * sizes)
        room = len(cell.facets) * sizes ** (cell.dim - 1) * np.maximum(gaps, least)
        return self.missing[part.numbers] > room

    @cached_property
    def _at_rim(self) -> Array:
        tiling, holds = self._matching.target, self._space.rim.holds
        return _by_cell(tiling, [holds[share.part.nodes.T].max(axis=0) for share in tiling.shares])

    @cached_property
    def volumes(self) -> tuple[Array, Array]:
        """The true measures of the cells of the target, and of the source."""
        return true_measures(self._matching.target), true_measures(self._matching.source)

    @cached_property
    def details(self) -> dict[str, Any]:
        """Tiles cannot measure slivers of curved cells; only their balance is known."""
        matching, beyond = self._matching, self.beyond
        ours, theirs = (float(volumes.sum()) for volumes in self.volumes)
        counted = beyond | self.everywhere("faithful") & ~self.sampled
        uncovered, slivers = (
            float(self.missing[counted].sum()),
            float(self.missing[counted & ~beyond].sum()),
        )
        left = theirs - ours + uncovered
        if matching.gaps.on_shell and (uncovered or abs(left) > 1e-12 * theirs):
            left = max(
                float(matching.source.measures.sum() - matching.overlaps.covered[1].sum()), 0.0
            )
        elif left < -1e-12 * theirs and not counted[matching.target.cells].all():
            uncovered, slivers = uncovered - left, slivers - left
        details = {
            "uncovered_source": left if left > 1e-12 * theirs else 0.0,
            "uncovered_target": uncovered,
        }
        return (
            details
            | ({"slivers_filled": slivers} if slivers else {})
            | outside_details(self.reading.found.feet.distances if self.reading else np.zeros(0))
        )
