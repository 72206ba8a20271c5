"""Felippa's line elements: LLn at equal steps, LLnG at Gauss points, and the Hermite cubic HL4."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import femfit_core as ff


@dataclass(frozen=True)
class _GaussPoint:
    """Root `index` of the Legendre polynomial of degree `count`, as a float or exactly."""

    count: int
    index: int

    def __float__(self) -> float:
        return float(ff.quadrature("line", 2 * self.count - 1).points[self.index, 0])

    def _sympy_(self) -> Any:
        import sympy

        x = sympy.Symbol("x")
        polynomial = sympy.legendre_poly(self.count, x, polys=True)
        if self.count > 5:  # beyond this, the roots have no form in real radicals
            return polynomial.real_roots()[self.index]
        return sorted(sympy.roots(polynomial), key=float)[self.index]


@cache
def _lagrange(count: int) -> ff.Element:
    return ff.Element(
        f"LL{count}",
        "line",
        ff.Polynomials(count - 1),
        [ff.value(node) for node in ff.lattice("line", count - 1)],
        degree=count - 1,
        continuity="C0" if count > 1 else "discontinuous",
        cell_type={1: None, 2: "line"}.get(count, f"line{count}"),
    )


@cache
def _gauss(count: int) -> ff.Element:
    space = ff.Polynomials(count - 1)  # first, since it refuses an order beyond the limit
    dofs = [ff.value(_GaussPoint(count, k), on="interior") for k in range(count)]
    return ff.Element(
        f"LL{count}G", "line", space, dofs, degree=count - 1, continuity="discontinuous"
    )


HL4 = ff.Element(
    "HL4",
    "line",
    ff.Polynomials(3),
    [dof for end in (-1, 1) for dof in (ff.value(end), ff.derivative(end, "x"))],
    degree=3,
    continuity="C1",
    summary="Hermite cubic",
)


def _find_lagrange(name: str, cell: str) -> ff.Element | None:
    match = re.fullmatch(r"(?i)(?:ll|line)([1-9]\d*)|p(\d+)", name)
    if cell != "line" or not match:
        return None
    return _lagrange(int(match[1]) if match[1] else int(match[2]) + 1)


def _find_gauss(name: str, cell: str) -> ff.Element | None:
    match = re.fullmatch(r"(?i)ll([1-9]\d*)g", name)
    return _gauss(int(match[1])) if match and cell == "line" else None


@ff.hookimpl
def femfit_elements() -> list[ff.Element | ff.ElementSeries]:
    return [
        *map(_lagrange, (1, 2, 3, 4)),
        *map(_gauss, (2, 3)),
        HL4,
        ff.ElementSeries("LLn", _find_lagrange, "line, any number n of equally spaced nodes"),
        ff.ElementSeries("LLnG", _find_gauss, "line, any number n of Gauss points"),
    ]
