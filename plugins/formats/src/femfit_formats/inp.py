"""The mesh of a CalculiX or Abaqus input deck."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

from .common import Labels, decoded, group_blocks, mapped_text, numbers, truncated
from .node_order import cell_type_of, node_count

_BY_COUNT = {
    3: {
        4: "tetra",
        5: "pyramid",
        6: "wedge",
        8: "hexahedron",
        10: "tetra",
        15: "wedge",
        20: "hexahedron",
    },
    2: {3: "triangle", 4: "quad", 6: "triangle", 8: "quad", 9: "quad"},
    1: {2: "line", 3: "line"},
}
#: Type names by dimension; the group is the node count.
_FAMILIES = {
    3: r"(?:D?C|F|AC|DCC)3D(\d+)\w*",
    2: r"(?:CPS|CPEG?|CAX|DCAX|DC2D|AC2D|M3D|SFM3D|R3D|DS|STRI|S)(\d)\w*",
    1: r"(?:T[23]D|DC1D)(\d)\w*",
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: bytes


class Deck(NamedTuple):
    mesh: ff.Mesh
    nodes: Labels
    elements: Labels
    #: For each cell: its material's number, and whether it is a plane or axisymmetric element.
    materials: Array
    is_plane: Array
    notes: list[str]
    #: `members(of_elements, name)`: the labels in a set that are part of the mesh.
    members: Callable[[bool, str], Array]


def _options(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *rest = decoded(line).split(",")
    pairs = (word.partition("=") for word in rest)
    return keyword.replace(" ", "").upper(), {
        k.replace(" ", "").upper(): v.strip(' "') for k, _, v in pairs
    }


def _expanded(path: Path, depth: int = 0) -> bytes:
    """Without comments, and with the files that it includes."""
    if depth > 20:
        raise ff.FemfitError("its *INCLUDE cards go round in a circle")

    def include(match: re.Match[bytes]) -> bytes:
        return _expanded(path.parent / _options(match[0])[1]["INPUT"].replace("\\", "/"), depth + 1)

    text = b"\n" + mapped_text(path)[:].removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"")
    text = re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", text)
    return re.sub(rb"(?i)\n[ \t]*\*INCLUDE[^\n]*", include, text)


def _cards(path: Path) -> Iterator[Card]:
    for part in re.split(rb"\n[ \t]*\*", _expanded(path))[1:]:
        line, _, body = part.partition(b"\n")
        while line.rstrip().endswith(b",") and b"=" in body.partition(b"\n")[0]:
            more, _, body = body.partition(b"\n")
            line += more
        keyword, options = _options(line)
        if keyword in ("NODE", "ELEMENT") and "INPUT" in options:
            body = _expanded(path.parent / options["INPUT"])
        yield Card(keyword, options, body)


def _node_table(body: bytes) -> Array:
    """(label, x, y, z). A coordinate that is blank or left off is zero."""
    lines = body.upper().replace(b"D", b"E").split(b"\n")
    lines = [line for line in lines if line.strip()]
    if all(line.count(b",") == 3 for line in lines):
        flat = numbers(b" ".join(lines).replace(b",", b" "))
        if flat.size == 4 * len(lines):
            return flat.reshape(-1, 4)
    rows = [
        [float(word.strip() or 0) for word in [*line.split(b","), b"", b"", b""][:4]]
        for line in lines
    ]
    return np.reshape(rows, (-1, 4))


def _cell_type(kind: str) -> str | None:
    if beam := re.fullmatch(r"(?:B|PIPE)[23]([123])\w*", kind):
        return "line3" if beam[1] == "2" else "line"
    for dim, pattern in _FAMILIES.items():
        if match := re.fullmatch(pattern, kind):
            if int(match[1]) not in _BY_COUNT[dim]:
                raise ff.FemfitError(f"element type {kind} has no finite element here")
            return cell_type_of(_BY_COUNT[dim][int(match[1])], int(match[1]))
    return None


def _element_table(card: Card, cell_type: str) -> Array:
    """(label, nodes). A record may run over several lines."""
    flat, width = numbers(card.body.replace(b",", b" "), np.int64), 1 + node_count(cell_type)
    if flat.size % width:
        raise truncated(f"a {card.options['TYPE']} element lacks some of its {width - 1} nodes")
    table = flat.reshape(-1, width)
    return table[:, [0, 1, 3, 2]] if cell_type == "line3" else table


def _set_members(card: Card, sets: dict[str, list[Array]]) -> list[Array]:
    if "GENERATE" in card.options:
        rows = (numbers(line.replace(b",", b" "), int) for line in card.body.splitlines())
        return [np.array([[row[0], row[1], [*row, 1][2]]]) for row in rows if len(row)]
    words = decoded(card.body).replace(",", " ").upper().split()
    listed = np.array([word for word in words if word.isdigit()], dtype=np.int64)
    return [listed, *(members for word in words for members in sets.get(word.strip('"'), []))]


def _in_set(members: list[Array], labels: Array) -> Array:
    """A mask. A set holds arrays of labels, or rows of (first, last, step)."""
    chosen = np.zeros(len(labels), bool)
    for listed in members:
        if listed.ndim == 1:
            chosen |= np.isin(labels, listed)
        else:
            first, last, step = listed[0]
            chosen |= (first <= labels) & (labels <= last) & ((labels - first) % step == 0)
    return chosen


def _materials(
    cards: list[Card], sets: dict[str, list[Array]], labels: Array
) -> tuple[Array, list[str]]:
    """From the sections, numbered from 1."""
    materials, names = np.zeros(len(labels), int), dict[str, int]()
    for card in cards:
        if card.keyword.endswith("SECTION") and "ELSET" in card.options:
            name = card.options.get("MATERIAL", card.options["ELSET"]).upper()
            chosen = _in_set(sets.get(card.options["ELSET"].upper(), []), labels)
            materials[chosen] = names.setdefault(name, len(names) + 1)
    listed = ", ".join(f"{number} is {name}" for name, number in names.items())
    return materials, [f"material {listed}"] * (len(names) > 1)


def _refuse_what_moves_nodes(cards: list[Card]) -> None:
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or any(card.body.strip() for card in instances):
        raise ff.FemfitError(
            "assemblies of several or moved parts are not supported; write a flat deck"
        )
    for card in cards:
        curvilinear = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
        if curvilinear or (card.keyword in _GENERATORS and card.body.strip()):
            raise ff.FemfitError(
                f"*{card.keyword} makes or moves nodes or elements; write them out in full"
            )


def read_deck(path: Path) -> Deck:
    cards = list(_cards(path))
    _refuse_what_moves_nodes(cards)
    tables = [_node_table(card.body) for card in cards if card.keyword == "NODE"]
    if not tables:
        raise ff.FemfitError("this is no input deck with a mesh: it has no *NODE card")
    table = np.concatenate(tables)
    nodes = Labels(table[:, 0], "node")
    blocks, sets, notes = [], dict[str, list[Array]](), []
    for card in cards:
        name = card.options.get("ELSET", "").upper()
        if card.keyword == "ELSET":
            sets.setdefault(name, []).extend(_set_members(card, sets))
        elif card.keyword == "ELEMENT":
            kind = card.options["TYPE"].upper()
            if cell_type := _cell_type(kind):
                blocks.append((cell_type, _element_table(card, cell_type), kind.startswith("C")))
                sets.setdefault(name, []).append(blocks[-1][1][:, 0])
            else:
                notes.append(f"elements of type {kind} are left out")
        elif card.keyword in ("ORIENTATION", "TRANSFORM"):
            notes.append(f"the deck has *{card.keyword}, so some components may be in local axes")
    if not blocks:
        raise truncated("it holds no elements")
    cells, order = group_blocks([(name, nodes.rows(rows[:, 1:])) for name, rows, _ in blocks])
    labels = np.concatenate([rows[:, 0] for _, rows, _ in blocks])[order]
    is_plane = np.concatenate([np.full(len(rows), plane) for _, rows, plane in blocks])[order]
    materials, named = _materials(cards, sets, labels)
    notes = list(dict.fromkeys(notes + named))
    mesh = ff.Mesh(table[:, 1:], cells)
    node_sets = _node_sets(cards, tables)

    def members(of_elements: bool, name: str) -> Array:
        if of_elements:
            return labels[_in_set(sets.get(name.upper(), []), labels)]
        used = table[np.unique(np.concatenate([c.ravel() for c in cells.values()])), 0]
        return used[_in_set(node_sets.get(name.upper(), []), used)]

    return Deck(mesh, nodes, Labels(labels, "element"), materials, is_plane, notes, members)


def _node_sets(cards: list[Card], tables: list[Array]) -> dict[str, list[Array]]:
    sets, own = dict[str, list[Array]](), iter(tables)
    for card in cards:
        if card.keyword in ("NODE", "NSET"):
            members = [next(own)[:, 0]] if card.keyword == "NODE" else _set_members(card, sets)
            sets.setdefault(card.options.get("NSET", "").upper(), []).extend(members)
    return sets
