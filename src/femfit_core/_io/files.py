"""`read` and `write`: choosing the format, and errors that name the file."""

import copy
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from inspect import signature
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import FemfitError
from .._field.families import families
from .._field.field import Field, Fields
from .._field.scalars import gathered, vector_scalars
from .._field.source import Owned, Source
from .._registry.hooks import Deferred
from .._registry.loading import explain
from .._registry.registry import registry
from .._steps import StepInfo
from .._warnings import collect_warnings, warn
from .copies import about_axis
from .data import Data, Series
from .format import Format
from .inputs import PathLike, reading_input
from .layout import Layouts
from .outputs import check_destination, replacing
from .snapshot import Snapshot
from .stored_sections import restore_section
from .vector_fields import restore_vector_fields

_MATERIALS = re.compile(r"(?i)(.*:)?mat(erial)?[ _]?(ids?)?")
_DISPLACEMENT = re.compile(r"(?i)u|disp(l|lacements?)?|.*depl")
#: Fields, or gradients of fields, by name.
Outputs = Mapping[str, Source]
Step = tuple[float, Outputs] | tuple[float, Outputs, Data | None]


def _claimant(path: PathLike) -> Format | None:
    formats: list[Format] = [entry.item for entry in registry.entries("format")]
    try:
        return next((item for item in formats if item.claims and item.claims(Path(path))), None)
    except OSError:  # reading it will say what is wrong
        return None


def format_for(path: PathLike, action: str, name: str | None = None) -> Format:
    """The `Format` that can "read" or "write" a file, by its name or the file's extension."""
    able = [entry.item for entry in registry.entries("format") if getattr(entry.item, action)]
    suffix = Path(path).suffix.casefold()
    chosen = registry.get("format", name) if name else _claimant(path) if action == "read" else None
    chosen = chosen or registry.find("extension", suffix)
    chosen = chosen or next((item for item in able if item.fallback), None)
    if chosen is None or chosen not in able:
        known = ", ".join(extension for item in able for extension in item.extensions)
        raise FemfitError(f"cannot {action} {path}: use one of the extensions {known}")
    return chosen


@contextmanager
def _reading(path: PathLike, chosen: Format) -> Iterator[None]:
    try:
        with reading_input(path):
            yield
    except FemfitError as error:
        raise type(error)(f"{path}: {error}") from None
    except FileNotFoundError as error:
        raise FemfitError(f"{path}: it needs {error.filename}, which does not exist") from None
    except PermissionError:
        raise FemfitError(f"{path}: permission to read is denied") from None
    except Exception as error:
        named = "the format of its extension" if chosen.fallback else f"{chosen.name} format"
        raise FemfitError(
            f"{path}: the file is truncated, damaged or not in {named} ({explain(error)[:160]})"
        ) from error


def _require_content(path: PathLike) -> None:
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise FemfitError(f"{path}: no such file") from None
    except OSError as error:
        raise FemfitError(f"cannot read {path}: {error.strerror}") from None
    if stat.S_ISREG(status.st_mode):
        fault = None if status.st_size else "the file is empty"
    elif stat.S_ISDIR(status.st_mode):
        fault = "a folder, not a file"
    else:
        raise FemfitError(f"{path}: a pipe or device cannot be read; save its content to a file")
    if fault and not _claimant(path):
        raise FemfitError(f"{path}: {fault}")


def open_series(
    path: PathLike,
    format: str | None = None,
    axisymmetric: str | bool | None = None,
    **options: Any,
) -> Series:
    """Open a file. Loading a step, which may count from the end, fills in `times` and `step`."""
    file = Path(path)
    _require_content(path)
    chosen = format_for(path, "read", format)
    assert chosen.read is not None
    with _reading(path, chosen):
        reader = chosen.read.resolve() if isinstance(chosen.read, Deferred) else chosen.read
    try:
        signature(reader).bind(file, **options)
    except TypeError:
        raise FemfitError(f"{chosen.name} files take no option {', '.join(options)}") from None
    with _reading(path, chosen), collect_warnings(pass_on=False) as of_the_file:
        series = reader(file, **options)
    times = [float(time) for time in series.times] or [0.0]
    steps = list(getattr(series, "steps", ()))

    def load(step: int) -> Data:
        if not isinstance(step, Integral) or not -len(times) <= step < len(times):
            raise FemfitError(
                f"{path} has no step {step!r}: its steps are numbered 0 to {len(times) - 1}"
            )
        with _reading(path, chosen), collect_warnings(pass_on=False) as of_the_step:
            data = series.load(step % len(times))
            restore_vector_fields(data)
            data = about_axis(data, axisymmetric) if axisymmetric else data
        data.times, data.step = times, int(step) % len(times)
        data.steps = list(steps)
        data.notes = list(dict.fromkeys([*of_the_file, *of_the_step, *data.notes]))
        complete(data)
        for note in (*of_the_file, *of_the_step):
            warn(note)
        return data

    return Series(times, load, steps)


