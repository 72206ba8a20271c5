"""Text files as editors and shells save them again."""

import codecs
from pathlib import Path

import numpy as np
import pytest

import femfit_core as ff
from support import femfit

SOLVED = Path(__file__).parent / "calculix"
TRIANGLES = {
    ".msh": """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
3
1 0 0 0
2 2 0 0
3 0 3 0
$EndNodes
$Elements
1
1 2 2 1 1 1 2 3
$EndElements
$NodeData
1
"é"
1
0
3
0
1
3
1 1
2 2
3 6
$EndNodeData
""",
    ".vtk": """# vtk DataFile Version 3.0
title
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 3 double
0 0 0 2 0 0 0 3 0
CELLS 1 4
3 0 1 2
CELL_TYPES 1
5
POINT_DATA 3
SCALARS é double
LOOKUP_TABLE default
1 2 6
""",
    ".vtu": """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
<Piece NumberOfPoints="3" NumberOfCells="1">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
0 0 0 2 0 0 0 3 0</DataArray></Points>
<Cells><DataArray type="Int32" Name="connectivity" format="ascii">0 1 2</DataArray>
<DataArray type="Int32" Name="offsets" format="ascii">3</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">5</DataArray></Cells>
<PointData><DataArray type="Float64" Name="é" format="ascii">1
2
6</DataArray></PointData>
</Piece></UnstructuredGrid></VTKFile>
""",
}
SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16, big end": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("suffix", TRIANGLES)
def test_a_mesh_file_keeps_its_values(tmp_path, suffix, how):
    (path := tmp_path / f"a{suffix}").write_bytes(SAVED[how](TRIANGLES[suffix]))
    assert ff.read(path).fields["é"].integral() == pytest.approx(9)


@pytest.mark.parametrize("how", SAVED)
def test_calculix_files_keep_their_values(tmp_path, how):
    for suffix in (".inp", ".dat", ".frd"):
        text = (SOLVED / f"solids{suffix}").read_text(encoding="utf-8")
        (tmp_path / f"solids{suffix}").write_bytes(SAVED[how](text))
    for name in ("solids.inp", "solids.frd"):
        plain, saved = ff.read(SOLVED / name), ff.read(tmp_path / name)
        assert list(saved.fields) == list(plain.fields)
        assert np.array_equal(saved.mesh.points, plain.mesh.points)
        for key, field in plain.fields.items():
            assert np.array_equal(saved.fields[key].values, field.values, equal_nan=True)


def test_text_cut_inside_a_character_is_refused(tmp_path):
    (path := tmp_path / "a.msh").write_bytes(TRIANGLES[".msh"].encode("utf-16")[:-1])
    femfit("info", path).refused("UTF-16")
