"""The command line of `femfit map`."""

from pathlib import Path
from typing import Annotated

import typer

import femfit_core as ff
from femfit_core import options

from .kinds import KINDS

WHAT, VALUES, OUTPUT = options.INPUT, "Values", options.OUTPUT
_option = ff.Command.option


def run(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A result, or a table.")],
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="A deck, or any mesh.")],
    *,
    output: Annotated[
        Path, _option("--output -o", "OUT", ".inp, .bdf, .mac, .csv or a mesh format.", OUTPUT)
    ],
    field: Annotated[str, _option("--field", "NAME", "A field, or columns as A,B,C.", WHAT)],
    kind: Annotated[str, _option("--as", "KIND", ", ".join(KINDS) + ".", WHAT)],
    sets: options.Sets = None,
    source_sets: Annotated[
        list[str] | None,
        _option("--source-set", "NAME", "Only these cells or patches of the source.", WHAT),
    ] = None,
    step: options.Steps = None,
    state: options.State,
    axes: options.Axes = None,
    gauss: options.Gauss = None,
    tensor: options.Tensor,
    placement: options.Placement,
    axisymmetric: Annotated[
        str | None,
        _option(
            "--axisymmetric", "x|y|z", "The target's axis, if no deck tells it.", options.SPACE
        ),
    ] = None,
    search: options.Search,
    factor: Annotated[float, _option("--factor", "X", "Multiply the values.", VALUES)] = 1.0,
    offset: Annotated[float, _option("--offset", "X", "Then add this.", VALUES)] = 0.0,
    per_face: Annotated[
        bool, _option("--per-face", None, "A pressure for each face (*DLOAD), not forces.", OUTPUT)
    ] = False,
    solver: Annotated[
        str, _option("--solver", "calculix|abaqus", "For an .inp; by default calculix.", OUTPUT)
    ] = "calculix",
    sid: Annotated[int, _option("--sid", "N", "The set's number in a .bdf; 1.", OUTPUT)] = 1,
    plot: options.Plot = None,
    json: options.Json = False,
    table: options.Table,
) -> None:
    """Write a result as loads for another model."""
    from .inputs.settings import Settings
    from .job import Job

    settings = Settings(
        kind, field=field, sets=tuple(sets or ()), source_sets=tuple(source_sets or ()),
        gauss=gauss, axisymmetric=axisymmetric, factor=factor, offset=offset, per_face=per_face,
        axes=axes,
        **vars(tensor), **vars(placement), **vars(search), **vars(state),
    )  # fmt: skip
    Job(
        source,
        target,
        output,
        settings,
        None if step in (None, "all") else options.step_number(step),
        step == "all",
        table.given(),
        solver,
        sid,
        plot,
    ).run(json)
