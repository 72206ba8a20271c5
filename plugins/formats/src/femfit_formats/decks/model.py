"""What a deck says beyond its mesh: element types, sections and local axes."""

import copy
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..shared.layers import Shells
from .axes import frames, nine_numbers, orientation, turned
from .cards import Card, rows_of
from .loading import loading
from .materials import materials

#: Whose rules hold where the two read one card differently.
Solver = Literal["calculix", "abaqus"]
_FORMULATIONS = {
    "plane stress": "CPS|DC2D|AC2D",
    "plane strain": "CPE",
    "solid": "SC",
    "axisymmetric": "D?CG?AX|[SM]AX",
    "shell": "U?S|M3D|R3D|DS",
    "beam": "B|PIPE|T[23]D|DC1D",
}


def offset_of(options: Mapping[str, str]) -> float:
    """Where a section's nodes lie, in thicknesses above its middle."""
    word = options.get("OFFSET", "0")
    return {"SPOS": 0.5, "SNEG": -0.5}.get(word, nine_numbers([word])[0])


def formulation_of(element_type: str) -> str:
    return next((f for f, start in _FORMULATIONS.items() if re.match(start, element_type)), "solid")


class Ply(NamedTuple):
    thickness: float
    material: str
    #: The name of one, or an angle about the normal.
    orientation: str
    #: The number of section points through it, or 0 if the deck does not say.
    points: int = 0


class Section(NamedTuple):
    cells: Array
    options: dict[str, str]
    plies: list[Ply]


def _ply(row: list[str], material: str, orientation: str = "") -> Ply:
    points = row[1] if len(row) > 1 and row[1].isdecimal() else 0
    return Ply(nine_numbers(row[:1])[0] or np.nan, material, orientation, int(points))


def _section(card: Card, cells: Array, solver: Solver) -> Section:
    rows, options = rows_of(card), {key: text.upper() for key, text in card.options.items()}
    if "COMPOSITE" not in options:
        return Section(cells, options, [_ply([*rows, []][0], options.get("MATERIAL", ""))])
    plies, name = [], ""
    for row in ([*row, "", "", ""] for row in rows):
        name = row[3] or name * (solver == "calculix")  # CalculiX keeps the last that was named
        plies.append(_ply(row, row[2], name))
    plies = plies or [_ply([], "")]
    return Section(cells, options, plies + plies[::-1] * ("SYMMETRIC" in options))


