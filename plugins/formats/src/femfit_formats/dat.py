"""A deck with the results that CalculiX printed for it: by node, element and integration point."""

import re
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array, doubt

from . import table as tables
from .common import (
    add_field,
    cell_spans,
    decoded,
    numbers,
    partial_field,
    partial_gauss_field,
    truncated,
)  # fmt: skip
from .content import Spans, mapped_text
from .inp import Deck, read_deck
from .marks import as_the_solver_states
from .node_order import shape_of

_HEADER = re.compile(rb"\n +([a-z][^\n(]*?) *(?:\(([^\n]*)\))? *for set +(\S+) +and time +(\S+)")
_HARMONIC = b"F O R   F R E Q U E N C Y"
_END = re.compile(rb"\n[ \t]*[A-Za-z]")
_NAMES = {
    "stresses": "stress", "strains": "strain", "mechanical strains": "mechanical strain",
    "displacements": "displacement", "forces": "force", "temperatures": "temperature",
    "velocities": "velocity",
}  # fmt: skip
#: CalculiX solves plane and shell elements as solids: the layers in so many points.
_LAYERS = {"triangle": {2: 2, 6: 2, 9: 3}, "quad": {8: 2, 27: 3}}


class Printout(NamedTuple):
    name: str
    columns: str
    set_name: bytes
    span: slice


def _steps(content: Any) -> list[tuple[float, list[Printout]]]:
    """A step ends where the time changes or, as between eigenmodes, a printout comes again.

    In a harmonic response, what comes again at one frequency is the imaginary part.
    """
    steps: list[tuple[float, list[Printout]]] = []
    harmonic = False
    for match in _HEADER.finditer(content):
        name, time = decoded(match[1]), float(match[4])
        if name.startswith("total"):
            continue
        end = _END.search(content, match.end())
        span = slice(match.end(), end.start() + 1 if end else len(content))
        printout = Printout(_NAMES.get(name, name), decoded(match[2] or b""), match[3], span)
        since = steps[-1][1][-1].span.stop if steps else 0
        announced = content.find(_HARMONIC, since, match.start()) >= 0
        moved_on = announced or not steps or steps[-1][0] != time
        harmonic = announced if moved_on else harmonic
        again = not moved_on and any(p[:3] == printout[:3] for p in steps[-1][1])
        if moved_on or (again and not harmonic):
            steps.append((time, []))
        elif again:
            printout = printout._replace(name=f"{printout.name} imaginary")
        steps[-1][1].append(printout)
    return steps


def _members(mesh: ff.Mesh, of_elements: bool, name: str) -> Array:
    """The labels in a set, without those of nodes that no element uses."""
    sets, ids = (
        (mesh.cell_sets, mesh.cell_ids) if of_elements else (mesh.point_sets, mesh.point_ids)
    )
    rows = sets.get(name.upper(), np.empty(0, int))
    if not of_elements:
        rows = np.intersect1d(
            rows, np.concatenate([nodes.ravel() for nodes in mesh.cells.values()])
        )
    assert ids is not None
    return ids[rows]


def _require_whole(deck: Deck, printout: Printout, table: Array) -> None:
    """A file cut at the end of a line shows only in that its last set is not all there."""
    by_element = printout.columns.startswith("elem")
    labels, counts = np.unique(table[:, 0], return_counts=True)
    missing = np.setdiff1d(_members(deck.mesh, by_element, decoded(printout.set_name)), labels)
    last = counts[np.searchsorted(labels, table[-1, 0])]
    cell = deck.elements.find(table[-1:, 0])[0] if by_element else -1
    alike = next(
        (s for s in cell_spans(deck.mesh).values() if s.start <= cell < s.stop), slice(0, 0)
    )
    rows = deck.elements.find(labels)
    others = counts[(alike.start <= rows) & (rows < alike.stop) & (rows != cell)]
    if len(missing) or (len(others) and last < others.min()):
        raise truncated(
            f"{printout.name} ends before the whole of set {decoded(printout.set_name)}"
        )


def _table(content: Any, printout: Printout) -> Array:
    text = content[printout.span]
    if text.strip() and not text.rstrip(b" ").endswith(b"\n"):
        raise truncated(f"the last line of {printout.name} is incomplete")
    if re.search(rb"[A-DF-Z_a-z]", text):  # the name of local axes may end a line
        text = re.sub(rb"(?m) +(?!NaN)[A-Za-z_].*$", b"", text)
    text = re.sub(rb"(?<=\d)([-+]\d{3})", rb"E\1", text).strip()  # Fortran drops the E of 1E-100
    flat, width = numbers(text), len(text.partition(b"\n")[0].split())
    if not width or flat.size % width:
        raise truncated(f"a line of {printout.name} is incomplete")
    return flat.reshape(-1, width)


