"""Raviart and Thomas's, Brezzi, Douglas and Marini's, and Nedelec's elements of the first kind."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, combinations_with_replacement, product
from math import prod
from typing import Any, NamedTuple

import femfit_core as ff

ORDERS = (1, 2)
SIMPLICES, BOXES = ("triangle", "tetra"), ("quad", "hexahedron")
Vectors = list[Sequence[Any]]


def _monomials(x: Sequence[Any], *degrees: int) -> list[Any]:
    return [prod(own) for n in degrees for own in combinations_with_replacement(x, n)]


def _along(axis: int, size: Any, dim: int) -> list[Any]:
    return [size if a == axis else 0 for a in range(dim)]


def _complete(x: Sequence[Any], degree: int) -> Vectors:
    terms = _monomials(x, *range(degree + 1))
    return [_along(axis, term, len(x)) for axis in range(len(x)) for term in terms]


def _radial(x: Sequence[Any], order: int) -> Vectors:
    """The complete space below the order, and x times the highest monomials of that."""
    return _complete(x, order - 1) + [[m * c for c in x] for m in _monomials(x, order - 1)]


def _rotational(x: Sequence[Any], order: int) -> Vectors:
    """The same with rotations for x. That in the last two axes is not multiplied by the first
    coordinate, since the three would then sum to zero."""
    vectors = _complete(x, order - 1)
    for a, b in combinations(range(len(x)), 2):
        turn = [x[a] if k == b else -x[b] if k == a else 0 for k in range(len(x))]
        vectors += [[m * c for c in turn] for m in _monomials(x[a:], order - 1)]
    return vectors


def _on_box(x: Sequence[Any], own_axis: bool) -> Vectors:
    """Each component is linear along its own axis, or else along each of the others."""
    return [
        _along(axis, prod(factors), len(x))
        for axis in range(len(x))
        for factors in product(*((1, c) for k, c in enumerate(x) if (k == axis) == own_axis))
    ]


def _hats(cell: Any, entity: tuple[int, ...], degree: int) -> list[Callable[..., Any]]:
    """The products of so many of an entity's vertex weights: a turn only reorders them."""
    return [
        lambda *x, chosen=chosen: prod(cell.vertex_weights(x)[v] for v in chosen)
        for chosen in combinations_with_replacement(entity, degree)
    ]


def _traces(cell: Any, entities: Any, degree: int, against: str) -> list[Any]:
    return [
        ff.moment(cell.name, entity, 2 * degree, weight, against=against)
        for entity in entities
        for weight in _hats(cell, entity, degree)
    ]


def _inner(cell: Any, vectors: Callable[[Sequence[Any]], Vectors], degree: int) -> list[Any]:
    return [
        ff.moment(cell.name, cell.interior, degree, against=lambda *x, k=k: vectors(x)[k])
        for k in range(len(vectors(cell.vertices[0])))
    ]


def _raviart_thomas(cell: Any, order: int) -> tuple[ff.Span | ff.Polynomials, list[Any]]:
    dofs = _traces(cell, cell.facets, order - 1, "n")
    if not cell.is_simplex:
        return ff.Span(lambda *x: _on_box(x, True), 1), dofs
    inner = _inner(cell, lambda x: _complete(x, order - 2), order)
    return ff.Span(lambda *x: _radial(x, order), order), dofs + inner


def _brezzi_douglas_marini(cell: Any, order: int) -> tuple[ff.Span | ff.Polynomials, list[Any]]:
    inner = _inner(cell, lambda x: _rotational(x, order - 1), 2 * order - 1) if order > 1 else []
    return ff.Polynomials(order), _traces(cell, cell.facets, order, "n") + inner


def _nedelec(cell: Any, order: int) -> tuple[ff.Span | ff.Polynomials, list[Any]]:
    dofs = _traces(cell, cell.edges, order - 1, "t")
    if not cell.is_simplex:
        return ff.Span(lambda *x: _on_box(x, False), 1), dofs
    for face in (cell.faces or [cell.interior]) if order > 1 else ():
        sides = cell.corners[list(face[1:])] - cell.corners[face[0]]
        dofs += [ff.moment(cell.name, face, order, against=side) for side in sides]
    return ff.Span(lambda *x: _rotational(x, order), order), dofs


class Family(NamedTuple):
    title: str
    continuity: Any
    piola: str
    define: Callable[[Any, int], tuple[ff.Span | ff.Polynomials, list[Any]]]
    #: Whether it holds all the polynomials of its order, and not just those below.
    is_complete: bool = False

    def shapes(self, order: int) -> tuple[str, ...]:
        return SIMPLICES + BOXES * (order == 1 and not self.is_complete)


FAMILIES = {
    "RT": Family("Raviart-Thomas", "H(div)", "contravariant", _raviart_thomas),
    "BDM": Family("Brezzi-Douglas-Marini", "H(div)", "contravariant", _brezzi_douglas_marini, True),
    "Nedelec": Family("Nedelec, first kind", "H(curl)", "covariant", _nedelec),
}


@cache
def _element(family: str, order: int, shape: str) -> ff.Element:
    own = FAMILIES[family]
    return ff.Element(
        f"{family}{order}",
        shape,
        *own.define(ff.element("P1", shape).reference, order),
        degree=order - (not own.is_complete),
        continuity=own.continuity,
        piola=own.piola,
        summary=own.title,
    )


def find(family: str, order: int, name: str, shape: str) -> ff.Element | None:
    """As in RT1, or RT1:tetra where no mesh says which shape is meant."""
    names = (f"{family}{order}".casefold(), f"{family}{order}:{shape}".casefold())
    if name.casefold() in names and shape in FAMILIES[family].shapes(order):
        return _element(family, order, shape)
    return None
