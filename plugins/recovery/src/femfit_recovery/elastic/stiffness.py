"""The stiffness of the solver's displacement elements, applied cell by cell without a matrix.

K u is the integral of Bᵀ stress(u), where stress(u) = 2 mu (e(u) + k tr e(u) I). It
is integrated at the solver's stress points. K r = f is solved roughly, by conjugate gradients with
a Jacobi preconditioner.
"""

from functools import partial

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from .stress_points import ENTRIES, TINY, CellRule

kernel = partial(kit.kernel, fastmath={"reassoc", "contract", "nsz"})

#: Conjugate gradients stop after so many steps. A defect's response is mostly local, which is what
#: the first steps find, and a fixed count keeps the time linear in the cells. Empirical.
MOST_STEPS = 60
#: They stop sooner if the squared residual has fallen to this fraction. At six digits it no longer
#: matters at which step round-off makes them stop.
CONVERGED = 1e-12
#: A direction with less energy than this fraction of its squared size has none but round-off.
NULL_ENERGY = 1e-10
#: The fewest cells that are worth a thread.
BATCH = 5000

#: A tuple of pairs, whose length is known when a kernel is compiled.
Entries = tuple[tuple[int, int], ...]


@kernel
def _stresses(
    start: int, stop: int, entries: Entries, gradients: Array, inverses: Array, constants: Array,
    out: Array,
) -> None:  # fmt: skip
    """Set the stresses, from the displacement's `gradients` (cell, axis, point, reference axis)."""
    dim = 2 + (len(entries) > 3)
    for c in range(np.uint64(start), np.uint64(stop)):
        for p in range(np.uint64(out.shape[1])):
            q, trace = p * np.uint64(inverses.shape[1] > 1), 0.0
            for k, (a, b) in enumerate(entries):
                strain = 0.0
                for r in range(dim):
                    strain += gradients[c, a, p, r] * inverses[c, q, r, b]
                    strain += gradients[c, b, p, r] * inverses[c, q, r, a]
                out[c, p, k] = constants[c, 0] * strain / 2
                trace += out[c, p, k] * (k < dim)
            for k in range(dim):
                out[c, p, k] += constants[c, 1] * trace


@kernel
def _fluxes(
    start: int, stop: int, entries: Entries, stresses: Array, inverses: Array, weights: Array,
    out: Array,
) -> None:  # fmt: skip
    """Set `out` (cell, axis, point, reference axis) to weight times stress times J⁻ᵀ."""
    dim = 2 + (len(entries) > 3)
    for c in range(np.uint64(start), np.uint64(stop)):
        for p in range(np.uint64(out.shape[2])):
            q = p * np.uint64(inverses.shape[1] > 1)
            for k, (a, b) in enumerate(entries):
                stress = weights[c, p] * stresses[c, p, k]
                for r in range(dim):
                    if k < dim:
                        out[c, a, p, r] = stress * inverses[c, q, r, a]
                    else:
                        out[c, a, p, r] += stress * inverses[c, q, r, b]
                        out[c, b, p, r] += stress * inverses[c, q, r, a]


def stresses_of(rule: CellRule, displacements: Array, constants: Array) -> Array:
    """(cell, point, entry), from displacements (cell, axis, node), and 2 mu and k (cell, 2)."""
    entries, (count, dim, nodes) = ENTRIES[rule.dim], displacements.shape
    gradients = (displacements.reshape(-1, nodes) @ rule.gradients.reshape(-1, nodes).T).reshape(
        count, dim, -1, dim
    )
    out = np.empty((*rule.weights.shape, len(entries)))
    given = entries, gradients, rule.inverses, np.ascontiguousarray(constants), out
    kit.in_parallel(_stresses, count, *given, grain=BATCH)
    return out


def forces_of(rule: CellRule, stresses: Array) -> Array:
    """The nodal forces (cell, axis, node) of stresses (cell, point, entry)."""
    count, (points, dim, nodes) = len(stresses), rule.gradients.shape
    fluxes = np.empty((count, dim, points, dim))
    given = ENTRIES[dim], np.ascontiguousarray(stresses), rule.inverses, rule.weights, fluxes
    kit.in_parallel(_fluxes, count, *given, grain=BATCH)
    return (fluxes.reshape(count * dim, -1) @ rule.gradients.reshape(-1, nodes)).reshape(
        count, dim, nodes
    )


class Stiffness:
    """K on a nodal space of `size` nodes. Each part has a rule, and 2 mu and k (cell, 2)."""

    def __init__(self, rules: list[CellRule], constants: list[Array], size: int) -> None:
        self._rules, self._constants, self._dim = rules, constants, rules[0].dim
        self._count = size * self._dim
        axes = np.arange(self._dim)[:, None]
        self._rows = [rule.part.dofs[:, None].astype(np.intp) * self._dim + axes for rule in rules]

    def assembled(self, forces: list[Array]) -> Array:
        """From (cell, axis, node) by part, to a flat vector."""
        pairs = zip(self._rows, forces, strict=True)
        return np.sum([np.bincount(r.ravel(), f.ravel(), self._count) for r, f in pairs], axis=0)

    def stresses(self, displacements: Array) -> list[Array]:
        """By part, for a flat vector of displacements."""
        given = zip(self._rules, self._rows, self._constants, strict=True)
        return [
            stresses_of(rule, displacements.take(rows), constants)
            for rule, rows, constants in given
        ]

    def _diagonal(self) -> Array:
        """Roughly that of K, but the same along all axes, so that they may be rotated."""
        by_part = []
        for rule, constants in zip(self._rules, self._constants, strict=True):
            weights = rule.weights * (constants[:, :1] * (1 + constants[:, 1:] / self._dim))
            metrics = weights[:, :, None, None] * (rule.inverses @ rule.inverses.mT)
            products = np.einsum("prn,psn->prsn", rule.gradients, rule.gradients)
            by_part.append(np.tensordot(metrics, products, 3)[:, None].repeat(self._dim, axis=1))
        return self.assembled(by_part)

    def solve_roughly(self, loads: Array, held: Array) -> Array:
        """The response to flat `loads`. It is zero in the directions onto which the projectors
        `held` (node, axis, axis) project."""
        inverse, rows = 1 / (self._diagonal() + TINY), np.flatnonzero(held.any(axis=(1, 2)))
        free = np.eye(self._dim) - held[rows]

        def preconditioned(forces: Array) -> Array:
            moves = (inverse * forces).reshape(-1, self._dim)
            moves[rows] = np.einsum("nab,nb->na", free, moves[rows])
            return moves.ravel()

        displacements, residual = np.zeros(self._count), loads.copy()
        direction = preconditioned(residual)
        square = first_square = direction @ residual
        earlier = np.empty((MOST_STEPS, self._count))
        for step in range(MOST_STEPS):
            if square <= CONVERGED * first_square:
                break
            product = self.assembled(list(map(forces_of, self._rules, self.stresses(direction))))
            if (energy := direction @ product) <= NULL_ENERGY * square:
                break
            displacements += square / energy * direction
            earlier[step] = residual / np.sqrt(square)
            residual -= square / energy * product
            # Keep the residuals orthogonal. Otherwise round-off grows into the result's 5th digit.
            residual -= (earlier[: step + 1] @ preconditioned(residual)) @ earlier[: step + 1]
            moves = preconditioned(residual)
            previous, square = square, moves @ residual
            direction = moves + square / previous * direction
        return displacements
