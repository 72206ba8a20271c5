"""`femfit fit`: stream the steps from file to file, draw, and report."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

from .._errors import FemfitError
from .._io.data import Data
from .._io.files import check_destination, format_for, open_series, replacing, write, write_steps
from .._plugins.registry import registry
from .console import announce_compiling, print_json, progress
from .drawing import draw
from .job import Job, StepFitter


def run(job: Job, as_json: bool) -> None:
    for entry in registry.entries("launcher"):
        if entry.item.active():
            if (summary := entry.item.run(job)) is not None:
                _print(summary, as_json)
            return
    announce_compiling()
    _print(_fit_file(job), as_json)


def _destination(job: Job) -> Path:
    """Refuse what is wrong with the outputs before any work is done."""
    output = job.output
    if job.step == "all" and output.suffix.casefold() == ".vtu":
        output = output.with_suffix(".pvd")
    format_for(output, "write")
    check_destination(output)
    if job.method:
        registry._get("fitter", job.method)
    if job.plot:
        check_destination(job.plot)
        if job.plot.suffix.casefold() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise FemfitError(f"cannot draw {job.plot}: use .png, .pdf, .svg or .jpg")
    if job.step != "all" and not job.step.removeprefix("-").isdecimal():
        raise FemfitError(f"--step takes a number from 0, or all; got {job.step!r}")
    return output


def _fit_file(job: Job) -> dict[str, Any]:
    output = _destination(job)
    series = open_series(job.file, **job.read_options)
    numbers = range(len(series.times)) if job.step == "all" else [int(job.step)]
    records: list[dict[str, Any]] = []
    notes: dict[str, None] = {}
    # Viewers tell steps apart by their times, which eigenmodes may share.
    if renumbered := job.step == "all" and any(a >= b for a, b in pairwise(series.times)):
        notes["the times do not increase, so the steps' numbers were written as their times"] = None
    with progress(len(numbers)) as show, ExitStack() as pending:
        fit_step = StepFitter(job)

        def steps() -> Iterator[tuple[float, dict[str, Any], Data | None]]:
            for done, number in enumerate(numbers):
                show(f"reading {job.file.name}", done)
                data = series.load(number)
                show("fitting", done)
                step = fit_step(data)
                reports = {
                    name: fit.field.report for name, fit in step.fits.items() if fit.field.report
                }
                record = {"step": data.step, "time": data.time}
                record["fields"] = {name: report.as_dict() for name, report in reports.items()}  # type: ignore[assignment]
                record["text"] = [f"{name}: {report}" for name, report in reports.items()]  # type: ignore[assignment]
                records.append(record)
                notes.update(dict.fromkeys(step.notes))
                if job.plot and number == numbers[-1]:
                    show("drawing", done)
                    draw(job, step, pending.enter_context(replacing(job.plot)))
                show(f"writing {output.name}", done)
                yield data.step if renumbered else data.time, step.outputs, step.keep

        if job.step == "all":
            left_out = write_steps(output, steps())
        else:
            ((time, fields, keep),) = steps()
            if format_for(output, "write").series:
                left_out = write_steps(output, [(time, fields, keep)])
            else:
                left_out = write(output, fields, keep=keep)
    if left_out:
        notes[f"left out, as the output's cells cannot hold them: {', '.join(left_out)}"] = None
    files = {"input": str(job.file), "output": str(output), "plot": job.plot and str(job.plot)}
    summary = {**files, "step_count": len(series.times), **records[-1], "notes": list(notes)}
    if job.step == "all":
        summary["steps"] = [{k: v for k, v in record.items() if k != "text"} for record in records]
    return summary


def _print(summary: dict[str, Any], as_json: bool) -> None:
    text = summary.pop("text")
    if as_json:
        print_json(summary)
        return
    among = f" of 0..{summary['step_count'] - 1}" if summary["step_count"] > 1 else ""
    which = f"step {summary['step']}{among} (time {summary['time']:g})"
    if "steps" in summary:
        which = f"all {summary['step_count']} steps; the report is of {which}"
    print(f"{summary['input']}, {which}", *text, sep="\n")
    for note in summary["notes"]:
        print(f"note: {note}")
    print("wrote " + " and ".join(filter(None, (summary["output"], summary.get("plot")))))
