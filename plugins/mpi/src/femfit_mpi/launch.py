"""One rank's share of `femfit fit`: read its pieces, fit with the others, write its own piece."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from mpi4py import MPI

import femfit_core as ff
from femfit_core import kit

from .fitter import Distributed
from .team import Stopped, Team

_DECOMPOSED = re.compile(r"\.(\d+)\.\d+$")
#: How the ranks' figures combine into those of the whole mesh.
_COMBINED: dict[str, Callable[..., Any]] = {
    "distance": np.linalg.norm,
    "integral_before": lambda values: np.sum(values, axis=0),
    "integral_after": lambda values: np.sum(values, axis=0),
    "range_before": lambda ranges: (np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]),
    "range_after": lambda ranges: (np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]),
    "seconds": max,
    "dofs": sum,
}


def _answers(reports: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A piece knows neither the cells around its peak nor the body's boundary."""
    peaks = [report["peak"] for report in reports if report["peak"]]
    if not peaks:
        return {}
    raw = max((peak["raw"] for peak in peaks if peak["raw"] is not None), key=abs, default=None)
    peak = max(peaks, key=lambda peak: abs(peak["fitted"]))
    label = peak["label"] if peak["node"] or peak["element"] else "a point"
    percents, percent = [report["error_percent"] for report in reports], None
    if all(percents):
        distances = np.array([report["distance"] for report in reports])
        percent = float(np.linalg.norm(distances) / np.linalg.norm(distances / percents))
    unknown = {"error_percent": None, "singular": None}
    return {"peak": peak | unknown | {"raw": raw, "label": label}, "error_percent": percent}


def _refuse_what_is_serial(job: Any) -> None:
    if job.output.suffix.casefold() != ".pvtu" or not (
        job.file.suffix.casefold() == ".pvtu" or _DECOMPOSED.search(job.file.name)
    ):
        raise ff.FemfitError(
            "under mpiexec both files must be .pvtu, or the first a piece such as NAME.e.4.0; "
            "run without it for others"
        )
    serial = {
        f"--method {job.method}": (job.method or "conjugate").casefold() != "conjugate",
        "--onto": job.onto,
        "--plot": job.plot,
        "--set": job.sets,
        "--target-error": job.target_error,
        f"--step {job.step}": job.step
        not in ("-1", "0", "all")[: 1 if _DECOMPOSED.search(job.file.name) else 3],
    }
    for option, given in serial.items():
        if given:
            raise ff.FemfitError(f"{option} does not run under mpiexec; run without it")


