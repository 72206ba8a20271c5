"""File formats. Each reader and writer is imported only when a file needs it."""

from pathlib import Path
from typing import Any

import femfit_core as ff

from .conventions import FAMILIES


def _call(target: str) -> Any:
    return ff.deferred(target, __name__)


def _reader(module: str) -> Any:
    def read(path: Path) -> "ff.Series":
        return _call(f".{module}:read")(path)  # type: ignore[no-any-return]

    return read


@ff.hookimpl
def femfit_formats() -> list[ff.Format]:
    vtk_holds = _call(".vtk_cells:holds")
    return [
        ff.Format(
            "vtu", [".vtu"], read=_reader("vtu"), write=_call(".vtu_writer:write"), holds=vtk_holds
        ),
        ff.Format(
            "vtk",
            [".vtk"],
            read=_reader("legacy_vtk"),
            write=_call(".legacy_vtk:write"),
            holds=vtk_holds,
        ),
        ff.Format(
            "table",
            [".csv", ".tsv", ".txt", ".xyz"],
            read=_call(".table:read"),
            summary="scattered points",
        ),
        ff.Format(
            "other",
            [],
            read=_reader("library"),
            fallback=True,
            summary="whatever meshioplusplus reads",
        ),
    ]


@ff.hookimpl
def femfit_quadratures() -> list[ff.RuleFamily]:
    return list(FAMILIES)
