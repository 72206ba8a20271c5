"""The checks of an element. Each returns what it measured, or raises `Failure`."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._arrays import Array, format_point
from .._field.field import Field
from .._field.sources import as_source
from .._fitting.assembly import cell_masses, moments
from .._fitting.gram import Gram
from .._mesh.sites import Sites
from .._reference.basis import apply_functionals
from .._reference.element import Element
from .._reference.function_spaces import exponents
from .._reference.pieces import SIMPLEX_NAMES, rule_on_pieces
from .._reference.rules import gauss
from .._registry.registry import Registry
from .._space.part import Part
from .._space.space import Space
from . import meshes
from .results import Failure, monomial_name

TOLERANCE = 1e-8
ALL = slice(None)
DERIVATIVES = ("value", "gradient", "Hessian")


def _on_skewed_cells(element: Element, registry: Registry) -> tuple[Space, Part]:
    space = Space(meshes.every_order(element.reference, registry), element, discontinuous=True)
    return space, space.parts[0]


def _cell_label(part: Part, row: int) -> str:
    vertices = part.block.points[part.block.nodes[row]]
    return "the cell with vertices " + " ".join(map(format_point, vertices))


def _inner_points(element: Element) -> Array:
    """Enough points, in every piece, to tell any two of the element's functions apart."""
    degree = 2 * max(element.highest_degree, element.degree) + 1
    if split := element.space.split:
        return rule_on_pieces(gauss(SIMPLEX_NAMES[element.reference.dim], degree), split)[0]
    return gauss(element.cell, degree).points


def _worst(errors: Array) -> tuple[tuple[int, ...], float]:
    errors = np.nan_to_num(np.abs(errors), nan=np.inf)
    index = tuple(map(int, np.unravel_index(errors.argmax(), errors.shape)))
    return index, float(errors[index])


def _applied(part: Part) -> Array:
    """(cell, functional, reference function)."""
    inverse = np.linalg.inv(part.flat_jacobians(ALL))
    return apply_functionals(part.basis, part.element.functionals, inverse)


def unisolvence(element: Element, registry: Registry) -> str:
    _, part = _on_skewed_cells(element, registry)
    applied = _applied(part)
    sizes = np.linalg.norm(applied, axis=2, keepdims=True)
    (row,), condition = _worst(np.linalg.cond(applied / np.maximum(sizes, 1e-300)))
    if condition > 1e10:
        raise Failure(f"the DOFs do not determine a function on {_cell_label(part, row)}")
    return f"{len(element.dofs)} DOFs determine one function"


def duality(element: Element, registry: Registry) -> str:
    _, part = _on_skewed_cells(element, registry)
    values = _applied(part) @ part.matrices(ALL).swapaxes(1, 2)
    (row, i, j), error = _worst(values - np.eye(*values.shape[1:]))
    if error > TOLERANCE:
        count = len(element.dofs)
        which = f"DOF {i}" if i < count else f"constraint {i - count}"
        raise Failure(
            f"{which} gives {values[row, i, j]:.6g}, not {int(i == j)}, for basis function {j} "
            f"on {_cell_label(part, row)}"
        )
    return f"largest error {error:.1e}"


def reproduction(element: Element, registry: Registry) -> str:
    _, part = _on_skewed_cells(element, registry)
    sites = Sites(part.block, ALL, _inner_points(element))
    powers = np.array(exponents(element.reference.dim, element.degree))
    wanted = (sites.x[:, :, None] ** powers).prod(axis=3)
    table = part.tabulate(ALL, sites)
    (row, point, k), error = _worst(table @ (np.linalg.pinv(table) @ wanted) - wanted)
    if error > TOLERANCE:
        term = monomial_name(powers[k])
        raise Failure(
            f"it claims degree {element.degree}, but misses {term} by {error:.2g} at "
            f"{format_point(sites.x[row, point])} in {_cell_label(part, row)}"
        )
    return f"polynomials of degree {element.degree} to {error:.1e}"


