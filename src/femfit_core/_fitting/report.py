"""What a fit did to its source."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _notebook as notebook
from .._arrays import Array, three_axes
from .._field.calculus.collocation import in_components
from .._field.calculus.extremes import value_range
from .._field.calculus.integration import integrate
from .._field.field import Field
from .._field.intermesh import TransferOperator, has_other_mesh
from .._field.norms import error_percent, is_discontinuous, squared_errors
from .._field.points.evaluation import evaluate_in_cells, query_points
from .._field.points.evaluator import PointEvaluator
from .._field.points.outside import NEAREST
from .._field.revolved import section_of
from .._field.source import Source
from .._field.sources import Samples
from .._reporting import describe, report_sections
from .._space.space import Space
from .hooks import report_hooks
from .recording import Recording

_FIGURES = ("distance", "integral_before", "integral_after", "range_before", "range_after")


class Subject(NamedTuple):
    """The source of a fit, as a report measures it."""

    source: Source | Samples
    #: Where it lives, and the way from there; None if that is the space that was solved in.
    space: Space | None
    operator: Callable[[], TransferOperator] | None = None
    #: Whether samples off the mesh count, at their nearest points.
    all_samples: bool = True
    #: Otherwise those count that are within the gap.
    gap: float | None = None
    #: What the fit saw of it, if it may change and is costly to sample again.
    recording: Recording | None = None


class _SourceFigures:
    def __init__(self, subject: Subject, source: Source, field: Field) -> None:
        self._source, self._field, self._operator = source, field, subject.operator
        self._space = subject.space or field.space

    def distance(self) -> float:
        if self._operator:
            return float(self._operator().distance(self._source, in_components(self._field)))
        return float(np.sqrt(squared_errors(self._field, self._source, self._space).sum()))

    def integral_before(self) -> Array | None:
        return integrate(self._source, self._space)[()]

    def range_before(self) -> tuple[Array, Array]:
        return value_range(self._source, self._space)


class _SampleFigures:
    def __init__(self, subject: Subject, samples: Samples, field: Field) -> None:
        self._samples, self._field = samples, field
        self._takes_all, self._gap = subject.all_samples, subject.gap

    def _used(self) -> tuple[Array, Array]:
        """The squared misfit of each sample, and a mask of those that counted."""
        samples, space = self._samples, self._field.space
        x = query_points(space.mesh, samples.points[:, : space.mesh.dim])[0]
        x = np.c_[x, three_axes(samples.points)[:, space.mesh.dim :]]
        evaluator = PointEvaluator.at(space, x, self._gap)
        squares, within = np.zeros(len(x)), evaluator.within
        for part, which, rows, references in evaluator.hits(NEAREST):  # as the fit has seen them
            values = evaluate_in_cells(part, self._field.columns, rows, references, 0)
            squares[which] = np.square(values - samples.values[which].reshape(values.shape)).sum(1)
        return squares, (samples.weights > 0) & (within | self._takes_all)

    def distance(self) -> float:
        squares, used = self._used()
        return float(np.sqrt(np.average(squares[used], weights=self._samples.weights[used])))

    def integral_before(self) -> Array | None:
        return None

    def range_before(self) -> tuple[Array, Array]:
        used = self._samples.weights > 0 if self._takes_all else self._used()[1]
        return self._samples.values[used].min(axis=0), self._samples.values[used].max(axis=0)


class Report:
    """The figures of one fit. Integrals have the shape of one value, as have the ends of a range.

    Those that cost a pass over the mesh are computed when first read, unless the source could
    change until then. `details` holds what is particular to the method or to a transfer between
    meshes, and `notes` the warnings that the fit gave.
    """

    def __init__(
        self,
        method: str,
        subject: Subject,
        field: Field,
        seconds: float,
        residual: float | None,
        details: Mapping[str, Any],
        notes: Sequence[str],
        estimates_error: bool = False,
    ) -> None:
        """`field` must not hold the report: without that cycle, their arrays are freed at once."""
        self.method = method
        self.seconds = seconds
        self.residual = residual
        self.details = dict(details)
        self.notes = list(notes)
        #: The fit on just the cells that got values.
        self.fitted = field
        labels = list(field.meaning.labels) or None
        self._head = {"space": field.space.name, "dofs": field.space.size, "components": labels}
        source = subject.source
        before = (
            _SampleFigures(subject, source, field)
            if isinstance(source, Samples)
            else _SourceFigures(subject, source, field)
        )
        self._known: dict[str, Any] = {}
        self._pending: dict[str, Callable[[], Any]] = {
            "distance": before.distance,
            "integral_before": before.integral_before,
            "range_before": before.range_before,
        }
        recording = subject.recording if (field.meaning.norm_weights == 1).all() else None
        if recording and subject.space is None and recording.covers(field):
            self._pending = {"integral_before": recording.integral, "range_before": recording.range}
            self._settle()
            self._pending["distance"] = lambda: recording.distance(field)
        elif isinstance(source, Source) and not source.is_frozen:
            self._settle()
        self._pending |= {
            "integral_after": field.integral,
            "range_after": lambda: value_range(field, field.space),
        }
        raw, self._estimates = None, False
        if isinstance(source, Source) and field.kind != "label":
            at_home = subject.space is None and not has_other_mesh(source, field.space)
            is_shown = is_discontinuous(source) or estimates_error
            self._estimates = at_home and is_shown and not is_discontinuous(field)
            is_kept = source.is_frozen and section_of(source) is source
            raw = source if is_kept and (at_home or subject.space) else None
        self._pending["peak"] = partial(
            report_hooks.peak,
            field,
            raw,
            subject.space,
            self._estimates,
            details.get("hot_spots", ()),
        )

    def _settle(self) -> None:
        """A function may fail where the fit did not sample it; reading that figure tells."""
        for name in list(self._pending):
            try:
                with np.errstate(all="ignore"):
                    self._figure(name)
            except Exception as error:
                self._known[name] = error.with_traceback(None)
        self._pending.clear()

    def _figure(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._pending[name]()
            del self._pending[name]
        if isinstance(self._known[name], Exception):
            raise self._known[name]
        return self._known[name]

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return vars(self)

    @property
    def distance(self) -> float:
        """The L2 distance to the source; for samples, the weighted RMS misfit of those used."""
        return self._figure("distance")

    @property
    def integral_before(self) -> Array | None:
        """Of each component of the source, over its own mesh; None for samples."""
        return self._figure("integral_before")

    @property
    def integral_after(self) -> Array:
        """Of each component of the fit."""
        return self._figure("integral_after")

    @property
    def range_before(self) -> tuple[Array, Array]:
        """The least and greatest of each component of the source."""
        return self._figure("range_before")

    @property
    def range_after(self) -> tuple[Array, Array]:
        """The least and greatest of each component of the fit."""
        return self._figure("range_after")

    @property
    def peak(self) -> dict[str, Any] | None:
        """The fit's greatest `measure`: `fitted`, `raw`, `node`, `element`, `place`, `label`,
        `raw_at_nodes` for Gauss data that are extrapolated as in a picture,
        why it looks `singular`, and the errors to expect of the fitted and the raw value there, as
        `fitted_error_percent` and `error_percent`. What is not known is None."""
        return None if self.fitted.kind == "label" else self._figure("peak")

    @cached_property
    def error_percent(self) -> float | None:
        """The estimated error of a jumpy source: `distance` over the fit's norm. Otherwise None."""
        return error_percent(self.distance, self.fitted) if self._estimates else None

    def as_dict(self) -> dict[str, Any]:
        """Every figure, as plain numbers and lists."""
        figures = {name: getattr(self, name) for name in (*_FIGURES, "residual", "seconds")}
        merged = {"method": self.method, **self._head, **figures, **self.details}
        plain = {name: np.asarray(value).tolist() for name, value in merged.items()}
        answers = {"peak": self.peak, "error_percent": self.error_percent}
        return answers | plain | {"notes": [*self.notes]}

    def __str__(self) -> str:
        return "\n".join([describe(self.as_dict()), *(f"  note: {note}" for note in self.notes)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        before, table, after = report_sections(self.as_dict())
        lines = [*before[1:], *after, *(f"note: {note}" for note in self.notes)]
        return notebook.card(
            before[0], notebook.lines(lines), notebook.table(zip(*table, strict=True))
        )
