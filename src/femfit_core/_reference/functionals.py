"""Degrees of freedom, as weighted sums of values and derivatives at reference points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, prod
from typing import Any, NamedTuple

from .._errors import FemfitError
from .cells import Cell, Entity, Point, reference_cell
from .function_spaces import exponents, monomial
from .rational import exact_number, null_space

Where = Entity | str | None
#: "n", "t", a reference vector, or a function from reference coordinates to one.
Against = str | Sequence[Any] | Callable[..., Sequence[Any]]


class Term(NamedTuple):
    weight: Any
    point: Point
    along: str


class Component(NamedTuple):
    """A vector's product with a direction: at a `point`, or its weighted mean `over` an entity."""

    factor: Any
    against: Against
    point: Point
    over: Entity | None = None
    degree: int = 0
    weight: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Functional:
    """A degree of freedom. Functionals can be added, subtracted and scaled."""

    terms: tuple[Term, ...]
    on: Where = None
    #: What it takes of a vector. Its terms then only say where it lies.
    components: tuple[Component, ...] = ()

    @property
    def order(self) -> int:
        """The highest derivative taken."""
        return max(len(term.along) for term in self.terms)

    def entity(self, cell: Cell) -> Entity:
        """The vertex, edge, face or interior that owns it: neighbours that touch it share it."""
        if self.on is None:
            return cell.entity_holding(term.point for term in self.terms)
        if self.on == "interior":
            return cell.interior
        for entity in cell.entities:
            if set(entity) == set(self.on):
                return entity
        raise FemfitError(f"{self.on!r} is not a vertex, edge or face of a {cell.name}")

    def __add__(self, other: "Functional") -> "Functional":
        on = self.on if self.on == other.on else None
        return Functional(self.terms + other.terms, on, self.components + other.components)

    def __sub__(self, other: "Functional") -> "Functional":
        return self + other * -1

    def __mul__(self, factor: Any) -> "Functional":
        scale = exact_number(factor)
        terms = tuple(t._replace(weight=t.weight * scale) for t in self.terms)
        components = tuple(c._replace(factor=c.factor * scale) for c in self.components)
        return Functional(terms, self.on, components)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Functional":
        return self * (1 / exact_number(divisor))


def value(point: Any, *, on: Where = None, against: Against | None = None) -> Functional:
    """The value at a reference point.

    It belongs to the smallest entity that holds the point, unless `on` names another by its
    vertex numbers, or is "interior". Of a vector it takes the part `against`, as `moment` does.
    """
    plain = derivative(point, "", on=on)
    if against is None:
        return plain
    return Functional(plain.terms, on, (Component(1, _checked(against), plain.terms[0].point),))


def _checked(against: Against) -> Against:
    if callable(against) or (isinstance(against, str) and against in ("n", "t")):
        return against
    if isinstance(against, str) or not hasattr(against, "__len__"):
        raise FemfitError(f'against is "n", "t", a vector or a function; got {against!r}')
    return tuple(map(exact_number, against))


def derivative(point: Any, along: str, *, on: Where = None) -> Functional:
    """A physical derivative at a reference point, one letter of `along` per differentiation.

    "x", "y" and "z" are the axes, "n" is the outward unit normal of the owning facet and "t"
    the unit tangent of the owning edge.
    """
    if not isinstance(along, str) or set(along) - set("xyznt"):
        raise FemfitError(f"a derivative is taken along letters of x, y, z, n, t; got {along!r}")
    coordinates = point if hasattr(point, "__len__") else (point,)
    term = Term(Fraction(1), tuple(map(exact_number, coordinates)), "".join(sorted(along)))
    return Functional((term,), on)


def moment(
    cell: str,
    entity: Entity,
    degree: int,
    weight: Callable[..., Any] | None = None,
    along: str = "",
    *,
    against: Against | None = None,
) -> Functional:
    """The mean over an entity of `weight(x, y, ...)` times the value or a derivative.

    `degree` is that of the whole integrand. `weight` is called with exact reference coordinates.

    Of a vector it takes the part `against` "n" or "t", which gives the flux out of a facet or the
    circulation along an edge; or against a reference vector, or a function like `weight` for one.
    """
    shape = reference_cell(cell)
    owner = Functional((), tuple(entity)).entity(shape)
    if against is not None:
        middle = shape.midpoint(owner)
        component = Component(1, _checked(against), middle, owner, degree, weight)
        return Functional(derivative(middle, along).terms, owner, (component,))
    terms: list[Term] = []
    for point, share in exact_entity_rule(shape, owner, degree):
        factor = share * (exact_number(weight(*point)) if weight else 1)
        terms += (derivative(point, along) * factor).terms
    return Functional(tuple(terms), owner)


def exact_entity_rule(cell: Cell, entity: Entity, degree: int) -> Iterator[tuple[Point, Fraction]]:
    """Points and shares. On a shared entity they are symmetric, so that neighbours agree."""

    def blend(weights: Sequence[Fraction], vertices: Entity) -> Point:
        columns = zip(*(cell.vertices[v] for v in vertices), strict=True)
        return tuple(sum(w * x for w, x in zip(weights, xs, strict=True)) for xs in columns)

    if len(entity) == 4 and cell.name != "tetra":
        for ((a, b), first), ((c, d), second) in product(_mean_rule(1, degree), repeat=2):
            yield blend((a * c, b * c, b * d, a * d), entity), first * second
        return
    simplices = cell.simplices if entity == cell.interior else (entity,)
    if len(simplices) > 1:
        degree *= cell.dim  # a degree per axis, as a total degree
    rule = _mean_rule(len(simplices[0]) - 1, degree)
    for simplex, (weights, share) in product(simplices, rule):
        yield blend(weights, simplex), share / len(simplices)


@cache
def _mean_rule(dim: int, degree: int) -> list[tuple[Point, Fraction]]:
    """A rational rule on a simplex (Newton-Cotes), so that moments stay exact in both paths."""
    powers = exponents(dim, degree)
    points = [[Fraction(2 * n + 1, 2 * degree + dim + 1) for n in e] for e in powers]
    rows = [
        [monomial(p, e) for p in points]
        + [-Fraction(factorial(dim) * prod(map(factorial, e)), factorial(dim + sum(e)))]
        for e in powers
    ]
    (weights,) = null_space(rows, len(points) + 1)
    return [((Fraction(1) - sum(p), *p), w) for p, w in zip(points, weights, strict=False)]
