"""The picture of `femfit fit --plot`: raw and fitted, side by side."""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import femfit_core as ff
from femfit_core import kit

from .drawing import side_by_side

PLOTTED_FIELDS = 4
VON_MISES = "von_mises"


def _labels(field: ff.Field) -> list[str]:
    return list(field.meaning.labels or map(str, range(prod(field.shape))))


def _chosen(wanted: str, field: ff.Field) -> int | str | None:
    """The number of a component, or VON_MISES; None if the field has no such thing."""
    if wanted.casefold() == VON_MISES:
        return VON_MISES if field.kind == "tensor" else None
    spellings: list[str | int] = [wanted, int(wanted)] if wanted.isdecimal() else [wanted]
    for spelling in spellings:
        try:
            return field.meaning.index(spelling)
        except ff.FemfitError:
            continue
    return None


def _view(wanted: str | None, source: Any, field: ff.Field) -> tuple[Any, Any, int | None, str]:
    """Raw, fitted, component and label. The default is a vector's magnitude, or else the first."""
    labels = _labels(field)
    if len(labels) == 1:
        return source, field, None, ""
    if wanted is None and len(labels) <= 3 and field.kind != "tensor":
        return source, field, None, " magnitude"
    if isinstance(chosen := 0 if wanted is None else _chosen(wanted, field), int):
        return source, field, chosen, f" [{labels[chosen]}]"
    field.meaning.doubt_guesses()

    def invariant(x: kit.Array, values: kit.Array) -> kit.Array:
        return kit.von_mises_values(field.meaning.tensors(values))

    return ff.derived(invariant, source), ff.derived(invariant, field), None, " [von Mises]"


def compare(path: Path, fits: Mapping[str, Any], wanted: str | None) -> None:
    shown = {
        n: fit for n, fit in fits.items() if wanted is None or _chosen(wanted, fit[2]) is not None
    }
    if not shown:
        fields = [field for _, _, field in fits.values()]
        known = [label for field in fields for label in _labels(field)]
        known += [VON_MISES] * any(field.kind == "tensor" for field in fields)
        raise ff.FemfitError(
            f"unknown component {wanted!r}; choose from {', '.join(dict.fromkeys(known))}"
        )
    rows = []
    for name, (source, space, result) in list(shown.items())[:PLOTTED_FIELDS]:
        raw, fitted, component, label = _view(wanted, source, result)
        first, second = "source", "target"
        if result.report:
            first, second = "raw", f"{result.report.method} fit in {result.space.name}"
        left, right = f"{name}{label}: {first}", f"{name}{label}: {second}"
        rows.append(([(left, raw, space), (right, fitted, result.space)], component))
    side_by_side(rows).savefig(path, dpi=130, bbox_inches="tight")
