"""The base class that every fitting method shares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any
from weakref import WeakSet

import numpy as np

from .. import _released
from .._arrays import Array, whole_number
from .._errors import FemfitError
from .._field.field import Field
from .._field.interpolation import interpolate
from .._field.points.outside import Outside, OutsidePolicy
from .._field.points.tolerance import require_gap
from .._field.revolved import section_of
from .._field.source import Source
from .._field.sources import Samples, SourceLike, as_source
from .._mesh.selection import Cells
from .._pickling import Portable
from .._reference.limits import require_rule_degree
from .._reference.rules import Rule
from .._space.space import CellLabels, Space
from .intermesh.operators import Landing, MeshPairs
from .intermesh.steps import mesh_pair_for
from .outcome import Recipe, Solution
from .solvers.assembly import moments
from .steps import fit_with


@dataclass(frozen=True)
class Call:
    """A call that made a fitter, to be made again with another space."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> "Call":
        def kept(value: Any) -> Any:
            return value.copy() if isinstance(value, np.ndarray) else value

        return cls(function, tuple(map(kept, arguments)), {k: kept(v) for k, v in options.items()})

    def __call__(self, space: Space) -> Any:
        given = [*self.arguments, *self.options.values()]
        own = next((value for value in given if isinstance(value, Space)), None)
        if own is None:
            raise FemfitError(
                f"the source lies on some of the cells only, and it is not known how to make "
                f"{self.function.__name__} on another space; build it on those cells"
            )
        return self.function(
            *(space if value is own else value for value in self.arguments),
            **{name: space if value is own else value for name, value in self.options.items()},
        )


_REMEMBERING: WeakSet[Callable[..., None]] = WeakSet()


def _remembering(initialise: Callable[..., None]) -> Callable[..., None]:
    """The outermost `__init__` records how it was called."""

    @wraps(initialise)
    def __init__(self: "Fitter", /, *arguments: Any, **options: Any) -> None:
        if "recipe" in vars(self):
            return initialise(self, *arguments, **options)
        # A dataclass gets an `__init__` of its own later on, whose arguments are not these.
        known = type(self).__init__ is __init__
        call = Call.of(type(self), *arguments, **options) if known else Call.of(type(self))
        self.recipe = Recipe(type(self).__name__, call)
        self._settings: dict[str, Any] = {}  # type: ignore[misc]
        initialise(self, *arguments, **options)
        self._seen = self._public()

    _REMEMBERING.add(__init__)
    return __init__


