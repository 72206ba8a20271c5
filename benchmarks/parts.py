"""Meshes as analysts have them. Gmsh makes each once; they are kept in the temporary folder."""

import tempfile
from pathlib import Path

import numpy as np
from meshes import Mesh

STORE = Path(tempfile.gettempdir()) / "femfit-benchmarks"


def _draw_bracket(model) -> None:
    """A 100 x 60 x 12 plate with a filleted boss of radius 18, and three holes."""
    shapes = model.occ
    plate, boss = shapes.addBox(0, 0, 0, 100, 60, 12), shapes.addCylinder(50, 30, 0, 0, 0, 40, 18)
    (((_, body),), _) = shapes.fuse([(3, plate)], [(3, boss)])
    shapes.synchronize()
    foot = model.getEntitiesInBoundingBox(31, 11, 11.9, 69, 49, 12.1, dim=1)
    rounded = shapes.fillet([body], [tag for _, tag in foot], [4.0])
    radii = {50: 10, 13: 6, 87: 6}
    shapes.cut(rounded, [(3, shapes.addCylinder(x, 30, -1, 0, 0, 50, r)) for x, r in radii.items()])
    shapes.synchronize()


def _meshed(size: float, order: int, seed: int) -> Mesh:
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        for name, value in (
            ("General.Terminal", 0),
            ("Mesh.Algorithm3D", 10),
            ("Mesh.ElementOrder", order),
            ("Mesh.MeshSizeFromCurvature", 40 / size),
            ("Mesh.MeshSizeMax", size),
            ("Mesh.RandomSeed", seed),
        ):
            gmsh.option.setNumber(name, value)
        _draw_bracket(gmsh.model)
        gmsh.model.mesh.generate(3)
        labels, coordinates, _ = gmsh.model.mesh.getNodes()
        _, _, (nodes,) = gmsh.model.mesh.getElements(3)
    finally:
        gmsh.finalize()
    ascending = np.argsort(labels)
    cells = ascending[np.searchsorted(labels[ascending], nodes)].reshape(-1, 6 * order - 2)
    cells[:, 8:] = cells[:, :7:-1].copy()  # Gmsh has the last two nodes the other way round
    return coordinates.reshape(-1, 3), cells


def bracket(size: float, order: int = 2, seed: int = 1) -> Mesh:
    file = STORE / f"bracket-{size:.4g}-{order}-{seed}.npz"
    if not file.exists():
        STORE.mkdir(exist_ok=True)
        np.savez(file, *_meshed(size, order, seed))
    with np.load(file) as stored:
        return stored["arr_0"], stored["arr_1"]


def straightened(mesh: Mesh, vertices: int) -> Mesh:
    used, cells = np.unique(mesh[1][:, :vertices], return_inverse=True)
    return mesh[0][used], cells.reshape(-1, vertices)
