"""What holds and loads a deck's model at one time, if every card of it is understood.

femfit takes a load's size from the result, and uses this only for what a result cannot show. Where
solvers read a line in ways of their own, its pressure is NaN or the whole loading is unknown.
"""

import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .axes import nine_numbers
from .cards import Card, rows_of
from .procedures import TIMED, procedures
from .sets import face_place

#: Cards that exert no force on a boundary.
_HARMLESS = re.compile(
    "HEADING|PREPRINT|(END)?(PART|ASSEMBLY|INSTANCE|STEP)|MATERIAL|.*ELASTIC.*|.*PLASTIC.*|CREEP|"
    "DENSITY|EXPANSION|CONDUCTIVITY|SPECIFICHEAT|CYCLICHARDENING|DAMPING|HYPERFOAM|DEPVAR|"
    "(SOLID|SHELL|BEAM|MEMBRANE)SECTION|NODALTHICKNESS|NORMAL|ORIENTATION|DISTRIBUTION|TRANSFORM|"
    "SURFACE.*|FRICTION|CLEARANCE|GAP.*|SPRING|DASHPOT|MASS|KINEMATIC|DISTRIBUTING|AMPLITUDE|"
    "INITIALCONDITIONS|TEMPERATURE|[CD]FLUX|FILM|RADIATE|PHYSICALCONSTANTS|CONTROLS|TIMEPOINTS|"
    "RESTART|.*(PRINT|FILE|OUTPUT)|STATIC|VISCO|.*TEMPERATURE-DISPLACEMENT|HEATTRANSFER|SUBMODEL|"
    "ELSET|BOUNDARY|CLOAD|DLOAD|DSLOAD|EQUATION|MPC|DYNAMIC|FREQUENCY"
)
#: Cards that name sets or surfaces on which they exert forces.
_COUPLINGS = {
    "CONTACTPAIR": "contact", "TIE": "constraint", "RIGIDBODY": "constraint",
    "COUPLING": "constraint", "DISTRIBUTINGCOUPLING": "constraint", "EQUATION": "constraint",
    "MPC": "constraint", "CYCLICSYMMETRYMODEL": "constraint",
}  # fmt: skip
_HELD = {"XSYMM": [0], "YSYMM": [1], "ZSYMM": [2], "ENCASTRE": [0, 1, 2], "PINNED": [0, 1, 2],
         "XASYMM": [1, 2], "YASYMM": [0, 2], "ZASYMM": [0, 1]}  # fmt: skip
#: CalculiX reads only so many characters of a number.
NUMBER_WIDTH = 20
#: Times are equal within this fraction, since results print them with seven digits.
SAME_TIME = 1e-6


class Names(Protocol):
    mesh: ff.Mesh
    cards: Sequence[Card]
    #: The points of elements that the mesh leaves out, such as springs.
    attached: Array

    def points_named(self, word: str) -> Array: ...

    def cells_named(self, word: str) -> Array: ...


def _up_to(cards: Sequence[Card], time: float) -> tuple[list[Card], bool] | None:
    """The cards to the end of the one step that holds a time, and whether that is its end."""
    ends, steps = (
        [k for k, card in enumerate(cards) if card.keyword == "ENDSTEP"],
        procedures(cards),
    )
    if len(ends) == 1 and steps and steps[0].kind not in TIMED:  # a mode's time tells no step
        return list(cards), True
    slack, found = SAME_TIME * abs(time), []
    for end, step in zip(ends, steps, strict=False):
        if step.kind not in TIMED:
            break
        if step.start + slack < time <= step.end + slack or time == step.start == 0:
            found.append((list(cards[:end]), time >= step.end - slack))
    return found[0] if len(found) == 1 else None


def _current(cards: Sequence[Card], *keywords: str) -> list[Card]:
    """Those since the last step that starts afresh."""
    found: list[Card] = []
    in_this_step = 0
    for card in cards:
        if card.keyword == "STEP":
            in_this_step = len(found)
        elif card.keyword in keywords:
            if card.options.get("OP", "").upper() == "NEW":
                found, in_this_step = found[in_this_step:], 0
            found.append(card)
    return found


def _points_of(names: Names, word: str) -> Array:
    """Of a node, or a set of any kind."""
    mesh, points = names.mesh, [names.points_named(word)]
    if word in mesh.face_sets:
        points.append(ff.skin(mesh, mesh.face_sets[word]).parent_points)  # type: ignore[attr-defined]
    for block in mesh.blocks.values() if word in mesh.cell_sets else ():
        own = np.isin(np.arange(block.span.start, block.span.stop), mesh.cell_sets[word])
        points.append(block.nodes[own].ravel())
    return np.concatenate(points)


