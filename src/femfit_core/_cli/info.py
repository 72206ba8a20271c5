"""`femfit info`."""

from pathlib import Path
from typing import Any

import numpy as np

from .._fields.field import Field
from .._io.files import read
from .console import announce_compiling, print_json, print_table


def _facts(field: Field) -> dict[str, Any]:
    space, values = field.space, field.values
    finite = values[np.isfinite(values)]
    stored_points = space._storage == "gauss" and all(
        np.array_equal(part.element.nodes, part.block.element.nodes) for part in space._parts
    )
    return {
        "location": "cell node" if stored_points else space._storage or space.name,
        "shape": list(field.shape),
        "components": field.components,
        "type": "real" if values.dtype.kind == "f" else "integer",
        "cells": {name: len(part.dofs) for name, part in space._by_block.items()},
        "range": [finite.min().item(), finite.max().item()] if finite.size else None,
    }


def _place(field: Field, facts: dict[str, Any]) -> str:
    space = field.space
    place = f"{facts['location']} data"
    if facts["location"] == "gauss":
        counts = dict.fromkeys(str(part.dofs.shape[1]) for part in space._parts)
        place = f"Gauss points, {'/'.join(counts)} per cell"
    covered = sum(facts["cells"].values())
    return place + (f", on {covered} cells" if space._selected is not None else "")


def run(file: Path, step: int, as_json: bool, options: dict[str, Any]) -> None:
    announce_compiling()
    data = read(file, step, **options)
    mesh = data.mesh
    fields = {name: _facts(field) for name, field in data.fields.items()}
    regions = {}
    for name, field in data.fields.items():
        if field.space._storage == "cell" and field.values.dtype.kind in "iu" and not field.shape:
            labels, counts = np.unique(field.values, return_counts=True)
            if len(labels) <= max(50, mesh.cell_count // 20):
                regions[name] = dict(zip(map(str, labels), counts.tolist(), strict=True))
    cells = {name: len(nodes) for name, nodes in mesh.cells.items()}
    low, high = mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()
    if as_json:
        head = {
            "file": str(file),
            "points": len(mesh.points),
            "bounds": [low, high],
            "cells": cells,
        }
        steps = {"steps": len(data.times), "times": data.times, "step": data.step}
        rest = {"skipped": data.skipped, "notes": data.notes}
        print_json({**head, "fields": fields, "regions": regions, **steps, **rest})
        return
    extent = " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(low, high, strict=True))
    print(f"{file}\nPoints: {len(mesh.points)} in {extent}")
    print("Cells: " + ", ".join(f"{count} {name}" for name, count in cells.items()))
    print(f"Steps: {len(data.times)}, from time {data.times[0]:g} to {data.times[-1]:g}")
    print(f"Fields at step {data.step}:" + ("" if fields else " none"))
    print_table(
        [
            (
                name,
                _place(data.fields[name], facts),
                " ".join(facts["components"] or ())
                or (f"{np.prod(facts['shape'])} components" if facts["shape"] else facts["type"]),
                "{:.6g} .. {:.6g}".format(*facts["range"]) if facts["range"] else "no values",
            )
            for name, facts in fields.items()
        ]
    )
    for name, sizes in regions.items():
        shown = [f"{label} ({count} cells)" for label, count in sizes.items()]
        print(f"Regions by {name}: " + ", ".join(shown[:8]) + (", ..." if len(shown) > 8 else ""))
    for name, reason in data.skipped.items():
        print(f"Not a field: {name} ({reason})")
    for note in data.notes:
        print(f"Note: {note}")
