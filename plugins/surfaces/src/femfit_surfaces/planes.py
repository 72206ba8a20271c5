"""The best plane through samples, and whether they determine one."""

from collections.abc import Callable

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

#: Samples lie in a strip if they spread across it by less than this share of their spread along it.
THIN = 0.1


def require_spread(points: Array, dim: int, which: str = "the samples") -> None:
    """Bending costs nothing along a plane, so the samples alone must fix its slope."""
    extents = np.ptp(points, axis=0) if len(points) else np.zeros(1)
    varying = extents > 1e-13 * np.abs(points).max(initial=0) + 1e-12 * extents.max()
    rank = 0
    if varying.any():
        scaled = (points[:, varying] - points[0, varying]) / extents[varying]
        singular = np.linalg.svd(scaled - scaled.mean(axis=0), compute_uv=False)
        rank = int(np.count_nonzero(singular > 1e-5 * singular[0]))
    if not len(points):
        raise ff.FemfitError(
            f"{which} are missing: none lies there; add some, or remove those cells"
        )
    if rank < dim:
        how = ("all lie at one place", "are collinear", "are coplanar")[rank]
        raise ff.FemfitError(
            f"{which} {how}, so they do not determine a slope in {dim} "
            f"dimension{'s' * (dim > 1)}; add points elsewhere"
            + (", or fit along the line with one coordinate" if rank == 1 else "")
        )


def trend(points: Array, values: Array, weights: Array) -> tuple[Callable[[Array], Array], Array]:
    """The best plane, with a column per component, and its gradient (component, axis)."""
    centre, level = (np.average(array, axis=0, weights=weights) for array in (points, values))
    extents = np.ptp(points, axis=0)
    extents[extents <= 1e-13 * np.abs(points).max()] = np.inf
    roots = np.sqrt(weights)[:, None]
    design, wanted = roots * (points - centre) / extents, roots * (values - level)
    shapes, spreads, directions = np.linalg.svd(design, full_matrices=False)
    parts = shapes.T @ wanted
    # Across a thin strip of samples, a slope is their noise enlarged, unless it explains them all.
    left = np.square(wanted - shapes @ parts).sum(axis=0)
    kept = (spreads[:, None] > THIN * spreads[0]) | (np.square(parts) > 1e4 * left)
    kept &= spreads[:, None] > 1e-7 * spreads[0]
    slopes = directions.T @ (kept * parts / (spreads[:, None] + 1e-300)) / extents[:, None]
    return lambda x: level + (x - centre) @ slopes, slopes.T
