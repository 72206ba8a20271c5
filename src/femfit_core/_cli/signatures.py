"""The core's commands, but for `fit`. Each imports what it needs only when it runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .. import options as shared
from .._console import print_json
from ..options import INPUT, OUTPUT
from .options import Dim, Fields, File, option


class Layout(StrEnum):
    table = "table"
    json = "json"
    latex = "latex"


def list_command(json: shared.Json = False) -> None:
    """List what the installed plugins offer."""
    from .commands.listing import run

    run(json)


def info(
    file: File,
    *,
    json: shared.Json = False,
    step: shared.Step = None,
    verify: Annotated[
        bool,
        option("--verify", None, "Check stresses and strains against the displacements.", OUTPUT),
    ] = False,
    table: shared.Table,
) -> None:
    """Describe a file: its cells, sets, fields, regions and steps."""
    from .commands.info import run

    if not run(file, step, json, verify, table.given()):
        raise typer.Exit(1)


def matrices(
    base: Annotated[str, typer.Argument(metavar="BASE", help="The element of the given field.")],
    fitted: Annotated[str, typer.Argument(metavar="FITTED", help="The element to fit it with.")],
    exact: Annotated[bool, option("--exact", None, "Fractions and surds, not floats.")] = False,
    layout: Annotated[Layout, typer.Option("--format", help="How to print.")] = Layout.table,
    vertices: Annotated[
        str | None,
        option("--vertices", "'X,Y X,Y ...'", "The cell; by default one of unit measure."),
    ] = None,
    length: Annotated[
        str | None, option("--length", "L", "A line's length: a number, or with --exact a symbol.")
    ] = None,
) -> None:
    """Print Felippa's fitting matrices for two elements on one cell."""
    from .commands.matrices import run

    run(base, fitted, exact, layout.value, vertices, length)


def probe(
    file: File,
    *,
    at: Annotated[
        list[str] | None,
        option("--at", "X,Y,Z|POINTS.csv", "A point, which may be repeated; or a table.", INPUT),
    ] = None,
    path: Annotated[
        str | None, option("--path", "X,Y,Z:X,Y,Z", "Or a straight line.", INPUT)
    ] = None,
    count: Annotated[
        int | None, option("--count", "N", "The points on that line; by default 21.", INPUT)
    ] = None,
    linearise: Annotated[
        bool,
        option("--linearise", None, "Give membrane, bending and peak parts on the line.", OUTPUT),
    ] = False,
    asme: Annotated[
        bool,
        option("--asme", None, "Leave out the bending that ASME VIII-2 excludes.", OUTPUT),
    ] = False,
    resultant: Annotated[
        bool,
        option(
            "--resultant",
            None,
            "Give the force and moment, or flow, through --set or --cut.",
            OUTPUT,
        ),
    ] = False,
    cut: Annotated[
        str | None, option("--cut", "X,Y,Z:NX,NY,NZ", "A plane: a point, and its normal.", INPUT)
    ] = None,
    about: Annotated[
        str | None,
        option("--about", "X,Y,Z", "The moment's point; by default the centroid.", OUTPUT),
    ] = None,
    axes: shared.Axes = None,
    von_mises: Annotated[
        bool, option("--von-mises", None, "Also give NAME_von_mises.", OUTPUT)
    ] = False,
    json: shared.Json = False,
    field: Fields = None,
    gradient: Annotated[
        bool, option("--gradient", None, "Also give the gradients.", OUTPUT)
    ] = False,
    output: Annotated[
        Path | None, option("--output -o", "OUT.csv", "By default, standard output.", OUTPUT)
    ] = None,
    plot: Annotated[
        Path | None, option("--plot", "PNG|HTML", "Draw the values along the path.", OUTPUT)
    ] = None,
    step: shared.Step = None,
    state: shared.State,
    search: shared.Search,
    dim: Dim = None,
    sets: shared.Sets = None,
    gauss: shared.Gauss = None,
    tensor: shared.Tensor,
    axisymmetric: Annotated[
        str | None,
        option(
            "--axisymmetric", "x|y", "The axis of a resultant's model, if no deck tells it.", INPUT
        ),
    ] = None,
    table: shared.Table,
) -> None:
    """Evaluate a file's fields at points or along a line, or sum them over a surface."""
    from .commands.probe import Probe, run

    asked = Probe(
        file=file, at=at or [], path=path, count=count, linearise=linearise, fields=field or [],
        gradient=gradient, von_mises=von_mises, output=output, json=json, step=step, state=state,
        search=search, dim=dim, sets=sets or [], gauss=gauss, tensor=tensor, table=table, plot=plot,
        asme=asme, resultant=resultant, cut=cut, about=about, axes=axes, axisymmetric=axisymmetric,
    )  # fmt: skip
    run(asked)


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="A result.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another, on any mesh.")],
    *,
    field: Annotated[
        list[str] | None,
        option("--field", "NAME|A=B", "By default all that both have; may be repeated.", INPUT),
    ] = None,
    step: Annotated[
        list[int] | None,
        option("--step", "N", "From 0; by default the last state. Twice for one each.", INPUT),
    ] = None,
    state: shared.State,
    gap: shared.Gap = None,
    output: Annotated[
        Path | None, option("--output -o", "DIFF", "Write A minus B, on A's mesh.", OUTPUT)
    ] = None,
    plot: Annotated[
        Path | None, option("--plot", "PNG|HTML", "Draw both, and their difference.", OUTPUT)
    ] = None,
    component: shared.Component = None,
    axes: shared.Axes = None,
    json: shared.Json = False,
    tensor: shared.Tensor,
    table: shared.Table,
) -> None:
    """Give the norms of the difference of two results, and where it is largest."""
    from .commands.compare import Comparison, run

    asked = Comparison(
        paths=[first, second],
        fields=field or [],
        steps=step or [],
        state=state,
        gap=gap,
        tensor=tensor,
        table=table,
        output=output,
        plot=plot,
        component=component,
        axes=axes,
    )
    run(asked, json)


def check(
    names: Annotated[
        list[str], typer.Argument(metavar="ELEMENT...", help="Elements, rules or fitters.")
    ],
    json: shared.Json = False,
) -> None:
    """Run the conformance checks."""
    from .._checks.runner import check as run

    reports = [run(name) for name in names]
    if json:
        print_json([report.as_dict() for report in reports])
    else:
        print("\n".join(map(str, reports)))
    if not all(report.passed for report in reports):
        raise typer.Exit(1)
