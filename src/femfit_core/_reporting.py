"""The one report printer: tables, places, peaks, a fit's figures, and the frame around a report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._steps import StepInfo

#: A coordinate within this fraction of the largest is printed as 0.
ROUND_OFF = 1e-12


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of text in columns. The last entry of a short row may run over the columns it lacks."""
    count = max(map(len, rows), default=0)
    widths = [
        max(len(row[k]) for row in rows if k < len(row) - (len(row) < count)) for k in range(count)
    ]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def describe_step(
    step: int,
    step_count: int,
    time: float,
    all_steps: bool = False,
    info: Mapping[str, Any] | None = None,
) -> str:
    """Which of a file's steps a report is of. `info` is its `StepInfo`, as a dict."""
    kind = StepInfo(**(info or {})).describe(time)
    which = f"step {step}{f' of 0..{step_count - 1}' * (step_count > 1)} ({kind})"
    return f"all {step_count} steps; the report is of {which}" if all_steps else which


def print_report(lines: Iterable[str], notes: Iterable[str], written: Iterable[object]) -> None:
    """A command's report on standard output: its lines, its notes, and the files that it wrote."""
    files = " and ".join(str(file) for file in written if file)
    print(*lines, *(f"note: {note}" for note in notes), *[f"wrote {files}"] * bool(files), sep="\n")


def at_place(where: Mapping[str, Any]) -> str:
    size = max(map(abs, where["place"]))
    x = (0.0 if abs(value) <= ROUND_OFF * size else value for value in where["place"])
    digits = 6 if size < 1e4 else 10  # a small part may lie far from the origin
    return f"{where['label']}, ({', '.join(f'{value:.{digits}g}' for value in x)})"


def _plus_or_minus(percent: float | None) -> str:
    return "" if percent is None else f" (within {percent:.1f}%)"


def describe_hot_spots(spots: Sequence[Mapping[str, Any]]) -> list[str]:
    """A table, unless the line of the peak has said all."""
    if not spots or (len(spots) == 1 and not spots[0]["not_solved"]):
        return []
    rows = [["hot spot", "von Mises", "error", "at"]]
    for number, spot in enumerate(spots, start=1):
        why = (
            f"singular: {spot['singular']}"
            if spot["singular"]
            else f"not known: {spot['not_solved']}"
        )
        error = why if spot["error_percent"] is None else f"within {spot['error_percent']:.1f}%"
        rows.append([str(number), f"{spot['value']:.6g}", error, at_place(spot)])
    return table_lines(rows)


def describe_peak(peak: Mapping[str, Any], overall: float | None) -> list[str]:
    raw = "" if peak["raw"] is None else f"; raw peak {peak['raw']:.6g}"
    if (drawn := peak["raw_at_nodes"]) is not None and f"{drawn:.6g}" != f"{peak['raw']:.6g}":
        raw = f"; raw peak {drawn:.6g} at the cells' nodes, {peak['raw']:.6g} at the Gauss points"
    error = _plus_or_minus(peak["fitted_error_percent"])
    lines = [f"peak {peak['measure']} {peak['fitted']:.6g}{error} at {at_place(peak)}{raw}"]
    if overall is not None:
        here = (
            "" if peak["error_percent"] is None else f", {peak['error_percent']:.2f}% at the peak"
        )
        lines.append(f"estimated error of the raw field: {overall:.2f}% overall{here}")
    if peak["singular"] == "spike":
        lines.append("the peak is a spike: it looks singular, or else the mesh is too coarse there")
    elif cause := peak["singular"]:
        lines.append(f"the peak looks singular ({cause}): expect it to grow as the mesh is refined")
    return lines


def describe(figures: Mapping[str, Any]) -> str:
    """A report's `as_dict()` as text, without its notes."""
    before, table, after = report_sections(figures)
    rows = table_lines(list(zip(*table, strict=True)))
    return "\n  ".join([*before, *rows, *after])


def report_sections(figures: Mapping[str, Any]) -> tuple[list[str], list[list[str]], list[str]]:
    """Lines, the columns of a table, and further lines."""
    rest = {name: value for name, value in figures.items() if name != "notes"}
    method, space, dofs, labels = (rest.pop(k) for k in ("method", "space", "dofs", "components"))
    residual, seconds, distance = (rest.pop(k) for k in ("residual", "seconds", "distance"))
    solved = "" if residual is None else f", residual {residual:.1e}"
    scattered = rest["integral_before"] is None
    measure = "RMS misfit at the samples" if scattered else "L2 distance to the source"
    peak, overall = rest.pop("peak", None), rest.pop("error_percent", None)
    lines = [
        *(describe_peak(peak, overall) if peak else ()),
        *describe_hot_spots(rest.pop("hot_spots", ())),
        *(line for own in rest.values() if isinstance(own, dict) for line in own.get("text", ())),
        f"{method} fit in {space}: {dofs} DOF{'s' * (dofs > 1)}{solved}, time {seconds:.3g} s",
        f"{measure}: {distance:.6g}",
    ]
    count = np.size(rest["integral_after"])
    table = [["component", *(labels or map(str, range(count)))]] * (count > 1)
    for name in ("integral_before", "integral_after"):
        if (values := rest.pop(name)) is not None:
            table.append([name.replace("_", " "), *(f"{value:.8g}" for value in np.ravel(values))])
    for name in ("range_before", "range_after"):
        pairs = zip(*map(np.ravel, rest.pop(name)), strict=True)
        table.append([name.replace("_", " "), *(f"{a:.5g} .. {b:.5g}" for a, b in pairs)])
    after = []
    rest.pop("iterations", None)
    for name, value in rest.items():
        words = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in np.ravel(value).tolist()]
        if not isinstance(value, dict):  # a note says that in words
            after.append(f"{name.replace('_', ' ')}: {' '.join(words)}")
    return lines, table, after
