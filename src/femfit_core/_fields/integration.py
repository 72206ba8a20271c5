"""Integrals over the cells of a space, with the rule chosen from the integrand."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Array
from .._errors import FemfitError
from .._geometry.block import Block
from .._geometry.sites import Sites
from .._plugins.registry import Registry
from .._reference.lattice import lattice
from .._reference.pieces import SIMPLEX_NAMES, Split, common_refinement, into_piece, rule_on_pieces
from .._reference.rules import Rule
from .part import Part
from .sources import Source
from .space import Space

#: A source that is no polynomial is integrated as if it were one, of this much higher a degree.
EXTRA_DEGREE = 4


def working_degree(source: Source, part: Part) -> int:
    """The source's degree on a part's cells, or a generous stand-in."""
    degree = source.degree_on(part.block)
    if degree is not None:
        return degree
    inputs = sum(field.degree_on(part.block) or 0 for field in source.fields)
    return max(part.element.highest_degree, inputs, 2) + EXTRA_DEGREE


def reference_rule(
    registry: Registry,
    block: Block,
    split: Split,
    needed: int,
    degree: int | None = None,
    rule: str | Rule | None = None,
) -> tuple[Array, Array]:
    """Points and weights that are exact for an integrand of degree `needed` on each piece.

    A user's `degree`, or a `rule` that names one scheme, is taken as it is.
    """
    cell = block.cell
    shape = SIMPLEX_NAMES[cell.dim] if split else cell.name
    single = isinstance(rule, Rule) or (
        rule is not None and (":" in rule or isinstance(registry._get("rule", rule), Rule))
    )
    if single or degree is not None:
        chosen = registry.quadrature(shape, degree, rule)
    else:
        needed += block.jacobian_degree
        chosen = registry.quadrature(shape, needed, rule)
        if not cell.is_simplex and (split or not chosen.tensor):
            chosen = registry.quadrature(shape, needed * (len(cell.factors) or 3), rule)
    return rule_on_pieces(chosen, split) if split else (chosen.points, chosen.weights)


def integration_sites(
    space: Space,
    part: Part,
    needed: int,
    sources: Sequence[Source] = (),
    degree: int | None = None,
    rule: str | Rule | None = None,
) -> Iterator[tuple[slice, Sites, Array]]:
    """Batches of (rows, sites, physical weights), on the pieces of the element and the sources."""
    split = common_refinement([part.basis.split, *(s.split_on(part.block) for s in sources)])
    points, weights = reference_rule(space.mesh.registry, part.block, split, needed, degree, rule)
    for rows, sites in part.sites(points):
        yield rows, sites, sites.scale * weights


def integrate(source: Source, space: Space) -> Array:
    """The integral of a source over the cells of a space."""
    total: Array = np.zeros(())
    for part in space._parts:
        needed = working_degree(source, part)
        for _, sites, weights in integration_sites(space, part, needed, [source]):
            total = total + np.tensordot(weights, source.at(sites), 2)
    return total


def squared_distances(
    first: Source, second: Source, space: Space, degree: int | None = None
) -> Array:
    """For each cell of the mesh, the integral of |first - second|^2; 0 off the space."""
    squares = np.zeros(space.mesh.cell_count)
    for part in space._parts:
        needed = 2 * max(working_degree(source, part) for source in (first, second))
        for _, sites, weights in integration_sites(space, part, needed, [first, second], degree):
            a, b = first.sample(sites), second.sample(sites)
            if a.size != b.size or (a.shape != b.shape and min(a.ndim, b.ndim) > 3):
                raise FemfitError(f"cannot compare values of shape {a.shape[2:]} and {b.shape[2:]}")
            gap = (a - b.reshape(a.shape)).reshape(*sites.shape, -1)
            squares[sites.numbers] = (np.einsum("cpk,cpk->cp", gap, gap) * weights).sum(axis=1)
    return squares


def sampled_ranges(source: Source, space: Space) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of (cell numbers, least, greatest) of a source, over a lattice of each cell.

    A field that holds values at points gives just those: a Gauss field its data.
    """
    for part in space._parts:
        own = source.fields[0]._part_on(part.block) if list(source.fields) == [source] else None
        if own and own.element.is_nodal:
            for rows, sites in part.sites(own.element.nodes):
                values = source.fields[0].values[own.dofs[own.rows_of(part.cells_of(rows))]]
                yield sites.numbers, *_extremes(values)
            continue
        degree = source.degree_on(part.block)
        order = max(part.element.highest_degree, 2) if degree is None else degree
        split = source.split_on(part.block)
        shape = SIMPLEX_NAMES[part.block.cell.dim] if split else part.block.cell
        points = np.array(lattice(shape, order), dtype=float)
        if split:
            points = np.concatenate([into_piece(piece, points) for piece in split])
        if degree is None:
            needed = working_degree(source, part) + part.element.highest_degree
            points = np.r_[
                points, reference_rule(space.mesh.registry, part.block, split, needed)[0]
            ]
        for _, sites in part.sites(points):
            with np.errstate(all="ignore"):  # a function may be singular at a node
                values = source.at(sites)
            yield sites.numbers, *_extremes(np.where(np.isfinite(values), values, np.nan))


def _extremes(values: Array) -> tuple[Array, Array]:
    by_point = np.ascontiguousarray(values.swapaxes(0, 1), dtype=float)
    return np.fmin.reduce(by_point), np.fmax.reduce(by_point)


def value_range(source: Source, space: Space) -> tuple[Array, Array]:
    """The least and greatest of each component."""
    lows, highs = [], []
    for _, low, high in sampled_ranges(source, space):
        lows.append(np.fmin.reduce(np.ascontiguousarray(low.T), axis=-1).T)
        highs.append(np.fmax.reduce(np.ascontiguousarray(high.T), axis=-1).T)
    return np.fmin.reduce(lows), np.fmax.reduce(highs)
