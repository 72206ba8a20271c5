"""The closest flux whose outflow from each cell is given.

With B the outflows of the basis functions, it minimises the L2 distance subject to B g = s. Each
step of conjugate gradients is projected onto B g = 0, in the metric of the mass matrix's diagonal D
(Gould, Hribar and Nocedal 2001). That takes one factorisation, of the cells' Laplacian B D⁻¹ Bᵀ.
"""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .outflows import outflow_matrix

TOLERANCE, MOST_ITERATIONS = 1e-13, 2000
#: In a closed body, the sources may miss the given outflow by this share of all that flows.
MOST_IMBALANCE = 1e-9


class Conservative(ff.Fitter):
    """`divergence` is the source term per volume: a number, or any scalar source."""

    def __init__(self, space: ff.Space, *, divergence: Any = 0.0, **options: Any) -> None:
        super().__init__(space, **options)
        if any(element.continuity != "H(div)" for element in space.elements.values()):
            raise ff.FemfitError(
                f"conservative needs a space whose normal component is continuous, such as RT1; "
                f"{space.name} has no one flux through each facet"
            )
        self.divergence = divergence
        self._gram, self._cells = kit.Gram(space), space.with_element("DG0")
        self._outflows = outflow_matrix(space, self._cells)
        constraints, diagonal = space.constraints, self._gram.diagonal
        self._expansion = constraints.expansion if constraints else sparse.eye_array(space.size)
        self._reciprocal = 1 / (constraints.condensed(diagonal) if constraints else diagonal)
        self._balance = (self._outflows @ self._expansion).tocsr()
        self._factorise()

    def _factorise(self) -> None:
        """A body whose boundary is all fixed has one balance too many, and its last is left out."""
        balance, sizes = self._balance, abs(self._outflows).max(axis=1).toarray().ravel()
        rows = np.repeat(np.arange(len(sizes)), np.diff(balance.indptr))
        balance.data[np.abs(balance.data) < 1e-12 * sizes[rows]] = 0
        balance.eliminate_zeros()
        laplacian = (balance @ sparse.diags_array(self._reciprocal) @ balance.T).tocsr()
        count, self._bodies = connected_components(laplacian, directed=False)
        leaks = np.abs(balance.sum(axis=0)) > 1e-9 * abs(balance).sum(axis=0)
        self._closed = np.bincount(self._bodies, abs(balance) @ leaks, count) == 0
        self._kept = np.ones(len(sizes), bool)
        self._kept[np.unique(self._bodies, return_index=True)[1][self._closed]] = False
        self._factors = splu(
            laplacian[self._kept][:, self._kept].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def _pressures(self, outflows: Array) -> Array:
        pressures = np.zeros(len(outflows))
        pressures[self._kept] = self._factors.solve(outflows[self._kept])
        return pressures

    def _sources(self) -> Array:
        """The integral of the source term over each cell."""
        term, mesh = self.divergence, self.space.mesh
        if isinstance(term, Real) and np.isfinite(float(term)):
            term = ff.cell_field(mesh, np.full(mesh.cell_count, float(term)))
        try:
            if kit.foreign_space(kit.as_source(term), self._cells):
                term = ff.fit(term, self._cells, outside=self.outside, gap=self.gap)
            sources = ff.Fitter(self._cells).moments(term)
        except ff.FemfitError as error:
            raise type(error)(f"the divergence: {error}") from None
        if sources.size != self._cells.size:
            raise ff.FemfitError(f"the divergence must be a scalar; got shape {sources.shape[1:]}")
        return sources.ravel()

    def _reachable(self, wanted: Array, sizes: Array) -> Array:
        """What round-off leaves over in a closed body is shared by its cells."""
        excess, totals = (np.bincount(self._bodies, own) for own in (wanted, sizes))
        wrong = self._closed & (np.abs(excess) > MOST_IMBALANCE * totals)
        if wrong.any():
            raise ff.FemfitError(
                "no flux can balance: the flow through the whole boundary is fixed, and misses the "
                f"sum of the sources by {excess[wrong.argmax()]:.6g}; leave a part of it free"
            )
        return wanted - (self._closed * excess / np.bincount(self._bodies))[self._bodies]

    def _balanced(self, values: Array, wanted: Array) -> Array:
        for _ in range(2):  # the second mends the round-off of the first
            pressures = self._pressures(wanted - self._balance @ values)
            values = values + self._reciprocal * (self._balance.T @ pressures)
        return values

    def _times_mass(self, values: Array) -> Array:
        return self._expansion.T @ self._gram.multiply(self._expansion @ values)

    def _along_balance(self, residual: Array) -> Array:
        return residual - self._balance.T @ self._pressures(
            self._balance @ (self._reciprocal * residual)
        )

    def _descend(self, values: Array, loads: Array) -> tuple[Array, float, int]:
        residual = loads - self._times_mass(values)
        size = max(own @ (self._reciprocal * own) for own in (loads, residual)) + 1e-300
        direction, energy = np.zeros(len(values)), 1.0
        for count in range(MOST_ITERATIONS):
            residual = self._along_balance(residual)
            before, energy = energy, residual @ (self._reciprocal * residual)
            if energy <= TOLERANCE**2 * size:
                return values, float(np.sqrt(energy / size)), count
            direction = self._reciprocal * residual + energy / before * direction
            image = self._times_mass(direction)
            step = energy / (direction @ image)
            values, residual = values + step * direction, residual - step * image
        raise ff.FitError(f"conservative did not converge in {MOST_ITERATIONS} steps")

    def solve(self, source: kit.Source) -> ff.Solution:
        moments, sources, constraints = (
            self.moments(source),
            self._sources(),
            self.space.constraints,
        )
        offset = constraints.offset(1)[:, 0] if constraints else np.zeros(self.space.size)
        given = np.abs(sources) + abs(self._outflows) @ np.abs(offset)
        wanted = self._reachable(sources - self._outflows @ offset, given)
        loads = self._expansion.T @ (moments - self._gram.multiply(offset))
        start = self._balanced(self._reciprocal * loads, wanted)
        free, residual, iterations = self._descend(start, loads)
        values = self._expansion @ self._balanced(free, wanted) + offset
        through = (abs(self._outflows) @ np.abs(values)).max() + 1e-300
        imbalance = float(np.abs(self._outflows @ values - sources).max() / through)
        return ff.Solution(values, residual, {"iterations": iterations, "imbalance": imbalance})
