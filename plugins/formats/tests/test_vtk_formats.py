"""VTK itself is the oracle: a round trip alone would hide two errors that cancel."""

import json

import numpy as np
import pytest
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

import femfit_core as ff
from support import (
    LINEAR_AND_QUADRATIC,
    box,
    close,
    femfit,
    inside,
    mixed_solid,
    random_field,
    smooth,
    write_pieces,
)  # fmt: skip

HIGH_ORDER = ["line5", "triangle10", "triangle21", "quad16", "tetra35", "hexahedron64", "wedge40"]


def vtk_read(path):
    kinds = {
        ".vtu": vtkIOXML.vtkXMLUnstructuredGridReader,
        ".pvtu": vtkIOXML.vtkXMLPUnstructuredGridReader,
    }
    if path.suffix == ".xdmf":
        kinds[".xdmf"] = pytest.importorskip("vtkmodules.vtkIOXdmf2").vtkXdmfReader
    reader = kinds.get(path.suffix, vtkIOLegacy.vtkUnstructuredGridReader)()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def as_vtk_sees_it(grid, name):
    """Positions and values inside each cell, by VTK's own shape functions."""
    values, positions, seen = vtk_to_numpy(grid.GetPointData().GetArray(name)), [], []
    for k in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(k)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.21, 0.33, 0.17], x, weights)
        positions.append(x)
        seen.append(weights @ values[[cell.GetPointId(n) for n in range(len(weights))]])
    return np.array(positions), np.array(seen)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("cell_type", [*LINEAR_AND_QUADRATIC, *HIGH_ORDER])
def test_vtk_interpolates_what_we_write_as_we_do(tmp_path, cell_type, suffix):
    mesh = box(cell_type, 2)
    # VTK's pyramids are collapsed bricks; they share only the linear functions with ours.
    space = ff.Space(mesh, "nodes")
    field = (
        ff.interpolate(lambda x: x @ [1, 2, 3], space)
        if cell_type == "pyramid13"
        else random_field(space)
    )
    ff.write(tmp_path / f"a{suffix}", {"u": field})
    x, seen = as_vtk_sees_it(vtk_read(tmp_path / f"a{suffix}"), "u")
    close(seen, field(x), 1e-10)


@pytest.mark.parametrize(
    ("shape", "name"),
    [("triangle", n) for n in ("HCT", "rHCT", "DG2", "LT9", "LT3M", "P4")]
    + [("line", "HL4"), ("line", "LL3G"), ("quad", "quad8"), ("pyramid", "P2"), ("tetra", "DG1")],
)
def test_any_space_is_written_without_loss(tmp_path, shape, name):
    field = random_field(ff.Space(box(shape, 2), name), (2,))
    ff.write(tmp_path / "a.vtu", {"u": field})
    x, seen = as_vtk_sees_it(vtk_read(tmp_path / "a.vtu"), "u")
    close(seen, field(x), 1e-10)
    close(ff.read(tmp_path / "a.vtu").fields["u"](x), field(x), 1e-10)


@pytest.mark.parametrize(
    "cell_type", [t for t in LINEAR_AND_QUADRATIC if t[:3] in "tet hex wed pyr"]
)
def test_reference_solids_have_a_positive_volume_in_vtk(tmp_path, cell_type):
    nodes = (
        ff.element("P1", cell_type).nodes if cell_type.isalpha() else ff.element(cell_type).nodes
    )
    one = ff.cell_field(ff.Mesh(nodes, {cell_type: [range(len(nodes))]}), [1.0])
    ff.write(tmp_path / "a.vtu", {"u": one})
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(vtk_read(tmp_path / "a.vtu"))
    sizes.Update()
    close(sizes.GetOutput().GetCellData().GetArray("Volume").GetValue(0), one.integral(), 1e-6)


def _writers():
    for mode in ("Ascii", "Binary", "Appended"):
        for compressor in ("None", "ZLib", "LZMA", "LZ4"):
            yield ".vtu", [f"SetDataModeTo{mode}", f"SetCompressorTypeTo{compressor}"]
    yield ".vtu", ["EncodeAppendedDataOff", "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"]
    for kind in ("ASCII", "Binary"):
        yield ".vtk", [f"SetFileTypeTo{kind}"]
        yield ".vtk", [f"SetFileTypeTo{kind}", "SetFileVersion"]


