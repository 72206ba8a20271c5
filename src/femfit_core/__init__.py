"""femfit fits finite-element fields by least squares.

Names are imported on first use, so that listing plugins does not load Numba or SciPy.
"""

from typing import TYPE_CHECKING

from ._errors import FemfitError, FemfitWarning, FitError, OutsideError, PluginWarning
from ._fitting.hooks import report_hooks as _report_hooks
from ._fitting.method import Method, Option, Transfer
from ._io.format import Format
from ._lazy import lazy_exports
from ._offers import Command, Launcher, Plotter
from ._reference.element import Element, ElementSeries
from ._reference.function_spaces import Piecewise, Polynomials, Span
from ._reference.functionals import derivative, moment, value
from ._reference.lattice import lattice
from ._reference.rules import Rule, RuleFamily
from ._registry.hooks import deferred, hookimpl
from ._registry.registry import Registry, command, element, quadrature, registry
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._checks.runner import check
    from ._checks.verification.report import verify
    from ._field.arrays import cell_field, gauss_field, point_field
    from ._field.calculus.derivatives import curl, div
    from ._field.field import Field
    from ._field.interpolation import interpolate
    from ._field.meaning import Meaning
    from ._field.revolved import revolved
    from ._field.sources import Samples, derived, grad
    from ._fitting.entrance import fit, prepare
    from ._fitting.fitter import Fitter
    from ._fitting.matrices import matrices, tabulate
    from ._fitting.outcome import Solution
    from ._io.copies import moved, skin
    from ._io.data import Data, Series
    from ._io.exchange import from_meshio, from_pyvista, from_skfem, to_meshio, to_pyvista, to_skfem
    from ._io.files import read, read_steps, write, write_steps
    from ._io.states import select
    from ._mesh.mesh import Mesh
    from ._post.axes import in_axes
    from ._post.comparison import compare
    from ._post.invariants import principal, von_mises
    from ._post.linearisation import linearise
    from ._post.resultants.resultant import resultant
    from ._post.sizes import size_field
    from ._space.space import Space

_report_hooks.peak = deferred("._post.peaks:peak_of", __name__)

__all__ = [
    "Command", "Data", "Element", "ElementSeries", "FemfitError", "FemfitWarning", "Field",
    "FitError", "Fitter", "Format", "Launcher", "Meaning", "Mesh", "Method", "Option",
    "OutsideError", "Piecewise", "Plotter", "PluginWarning", "Polynomials", "Registry", "Rule",
    "RuleFamily", "Samples", "Series", "Solution", "Space", "Span", "Transfer",
    "cell_field", "check", "command", "compare", "curl", "deferred", "derivative", "derived", "div",
    "element", "fit", "from_meshio", "from_pyvista", "from_skfem", "gauss_field", "grad",
    "hookimpl", "in_axes", "interpolate", "lattice", "linearise", "matrices", "moment", "moved",
    "point_field", "prepare", "principal", "quadrature", "read", "read_steps", "registry",
    "resultant", "revolved", "select", "size_field", "skin", "tabulate", "to_meshio", "to_pyvista",
    "to_skfem", "value", "verify", "von_mises", "write", "write_steps",
]  # fmt: skip

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "_checks.runner": "check",
            "_checks.verification.report": "verify",
            "_field.arrays": "cell_field gauss_field point_field",
            "_field.calculus.derivatives": "curl div",
            "_field.field": "Field",
            "_field.interpolation": "interpolate",
            "_post.invariants": "principal von_mises",
            "_field.meaning": "Meaning",
            "_post.linearisation": "linearise",
            "_field.revolved": "revolved",
            "_post.axes": "in_axes",
            "_post.resultants.resultant": "resultant",
            "_post.sizes": "size_field",
            "_field.sources": "Samples derived grad",
            "_post.comparison": "compare",
            "_fitting.entrance": "fit prepare",
            "_fitting.fitter": "Fitter",
            "_fitting.matrices": "matrices tabulate",
            "_fitting.outcome": "Solution",
            "_io.copies": "moved skin",
            "_io.data": "Data Series",
            "_io.exchange": "from_meshio from_pyvista from_skfem to_meshio to_pyvista to_skfem",
            "_io.files": "read read_steps write write_steps",
            "_io.states": "select",
            "_mesh.mesh": "Mesh",
            "_space.space": "Space",
        },
    )
