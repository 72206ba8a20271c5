"""The commands and their options. Each imports what it needs only when it runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Fit finite-element fields by least squares.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _option(flags: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=text, show_default=False)


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A mesh, a result or a table of points.")
]
Json = Annotated[bool, _option("--json", None, "Print JSON.")]
Fields = Annotated[
    list[str] | None, _option("--field", "NAME", "A field to take; may be repeated.")
]
Dim = Annotated[
    int | None, _option("--dim", "N", "Use the cells of this dimension, not the highest.")
]
Outside = Annotated[
    str,
    _option("--outside", "HOW", "Off the source's mesh: error (default), nan, nearest or a value."),
]
Gauss = Annotated[
    str | None,
    _option(
        "--gauss",
        "POINTS",
        "Read the fields as Gauss data: a convention such as calculix:4, or a table of points.",
    ),
]
Coordinates = Annotated[
    str | None, _option("--coordinates", "X,Y", "A table's coordinate columns.")
]
Decimal = Annotated[
    str | None, _option("--decimal", "MARK", "A table's decimal mark: point or comma.")
]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "A table's text encoding.")]


class Layout(StrEnum):
    table = "table"
    json = "json"
    latex = "latex"


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("femfit", version("femfit-core"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def _table_options(
    coordinates: str | None, decimal: str | None, encoding: str | None
) -> dict[str, Any]:
    given = {"coordinates": coordinates, "decimal": decimal, "encoding": encoding}
    return {name: value for name, value in given.items() if value is not None}


@app.command("list")
def list_command(json: Json = False) -> None:
    """List the elements, rules, fitters and formats, and their plugins."""
    from .listing import run

    run(json)


@app.command()
def info(
    file: File,
    json: Json = False,
    step: Annotated[int, _option("--step", "N", "The step to describe; by default the last.")] = -1,
    coordinates: Coordinates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Describe a file: its cells, fields, regions and steps."""
    from .info import run

    run(file, step, json, _table_options(coordinates, decimal, encoding))


@app.command()
def matrices(
    base: Annotated[str, typer.Argument(metavar="BASE", help="The element of the given field.")],
    fitted: Annotated[str, typer.Argument(metavar="FITTED", help="The element to fit it with.")],
    exact: Annotated[bool, _option("--exact", None, "Fractions and surds, not floats.")] = False,
    layout: Annotated[Layout, typer.Option("--format", help="How to print.")] = Layout.table,
    vertices: Annotated[
        str | None,
        _option("--vertices", "'X,Y X,Y ...'", "The cell; by default one of unit measure."),
    ] = None,
    length: Annotated[
        str | None, _option("--length", "L", "A line's length: a number, or with --exact a symbol.")
    ] = None,
) -> None:
    """Print Felippa's fitting matrices for two elements on one cell."""
    from .matrices import run

    run(base, fitted, exact, layout.value, vertices, length)


