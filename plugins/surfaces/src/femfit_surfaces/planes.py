"""The best plane through samples, and whether they determine one."""

from collections.abc import Callable

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array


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
    scaled = np.linalg.lstsq(design, wanted, 1e-7)[0]
    slopes = scaled / extents[:, None]
    return lambda x: level + (x - centre) @ slopes, slopes.T
