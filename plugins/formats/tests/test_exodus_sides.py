"""Side-set variables, with VTK's Exodus reader as the oracle for which nodes a side has."""

import netCDF4
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

import femfit_core as ff
from support import close, femfit


def write_one_element(path, kind, points, sides, values):
    """All its sides are in one set, which has the variable p."""
    sizes = {
        "len_string": 33, "len_name": 33, "time_step": None, "num_dim": points.shape[1],
        "num_nodes": len(points), "num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1,
        "num_nod_per_el1": len(points), "num_side_sets": 1, "num_side_ss1": len(sides),
        "num_sset_var": 1,
    }  # fmt: skip
    arrays = {
        "coord": ("f8", "num_dim num_nodes", points.T),
        "time_whole": ("f8", "time_step", [0.0]),
        "connect1": ("i4", "num_el_in_blk1 num_nod_per_el1", [1 + np.arange(len(points))]),
        "eb_status": ("i4", "num_el_blk", [1]),
        "eb_prop1": ("i4", "num_el_blk", [7]),
        "ss_status": ("i4", "num_side_sets", [1]),
        "ss_prop1": ("i4", "num_side_sets", [1]),
        "elem_ss1": ("i4", "num_side_ss1", [1] * len(sides)),
        "side_ss1": ("i4", "num_side_ss1", sides),
        "name_sset_var": ("S1", "num_sset_var len_name", np.array([b"p"], "S33").view("S1")[None]),
        "vals_sset_var1ss1": ("f8", "time_step num_side_ss1", [values]),
    }
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"api_version": np.float32(5), "version": np.float32(5), "title": ""})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(0)})
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dtype, axes, array) in arrays.items():
            file.createVariable(name, dtype, axes.split())[:] = np.asarray(array)
        file["connect1"].elem_type = kind
        file["eb_prop1"].setncattr("name", "ID")
        file["ss_prop1"].setncattr("name", "ID")
    return path


def nodes(cell_type, dim):
    linear = not cell_type[-1].isdigit()
    x = np.array(ff.lattice(cell_type, 1), float) if linear else ff.element(cell_type).nodes
    if cell_type == "hexahedron20":  # Exodus has the upright edges before the top ones
        x = x[[*range(12), *range(16, 20), *range(12, 16)]]
    return np.pad(x, [(0, 0), (0, dim - x.shape[1])])


def side_centres_by_vtk(path):
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.SetAllArrayStatus(reader.SIDE_SET, 1)
    reader.SetObjectStatus(reader.SIDE_SET, 0, 1)
    reader.Update()
    sides = reader.GetOutput().GetBlock(4).GetBlock(0)
    cells = (sides.GetCell(k) for k in range(sides.GetNumberOfCells()))
    return np.array([vtk_to_numpy(cell.GetPoints().GetData()).mean(axis=0) for cell in cells])


@pytest.mark.parametrize(
    ("kind", "cell_type", "dim", "sides", "measure"),
    [
        ("TRI3", "triangle", 2, [1, 2, 3], 2 + 2**0.5),
        ("QUAD8", "quad8", 2, [1, 2, 3, 4], 8),
        ("TRISHELL", "triangle", 3, [3, 4, 5], 2 + 2**0.5),
        ("SHELL4", "quad", 3, [3, 4, 5, 6], 8),
        ("TETRA10", "tetra10", 3, [1, 2, 3, 4], (3 + 3**0.5) / 2),
        ("WEDGE", "wedge", 3, [1, 2, 3, 4, 5], 5 + 2 * 2**0.5),
        ("PYRAMID", "pyramid", 3, [1, 2, 3, 4, 5], 4 + 4 * 2**0.5),
        ("HEX20", "hexahedron20", 3, [6, 1, 2, 3, 4, 5], 24),
    ],
)
def test_each_value_lies_on_its_side(tmp_path, kind, cell_type, dim, sides, measure):
    path = write_one_element(tmp_path / "a.e", kind, nodes(cell_type, dim), sides, sides)
    data = ff.read(path)
    close(data.fields["p"](side_centres_by_vtk(path)[:, :dim]), sides)
    fitted = ff.fit(data.fields["p"])
    close(ff.fit(lambda x: 1.0, fitted.space).integral(), measure)
    assert data.fields["block"].values.tolist() == [7] + [0] * len(sides)
    assert femfit("fit", path, "-o", tmp_path / "a.vtu").status == 0


def test_the_face_of_a_shell_is_the_shell(tmp_path):
    data = ff.read(write_one_element(tmp_path / "a.e", "SHELL4", nodes("quad", 3), [2], [5]))
    assert data.mesh.cell_count == 1
    close(data.fields["p"].integral(), 20)


@pytest.mark.parametrize(("sides", "cause"), [([1, 2], "two values"), ([3, 7], "no edge or face")])
def test_a_variable_that_has_no_place_is_named(tmp_path, sides, cause):
    data = ff.read(write_one_element(tmp_path / "a.e", "SHELL4", nodes("quad", 3), sides, [5, 6]))
    assert cause in data.skipped["p"]
    assert list(data.fields) == ["block"]
