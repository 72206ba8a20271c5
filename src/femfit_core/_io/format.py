"""How a plugin describes a file format. Importing this loads nothing heavy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from .data import Data, Series
    from .snapshot import Snapshot


@dataclass(frozen=True)
class Format:
    """A file format: `read(path, **options)` gives a `Series`, `write(path, snapshots)` stores.

    `holds(cell_type)` tells which cells it can write, and `series` whether it takes many steps.
    A `fallback` format is tried for any extension that no other format has.
    `claims(path)` takes what no extension tells, by name or content: even a folder or empty file.
    `take(*objects)` and `give(data)` convert from and to another library's objects, in memory.
    """

    hook: ClassVar[str] = "femfit_formats"

    name: str
    extensions: Sequence[str]
    _: KW_ONLY
    read: Callable[..., "Series"] | None = None
    write: Callable[[Path, Iterator["Snapshot"]], None] | None = None
    holds: Callable[[str], bool] | None = None
    series: bool = False
    fallback: bool = False
    claims: Callable[[Path], bool] | None = None
    take: Callable[..., Any] | None = None
    give: Callable[["Data"], Any] | None = None
    summary: str = ""
