"""PyVista, meshio and scikit-fem, each checked by what that library itself makes of the result."""

import subprocess
import sys

import numpy as np
import pytest

import femfit_core as ff
from support import ROOT, box, close, inside, mixed_solid, polynomial, random_field, wavy

pyvista, meshio, skfem = map(pytest.importorskip, ("pyvista", "meshio", "skfem"))
WAYS = {"pyvista": (ff.to_pyvista, ff.from_pyvista), "meshio": (ff.to_meshio, ff.from_meshio)}


@pytest.mark.parametrize("way", WAYS)
def test_a_solvers_result_goes_there_and_back(way):
    there, back = WAYS[way]
    data = ff.read(ROOT / "examples/bracket.dat")
    fields = {"u": data.fields["displacement"], "s": ff.fit(data.fields["stress"])}
    fields["material"] = ff.cell_field(data.mesh, np.arange(data.mesh.cell_count), kind="label")
    again = back(there(fields))
    assert again.mesh.same_as(data.mesh)
    assert again.mesh.point_ids.tolist() == data.mesh.point_ids.tolist()
    for name, field in fields.items():
        assert again.fields[name].meaning == field.meaning
        assert np.array_equal(again.fields[name].values, field.values)
    x = ff.Space(data.mesh, "DG0").points[::50]
    whole = back(there(data))
    for name, field in data.fields.items():
        close(whole.fields[name](x), field(x), 1e-9)
    assert not back(there(data.mesh)).fields


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("cell_type", "name"),
    [("triangle", "HCT"), ("hexahedron", "P3"), ("quad", "RT1"), ("wedge", "DG1")],
)
def test_any_element_goes_there_and_back(way, cell_type, name):
    field = random_field(ff.Space(mesh := box(cell_type, 2), name))
    again = WAYS[way][1](WAYS[way][0](field)).fields["field"]
    close(again(inside(mesh.dim))[..., : 2 if field.shape else None], field(inside(mesh.dim)), 1e-9)


@pytest.mark.parametrize(("cell_type", "degree"), [("tetra", 2), ("hexahedron", 3), ("wedge", 1)])
def test_pyvista_sees_the_same_field(cell_type, degree):
    function, x = polynomial(3, degree), 0.1 + 0.8 * inside(3)
    grid = ff.to_pyvista(
        {"f": ff.interpolate(function, ff.Space(box(cell_type, 2, jitter=0), f"P{degree}"))}
    )
    close(np.asarray(pyvista.PolyData(x).sample(grid)["f"]), function(x), 1e-4)


def test_pyvistas_own_data_sets():
    image = pyvista.ImageData(dimensions=(3, 4, 2), spacing=(1, 2, 3))
    image["x"], image.cell_data["words"] = image.points[:, 0], list("abcdef")
    data = ff.from_pyvista(image)
    close(data.fields["x"].integral(), 36)
    assert "words" in data.skipped
    sphere = pyvista.Sphere()
    sphere.cell_data["one"] = np.ones(sphere.n_cells)
    close(ff.from_pyvista(sphere).fields["one"].integral(), sphere.area, 1e-6)
    solid = pyvista.examples.cells.Polyhedron()
    solid.cell_data["one"] = [1.0]
    close(ff.from_pyvista(solid).fields["one"].integral(), solid.volume, 1e-6)
    both = ff.from_pyvista(pyvista.MultiBlock({"a": sphere, "b": sphere.translate((3, 0, 0))}))
    assert [len(rows) for rows in both.mesh.cell_sets.values()] == [sphere.n_cells] * 2
    assert ff.from_pyvista(pyvista.PolyData(inside(3))).mesh.cell_dim == 0
    image["x"][:] = 0
    close(data.fields["x"].integral(), 36)


def test_meshios_sets_blocks_and_files(tmp_path):
    blocks = [("triangle", [[0, 1, 2]]), ("line", [[0, 1]]), ("triangle", [[0, 2, 3]])]
    given = meshio.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1]],
        blocks,
        cell_data={"v": [[1.0], [5.0], [3.0]]},
        cell_sets={"UPPER": [None, [], [0]]},
        point_sets={"FOOT": [0, 1]},
    )
    data = ff.from_meshio(given)
    close(data.fields["v"]([[0.9, 0.1], [0.1, 0.9]]), [1, 3])
    close(data.fields["v"].values[data.mesh.cell_sets["UPPER"]], [3])
    again = ff.from_meshio(ff.to_meshio(data)).mesh
    assert (again.point_sets["FOOT"].tolist(), len(again.cell_sets["UPPER"])) == ([0, 1], 1)
    with pytest.warns(ff.FemfitWarning, match="sets are left out"):
        ff.to_meshio(ff.fit(data.fields["v"], "DG1"))
    field = ff.interpolate(polynomial(3, 1), ff.Space(mixed_solid()))
    ff.to_meshio({"f": field}).write(tmp_path / "a.vtu")
    close(ff.read(tmp_path / "a.vtu").fields["f"].integral(), field.integral())


