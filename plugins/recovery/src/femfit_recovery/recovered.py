"""The result of `equilibrated` as a source, with the components of the solver's stress."""

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .elastic.law import poisson_ratio
from .elastic.problem import ElasticProblem
from .elastic.stress_points import ENTRIES, to_voigt
from .trefftz.recovery import Recovery


class Recovered(kit.Source):
    """The Trefftz blend, plus the `changes` that the hot spots make at the nodes.

    `plain` is the solver's nodal stress, on the source's mesh with a region for each material.
    """

    def __init__(self, problem: ElasticProblem, recovery: Recovery, plain: ff.Field) -> None:
        self.problem, self.recovery, self.plain = problem, recovery, plain
        self.parts = kit.parts(plain.space)
        #: (vertex,): how far the solver's value is replaced there.
        self.trust = recovery.trust.copy()
        #: (node, component), in the space of `plain`.
        self.blend = kit.collocate(_Blend(self), plain.space, average=False).reshape(
            plain.columns.shape
        )
        self.changes = np.zeros(self.blend.shape)

    def columns_of(self, entries: Array) -> Array:
        """From stresses (n, entry) in Voigt form, with zz last in a plane, to (n, component)."""
        order = [*ENTRIES[self.problem.result.dim], (2, 2)][: entries.shape[1]]
        columns = np.zeros((len(entries), self.plain.columns.shape[1]))
        for k, entry in enumerate(self.plain.meaning.entries or ()):
            if (key := (min(entry), max(entry))) in order:
                columns[:, k] = entries[:, order.index(key)]
        return columns

    def part_at(self, sites: kit.Sites) -> tuple[int, Array | slice]:
        """The number of the part that has some sites, and their rows."""
        k = [part.block.name for part in self.parts].index(sites.block.name)
        return k, self.parts[k].rows_of(sites.cells)

    def at(self, sites: kit.Sites) -> Array:
        k, rows = self.part_at(sites)
        shapes, dofs = self.parts[k].basis.tabulate(sites.points), self.parts[k].dofs[rows]
        is_at_nodes = np.allclose(shapes, shapes.round())
        blend = shapes @ self.blend[dofs] if is_at_nodes else _Blend(self).at(sites)
        return (blend + shapes @ self.changes[dofs]).reshape(*sites.shape, *self.plain.shape)


class _Blend(kit.Source):
    def __init__(self, whole: Recovered) -> None:
        self._whole = whole

    def at(self, sites: kit.Sites) -> Array:
        """(cell, point, component)."""
        whole, (k, rows) = self._whole, self._whole.part_at(sites)
        result, law = whole.problem.result, whole.problem.law
        values = whole.plain.at(sites)
        plain = to_voigt(values, whole.plain.meaning, result.dim)
        x = kit.three_axes(kit.Sites(result.parts[k].block, rows, sites.points).x)
        changes = whole.recovery.blended(k, rows, sites.points, x, plain) - plain
        if result.dim == 2:  # unless it is plane stress, zz follows nu (xx + yy)
            poisson = poisson_ratio(law.lame_ratios, False) * ~law.is_plane_stress
            across = poisson[result.topology.spans[k]][rows, None] * changes[..., :2].sum(axis=2)
            changes = np.dstack([changes, across])
        columns = whole.columns_of(changes.reshape(-1, changes.shape[2]))
        return values.reshape(*sites.shape, -1) + columns.reshape(*sites.shape, -1)
