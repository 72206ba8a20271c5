"""Plain point interpolation. It is quick and does not overshoot at nodes, but conserves nothing."""

import numpy as np

import femfit_core as ff
from femfit_core import kit

from .gaps import MEND, Gaps
from .nearby import Nearest
from .tiles import diameters


class _FromWithin(kit.Source):
    """The limit from inside each cell, so that a node on an interface gets its own side's value."""

    def __init__(self, source: kit.Source) -> None:
        self._source = source

    def at(self, sites: kit.Sites) -> kit.Array:
        step = 1e-6 * (sites.block.cell.centre - sites.points)
        near, far = (kit.Sites(sites.block, sites.cells, sites.points + k * step) for k in (1, 2))
        return 2 * self._source.at(near) - self._source.at(far)


class Interpolation(ff.Fitter):
    transfers = False

    def solve(self, source: kit.Source) -> ff.Solution | kit.Array:
        theirs = kit.foreign_space(source, self.space)
        if theirs is None and isinstance(source, ff.Field) and source.space.dim > self.space.dim:
            theirs = source.space
        if theirs is None:
            return ff.interpolate(source, self.space).values
        sizes, is_value = np.zeros(self.space.size), np.zeros(self.space.size)
        for part in kit.parts(self.space):
            inner = part.block.cell.hats(part.element.nodes).max(axis=1) < 1 - 1e-9
            sizes[part.dofs[:, inner]] = diameters(part, slice(None))[:, None]
            is_value[part.dofs] = [not dof.order for dof in part.element.dofs]
        beyond = np.greater(*Gaps(theirs, self.space, self.gap).measured(self.space.points, sizes))
        if self.outside == "error" and beyond.any():
            mesh, x = self.space.mesh, self.space.points[beyond.argmax()]
            first = ", ".join(f"{coordinate:.9g}" for coordinate in x)
            own = [
                f"{mesh.point_label(k)} "
                for k in np.flatnonzero((mesh.points == x).all(axis=1)).tolist()
            ]
            raise ff.OutsideError(
                f"{beyond.sum()} of {len(beyond)} nodes lie outside the source's mesh, the first "
                f"{'being ' + own[0] if own else ''}at ({first}); {MEND}"
            )
        slopes = (
            [Nearest(ff.grad(source), theirs, self.space.mesh.dim)]
            if isinstance(source, ff.Field)
            else []
        )
        sources: list[kit.Source] = [Nearest(source, theirs), *slopes]
        if self.space.regions is not None or self.space.is_discontinuous:
            sources = [_FromWithin(given) for given in sources]
        values = kit.collocate(sources[0], self.space, sources[1:], average=False)
        if self.outside not in ("error", "nearest"):
            values.T[..., beyond] = float(self.outside) * is_value[beyond]
        return ff.Solution(values, None, {"nodes_outside": int(beyond.sum())})
