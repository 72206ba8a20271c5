"""The file as a series."""

from pathlib import Path

import numpy as np

import femfit_core as ff
from femfit_core import kit

from ..shared.common import add_field, truncated
from . import keys
from .deck import deck_beside
from .elements import REQUEST, ElementOutput
from .increments import Increment, energies, increments
from .mesh import FileMesh, leave_out_substructures, read_mesh
from .model import FilModel
from .nodal import NodalOutput
from .records import END, START, Records, ResultsFile

_OF_ELEMENTS, _OF_NODES = 0, 1
#: The keys of what belongs to no node or cell.
_OTHERS = {
    "modal output": (301, 310),
    "element matrices": (1001, 1043),
    "section output": (1580, 1590),
    "view factors": (1601, 1609),
    "contour integrals": (1991, 1996),
}


def _add_output(
    data: ff.Data, file: FileMesh, model: FilModel, increment: Increment, records: Records
) -> None:
    leave_out_substructures(records)
    is_output = (records.keys > 0) & (records.keys < 1900)
    for name, (first, last) in _OTHERS.items():
        if (own := (first <= records.keys) & (records.keys <= last)).any():
            data.skipped[name] = "this belongs to no node or cell"
            is_output &= ~own
    # An element's keys and a node's overlap, so the request that they follow must tell.
    requests, kinds = records.having(REQUEST), np.full(len(records.keys) + 1, _OF_ELEMENTS)
    kinds[requests] = records.wholes(requests, 1)[:, 0]
    kinds = np.where(records.keys < 1000, kinds[records.latest(REQUEST)], -1)
    nodal = NodalOutput(data, file, model, increment)
    nodal.add(records, np.flatnonzero(is_output & (kinds == _OF_NODES)))
    if len(rows := np.flatnonzero(is_output & (records.keys > 1504) & (records.keys < 1600))):
        nodal.add_contact(records, rows)
    rows = np.flatnonzero(is_output & (kinds == _OF_ELEMENTS))
    ElementOutput(data, file, model, increment, records).add(rows)
    data.extras |= increment.extras | energies(records, increment)
    if analysis := keys.STATISTICAL.get(increment.procedure):
        kit.warn(
            f"this step is a {analysis} analysis: its components are not of one state, so "
            "invariants, and tensors that were turned from local axes, are wrong"
        )


def read(path: Path) -> ff.Series:
    results = ResultsFile(path)
    dividers = results.marks[np.isin(results.mark_keys, (START, END))]
    if not len(dividers):
        raise truncated("it ends within the definition of the model")
    steps, is_cut = increments(results), results.mark_keys[-1] != END or not results.is_whole
    if is_cut and not steps:
        raise truncated("it ends within its first increment")
    if is_cut:
        kit.warn("the file is truncated, and its last increment is left out")
    starts = results.marks[results.mark_keys == START]
    file = read_mesh(results.records(0, int(starts[0] if len(starts) else dividers[-1])))
    mesh, model = file.mesh, FilModel(file, deck_beside(path, file))
    is_round = any(name.startswith(("CAX", "CGAX", "DCAX")) for name in file.types)
    notes = [
        "its elements are axisymmetric; a fit weights by the radius only with --axisymmetric y"
    ] * is_round

    def load(number: int) -> ff.Data:
        data = ff.Data(mesh, {}, notes=list(notes), model=model)
        if steps:
            _add_output(data, file, model, steps[number], results.records(*steps[number].span))
        for build, ids in ((ff.point_field, mesh.point_ids), (ff.cell_field, mesh.cell_ids)):
            add_field(data, "abaqus:id", build(mesh, np.asarray(ids), strict=False))
        return data

    return ff.Series([step.time for step in steps], load, [step.info for step in steps])
