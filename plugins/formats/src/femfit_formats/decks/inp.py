"""The mesh of a CalculiX or Abaqus input deck."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

from ..shared.common import Labels, group_blocks
from ..shared.midside import with_midpoints
from ..shared.node_order import node_count, shape_of
from .assembly import STRIDE, flattened
from .cards import Card, DeckText, rows_of
from .elements import element_tables, node_table, require_plain
from .loading import is_union
from .model import DeckModel, Solver, formulation_of
from .sets import Sets, Surfaces, named_sets

AXISYMMETRIC = (
    "its elements are axisymmetric; a fit weights by the radius only with --axisymmetric y"
)


class Deck(NamedTuple):
    mesh: ff.Mesh
    nodes: Labels
    elements: Labels
    #: For each cell, its material's number.
    materials: Array
    model: DeckModel
    notes: list[str]


def _materials(cards: list[Card], sets: Sets, count: int) -> tuple[Array, list[str]]:
    """From the sections, numbered from 1."""
    materials, names = np.zeros(count, int), dict[str, int]()
    for card in cards:
        if card.keyword.endswith("SECTION") and "ELSET" in card.options:
            name = card.options.get("MATERIAL", card.options["ELSET"]).upper()
            chosen = sets.get(card.options["ELSET"].upper(), np.empty(0, int))
            materials[chosen] = names.setdefault(name, len(names) + 1)
    listed = ", ".join(f"{number} is {name}" for name, number in names.items())
    return materials, [f"material {listed}"] * (len(names) > 1)


def _with_short_names(sets: Sets, scopes: list[str]) -> dict[str, Array]:
    """An instance's set also goes by its own name, where no other has that."""
    starts = tuple(f"{scope}." for scope in scopes if scope)
    short = {n: n.removeprefix(next((s for s in starts if n.startswith(s)), "")) for n in sets}
    counts = Counter(short.values())
    return {**sets, **{own: sets[name] for name, own in short.items() if counts[own] == 1}}


def _node_rows(nodes: Labels, cell_type: str, labels: Array) -> Array:
    """With -1 for each mid-side node that is left out, which the label 0 stands for."""
    rows = nodes.find(labels)
    if rows.min(initial=0) < 0:
        is_middle = np.arange(labels.shape[1]) >= node_count(shape_of(cell_type))
        nodes.rows(labels[(rows < 0) & ~(is_middle & (labels % STRIDE == 0))])
    return rows


def read_deck(path: Path, pending: Collection[Path] = (), *, solver: Solver = "calculix") -> Deck:
    """`pending` are files that it may include although they are yet to be written."""
    text = DeckText(path, pending)
    cards, scopes = flattened(text.cards)
    require_plain(cards)
    node_tables = {k: node_table(c) for k, c in enumerate(cards) if c.keyword == "NODE"}
    if not node_tables:
        raise ff.FemfitError("this is no input deck with a mesh: it has no *NODE card")
    table = np.concatenate(list(node_tables.values()))
    nodes, blocks = Labels(table[:, 0], "node"), element_tables(cards)
    kinds, names, tables = zip(*blocks.values(), strict=True)
    cells, order = group_blocks(
        [(n, _node_rows(nodes, n, t[:, 1:])) for n, t in zip(names, tables, strict=True)]
    )
    cells, midpoints = with_midpoints(cells, len(table))
    points, numbers = midpoints.filled(table[:, 1:]), table[:, 0]
    labels = np.concatenate([rows[:, 0] for rows in tables])[order]
    elements = Labels(labels, "element")

    kind_of_cell = np.repeat(np.arange(len(kinds)), [*map(len, tables)])[order]
    formulations = np.array([formulation_of(kind) for kind in kinds])

    node_sets = named_sets(cards, "NSET", nodes, {k: t[:, 0] for k, t in node_tables.items()})
    element_sets = named_sets(cards, "ELSET", elements, {k: b[2][:, 0] for k, b in blocks.items()})
    surfaces = Surfaces(cells, len(points), (formulations == "shell")[kind_of_cell])
    node_surfaces, face_sets = surfaces.read(cards, nodes, node_sets, elements, element_sets)
    materials, notes = _materials(cards, element_sets, len(labels))
    if "axisymmetric" in formulations:
        notes.append(AXISYMMETRIC)
    mesh = ff.Mesh(
        points,
        cells,
        point_ids=midpoints.padded(numbers % STRIDE if scopes else numbers),
        cell_ids=labels % STRIDE if scopes else labels,
        point_sets=_with_short_names({**node_surfaces, **node_sets}, scopes),
        cell_sets=_with_short_names(element_sets, scopes),
        face_sets=_with_short_names(face_sets, scopes),
        strict=False,
    )
    of_mesh = ("NODE", "ELEMENT", "NSET", "ELSET")
    rest = [card for card in cards if card.keyword not in of_mesh or is_union(card)]
    others = (c for k, c in enumerate(cards) if c.keyword == "ELEMENT" and k not in blocks)
    listed = [
        int(w) + c.offset for c in others for row in rows_of(c) for w in row[1:] if w.isdecimal()
    ]
    attached = nodes.find(np.array(listed, np.int64))
    model = DeckModel(mesh, rest, kinds, kind_of_cell, text.files, attached[attached >= 0], solver)
    if any(scopes):
        owners = (own.astype(np.int64) // STRIDE for own in (midpoints.padded(numbers, 0), labels))
        model.point_scopes, model.cell_scopes = (np.array(scopes)[own] for own in owners)
    return Deck(mesh, nodes, elements, materials, model, notes)
