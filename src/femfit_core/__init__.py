"""femfit fits finite-element fields by least squares.

Names are imported on first use, so that listing plugins does not load Numba or SciPy.
"""

from typing import TYPE_CHECKING

from ._errors import FemfitError, FitError, OutsideError, PluginWarning
from ._lazy import lazy_exports
from ._plugins.hooks import Format, Launcher, Method, Transfer, deferred, hookimpl
from ._plugins.registry import Registry, element, quadrature, registry
from ._reference.element import Element, ElementSeries
from ._reference.function_spaces import Piecewise, Polynomials, Span
from ._reference.functionals import derivative, moment, value
from ._reference.lattice import lattice
from ._reference.rules import Rule, RuleFamily

if TYPE_CHECKING:
    from ._checks.runner import check
    from ._fields.field import Field
    from ._fields.interpolation import interpolate
    from ._fields.invariants import principal, von_mises
    from ._fields.sources import Samples, derived, grad
    from ._fields.space import Space
    from ._fields.stored import cell_field, gauss_field, point_field
    from ._fitting.fitter import Fitter, Solution, fit, prepare
    from ._fitting.matrices import matrices, tabulate
    from ._geometry.mesh import Mesh
    from ._io.data import Data, Series
    from ._io.files import read, read_steps, write, write_steps

__all__ = [
    "Data", "Element", "ElementSeries", "FemfitError", "Field", "FitError", "Fitter", "Format",
    "Launcher", "Mesh", "Method", "OutsideError", "Piecewise", "PluginWarning", "Polynomials",
    "Registry", "Rule", "RuleFamily", "Samples", "Series", "Solution", "Space", "Span", "Transfer",
    "cell_field", "check", "deferred", "derivative", "derived", "element", "fit", "gauss_field",
    "grad", "hookimpl", "interpolate", "lattice", "matrices", "moment", "point_field", "prepare",
    "principal", "quadrature", "read", "read_steps", "registry", "tabulate", "value", "von_mises",
    "write", "write_steps",
]  # fmt: skip

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "_checks.runner": "check",
            "_fields.field": "Field",
            "_fields.interpolation": "interpolate",
            "_fields.invariants": "principal von_mises",
            "_fields.sources": "Samples derived grad",
            "_fields.space": "Space",
            "_fields.stored": "cell_field gauss_field point_field",
            "_fitting.fitter": "Fitter Solution fit prepare",
            "_fitting.matrices": "matrices tabulate",
            "_geometry.mesh": "Mesh",
            "_io.data": "Data Series",
            "_io.files": "read read_steps write write_steps",
        },
    )
