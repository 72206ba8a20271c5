"""Keeping the sides of a crack or a contact apart, in solids and in the plane.

Where two meshes facet such a face differently, each side reaches a little into the other. Those
overlaps form a thin sheet of their own, since no facet joins them to the rest.
"""

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

from .connections import Joints, components, joints, sheets
from .overlaps import Overlaps


def _rooms(space: ff.Space) -> Array:
    """By cell, the most that slivers along its free facets could measure."""
    rim = space.rim
    areas = (rim.sizes * np.sqrt(0.5) ** (space.dim == 3)) ** (space.dim - 1)
    return np.bincount(rim.facets.cells, areas * rim.reaches, space.mesh.cell_count)


def _bodies(space: ff.Space, joined: Joints) -> Array:
    return components(space.mesh.cell_count, *joined.cells.T)


def on_their_own_side(overlaps: Overlaps) -> Array:
    """A mask of the pairs."""
    spaces = overlaps.target.space, overlaps.source.space
    links = joints(spaces[0]), joints(spaces[1])
    labels = sheets(overlaps.cells, links)
    measures = np.bincount(labels, overlaps.pairs.measures)
    rooms = np.zeros(len(measures))
    for space, cells in zip(spaces, overlaps.cells, strict=True):
        own = _rooms(space)
        at_rim = own[cells] > 0
        keys = np.unique(labels[at_rim].astype(np.int64) << 32 | cells[at_rim])
        rooms += np.bincount(keys >> 32, own[keys & 0xFFFFFFFF], len(rooms))
    # A thin body is no sliver: it has nothing greater, or is taken for the most part.
    ours, theirs = map(_bodies, spaces, links)
    target_of, source_of = np.zeros((2, len(measures)), int)
    target_of[labels], source_of[labels] = ours[overlaps.cells[0]], theirs[overlaps.cells[1]]
    greatest = np.zeros(len(ours))
    np.maximum.at(greatest, target_of, measures)
    wholes = np.bincount(theirs[overlaps.source.cells], overlaps.source.measures)
    is_body = (measures == greatest[target_of]) | (measures > wholes[source_of] / 2)
    return (
        is_body
        | (measures > rooms)
        | (np.bincount(theirs)[source_of] == 1) & (measures > 1e-3 * greatest[target_of])
    )[labels]
