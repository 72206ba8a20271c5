"""`femfit map` in Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .distributed.nodal_loads import ConsistentLoads
from .inputs.settings import Settings
from .inputs.source import LoadSource, load_source_of
from .inputs.target import Target
from .kinds import KINDS
from .pointwise.nodal import NodalValues
from .pointwise.state import InitialState
from .report import figures_of, text_of
from .results import AtNodes, InCells, Mapped
from .writers import dialects as output
from .writers import views
from .writers.cards import Cards

PathLike = str | os.PathLike[str]
MAPPINGS: dict[str, type[NodalValues | ConsistentLoads | InitialState]] = {
    "values": NodalValues,
    "loads": ConsistentLoads,
    "state": InitialState,
}


def _record_deck(inputs: kit.InputFiles, data: ff.Data) -> None:
    """Data that the caller has read tells only through its model which files it is from."""
    if files := data.model.files:
        inputs.add(files[0], files)


class Mapper:
    """Onto one target. What is found out about a source's mesh serves all of its steps."""

    def __init__(self, target: ff.Data, settings: Settings, inputs: kit.InputFiles) -> None:
        self.target, self.settings = Target(target, settings.sets, settings.axisymmetric), settings
        #: The files that must not be overwritten.
        self.inputs = inputs
        _record_deck(inputs, target)
        self._mapping: NodalValues | ConsistentLoads | InitialState | None = None

    def map(self, data: ff.Data) -> "Load":
        _record_deck(self.inputs, data)
        with kit.collect_warnings(pass_on=True) as notes:
            for_shells = not (self.target.cells_of_dim(3) & self.target.chosen_cells).any()
            data = ff.select(data, layer=self.settings.layer, phase=self.settings.phase)
            source = load_source_of(data, self.settings, for_shells)
            self._mapping = self._mapping or MAPPINGS[KINDS[self.settings.kind].gives](
                source, self.target
            )
            mapped = self._mapping.map(source)
        return Load(self, source, mapped, notes)


class Load:
    """A mapped result: `numbers` and `values` as a table would list them, and a `report`."""

    def __init__(
        self, mapper: Mapper, source: LoadSource, mapped: Mapped, notes: list[str]
    ) -> None:
        self._mapper, self._source, self._mapped = mapper, source, mapped
        self._cards = Cards(mapper.target, source, mapped)
        #: The figures, as `--json` prints them.
        self.report: dict[str, Any] = figures_of(source, mapped) | {"notes": notes}

    def __str__(self) -> str:
        return text_of(self.report)

    @property
    def numbers(self) -> Array:
        """The target's own (n,): of the node, or else of the element, that each row is for."""
        values, target = self._mapped.values, self._mapper.target
        if isinstance(values, AtNodes):
            return target.numbers(values.points)
        if isinstance(values, InCells):
            cells = [np.repeat(g.cells, g.tensors[0, ..., 0, 0].size) for g in values.groups]
            return target.numbers(np.concatenate(cells), of_cells=True)
        return target.numbers(values.faces[:, 0], of_cells=True)

    @property
    def values(self) -> Array:
        """In global axes: (n,), (n, axis), or for each integration point (n, 3, 3)."""
        values = self._mapped.values
        if isinstance(values, InCells):
            return np.concatenate([group.tensors.reshape(-1, 3, 3) for group in values.groups])
        return values.values

    def write(self, path: PathLike, *, solver: str = "calculix", sid: int = 1) -> None:
        """In the dialect of the extension. `solver` is for an .inp file, and `sid` for a .bdf."""
        writer = output.writer_for(Path(path), self._mapper.settings, solver, sid)
        output.protect_decks(Path(path), self._mapper.inputs)
        with self._mapper.inputs.protected(), kit.replacing(path) as temporary:
            writer(temporary, self._cards)

    def check_output(self, path: Path) -> None:
        """Refuse a file that is, or may be, part of a model."""
        output.protect_decks(path, self._mapper.inputs)

    def plot(self, path: PathLike) -> None:
        """Draw source and target: side by side, or on a page with the report."""
        plotter = kit.plotter_for(path)
        with self._mapper.inputs.protected(), kit.replacing(path) as temporary:
            report = "\n".join([str(self), *(f"note: {note}" for note in self.report["notes"])])
            title = f"{self._source.name} as {self._mapper.settings.kind}"
            plotter.save(temporary, views.panels(self._cards), None, title, report)

    def again(self, source: ff.Field | ff.Data) -> "Load":
        """Map another step, with the overlaps that were found for this one."""
        return self._mapper.map(_as_data(source, self._mapper.settings, self._source.name))


