"""A body with one side of a plane taken away: what is left of its faces, and the section."""

from typing import Any

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array, Sites

from .net import Patch, positions, references_of
from .style import Plane

#: The small tetrahedra in which a section is sought, at the most.
MOST_TETRAHEDRA = 400_000
#: A point lies on a facet of its reference cell within this distance.
ROUND_OFF = 1e-9


def heights(x: Array, plane: Plane) -> Array:
    """Positive on the side that is taken away."""
    return (x - plane.point) @ plane.normal


def _loose(block: Any, cells: Array, corners: Array) -> tuple[Sites, Array]:
    """Sites for simplices (n, corner, dim) that share none, and their numbers."""
    count, each, dim = corners.shape
    sites = Sites(block, np.repeat(cells, each), corners.reshape(-1, 1, dim))
    return sites, np.arange(count * each).reshape(count, each)


def clipped(patch: Patch, plane: Plane) -> list[Patch]:
    sites, over = patch.sites, heights(positions(patch.sites), plane)
    cells = np.repeat(sites.numbers - sites.block.start, sites.shape[1])
    references, none = (
        references_of(sites),
        Patch(sites, patch.triangles[:0], patch.edges[:0], patch.beams[:0]),
    )
    whole, cut = {}, []
    for name in ("triangles", "edges", "beams"):
        table = getattr(patch, name)
        kept = (over[table] < 0).sum(axis=1)
        whole[name], crossing = table[kept == table.shape[1]], table[kept % table.shape[1] > 0]
        owners, corners = kit.sliced(over[crossing], references[crossing])
        own, numbers = _loose(sites.block, cells[crossing[owners, 0]], corners)
        cut.append(none._replace(sites=own, **{name: numbers}))  # type: ignore[arg-type]
    return [patch._replace(**whole), *cut]


def section(part: kit.Part, plane: Plane, level: int) -> Patch | None:
    block, cell = part.block, part.block.cell
    over, cells = heights(block.points, plane)[part.nodes], part.numbers - block.start
    reach = block.chordal_deviations[cells]
    cells = cells[(over.min(axis=1) < reach) & (over.max(axis=1) >= -reach)]
    if not len(cells):
        return None
    affordable = int((MOST_TETRAHEDRA / len(cells) / len(cell.simplices)) ** (1 / 3))
    points, tetrahedra = kit.small_simplices(cell, max(min(level, affordable), 1))
    over = heights(Sites(block, cells, points).x, plane)[:, tetrahedra]
    rows, which = np.nonzero((over < 0).sum(axis=2) % 4)
    owners, corners = kit.sliced(over[rows, which], points[tetrahedra[which]], section=True)
    sites, triangles = _loose(block, cells[rows[owners]], corners)
    on_facets = (
        np.abs(references_of(sites) @ cell.halfspaces[:, :-1].T + cell.halfspaces[:, -1])
        < ROUND_OFF
    )
    sides = np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    edges = sides[on_facets[sides].all(axis=1).any(axis=1)]
    return Patch(sites, triangles, edges, edges[:0], is_section=True)
