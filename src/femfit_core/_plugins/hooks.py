"""The hooks. Each runs once and returns a list of objects to register."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from .._fields.sources import Samples
    from .._fitting.fitter import Fitter
    from .._geometry.mesh import Mesh
    from .._io.data import Series
    from .._io.layout import Snapshot
    from .._reference.element import Element, ElementSeries
    from .._reference.rules import Rule, RuleFamily

hookspec = pluggy.HookspecMarker("femfit")
hookimpl = pluggy.HookimplMarker("femfit")


@dataclass(frozen=True)
class Method:
    """A way to fit: `prepare(space, **options)` returns a `Fitter`, so a subclass will do.

    `takes` is the kind of source it needs: "any", "gradient" or "samples".
    `mesh_for(samples)` builds a mesh when the user gives none.
    """

    name: str
    prepare: Callable[..., "Fitter"]
    _: KW_ONLY
    takes: str = "any"
    mesh_for: Callable[["Samples"], "Mesh"] | None = None
    summary: str = ""


@dataclass(frozen=True)
class Format:
    """A file format: `read(path, **options)` gives a `Series`, `write(path, snapshots)` stores.

    `holds(cell_type)` tells which cells it can write, and `series` whether it takes many steps.
    A `fallback` format is tried for any extension that no other format claims.
    """

    name: str
    extensions: Sequence[str]
    _: KW_ONLY
    read: Callable[..., "Series"] | None = None
    write: Callable[[Path, Iterator["Snapshot"]], None] | None = None
    holds: Callable[[str], bool] | None = None
    series: bool = False
    fallback: bool = False
    summary: str = ""


@dataclass(frozen=True)
class Transfer:
    """A way between meshes: `prepare(source_space, target_space, **options)`; see docs/hooks."""

    name: str
    prepare: Callable[..., Any]
    _: KW_ONLY
    summary: str = ""


@dataclass(frozen=True)
class Launcher:
    """A way to run `femfit fit`: if `active()` is true, `run(job)` does the job instead."""

    name: str
    active: Callable[[], bool]
    run: Callable[..., Any]
    _: KW_ONLY
    summary: str = ""


def deferred(target: str, package: str | None = None) -> Callable[..., Any]:
    """A stand-in for "module:function" that imports the module only when it is called."""
    module, _, attribute = target.partition(":")

    def call(*arguments: Any, **options: Any) -> Any:
        return getattr(import_module(module, package), attribute)(*arguments, **options)

    return call


class Specs:
    @hookspec
    def femfit_elements(self) -> "list[Element | ElementSeries]":
        """Elements, and series of elements."""
        raise NotImplementedError

    @hookspec
    def femfit_quadratures(self) -> "list[Rule | RuleFamily]":
        """Quadrature rules, and families of rules."""
        raise NotImplementedError

    @hookspec
    def femfit_fitters(self) -> list[Method]:
        """Fitting methods."""
        raise NotImplementedError

    @hookspec
    def femfit_formats(self) -> list[Format]:
        """File formats."""
        raise NotImplementedError

    @hookspec
    def femfit_transfers(self) -> list[Transfer]:
        """Ways to carry a source from one mesh to another."""
        raise NotImplementedError

    @hookspec
    def femfit_launchers(self) -> list[Launcher]:
        """Ways to run `femfit fit` on several processes."""
        raise NotImplementedError