def read_target(path: Path, pending: Sequence[Path] = ()) -> ff.Data:
    """A deck may include the output, and what it printed in its last run is of no concern."""
    ff.registry.require("formats")
    is_deck = path.suffix.casefold() == ".inp" and kit.format_for(path, "read").name == "inp"
    if is_deck:
        return ff.read(path, mesh_only=True, pending=pending)
    return kit.open_input(path).load_or_default(None)


def open_source(path: PathLike, settings: Settings, **options: Any) -> ff.Series:
    """A load acts in space, so a table's z is a coordinate even for a flat target."""
    return kit.open_input(path, in_3d=True, fields=[settings.field or ""], **options)


def _as_data(source: Any, settings: Settings, name: str) -> ff.Data:
    if isinstance(source, ff.Samples):
        points = ff.Mesh(source.points, {"vertex": np.arange(len(source.points))[:, None]})
        source = ff.point_field(points, source.values)
    if isinstance(source, ff.Field):
        return ff.Data(source.space.mesh, {settings.field or name: source})
    if not isinstance(source, ff.Data):
        raise ff.FemfitError(
            f"the source must be a Field, Samples, Data or a path; got {type(source).__name__}"
        )
    return source


def map_load(
    source: ff.Field | ff.Samples | ff.Data | PathLike,
    target: ff.Mesh | ff.Data | PathLike,
    kind: str,
    *,
    field: str | None = None,
    set: str | Sequence[str] = (),
    source_set: str | Sequence[str] = (),
    step: int | None = None,
    layer: str | int | None = None,
    phase: float | None = None,
    axes: str | None = None,
    scale: float | None = None,
    rotate: Any = None,
    shift: Any = None,
    revolve: str | None = None,
    axisymmetric: str | None = None,
    factor: float = 1.0,
    offset: float = 0.0,
    gap: float | None = None,
    outside: str | float | None = None,
    per_face: bool = False,
    order: str | None = None,
    shear: str | None = None,
    gauss: str | None = None,
) -> Load:
    """Map a result onto another model as a load, as `femfit map` does.

    Parameters
    ----------
    source
        A file, Data, a Field or Samples.
    target
        A file, Data or a Mesh. A Mesh alone tells no element types, thicknesses or local axes, so
        give a deck by its path or as Data.
    kind
        "pressure", "traction", "force", "flux", "temperature", "displacement", "stress" or
        "plastic-strain".
    field, step, layer, phase, axes, gauss, order, shear
        Which of the source's arrays to take, and what it holds.
    set, source_set
        The sets of the target that are loaded, and the sets of the source that give the load.
    scale, rotate, shift, revolve
        Place the source, as `ff.moved` and `ff.revolved` do.
    axisymmetric
        The target's axis of revolution, if no deck tells it.
    factor, offset
        The values are multiplied by the first, and the second is then added.
    gap, outside
        How far the target may lie off the source, and what it gets beyond that.
    per_face
        Gives a pressure for each face, and not forces at the nodes.

    Returns
    -------
    Load
        Its `write(path)` gives the cards. It also has `numbers`, `values` and a `report`.

    Examples
    --------
    >>> load = ff.command("map")(
    ...     "examples/pin.vtu", "examples/bracket.inp", "pressure", field="p", set="BORE"
    ... )
    >>> load.write("load.inp")
    >>> bool(abs(load.values.sum(axis=0) - load.report["force_before"]).max() < 1e-6)
    True
    """
    settings = Settings(
        kind, field=field, sets=(set,) if isinstance(set, str) else tuple(set), order=order,
        shear=shear, scale=scale, rotate=rotate, shift=shift, revolve=revolve, gap=gap,
        axisymmetric=axisymmetric, outside=outside, factor=factor, offset=offset, per_face=per_face,
        source_sets=(source_set,) if isinstance(source_set, str) else tuple(source_set),
        gauss=gauss, layer=layer, phase=phase, axes=axes,
    )  # fmt: skip
    with kit.InputFiles().protected() as inputs:
        if isinstance(source, str | os.PathLike):
            source = open_source(source, settings).load_or_default(step)
        if isinstance(target, str | os.PathLike):
            target = read_target(Path(target))
    target = ff.Data(target, {}) if isinstance(target, ff.Mesh) else target
    if not isinstance(target, ff.Data):
        raise ff.FemfitError(
            f"the target must be a Mesh, Data or a path; got {type(target).__name__}"
        )
    return Mapper(target, settings, inputs).map(_as_data(source, settings, settings.kind))
