"""The Trefftz fit of each vertex patch, and the values of those fits in the cells.

Vertices with the same elastic constants share one basis. `kernels` has the least-squares problem.
"""

from collections.abc import Callable

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.stress_points import ENTRIES
from .basis import trefftz_basis
from .kernels import Expansions, Observations, PatchSettings, add_values, fit_patches
from .patch_data import PatchData
from .recipes import Recipe

#: A fit stops before the degree at which the stress at its vertex would have over this many times
#: the variance of the data's weighted mean. That curbs extrapolation at corners. Empirical.
MOST_LEVERAGE = 30.0
#: Up to the cells' degree the ridge only guards against round-off, so such stresses stay exact.
ROUND_OFF_RIDGE = 1e-15
#: The fewest and the most patches in a thread's turn, and the fewest cells worth a thread.
PATCH_BATCH, CELL_BATCH = (16, 2000), 100


class TrefftzFits:
    """Fits the patches of the vertices in the mask `is_fitted`.

    `recipe_for` gives the settings for the lowest degree of a vertex's cells.
    """

    def __init__(
        self,
        data: PatchData,
        recipe_for: Callable[[int], Recipe],
        observations: Observations,
        is_fitted: Array,
    ) -> None:
        self._data, self.is_fitted, topology = data, is_fitted, data.topology
        count = topology.linear.size
        lame_ratios, has_body_force, cell_degrees = self._group_by_material()
        recipes = {k: recipe_for(int(degree)) for k, degree in enumerate(cell_degrees)}
        self._bases = {
            k: trefftz_basis(data.dim, recipes[k].degree, lame_ratios[k], bool(has_body_force[k]))
            for k in np.unique(self._groups[is_fitted]).tolist()
        }
        width = max((len(basis.degrees) for basis in self._bases.values()), default=0)
        self._fits = Expansions(topology.centres, np.ones(count), np.zeros((count, width)))
        vertex_displacements = np.zeros((count, 3))
        for part, rule in zip(topology.parts, data.rules, strict=True):
            corners = rule.part.dofs[:, : part.dofs.shape[1]]
            vertex_displacements[part.dofs, : data.dim] = observations.displacements.values[corners]
        for k, basis in self._bases.items():
            recipe = recipes[k]
            settings = PatchSettings(
                recipe.rings,
                recipe.reach,
                recipe.displacement_weight,
                recipe.traction_weight,
                ridge=np.where(basis.degrees > cell_degrees[k], recipe.ridge, ROUND_OFF_RIDGE),
                leverage=MOST_LEVERAGE,
            )
            chosen = np.flatnonzero(self._groups == k)
            kit.in_turns(
                fit_patches, len(chosen), chosen, basis, settings, topology.cells_of,
                topology.vertices_of, observations, vertex_displacements, self._fits,
                step=int(np.clip(len(chosen) // 8, *PATCH_BATCH)), activity="fitting patches",
            )  # fmt: skip

    def _group_by_material(self) -> Array:
        """Set each vertex's group, or -1. Give the groups' Lamé ratios, body forces and degrees."""
        data, topology = self._data, self._data.topology
        keys = np.c_[
            topology.at_vertices(data.lame_ratios, np.maximum),
            topology.at_vertices(data.has_body_force, np.logical_or),
            topology.at_vertices(data.degrees, np.minimum),
        ]
        distinct, groups = np.unique(keys, axis=0, return_inverse=True)
        self._groups = np.where(self.is_fitted, groups.ravel(), -1)
        return distinct.T

    def weighted_sum(
        self, vertices: Array, weights: Array, x: Array, *, displacements: bool = False
    ) -> Array:
        """The sum of the fits of `vertices` (cell, vertex), times `weights` (cell, vertex, point).

        It is the stress over 2 mu (cell, entry, point) at x (cell, point, 3), or else the
        `displacements` (cell, axis, point).
        """
        dim, entries = self._data.dim, len(ENTRIES[self._data.dim])
        first_channel, channels = (entries, dim) if displacements else (0, entries)
        out = np.zeros((len(x), channels, x.shape[1]))
        vertices, x = np.array(vertices, np.uint32), np.ascontiguousarray(x)
        weights = np.array(np.broadcast_to(weights, (*vertices.shape, x.shape[1])))
        groups = np.where(weights.any(axis=2), self._groups[vertices], -1).ravel()

        def add(start: int, stop: int) -> None:
            indices = np.arange(start * vertices.shape[1], stop * vertices.shape[1])
            indices = indices[np.argsort(vertices.ravel()[indices])]
            for k, basis in self._bases.items():
                order = indices[groups[indices] == k]
                add_values(basis, self._fits, order, vertices, weights, x, first_channel, out)

        kit.in_parallel(add, len(x), grain=CELL_BATCH)
        return out

    def cell_means(self, part: int, x: Array, *, displacements: bool = False) -> Array:
        """In each cell of a part, the plain mean of its vertices' fits, shaped as `weighted_sum`.

        Unlike their blend by hat functions, that mean solves Navier's equations too.
        """
        vertices = self._data.topology.parts[part].dofs
        is_fitted = self.is_fitted[vertices]
        weights = is_fitted / np.maximum(is_fitted.sum(axis=1, keepdims=True), 1)
        return self.weighted_sum(vertices, weights[:, :, None], x, displacements=displacements)