def _with_caveats(data: Data) -> Data:
    """A program may use any of the fields, so it hears of all."""
    caveats = [caveat for field in data.fields.values() for caveat in field.quantity.caveats]
    for name, family in families(data.fields).items():
        layers = {field.quantity.layer for field in family.values()}
        if len(layers) > 1 and name in family and (layer := family[name].quantity.layer):
            caveats.append(
                f"on shells the field {name} holds only one layer ({layer.label or 'the first'}); "
                f"the commands take all of them, as does data.pieces({name!r}) in Python"
            )
    data.notes = list(dict.fromkeys([*data.notes, *caveats]))
    for caveat in dict.fromkeys(caveats):
        warn(caveat)
    return data


def complete(data: Data) -> None:
    """In place: what the fields' names tell, and their link to the step and the model."""
    data.model = copy.copy(data.model)
    restore_section(data)
    if not data.steps and (stored := [s for f in data.fields.values() if (s := f.quantity.step)]):
        data.steps = [stored[0] if k == data.step else StepInfo() for k in range(len(data.times))]
    for name, field in data.fields.items():
        field.meaning, field.model = field.meaning.called(name), data.model
        if data.step_info != StepInfo() and field.kind != "label":
            field.meaning = field.meaning.of_quantity(step=data.step_info)
    _part_namesakes(data.fields)
    data.model.displacement = _displacement(data)
    named = (f for n, f in data.fields.items() if _MATERIALS.fullmatch(n) and f.kind == "label")
    data.model.labels = next((field.values for field in named if field.location == "cell"), None)


def _part_namesakes(fields: Fields) -> None:
    """In place. A user may have written two versions of one layer, such as raw and fitted."""
    seen: dict[tuple[object, ...], Field] = {}
    for name, field in fields.items():
        quantity = field.quantity
        first = seen.setdefault((quantity.name, quantity.layer, quantity.part), field)
        if quantity.name and not name.startswith(quantity.name) and first is not field:
            is_copy = first.values.shape == field.values.shape and np.array_equal(
                first.values, field.values, equal_nan=True
            )
            field.meaning = field.meaning if is_copy else field.meaning.of_quantity(name=name)


def _displacement(data: Data) -> Field | None:
    """A field of its own, so that the fields and their model make no cycle."""
    fields = {**gathered(data.fields, vector_scalars(data.fields)), **data.fields}
    for name, field in sorted(fields.items(), key=lambda item: item[1].quantity.role is None):
        role = field.quantity.role or (_DISPLACEMENT.fullmatch(name) and "displacement")
        is_whole = field.kind == "vector" and field.quantity.part != "imaginary"
        if role == "displacement" and field.location == "point" and is_whole:
            return Field(field.space, Owned(field.values), field.meaning)
    return None


def read(
    path: PathLike,
    step: int | None = None,
    *,
    format: str | None = None,
    axisymmetric: str | bool | None = None,
    **options: Any,
) -> Data:
    """Read one step of a result, a deck, a mesh or a table.

    Parameters
    ----------
    path
        The file, or the folder of a case.
    step
        Counted from 0, or from the end if it is negative. By default it is the last, but not a mode
        or a buckling shape where the file also holds a real state.
    format
        The name of a format, if the file's extension does not tell it.
    axisymmetric
        The mesh's axis of revolution, as for `Mesh`.
    **options
        The format's own, such as `coordinates` for a table.

    Returns
    -------
    Data
        Its `mesh`, its `fields` by name, the `times` of all steps, and the reader's `notes`.

    Examples
    --------
    >>> data = ff.read("examples/plate_with_hole.vtu")
    >>> data.fields["stress"].components
    ('xx', 'yy', 'xy')
    """
    return _with_caveats(open_series(path, format, axisymmetric, **options).load_or_default(step))


