"""Which patches of two tilings overlap, and belong together."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from .measuring import SHELL_COLUMNS, keep_overlaps
from .tiles import Tiling


class Pairs(NamedTuple):
    """(target patch, source patch), in order of the first."""

    patches: Array
    #: (pair, 1): the overlap's measure. On shells, `SHELL_COLUMNS`.
    figures: Array

    def take(self, rows: Array) -> "Pairs":
        return Pairs(self.patches[rows], self.figures[rows])

    @property
    def measures(self) -> Array:
        return self.figures[:, 0]

    @property
    def on_source(self) -> Array:
        return self.figures[:, min(1, self.figures.shape[1] - 1)]


class Overlaps:
    """All the `pairs` of patches that overlap; on shells, within the gap and 60 degrees."""

    def __init__(self, source: Tiling, target: Tiling, gaps: kit.Gaps) -> None:
        self.source, self.target, self.gaps = source, target, gaps
        margins = [gaps.across(t.sizes) if gaps.on_shell else None for t in (target, source)]
        width = SHELL_COLUMNS if gaps.on_shell else 1

        def overlapping(candidates: Array) -> Pairs:
            figures = np.empty((len(candidates), width))
            count = keep_overlaps(candidates, source.tiles, target.tiles, target.measures, figures)
            pairs = Pairs(candidates[:count].copy(), figures[:count].copy())
            if margins[0] is None or margins[1] is None:
                return pairs
            pairs.figures[:, 2:] /= pairs.figures[:, :1]
            apart = pairs.figures[:, 2:5] - pairs.figures[:, 5:]
            reach = np.maximum(margins[0][pairs.patches[:, 0]], margins[1][pairs.patches[:, 1]])
            return pairs.take(np.einsum("na,na->n", apart, apart) <= reach**2)

        # Overlaps are found along the target's normals, so only those need room.
        ours = self._boxes(target, margins[0], target.leanings() if gaps.on_shell else 1.0)
        theirs = self._boxes(source, margins[1], 1.0)
        found = kit.overlapping_pairs(ours, theirs, overlapping)
        self.pairs = Pairs(*map(np.concatenate, zip(*found, strict=True)))

    def _boxes(self, tiling: Tiling, margins: Array | None, shares: Array | float) -> Array:
        boxes = tiling.boxes
        if margins is not None:
            boxes = boxes + (margins[:, None] * shares)[:, None] * np.array([[-1.0], [1.0]])
        for axis in self.gaps.flat_axes:
            boxes[:, 0, axis], boxes[:, 1, axis] = 0.0, 1e-100
        return boxes

    def keep(self, chosen: Array) -> None:
        if not chosen.all():
            self.pairs = self.pairs.take(chosen)
            for name in ("cells", "covered"):
                vars(self).pop(name, None)

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The target's and the source's cell of each pair, by their numbers in the meshes."""
        ours, theirs = self.pairs.patches.T
        return self.target.cells[ours], self.source.cells[theirs]

    @cached_property
    def covered(self) -> tuple[Array, Array]:
        """The measure that overlaps take of each patch of the target, and of the source."""
        pairs = self.pairs
        return (
            np.bincount(pairs.patches[:, 0], pairs.measures, self.target.count),
            np.bincount(pairs.patches[:, 1], pairs.on_source, self.source.count),
        )
