"""`femfit fit`: stream the steps from file to file, draw, and report."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...._console import announce_compiling, print_json, progress
from ...._errors import FemfitError
from ...._field.field import Field
from ...._field.intermesh import foreign_space, has_other_mesh
from ...._field.revolved import section_of
from ...._field.scalars import tensor_scalars
from ...._field.source import Source
from ...._field.sources import Extended, Samples
from ...._io.command_input import open_input
from ...._io.data import Data
from ...._io.files import (
    format_for,
    plotter_for,
    write,
    write_steps,
)
from ...._io.inputs import InputFiles, is_same_file
from ...._io.outputs import check_destinations, replacing
from ...._offers import Panel
from ...._post.axes import Axes
from ...._post.sizes import require_percent
from ...._registry.registry import registry
from ...._reporting import describe_step, print_report
from ...._steps import StepInfo
from ...._warnings import collect_warnings, warn
from ....options import step_number
from .extras import whole_fits
from .job import Job, Step, StepFitter
from .summary import governing_steps, lines_of, record_of


def run(job: Job, as_json: bool) -> None:
    launchers = (entry.item for entry in registry.entries("launcher") if entry.item.active())
    with collect_warnings(pass_on=False) as notes:
        launcher = next(launchers, None)
        summary = launcher.run(job) if launcher else _fit_file(job)
    if summary is not None:
        _print(summary | {"notes": list(dict.fromkeys([*notes, *summary["notes"]]))}, as_json)


def _panels(source: Source | Samples, field: Field, name: str) -> list[Panel]:
    if isinstance(source, Samples):
        space = field.space
    elif (home := foreign_space(source, field.space)) is not None:
        space = home
    else:
        space = field.report.fitted.space if field.report else field.space
        source = (
            Extended(source, "nearest") if has_other_mesh(section_of(source), space) else source
        )
    return [Panel("raw", source, space), Panel(name, field, field.space)]


def _in_axes(panel: Panel, axes: Axes) -> Panel:
    if not isinstance(panel.source, Field):
        return panel
    field = axes.field(panel.source)
    return panel._replace(source=field)


def _draw(path: Path, job: Job, step: Step, record: dict[str, Any]) -> None:
    """A tensor's scalars are drawn as one field."""
    method = next(fit.report.method for _, fit in step.fits.values() if fit.report)
    wholes, fitted = whole_fits(step.fits), {name: fit for name, (_, fit) in step.fits.items()}
    taken = {name for stem in wholes for name in tensor_scalars(fitted)[stem].values()}
    fits = {**wholes, **{name: fit for name, fit in step.fits.items() if name not in taken}}
    governing = {whole["field"] for whole in record.get("quantities", {}).values()}
    is_inner = {
        n: bool((own := f.quantity.layer) and own.label not in ("top", "bottom"))
        for n, (_, f) in fits.items()
    }
    fits = {n: fits[n] for n in sorted(fits, key=lambda n: (n not in governing, is_inner[n]))}
    panels = {
        name: _panels(source, field, f"fitted by {method} in {field.space.name}")
        for name, (source, field) in fits.items()
    }
    if job.axes:
        axes = Axes.parsed(job.axes)
        panels = {n: [_in_axes(panel, axes) for panel in own] for n, own in panels.items()}
    text = "\n".join([*lines_of(record, job), *(f"note: {note}" for note in step.notes)])
    plotter_for(path).save(path, panels, job.component, job.file.name, text)


def _least_sizes(step: Step, least: Field | None) -> Field | None:
    """One mesh has to serve every field and step."""
    dim = max(fit.space.dim for _, fit in step.fits.values())
    for name, size in step.outputs.items():
        if name.endswith("_size") and name not in step.fits and isinstance(size, Field):
            if size.space.dim < dim:
                warn(f"--sizes is for the cells of the highest dimension, and leaves out {name}")
                continue
            if least is not None and not least.space.same_as(size.space):
                raise FemfitError("--sizes needs fields on the same cells; choose with --field")
            least = Field(size.space, np.minimum(size.values, (least or size).values))
    return least


