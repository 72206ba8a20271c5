"""The force on each node, as the integral of Bᵀ stress over its cells, and the body force.

The solver's solution balances exactly these forces. So they are zero at a node that nothing loads,
and elsewhere they are the loads and reactions. What is left at the inner nodes shows how far they
can be believed. In an axisymmetric model they are forces per radian.
"""

from typing import NamedTuple

import numpy as np

from femfit_core.kit import Array

from .constants import DIGITS, STRESS_FLOOR, cell_moduli
from .law import Law
from .result import Tensors, cell_means
from .stiffness import forces_of
from .stress_points import TINY, CellRule, squared_norms

#: A force below this fraction of those that meet at its node is zero. That is a traction of about
#: a thousandth of the stress there.
NEGLIGIBLE_FORCE = 3e-4
#: The imbalance that most inner nodes stay below, times this margin, is noise at any node.
NOISE_QUANTILE, NOISE_MARGIN = 0.9, 3.0
#: Fewer than this fraction of the nodes are too few to judge the balance by.
FEW_INNER = 0.05
#: A body force is fitted to at most so many nodes, and needs so many for each of its coefficients.
MOST_SAMPLES, LEAST_SAMPLES = 4000, 3
#: It counts if it leaves less than this fraction of the inner nodes' median imbalance ...
BODY_FORCE_GAIN = 0.5
#: ... and that imbalance is more than this fraction of what a file's digits explain.
BODY_FORCE_DIGITS = 0.02
#: Terms of a body force that the nodes tell apart by less than this are left out.
LEAST_TERM = 1e-6


class BodyForce(NamedTuple):
    """b = c + A (x - centre) + a u in each region: gravity, spin and a mode's inertia."""

    centre: Array
    #: (region, 1 + axis, component): c and A. And a (region,).
    linear: Array
    inertia: Array

    @property
    def acts(self) -> Array:
        """A mask (region,)."""
        return self.linear.any(axis=(1, 2)) | (self.inertia != 0)

    def at(self, regions: Array, x: Array, displacements: Array) -> Array:
        """(cell, point, component), at places (cell, point, axis) in cells of some regions."""
        linear = self.linear[regions]
        values = linear[:, :1] + (x - self.centre) @ linear[:, 1:]
        return values + self.inertia[regions, None, None] * displacements


