"""The hooks. Each runs once and returns a list of objects to register."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Protocol

import pluggy

hookspec = pluggy.HookspecMarker("femfit")
hookimpl = pluggy.HookimplMarker("femfit")


class Offer(Protocol):
    """All that the registry knows of an object: the hook that may offer it, and its name."""

    hook: ClassVar[str]

    @property
    def name(self) -> str: ...


class Kind(NamedTuple):
    name: str
    types: str


#: For each hook: what its objects are called, and the public names of their types.
KINDS = {
    "femfit_elements": Kind("element", "Element or ElementSeries"),
    "femfit_quadratures": Kind("rule", "Rule or RuleFamily"),
    "femfit_fitters": Kind("fitter", "Method"),
    "femfit_formats": Kind("format", "Format"),
    "femfit_transfers": Kind("transfer", "Transfer"),
    "femfit_launchers": Kind("launcher", "Launcher"),
    "femfit_commands": Kind("command", "Command"),
    "femfit_plotters": Kind("plotter", "Plotter"),
}


class Specs:
    @hookspec
    def femfit_elements(self) -> list[Offer]:
        """Elements, and series of elements."""
        raise NotImplementedError

    @hookspec
    def femfit_quadratures(self) -> list[Offer]:
        """Quadrature rules, and families of rules."""
        raise NotImplementedError

    @hookspec
    def femfit_fitters(self) -> list[Offer]:
        """Fitting methods."""
        raise NotImplementedError

    @hookspec
    def femfit_formats(self) -> list[Offer]:
        """File formats."""
        raise NotImplementedError

    @hookspec
    def femfit_transfers(self) -> list[Offer]:
        """Ways to carry a source from one mesh to another."""
        raise NotImplementedError

    @hookspec
    def femfit_launchers(self) -> list[Offer]:
        """Ways to run `femfit fit` on several processes."""
        raise NotImplementedError

    @hookspec
    def femfit_commands(self) -> list[Offer]:
        """Further commands of `femfit`."""
        raise NotImplementedError

    @hookspec
    def femfit_plotters(self) -> list[Offer]:
        """Ways to draw fields."""
        raise NotImplementedError


@dataclass(frozen=True)
class Deferred:
    """A function or class whose module is imported only when it is needed."""

    target: str
    package: str | None

    def resolve(self) -> Any:
        module, _, attribute = self.target.partition(":")
        return getattr(import_module(module, self.package), attribute)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.resolve()(*arguments, **options)


def deferred(target: str, package: str | None = None) -> Deferred:
    """A stand-in for "module:function" that imports the module only when it is called."""
    return Deferred(target, package)