def _read_share(path: Path, axis: str | None, rank: int, size: int) -> ff.Data | None:
    """Neighbouring pieces go to one rank. None if this rank gets no cells."""
    decomposed = _DECOMPOSED.search(path.name)
    try:
        count = (
            int(decomposed[1]) if decomposed else len(ElementTree.parse(path).findall("*/Piece"))
        )
    except (OSError, ElementTree.ParseError):
        count = 0
    if not count:
        return ff.read(path)  # which says what is wrong
    pieces = range(-(-count * rank // size), -(-count * (rank + 1) // size))
    try:
        return ff.read(path, axisymmetric=axis, pieces=list(pieces)) if pieces else None
    except ff.FemfitError as error:
        if not str(error).endswith("the mesh has no cells"):
            raise
        return None


def _fit(job: Any, data: ff.Data, team: Team, piece: Path) -> dict[str, Any]:
    ids = (
        data.fields[str(data.extras["global ids"][0])].values
        if "global ids" in data.extras
        else data.mesh.point_ids
        if _DECOMPOSED.search(job.file.name)
        else None
    )
    fitters = []

    def prepare(space: ff.Space, method: str, **options: Any) -> Distributed:
        fitters.append(Distributed(space, team, ids, **options))
        return fitters[-1]

    chosen = ff.select(data, layer=job.layer, phase=job.phase)
    team.share("the fields " + ", ".join(job.select(chosen)))
    step = job.fit(data, prepare)
    fields = {}
    for name, (_, field) in step.fits.items():
        own = field.report.as_dict() | {"method": "conjugate", "dofs": fitters[0].sharing.owned}
        every = team.share(f"a report of {name}", own)
        fields[name] = own | {
            k: np.asarray(f([r[k] for r in every])).tolist() for k, f in _COMBINED.items()
        }
        fields[name] |= _answers(every)
    of_all_ranks = [note for notes in team.share("its notes", step.notes) for note in notes]
    notes = [*dict.fromkeys(of_all_ranks), f"fitted on {team.comm.size} ranks"]
    ff.write(piece, step.outputs, keep=step.keep)
    text = [f"{name}: {kit.describe(figures)}" for name, figures in fields.items()]
    files = {"input": str(job.file), "output": str(job.output), "plot": None}
    return {
        **files,
        "step_count": len(data.times),
        "step": data.step,
        "time": data.time,
        "step_info": data.step_info.as_dict(),
        "fields": fields,
        "notes": notes,
        "text": text,
    }


def _publish(folder: Path, output: Path, names: Sequence[str], team: Team) -> None:
    """Each rank wrote a whole .pvtu of one piece; the first one's index gets all the pieces."""
    with team.together("the outputs checked"):
        kit.check_destinations(output, *map(output.with_name, names))
    with (
        team.together("a piece in place"),
        kit.replacing(output.with_name(names[team.rank])) as piece,
    ):
        (folder / f"{team.rank}_0.vtu").replace(piece)
    with team.together("the index in place"):
        if team.rank == 0:
            index = ElementTree.parse(folder / "0.pvtu")
            grid = index.getroot()[0]
            grid[-1:] = [ElementTree.Element("Piece", Source=name) for name in names]
            ElementTree.indent(index)
            with kit.replacing(output) as temporary:
                index.write(temporary, "utf-8", xml_declaration=True)


def _work(job: Any, data: ff.Data, team: Team) -> dict[str, Any]:
    folder = None
    try:
        with team.together("a folder to write in"):
            if team.rank == 0:
                try:
                    folder = tempfile.mkdtemp(prefix=".femfit-", dir=job.output.parent)
                except OSError as error:
                    raise ff.FemfitError(f"cannot write {job.output}: {error.strerror}") from None
        shared = Path(team.share("the folder's name", folder)[0])
        with team.together("a piece written"):
            summary = _fit(job, data, team, shared / f"{team.rank}.pvtu")
        _publish(
            shared, job.output, [f"{job.output.stem}_{k}.vtu" for k in range(team.comm.size)], team
        )
        return summary
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def _share_the_cores(comm: Any) -> None:
    import numba

    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED).size
    with suppress(ValueError):  # the user has set fewer threads
        numba.set_num_threads(max(1, (os.cpu_count() or 1) // neighbours))


def run(job: Any) -> dict[str, Any] | None:
    """The first rank returns the summary or raises the error; the others say nothing."""
    world = Team(MPI.COMM_WORLD)
    _share_the_cores(world.comm)
    try:
        with world.together("its pieces read"):
            _refuse_what_is_serial(job)
            data = _read_share(job.file, job.axisymmetric, world.rank, world.comm.size)
            is_whole = job.layer is job.phase is job.axes is None  # and a .pvtu has one step
            if is_whole and job.output.exists() and job.output.samefile(job.file):
                kit.InputFiles.current().allow_replacing(job.file)
        comm = world.comm.Split(int(data is None))
        summary, error = None, None
        try:
            summary = None if data is None else _work(job, data, Team(comm))
        except Stopped as stopped:
            error = stopped.error
        summaries = list(filter(None, world.share("its work done", summary, error)))
        if not summaries:
            raise Stopped(ff.FemfitError(f"{job.file}: the mesh has no cells"))
    except Stopped as stopped:
        if world.rank == 0:
            raise stopped.error from None
        sys.exit(1 if isinstance(stopped.error, ff.FitError) else 2)
    return summaries[0] if world.rank == 0 else None
