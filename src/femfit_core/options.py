"""The options that commands share, for the signature of a plugin's command too.

A group is a dataclass. Annotate a parameter with it, and the command gets all of the group's flags,
while the function gets one object. The other names are single options. Importing this loads nothing
heavy, so `--help` stays quick.
"""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from ._errors import FemfitError
from ._offers import Command

__all__ = [
    "Axes",
    "Component",
    "Gap",
    "Gauss",
    "Json",
    "Placement",
    "Plot",
    "Search",
    "Sets",
    "State",
    "Step",
    "Steps",
    "Table",
    "Tensor",
    "step_number",
]

#: The headings of `--help`, in their order.
INPUT, SPACE, METHOD, ACROSS, OUTPUT, TABLES = HEADINGS = (
    "What to take", "Where", "How to fit it", "On another mesh", "Output", "Tables",
)  # fmt: skip
_option = Command.option

Json = Annotated[bool, _option("--json", None, "Print JSON.", OUTPUT)]
_WHICH = "From 0; by default the last that is no mode shape."
Step = Annotated[int | None, _option("--step", "N", _WHICH, INPUT)]
Steps = Annotated[str | None, _option("--step", "N|all", _WHICH, INPUT)]
Sets = Annotated[
    list[str] | None,
    _option(
        "--set", "NAME", "Use only the nodes, cells or faces of a set; may be repeated.", SPACE
    ),
]
Component = Annotated[
    str | None,
    _option("--component", "NAME|N", "What to draw, such as xx, magnitude or von_mises.", OUTPUT),
]
Axes = Annotated[
    str | None,
    _option(
        "--axes",
        "cylindrical:z|spherical",
        "Give vectors and tensors in these axes; @X,Y,Z after them is their origin.",
        OUTPUT,
    ),
]
Plot = Annotated[Path | None, _option("--plot", "PNG|HTML", "Also draw the result.", OUTPUT)]


Gauss = Annotated[
    str | None,
    _option(
        "--gauss",
        "POINTS",
        "Read the field as Gauss data: a convention such as calculix:4, or a table of points.",
        INPUT,
    ),
]


def step_number(text: str) -> int | None:
    """The number that the option `Steps` gives, or None for all steps."""
    if not re.fullmatch(r"all|-?[0-9]{1,18}", text):
        raise FemfitError(f"--step takes a number from 0, or all; got {text!r}")
    return None if text == "all" else int(text)


@dataclass(frozen=True)
class Tensor:
    """What the user knows of a tensor's components, where its file does not say."""

    order: Annotated[
        str | None,
        _option("--order", "xx,yy,...", "A tensor's components, if the file does not say.", INPUT),
    ] = None
    shear: Annotated[
        str | None,
        _option("--shear", "tensor|engineering", "What a strain's shear components are.", INPUT),
    ] = None


@dataclass(frozen=True)
class State:
    """Which layer of a shell, and which instant of a harmonic response. `ff.select` takes these."""

    layer: Annotated[
        str | None,
        _option(
            "--layer",
            "WHICH",
            "Of a shell: top, bottom, middle, membrane, bending, a ply as 3, or 3:top.",
            INPUT,
        ),
    ] = None
    phase: Annotated[
        float | None,
        _option("--phase", "DEGREES", "Of a harmonic response or complex mode.", INPUT),
    ] = None


@dataclass(frozen=True)
class Placement:
    """How to move a source to where its target is. `kit.Placing.parsed` takes these."""

    scale: Annotated[
        float | None, _option("--scale", "X", "Multiply the source's coordinates.", ACROSS)
    ] = None
    rotate: Annotated[
        list[str] | None,
        _option(
            "--rotate", "z,30", "Then rotate it: an axis, and degrees; may be repeated.", ACROSS
        ),
    ] = None
    shift: Annotated[str | None, _option("--shift", "X,Y,Z", "Then move it.", ACROSS)] = None
    revolve: Annotated[
        str | None,
        _option("--revolve", "x|y|z", "Sweep an axisymmetric source about this axis.", ACROSS),
    ] = None


Gap = Annotated[
    float | None, _option("--gap", "X", "How far a point may lie off the source's mesh.", ACROSS)
]


@dataclass(frozen=True)
class Search:
    """How far from its mesh a source still has values, and what lies beyond that gets."""

    gap: Gap = None
    outside: Annotated[
        str | None,
        _option("--outside", "HOW", "Beyond the gap: error, nan, nearest or a value.", ACROSS),
    ] = None


@dataclass(frozen=True)
class Table:
    """How to read a table of points."""

    coordinates: Annotated[
        str | None, _option("--coordinates", "X,Y,Z", "A table's coordinate columns.", TABLES)
    ] = None
    decimal: Annotated[
        str | None, _option("--decimal", "MARK", "A table's decimal mark: point or comma.", TABLES)
    ] = None
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "A table's text encoding.", TABLES)
    ] = None

    def given(self) -> dict[str, Any]:
        """Those that the user gave, as options for `ff.read`."""
        return {name: value for name, value in asdict(self).items() if value is not None}