def _by_cell_type(deck: Deck, table: Array) -> Iterator[tuple[str, Array, Array]]:
    """(cell type, cells, values (cell, point, component)), once for each number of points."""
    cells = deck.elements.find(table[:, 0])
    keys, once = np.unique((cells * 1000 + table[:, 1].astype(int))[cells >= 0], return_index=True)
    values, cells = table[cells >= 0][once, 2:], keys // 1000
    counts = np.bincount(cells)[cells]
    for name, span in cell_spans(deck.mesh).items():
        own = (span.start <= cells) & (cells < span.stop)
        for count in np.unique(counts[own]):
            chosen = own & (counts == count)
            yield name, cells[chosen][::count], values[chosen].reshape(-1, count, values.shape[1])


def _add_gauss_fields(
    data: ff.Data, deck: Deck, name: str, table: Array, labels: ff.Meaning
) -> None:
    """A plane element's layers are averaged; a shell's become fields of their own."""
    groups: dict[str, list[dict[str, tuple[Array, Array]]]] = {}
    for cell_type, cells, values in _by_cell_type(deck, table):
        if shape_of(cell_type) == "line":
            doubt(f"{name} on beams and trusses is left out")
            continue
        count = _LAYERS.get(shape_of(cell_type), {}).get(values.shape[1], 1)
        layers = values.reshape(len(values), count, -1, values.shape[2]).swapaxes(0, 1)
        named = {f"{name} layer {k}": layer for k, layer in enumerate(layers, start=1)}
        if count == 1 or deck.is_plane[cells].all():
            named = {
                name: np.tensordot(ff.quadrature("line", 2 * count - 1).weights / 2, layers, 1)
            }
        for key, array in named.items():
            fields = groups.setdefault(key, [{}])
            if cell_type in fields[-1]:  # full and reduced integration on one type of cell
                fields.append({})
            next(field for field in fields if cell_type not in field)[cell_type] = cells, array
    for key, fields in groups.items():
        for field in fields:
            rows, arrays = ({t: pair[k] for t, pair in field.items()} for k in (0, 1))
            try:
                add_field(
                    data, key, partial_gauss_field(deck.mesh, rows, arrays, "calculix", labels)
                )
            except ff.FemfitError as error:
                data.skipped[key] = str(error)


def _add_fields(data: ff.Data, deck: Deck, printout: Printout, table: Array) -> None:
    columns = [word.strip() for word in printout.columns.split(",")]
    at_points, skipped = not columns[0].startswith("elem"), 2 if "integ" in printout.columns else 1
    width = table.shape[1] - skipped
    is_named = len(columns) == width + skipped * (not at_points)
    labels = as_the_solver_states(columns[-width:] if is_named else None)
    if skipped == 2:
        _add_gauss_fields(data, deck, printout.name, table, labels)
        return
    rows = (deck.nodes if at_points else deck.elements).find(table[:, 0])
    field = partial_field(deck.mesh, at_points, rows[rows >= 0], table[rows >= 0, 1:], labels)
    add_field(data, printout.name, field)


def _beside(path: Path, suffix: str) -> Path | None:
    candidates = path.with_suffix(suffix), path.with_suffix(suffix.upper())
    return next((file for file in candidates if file.is_file() and file.stat().st_size), None)


def read(path: Path) -> ff.Series:
    """From either file of the pair. A .dat file that CalculiX did not print is a table."""
    is_dat = path.suffix.casefold() == ".dat"
    results = path if is_dat else _beside(path, ".dat")
    with mapped_text(results) if results else nullcontext(b"") as scanned:
        steps, size, content = _steps(scanned), len(scanned), Spans(results or path, scanned)
    if is_dat and not steps:
        return tables.read(path)
    deck = read_deck(_beside(path, ".inp") or path.with_suffix(".inp") if is_dat else path)

    if steps and (final := steps[-1][1][-1]).span.stop == size:
        _require_whole(deck, final, _table(content, final))

    def load(step: int) -> ff.Data:
        data = ff.Data(deck.mesh, {}, notes=list(deck.notes))
        printouts = steps[step][1] if steps else []
        if results and not steps:
            doubt(f"{results.name} holds no results in the layout that CalculiX prints")
        for printout in {p.name: p for p in printouts}.values():
            parts = [_table(content, p) for p in printouts if p.name == printout.name]
            _add_fields(data, deck, printout, np.concatenate(parts))
        if np.ptp(deck.materials):
            add_field(data, "material", ff.cell_field(deck.mesh, deck.materials, strict=False))
        return data

    return ff.Series([time for time, _ in steps], load)