def derivatives(element: Element, registry: Registry) -> str:
    """Central differences inside each piece and, as far as it is smooth, across their seams."""
    _, part = _on_skewed_cells(element, registry)
    dim, rows, step = element.reference.dim, slice(0, 1), 1e-6
    seams = [
        np.array(common, dtype=float).mean(axis=0)
        for first, second in combinations(element.space.split, 2)
        if len(common := [vertex for vertex in first if vertex in second]) == dim
    ]
    smoothness = ("discontinuous", "C0", "C1").index(element.continuity)
    inverse = Sites(part.block, rows, element.reference.centre[None]).inverse[0, 0]
    worst = 0.0
    for order in (1, 2):
        inner = _inner_points(element)
        points = np.r_[inner, seams] if seams and order <= smoothness else inner
        moves = step * inverse.T

        def table(shift: Array, derivative: int, points: Array = points) -> Array:
            return part.tabulate(rows, Sites(part.block, rows, points + shift), derivative)[0]

        slopes = [(table(m, order - 1) - table(-m, order - 1)) / (2 * step) for m in moves]
        # Across a seam the next derivative may jump: the difference is then its mean.
        means = [(table(m, order) + table(-m, order))[..., a] / 2 for a, m in enumerate(moves)]
        scale = np.abs(means).max() + np.abs(table(0 * moves[0], 0)).max()
        (_, point, dof, *_), error = _worst((np.array(slopes) - means) / scale)
        if error > 1e-4:
            where = ", where two pieces meet" if point >= len(inner) else ""
            raise Failure(
                f"the {DERIVATIVES[order]} of basis function {dof} is not the slope of its "
                f"{DERIVATIVES[order - 1]} at reference point {format_point(points[point])}{where}"
            )
        worst = max(worst, error)
    return f"agree with differences to {worst:.1e}"


def continuity(element: Element, registry: Registry) -> str:
    cell, rng = element.reference, np.random.default_rng(0)
    orders = range(("discontinuous", "C0", "C1").index(element.continuity))
    worst, pairs = 0.0, 0
    for facet in {len(facet): facet for facet in cell.facets}.values():
        space = Space(meshes.neighbours(cell, facet, registry), element)
        (part,), field = space.parts, Field(space, rng.uniform(-1, 1, space.size))
        frames = Sites(part.block, ALL, cell.corners[:1])
        pairs += len(part.dofs) // 2
        for weights in rng.dirichlet(np.ones(len(facet)), 3):
            x = meshes.skewed(weights @ cell.corners[list(facet)])
            local = (frames.inverse @ (x - frames.x)[..., None])[..., 0] + cell.corners[0]
            for order in orders:
                values = field.derivative_at(Sites(part.block, ALL, local), order)
                (pair, *_), jump = _worst((values[::2] - values[1::2]) / np.abs(values).max())
                if jump > TOLERANCE:
                    raise Failure(
                        f"it claims {element.continuity}, but the {DERIVATIVES[order]} jumps at "
                        f"{format_point(x)}, between {_cell_label(part, 2 * pair)} and "
                        f"{_cell_label(part, 2 * pair + 1)}"
                    )
                worst = max(worst, jump)
    if not orders:
        return "none is claimed; neighbours agree on the DOFs that they share"
    return f"{element.continuity} to {worst:.1e}, in {pairs} pairs of vertex orders"


def mass(element: Element, registry: Registry) -> str:
    space, part = _on_skewed_cells(element, registry)
    tables = cell_masses(space, part).tables
    roots = np.sqrt(np.maximum(np.einsum("cii->ci", tables), 1e-300))
    values, vectors = np.linalg.eigh(tables / roots[:, None] / roots[:, :, None])
    row = int(values[:, 0].argmin())
    if not values[row, 0] > 1e-13:
        involved = np.flatnonzero(np.abs(vectors[row, :, 0]) > 1e-6).tolist()
        raise Failure(
            f"the mass matrix is not positive definite: basis functions {involved} depend on each "
            f"other on {_cell_label(part, row)}"
        )
    return f"positive definite, condition {values[row, -1] / values[row, 0]:.3g}"


def convergence(element: Element, registry: Registry) -> str:
    dim = element.reference.dim
    wave = as_source(lambda x: np.sin(x @ [2.3, 1.7, -1.9][:dim] + 0.4))
    errors = []
    for boxes in np.array([1, 2]) * (3 if dim == 3 else 8 if element.degree < 5 else 3):
        space = Space(meshes.grid(element.reference, boxes, registry), element)
        fitted = Field(space, Gram(space).solve(moments(wave, space)).values)
        errors.append(fitted.distance(wave))
    if errors[1] < 1e-12:
        return f"the L2 error is down to round-off, {errors[1]:.1e}"
    rate, expected = np.log2(errors[0] / errors[1]), element.degree + 1
    if not rate > expected - 0.5:
        raise Failure(
            f"the L2 error falls from {errors[0]:.2e} to {errors[1]:.2e} when the cells are "
            f"halved: rate {rate:.2f}, but degree {element.degree} should give {expected}"
        )
    return f"L2 rate {rate:.2f}, expected {expected}"


CHECKS: list[Callable[[Element, Registry], str]] = [
    unisolvence, duality, reproduction, derivatives, continuity, mass, convergence,
]  # fmt: skip
