"""The conjugate fit across ranks: Chebyshev sweeps, which need only an exchange with neighbours."""

from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .sharing import Sharing
from .team import Team

DEFAULT_TOLERANCE = 1e-12


class Distributed(ff.Fitter):
    def __init__(
        self,
        space: ff.Space,
        team: Team,
        ids: Array | None,
        tolerance: float = DEFAULT_TOLERANCE,
        **options: Any,
    ) -> None:
        super().__init__(space, **options)
        for element in space.elements.values():
            if not element.is_nodal:
                raise ff.FemfitError(
                    f"{element.name} cannot be fitted in pieces; use P1, P2 or nodes"
                )
        if not 0 < tolerance < 1:
            raise ff.FemfitError(f"the tolerance must lie between 0 and 1; got {tolerance!r}")
        self._team, self._tolerance = team, max(tolerance, 1e-14)
        self._gram = kit.Gram(space)
        self.sharing = Sharing(team, space, ids)
        lows, highs = zip(
            *team.share(f"cells of dimension {space.dim}", self._gram.bounds), strict=True
        )
        self._bounds = min(lows), max(highs)
        self._diagonal = self.sharing.summed(self._gram.diagonal.copy())[:, None]

    def _largest(self, rows: Array) -> Array:
        return np.max(
            self._team.share("a residual", [np.abs(column).max() for column in rows.T]), axis=0
        )

    def _residual(self, load: Array, values: Array) -> Array:
        residual = self.sharing.summed(self._gram.multiply(values))
        np.subtract(load, residual, out=residual)
        residual /= self._diagonal
        return residual

    def solve(self, source: kit.Source) -> ff.Solution:
        moments = self.moments(source)
        self._team.share(f"values of shape {moments.shape[1:]}")
        load = self.sharing.summed(moments.reshape(len(moments), -1))
        values, residual = np.zeros_like(load), load / self._diagonal
        sizes = self._largest(residual) + 1e-300
        (low, high), error, sweeps = self._bounds, 1.0, 0
        while error > self._tolerance:
            sweeps += self._sweep(load, values, residual, low, high, self._tolerance / error / 2)
            residual = self._residual(load, values)
            before, error = error, float((self._largest(residual) / sizes).max())
            if not error < before / 2:  # on curved cells the bounds are estimates
                if error < 1e-12:
                    break
                if sweeps > 20_000:
                    raise ff.FitError(f"the solver stopped at a residual of {error:.2g}")
                low, high, error = low / 2, high * 1.5, 1.0
                values[:], residual = 0.0, load / self._diagonal
        return ff.Solution(values.reshape(moments.shape), error, {"iterations": sweeps})

    def _sweep(
        self, load: Array, values: Array, residual: Array, low: float, high: float, reduction: float
    ) -> int:
        centre, radius = (high + low) / 2, max(high - low, 1e-9) / 2
        count = int(np.arccosh(1 / reduction) / np.arccosh(centre / radius)) + 1
        step, ratio = residual / centre, radius / centre
        for _ in range(count - 1):
            values += step
            before, ratio = ratio, 1 / (2 * centre / radius - ratio)
            residual = self._residual(load, values)
            residual *= 2 * ratio / radius
            step *= ratio * before
            step += residual
        values += step
        return count
