"""The Gram (mass) matrix of a space, and solving with it."""

from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array, real_array
from .._errors import FemfitError, FitError
from .._fields.space import Space
from . import chebyshev
from .assembly import cell_masses, reference_coupling, scatter_add
from .products import CellMatrices, MassProducts
from .sparse import assemble

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Up to this many DOFs the default is to solve to round-off, since that costs next to nothing.
SMALL, ROUND_OFF, DEFAULT_TOLERANCE = 100_000, 2e-15, 1e-10
#: A residual that stalls below this is as good as the arithmetic allows.
STALLED = 1e-12
#: Beyond this ratio of eigenvalue bounds, single-precision sweeps are not worth trying.
WORST_CONDITION = 2000
#: Up to this many DOFs, a factorisation beats conjugate gradients.
FACTORISE_BELOW = 20_000


class Solved(NamedTuple):
    values: Array
    #: max |r / diag C| over max |b / diag C|, for the worst component.
    residual: float
    iterations: int


def checked_tolerance(tolerance: float | None, size: int) -> float:
    if tolerance is None:
        return ROUND_OFF if size <= SMALL else DEFAULT_TOLERANCE
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise FemfitError(f"the tolerance must lie between 0 and 1; got {tolerance!r}")
    return max(float(tolerance), ROUND_OFF)


