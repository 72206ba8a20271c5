"""PyVista's and VTK's data sets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..vtk.cells import POLYHEDRON, Grid, flat_cells, holds
from ..vtk.cutting import cut
from ..vtk.faces import faces_by_number
from ..vtk.fields import for_vtk, to_data
from ..vtk.pieces import as_one
from .optional import library, wrong_type


def _flat(cells: Any) -> tuple[Array, Array]:
    """The connectivity and offsets of a vtkCellArray."""
    convert = library("pyvista", "pyvista").convert_array
    return np.array(convert(cells.GetConnectivityArray())), np.array(
        convert(cells.GetOffsetsArray())
    )


def _grid(dataset: Any) -> Grid:
    given = dataset.cast_to_unstructured_grid()
    if given.n_cells:
        grid = Grid(
            np.array(given.points, float), *_flat(given.GetCells()), np.array(given.celltypes)
        )
    else:
        grid = Grid(
            np.array(given.points, float), np.empty(0, int), np.zeros(1, int), np.empty(0, np.uint8)
        )
    if len(polyhedra := np.flatnonzero(grid.types == POLYHEDRON)):
        (flat, ends), (listed, last) = map(
            _flat, (given.GetPolyhedronFaces(), given.GetPolyhedronFaceLocations())
        )
        grid.faces = faces_by_number(flat, ends[1:], listed, last[1:], polyhedra)
    for kind in ("point_data", "cell_data", "field_data"):
        arrays = getattr(dataset if kind == "field_data" else given, kind)
        for name in arrays:
            values, stored = np.asarray(arrays[name]), arrays.VTKObject.GetAbstractArray(name)
            if values.dtype.kind not in "iufb" or not len(values):
                grid.skipped[name] = "it does not hold real numbers"
                continue
            getattr(grid, kind)[name] = values.reshape(len(values), -1)
            labels = [stored.GetComponentName(k) for k in range(values[0].size)]
            grid.components |= {name: labels} if all(labels) else {}
        for role in ("Vectors", "Tensors", "GlobalIds") if kind != "field_data" else ():
            if (active := getattr(arrays.VTKObject, f"Get{role}")()) is not None:
                grid.roles[active.GetName()] = role
    return cut(grid)


def _leaves(dataset: Any, names: list[str]) -> Iterator[Grid]:
    if not hasattr(dataset, "n_blocks"):
        grid = _grid(dataset)
        grid.cell_sets |= dict.fromkeys(names, np.arange(len(grid.types)))
        yield grid
        return
    for name, block in zip(dataset.keys(), dataset, strict=True):
        yield from () if block is None else _leaves(block, [*names, *[name] * bool(name)])


def take(dataset: Any) -> ff.Data:
    pyvista = library("pyvista", "pyvista")
    if not hasattr(dataset, "GetClassName"):
        raise wrong_type("a PyVista or VTK data set", dataset)
    grids = [grid for grid in _leaves(pyvista.wrap(dataset), []) if len(grid.points)]
    if not grids:
        raise ff.FemfitError("the data set has no points")
    return to_data(as_one(grids))


def give(data: ff.Data) -> Any:
    pyvista = library("pyvista", "pyvista")
    snapshot = for_vtk(kit.snapshot_of(data, holds))
    connectivity, ends, types = flat_cells(snapshot.cells, as_in_files=False)
    sizes = np.diff(ends, prepend=0)
    cells = np.insert(connectivity.astype(np.int64), ends - sizes, sizes)
    grid = pyvista.UnstructuredGrid(cells, types, np.array(snapshot.points))
    for arrays, given in (
        (grid.point_data, snapshot.point_data),
        (grid.cell_data, snapshot.cell_data),
        (grid.field_data, snapshot.extras),
    ):
        for name, values in given.items():
            arrays[name] = np.array(values)
            for k, label in enumerate(snapshot.components.get(name, ())):
                arrays.VTKObject.GetAbstractArray(name).SetComponentName(k, label)
    return grid