def read_steps(
    path: PathLike,
    *,
    format: str | None = None,
    axisymmetric: str | bool | None = None,
    **options: Any,
) -> Iterator[Data]:
    """Read every step of a file in turn, with one in memory at a time.

    Parameters
    ----------
    path, format, axisymmetric, **options
        As for `read`.

    Returns
    -------
    Iterator[Data]
        The steps, in the file's order.

    Examples
    --------
    >>> [data.step for data in ff.read_steps("examples/plate_with_hole.vtu")]
    [0]
    """
    series = open_series(path, format, axisymmetric, **options)
    return (_with_caveats(series.load(step)) for step in range(len(series.times)))


def plotter_for(path: PathLike) -> Any:
    """The `Plotter` that draws a file of that kind, which must be one that can be written."""
    check_destination(path)
    plotters = [entry.item for entry in registry.entries("plotter")]
    able = [plotter for plotter in plotters if Path(path).suffix.casefold() in plotter.suffixes]
    if plotters and not able:
        suffixes = dict.fromkeys(suffix for plotter in plotters for suffix in plotter.suffixes)
        raise FemfitError(f"cannot draw {path}: use one of {', '.join(suffixes)}")
    return able[0] if len(able) == 1 else registry.get("plotter")


def write(
    path: PathLike,
    fields: Outputs,
    *,
    keep: Data | None = None,
    format: str | None = None,
) -> list[str]:
    """Write fields of one mesh without loss, on finer or separate cells where that takes it.

    The file appears whole or not at all, and an existing one keeps its mode.

    Parameters
    ----------
    path
        The file. Its extension chooses the format.
    fields
        Fields by name.
    keep
        Data whose other arrays should be written too.
    format
        The name of a format, in place of the extension's.

    Returns
    -------
    list[str]
        The names of any arrays of `keep` that the output's cells cannot hold.

    Examples
    --------
    >>> mesh = ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]})
    >>> ff.write("bar.vtu", {"T": ff.point_field(mesh, [20, 30, 25])})
    []
    """
    return _write(path, [(keep.time if keep else 0.0, fields, keep)], format, series=False)


def write_steps(path: PathLike, steps: Iterable[Step], *, format: str | None = None) -> list[str]:
    """Write a series, taking one step at a time.

    Parameters
    ----------
    path
        A file of a format that holds several steps, such as .pvd or .xdmf.
    steps
        Tuples (time, fields) or (time, fields, keep), with `fields` and `keep` as for `write`.
    format
        The name of a format, in place of the extension's.

    Returns
    -------
    list[str]
        As for `write`.

    Examples
    --------
    >>> mesh = ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]})
    >>> steps = ((time, {"T": ff.point_field(mesh, [time] * 3)}) for time in (0.5, 1.5))
    >>> ff.write_steps("bar.pvd", steps)
    []
    >>> ff.read("bar.pvd").time
    1.5
    """
    return _write(path, steps, format, series=True)


def _write(
    path: PathLike, steps: Iterable[tuple[Any, ...]], name: str | None, *, series: bool
) -> list[str]:

    chosen = format_for(path, "write", name)
    assert chosen.write is not None
    if series and not chosen.series:
        able = [e.item.extensions[0] for e in registry.entries("format") if e.item.series]
        raise FemfitError(f"{chosen.name} holds one step only; write a series as {', '.join(able)}")
    layouts = Layouts(chosen)

    def snapshots() -> Iterator[Snapshot]:
        count = 0
        for count, (time, *contents) in enumerate(steps, start=1):  # noqa: B007
            yield layouts.snapshot(float(time), *contents)
        if not count:
            raise FemfitError("there is no step to write")

    with replacing(path) as temporary:
        chosen.write(temporary, snapshots())
    if left_out := layouts.left_out:
        warn(f"left out, as the output's cells cannot hold them: {', '.join(left_out)}")
    return left_out
