"""A field along a straight path, and its linearisation through a wall.

With s from 0 to 1 along the path, membrane = integral of f ds, and bending = 6 times the integral
of f (1/2 - s) ds at the start. These are the stress categories of the ASME Boiler and Pressure
Vessel Code, Section VIII, Division 2, Annex 5-A, applied here to every component alike. That annex
(5-A.4.1.2) counts only the bending of the components that lie in the wall. With the path's
direction t and P = I - t tᵀ, that is P bending P.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, three_axes
from .._errors import FemfitError, OutsideError
from .._field.field import Field
from .._field.points.evaluation import query_points
from .._field.points.evaluator import PointEvaluator, gap_advice
from .axes import Axes

#: A path is integrated, and searched for gaps in the body, in so many stretches.
STRETCHES = 400
#: A path runs across a shell if it lies off it by more than this fraction of its own length. One
#: that is centred on the shell and normal to it has 0.5, and a chord of a curved shell far less.
ACROSS_SHELL = 0.3


def evaluator_at(field: Field, x: ArrayLike, gap: float | None = None) -> PointEvaluator:
    """For points (n, dim) that a user means to lie on the true shape of the field's mesh."""
    return PointEvaluator.at(field.space, query_points(field.space.mesh, x)[0], gap)


def _words(x: Array) -> str:
    return f"({', '.join(f'{value:.6g}' for value in x)})"


def along(
    field: Field, start: ArrayLike, end: ArrayLike, fractions: Array, gap: float | None = None
) -> Array:
    """Values at some fractions of the way, on a path that must stay in the body."""
    first, last = (query_points(field.space.mesh, [np.ravel(x)])[0][0] for x in (start, end))
    if np.array_equal(first, last):
        raise FemfitError(f"the path has no length: both of its ends are {_words(first)}")
    x = first + fractions[:, None] * (last - first)
    evaluator = evaluator_at(field, x, gap)
    if not (within := evaluator.within).all():
        out = x[~within][np.argsort(fractions[~within])]
        raise OutsideError(
            f"the path leaves the body: it is outside from {_words(out[0])}, and last at "
            f"{_words(out[-1])}; {gap_advice(evaluator.closest.distances.max())}"
        )
    is_shell = field.space.dim < field.space.mesh.dim
    if is_shell and evaluator.closest.distances.max() > ACROSS_SHELL * np.linalg.norm(last - first):
        raise OutsideError(
            "the path runs across a shell or a beam, which has values only along itself; "
            "a shell's layers are fields of their own"
        )
    return evaluator.values(field)


class Linearised(NamedTuple):
    """The parts of a field across a wall. The last three have a row for each end of the path.

    `membrane` is the mean. `bending` is the linear part with the same moment, `total` the field
    itself, and `peak` what the other two leave of it.
    """

    membrane: Array
    bending: Array
    peak: Array
    total: Array


def linearise(
    field: Field,
    start: ArrayLike,
    end: ArrayLike,
    *,
    gap: float | None = None,
    asme: bool = False,
    axes: str | None = None,
) -> Linearised:
    """Split each component into its membrane, bending and peak parts, on a line through a wall.

    Parameters
    ----------
    field
        A Field, usually a fitted stress.
    start, end
        The ends (dim,) of the straight line. Every stretch of it counts alike, also about an axis.
    gap
        How far the line may lie off the mesh. By default that follows the boundary's curvature.
    asme
        Leaves out the bending of the stress along the line, and of the two shears that act along
        it, as ASME VIII-2 does. It then counts as peak stress.
    axes
        "line" gives components along the line (l), meridional (m) and hoop (h). In a plane model
        the hoop direction is z; "line:y" takes the meridional one from y. Other axes are those of
        `in_axes`, and are taken at each end and, for the membrane part, at the middle.

    Returns
    -------
    Linearised
        `membrane` (...), and `bending`, `peak` and `total` (2, ...) with a row for each end.

    Examples
    --------
    >>> mesh = ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]})
    >>> parts = ff.linearise(ff.point_field(mesh, [10, 20, 30]), [0], [2])
    >>> round(float(parts.membrane), 9), parts.bending.round(9).tolist()
    (20.0, [-10.0, 10.0])
    """
    if not isinstance(field, Field):
        raise FemfitError(f"linearise takes a Field, not a {type(field).__name__}; fit it first")
    points, weights = np.polynomial.legendre.leggauss(3)
    fractions = ((np.arange(STRETCHES)[:, None] + (points + 1) / 2) / STRETCHES).ravel()
    weights = np.tile(weights / (2 * STRETCHES), STRETCHES)
    values = along(field, start, end, np.r_[0.0, 1.0, fractions], gap)
    if np.isnan(values).any():
        raise FemfitError("the field has no value on a part of the path")
    total, inner = values[:2], values[2:]
    membrane = np.tensordot(weights, inner, 1)
    bending = np.multiply.outer([1, -1], np.tensordot(6 * weights * (0.5 - fractions), inner, 1))
    ends = three_axes(query_points(field.space.mesh, [np.ravel(start), np.ravel(end)])[0])
    if asme:
        bending = _in_the_wall(field, bending, ends[1] - ends[0])
    parts = [membrane[None], bending, total - membrane - bending, total]
    if axes is not None:
        local, places = (
            Axes.parsed(axes, ends[1] - ends[0]),
            np.r_[[ends.mean(axis=0)], ends, ends, ends],
        )
        parts = np.split(
            local.components(np.concatenate(parts), places, field.meaning)[0], [1, 3, 5]
        )
    return Linearised(parts[0][0], *parts[1:])


def _in_the_wall(field: Field, values: Array, direction: Array) -> Array:
    """Tensors (n, ...) without the components that have a direction in them."""
    if field.kind != "tensor":
        raise FemfitError(f"the rules of ASME are for a stress tensor, and this is a {field.kind}")
    across = np.eye(3) - np.outer(direction, direction) / (direction @ direction)
    rows, columns = np.transpose(field.meaning.entries or [])
    tensors, whole = (
        across @ field.meaning.checked_tensors(values) @ across,
        np.ones((1, *field.shape)),
    )
    factors = 1 / field.meaning.tensors(whole)[:, rows, columns]
    return np.asarray(tensors[:, rows, columns] * factors).reshape(values.shape)
