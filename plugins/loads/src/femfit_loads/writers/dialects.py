"""Choosing a dialect by the output's extension, and keeping decks safe from the output."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import femfit_core as ff
from femfit_core import kit

from ..inputs.settings import Settings
from ..kinds import KINDS
from . import apdl, inp, nastran, views
from .cards import MARK, Cards, is_edited

SOLVERS = ("calculix", "abaqus")
_OF_A_MODEL = re.compile(
    rb"(?im)^[ \t]*(\*(NODE|ELEMENT|STEP|MATERIAL|INCLUDE)|GRID|BEGIN BULK|INCLUDE|NBLOCK|/PREP7)\b"
)


def writer_for(
    path: Path, settings: Settings, solver: str, sid: int
) -> Callable[[Path, Cards], None]:
    suffix, kind = path.suffix.casefold(), settings.kind
    if solver.lower() not in SOLVERS:
        raise ff.FemfitError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if settings.axes and suffix in (".inp", ".bdf", ".nas", ".mac"):
        raise ff.FemfitError(
            "cards are written in the axes that the target's deck expects; --axes is for a .csv "
            "file or a mesh format"
        )
    if suffix == ".inp":
        return partial(inp.write, solver=solver.lower())
    if suffix in (".bdf", ".nas"):
        if KINDS[kind].gives == "state":
            raise ff.FemfitError(
                f"a Nastran {suffix} file cannot hold {kind}; write .inp, .mac or .csv"
            )
        if not 1 <= sid <= nastran.LARGEST_ID:
            raise ff.FemfitError(f"--sid takes a number from 1 to {nastran.LARGEST_ID}; got {sid}")
        return partial(nastran.write, sid=sid)
    if suffix == ".mac":
        if settings.per_face:
            raise ff.FemfitError(
                "an APDL .mac file cannot hold a pressure per face, as Ansys numbers faces by "
                "element type; leave out --per-face"
            )
        return apdl.write
    if suffix == ".csv":
        return views.write_table
    try:
        kit.format_for(path, "write")
    except ff.FemfitError as error:
        raise ff.FemfitError(f"{error}, or .inp, .bdf, .mac or .csv for a solver") from None
    return views.write_fields


def protect_decks(path: Path, inputs: kit.InputFiles) -> None:
    """Refuse to replace any model's deck, even one that was not read.

    An earlier output of femfit that nobody has edited, or a file of comments only, may be replaced
    although the target includes it.
    """
    if not os.path.isfile(path):
        return
    text = path.read_bytes()
    has_cards = bool(re.sub(rb"(?m)^\s*(\*\*|\$).*", b"", text).strip())
    if not has_cards or (MARK.encode() in text[:80] and not is_edited(text)):
        inputs.allow_replacing(path)
    inputs.check(path)
    if path.suffix.casefold() in (".inp", ".bdf", ".nas", ".mac") and _OF_A_MODEL.search(text):
        raise ff.FemfitError(
            f"{path} is part of an input deck, and is never overwritten; choose another -o, "
            "or delete it first"
        )
