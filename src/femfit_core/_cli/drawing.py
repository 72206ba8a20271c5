"""The picture of `femfit fit --plot`: raw and fitted, side by side."""

from pathlib import Path
from typing import Any

from .._errors import unknown_name
from .._fields.field import Field
from .._fields.invariants import as_tensors, tensor_entries, tensor_labels, von_mises_values
from .._fields.sources import Samples, derived
from .job import Job, Step

PLOTTED_FIELDS = 4


def _choices(field: Field) -> list[str]:
    count = field._columns.shape[1]
    labels = list(field.components or tensor_labels(field.shape) or map(str, range(count)))
    return labels + ["von_mises"] * bool(tensor_entries(labels))


def _chosen(wanted: str | None, field: Field) -> int | None:
    words = [(label.casefold(), str(k)) for k, label in enumerate(_choices(field))]
    return next((k for k, pair in enumerate(words) if str(wanted).casefold() in pair), None)


def _view(wanted: str | None, source: Any, field: Field) -> tuple[Any, Any, int | None, str]:
    """Raw, fitted, component and label. The default is a vector's magnitude, or else the first."""
    labels, chosen = _choices(field), _chosen(wanted, field)
    if len(labels) == 1:
        return source, field, None, ""
    if chosen is None and len(labels) <= 3 and labels[-1] != "von_mises":
        return source, field, None, " magnitude"
    if labels[chosen or 0] != "von_mises":
        return source, field, chosen or 0, f" [{labels[chosen or 0]}]"

    def invariant(x: Any, values: Any) -> Any:
        entries = tensor_entries(labels[:-1]) or []
        return von_mises_values(as_tensors(values.reshape(len(x), -1), entries))

    return derived(invariant, source), derived(invariant, field), None, " [von Mises]"


def draw(job: Job, step: Step, path: Path) -> None:
    from .._fields.plotting import side_by_side

    fits = step.fits
    if job.component is not None:
        fits = {n: fit for n, fit in fits.items() if _chosen(job.component, fit.field) is not None}
        if not fits:
            known = [label for fit in step.fits.values() for label in _choices(fit.field)]
            raise unknown_name("component", job.component, known)
    rows = []
    for name, (source, result) in list(fits.items())[:PLOTTED_FIELDS]:
        raw, fitted, component, label = _view(job.component, source, result)
        assert result.report is not None
        own = result.space if isinstance(source, Samples) else result.report._source_space
        title = f"{name}{label}: {result.report.method} fit in {result.space.name}"
        if own is result.space and not isinstance(source, Samples):
            raw = result.report._source if raw is source else raw
        rows.append(([(f"{name}{label}: raw", raw, own), (title, fitted, result.space)], component))
    side_by_side(rows).savefig(path, dpi=130, bbox_inches="tight")