class Gram:
    """C, the integrals of the products of a space's basis functions."""

    def __init__(self, space: Space) -> None:
        self.space = space = space._proper
        self._masses = [cell_masses(space, part) for part in space._parts]
        if not space.is_discontinuous:
            _ = self._products

    @cached_property
    def _products(self) -> MassProducts:
        return MassProducts(self.space, self._masses)

    @property
    def diagonal(self) -> Array:
        return self._products.diagonal

    @cached_property
    def matrix(self) -> "csr_array":
        return assemble(self.space, self._masses)

    @cached_property
    def bounds(self) -> tuple[float, float] | None:
        """Bounds on the eigenvalues of C over its diagonal, from the cell matrices (Wathen 1987).

        They are certain on affine cells, an estimate on others, and unknown with derivative DOFs.
        """
        low, high = np.inf, 0.0
        for part in self.space._parts:
            if part.element._is_mapped:
                return None
            reference = reference_coupling(self.space, part, part.basis)
            root = np.sqrt(np.diag(reference))
            values = np.linalg.eigvalsh(reference / root / root[:, None])
            margin = 1.0 if part.block.is_affine else 1.1
            low, high = min(low, values[0] / margin), max(high, values[-1] * margin)
        return float(low), float(high)

    def _columns(self, array: Array) -> Array:
        array = real_array(array, "the components")
        if array.shape[:1] != (self.space.size,):
            raise FemfitError(
                f"expected a row per DOF, {self.space.size} in all; got {array.shape}"
            )
        return np.require(array.reshape(self.space.size, -1), requirements="W")

    def multiply(self, values: Array) -> Array:
        return self._products.multiply(self._columns(values)).reshape(np.shape(values))

    def solve(self, moments: Array, tolerance: float | None = None) -> Solved:
        """Solve C g = b for all components, and check the residual."""
        target = checked_tolerance(tolerance, self.space.size)
        b = self._columns(moments)
        if self.space.is_discontinuous:
            x, residual = self._solve_cellwise(b)
            return Solved(x.reshape(np.shape(moments)), residual, 0)
        solvers = [self._conjugate_gradients] * (self.space.size > FACTORISE_BELOW) + [
            self._factorised
        ]
        if self.bounds and self.bounds[1] < WORST_CONDITION * self.bounds[0]:
            solvers.insert(0, self._chebyshev)
        for solver in solvers:
            x, residual, iterations = solver(b, target)
            if residual <= max(target, STALLED):
                break
        if not residual <= max(target, DEFAULT_TOLERANCE):
            raise FitError(
                f"the solver stopped at a residual of {residual:.2g}, above the tolerance "
                f"{target:.2g}; the space is too ill-conditioned or the values too large"
            )
        return Solved(x.reshape(np.shape(moments)), residual, iterations)

    def solve_across(
        self, moments: Array, across: chebyshev.Across, tolerance: float | None = None
    ) -> Solved:
        """Solve together with other processes, whose matrices and moments add to these."""
        assert self.bounds is not None
        target = checked_tolerance(1e-12 if tolerance is None else tolerance, 0)
        low, high = across.largest(np.array([-self.bounds[0], self.bounds[1]]))
        for margin in (1, 1.5, 4, 16):  # on curved cells the bounds are estimates
            with np.errstate(all="ignore"):
                bounds = -low / margin, high * margin
                x, residual, sweeps = chebyshev.solve(
                    self._products, self._columns(moments), bounds, target, across
                )
            if residual <= max(target, STALLED):
                return Solved(x.reshape(np.shape(moments)), residual, sweeps)
        raise FitError(f"the solver stopped at a residual of {residual:.2g}; fit it in one process")

    def _chebyshev(self, b: Array, tolerance: float) -> tuple[Array, float, int]:
        assert self.bounds is not None
        with np.errstate(all="ignore"):  # estimated bounds may fail; the residual tells
            return chebyshev.solve(self._products, b, self.bounds, tolerance)

    @cached_property
    def _weights(self) -> Array:
        """Turn a residual into the size of the field's error near each DOF, derivatives too."""
        if self.bounds:
            return 1 / self.diagonal[:, None]
        patches = np.zeros(self.space.size)
        for part in self.space._parts:
            scales = part.block.scales[part.cells_of(slice(None)), None]
            scatter_add(part.dofs, np.broadcast_to(scales, part.dofs.shape), patches)
        return 1 / np.sqrt(self.diagonal * patches)[:, None]

    def _size(self, residual: Array) -> Array:
        return np.array([np.abs(column * self._weights[:, 0]).max() for column in residual.T])

    def _relative_residual(self, b: Array, x: Array) -> float:
        return float((self._size(b - self._products.multiply(x)) / (self._size(b) + 1e-300)).max())

    def _conjugate_gradients(self, b: Array, tolerance: float) -> tuple[Array, float, int]:
        def dot(u: Array, v: Array) -> Array:
            return np.einsum("ik,ik->k", u, v) + 1e-300

        sizes = self._size(b) + 1e-300
        x, r, reciprocal = np.zeros_like(b), b / sizes, 1 / self.diagonal[:, None]
        direction = r * reciprocal
        energy = dot(r, direction)
        for iteration in range(1, 1001):
            image = self._products.multiply(direction)
            step = energy / dot(direction, image)
            x += step * direction
            r -= step * image
            if iteration % 5 == 0 and self._size(r).max() <= 0.5 * tolerance:
                break
            scaled = r * reciprocal
            before, energy = energy, dot(r, scaled)
            direction *= energy / before
            direction += scaled
        x *= sizes
        return x, self._relative_residual(b, x), iteration

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        scaling = diags_array(self.diagonal**-0.5)
        try:
            return splu(
                (scaling @ self.matrix @ scaling).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise FitError(f"the mass matrix of {self.space.name} is singular") from None

    def _factorised(self, b: Array, tolerance: float) -> tuple[Array, float, int]:
        scaling = self.diagonal[:, None] ** -0.5
        x = scaling * self._factors.solve(scaling * b)
        x += scaling * self._factors.solve(scaling * (b - self._products.multiply(x)))
        return np.ascontiguousarray(x), self._relative_residual(b, x), 0

    def _solve_cellwise(self, b: Array) -> tuple[Array, float]:
        x = np.empty_like(b)
        worst = 0.0
        for part, masses in zip(self.space._parts, self._masses, strict=True):
            x[part.dofs], residual = _solve_cells(masses, b.take(part.dofs, axis=0))
            worst = max(worst, residual)
        return x, worst


def _solve_cells(masses: CellMatrices, b: Array) -> tuple[Array, float]:
    tables, scales = masses
    root = np.sqrt(np.einsum("cii->ci", tables))[:, :, None]
    unit, right = tables / root / root.swapaxes(1, 2), b / (scales[:, None, None] * root)
    if len(tables) == 1:
        x = np.tensordot(np.linalg.inv(unit[0]), right, (1, 1)).swapaxes(0, 1)
        image = np.tensordot(unit[0], x, (1, 1)).swapaxes(0, 1)
    else:
        x = np.linalg.solve(unit, right)
        image = unit @ x
    return x / root, float(np.abs(image - right).max() / (np.abs(right).max() + 1e-300))