def theirs_at_quadrature(basis, vector):
    x = np.asarray(basis.global_coordinates()).reshape(basis.mesh.dim(), -1).T
    values = np.asarray(basis.interpolate(vector))
    return x, np.moveaxis(values.reshape(*values.shape[:-2], -1), -1, 0)


@pytest.mark.parametrize(
    ("cell_type", "name", "shape"),
    [
        ("line", "P2", ()), ("triangle", "P3", (2,)), ("triangle", "DG0", (2,)),
        ("quad", "DG1", ()), ("triangle6", "nodes", ()), ("tetra10", "P2", (3,)),
        ("hexahedron20", "nodes", ()), ("triangle", "RT2", ()), ("tetra", "Nedelec1", ()),
        ("tetra", "BDM1", ()),
    ],
)  # fmt: skip
def test_to_scikit_fem(cell_type, name, shape):
    field = random_field(ff.Space(box(cell_type, 2, bend=wavy), name), shape)
    x, values = theirs_at_quadrature(*ff.to_skfem(field))
    close(values, field(x), 1e-8)


@pytest.mark.parametrize(
    ("mesh", "element", "name"),
    [
        (skfem.MeshLine().refined(2), skfem.ElementLineP2(), "P2"),
        (skfem.MeshTri().refined(2), skfem.ElementTriMini(), "P3"),
        (skfem.MeshTri().refined(1), skfem.ElementTriCR(), "DG1"),
        (skfem.MeshTri().refined(1), skfem.ElementTriN2(), "Nedelec2"),
        (skfem.MeshTri2.init_circle(1), skfem.ElementVector(skfem.ElementTriP2()), "P2"),
        (skfem.MeshQuad().refined(1), skfem.ElementQuad0(), "DG0"),
        (skfem.MeshTet().refined(1), skfem.ElementTetRT1(), "RT1"),
        (skfem.MeshHex().refined(1), skfem.ElementHex2(), "P2"),
    ],
)
def test_from_scikit_fem(mesh, element, name):
    basis = skfem.Basis(mesh, element)
    vector = np.random.default_rng(1).normal(size=basis.N)
    field, (x, values) = ff.from_skfem(basis, vector), theirs_at_quadrature(basis, vector)
    assert field.space.name == name
    close(field(x), values, 1e-9)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshHex])
def test_scikit_fems_sets(kind):
    theirs = kind().refined(2).with_boundaries({"left": lambda x: x[0] == 0})
    theirs = theirs.with_subdomains({"low": lambda x: x[1] < 0.25})
    mesh = ff.from_skfem(theirs)
    assert not ff.skin(mesh, "left").points[:, 0].any()
    again = ff.to_skfem(mesh)
    assert again.boundaries["left"].tolist() == theirs.boundaries["left"].tolist()
    assert again.subdomains["low"].tolist() == theirs.subdomains["low"].tolist()


def test_a_tensor_passes_as_columns():
    field = random_field(ff.Space(box("tetra", 2), "P2"), (6,))
    basis, columns = ff.to_skfem(field)
    x, values = theirs_at_quadrature(basis, columns[:, 4])
    close(values, field(x)[:, 4], 1e-10)
    close(ff.from_skfem(basis, columns)(x), field(x), 1e-10)


def test_what_cannot_pass_is_named(monkeypatch):
    basis = skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
    for attempt, cause in [
        (lambda: ff.to_skfem(mixed_solid()), "scikit-fem has no mesh of"),
        (lambda: ff.to_skfem(ff.skin(box("tetra", 1))), "lie in the first 2 axes"),
        (
            lambda: ff.to_skfem(random_field(ff.Space(box("triangle", 1), "HCT"))),
            "no element for HCT",
        ),
        (lambda: ff.from_skfem(basis, np.ones(3)), "has 4 DOFs"),
        (lambda: ff.from_pyvista("a.vtu"), "data set is needed; got str"),
        (lambda: ff.from_meshio(basis), "a meshio.Mesh is needed"),
        (lambda: ff.to_meshio({"a": 1}), "Fields by name"),
    ]:
        with pytest.raises(ff.FemfitError, match=cause):
            attempt()
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ff.FemfitError, match="pip install pyvista"):
        ff.to_pyvista(box("line", 1))


def test_none_of_them_is_imported_unasked():
    code = "import sys, femfit_core as ff; ff.to_pyvista; ff.read(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", code, ROOT / "examples/plate_with_hole.vtu"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyvista", "meshio", "skfem", "vtk", "plotly"} & set(loaded)
