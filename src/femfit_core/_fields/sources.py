"""Sources: whatever can be sampled at sites of a mesh, and so fitted."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    describe_not_finite,
    first_not_finite,
    format_point,
    frozen,
    real_array,
    require_finite,
)
from .._errors import FemfitError
from .._geometry.block import Block
from .._geometry.sites import Sites
from .._reference.pieces import Split, common_refinement

if TYPE_CHECKING:
    from .field import Field


class Source:
    """The base of all sources. A subclass must implement `at`."""

    #: The fields that it is made from.
    fields: Sequence["Field"] = ()
    #: If it was carried over from another mesh, the source as it was there.
    origin: "Source | None" = None

    def at(self, sites: Sites) -> Array:
        """Values (cell, point, ...)."""
        raise NotImplementedError

    def degree_on(self, block: Block) -> int | None:
        """Its polynomial degree in a cell's reference coordinates, or None if it has none."""
        return None

    def split_on(self, block: Block) -> Split:
        """The pieces of a cell on which it is smooth."""
        parts = [field._part_on(block) for field in self.fields]
        return common_refinement(part.basis.split for part in parts if part)

    def sample(self, sites: Sites) -> Array:
        """`at`, but refusing NaN and infinity."""
        values = self.at(sites)
        if index := first_not_finite(values):
            raise FemfitError(
                f"the source gives {describe_not_finite(values[index])} at "
                f"x = {format_point(sites.x[index[:2]])}, in cell {sites.numbers[index[0]]}"
            )
        return values


class Derived(Source):
    def __init__(self, function: Callable[..., ArrayLike], sources: Sequence[Source]) -> None:
        self._function = function
        self._sources = sources
        self.fields = [field for source in sources for field in source.fields]

    def at(self, sites: Sites) -> Array:
        count = sites.shape[0] * sites.shape[1]
        arrays = [sites.x, *(source.at(sites) for source in self._sources)]
        # Copies, because a user's function may write into its arguments.
        arguments = [np.array(a, order="C").reshape(count, *a.shape[2:]) for a in arrays]
        # With as many points as components, (component, point) would pass for (point, component).
        if count <= 9:
            arguments = [a[np.minimum(np.arange(11), count - 1)] for a in arguments]
        given = len(arguments[0])
        values = real_array(self._function(*arguments), "the values of the function")
        if values.ndim == 0:
            return np.full(sites.shape, values)
        if len(values) != given:
            raise FemfitError(
                f"a function of x with shape {arguments[0].shape} must return a row per point; "
                f"got shape {values.shape}"
            )
        return values[:count].reshape(*sites.shape, *values.shape[1:])


#: What a field on another mesh gives at sites that lie off it.
outside_policy: ContextVar[str | float] = ContextVar("outside_policy", default="error")


class Extended(Source):
    """A source whose fields give something, rather than an error, off their meshes."""

    def __init__(self, source: Source, outside: str | float) -> None:
        self._source, self._outside = source, outside
        self.fields, self.components = source.fields, getattr(source, "components", None)

    def at(self, sites: Sites) -> Array:
        token = outside_policy.set(self._outside)
        try:
            return self._source.at(sites)
        finally:
            outside_policy.reset(token)


class Derivative(Source):
    """The gradient or Hessian of a field, cell by cell."""

    def __init__(self, field: "Field", order: int) -> None:
        self.field = field
        self.order = order
        self.fields = [field]

    def at(self, sites: Sites) -> Array:
        return self.field._derivative_at(sites, self.order)

    def degree_on(self, block: Block) -> int | None:
        degree = self.field.degree_on(block)
        if degree is None or not block.is_affine:
            return None
        return max(degree - self.order, 0) if block.cell.is_simplex else degree


class Samples:
    """Values at scattered points, with optional weights (a weight of 2 counts a point twice)."""

    def __init__(
        self, points: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        array = real_array(points, "the sample points", copy=True)
        self.points = frozen(array[:, None] if array.ndim == 1 else array)
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3 or not len(self.points):
            raise FemfitError(f"sample points must have shape (n, 1|2|3); got {array.shape}")
        count = len(self.points)
        self.values = frozen(real_array(values, "the sample values", copy=True))
        given = np.ones(count) if weights is None else weights
        self.weights = frozen(real_array(given, "the sample weights", copy=True))
        if self.values.shape[:1] != (count,) or self.weights.shape != (count,):
            raise FemfitError(
                f"{count} sample points need {count} rows of values and {count} weights; "
                f"got shapes {self.values.shape} and {self.weights.shape}"
            )
        for name in ("points", "values", "weights"):
            require_finite(getattr(self, name), f"the sample {name}", "sample")
        if (self.weights < 0).any():
            raise FemfitError(f"the weight of sample {np.argmax(self.weights < 0)} is negative")
        if not self.weights.any():
            raise FemfitError("all the sample weights are zero")

    def __repr__(self) -> str:
        return f"<Samples: {len(self.points)} points in {self.points.shape[1]}-D>"


def as_source(source: Any) -> Source:
    if isinstance(source, Source):
        return source
    if callable(source):
        return Derived(source, ())
    if isinstance(source, Samples):
        raise FemfitError("samples have values only at their points; fit a surface to them first")
    raise FemfitError(
        f"{type(source).__name__!r} is not a source; give a Field, a function of x, grad(...) or "
        "derived(...), and wrap arrays with point_field, cell_field or gauss_field"
    )


def grad(field: Any) -> Source:
    """A field's gradient as a source; applied twice, its Hessian. Derivative axes come last."""
    if isinstance(field, Derivative) and field.order == 1:
        return Derivative(field.field, 2)
    if not hasattr(field, "_derivative_at"):
        raise FemfitError("grad takes a Field or its gradient; fit or interpolate the source first")
    return Derivative(field, 1)


def derived(function: Callable[..., ArrayLike], *sources: Any) -> Source:
    """The source `function(x, *values)`, where each argument has a row per point."""
    if not callable(function):
        raise FemfitError("derived takes a function first, and then its sources")
    return Derived(function, [as_source(source) for source in sources])
