"""Stress raisers that Gmsh meshes and CalculiX solves, with the true von Mises peak of each.

Each is a section in the x-y plane. It is solved in plane stress, in plane strain or about the y
axis, and as a solid by extruding or revolving it. The truth is CalculiX's own peak on a section of
quadratic cells that are `FINE` to the quarter turn. The units are mm and MPa.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np
from solved import STEEL, Model, deck, generated, meshing, solve

import femfit_core as ff

shapes = gmsh.model.occ
#: Twice as many change none of the peaks by more than 0.03%.
FINE = 80
Mask = Callable[[np.ndarray], np.ndarray]


class Raiser(NamedTuple):
    name: str
    #: "CPS", "CPE" or "CAX". A solid is the second extruded by `depth`, or the third's quarter.
    family: str
    draw: Callable[[], object]
    #: The notch: its least radius, and the centre and radius of the circle that has fine cells.
    radius: float
    circle: tuple[float, float, float]
    #: Pairs of a mask of points of the section, and the pressure on their faces.
    pressures: tuple[tuple[Mask, float], ...]
    #: The axes whose planes through the origin are planes of symmetry.
    mirrors: tuple[int, ...]
    #: Pairs of an element and the number of cells to the notch's quarter turn.
    meshes: tuple[tuple[str, int], ...]
    depth: float = 0.0


def _plate(width: float, height: float, *cuts: Callable[[], int], left: float = 0.0) -> Callable:
    return lambda: shapes.cut(
        [(2, shapes.addRectangle(left, 0, 0, width - left, height))], [(2, cut()) for cut in cuts]
    )


def _disc(x: float, y: float, radius: float, other: float | None = None) -> Callable[[], int]:
    return lambda: shapes.addDisk(x, y, 0, radius, other or radius)


def _box(x: float, y: float, width: float, height: float) -> Callable[[], int]:
    return lambda: shapes.addRectangle(x, y, 0, width, height)


def _on_circle(x: float, y: float, radius: float) -> Mask:
    return lambda p: np.abs(np.hypot(p[:, 0] - x, p[:, 1] - y) - radius) < 1e-6


def _top(height: float) -> tuple[tuple[Mask, float], ...]:
    return ((deck.at(1, height), -100.0),)


RAISERS = [
    Raiser(
        "hole", "CPS", _plate(20, 45, _disc(0, 0, 8)), 8, (0, 0, 8), _top(45), (0, 1),
        (("CPS6", 2), ("CPS6", 4), ("CPS8", 3), ("CPS4", 6), ("CPS3", 8)),
    ),
    Raiser(
        "U-notch", "CPE", _plate(16, 40, _disc(11, 0, 1.5), _box(11, 0, 9, 1.5)), 1.5, (11, 0, 1.5),
        _top(40), (0, 1),
        (("CPE6", 2), ("CPE8R", 4), ("C3D10", 2), ("C3D10", 4), ("C3D20", 3), ("C3D15", 3),
         ("C3D8", 5), ("C3D4", 6)), depth=4,
    ),
    Raiser(
        "frame corner", "CPE",
        _plate(40, 40, _disc(15, 15, 3), _box(15, 12, 30, 40), _box(12, 15, 30, 40)), 3,
        (15, 15, 3), ((lambda p: (p[:, 1] > 39.99), -100.0), (deck.at(0, 40), -40.0)), (0, 1),
        (("CPE6", 2), ("CPE8", 3), ("C3D10", 3), ("C3D20R", 2), ("CPE4", 5), ("C3D8I", 5)), depth=6,
    ),
    Raiser(
        "bore near an edge", "CPE", _plate(12, 30, _disc(7, 0, 3.5)), 3.5, (7, 0, 3.5),
        ((_on_circle(7, 0, 3.5), 100.0),), (0, 1),
        (("CPE6", 3), ("CPE8R", 4), ("C3D10", 3), ("C3D20R", 4), ("CPE3", 8), ("C3D4", 6)), depth=4,
    ),
    Raiser(
        "groove", "CAX", _plate(12, 30, _disc(12, 0, 2)), 2, (12, 0, 2), _top(30), (1,),
        (("CAX6", 2), ("CAX8R", 3), ("C3D10", 2), ("C3D10", 3), ("CAX4", 6), ("C3D4", 5)),
    ),
    Raiser(
        "cavity", "CAX", _plate(12, 30, _disc(0, 0, 5, 3)), 1.8, (3.2, 0, 1.8), _top(30), (1,),
        (("CAX6", 3), ("CAX8", 3), ("C3D10", 2), ("C3D10", 3), ("CAX3", 6)),
    ),
    Raiser(
        "flat head", "CAX",
        _plate(24, 40, _disc(17, 27, 3), _box(0, 0, 20, 27), _box(0, 0, 17, 30)), 3, (17, 27, 3),
        ((lambda p: (p[:, 0] < 20.001) & (p[:, 1] < 30.001), 10.0),), (1,),
        (("CAX6", 2), ("CAX6", 4), ("C3D10", 2), ("C3D10", 3), ("CAX3", 6), ("C3D4", 5)),
    ),
]  # fmt: skip


def _in_section(raiser: Raiser, x: np.ndarray) -> np.ndarray:
    is_revolved = raiser.family == "CAX" and x.shape[1] == 3
    return np.c_[np.hypot(x[:, 0], x[:, 2]), x[:, 1]] if is_revolved else x[:, :2]


def _mesh(raiser: Raiser, element: str, count: int, scale: float) -> ff.Mesh:
    cell_type, is_solid = deck.CELL_TYPES[element.rstrip("RI")], element.startswith("C3D")
    size, (*centre, radius) = np.pi / 2 * raiser.radius / count, raiser.circle
    order = 1 + cell_type[-1].isdigit()

    count_in_depth = max(2, round(raiser.depth / (3.0 * order * scale)))

    def size_at(_: int, __: int, *x: float) -> float:
        place = _in_section(raiser, np.array([x[:3]]))[0]
        distance = abs(np.linalg.norm(place - centre) - radius)
        return min(3.0 * order * scale, size + (0.4 if count < FINE else 0.06) * distance)

    with meshing(order):
        faces = raiser.draw()[0]
        is_quad = cell_type.startswith(("quad", "hex"))
        if is_solid and raiser.family == "CAX":
            shapes.revolve(faces, 0, 0, 0, 0, -1, 0, np.pi / 2)
        elif is_solid:
            layers = (
                {}
                if cell_type.startswith("tet")
                else {"numElements": [count_in_depth], "recombine": True}
            )
            shapes.extrude(faces, 0, 0, raiser.depth, **layers)
        shapes.synchronize()
        options = {
            "MeshSizeExtendFromBoundary": 0,
            "MeshSizeFromPoints": 0,
            "RecombineAll": is_quad,
        }
        options |= {"RecombinationAlgorithm": 3, "HighOrderOptimize": 2 * (cell_type == "tetra10")}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.setSizeCallback(size_at)
        mesh = generated(2 + is_solid, element)
    return ff.Mesh(np.where(abs(mesh.points) < 1e-9, 0, mesh.points), mesh.cells)


def _build(raiser: Raiser, element: str, count: int, scale: float) -> tuple[ff.Mesh, str]:
    mesh = _mesh(raiser, element, count, scale)
    planes = {f"P{axis}": deck.at(axis, 0) for axis in raiser.mirrors}
    if mesh.dim == 3:
        planes |= {
            "P0": deck.at(0, 0),
            "P2": lambda x: np.isin(x[:, 2].round(6), (0, raiser.depth)),
        }
    elif raiser.family == "CAX" and deck.at(0, 0)(mesh.points).any():
        planes["P0"] = deck.at(0, 0)
    held = "*BOUNDARY\n" + "".join(f"{name},{int(name[1]) + 1}\n" for name in planes)
    section = _in_section(raiser, mesh.points)
    loads = [
        deck.pressure(mesh, on(section), value, but=planes.values())
        for on, value in raiser.pressures
    ]
    cards = deck.mesh_cards(mesh, element, **planes), STEEL, deck.section(element, 0.01), held
    return mesh, "".join([*cards, deck.static(*loads)])


def model_of(raiser: Raiser, element: str, count: int, scale: float = 1.0) -> Model:
    """`scale` is a factor on the size of the largest cells."""
    name = f"{raiser.name} {element} {count} {round(100 * scale)}"
    return Model(name, partial(_build, raiser, element, count, scale))


def solved(raiser: Raiser, element: str, count: int) -> Path:
    """The deck, with its results beside it."""
    return solve(model_of(raiser, element, count), again=False)[0]


@cache
def true_peak(raiser: Raiser, count: int = FINE) -> float:
    result = solved(raiser, f"{raiser.family}6", count).with_suffix(".frd")
    return float(ff.von_mises(ff.read(result).fields["STRESS"]).values.max())
