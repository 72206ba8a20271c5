"""The penalised least-squares problem, and the choice of its weight by cross-validation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import femfit_core as ff
from femfit_core.kit import Array

#: Up to this many sites the trace is exact; beyond, it is estimated from random probes.
EXACT_TRACE, PROBES = 200, 24


class Problem:
    """Minimise |design @ g - values|^2 + smoothing * g' bending g. Rows carry their weights."""

    def __init__(self, design: sparse.csr_array, values: Array, bending: sparse.csr_array) -> None:
        self.design, self.values, self._bending = design, values, bending
        self._normal = (design.T @ design).tocsr()
        self._load = design.T @ values

    def _solver(self, smoothing: float) -> Any:
        matrix = self._normal + smoothing * self._bending
        scaling = matrix.diagonal() ** -0.5
        scaled = (sparse.diags_array(scaling) @ matrix @ sparse.diags_array(scaling)).tocsc()
        try:
            factors = splu(scaled, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            raise ff.FitError(
                "the samples do not determine a surface; raise the smoothing"
            ) from None
        return matrix, lambda load: scaling[:, None] * factors.solve(scaling[:, None] * load)

    def solve(self, smoothing: float) -> tuple[Array, float]:
        """The DOF values, and the relative residual of the normal equations."""
        matrix, solve = self._solver(smoothing)
        values = solve(self._load)
        values += solve(self._load - matrix @ values)
        sizes = matrix.diagonal()[:, None] ** 0.5
        residual = np.abs((self._load - matrix @ values) / sizes).max()
        return values, float(residual / (np.abs(self._load / sizes).max() + 1e-300))

    def cross_validated(self, least: float, greatest: float) -> float:
        """The weight that minimises Craven and Wahba's generalised cross-validation score."""
        count = len(self.values)
        if count <= EXACT_TRACE:
            probes = np.eye(count)
        else:  # Hutchinson's estimate, seeded so that a fit can be repeated
            signs = np.random.default_rng(0).integers(0, 2, (count, PROBES), np.int8)
            probes = (2 * signs - 1) / np.float32(PROBES**0.5)
        probe_loads = self.design.T @ probes
        total = float(np.square(probes).sum(dtype=float))
        scores: dict[float, float] = {}

        def score(power: float) -> float:
            if power not in scores:
                _, solve = self._solver(10.0**power)
                misfits = np.square(self.design @ solve(self._load) - self.values).sum(axis=0)
                freedom = total - np.sum(probe_loads * solve(probe_loads))
                # Towards interpolation the score tends to a limit; round-off must not decide there.
                sound = freedom > max(1e-4 * count, 1e-3)
                scores[power] = np.log(misfits / freedom**2 + 1e-300).sum() if sound else np.inf
            return scores[power]

        low, high = np.log10(least), np.log10(greatest)
        powers, step = np.linspace(high, low, int((high - low) / 1.5) + 2, retstep=True)
        best = min(powers, key=score)
        for _ in range(3):
            step /= 2
            best = min((p for p in (best, best - step, best + step) if low <= p <= high), key=score)
        return float(10.0**best)