@app.command()
def fit(
    file: File,
    output: Annotated[Path, _option("--output -o", "OUT", "The file to write.")],
    field: Fields = None,
    to: Annotated[
        str | None,
        _option("--to", "SPACE", "An element or family; by default nodes, or rHCT for a table."),
    ] = None,
    method: Annotated[
        str | None, _option("--method", "M", "By default conjugate, or surface for a table.")
    ] = None,
    gradient: Annotated[
        bool, _option("--gradient", None, "Write the gradient, as grad_NAME.")
    ] = False,
    regions: Annotated[
        str | None,
        _option("--regions", "NAME", "A cell field of labels; fits may jump between them."),
    ] = None,
    onto: Annotated[Path | None, _option("--onto", "MESH", "Fit on the mesh in this file.")] = None,
    step: Annotated[str, _option("--step", "N|all", "From 0; by default the last.")] = "-1",
    plot: Annotated[
        Path | None, _option("--plot", "PNG", "Draw raw and fitted side by side.")
    ] = None,
    component: Annotated[
        str | None, _option("--component", "NAME|N", "The component to draw, or von_mises.")
    ] = None,
    json: Json = False,
    dim: Dim = None,
    merge: Annotated[bool, _option("--merge", None, "Join points that coincide.")] = False,
    gauss: Gauss = None,
    von_mises: Annotated[bool, _option("--von-mises", None, "Also write NAME_von_mises.")] = False,
    principal: Annotated[bool, _option("--principal", None, "Also write NAME_principal.")] = False,
    order: Annotated[
        str | None,
        _option("--order", "xx,yy,...", "A tensor's components, if the file does not say."),
    ] = None,
    estimate: Annotated[
        bool,
        _option("--estimate", None, "Also write NAME_error, the Zienkiewicz-Zhu error estimate."),
    ] = False,
    curvature: Annotated[
        bool, _option("--curvature", None, "Also write NAME_curvature, one Hessian per cell.")
    ] = False,
    lower: Annotated[float | None, _option("--lower", "X", "The lower bound, for bounded.")] = None,
    upper: Annotated[float | None, _option("--upper", "X", "The upper bound, for bounded.")] = None,
    tolerance: Annotated[
        float | None, _option("--tolerance", "X", "The solver's relative residual.")
    ] = None,
    rule: Annotated[
        str | None, _option("--rule", "NAME", "The quadrature rule or family for moments.")
    ] = None,
    degree: Annotated[int | None, _option("--degree", "N", "The degree of that rule.")] = None,
    outside: Outside = "error",
    gap: Annotated[
        float | None, _option("--gap", "X", "How far apart two meshes of one shape may lie.")
    ] = None,
    smoothing: Annotated[
        float | None,
        _option("--smoothing", "X", "A surface's bending weight; by default cross-validated."),
    ] = None,
    weights: Annotated[
        str | None, _option("--weights", "NAME", "A table's column of weights.")
    ] = None,
    coordinates: Coordinates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Fit a file's fields, write them, and report on each fit."""
    from .fit import run
    from .job import Job
    from .selection import parse_outside

    options = {
        "lower": lower,
        "upper": upper,
        "tolerance": tolerance,
        "rule": rule,
        "degree": degree,
        "outside": None if outside == "error" else parse_outside(outside),
        "gap": gap,
        "smoothing": smoothing,
    }
    wanted = {
        "von_mises": von_mises,
        "principal": principal,
        "error": estimate,
        "curvature": curvature,
    }
    job = Job(
        file=file,
        output=output,
        fields=tuple(field or ()),
        to=to,
        method=method,
        options={name: value for name, value in options.items() if value is not None},
        gradient=gradient,
        regions=regions,
        onto=onto,
        step=step,
        plot=plot,
        component=component,
        dim=dim,
        merge=merge,
        gauss=gauss,
        extras=tuple(name for name, asked in wanted.items() if asked),
        order=order,
        weights=weights,
        read_options=_table_options(coordinates, decimal, encoding),
    )
    run(job, json)


@app.command()
def probe(
    file: File,
    at: Annotated[Path, _option("--at", "POINTS.csv", "A table of points.")],
    field: Fields = None,
    gradient: Annotated[bool, _option("--gradient", None, "Also give the gradients.")] = False,
    output: Annotated[
        Path | None, _option("--output -o", "OUT.csv", "By default, standard output.")
    ] = None,
    step: Annotated[int, _option("--step", "N", "From 0; by default the last.")] = -1,
    outside: Outside = "error",
    dim: Dim = None,
    gauss: Gauss = None,
    coordinates: Coordinates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Evaluate a file's fields at given points."""
    from .probe import run

    table = _table_options(coordinates, decimal, encoding)
    run(file, at, field or [], gradient, output, step, outside, dim, gauss, table)


@app.command()
def check(
    names: Annotated[
        list[str], typer.Argument(metavar="ELEMENT...", help="Elements, rules or fitters.")
    ],
    json: Json = False,
) -> None:
    """Run the conformance checks."""
    from .._checks.runner import check as run
    from .console import print_json

    reports = [run(name) for name in names]
    if json:
        print_json([report.as_dict() for report in reports])
    else:
        print("\n".join(map(str, reports)))
    if not all(report.passed for report in reports):
        raise typer.Exit(1)
