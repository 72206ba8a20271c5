"""Decks for CalculiX from femfit's meshes, and running it."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import femfit_core as ff
from support import box

needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")

CELL_TYPES = {
    "C3D4": "tetra", "C3D10": "tetra10", "C3D6": "wedge", "C3D15": "wedge15",
    "C3D8": "hexahedron", "C3D20": "hexahedron20",
    **{f"{family}{count}": name
       for family in ("CPS", "CPE", "CAX", "S")
       for count, name in ((3, "triangle"), (6, "triangle6"), (4, "quad"), (8, "quad8"))},
}  # fmt: skip
STEEL = "*MATERIAL,NAME=STEEL\n*ELASTIC\n1000,0.3\n*EXPANSION\n1e-3\n*CONDUCTIVITY\n1\n"


def upright(mesh):
    """With no cell inside out, as solvers want them."""
    tables = {}
    for name, cells in mesh.cells.items():
        element = mesh.blocks[name].element
        corners = element.reference.corners
        edges = (
            np.linalg.pinv(corners - corners.mean(axis=0)) @ mesh.points[cells[:, : len(corners)]]
        )
        mirror = element.nodes[:, [1, 0, *range(2, corners.shape[1])]]
        order = np.abs(mirror[:, None] - element.nodes).max(axis=2).argmin(axis=1)
        wrong = np.linalg.det(edges[:, :, : corners.shape[1]]) < 0
        tables[name] = np.where(wrong[:, None], cells[:, order], cells)
    return ff.Mesh(mesh.points, tables)


def block(element_type, n, bend=None, **options):
    """The unit square or cube, bent only after all its cells have been set upright."""
    mesh = upright(box(CELL_TYPES[element_type.rstrip("RI")], n, **options))
    return mesh if bend is None else ff.Mesh(bend(mesh.points), mesh.cells)


def node_numbers(mesh):
    """Neither from 1 nor in a row, so that a mix-up with rows shows."""
    return 11 + 2 * np.arange(len(mesh.points))


def element_numbers(mesh):
    return 5 + 3 * np.arange(mesh.cell_count)


def mesh_cards(mesh, element_types, **node_sets):
    """With the sets NALL and EALL. A node set is a function of x that gives a mask."""
    nodes, cells = node_numbers(mesh), iter(element_numbers(mesh))
    x = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dim)])
    lines = [
        "*NODE,NSET=NALL",
        *(f"{n},{a:.12e},{b:.12e},{c:.12e}" for n, (a, b, c) in zip(nodes, x, strict=True)),
    ]
    for kind, table in zip(element_types.split(), mesh.cells.values(), strict=True):
        lines.append(f"*ELEMENT,TYPE={kind},ELSET=EALL")
        for row in nodes[table].tolist():
            words = list(map(str, [next(cells), *row]))
            lines.append(",\n".join(",".join(words[k : k + 16]) for k in range(0, len(words), 16)))
    for name, chosen in node_sets.items():
        lines += [f"*NSET,NSET={name}", *map(str, nodes[chosen(mesh.points)])]
    return "\n".join(lines) + "\n"


def section(element_type, thickness=0.25, more=""):
    if element_type.startswith("S"):
        return f"*SHELL SECTION,ELSET=EALL,MATERIAL=STEEL{more}\n{thickness}\n"
    data = f"{thickness}\n" * element_type.startswith("CP")
    return f"*SOLID SECTION,ELSET=EALL,MATERIAL=STEEL{more}\n{data}"


def at(axis, value):
    return lambda x: np.abs(x[:, axis] - value) < 1e-9


def run(path, threads=1):
    done = subprocess.run(
        ["ccx", path.stem],
        cwd=path.parent,
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": str(threads)},
    )
    assert "Job finished" in done.stdout, done.stdout[-2000:]
    assert "*ERROR" not in done.stdout, done.stdout[-2000:]


def solve(path):
    """Runs a deck, and gives what it printed."""
    run(path)
    return ff.read(path)


def written(path, *cards):
    path.write_text("".join(cards), encoding="utf-8")
    return path


#: The vertices of each face, in the order of the solver's numbers.
FACES = {
    "triangle": "01 12 20", "quad": "01 12 23 30", "tetra": "012 013 123 023",
    "wedge": "012 345 0134 1245 0235", "hexahedron": "0123 4567 0145 1256 2367 0347",
}  # fmt: skip
PRINTED = "*NODE PRINT,NSET=NALL\nU\n*EL PRINT,ELSET=EALL\nS\n"
FILED = "*NODE FILE,OUTPUT=2D\nU\n*EL FILE\nS\n"


def pressure(mesh, chosen, value, but=()):
    """On the outer faces whose vertices are all in a mask of points, `but` not on some planes."""
    (cells,), lines = mesh.blocks.values(), ["*DLOAD\n"]
    faces = [set(map(int, word)) for word in FACES[cells.cell.name].split()]
    for cell, place in ff.skin(mesh).parent_faces:
        facet = cells.cell.facets[place]
        nodes = cells.nodes[cell, list(facet)]
        if chosen[nodes].all() and not any(plane(mesh.points[nodes]).all() for plane in but):
            lines.append(f"{element_numbers(mesh)[cell]},P{faces.index(set(facet)) + 1},{value}\n")
    return "".join(lines)


def static(*cards):
    return "*STEP\n*STATIC\n" + "".join(cards) + PRINTED + FILED + "*END STEP\n"


def quarter_ring(x):
    """From the unit box to radii of 1 and 2."""
    radius, angle = 1 + x[:, 0], np.pi / 2 * x[:, 1]
    return np.c_[radius * np.cos(angle), radius * np.sin(angle), 0.6 * x[:, 2:]]


def lame(x, outer=2.0, dim=2):
    """Tensors (n, 3, 3) in a cylinder in plane strain, or a sphere. Bore and pressure are 1."""
    x = np.pad(x[:, :dim], [(0, 0), (0, 3 - dim)])
    squares, unit = np.square(x).sum(axis=1)[:, None, None], np.diag(np.arange(3) < dim)
    varying = (outer**2 / squares) ** (dim / 2) * (
        unit - dim * x[:, :, None] * x[:, None] / squares
    )
    return (np.where(unit, 1, 0.6 * np.eye(3)) + varying / (dim - 1)) / (outer**dim - 1)


def ring_job(path, element_type, n, *, material=STEEL, loads=None, more="", jitter=0.15):
    """Lamé's cylinder, unless other `loads` are given, as a function of the mesh."""
    flat = block(element_type, n, jitter=jitter)
    mesh = ff.Mesh(quarter_ring(flat.points), flat.cells)
    sets = {"X": at(0, 0), "Y": at(1, 0)}
    held = "*BOUNDARY\nX,1,1\nY,2,2\n"
    if mesh.dim == 3:
        sets["Z"], held = (lambda x: at(2, 0)(x) | at(2, 0.6)(x)), held + "Z,3,3\n"
    step = static(loads(mesh) if loads else pressure(mesh, at(0, 0)(flat.points), 1))
    cards = mesh_cards(mesh, element_type, **sets), material, section(element_type, 0.01)
    return solve(written(path, *cards, more, held, step))
