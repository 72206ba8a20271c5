"""A Symfem element's space and DOFs, restated on femfit's reference cell."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import product
from math import prod
from operator import add
from typing import Any

import numpy as np
import sympy as sp
from symfem import functionals
from symfem.finite_element import CiarletElement
from symfem.functions import ScalarFunction
from symfem.piecewise_functions import PiecewiseFunction
from symfem.symbols import x as symbols
from sympy.polys.matrices import DomainMatrix

import femfit_core as ff

CELLS = {
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
}
#: The simplices whose product each cell is. A lone axis spans [0, 1] there and [-1, 1] here.
FACTORS: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,)],
    "triangle": [(0, 1)],
    "quad": [(0,), (1,)],
    "tetra": [(0, 1, 2)],
    "hexahedron": [(0,), (1,), (2,)],
    "wedge": [(0, 1), (2,)],
}


class Unmappable(Exception):
    """Why an element cannot be restated exactly."""


def _ours(cell: str, point: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(2 * c - 1 if (a,) in FACTORS[cell] else c for a, c in enumerate(point))


def _theirs(cell: str, point: Sequence[Any]) -> tuple[Any, ...]:
    return tuple((c + 1) / 2 if (a,) in FACTORS[cell] else c for a, c in enumerate(point))


def _space(cell: str, element: Any) -> ff.Span:
    basis, x = element.get_polynomial_basis(), symbols[: element.reference.tdim]
    pieces = list(basis[0].pieces) if isinstance(basis[0], PiecewiseFunction) else []
    if any(len(piece) != len(x) + 1 for piece in pieces):
        raise Unmappable("its pieces are not simplices")
    rows = [[f.pieces[piece] for f in basis] for piece in pieces] or [basis]
    try:
        tables = [[sp.Poly(f.as_sympy(), *x).terms() for f in row] for row in rows]
    except sp.PolynomialError:
        raise Unmappable("its functions are not polynomials") from None
    powers = [power for row in tables for terms in row for power, _ in terms]
    degree = max(sum(power[a] for a in axes) for power in powers for axes in FACTORS[cell])

    def functions(*point: Any) -> list[Any]:
        at = _theirs(cell, point)
        number = float if isinstance(point[0], np.ndarray) else sp.sympify
        values = [
            [sum(number(c) * _monomial(at, power) for power, c in terms) for terms in row]
            for row in tables
        ]
        return values if pieces else values[0]

    return ff.Span(functions, degree, [[_ours(cell, v) for v in piece] for piece in pieces])


def _monomial(point: Sequence[Any], power: Sequence[int]) -> Any:
    return prod(c**n for c, n in zip(point, power, strict=True))


def _letters(dof: Any) -> str | None:
    """What a DOF at a point differentiates along; None for any other DOF."""
    if isinstance(dof, functionals.PointEvaluation | functionals.WeightedPointEvaluation):
        return ""
    if isinstance(dof, functionals.PointNormalDerivativeEvaluation):
        return "n"
    if isinstance(dof, functionals.DerivativePointEvaluation):
        return "".join(axis * n for axis, n in zip("xyz", dof.derivative, strict=False))
    if isinstance(dof, functionals.PointComponentSecondDerivativeEvaluation):
        return "".join("xyz"[axis] for axis in dof.component)
    if isinstance(dof, functionals.PointDirectionalDerivativeEvaluation):
        direction = list(dof.dir.as_sympy())
        if sorted(direction) == [0] * (len(direction) - 1) + [1]:
            return "xyz"[direction.index(1)]
    return None


def _as_point_values(cell: str, dof: Any, degree: int, on: tuple[int, ...]) -> Any:
    """On polynomials, any integral of values equals a weighted sum over a lattice."""
    nodes = ff.lattice(cell, degree)
    dim = len(nodes[0])
    powers = [
        power
        for power in product(range(degree + 1), repeat=dim)
        if all(sum(power[a] for a in axes) <= degree for axes in FACTORS[cell])
    ]
    results = [dof.eval_symbolic(ScalarFunction(_monomial(symbols[:dim], p))) for p in powers]
    table = sp.Matrix([[_monomial(_theirs(cell, node), p) for node in nodes] for p in powers])
    inverse = DomainMatrix.from_Matrix(table).to_field().inv().to_Matrix()
    weights = inverse * sp.Matrix([result.as_sympy() for result in results])
    # Symfem's integrals grow with the entity's size on its reference cell; neighbours must agree.
    total = sum(weights) if sum(weights) != 0 else max(map(abs, weights))
    shares = [sp.simplify(weight / total) for weight in weights]
    if not all(share.is_Rational for share in shares):
        raise Unmappable("its DOFs have irrational weights")
    terms = zip(nodes, shares, strict=True)
    return reduce(add, [ff.value(node, on=on) * Fraction(w.p, w.q) for node, w in terms if w])


def _dof(cell: str, dof: Any, space: ff.Span) -> Any:
    reference, vertices = dof.reference, ff.lattice(cell, 1)
    if isinstance(dof, functionals.PointNormalDerivativeEvaluation):  # its reference is the edge
        corners = reference.vertices
    else:
        corners = [
            reference.vertices[v] for v in reference.sub_entities(dof.entity[0])[dof.entity[1]]
        ]
    on = tuple(vertices.index(_ours(cell, corner)) for corner in corners)
    if (along := _letters(dof)) is not None:
        return ff.derivative(_ours(cell, dof.point.as_sympy()), along, on=on)
    if not space.pieces and isinstance(dof, functionals.IntegralOfDirectionalMultiderivative):
        domain = dof.integral_domain
        if domain.tdim == reference.tdim - 1 > 0 and list(dof.directions) == [domain.normal()]:
            return ff.moment(cell, on, space.degree, along="n" * dof.orders[0])
        if not any(dof.orders):
            return ff.moment(cell, on, space.degree)
    if space.pieces or dof.nderivs:
        raise Unmappable(f"its {type(dof).__name__} DOFs have no counterpart on a physical cell")
    return _as_point_values(cell, dof, space.degree, on)


def translate(name: str, cell: str, element: Any) -> ff.Element:
    """The element, claiming the least: degree 0 and no continuity."""
    if not isinstance(element, CiarletElement) or element.range_dim != 1:
        raise Unmappable("it is not a scalar Ciarlet element")
    space = _space(cell, element)
    dofs = [_dof(cell, dof, space) for dof in element.dofs]
    return ff.Element(name, cell, space, dofs, degree=0, continuity="discontinuous")
