"""The command line of `femfit fit`: its own options, and those that the methods declare."""

import inspect
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, get_args

from .... import options as shared
from ...._errors import FemfitError
from ....options import ACROSS, INPUT, METHOD, OUTPUT, SPACE, TABLES
from ...groups import with_groups_as_flags, with_signature
from ...options import Dim, Fields, File, given, method_flags, option


def fit(
    file: File,
    *,
    output: Annotated[Path, option("--output -o", "OUT", "The file to write.", OUTPUT)],
    field: Fields = None,
    step: shared.Steps = None,
    state: shared.State,
    axes: shared.Axes = None,
    gradient: Annotated[
        bool, option("--gradient", None, "Write the gradient, as grad_NAME.", INPUT)
    ] = False,
    gauss: shared.Gauss = None,
    tensor: shared.Tensor,
    to: Annotated[
        str | None,
        option("--to", "SPACE", "An element or family; by default the method's choice.", SPACE),
    ] = None,
    regions: Annotated[
        list[str] | None,
        option(
            "--regions",
            "NAME",
            "A cell field of labels, or sets as A,B. Fits may jump between regions.",
            SPACE,
        ),
    ] = None,
    sets: shared.Sets = None,
    dim: Dim = None,
    merge: Annotated[bool, option("--merge", None, "Join points that coincide.", SPACE)] = False,
    fix: Annotated[
        list[str] | None,
        option("--fix", "SET=X", "Hold the fit at a value on a set; may be repeated.", SPACE),
    ] = None,
    axisymmetric: Annotated[
        str | None,
        option("--axisymmetric", "x|y|z", "Weight by the radius about this axis.", SPACE),
    ] = None,
    method: Annotated[
        str | None, option("--method", "M", "By default conjugate, or surface for a table.", METHOD)
    ] = None,
    rule: Annotated[
        str | None, option("--rule", "NAME", "The quadrature rule or family for moments.", METHOD)
    ] = None,
    degree: Annotated[
        int | None, option("--degree", "N", "The degree of that rule.", METHOD)
    ] = None,
    onto: Annotated[
        Path | None, option("--onto", "MESH", "Fit on the mesh in this file.", ACROSS)
    ] = None,
    search: shared.Search,
    transfer: Annotated[
        str | None, option("--transfer", "NAME", "The way between the meshes.", ACROSS)
    ] = None,
    placement: shared.Placement,
    von_mises: Annotated[
        bool, option("--von-mises", None, "Also write NAME_von_mises.", OUTPUT)
    ] = False,
    principal: Annotated[
        bool, option("--principal", None, "Also write NAME_principal.", OUTPUT)
    ] = False,
    estimate: Annotated[
        bool,
        option("--estimate", None, "Also write NAME_error, the Zienkiewicz-Zhu estimate.", OUTPUT),
    ] = False,
    target_error: Annotated[
        float | None,
        option("--target-error", "PERCENT", "Also write NAME_size, for a new mesh.", OUTPUT),
    ] = None,
    sizes: Annotated[
        Path | None, option("--sizes", "OUT.pos", "Write those sizes for Gmsh, too.", OUTPUT)
    ] = None,
    curvature: Annotated[
        bool, option("--curvature", None, "Also write NAME_curvature, one Hessian a cell.", OUTPUT)
    ] = False,
    plot: Annotated[
        Path | None, option("--plot", "PNG|HTML", "Draw raw and fitted.", OUTPUT)
    ] = None,
    component: shared.Component = None,
    json: shared.Json = False,
    weights: Annotated[
        str | None, option("--weights", "NAME", "A table's column of weights.", TABLES)
    ] = None,
    table: shared.Table,
    declared: dict[str, Any],
) -> None:
    """Fit a file's fields, write them, and report on each fit."""
    from ...._field.points.outside import OutsidePolicy
    from ...._io.placing import Placing
    from ...._io.selection import is_engineering
    from .job import Job
    from .run import run

    placing = Placing.parsed(**vars(placement))
    if placing and onto is None:
        raise FemfitError("--scale, --rotate, --shift and --revolve place the source; add --onto")
    if placement.revolve and gradient:
        raise FemfitError("--revolve takes no --gradient; fit the gradient on the section first")
    if sizes and target_error is None:
        raise FemfitError("--sizes needs --target-error, in percent")
    outside = OutsidePolicy.parsed(search.outside or "error")
    common = given(
        rule=rule,
        degree=degree,
        outside=None if outside.refuses else outside.given,
        gap=search.gap,
        transfer=transfer,
    )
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
        options=common | declared,
        gradient=gradient,
        regions=",".join(regions) if regions else None,
        sets=tuple(sets or ()),
        fixed=dict(map(_fixed_value, fix or ())),
        axisymmetric=axisymmetric,
        onto=onto,
        placing=placing,
        step=step or "-1",
        is_step_given=step is not None,
        layer=state.layer,
        phase=state.phase,
        axes=axes,
        plot=plot,
        component=component,
        dim=dim,
        merge=merge,
        gauss=gauss,
        extras=tuple(name for name, asked in wanted.items() if asked),
        target_error=target_error,
        sizes=sizes,
        order=tensor.order,
        engineering_shear=is_engineering(tensor.shear),
        weights=weights,
        read_options=table.given(),
    )
    run(job, json)


def _fixed_value(text: str) -> tuple[str, list[float]]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name, [float(word) for word in value.split(",")]
    except ValueError:
        pass
    raise FemfitError(f"--fix takes a set and a value, as in WALL=0 or WALL=0,1,0; got {text!r}")


def with_method_options(words: Sequence[str]) -> Callable[..., None]:
    """`fit` with a parameter for each declared option, as the method that `words` name has it."""
    flat = with_groups_as_flags(fit)
    own = list(inspect.signature(flat).parameters.values())[:-1]
    described = [get_args(parameter.annotation)[1] for parameter in own[1:]]
    taken = ["--help", *(flag for info in described for flag in (info.default, *info.param_decls))]
    split = [part for word in words for part in word.split("=", 1)]
    chosen = [name for flag, name in pairwise(split) if flag == "--method"]
    flags = method_flags(taken, chosen[-1] if chosen else None)
    added = [flag.parameter(number) for number, flag in enumerate(flags)]

    def command(**values: Any) -> None:
        texts = [values.pop(parameter.name) for parameter in added]
        pairs = zip(flags, texts, strict=True)
        flat(
            **values, declared={f.main.name: f.value(text) for f, text in pairs if text is not None}
        )

    return with_signature(command, [*own, *added], fit.__doc__)
