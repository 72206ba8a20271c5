"""The method `equilibrated`: stresses from the equations of elasticity.

It learns the solver's problem from the result (`elastic`), recovers the stress on Trefftz patches
(`trefftz`), and solves the problem again around the highest peaks (`hot_spots`). Wherever the
equations do not apply, as in shells and beams, the result is the solver's own nodal stress.
"""

from collections import Counter
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .elastic.options import parse_constants
from .elastic.problem import ElasticProblem
from .elastic.result import Result
from .elastic.stress_points import ENTRIES
from .elastic.summary import summary_of
from .hot_spots.search import HotSpots
from .recovered import Recovered
from .trefftz.recovery import Recovery

#: A node is reported if more than this fraction of its value is the solver's. It is just below a
#: half, so that round-off does not decide for a node midway between two vertices.
REPORTED_FRACTION = 0.499
#: A surface is a plane model if its extent in z is within this fraction of its size. That leaves
#: room for round-off only, since any real curvature makes a shell.
FLATNESS = 1e-9


class Equilibrated(ff.Fitter):
    """`young` and `poisson` are numbers, or one per region; `plane` is "stress" or "strain"."""

    transfers = False

    def __init__(
        self, space: ff.Space, *, young: Any = None, poisson: Any = None, plane: str | None = None,
        **options: Any,
    ) -> None:  # fmt: skip
        super().__init__(space, **options)
        self._given = parse_constants(young, poisson, plane)

    def solve(self, source: kit.Source) -> ff.Solution:
        if kit.foreign_space(source, self.space):
            return self._from_another_mesh(source)
        model, space = getattr(source, "model", kit.Model()), self.space
        nodal = space.with_element("nodes")
        plain = ff.Field(nodal, kit.collocate(source, nodal, average=True))
        plain.meaning = _stress_meaning(source, plain.shape, space.dim)
        if reason := _unsupported(space, model):
            values = kit.collocate(source, space, average=True)
            return ff.Solution(values, None, self._reported({reason: space.size}))
        regions = self._materials(model)
        is_split = len(np.unique(regions[space.cells])) > len(
            np.unique(space.region_codes[space.cells])
        )
        if is_split:
            kit.warn(
                "the space has no regions for the materials, so between them the stress is a mean"
            )
            nodal = nodal.with_regions(regions)
            plain = ff.Field(nodal, kit.collocate(source, nodal, average=True), plain.meaning)
        problem = ElasticProblem(Result(source, plain.meaning, space, regions), self._given)
        if problem.lack:
            kit.warn(f"{problem.lack}, so the peak is not solved again and its error is not known")
        recovered = Recovered(problem, Recovery(problem), plain)
        spots = HotSpots(recovered)
        for note in spots.notes():
            kit.warn(note)
        values = kit.collocate(recovered, space, average=is_split)
        details = self._reported(fallback_counts(space, recovered))
        details |= {"elasticity": summary_of(problem), "hot_spots": spots.listed}
        return ff.Solution(values, None, details)

    def estimates_error(self, solution: ff.Solution) -> bool:
        return not (solution.details or {})["fallback_nodes"]

    def unaveraged(self, source: ff.Field) -> ff.Field | None:
        if _unsupported(self.space, source.model):
            return None
        meaning = _stress_meaning(source, source.shape, self.space.dim)
        result = Result(source, meaning, self.space, self._materials(source.model))
        problem = ElasticProblem(result, self._given)
        if problem.explanation is None or problem.result.is_deformed:
            return None
        is_elastic, values, points = problem.departures == "", {}, {}
        for rule, stresses, span in zip(
            *problem.explanation.stresses, result.topology.spans, strict=True
        ):
            values[rule.part.block.name] = np.where(is_elastic[span, None, None], stresses, np.nan)
            points[rule.part.block.name] = rule.points
        names = ["xyz"[i] + "xyz"[j] for i, j in ENTRIES[result.dim]]
        mesh, cells = self.space.mesh, self.space.cells
        return ff.gauss_field(mesh, values, points, cells=cells, components=names, strict=False)

    def _materials(self, model: kit.Model) -> Array:
        """Labels (cell,): the space's regions, divided further so that none has two materials."""
        regions, labels = self.space.region_codes, model.material_labels
        return regions if labels is None else labels + regions * 2**32

    def _from_another_mesh(self, source: kit.Source) -> ff.Solution:
        """Recover on the source's mesh, which the solver used, and transfer the result."""
        young, poisson, plane = self._given
        recovered = ff.fit(source, None, "equilibrated", young=young, poisson=poisson, plane=plane)
        transfer = ff.prepare(
            self.space, outside=self.outside, gap=self.gap, transfer=self.transfer
        )
        assert recovered.report is not None
        # The hot spots' errors do not hold after a transfer.
        details = {k: v for k, v in recovered.report.details.items() if k != "hot_spots"}
        return ff.Solution(transfer.fit(recovered).values, None, details)

    def _reported(self, counts: dict[str, int]) -> dict[str, Any]:
        """Warn of the nodes that fall back, and give the report's details."""
        if counts:
            kit.warn(
                f"{sum(counts.values())} of {self.space.size} nodes fall back on the average of "
                "the solver's stresses: "
                + ", ".join(f"{count} for {reason}" for reason, count in counts.items())
            )
        return {"fallback_nodes": sum(counts.values()), "fallback_reasons": counts}


