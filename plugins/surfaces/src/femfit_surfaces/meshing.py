"""A mesh for samples: their padded bounding box, finer where they crowd."""

from itertools import product

import numpy as np
from scipy.spatial import Delaunay

import femfit_core as ff
from femfit_core.kit import Array

from .planes import require_spread

#: The mesh reaches this share of the samples' extent beyond them.
MARGIN = 0.05
COARSEST, MOST_HALVINGS = 12, 7
#: More samples than this, far from a cluster of the rest, are a survey on two scales.
MOST_STRAYS = 2
#: By dimension. Finer lines would lose digits: the penalty's condition grows with the 4th power.
MOST_VERTICES = {1: 400, 2: 12_000}


def _grid_vertices(unit: Array, counts: Array, crowd: float) -> Array:
    """Whole coordinates, on the finest grid, of boxes halved wherever more than `crowd` lie."""
    dim = unit.shape[1]

    def steps(*choices: int) -> Array:
        return np.array(list(product(choices, repeat=dim)))

    vertices = [np.indices((counts + 1).tolist()).reshape(dim, -1).T << MOST_HALVINGS]
    for level in range(MOST_HALVINGS):
        shape = counts << level
        boxes = np.ravel_multi_index((unit * shape).astype(int).T, shape)
        crowded = np.argwhere(np.bincount(boxes, minlength=shape.prod()).reshape(shape) > crowd)
        # Halving the neighbours too grades the mesh gently.
        halved = np.unique(
            (crowded[:, None] + steps(-1, 0, 1)).reshape(-1, dim).clip(0, shape - 1), axis=0
        )
        vertices.append(
            (2 * halved[:, None] + steps(0, 1, 2)).reshape(-1, dim) << MOST_HALVINGS - level - 1
        )
    return np.unique(np.concatenate(vertices), axis=0)


def _refuse_strays(points: Array) -> None:
    """A mistyped coordinate would leave all the other samples in a few cells."""
    order = np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    rest, stray = points[order[:-MOST_STRAYS]], points[order[-1]]
    bulk = np.linalg.norm(np.ptp(rest, axis=0)) if len(rest) > 4 * MOST_STRAYS else 0.0
    if 0 < 200 * bulk < np.linalg.norm(np.ptp(points, axis=0)):
        raise ff.FemfitError(
            f"the sample at ({', '.join(f'{x:.9g}' for x in stray)}) lies far from the rest, which "
            f"span only {bulk:.3g}; remove it, or give a mesh of your own"
        )


def mesh_for(samples: ff.Samples) -> ff.Mesh:
    points = samples.points[samples.weights > 0]
    if points.shape[1] == 3 and not np.ptp(points[:, 2]):
        flat = mesh_for(ff.Samples(points[:, :2], points[:, 0]))
        return ff.Mesh(np.c_[flat.points, np.full(len(flat.points), points[0, 2])], flat.cells)
    dim = points.shape[1]
    if dim == 3:
        raise ff.FemfitError(
            "samples with three coordinates need a mesh of your own to be fitted on"
        )
    require_spread(points, dim)
    _refuse_strays(points)
    extents = np.ptp(points, axis=0)
    margin = MARGIN * (dim == 2)  # a line gets graded margins below
    low, sides = points.min(axis=0) - margin * extents, (1 + 2 * margin) * extents
    counts = np.clip(np.rint(COARSEST * sides / sides.prod() ** (1 / dim)), 4, 3 * COARSEST).astype(
        int
    )
    finest = counts << MOST_HALVINGS
    # Samples that no mesh here could tell apart count as one.
    places = ((points - low) / sides * finest).astype(int)
    boxes = np.unique(np.ravel_multi_index(places.T, finest, mode="clip"))
    unit = (np.stack(np.unravel_index(boxes, finest), axis=1) + 0.5) / finest
    crowd = max(1.0, len(unit) / MOST_VERTICES[dim])
    while len(vertices := _grid_vertices(unit, counts, crowd)) > MOST_VERTICES[dim]:
        crowd *= 2
    if dim == 1:
        # Beside the finest cells a slope may be steep, and must be levelled sooner still.
        firsts = np.where(np.diff(vertices[:, 0])[[0, -1]] == 1, 1 / 8, 1)
        before, after = np.geomspace(firsts, MARGIN * finest[0], 9).T[:, :, None]
        vertices = np.r_[-before[::-1], vertices, finest + after]
        cells = {"line": np.arange(len(vertices) - 1)[:, None] + [0, 1]}
    else:
        triangles = Delaunay(vertices).simplices
        (a, b), (c, d) = np.moveaxis(vertices[triangles[:, 1:]] - vertices[triangles[:, :1]], 0, 2)
        cells = {"triangle": triangles[a * d != b * c]}
    return ff.Mesh(low + vertices / finest * sides, cells)
