"""The conjugate fit across ranks: Chebyshev sweeps, which need only an exchange with neighbours."""

from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .sharing import Sharing
from .team import Team


class Distributed(ff.Fitter):
    def __init__(
        self,
        space: ff.Space,
        team: Team,
        ids: Array | None,
        tolerance: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(space, **options)
        for element in space.elements.values():
            if not element.is_nodal:
                raise ff.FemfitError(
                    f"{element.name} cannot be fitted in pieces; use P1, P2 or nodes"
                )
        if space.constraints:
            raise ff.FemfitError(
                "hanging nodes and --fix cannot be fitted in pieces; run without mpiexec"
            )
        self._team, self._tolerance = team, tolerance
        self._gram = kit.Gram(space)
        self.sharing = Sharing(team, space, ids)
        own = self._gram.diagonal[self.sharing.dofs, None]
        shares = own / self.sharing.summed(own.copy())
        self._across = kit.Across(
            self.sharing.dofs, lambda rows: self.sharing.summed(shares * rows), self._largest
        )

    def narrowed(self, dim: int, cells: Array | None) -> ff.Fitter:
        if dim != self.space.dim or not (cells is None or cells[self.space.cells].all()):
            raise ff.FemfitError(
                "a field on some of the cells only cannot be fitted in pieces; run without mpiexec"
            )
        return self

    def _largest(self, values: Array) -> Array:
        return np.max(self._team.share("a residual", values), axis=0)

    def solve(self, source: kit.Source) -> ff.Solution:
        moments = self.moments(source)
        self._team.share(f"values of shape {moments.shape[1:]} in {self.space.dim}-D")
        values, residual, sweeps = self._gram.solve_across(moments, self._across, self._tolerance)
        return ff.Solution(values, residual, {"iterations": sweeps})
