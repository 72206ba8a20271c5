"""Finding the highest separate peaks of the von Mises stress, and putting better values there.

A hot spot is a local maximum from which the stress falls by a tenth before it rises to a higher
one. So a ridge, as along a fillet, is one hot spot. It is solved again at its highest node, and
once more wherever the new solution or the rest of the ridge turns out to be higher. The values on
a ridge are noisy, and those that stay above its best solution are lowered to that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.problem import ROUNDED, UNBALANCED
from ..elastic.result import cell_means, incidence_of
from ..recovered import Recovered
from ..trefftz.recovery import UNEXPLAINED
from .degrees import Planner
from .peak import Peak, peak_at, unexplained_percent

#: Two peaks are separate if the stress between them falls below this fraction of the lower.
SADDLE = 0.9
#: So many hot spots are listed, with at most so many singular ones among them.
MOST_LISTED, MOST_SINGULAR = 5, 2
#: A hot spot has at least this fraction of the stress of the highest one that is not singular.
LEAST_HEIGHT = 0.6
#: So many local maxima are looked at. A noisy ridge has many.
MOST_MAXIMA = 200
#: A stress that falls by less than this fraction around its peak is uniform, and not singular.
UNIFORM_DROP = 0.05
#: In percent: if the law and the tractions miss the result by more at a hot spot, a new solution
#: there would be of another problem than the solver's.
MOST_UNEXPLAINED = 5.0
#: A value must be higher by this fraction to be worth another solution, or to be a higher maximum.
WORTH_SOLVING, EQUAL = 0.01, 1e-7
#: The unknowns of one submodel, and the fewest that are of use. Its time grows with their square.
MOST_UNKNOWNS, LEAST_UNKNOWNS = 11000, 3000
#: A hot spot is solved a second time only if so many are left, as a poor solution would mislead.
RICH_UNKNOWNS = 6000
#: The unknowns of all submodels together, against the model's nodes. The solver is relatively
#: fastest near 10,000 nodes, from where on the time is to stay below its own.
BUDGET = (5000, 10_000, 100_000), (24_000, 12_000, 60_000)


@dataclass
class HotSpot:
    #: DOFs of the recovered field: the highest one, and a mask of those of its hill.
    dof: int
    hill: Array
    value: float
    #: Why it is singular, or else why it is not solved again; or "".
    singularity: str
    obstacle: str
    peak: Peak | None = None


class HotSpots:
    """Changes the `recovered` stress at them."""

    def __init__(self, recovered: Recovered) -> None:
        self._recovered, self._problem = recovered, recovered.problem
        result, space = self._problem.result, recovered.plain.space
        self._incidence = incidence_of([part.dofs for part in recovered.parts], space.size)
        self._cells_of = self._incidence.T.tocsr()
        #: (DOF,): the result's node and region.
        self._nodes, self._regions = np.empty((2, space.size), int)
        for part, own, span in zip(
            recovered.parts, result.parts, result.topology.spans, strict=True
        ):
            self._nodes[part.dofs], self._regions[part.dofs] = own.nodes, result.regions[span, None]
        self._values = self._von_mises(recovered.blend)
        self._is_solved = np.zeros(space.size, bool)
        self._budget = float(np.interp(len(result.mesh.points), *BUDGET))
        self._spots = self._separate_maxima()
        if self._problem.explanation and self._problem.loads:
            self._solve_all()

    def _von_mises(self, columns: Array) -> Array:
        return kit.von_mises_values(self._recovered.plain.meaning.tensors(columns))

    def _separate_maxima(self) -> list[HotSpot]:
        values, parts = self._values, self._recovered.parts
        in_cells = np.concatenate([values[part.dofs].max(axis=1) for part in parts])
        around = np.maximum.reduceat(in_cells[self._cells_of.indices], self._cells_of.indptr[:-1])
        maxima = np.flatnonzero((values >= (1 - EQUAL) * around) & (values > 0))
        spots, is_taken = list[HotSpot](), np.zeros(len(values), bool)
        for _ in range(MOST_MAXIMA):
            if not len(maxima := maxima[~is_taken[maxima]]) or len(spots) == MOST_LISTED:
                break
            dof = self._highest(maxima)
            if values[dof] < LEAST_HEIGHT * max(
                (s.value for s in spots if not s.singularity), default=0
            ):
                break
            hill = self._hill(dof)
            spot = HotSpot(dof, hill, float(values[dof]), *self._obstacles(dof))
            is_wanted = (
                not spot.singularity or sum(bool(s.singularity) for s in spots) < MOST_SINGULAR
            )
            if is_wanted and values[hill].max() <= (1 + EQUAL) * values[dof]:
                spots.append(spot)
            is_taken |= hill
        return spots

    def _highest(self, dofs: Array) -> int:
        """Of equal ones it is the first, so that round-off does not choose."""
        values = self._values[dofs]
        return int(dofs[np.argmax(values >= (1 - EQUAL) * values.max())])

    def _hill(self, dof: int) -> Array:
        """A mask of the DOFs that can be reached from one without passing a saddle."""
        high = np.flatnonzero(self._values >= SADDLE * self._values[dof])
        cells = self._cells_of[high]
        labels = connected_components(cells @ cells.T, directed=False)[1]
        hill = np.zeros(len(self._values), bool)
        hill[high[labels == labels[np.searchsorted(high, dof)]]] = True
        return hill

    def _obstacles(self, dof: int) -> tuple[str, str]:
        problem, cells = self._problem, self._cells_of[[dof]].indices
        dofs = np.unique(self._incidence[cells].indices)
        nodes = self._nodes[dofs]
        is_uniform = self._values[dofs].min() > (1 - UNIFORM_DROP) * self._values[dof]
        singularity = "" if is_uniform else max(problem.singularities[nodes].tolist())
        # The cells around these must be solved too, since a cut spoils the stress beside it.
        around = np.unique(self._cells_of[dofs].indices)
        nodes = np.unique(problem.result.incidence[around].indices)
        reasons = [
            *problem.departures[cells],
            *problem.departures[around],
            *problem.unknown_forces[nodes],
        ]
        reasons += ["the edge of the cells that are fitted"] * bool(
            problem.result.is_joined[nodes].any()
        )
        reasons += [problem.lack, UNBALANCED * (problem.loads is None)]
        if not any(reasons) and unexplained_percent(problem, cells) > MOST_UNEXPLAINED:
            found = problem.explanation
            is_rounded = found and found.rounding[cells].max() > found.misses[cells].max()
            reasons.append(ROUNDED if is_rounded else UNEXPLAINED)
        return singularity, str(next((reason for reason in reasons if reason), ""))

    def _solve_all(self) -> None:
        """Always the highest value that has not been solved yet, while the budget lasts."""
        problem, result = self._problem, self._problem.result
        is_blocked = (problem.unknown_forces != "") | result.is_joined
        is_usable = (problem.departures == "") & (result.incidence @ is_blocked == 0)
        is_clear = result.incidence @ (~is_usable @ result.incidence) == 0
        self._planner = Planner(result, is_usable, is_clear)
        self._is_regular = is_clear & (result.incidence @ (problem.singularities != "") == 0)
        waiting = [
            (spot, spot.dof) for spot in self._spots if not (spot.singularity or spot.obstacle)
        ]
        while waiting and self._budget >= LEAST_UNKNOWNS:
            waiting.sort(key=lambda pair: self._values[pair[1]])
            spot, dof = waiting.pop()
            if spot.peak and self._budget < RICH_UNKNOWNS:
                continue
            try:
                further = self._solve(spot, dof, is_last=not waiting)
            except np.linalg.LinAlgError:
                spot.obstacle, further = "cells that are too distorted", None
            waiting += [] if further is None else [(spot, further)]
        # The new solutions may show that two hot spots are one.
        kept = list[HotSpot]()
        for spot in sorted(self._spots, key=lambda spot: -spot.value):
            if spot.peak and (higher := [own for own in kept if own.peak and own.hill[spot.dof]]):
                higher[0].hill |= spot.hill
            else:
                kept.append(spot)
        self._spots = kept
        for spot in reversed(kept):
            if spot.peak is not None:
                self._level(spot, spot.peak)

    def _level(self, spot: HotSpot, peak: Peak) -> None:
        """Give the peak to its nearest node, so that files show it, and lower what is higher."""
        is_higher = spot.hill & (self._values > peak.value * (1 - 10 * EQUAL))
        excess = 100 * (self._values[is_higher & ~self._is_solved].max(initial=0) / peak.value - 1)
        spot.peak = peak._replace(error_percent=max(peak.error_percent, float(excess)))
        is_higher[spot.dof] = True
        dofs, recovered = np.flatnonzero(is_higher), self._recovered
        wanted = peak.value * np.where(dofs == spot.dof, 1, 1 - 10 * EQUAL)
        columns = recovered.blend[dofs] + recovered.changes[dofs]
        recovered.changes[dofs] += columns * (wanted / self._values[dofs] - 1)[:, None]
        self._values[dofs] = wanted

    def _solve(self, spot: HotSpot, dof: int, *, is_last: bool) -> int | None:
        """Solve around one DOF of a hot spot. Gives the next, if a higher value may lie there."""
        result, region = self._problem.result, self._regions[dof]
        share = self._budget if is_last else max(self._budget - LEAST_UNKNOWNS, self._budget / 2)
        plan = self._planner.plan(self._nodes[dof], min(MOST_UNKNOWNS, share))
        self._budget -= max(plan.unknowns, LEAST_UNKNOWNS / 2)
        is_shown = self._is_regular.copy()
        is_shown[self._cells_of[[dof]].indices] = True
        peak = peak_at(self._problem, plan, is_shown & (result.regions == region))
        if peak.singularity:
            spot.singularity = spot.singularity if spot.peak else peak.singularity
            return None
        in_region = np.flatnonzero(self._regions == region)
        dof_of = np.empty(len(result.mesh.points), int)
        dof_of[self._nodes[in_region]] = in_region
        dofs = dof_of[peak.nodes]
        is_better = spot.peak is None or peak.value > spot.peak.value
        rows = np.flatnonzero(is_better | ~self._is_solved[dofs])
        if len(rows):
            columns = self._recovered.columns_of(peak.stresses[rows])
            self._set(dofs[rows], columns, peak.doubts[rows])
        self._is_solved[dofs] = True
        spot.hill[dofs[self._values[dofs] > SADDLE * spot.value]] = True
        if is_better:
            spot.peak, spot.value, spot.dof = peak, peak.value, self._nearest(dofs, peak.place)
        limit = (1 + WORTH_SOLVING) * spot.value
        if is_better and peak.beyond > limit:
            around = np.unique(self._incidence[plan.cells[plan.rings <= 1]].indices)
            rest = np.array(
                [self._nearest(around[self._regions[around] == region], peak.place_beyond)]
            )
        else:
            rest = np.flatnonzero(spot.hill & ~self._is_solved & (self._values > limit))
        return (
            next_dof
            if len(rest) and not any(self._obstacles(next_dof := self._highest(rest)))
            else None
        )

    def _nearest(self, dofs: Array, place: Array) -> int:
        x = self._problem.result.mesh.points[self._nodes[dofs]]
        distances = np.linalg.norm(x - place, axis=1)
        return int(dofs[np.argmax(distances <= (1 + EQUAL) * distances.min())])

    def _set(self, dofs: Array, columns: Array, doubts: Array) -> None:
        """Put in new values, as far as they differ from the recovered ones by more than `doubts`.

        Where a stress is smooth, the patches are nearer to it than a solution on curved cells.
        """
        recovered = self._recovered
        changes = columns - recovered.blend[dofs]
        sizes = recovered.plain.meaning.norms(changes)
        recovered.changes[dofs] = changes * (1 - (doubts / np.maximum(sizes, doubts)) ** 2)[:, None]
        self._values[dofs] = self._von_mises(recovered.blend[dofs] + recovered.changes[dofs])
        for part, linear in zip(recovered.parts, self._problem.result.topology.parts, strict=True):
            recovered.trust[linear.dofs[np.isin(part.dofs[:, : linear.dofs.shape[1]], dofs)]] = 1

    def notes(self) -> Iterator[str]:
        """Where the highest hot spot's solution rests on more than the solver's did."""
        result, top = self._problem.result, max(self._spots, key=lambda s: s.value, default=None)
        if top is None or top.peak is None:
            return
        cells, deck = self._cells_of[[top.dof]].indices, result.model.materials
        if deck is not None and (deck.departures[result.source_cells[cells]] == "plasticity").any():
            yield (
                "the peak is an elastic one: the deck's material can yield, and the solver's "
                "coarser stresses there did not"
            )
        if result.out_of_plane is not None and self._problem.law.is_plane_stress[cells].all():
            across = np.abs(cell_means(result.rules, result.out_of_plane)[cells]).max()
            if across > WORTH_SOLVING * top.value:
                yield (
                    "the peak is that of a thin plate, but the solver has a stress zz of "
                    f"{across:.3g} there, as CalculiX has in a thick one"
                )

    @property
    def listed(self) -> list[dict[str, Any]]:
        """For the report, the highest first."""
        found = []
        for spot in sorted(self._spots, key=lambda spot: -spot.value):
            is_open = spot.peak is None and not spot.singularity
            found.append(
                {"value": spot.value}
                | kit.located(self._recovered.plain.space, spot.dof)
                | {"error_percent": spot.peak and spot.peak.error_percent}
                | {"singular": spot.singularity or None}
                | {
                    "not_solved": (spot.obstacle or "the higher hot spots took the time")
                    if is_open
                    else None
                }
            )
        return found
