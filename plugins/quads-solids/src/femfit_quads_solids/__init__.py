"""Lagrange and serendipity elements on quadrilaterals and solids, named by their node count."""

import re
from collections.abc import Callable
from functools import cache
from itertools import count, product
from math import prod
from typing import Any

import femfit_core as ff

#: For each shape: the stem of its elements' names, and the node count of an order.
SHAPES: dict[str, tuple[str, Callable[[int], int]]] = {
    "quad": ("quad", lambda n: (n + 1) ** 2),
    "tetra": ("tet", lambda n: (n + 1) * (n + 2) * (n + 3) // 6),
    "hexahedron": ("hex", lambda n: (n + 1) ** 3),
    "wedge": ("wedge", lambda n: (n + 1) ** 2 * (n + 2) // 2),
    "pyramid": ("pyramid", lambda n: (n + 1) * (n + 2) * (2 * n + 3) // 6),
}


@cache
def _lagrange(cell: str, order: int) -> ff.Element:
    nodes = ff.lattice(cell, order)
    return ff.Element(
        f"{SHAPES[cell][0]}{len(nodes)}",
        cell,
        ff.Polynomials(order),
        [ff.value(node) for node in nodes],
        degree=order,
        continuity="C0" if order else "discontinuous",
        cell_type={0: None, 1: cell}.get(order, f"{cell}{len(nodes)}"),
    )


def _box_functions(*x: Any) -> list[Any]:
    powers = (p for p in product(range(3), repeat=len(x)) if p.count(2) < 2)
    return [prod(a**n for a, n in zip(x, p, strict=True)) for p in powers]


def _wedge_functions(x: Any, y: Any, z: Any) -> list[Any]:
    linear, quadratic = [1, x, y], [x * x, x * y, y * y]
    return [f * z**n for n in range(3) for f in linear + (quadratic if n < 2 else [])]


def _pyramid_functions(x: Any, y: Any, z: Any) -> list[Any]:
    """Bedrosian's rational space, which matches both a quad8 and a triangle6 face."""
    twist = x * y / (1 - z)
    return [1, x, y, z, x * x, y * y, z * z, x * y, y * z, z * x, twist, x * twist, y * twist]


def _serendipity(cell: str, size: int, functions: Callable[..., list[Any]]) -> ff.Element:
    return ff.Element(
        f"{SHAPES[cell][0]}{size}",
        cell,
        ff.Span(functions, degree=2),
        [ff.value(node) for node in ff.lattice(cell, 2)[:size]],
        degree=2,
        continuity="C0",
        cell_type=f"{cell}{size}",
        summary="serendipity",
    )


def _find(name: str, cell: str) -> ff.Element | None:
    if cell not in SHAPES:
        return None
    stem, size_of = SHAPES[cell]
    match = re.fullmatch(rf"(?i)(?:{stem}|{cell})(\d{{1,5}})|p(\d+)", name)
    if not match:
        return None
    if match[2]:
        return _lagrange(cell, int(match[2]))
    order = next(n for n in count() if size_of(n) >= int(match[1]))
    return _lagrange(cell, order) if size_of(order) == int(match[1]) else None


@ff.hookimpl
def femfit_elements() -> list[ff.Element | ff.ElementSeries]:
    elements = [_lagrange(cell, order) for cell in SHAPES for order in (1, 2)] + [
        _serendipity("quad", 8, _box_functions),
        _serendipity("hexahedron", 20, _box_functions),
        _serendipity("wedge", 15, _wedge_functions),
        _serendipity("pyramid", 13, _pyramid_functions),
    ]
    elements.sort(key=lambda element: (list(SHAPES).index(element.cell), len(element.dofs)))
    summary = "Lagrange of any order on these five shapes: quad16, tet20, hex64, ..."
    return [*elements, ff.ElementSeries("quadN", _find, summary)]
