"""Makes the README's files in the current folder. It needs Gmsh's Python package and CalculiX.

A steel angle bracket is bolted down at two holes, and a pin pulls at its lug. `pin.vtu` has the
pin's pressure on a fine mesh of its own. That is mapped onto `bracket.inp`, which CalculiX solves.
"""

import subprocess
from pathlib import Path

import gmsh
import numpy as np

import femfit_core as ff

THICK, WIDE, LONG, HIGH, FILLET = 8.0, 40.0, 50.0, 42.0, 6.0
PIN, BOLT, BOLTS = 8.0, 4.0, ((36.0, 10.0), (36.0, 30.0))
PEAK_PRESSURE, PULL = 60.0, np.radians(35)


def draw() -> None:
    shapes = gmsh.model.occ
    foot, wall = (
        shapes.addBox(0, 0, 0, LONG, WIDE, THICK),
        shapes.addBox(0, 0, 0, THICK, WIDE, HIGH),
    )
    lug = shapes.addCylinder(0, WIDE / 2, HIGH, THICK, 0, 0, WIDE / 2)
    corner = shapes.addBox(THICK, 0, THICK, FILLET, WIDE, FILLET)
    body, _ = shapes.fuse([(3, foot)], [(3, wall), (3, lug), (3, corner)])
    holes = [shapes.addCylinder(x, y, 0, 0, 0, THICK, BOLT) for x, y in BOLTS]
    holes.append(shapes.addCylinder(0, WIDE / 2, HIGH, THICK, 0, 0, PIN))
    holes.append(shapes.addCylinder(THICK + FILLET, 0, THICK + FILLET, 0, WIDE, 0, FILLET))
    shapes.cut(body, [(3, hole) for hole in holes])
    shapes.synchronize()


def meshed() -> tuple[np.ndarray, np.ndarray]:
    gmsh.initialize()
    settings = {"ElementOrder": 2, "MeshSizeMax": 7, "MeshSizeFromCurvature": 9}
    gmsh.option.setNumber("General.Terminal", 0)
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    draw()
    gmsh.model.mesh.generate(3)
    labels, coordinates, _ = gmsh.model.mesh.getNodes()
    _, _, (nodes,) = gmsh.model.mesh.getElements(3)
    gmsh.finalize()
    points = coordinates.reshape(-1, 3)[np.argsort(labels)]
    return points, nodes.reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]


def write_deck() -> None:
    points, cells = meshed()
    x, y, z = points.T
    sets = {
        "BOLTS": np.min([np.hypot(x - a, y - b) for a, b in BOLTS], axis=0) < BOLT + 1e-6,
        "BORE": np.hypot(y - WIDE / 2, z - HIGH) < PIN + 1e-6,
    }
    sets["BASE"] = z < 1e-6
    lines = ["*NODE, NSET=NALL"]
    lines += [
        f"{k},{a:.7g},{b:.7g},{c:.7g}" for k, (a, b, c) in enumerate(points.round(9), start=1)
    ]
    lines += ["*ELEMENT, TYPE=C3D10, ELSET=BRACKET"]
    lines += [f"{k},{','.join(map(str, nodes))}" for k, nodes in enumerate(cells, start=1)]
    for name, chosen in sets.items():
        lines += [f"*NSET, NSET={name}", *map(str, np.flatnonzero(chosen) + 1)]
    model = """*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*SOLID SECTION, ELSET=BRACKET, MATERIAL=STEEL
*BOUNDARY
BOLTS, 1, 2
BASE, 3, 3
*STEP
*STATIC
*INCLUDE, INPUT=pin.inp
*NODE PRINT, NSET=NALL
U
*EL PRINT, ELSET=BRACKET
S
*END STEP
"""
    Path("bracket.inp").write_text("\n".join([*lines, model]), encoding="utf-8")


def write_pin(around: int = 48, along: int = 8) -> None:
    turn, depth = np.indices((around, along + 1)).reshape(2, -1)
    angles = 2 * np.pi * turn / around
    points = np.c_[
        THICK * depth / along, WIDE / 2 + PIN * np.sin(angles), HIGH + PIN * np.cos(angles)
    ]
    first = np.flatnonzero(depth < along)[:, None]
    mesh = ff.Mesh(points, {"quad": (first + np.array([0, 1, along + 2, along + 1])) % len(points)})
    _, y, z = ff.Space(mesh, "DG0").points.T
    pressure = PEAK_PRESSURE * np.maximum(np.cos(np.arctan2(y - WIDE / 2, z - HIGH) - PULL), 0)
    ff.write("pin.vtu", {"p": ff.cell_field(mesh, pressure)})


if __name__ == "__main__":
    write_deck()
    write_pin()
    Path("pin.inp").touch()
    ff.command("map")("pin.vtu", "bracket.inp", "pressure", set="BORE").write("pin.inp")
    subprocess.run(["ccx", "bracket"], check=True, capture_output=True)
