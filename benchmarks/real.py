"""R1 to R5: curved, warped and folded meshes, from NumPy arrays to NumPy arrays."""

from functools import partial

import meshes
import numpy as np
import parts
import peers
from harness import Case
from meshes import Mesh

import femfit_core as ff

TYPES = {3: "triangle", 4: "tetra", 6: "triangle6", 8: "hexahedron", 10: "tetra10"}


def as_mesh(mesh: Mesh) -> ff.Mesh:
    return ff.Mesh(mesh[0], {TYPES[mesh[1].shape[1]]: mesh[1]})


def skin(mesh: Mesh) -> Mesh:
    outer = ff.skin(as_mesh(mesh))
    return np.array(outer.points), np.array(*outer.cells.values())


def brackets(growth: float = 1) -> tuple[Mesh, Mesh]:
    """A and B. The count of cells grows a little slower than the cube of their fineness."""
    fineness = growth ** (1 / 2.8)
    return parts.bracket(2 / fineness), parts.bracket(2.3 / fineness, seed=2)


def bricks() -> tuple[Mesh, Mesh]:
    return meshes.hexahedra(20, seed=1), meshes.hexahedra(18, seed=2)


def skins() -> tuple[Mesh, Mesh]:
    return skin(parts.bracket(0.6, 1)), skin(brackets()[1])


def wave(x: np.ndarray, length: float = 30.0) -> np.ndarray:
    return 2 + np.sin(x @ [3.0, 2.0, -1.5] / length)


def centres(mesh: Mesh) -> np.ndarray:
    return mesh[0][mesh[1]].mean(axis=1)


def gauss_to_nodes() -> Case:
    mesh, rule = brackets()[0], ff.quadrature("tetra", name="calculix:4")
    x = ff.tabulate("tet10", ff.lattice("tetra", 1), rule.points) @ mesh[0][mesh[1]]
    values = np.stack([wave(x, 10.0 * k) for k in range(1, 7)], axis=2)
    vertices = np.unique(mesh[1][:, :4])

    def ours() -> np.ndarray:
        field = ff.gauss_field(as_mesh(mesh), values, rule)
        return ff.fit(field, tolerance=1e-10).values[vertices]

    theirs = partial(peers.skfem_gauss_fit, mesh, values, rule.points)
    return Case(ours, {"scikit-fem": theirs}, 15, agreement=1e-4)


def probe() -> Case:
    here, there = brackets()
    values = wave(here[0])

    def ours() -> np.ndarray:
        field = ff.point_field(as_mesh(here), values)
        return ff.fit(field, ff.Space(as_mesh(there)), "interpolate").values

    # VTK gives up on some points near curved faces.
    return Case(ours, {"VTK": partial(peers.vtk_probe, here, values, there[0])}, 6, 0.02)


def transfer(
    pair: tuple[Mesh, Mesh], element: str, length: float, target: float | None, nodal: bool = False
) -> Case:
    """The peer moves a cell field between straight cells, so answers are compared by cell."""
    here, there = pair
    by_cell = wave(centres(here), length)
    build, values = (ff.point_field, wave(here[0], length)) if nodal else (ff.cell_field, by_cell)

    def ours() -> ff.Field:
        result = ff.fit(build(as_mesh(here), values), ff.Space(as_mesh(there), element))
        if here[1].shape[1] == 10:
            str(result.report)
        return result

    def answer(result: ff.Field | np.ndarray) -> np.ndarray:
        return ff.fit(result, "DG0").values if isinstance(result, ff.Field) else result

    vertices = {6: 3, 10: 4}
    straight = [parts.straightened(m, vertices.get(m[1].shape[1], m[1].shape[1])) for m in pair]
    theirs = partial(peers.medcoupling_transfer, *straight, by_cell)
    return Case(ours, {"MEDCoupling": theirs}, target, 0.05, answer, runs=3)


CASES = {
    "R1": gauss_to_nodes,
    "R2": probe,
    "R3": lambda: transfer(brackets(), "nodes", 30, 1, nodal=True),
    "R4": lambda: transfer(bricks(), "DG0", 1, 4),
    "R5": lambda: transfer(skins(), "nodes", 30, 1),
    "R4-Q1": lambda: transfer(bricks(), "nodes", 1, 1, nodal=True),
}
