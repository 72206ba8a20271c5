"""What a reader returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import _notebook as notebook
from .._arrays import Array
from .._field.field import Field
from .._field.model import Model
from .._mesh.mesh import Mesh, facts_of, preview


@dataclass
class Data:
    """One step of a file: its mesh, and fields on it by name. `notes` tell of the reading."""

    mesh: Mesh
    fields: dict[str, Field]
    #: Arrays that belong to no point or cell, such as VTK's field data.
    extras: dict[str, Array] = field(default_factory=dict)
    #: For each array that could not become a field, the reason.
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: The time of every step in the file, and which step this is.
    times: list[float] = field(default_factory=lambda: [0.0])
    step: int = 0
    #: What the solver's deck says beyond the mesh, if the file is one or has one beside it.
    model: Model = field(default_factory=Model)

    @property
    def time(self) -> float:
        """That of this step."""
        return self.times[self.step]

    def _repr_html_(self) -> str:
        rows = facts_of(self.mesh)
        for name, own in self.fields.items():
            rows.append((name, " ".join([own.kind, *own.meaning.labels, f"in {own.space.name}"])))
        rows += [(name, f"not a field: {why}") for name, why in self.skipped.items()]
        table = notebook.table([*rows, *(("note", note) for note in self.notes)])
        title = f"Step {self.step} of 0..{len(self.times) - 1}, time {self.time:g}"
        return notebook.card(title, table, preview(self.mesh, self.mesh))


class Series(NamedTuple):
    """An open file: the time of each step, and a function that loads step k."""

    times: Sequence[float]
    load: Callable[[int], Data]
