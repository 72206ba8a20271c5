"""A field: values for the DOFs of a space."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, describe_not_finite, frozen, real_array, require_finite
from .._errors import FemfitError
from .._geometry.block import Block
from .._geometry.sites import Sites
from .evaluation import Outside, evaluate, query_points
from .integration import integrate, squared_distances
from .part import Part, differentiate
from .sources import Source, as_source, outside_policy
from .space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._fitting.report import Report


class Field(Source):
    """A function in a space. `values` has a row per DOF, of any component shape.

    `components` names the entries of a row, such as ("xx", "yy", "xy").
    """

    #: What `fit` did to make this field; None for any other.
    report: "Report | None" = None
    _known_finite = False

    def __init__(
        self, space: Space, values: ArrayLike, components: Sequence[str] | None = None
    ) -> None:
        if not isinstance(space, Space):
            raise FemfitError(f"a field needs a Space, not a {type(space).__name__}")
        array = real_array(values, "the values", copy=True)
        self._set(space, array, components)
        require_finite(array, "the values", "DOF")
        self._known_finite = True

    def _set(self, space: Space, values: Array, components: Sequence[str] | None) -> None:
        if values.shape[:1] != (space.size,) or not values.size:
            row = space._storage if space._storage in ("point", "cell") else "DOF"
            raise FemfitError(
                f"the values need a row per {row}, {space.size} in all; got shape {values.shape}"
            )
        count = prod(values.shape[1:])
        if components is not None and (
            np.shape(components) != (count,) or not all(isinstance(c, str) for c in components)
        ):
            raise FemfitError(f"components must be {count} names; got {components!r}")
        self.space = space
        self.values = frozen(values)
        self.components = None if components is None else tuple(components)

    @classmethod
    def _adopt(
        cls, space: Space, values: Array, components: Sequence[str] | None = None
    ) -> "Field":
        """Take an array as it is: no copy, no conversion, and NaN is refused only when fitted."""
        field = cls.__new__(cls)
        field._set(space, values, components)
        return field

    @property
    def fields(self) -> Sequence["Field"]:  # type: ignore[override]
        return (self,)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value at one point."""
        return self.values.shape[1:]

    def __repr__(self) -> str:
        return f"<Field in {self.space.name}: values {self.values.shape}>"

    def __call__(self, x: ArrayLike, outside: Outside = "error") -> Array:
        """Values at points (n, dim). `outside` is "error", "nan", "nearest" or a value."""
        return self._evaluate(x, 0, outside)

    def gradient(self, x: ArrayLike, outside: Outside = "error") -> Array:
        """First derivatives, on a last axis. On lines and shells they are tangential."""
        return self._evaluate(x, 1, outside)

    def hessian(self, x: ArrayLike, outside: Outside = "error") -> Array:
        """Second derivatives, on two last axes."""
        return self._evaluate(x, 2, outside)

    def integral(self) -> Any:
        """The integral of each component."""
        return integrate(self, self.space)[()]

    def distance(self, other: Any, *, degree: int | None = None) -> float:
        """The L2 distance over this field's cells to any source. `degree` sets the rule's."""
        from .._fitting.transfer import distance_across_meshes

        source = as_source(other)
        exact = distance_across_meshes(self, source) if degree is None else None
        if exact is not None:
            return exact
        return float(np.sqrt(squared_distances(self, source, self.space, degree).sum()))

    def cell_distance(self, other: Any) -> "Field":
        """The L2 distance within each cell, as a cell field.

        From a recovered field to its raw source, this is Zienkiewicz and Zhu's error estimate.
        """
        return self._per_cell(np.sqrt(squared_distances(self, as_source(other), self.space)))

    def curvature(self) -> "Field":
        """One Hessian per cell, at the point where its pieces meet or else at its centre."""
        if any(element.degree < 2 for element in self.space.elements.values()):
            raise FemfitError(f"{self.space.name} holds no curvature; fit in rHCT, HCT or P2 first")
        dim = self.space.mesh.dim
        values = np.zeros((self.space.mesh.cell_count, *self.shape, dim, dim))
        for part in self.space._parts:
            pieces = [set(piece) for piece in part.basis.split]
            common = set.intersection(*pieces) if pieces else set()
            point = (
                np.array([*common], dtype=float)
                if len(common) == 1
                else part.block.cell.centre[None]
            )
            for _, sites in part.sites(point):
                values[sites.numbers] = self._derivative_at(sites, 2)[:, 0]
        return self._per_cell(values)

    def plot(self, component: int | None = None, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw a component (by default the magnitude) and return the Matplotlib axes."""
        from .plotting import plot_source

        return plot_source(self, self.space, component, ax, **style)

    def _per_cell(self, values: Array) -> "Field":
        from .stored import cell_space

        values[~self.space.cells] = np.nan
        return Field._adopt(cell_space(self.space.mesh, self.space.cells), values)

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.values, dtype=float).reshape(self.space.size, -1)

    def _evaluate(self, x: ArrayLike, order: int, outside: Outside) -> Array:
        points, single = query_points(self.space.mesh, x)
        result = evaluate(self.space, self._columns, points, order, outside)
        result = result.reshape(len(points), *self.shape, *result.shape[2:])
        return result[0] if single else result

    def _is_on(self, block: Block) -> bool:
        """Whether a block belongs to this field's mesh."""
        own = self.space.mesh._blocks.get(block.name)
        return own is not None and own.same_as(block)

    def _part_on(self, block: Block) -> Part | None:
        return self.space._by_block.get(block.name) if self._is_on(block) else None

    def _require_finite(self, space: Space) -> None:
        """Refuse NaN on the cells of `space`, or on all its own if that lies on another mesh."""
        if self._known_finite or np.isfinite(self._columns).all():
            self._known_finite = True
            return
        bad = np.asarray(~np.isfinite(self._columns).all(axis=1))
        for target in (space if space.mesh._same_as(self.space.mesh) else self.space)._parts:
            part = self.space._by_block[target.block.name]
            dofs = part.dofs[part.rows_of(target.cells_of(slice(None)))]
            if bad[dofs].any():
                dof = int(dofs[bad[dofs]].min())
                row, slot = np.argwhere(dofs == dof)[0]
                cell = f"cell {target.numbers[row]}"
                places = {"point": f"point {dof}", "cell": cell, "gauss": f"{cell}, point {slot}"}
                entry = np.argmin(np.isfinite(self._columns[dof]))
                raise FemfitError(
                    f"the values hold {describe_not_finite(self._columns[dof, entry])} at "
                    f"{places.get(self.space._storage or '', f'DOF {dof}')}"
                    f"{f', entry {entry}' if self.shape else ''}; remove or replace it"
                )

    def degree_on(self, block: Block) -> int | None:
        part = self._part_on(block)
        return part.element.highest_degree if part else None

    def at(self, sites: Sites) -> Array:
        return self._derivative_at(sites, 0)

    def _derivative_at(self, sites: Sites, order: int) -> Array:
        if part := self._part_on(sites.block):
            local = part.local(self._columns, part.rows_of(sites.cells))
            result = differentiate(sites, part.basis, local, order)
            return result.reshape(*sites.shape, *self.shape, *result.shape[3:])
        result = self._evaluate(sites.x.reshape(-1, sites.x.shape[2]), order, outside_policy.get())
        return result.reshape(*sites.shape, *result.shape[1:])