def _forced(names: Names, cards: Sequence[Card]) -> Array:
    mesh = names.mesh
    forced = np.zeros(len(mesh.points), "U10")
    forced[names.attached] = "constraint"
    for block in mesh.blocks.values():
        forced[block.nodes if block.cell.dim < mesh.cell_dim else []] = "constraint"
    for card in (card for card in cards if card.keyword in _COUPLINGS):
        rows = rows_of(card)
        if card.keyword == "EQUATION":
            rows = [row[::3] for row in rows if len(row) > 2]
        for word in {*map(str.upper, card.options.values()), *(w for row in rows for w in row)}:
            forced[_points_of(names, word)] = _COUPLINGS[card.keyword]
    for card in _current(cards, "CLOAD"):
        is_elsewhere = bool({"USER", "SUBMODEL"} & set(card.options))
        for word in {r[0] for r in rows_of(card) if is_elsewhere or nine_numbers(r[2:3])[0]}:
            forced[names.points_named(word)] = "point load"
    return forced


def _held(names: Names, cards: Sequence[Card], forced: Array) -> Array:
    held = np.zeros((len(names.mesh.points), 3), bool)
    for row in (row for card in _current(cards, "BOUNDARY") for row in rows_of(card)):
        first, last = nine_numbers(row[1:3])[:2]
        axes = (
            _HELD.get(row[1], []) if np.isnan(first) else range(int(first) - 1, int(last or first))
        )
        held[names.points_named(row[0])] |= np.isin(range(3), axes)
    for card in (card for card in cards if card.keyword == "RIGIDBODY"):
        for word in {card.options.get(key, "").upper() for key in ("NSET", "ELSET", "TIENSET")}:
            held[_points_of(names, word)] = True
    for card in (card for card in cards if card.keyword == "TRANSFORM"):
        own = names.points_named(card.options.get("NSET", "").upper())
        own = own[held[own].any(axis=1) & ~held[own].all(axis=1)]
        held[own], forced[own] = False, "constraint"
    return held


def _faces_named(names: Names, word: str, label: str) -> list[tuple[int, int]]:
    mesh = names.mesh
    # A surface may have an element set's name. Only the set needs a label that names a face.
    if word in mesh.face_sets and not (word in mesh.cell_sets and label[1:2].isdecimal()):
        return list(map(tuple, mesh.face_sets[word].tolist()))
    cells, faces = names.cells_named(word), []
    for name, block in mesh.blocks.items():
        if (place := face_place(name, f"S{label[1:2]}", False)) is not None:
            own = cells[(block.span.start <= cells) & (cells < block.span.stop)]
            faces += [(cell, place) for cell in own.tolist()]
    return faces


def is_union(card: Card) -> bool:
    """Whether it is an element set that is made of several others."""
    return card.keyword == "ELSET" and len(re.findall(rb"[A-Za-z][^,\s]*", card.body)) > 1


def _distributed(
    names: Names, cards: Sequence[Card], is_whole: bool
) -> tuple[Array, Array, Array] | None:
    """A later step replaces a face's pressure, and within one step they add up."""
    body = np.full(names.mesh.cell_count, any(c.keyword in ("DYNAMIC", "FREQUENCY") for c in cards))
    current, fresh = _current(cards, "DLOAD", "DSLOAD"), set[tuple[int, int]]()
    pressures: dict[tuple[int, int], float] = {}
    # CalculiX loads an element once for each of a union's sets that holds it.
    unions = {c.options.get("ELSET", "").upper() for c in cards if is_union(c)}
    is_plain = is_whole and not any(card.keyword == "FREQUENCY" for card in cards)
    for card in cards:
        if card.keyword == "STEP":
            fresh = set()
        if not any(card is other for other in current):
            continue
        is_known = is_plain and not {"AMPLITUDE", "SUBMODEL"} & set(card.options)
        for word, label, *rest in ([*row, ""] for row in rows_of(card)):
            if re.match("GRAV|CENT|B[XYZ]|NEWTON|ROTA", label):
                body[names.cells_named(word) if word else slice(None)] = True
                continue
            if not re.match(r"P(\d|$|NU)", label) and card.keyword == "DLOAD":
                return None
            if not (faces := _faces_named(names, word, label)):
                return None
            is_number = re.fullmatch(r"P\d?", label) and len(rest[0]) <= NUMBER_WIDTH
            is_number = is_known and is_number and word not in unions
            value = nine_numbers(rest[:1])[0] if is_number else np.nan
            for face in faces:
                pressures[face] = value + (pressures[face] if face in fresh else 0.0)
                fresh.add(face)
    return np.array(list(pressures), int).reshape(-1, 2), np.array([*pressures.values()]), body


def loading(names: Names, time: float) -> kit.Loading | None:
    if not all(_HARMLESS.fullmatch(c.keyword) or c.keyword in _COUPLINGS for c in names.cards):
        return None
    if (found := _up_to(names.cards, time)) is None:
        return None
    cards, is_whole = found
    if (distributed := _distributed(names, cards, is_whole)) is None:
        return None
    forced = _forced(names, cards)
    return kit.Loading(_held(names, cards, forced), forced, *distributed)