def _stress_meaning(source: kit.Source, shape: tuple[int, ...], dim: int) -> ff.Meaning:
    """What the components are. Refuses all but a whole stress tensor."""
    meaning = (source.meaning or ff.Meaning()).of(shape)
    if meaning.kind != "tensor":
        what = "a scalar" if not shape else f"a {meaning.kind} of {int(np.prod(shape))} components"
        could_be = int(np.prod(shape)) in (3, 4, 6, 9)
        advice = "; if they are a stress's, name them with --order" if could_be else ""
        raise ff.FemfitError(f"equilibrated recovers a stress tensor, but this is {what}{advice}")
    if not meaning.may_be_stress:
        raise ff.FemfitError("equilibrated recovers a stress, but this is a strain; use spr for it")
    given = {tuple(sorted(entry)) for entry in meaning.entries or ()}
    if lacking := ["xyz"[i] + "xyz"[j] for i, j in ENTRIES.get(dim, ()) if (i, j) not in given]:
        raise ff.FemfitError(
            f"equilibrated needs the whole stress, but this has no {', '.join(lacking)}"
        )
    meaning.warn_of_guesses()
    return meaning


def _unsupported(space: ff.Space, model: kit.Model) -> str:
    """Why the whole model is neither a solid nor in plane stress or strain; or ""."""
    kinds = set() if model.formulations is None else set(model.formulations[space.cells].tolist())
    if space.dim == 1:
        return "beams"
    extents = np.ptp(kit.three_axes(space.points), axis=0)
    if space.dim == 2 and ("shell" in kinds or extents[2] > FLATNESS * extents.max()):
        return "shells"
    return ""


def fallback_counts(space: ff.Space, recovered: Recovered) -> dict[str, int]:
    """How many nodes have mostly the solver's value, for each of the vertices' reasons."""
    trust, reasons = recovered.trust, recovered.recovery.reasons
    by_node = np.zeros(space.size, reasons.dtype)
    linears = recovered.problem.result.topology.parts
    for part, linear in zip(kit.parts(space), linears, strict=True):
        # (cell, node, vertex): the terms N_v (1 - t_v).
        terms = (1 - trust[linear.dofs])[:, None] * linear.basis.tabulate(part.element.nodes)
        rows, nodes = np.nonzero(terms.sum(axis=2) > REPORTED_FRACTION)
        vertices = linear.dofs[rows, terms[rows, nodes].argmax(axis=1)]
        by_node[part.dofs[rows, nodes]] = reasons[vertices]
    return dict(Counter(by_node[by_node != ""].tolist()).most_common())