@pytest.mark.parametrize(("suffix", "settings"), list(_writers()), ids=str)
@pytest.mark.parametrize("cell_type", ["mixed", "hexahedron64"])
def test_we_read_what_vtk_writes(tmp_path, suffix, settings, cell_type):
    mesh = mixed_solid(True) if cell_type == "mixed" else box(cell_type, 1)
    field = ff.point_field(mesh, random_field(ff.Space(mesh), (2,)).values, components=["a b", "c"])
    labels = ff.cell_field(mesh, np.arange(mesh.cell_count), strict=False)
    ff.write(tmp_path / "ours.vtu", {"my u": field, "number": labels})
    writer = (
        vtkIOXML.vtkXMLUnstructuredGridWriter()
        if suffix == ".vtu"
        else vtkIOLegacy.vtkUnstructuredGridWriter()
    )
    for setting in settings:
        getattr(writer, setting)(*[42] * (setting == "SetFileVersion"))
    writer.SetInputData(vtk_read(tmp_path / "ours.vtu"))
    writer.SetFileName(str(tmp_path / f"theirs{suffix}"))
    writer.Write()
    data = ff.read(tmp_path / f"theirs{suffix}")
    close(data.fields["my u"](inside(3)), field(inside(3)), 1e-8)
    assert data.fields["my u"].components == ("a b", "c")
    assert data.fields["number"].values.tolist() == labels.values.tolist()


def test_interleaved_cell_types_keep_their_data(tmp_path):
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(
        numpy_to_vtk(np.array([[x, y, 0.0] for y in (0, 1) for x in range(4)]), deep=True)
    )
    grid.SetPoints(points)
    for code, nodes in ((5, [0, 1, 4]), (8, [1, 2, 5, 6]), (5, [1, 5, 4]), (9, [2, 3, 7, 6])):
        grid.InsertNextCell(code, len(nodes), nodes)
    grid.cell_data["c"] = np.array([10.0, 20.0, 30.0, 40.0])
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "a.vtu"))
    writer.SetInputData(grid)
    writer.Write()
    field = ff.read(tmp_path / "a.vtu").fields["c"]
    close(field([[0.1, 0.1], [1.5, 0.5], [0.9, 0.9], [2.5, 0.5]]), [10, 20, 30, 40])


@pytest.mark.parametrize("mesh", [box("triangle6", 2), mixed_solid(), mixed_solid(True)], ids=repr)
def test_vtk_reads_our_xdmf(tmp_path, mesh):
    field = ff.interpolate(lambda x: x @ [1, 2, 3][: mesh.dim], ff.Space(mesh))
    ff.write(tmp_path / "a.xdmf", {"u": field})
    x, seen = as_vtk_sees_it(vtk_read(tmp_path / "a.xdmf"), "u")
    assert len(x) == mesh.cell_count
    close(seen, field(x), 1e-10)


def test_opengeosys_integration_points(tmp_path):
    mesh = box("triangle", 3)
    points = np.array([[1, 1], [4, 1], [1, 4]]) / 6
    corners = mesh.points[mesh.cells["triangle"]]
    x = (corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])).reshape(-1, 2)
    described = {"integration_point_arrays": [{"name": "s", "integration_order": 2}]}
    extras = {
        "s": np.c_[x, -x],
        "IntegrationPointMetaData": np.frombuffer(json.dumps(described).encode(), "i1"),
    }
    ff.write(tmp_path / "a.vtu", {}, keep=ff.Data(mesh, {}, extras))
    assert femfit("fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu").status == 0
    result = ff.read(tmp_path / "b.vtu").fields["s"]
    close(result.values, np.c_[mesh.points, -mesh.points])
    assert result.components == ("xx", "yy", "zz", "xy")


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("ghosts", [True, False])
def test_pieces_are_joined_and_ghosts_left_out(tmp_path, ids, ghosts):
    mesh = box("tetra10", 3)
    source = ff.cell_field(mesh, smooth(ff.Space(mesh, "DG0").points))
    write_pieces(tmp_path / "case.pvtu", {"s": source}, 4, ids=ids, ghosts=ghosts)
    data = ff.read(tmp_path / "case.pvtu")
    assert (len(data.mesh.points), data.mesh.cell_count) == (len(mesh.points), mesh.cell_count)
    assert femfit("fit", tmp_path / "case.pvtu", "-o", tmp_path / "out.pvtu").status == 0
    x, seen = as_vtk_sees_it(vtk_read(tmp_path / "out.pvtu"), "s")
    close(seen, ff.fit(source)(x), 1e-10)
    (tmp_path / "case_2.vtu").unlink()
    femfit("info", tmp_path / "case.pvtu").refused("case_2.vtu", "does not exist")


@pytest.mark.parametrize("components", [2, 4, 6])
def test_vtk_reads_any_number_of_components_from_xdmf(tmp_path, components):
    field = random_field(ff.Space(box("triangle", 2)), (components,))
    ff.write(tmp_path / "a.xdmf", {"u": field})
    close(vtk_to_numpy(vtk_read(tmp_path / "a.xdmf").GetPointData().GetArray("u")), field.values)


def test_legacy_polygonal_data(tmp_path):
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n"
        "0 0 0 1 0 0 1 1 0 0 1 0 2 0 0\nLINES 1 3\n2 0 1\nPOLYGONS 2 9\n4 0 1 2 3\n3 1 4 2\n"
        "CELL_DATA 3\nSCALARS c float\nLOOKUP_TABLE default\n9 1 4\n",
        encoding="utf-8",
    )
    close(ff.read(tmp_path / "a.vtk").fields["c"].integral(), 3)
