"""Lagrange triangles under Felippa's names, which count the nodes."""

import re
from functools import cache
from math import isqrt
from typing import Any

import femfit_core as ff


@cache
def _complete(order: int) -> ff.Element:
    nodes = ff.lattice("triangle", order)
    return ff.Element(
        f"LT{len(nodes)}",
        "triangle",
        ff.Polynomials(order),
        [ff.value(node) for node in nodes],
        degree=order,
        continuity="C0" if order else "discontinuous",
        cell_type={0: None, 1: "triangle"}.get(order, f"triangle{len(nodes)}"),
    )


def _nine_functions(x: Any, y: Any) -> list[Any]:
    z = 1 - x - y
    return [1, x, y, x * x, x * y, y * y, z * x * (z - x), x * y * (x - y), y * z * (y - z)]


LT3M = ff.Element(
    "LT3M",
    "triangle",
    ff.Polynomials(1),
    [ff.value(node) for node in ff.lattice("triangle", 2)[3:]],
    degree=1,
    continuity="discontinuous",
    summary="joined at the midpoints of edges",
)

LT9 = ff.Element(
    "LT9",
    "triangle",
    ff.Span(_nine_functions, degree=3),
    [ff.value(node) for node in ff.lattice("triangle", 3)[:9]],
    degree=2,
    continuity="C0",
    summary="cubic edges, no inner node",
)


def _find(name: str, cell: str) -> ff.Element | None:
    match = re.fullmatch(r"(?i)(?:lt|triangle)([1-9]\d*)|p(\d+)", name)
    if cell != "triangle" or not match:
        return None
    if match[2]:
        return _complete(int(match[2]))
    order = (isqrt(8 * int(match[1]) + 1) - 3) // 2
    return _complete(order) if (order + 1) * (order + 2) == 2 * int(match[1]) else None


@ff.hookimpl
def femfit_elements() -> list[ff.Element | ff.ElementSeries]:
    first, linear, quadratic, cubic = map(_complete, range(4))
    series = ff.ElementSeries("LTn", _find, "triangle, any order: LT15, LT21, LT28, ...")
    return [first, linear, LT3M, quadratic, LT9, cubic, series]
