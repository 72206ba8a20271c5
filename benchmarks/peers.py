"""The same jobs in the other tools, from arrays to arrays, each by its fastest usual route."""

from copy import copy
from typing import Any

import numpy as np
from meshes import Mesh
from scipy import sparse
from scipy.sparse.linalg import cg

TOLERANCE = 1e-10


def jacobi_cg(matrix: Any, loads: np.ndarray) -> np.ndarray:
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    return np.stack([cg(matrix, b, rtol=TOLERANCE, M=jacobi)[0] for b in loads.T], axis=1)


def skfem_mass(basis: Any) -> Any:
    import skfem

    return skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)


def skfem_loads(basis: Any, values: np.ndarray) -> np.ndarray:
    """From values (cell, point, component) at the basis's quadrature points."""
    import skfem

    form = skfem.LinearForm(lambda v, w: w.f * v)
    return np.stack([form.assemble(basis, f=f) for f in np.moveaxis(values, 2, 0)], axis=1)


def skfem_basis(mesh: Mesh, order: int) -> Any:
    import skfem

    points, cells = (np.ascontiguousarray(array.T) for array in mesh)
    kind = "Tri" if len(points) == 2 else "Tet"
    other = getattr(skfem, f"Mesh{kind}")(points, cells)
    # Its tetrahedron rule of nominal order 4 is not exact for a quadratic mass matrix; 5 is.
    degree = 5 if (kind, order) == ("Tet", 2) else 2 * order
    return skfem.Basis(other, getattr(skfem, f"Element{kind}P{order}")(), intorder=degree)


def skfem_fit(mesh: Mesh, values: np.ndarray, order: int) -> np.ndarray:
    basis = skfem_basis(mesh, order)
    return jacobi_cg(skfem_mass(basis), skfem_loads(basis, values[:, None]))[: len(mesh[0])]


def skfem_flux_fit(mesh: Mesh, values: np.ndarray) -> tuple[Any, np.ndarray]:
    """From a vector in each triangle to the lowest Raviart-Thomas space: its basis and DOFs."""
    import skfem
    from skfem.helpers import dot

    other = skfem.MeshTri(*(np.ascontiguousarray(array.T) for array in mesh))
    basis = skfem.Basis(other, skfem.ElementTriRT1(), intorder=2)
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    loads = skfem.LinearForm(lambda v, w: dot(w.f, v)).assemble(basis, f=values.T[:, :, None])
    return basis, jacobi_cg(mass, loads[:, None])[:, 0]


def skfem_gauss_fit(mesh: Mesh, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From values (cell, 4, component) at reference points of curved tetrahedra, to vertices."""
    import skfem

    used, cells = np.unique(mesh[1][:, :4], return_inverse=True)
    linear = skfem.MeshTet(mesh[0][used].T.copy(), cells.reshape(-1, 4).T.copy(), sort_t=False)
    curved = skfem.MeshTet2.from_mesh(linear)
    curved.doflocs[:, curved.dofs.element_dofs] = mesh[0][mesh[1]].T
    basis = skfem.Basis(curved, skfem.ElementTetP2(), intorder=5)
    given, wanted = (np.c_[np.ones(len(x)), x] for x in (points, basis.X.T))
    loads = skfem_loads(basis, wanted @ np.linalg.inv(given) @ values)
    return jacobi_cg(skfem_mass(basis), loads)[: len(used)]


def vtk_probe(mesh: Mesh, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """NaN where it finds no cell."""
    from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy

    grid, probes = vtkCommonDataModel.vtkUnstructuredGrid(), vtkCommonDataModel.vtkPolyData()
    for data, coordinates in ((grid, mesh[0]), (probes, x)):
        data.SetPoints(vtkCommonCore.vtkPoints())
        data.GetPoints().SetData(numpy_to_vtk(coordinates, deep=True))
    cells = vtkCommonDataModel.vtkCellArray()
    cells.SetData(10, numpy_to_vtkIdTypeArray(mesh[1].astype(np.int64).ravel(), deep=True))
    grid.SetCells(vtkCommonDataModel.VTK_QUADRATIC_TETRA, cells)
    grid.GetPointData().SetScalars(numpy_to_vtk(values, deep=True))
    probe = vtkFiltersCore.vtkProbeFilter()
    probe.SetSourceData(grid)
    probe.SetInputData(probes)
    probe.Update()
    arrays = probe.GetOutput().GetPointData()
    found = vtk_to_numpy(arrays.GetArray("vtkValidPointMask"))
    return np.where(found, vtk_to_numpy(arrays.GetScalars()), np.nan)


def ngsolve_fit(mesh: Mesh, values: np.ndarray, order: int) -> np.ndarray:
    import ngsolve as ng
    from netgen.meshing import Mesh as NetgenMesh

    points, cells = mesh
    ng.SetNumThreads(2)
    with ng.TaskManager():
        raw = NetgenMesh(dim=points.shape[1])
        raw.AddPoints(points)
        region = raw.AddRegion("all", dim=points.shape[1])
        raw.AddElements(dim=points.shape[1], index=region, data=cells.astype(np.int32), base=0)
        other = ng.Mesh(raw)
        space = ng.H1(other, order=order)
        u, v = space.TnT()
        mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        source = ng.GridFunction(ng.L2(other, order=0))
        load, result = ng.LinearForm(source * v * ng.dx), ng.GridFunction(space)
        solver = ng.CGSolver(
            mass, mass.CreateSmoother(), tol=TOLERANCE, maxiter=999, printrates=False
        )
        columns = []
        for column in values.T:
            source.vec.FV().NumPy()[:] = column
            result.vec.data = solver * load.Assemble().vec
            columns.append(result.vec.FV().NumPy()[: len(points)].copy())
    return np.stack(columns, axis=1)


def medcoupling_transfer(source: Mesh, target: Mesh, values: np.ndarray) -> np.ndarray:
    import medcoupling as mc

    meshes = []
    for points, cells in (source, target):
        kinds = {3: mc.NORM_TRI3, 4: mc.NORM_TETRA4, 8: mc.NORM_HEXA8}
        single = mc.MEDCoupling1SGTUMesh("m", kinds[cells.shape[1]])
        single.setCoords(mc.DataArrayDouble(points))
        single.setNodalConnectivity(mc.DataArrayInt(cells.ravel().astype(np.int64)))
        meshes.append(single.buildUnstructured())
    remapper = mc.MEDCouplingRemapper()
    if source[0].shape[1] == source[1].shape[1] == 3:  # a surface: only its own side may count
        remapper.setMinDotBtwPlane3DSurfIntersect(0.5)
    remapper.prepare(*meshes, "P0P0")
    field = mc.MEDCouplingFieldDouble(mc.ON_CELLS)
    field.setMesh(meshes[0])
    field.setArray(mc.DataArrayDouble(values.copy()))
    field.setNature(mc.IntensiveMaximum)
    return remapper.transferField(field, np.nan).getArray().toNumPyArray().copy()


def matplotlib_hct(mesh: Mesh, values: np.ndarray, slopes: np.ndarray, x: np.ndarray) -> np.ndarray:
    from matplotlib.tri import CubicTriInterpolator, Triangulation

    triangulation = Triangulation(*mesh[0].T, mesh[1])
    return np.asarray(CubicTriInterpolator(triangulation, values, "user", dz=slopes.T)(*x.T))


def scipy_hct(triangulation: Any, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """It takes no gradients, and no mesh but its own, which is made outside the timing."""
    from scipy.interpolate import CloughTocher2DInterpolator

    return CloughTocher2DInterpolator(copy(triangulation), values)(x)