class DeckModel(kit.Model):
    """`cards` need not include those of the mesh. `kinds` (cell,) index the `types`."""

    def __init__(
        self,
        mesh: ff.Mesh,
        cards: Sequence[Card],
        types: Sequence[str],
        kinds: Array,
        files: Sequence[Path],
        attached: Array,
        solver: Solver = "calculix",
    ) -> None:
        self.solver = solver
        self.mesh, self.cards, self.files, self.attached = mesh, cards, files, attached
        #: That of the step, and whether the step is linearised about a loaded state.
        self.time, self.is_perturbation = 1.0, False
        self._types, self._kinds = types, kinds
        #: What `shells_of` has worked out, for all steps.
        self.shells: Shells | None = None

    def cards_of(self, keyword: str) -> list[Card]:
        return [card for card in self.cards if card.keyword == keyword]

    def named(self, keyword: str) -> dict[str, Card]:
        return {card.options.get("NAME", "").upper(): card for card in self.cards_of(keyword)}

    @cached_property
    def element_types(self) -> Array:  # type: ignore[override]
        return np.array(self._types)[self._kinds]

    @cached_property
    def formulations(self) -> Array:  # type: ignore[override]
        return np.array([formulation_of(name) for name in self._types])[self._kinds]

    @cached_property
    def sections(self) -> list[Section]:
        sets, none = self.mesh.cell_sets, np.empty(0, int)
        return [
            _section(card, sets.get(card.options["ELSET"].upper(), none), self.solver)
            for card in self.cards
            if card.keyword.endswith("SECTION") and "ELSET" in card.options
        ]

    @cached_property
    def section_numbers(self) -> Array:
        """(cell,): the last that names it, or -1."""
        numbers = np.full(self.mesh.cell_count, -1)
        for number, section in enumerate(self.sections):
            numbers[section.cells] = number
        return numbers

    @cached_property
    def plies(self) -> Array:  # type: ignore[override]
        counts = [len(s.plies) * ("COMPOSITE" in s.options) for s in self.sections]
        return np.array([*counts, 0])[self.section_numbers]

    @cached_property
    def thicknesses(self) -> Array:  # type: ignore[override]
        sums = [sum(ply.thickness for ply in section.plies) for section in self.sections]
        thicknesses = np.array([*sums, np.nan])[self.section_numbers]
        by_node = np.array([*("NODALTHICKNESS" in s.options for s in self.sections), False])
        if by_node.any():
            nodal = np.full(len(self.mesh.points), np.nan)
            for row in (row for card in self.cards_of("NODALTHICKNESS") for row in rows_of(card)):
                nodal[self.points_named(row[0])] = nine_numbers(row[1:2])[0]
            means = np.concatenate([nodal[t].mean(axis=1) for t in self.mesh.cells.values()])
            thicknesses = np.where(by_node[self.section_numbers], means, thicknesses)
        return thicknesses

    @cached_property
    def offsets(self) -> Array:  # type: ignore[override]
        shares = [offset_of(section.options) for section in self.sections]
        by_cell = np.array([*shares, 0.0])[self.section_numbers]
        return np.where(by_cell == 0, 0.0, -by_cell * self.thicknesses)

    def at_time(self, time: float, is_perturbation: bool = False) -> "DeckModel":
        model = copy.copy(self)
        model.time, model.is_perturbation = time, is_perturbation
        for name in ("loading", "materials"):
            vars(model).pop(name, None)
        return model

    @cached_property
    def materials(self) -> kit.Materials:  # type: ignore[override]
        return self.materials_in(np.arange(self.mesh.cell_count), 0)

    def materials_in(self, cells: Array, plies: Array | int) -> kit.Materials:
        """Of one ply (n,) in each of some cells (n,). A cell -1 has none."""
        names = [ply.material for section in self.sections for ply in section.plies]
        starts = np.cumsum([0, *(len(section.plies) for section in self.sections)])
        numbers = np.where(cells < 0, -1, self.section_numbers[cells])
        numbers = np.where(numbers < 0, -1, starts[numbers] + plies)
        return materials(self.cards, names, numbers, self.is_perturbation)

    @cached_property
    def loading(self) -> kit.Loading | None:  # type: ignore[override]
        return loading(self, self.time)

    @cached_property
    def _rows(self) -> list[dict[str, int]]:
        """Of points, and of cells."""
        every: Any = self.mesh.point_ids, self.mesh.cell_ids
        found = []
        for ids, scopes in zip(every, (self.point_scopes, self.cell_scopes), strict=True):
            names = list(map(str, ids.tolist()))
            if scopes is not None:
                names = [
                    f"{s}.{n}".lstrip(".") for s, n in zip(scopes.tolist(), names, strict=True)
                ]
            found.append(dict(zip(names, range(len(ids)), strict=True)))
        return found

    def _members(self, word: str, rows: dict[str, int], sets: Mapping[str, Array]) -> Array:
        word = word.replace('"', "")
        if word not in sets:  # solvers read a label as a number, and CalculiX drops blanks
            word = str(int(word)) if word.isdecimal() else word.replace(" ", "")
        return np.array([rows[word]]) if word in rows else sets.get(word, np.empty(0, int))

    def points_named(self, word: str) -> Array:
        """By a node's label or a set's name."""
        return self._members(word, self._rows[0], self.mesh.point_sets)

    def cells_named(self, word: str) -> Array:
        return self._members(word, self._rows[1], self.mesh.cell_sets)

    def point_axes(self, points: Array, x: Array | None = None) -> Array | None:
        """At the places (n, 3), if those are not the points' own."""
        x = self.mesh.points[points] if x is None else x
        if not (cards := self.cards_of("TRANSFORM")):
            return None
        axes = np.tile(np.eye(3), (len(points), 1, 1))
        for card in cards:
            own = np.isin(points, self.points_named(card.options.get("NSET", "").upper()))
            given = nine_numbers((rows_of(card) or [["?"]])[0][:6])
            system = card.options.get("TYPE", "R").upper()
            axes[own] = frames(system, given, x[own])
        return axes

    def orientation_of(self, section: int, ply: int) -> tuple[str, float]:
        """The name of a ply's *ORIENTATION, or ""; and the ply's angle from that, in degrees."""
        _, options, plies = self.sections[section]
        word = plies[ply].orientation if ply < len(plies) else ""
        if word in self.named("ORIENTATION"):
            return word, 0.0
        return options.get("ORIENTATION", ""), nine_numbers([word])[0]

    def orientation_axes(
        self, name: str, cells: Array, x: Array, distributed: bool = True
    ) -> Array:
        """(n, 3, 3) in cells (n,) at places (n, 3); NaN if the deck has no such orientation."""
        if (card := self.named("ORIENTATION").get(name)) is None:
            return np.full((len(cells), 3, 3), np.nan)
        assert self.mesh.cell_ids is not None
        labels = np.where(distributed, self.mesh.cell_ids[cells], -1)
        return orientation(card, self.named("DISTRIBUTION"), labels, x)

    def cell_axes(
        self, cells: Array, x: Array, ply: int = 0, *, distributed: bool = True
    ) -> Array | None:
        """Unless they are `distributed`, all take a distribution's default."""
        axes, numbers = None, self.section_numbers[cells]
        for number in np.unique(numbers[numbers >= 0]).tolist():
            own, (name, angle) = numbers == number, self.orientation_of(number, ply)
            if name or angle:
                axes = np.tile(np.eye(3), (len(cells), 1, 1)) if axes is None else axes
                if name:
                    axes[own] = self.orientation_axes(name, cells[own], x[own], distributed)
                axes[own] = turned(axes[own], 2, angle)
        return axes
