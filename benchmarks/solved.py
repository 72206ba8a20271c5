"""Models that CalculiX solves, with their true stresses: NAFEMS's LE1 and LE10, and Lamé's."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import gmsh
import numpy as np
from parts import STORE

import femfit_core as ff

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import calculix as deck

STEEL = "*MATERIAL,NAME=STEEL\n*ELASTIC\n210000,0.3\n"
INNER, OUTER = np.array([2000, 1000]), np.array([3250, 2750])
#: Points (n, 3) to tensors (n, 3, 3), which are NaN where the truth is not known.
Truth = Callable[[np.ndarray], np.ndarray]


class Model(NamedTuple):
    name: str
    #: Gives the mesh and the rest of the deck.
    build: Callable[[], tuple[ff.Mesh, str]]
    truth: Truth | None = None
    #: The point D and the stress yy there.
    target: tuple[tuple[float, ...], float] | None = None


@contextmanager
def meshing(order: int) -> Iterator[None]:
    gmsh.initialize(interruptible=False)
    try:
        options = {
            "General.Terminal": 0,
            "Mesh.ElementOrder": order,
            "Mesh.SecondOrderIncomplete": 1,
        }
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        yield
    finally:
        gmsh.finalize()


def generated(dim: int, element_type: str) -> ff.Mesh:
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(STORE / "model.msh"))
    whole, name = ff.read(STORE / "model.msh").mesh, deck.CELL_TYPES[element_type.rstrip("RI")]
    used, cells = np.unique(whole.cells[name], return_inverse=True)
    return deck.upright(
        ff.Mesh(whole.points[used, :dim], {name: cells.reshape(len(whole.cells[name]), -1)})
    )


def _level(x: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.square(x[:, :2] / axes).sum(axis=1)


def _elliptic_mesh(element_type: str, fineness: float | tuple[int, ...]) -> ff.Mesh:
    """`fineness` is the cells' size, a third of it at D; or counts around, across and through."""
    shapes, is_solid = gmsh.model.geo, element_type.startswith("C3D")
    with meshing(2):
        corners = [(0, 0), (INNER[0], 0), (OUTER[0], 0), (0, OUTER[1]), (0, INNER[1])]
        centre, d, c, b, a = (shapes.addPoint(*corner, 0) for corner in corners)
        curves = [shapes.addLine(d, c), shapes.addEllipseArc(c, centre, c, b)]
        curves += [shapes.addLine(b, a), shapes.addEllipseArc(a, centre, d, d)]
        face, layers = shapes.addPlaneSurface([shapes.addCurveLoop(curves)]), {}
        if isinstance(fineness, tuple):
            for number, curve in enumerate(curves):
                shapes.mesh.setTransfiniteCurve(curve, fineness[1 - number % 2] + 1)
            shapes.mesh.setTransfiniteSurface(face)
            shapes.mesh.setRecombine(2, face)
            layers = {"numElements": [fineness[-1] // 2], "recombine": True}
        else:
            gmsh.model.mesh.setSizeCallback(
                lambda _, __, x, y, *___: min(fineness, fineness / 3 + 0.4 * np.hypot(x - 2000, y))
            )
        for height in (300, -300) * is_solid:
            shapes.extrude([(2, face)], 0, 0, height, **layers)
        shapes.synchronize()
        return generated(2 + is_solid, element_type)


def _nafems(element_type: str, fineness: float | tuple[int, ...]) -> tuple[ff.Mesh, str]:
    mesh = _elliptic_mesh(element_type, fineness)
    boundary, sets = _level(mesh.points, OUTER) > 0.9999, {"X": deck.at(0, 0), "Y": deck.at(1, 0)}
    held, load = "*BOUNDARY\nX,1,1\nY,2,2\n", deck.pressure(mesh, boundary, -10)
    if mesh.dim == 3:
        sets |= {"RIM": lambda _: boundary, "EDGE": lambda x: boundary & deck.at(2, 0)(x)}
        held, load = (
            held + "RIM,1,2\nEDGE,3,3\n",
            deck.pressure(mesh, deck.at(2, 300)(mesh.points), 1),
        )
    cards = deck.mesh_cards(mesh, element_type, **sets), STEEL, deck.section(element_type, 100)
    return mesh, "".join([*cards, held, deck.static(load)])


def _vessel(element_type: str, size: float) -> tuple[ff.Mesh, str]:
    """A quarter of a cylinder or an eighth of a sphere, of radii 1 and 2."""
    shapes, dim = gmsh.model.occ, 2 + element_type.startswith("C3D")
    with meshing(1 + (deck.CELL_TYPES[element_type.rstrip("R")][-1].isdigit())):
        if dim == 3:
            outer, inner = (shapes.addSphere(0, 0, 0, radius) for radius in (2, 1))
            corner = shapes.addBox(0, 0, 0, 3, 3, 3)
        else:
            outer, inner = (shapes.addDisk(0, 0, 0, radius, radius) for radius in (2, 1))
            corner = shapes.addRectangle(0, 0, 0, 3, 3)
        shapes.intersect(shapes.cut([(dim, outer)], [(dim, inner)])[0], [(dim, corner)])
        shapes.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        if element_type[:4] in ("CPE4", "CPE8"):
            gmsh.option.setNumber("Mesh.RecombineAll", 1)
            gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)
        mesh = generated(dim, element_type)
    sets = {"XYZ"[k]: lambda x, k=k: np.abs(x[:, k]) < 1e-6 for k in range(dim)}
    held = "*BOUNDARY\n" + "".join(f"{name},{k},{k}\n" for k, name in enumerate(sets, start=1))
    load = deck.pressure(mesh, np.linalg.norm(mesh.points, axis=1) < 1.0001, 1)
    cards = deck.mesh_cards(mesh, element_type, **sets), STEEL, deck.section(element_type, 0.01)
    return mesh, "".join([*cards, held, deck.static(load)])


def solve(model: Model, *, again: bool = True) -> tuple[Path, float]:
    """The deck, and the seconds that CalculiX took."""
    STORE.mkdir(exist_ok=True)
    path = STORE / f"{model.name.replace(' ', '_')}.inp"
    if not again and path.with_suffix(".frd").exists():
        return path, np.nan
    deck.written(path, model.build()[1])
    started = perf_counter()
    deck.run(path, threads=2)
    return path, perf_counter() - started


@cache
def _fine(element_type: str, counts: tuple[int, ...]) -> ff.Field:
    path = solve(
        Model(f"fine {element_type}", partial(_nafems, element_type, counts)), again=False
    )[0]
    return ff.read(path.with_suffix(".frd")).fields["STRESS"]


def _from_a_fine_mesh(dim: int, x: np.ndarray) -> np.ndarray:
    """LE10's support is singular, so the truth is known only away from it."""
    fine = _fine("CPS8R", (60, 40)) if dim == 2 else _fine("C3D20R", (24, 16, 6))
    tensors = fine.meaning.tensors(fine(x, "nearest"))
    tensors[(_level(x, OUTER) >= 0.7) & (dim == 3)] = np.nan
    return tensors


def _elliptic(element_type: str, fineness: float | tuple[int, ...]) -> Model:
    is_solid = element_type.startswith("C3D")
    words = "x".join(map(str, fineness)) if isinstance(fineness, tuple) else fineness
    return Model(
        f"LE{1 + 9 * is_solid} {element_type} {words}",
        partial(_nafems, element_type, fineness),
        partial(_from_a_fine_mesh, 2 + is_solid),
        ((2000, 0, 300), -5.38) if is_solid else ((2000, 0, 0), 92.7),
    )


def vessel(element_type: str, size: float) -> Model:
    dim = 2 + element_type.startswith("C3D")
    name = f"{('cylinder', 'sphere')[dim - 2]} {element_type} {size}"
    return Model(name, partial(_vessel, element_type, size), partial(deck.lame, dim=dim))


NAFEMS = [
    *(_elliptic("CPS6", size) for size in (700, 350, 175)),
    *(_elliptic(kind, (6, 4)) for kind in ("CPS8", "CPS8R")),
    *(_elliptic("C3D10", size) for size in (700, 450, 250)),
    *(_elliptic(kind, n) for n in ((6, 4, 2), (12, 8, 4)) for kind in ("C3D20", "C3D20R")),
]
CLOSED_FORMS = [
    vessel("CPE3", 0.12), vessel("CPE4", 0.12), vessel("CPE6", 0.3), vessel("CPE8", 0.3),
    vessel("C3D4", 0.18), vessel("C3D10", 0.4),
]  # fmt: skip
