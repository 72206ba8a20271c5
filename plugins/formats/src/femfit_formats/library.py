"""The one adapter to meshioplusplus, for the formats that have no reader here."""

import contextlib
import io
import re
from pathlib import Path
from urllib.parse import unquote

import meshioplusplus
import numpy as np

import femfit_core as ff

from .common import add_field, group_blocks, single_step, squeezed, truncated

_COUNTS = re.compile(rb"(?m)^(?:POINTS|POLYGONS|LINES|POINT_DATA|element \w+) (\d+)")


def read(path: Path) -> ff.Series:
    if not any(
        path.name.lower().endswith(known) for known in meshioplusplus.extension_to_filetypes
    ):
        raise ff.FemfitError(f"no format has the extension {path.suffix!r}; see femfit list")
    with path.open("rb") as file:
        for count in _COUNTS.findall(file.read(4096)):
            if int(count) > path.stat().st_size and b"STRUCTURED" not in path.read_bytes()[:400]:
                raise truncated(f"it announces {int(count)} entries, more than it can hold")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        loaded = meshioplusplus.read(str(path))
    blocks = [
        (_cell_type(block.type, np.asarray(block.data)), np.asarray(block.data))
        for block in loaded.cells
    ]
    cells, order = group_blocks(blocks)
    mesh = ff.Mesh(loaded.points, cells or {"vertex": np.arange(len(loaded.points))[:, None]})
    data = ff.Data(mesh, {})
    for name, values in loaded.point_data.items():
        if np.asarray(values).dtype.kind in "iuf":
            add_field(
                data,
                unquote(name),
                ff.point_field(mesh, squeezed(np.asarray(values)), strict=False),
            )
    for name, arrays in loaded.cell_data.items():
        values = np.concatenate(arrays)
        if values.dtype.kind in "iuf" and cells:
            add_field(
                data, unquote(name), ff.cell_field(mesh, squeezed(values[order]), strict=False)
            )
    return single_step(data)


def _cell_type(name: str, nodes: np.ndarray) -> str:
    if name.startswith("polygon") and nodes.shape[1:] in ((3,), (4,)):
        return "triangle" if nodes.shape[1] == 3 else "quad"
    if name.startswith("VTK_LAGRANGE_"):
        shape = name.removeprefix("VTK_LAGRANGE_").split("(")[0].lower()
        short = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(shape, shape)
        return f"{short}{nodes.shape[1]}"
    return name