class Fitter(Portable):
    """A method set up for one space. A subclass implements `solve` and may take further options.

    `degree` and `rule` choose the quadrature for the source's moments. `outside` says what cells
    get that a source on another mesh does not cover, `gap` how far apart two meshes may lie and
    still count as the same shape, and `transfer` names the way across. `source_regions` are that
    mesh's own, in any form that a `Space` takes.
    """

    #: Whether a source on another mesh is first projected onto this one's cells.
    transfers: bool = True
    #: How it was made.
    recipe: Recipe
    _settings: dict[str, Any]
    _seen: dict[str, Any]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__init__ not in _REMEMBERING:
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]

    @_remembering
    def __init__(
        self,
        space: Space,
        *,
        degree: int | None = None,
        rule: str | Rule | None = None,
        outside: Outside = "error",
        gap: float | None = None,
        transfer: str | None = None,
        source_regions: Cells | CellLabels | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise FemfitError(f"this method has no option {next(iter(unknown))!r}")
        require_space(space)
        OutsidePolicy.of(outside)
        if not isinstance(rule, str | Rule | None):
            raise FemfitError(f"the rule must be a name or a Rule; got {rule!r}")
        if isinstance(rule, str):
            space.mesh.registry.names_one_rule(rule)
        if degree is not None:
            degree = whole_number(degree, "the degree of a rule")
            for part in space.parts:
                require_rule_degree(part.block.cell, degree)
        require_gap(gap)
        if transfer is not None:
            space.mesh.registry.get("transfer", transfer)
        self.space = space.compact()
        self.degree, self.rule = degree, rule
        self.outside: Outside = outside
        self.gap: float | None = gap
        self.transfer: str | None = transfer
        self.source_regions: Cells | CellLabels | None = source_regions

    @property
    def outside_policy(self) -> OutsidePolicy:
        """What the attribute `outside` asks for."""
        return OutsidePolicy.of(self.outside)

    def solve(self, source: Any) -> Solution | Array:
        """The DOF values (size, ...) for a `kit.Source` on this fitter's mesh, or for `Samples`."""
        raise NotImplementedError

    def moments(self, source: SourceLike) -> Array:
        """The integral of a source times each basis function: (size, ...)."""
        return moments(as_source(source), self.space, self.degree, self.rule)

    def interpolated(self, source: SourceLike) -> Solution:
        """The source's own values for the DOFs, on another mesh by `outside` and `gap`."""
        given = as_source(source)
        if (pair := mesh_pair_for(self, self._mesh_pairs, given)) and pair.sampler:
            values, details = pair.sampler.at_dofs(given)
            return Solution(values, None, details)
        return Solution(interpolate(given, self.space).values)

    def landing(self, source: Source) -> Landing | None:
        """Where a source's cells meet these, if they overlap and the transfer can tell."""
        pair = mesh_pair_for(self, self._mesh_pairs, source)
        if pair is None or pair.source.dim != pair.target.dim or section_of(source) is not source:
            return None
        tell = getattr(pair.operator, "landing", None)
        return tell(source) if tell else None

    def estimates_error(self, solution: Solution) -> bool:
        """Whether a solution's distance from a continuous source estimates that source's error.

        Any fit shows the error of a source that jumps between cells. To show that of a continuous
        one, a method must know more than the source does, such as the equations that it solves.
        """
        return _released.estimates_error(solution.details)

    def unaveraged(self, source: Field) -> Field | None:
        """The Gauss values that a solver averaged to a nodal field, with NaN where they are not
        known. A method that knows the solver's equations may be able to tell."""
        return None

    def fit(self, source: SourceLike | Samples) -> Field:
        """Fit a source. The field that comes back has a `report`."""
        now = self._public()
        self._settings |= {k: v for k, v in now.items() if self._seen.get(k, self) is not v}
        try:
            return fit_with(self, self._mesh_pairs, source)
        finally:
            self._seen = self._public()

    def narrowed(self, dim: int, cells: Array | None) -> "Fitter":
        """This fitter on the cells of one dimension that a mask (cell,) selects; None for all.

        It is made as this one was, and has whatever attributes a user has set on this one since.
        """
        if dim == self.space.dim and (cells is None or cells[self.space.cells].all()):
            return self
        key = dim, None if cells is None else np.packbits(cells).tobytes()
        if key not in self._narrowed:
            space = self.space.at_dim(dim)
            self._narrowed[key] = self.recipe.build(
                space if cells is None else space.restricted(cells)
            )
        vars(self._narrowed[key]).update(self._settings)
        return self._narrowed[key]

    def on_skin(self) -> "Fitter":
        """Its like on the outer faces of its cells. Those that a source does not cover get NaN."""
        outside = "nan" if self.outside_policy.refuses else self.outside
        vars(self._skin).update(self._settings, outside=outside)
        return self._skin

    @cached_property
    def _skin(self) -> "Fitter":
        fitter: Fitter = self.recipe.build(self.space.on_skin())
        fitter.recipe.name = self.recipe.name
        return fitter

    def _public(self) -> dict[str, Any]:
        """The attributes that a user may have set, other than those that belong to the space."""
        return {
            name: value
            for name, value in vars(self).items()
            if not name.startswith("_")
            and name not in ("space", "recipe")
            and not isinstance(getattr(type(self), name, None), cached_property)
        }

    @cached_property
    def _mesh_pairs(self) -> MeshPairs:
        return MeshPairs(self.space)

    @cached_property
    def _narrowed(self) -> dict[tuple[int, bytes | None], "Fitter"]:
        return {}


def require_space(space: object) -> None:
    if not isinstance(space, Space):
        raise FemfitError(
            f'a Space is needed, such as Space(mesh, "P1"); got {type(space).__name__}'
        )
