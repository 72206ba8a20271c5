"""How a plugin describes what it adds to the command line, and its pictures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from ._arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._field.source import Source
    from ._field.sources import Samples
    from ._space.space import Space


@dataclass(frozen=True)
class Command:
    """A command `femfit NAME`. Its arguments and help come from the function `run`, as in Typer.

    `function` is its equivalent in Python, which `ff.command(NAME)` gives. With `deferred`, their
    modules are imported only when they are used.
    """

    hook: ClassVar[str] = "femfit_commands"

    name: str
    run: Callable[..., None]
    _: KW_ONLY
    function: Callable[..., Any] | None = None
    summary: str = ""

    @staticmethod
    def option(flags: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
        """For `Annotated` in the signature of `run`: its help appears under the heading `panel`."""
        import typer

        return typer.Option(
            *flags.split(), metavar=metavar, help=text, show_default=False, rich_help_panel=panel
        )


@dataclass(frozen=True)
class Launcher:
    """A way to run `femfit fit`: if `active()` is true, `run(job)` does the job instead."""

    hook: ClassVar[str] = "femfit_launchers"

    name: str
    active: Callable[[], bool]
    run: Callable[..., dict[str, Any] | None]
    _: KW_ONLY
    summary: str = ""


class Panel(NamedTuple):
    """One side of a picture: a source, and the space on whose cells it lies."""

    title: str
    source: "Source | Samples"
    space: "Space"
    #: Whether it needs a colour scale of its own, as a difference does.
    is_apart: bool = False


#: By field and then by line: distances along a path (n,), and values (n,).
Curves = Mapping[str, Mapping[str, tuple[Array, Array]]]


@dataclass(frozen=True)
class Plotter:
    """A way to draw. `plot(field, component, ax, **style)` serves `Field.plot`.

    `save(path, fields, component, title, report)` serves --plot, for a file with one of the
    `suffixes`. It gets panels by the field's name; the last of each holds a `Field`.
    `graph(path, curves, title)` draws values along a path, and `preview(subject)` gives the PNG of
    a mesh or a field for a notebook.
    """

    hook: ClassVar[str] = "femfit_plotters"

    name: str
    plot: Callable[..., "Axes"]
    save: Callable[[Path, Mapping[str, Sequence[Panel]], str | None, str, str], object]
    _: KW_ONLY
    graph: Callable[[Path, Curves, str], None] | None = None
    preview: Callable[[Any], bytes] | None = None
    suffixes: Sequence[str] = (".png",)
    summary: str = ""
