"""Each writer uses its format's order, and femfit reads back what it was given."""

from pathlib import Path

import numpy as np
import pytest

import femfit_core as ff
from support import box, close, femfit

MATRIX = np.array([[1.0, 4, 6], [4, 2, 5], [6, 5, 3]])
CALCULIX = ("sxx", "syy", "szz", "sxy", "sxz", "syz")
MESH = box("tetra", 1)
SUFFIXES = [".vtu", ".vtk", ".pvtu", ".xdmf", ".msh"]


def constant(values, **options):
    return ff.point_field(MESH, np.array([values] * 8), **options)


def tensor(engineering):
    values = np.array([1, 2, 3, 4, 6, 5.0]) * np.repeat([1, 1 + engineering], 3)
    return constant(values, components=CALCULIX, engineering_shear=engineering)


@pytest.mark.parametrize("engineering", [False, True])
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_vtk_finds_the_right_principal_values(tmp_path, suffix, engineering):
    vtk = pytest.importorskip("vtk")
    ff.write(tmp_path / f"a{suffix}", {"s": tensor(engineering)})
    reader = vtk.vtkXMLUnstructuredGridReader() if suffix == ".vtu" else vtk.vtkDataSetReader()
    reader.SetFileName(str(tmp_path / f"a{suffix}"))
    invariants = vtk.vtkTensorPrincipalInvariants()
    invariants.SetInputConnection(reader.GetOutputPort())
    invariants.GetPointDataArraySelection().EnableArray("s")
    invariants.Update()
    arrays = invariants.GetOutput().GetPointData()
    found = [arrays.GetArray(f"s - Sigma {k}").GetValue(0) for k in (3, 2, 1)]
    close(found, np.linalg.eigvalsh(MATRIX), 1e-9)


@pytest.mark.parametrize("engineering", [False, True])
def test_xdmf_holds_the_upper_triangle_row_by_row(tmp_path, engineering):
    import h5py

    ff.write(tmp_path / "a.xdmf", {"s": tensor(engineering)})
    assert b'AttributeType="Tensor6"' in (tmp_path / "a.xdmf").read_bytes()
    with h5py.File(tmp_path / "a.xdmf.h5") as file:
        (stored,) = (array[0] for array in file.values() if array.shape == (8, 6))
    close(stored, MATRIX[np.triu_indices(3)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_meaning_comes_back(tmp_path, suffix):
    fields = {
        "stress": tensor(False),
        "strain": tensor(True),
        "plane": constant([1.0, 2, 3], components=["xx", "yy", "xy"], engineering_shear=True),
        "vector": constant([1.0, 2, 3], kind="vector"),
        "three": constant([1.0, 2, 3], kind="array"),
        "five": constant(np.arange(5.0)),
        "label": constant(4, kind="label"),
    }
    ff.write(tmp_path / f"a{suffix}", fields)
    for name, field in ff.read(tmp_path / f"a{suffix}").fields.items():
        assert field.meaning == fields.pop(name).meaning, name
    assert not fields


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_calculix_stress_keeps_each_entry(tmp_path, suffix):
    job = Path(__file__).parent / "calculix/solids.inp"
    assert femfit("fit", job, "--field", "stress", "-o", tmp_path / f"a{suffix}").status == 0
    expected = ff.fit(ff.read(job).fields["stress"])
    stress = ff.read(tmp_path / f"a{suffix}").fields["stress"]
    assert stress.components == CALCULIX
    close(stress.integral(), expected.integral())


def test_an_order_that_is_only_assumed_raises_a_doubt(tmp_path):
    text = (
        "# vtk DataFile Version 3.0\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 2 float\n"
        "0 0 0 1 0 0\nCELLS 1 3\n2 0 1\nCELL_TYPES 1\n3\nCELL_DATA 1\nFIELD f 1\ns 6 1 float\n"
        "1 2 3 4 5 6\n"
    )
    (tmp_path / "a.vtk").write_bytes(text.encode())
    stress = ff.read(tmp_path / "a.vtk").fields["s"]
    with pytest.warns(ff.FemfitWarning, match="xx yy zz xy yz xz is assumed"):
        close(ff.principal(stress).values[0], np.linalg.eigvalsh(MATRIX)[::-1])
    job = "fit", tmp_path / "a.vtk", "-o", tmp_path / "b.vtu", "--von-mises"
    assert "assumed" in femfit(*job).out
    assert "assumed" not in femfit(*job, "--order", "xx,yy,zz,xy,xz,yz").out


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs the list of mappings")
@pytest.mark.parametrize("suffix", [*SUFFIXES, ".frd", ".dat"])
def test_no_input_stays_mapped_or_open(tmp_path, suffix):
    for given in Path(__file__).parent.glob("calculix/binary.*"):
        (tmp_path / f"a{given.suffix}").write_bytes(given.read_bytes())
    if suffix in SUFFIXES:
        ff.write(tmp_path / f"a{suffix}", {"s": tensor(False)})
    steps = ff.read_steps(tmp_path / f"a{suffix}")
    assert next(steps).fields
    assert bytes(tmp_path) not in Path("/proc/self/maps").read_bytes()
    assert not [fd for fd in Path("/proc/self/fd").iterdir() if tmp_path in fd.resolve().parents]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_vector_is_written_as_x_y_z(tmp_path, suffix):
    ff.write(tmp_path / f"a{suffix}", {"u": constant([3.0, 1, 2], components=["uz", "ux", "uy"])})
    field = ff.read(tmp_path / f"a{suffix}").fields["u"]
    assert (field.components, field.values[0].tolist()) == (("uz", "ux", "uy"), [3, 1, 2])
    if suffix == ".msh":
        assert np.array([1.0, 2, 3]).tobytes() in (tmp_path / "a.msh").read_bytes()
