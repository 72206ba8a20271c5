"""The command line of `femfit plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import femfit_core as ff
from femfit_core import options

WHAT, LOOK = options.INPUT, "How it looks"
_VIEWS = "iso, x, -x, y, -y, z, -z, front, back, left, right, top, bottom, or X,Y,Z."
_option = ff.Command.option


def _in_words(figures: dict[str, Any]) -> str:
    from .colours import number

    if not figures["max"]:
        return "no values"
    span, words = figures["max"]["value"] - figures["min"]["value"], []
    for word in ("max", "min"):
        mark = figures[word]
        words.append(f"{word} {number(mark['value'], span, 6)} at {mark['label']}")
        if mark["between_nodes"] is not None:
            words[-1] += f" ({number(mark['between_nodes'], span, 6)} between nodes)"
    return "; ".join(words + [f"{figures['not_finite']} not finite"] * bool(figures["not_finite"]))


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file that femfit reads.")],
    *,
    output: Annotated[
        Path, _option("--output -o", "OUT", ".png, .pdf, .svg, .jpg or .html.", options.OUTPUT)
    ],
    field: Annotated[
        list[str] | None,
        _option(
            "--field", "NAME", "May be repeated. By default a likely one, or on a page all.", WHAT
        ),
    ] = None,
    component: options.Component = None,
    step: options.Step = None,
    state: options.State,
    axes: options.Axes = None,
    sets: options.Sets = None,
    gauss: options.Gauss = None,
    tensor: options.Tensor,
    json: options.Json = False,
    view: Annotated[str | None, _option("--view", "V", f"Seen from: {_VIEWS}", LOOK)] = None,
    edges: Annotated[bool, _option("--edges", None, "Show the edges of the cells.", LOOK)] = False,
    cut: Annotated[
        str | None, _option("--cut", "x|x=5|X,Y,Z:X,Y,Z", "Cut off the near side of a plane.", LOOK)
    ] = None,
    deform: Annotated[bool, _option("--deform", None, "Show the deformed shape.", LOOK)] = False,
    deform_by: Annotated[
        str | None,
        _option("--deform-by", "NAME", "By this vector, or a plane mesh by this height.", LOOK),
    ] = None,
    magnify: Annotated[
        float | None, _option("--magnify", "X", "By so many times the displacement.", LOOK)
    ] = None,
    limits: Annotated[
        str | None, _option("--range", "LOW,HIGH", "Fix the colours' range.", LOOK)
    ] = None,
    colours: Annotated[
        str, _option("--colours", "NAME", "Matplotlib's; by default viridis.", LOOK)
    ] = "viridis",
    table: options.Table,
) -> None:
    """Draw a field of a file, as an image or a page."""
    from femfit_core import kit

    from .job import plot
    from .style import parse_range

    low, high = (None, None) if limits is None else parse_range(limits)
    with kit.collect_warnings(pass_on=not json) as notes, kit.progress(1) as show:
        show("drawing", 0)
        summary = plot(
            file, output, field=field or (), component=component, step=step, set=sets or (),
            gauss=gauss, order=tensor.order, shear=tensor.shear, view=view, edges=edges, cut=cut,
            deform=deform_by or deform, magnify=magnify, vmin=low, vmax=high, cmap=colours,
            table=table.given(), axes=axes, **vars(state),
        )  # fmt: skip
    if json:
        kit.print_json({"input": str(file), **summary, "notes": notes})
        return
    lines = [
        f"{', '.join(filter(None, (name, figures['component'])))}: {_in_words(figures)}"
        + ", in what the cut leaves" * bool(cut)
        for name, figures in summary["fields"].items()
    ]
    if summary["step_count"] > 1 or summary["step_info"]["kind"] not in (None, "static", "time"):
        which = summary["step"], summary["step_count"], summary["time"]
        lines.insert(0, f"{file}, {kit.describe_step(*which, info=summary['step_info'])}")
    kit.print_report(lines, (), [output])