class NodalForces:
    """`stresses` and the hoop stresses `across` (cell, point) are those that the solver balanced.

    If they are `rebuilt` from the displacements, they have the rounding errors of those.
    """

    def __init__(
        self, law: Law, stresses: Tensors, across: list[Array] | None, is_inner: Array,
        *, rebuilt: bool,
    ) -> None:  # fmt: skip
        self._law, self._rules, self._is_inner = law, stresses.rules, is_inner
        self.are_rebuilt = rebuilt
        result = law.result
        radii = [np.abs(self._radii(rule)) for rule in self._rules]
        local = [
            forces_of(rule, values * radius[..., None]).mT
            for rule, values, radius in zip(*stresses, radii, strict=True)
        ]
        for own, rule, hoop in zip(local, self._rules, across or (), strict=False):
            if law.radial is not None:
                outwards = np.sign(self._radii(rule))
                own[..., law.radial] += (rule.weights * hoop * outwards) @ rule.shapes
        #: (node, component), less the body force's share.
        self.values = result.sum_at_nodes(local)
        self._slopes = [
            r.slopes * r.means(w)[:, None] for r, w in zip(self._rules, radii, strict=True)
        ]
        squares = cell_means(self._rules, list(map(squared_norms, stresses.values)))
        #: (node,): the size of the forces that meet there.
        self.sizes = self._of_stress(np.sqrt(squares + STRESS_FLOOR * squares.mean())) + TINY
        #: (node,): the least force that means something.
        self.noise = NEGLIGIBLE_FORCE * self.sizes + (self._rounding() if rebuilt else 0)
        self.body_force = self._fit_body_force()
        lengths = np.linalg.norm(self.values, axis=1)
        # In a single layer of cells no node is inner, but many are free.
        typical = (is_inner, 0.9) if is_inner.mean() > FEW_INNER else (slice(None), 0.25)
        #: That of a typical node without a load, as a fraction of the forces that meet there.
        self.imbalance = float(np.quantile((lengths / self.sizes)[typical[0]], typical[1]))
        excess = np.maximum(lengths - self.noise, 0)
        #: The same, less what the file's digits explain.
        self.unexplained = float(np.quantile((excess / self.sizes)[typical[0]], typical[1]))
        if excess[is_inner].any():
            # A wrong guess at the solver's elements errs with the stress, and with its jumps.
            rough = np.sqrt(self.sizes * (self._roughness(stresses) + self.noise))
            share = np.quantile((excess / rough)[is_inner], NOISE_QUANTILE)
            self.noise = self.noise + NOISE_MARGIN * share * rough

    def _radii(self, rule: CellRule) -> Array:
        radial = self._law.radial
        return np.ones(rule.weights.shape) if radial is None else rule.x[..., radial]

    def _of_stress(self, sizes: Array) -> Array:
        """(node,): the forces that stresses of some sizes (cell,) could exert."""
        result = self._law.result
        pairs = zip(self._slopes, result.topology.spans, strict=True)
        return result.sum_at_nodes([(s * sizes[span, None])[..., None] for s, span in pairs])[:, 0]

    def _rounding(self) -> Array:
        result = self._law.result
        assert result.displacements is not None
        lengths = np.linalg.norm(result.displacements, axis=1)
        strains = np.concatenate(
            [(lengths[r.part.nodes] * r.slopes).max(axis=1) for r in self._rules]
        )
        stiffness = cell_moduli(self._law) * (1 + np.abs(self._law.lame_ratios))
        return self._of_stress(DIGITS * stiffness * strains / result.volumes)

    def _roughness(self, stresses: Tensors) -> Array:
        result = self._law.result
        smooth = result.averaged(stresses)
        squares = [
            squared_norms(values - rule.hats @ other.at_vertices(mean))
            for rule, values, other, mean in zip(*stresses, *smooth, strict=True)
        ]
        return self._of_stress(np.sqrt(cell_means(self._rules, squares)))

    def _fit_body_force(self) -> BodyForce:
        """Also takes its share out of `values`."""
        result, dim = self._law.result, self._law.result.dim
        count, centre = result.regions.max() + 1, result.mesh.points.mean(axis=0)
        found = BodyForce(centre, np.zeros((count, 1 + dim, dim)), np.zeros(count))
        moves = 0 * result.mesh.points if result.displacements is None else result.displacements
        misses = np.linalg.norm(self.values, axis=1) / self.noise
        if not self._is_inner.any() or np.quantile(misses[self._is_inner], 0.9) < BODY_FORCE_DIGITS:
            return found
        terms = []  # (cell, node, term): the integrals of 1, x and u times each shape function
        for rule in self._rules:
            x, u = rule.x[..., :dim] - centre, rule.shapes @ moves[rule.part.nodes]
            weights = (rule.weights * np.abs(self._radii(rule)))[..., None]
            terms.append(
                rule.shapes.T @ (np.concatenate([x[..., :1] ** 0, x, u], axis=2) * weights)
            )
        spans = result.topology.spans
        lowest, highest = np.full(len(misses), count), np.full(len(misses), -1)
        for rule, span in zip(self._rules, spans, strict=True):
            np.minimum.at(lowest, rule.part.nodes, result.regions[span, None])
            np.maximum.at(highest, rule.part.nodes, result.regions[span, None])
        whole = result.sum_at_nodes(terms)
        for region in range(count):
            nodes = np.flatnonzero(self._is_inner & (lowest == region) & (highest == region))
            if (
                len(nodes) < LEAST_SAMPLES * (2 + dim)
                or np.median(misses[nodes]) < BODY_FORCE_DIGITS
            ):
                continue
            nodes = nodes[:: 1 + len(nodes) // MOST_SAMPLES]
            scales = self.noise[nodes, None]
            fitted = _robust_fit(whole[nodes] / scales, self.values[nodes] / scales)
            if fitted is not None:
                found.linear[region], found.inertia[region] = fitted
        if found.acts.any():
            shares = [
                own[..., : 1 + dim] @ found.linear[result.regions[span]]
                + own[..., 1 + dim :] * found.inertia[result.regions[span], None, None]
                for own, span in zip(terms, spans, strict=True)
            ]
            self.values = self.values - result.sum_at_nodes(shares)
        return found


def _robust_fit(terms: Array, forces: Array) -> tuple[Array, float] | None:
    """The coefficients of a body force, by least squares that disregard a few point loads."""
    count, dim = forces.shape
    linear = np.einsum("nt,ab->natb", terms[:, : 1 + dim], np.eye(dim)).reshape(count, dim, -1)
    table = np.concatenate([linear, terms[:, 1 + dim :, None]], axis=2)
    scales = np.sqrt(np.square(table).sum(axis=(0, 1))) + TINY
    before = misses = np.linalg.norm(forces, axis=1)
    for _ in range(4):
        weights = 1 / np.maximum(misses, 2 * np.median(misses) + TINY)[:, None]
        rows = (table / scales * weights[..., None]).reshape(count * dim, -1)
        fitted = np.linalg.lstsq(rows, (forces * weights).ravel(), rcond=LEAST_TERM)[0] / scales
        misses = np.linalg.norm(forces - table @ fitted, axis=1)
    if np.median(misses) > BODY_FORCE_GAIN * np.median(before):
        return None
    return fitted[:-1].reshape(1 + dim, dim), float(fitted[-1])