def _destination(job: Job) -> Path:
    """Refuse what is wrong with the outputs before any work is done."""
    output = job.output
    if job.step == "all" and output.suffix.casefold() == ".vtu":
        output = output.with_suffix(".pvd")
    format_for(output, "write")
    if job.method:
        registry.get("fitter", job.method)
    if job.plot:
        plotter_for(job.plot)
    if job.target_error is not None:
        require_percent(job.target_error)
    if job.sizes:
        format_for(job.sizes, "write")
    check_destinations(output, job.sizes, job.plot)
    step_number(job.step)
    return output


def _is_in_place(job: Job, step_count: int) -> bool:
    """Whether this is `fit X -o X`, with all of X's steps, layers and parts kept."""
    keeps_all = (
        step_count == 1 or job.step == "all"
    ) and job.layer is job.phase is job.axes is None
    return job.onto is None and keeps_all and is_same_file(job.file, job.output)


def _fit_file(job: Job) -> dict[str, Any]:
    output = _destination(job)
    announce_compiling()
    fit_step = StepFitter(job)
    series = open_input(
        job.file,
        in_3d=fit_step.is_in_3d,
        fields=job.fields,
        layer=job.layer,
        phase=job.phase,
        axisymmetric=job.axisymmetric,
        **job.read_options,
    )
    chosen = step_number(job.step) if job.is_step_given else None
    numbers = range(len(series.times)) if job.step == "all" else [chosen]
    states = [k for k, info in enumerate(series.steps) if not info.is_shape]
    drawn = states[-1] if job.step == "all" and states else numbers[-1]
    check_destinations(job.sizes, job.plot)
    if in_place := _is_in_place(job, len(series.times)):
        InputFiles.current().allow_replacing(job.file)
    check_destinations(output)
    records: list[dict[str, Any]] = []
    # Viewers tell steps apart by their times, which eigenmodes may share.
    if renumbered := job.step == "all" and any(a >= b for a, b in pairwise(series.times)):
        warn("the times do not increase, so the steps' numbers were written as their times")
    with progress(len(numbers)) as show, ExitStack() as pending:

        def steps() -> Iterator[tuple[float, dict[str, Any], Data | None]]:
            least = None
            for done, number in enumerate(numbers):
                show(f"reading {job.file.name}", done)
                data = series.load_or_default(number, job.fields)
                show("fitting", done)
                step = fit_step(data)
                if in_place and not (step.keep and step.keep.mesh.same_as(data.mesh)):
                    raise FemfitError(
                        f"{job.output} is an input, and this fit lies on other cells than it has; "
                        "choose another name"
                    )
                records.append(record_of(step, data))
                least = _least_sizes(step, least) if job.sizes else None
                if job.sizes and least and number == numbers[-1]:
                    write(pending.enter_context(replacing(job.sizes)), {"size": least})
                for note in step.notes:
                    warn(note)
                if job.plot and number == drawn:
                    show("drawing", done)
                    path = pending.enter_context(replacing(job.plot))
                    _draw(path, job, step, records[-1])
                show(f"writing {output.name}", done)
                yield data.step if renumbered else data.time, step.outputs, step.keep

        if job.step == "all":
            write_steps(output, steps())
        else:
            ((time, fields, keep),) = steps()
            if format_for(output, "write").series:
                write_steps(output, [(time, fields, keep)])
            else:
                write(output, fields, keep=keep)
    files = {"input": str(job.file), "output": str(output), "plot": job.plot and str(job.plot)}
    files |= {"sizes": str(job.sizes)} if job.sizes else {}
    last = next((r for r in records[::-1] if not StepInfo(**r["step_info"]).is_shape), records[-1])
    text = lines_of(last, job) + (governing_steps(records) if len(records) > 1 else [])
    summary = {**files, "step_count": len(series.times), **last, "notes": [], "text": text}
    return summary | ({"steps": records} if job.step == "all" else {})


def _print(summary: dict[str, Any], as_json: bool) -> None:
    text = summary.pop("text")
    if as_json:
        print_json(summary)
        return
    step = summary["step"], summary["step_count"], summary["time"]
    which = describe_step(*step, "steps" in summary, summary.get("step_info"))
    written = map(summary.get, ("output", "sizes", "plot"))
    print_report([f"{summary['input']}, {which}", *text], summary["notes"], written)
