"""Meshes: how their cells meet, their sets, and where points lie in them."""

import numpy as np

from .._arrays import Array, three_axes
from .._field.points.closest import ClosestPoints
from .._field.points.evaluation import locate
from .._field.points.evaluator import PointEvaluator, gap_advice
from .._field.points.outside import OutsidePolicy
from .._field.points.tolerance import NORMAL_GAP, SearchTolerance
from .._mesh.indices import boundary_facets, connected_components, first_of_coincident
from .._mesh.search.bvh import overlapping_pairs
from .._mesh.search.inverse_map import invert_points
from .._mesh.selection import find_set, surface_of
from .._mesh.sheets import consistent_orientation, smooth_patches
from .._mesh.slicing import sliced, small_simplices
from .._mesh.topology.adjacency import FEATURE_ANGLE, Adjacency
from .._mesh.topology.boundary import MOST_CURVE_TURN
from .._post.peaks import located
from .._post.singularities import singular_edges, singular_points
from .._space.space import Space

__all__ = [
    "FEATURE_ANGLE",
    "MOST_CURVE_TURN",
    "NORMAL_GAP",
    "Adjacency",
    "ClosestPoints",
    "OutsidePolicy",
    "PointEvaluator",
    "SearchTolerance",
    "boundary_facets",
    "connected_components",
    "consistent_orientation",
    "find_set",
    "first_of_coincident",
    "gap_advice",
    "invert_points",
    "locate",
    "located",
    "overlapping_pairs",
    "regions_at",
    "singular_edges",
    "singular_points",
    "sliced",
    "small_simplices",
    "smooth_patches",
    "surface_of",
]


def regions_at(space: Space, points: Array) -> Array:
    """The region label (n,) of the space's cell that is closest to each point (n, dim)."""
    assert space.regions is not None
    x = three_axes(points)[:, : space.mesh.dim].copy()
    labels = np.empty(len(points), space.regions.dtype)
    for part, which, rows, _ in locate(space, x, "nearest")[0]:
        labels[which] = space.regions[part.numbers[rows]]
    return labels
