"""`femfit compare`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ... import options
from ..._console import announce_compiling, print_json
from ..._errors import FemfitError
from ..._field.families import by_dimension, families, family_name, warn_of_caveats
from ..._field.field import Field, Fields
from ..._field.layers import opposed_cells, section_on
from ..._field.quantity import Layer, Quantity
from ..._field.scalars import joined
from ..._io.command_input import is_table, open_input, spans_z, step_text
from ..._io.data import Data
from ..._io.files import format_for, plotter_for, write
from ..._io.outputs import check_destinations, replacing
from ..._io.selection import in_order, is_engineering, whole_of, with_shear
from ..._io.states import has_layers, is_complex, select
from ..._offers import Panel
from ..._post.axes import Axes
from ..._post.comparison import compare
from ..._reporting import print_report
from ..._warnings import collect_warnings, warn


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The command's options."""

    paths: list[Path]
    fields: list[str]
    steps: list[int]
    state: options.State
    gap: float | None
    tensor: options.Tensor
    table: options.Table
    output: Path | None
    plot: Path | None
    component: str | None
    axes: str | None


def _whole(data: Data) -> dict[str, Field]:
    """Its real fields, with the scalars of a tensor or vector as one."""
    return {name: f for name, f in joined(data.fields).items() if f.values.dtype.kind == "f"}


def _named(data: Data, path: Path, name: str) -> dict[str, Field]:
    try:
        return whole_of(data, name)
    except FemfitError as error:
        raise FemfitError(f"{path}: {error}") from None


def _matched(name: str, first: Fields, second: Fields) -> dict[str, list[Field]]:
    """The layers and parts that both have, whatever their solvers call them."""
    if len(first) == len(second) == 1:
        return _on_each_dimension({name: [*first.values(), *second.values()]})

    def place(field: Field) -> tuple[object, ...]:
        layer = field.quantity.layer or Layer()
        number = layer.number if layer.height is None else None
        part = field.quantity.part == "imaginary"
        return layer.ply, layer.height, layer.resultant, number, part, field.space.dim

    others = {place(field): field for field in reversed(by_dimension(second).values())}
    pieces = by_dimension(first)
    pairs = {key: [f, others[place(f)]] for key, f in pieces.items() if place(f) in others}
    if not pairs:
        remedy = "choose one with --layer"
        if not all(any(f.quantity.layer for f in own.values()) for own in (first, second)):
            remedy = "one has none, so only --layer middle lies at the same place in both"
        raise FemfitError(f"the two have no layer of {name} in common; {remedy}")
    if alone := [key for key in pieces if key not in pairs]:
        warn(f"in one file only, and not compared: {', '.join(alone)}")
    return pairs


def _on_each_dimension(pairs: dict[str, list[Field]]) -> dict[str, list[Field]]:
    found = {}
    for name, pair in pairs.items():
        first, second = (by_dimension({name: field}) for field in pair)
        found[name] = [first[name], second[name]]
        if len(first) == len(second) == 2:
            found.setdefault([*first][1], [[*first.values()][1], [*second.values()][1]])
        elif len(first) > 1 or len(second) > 1:
            warn(f"{name} lies on shells beside solids in one file only, and those are left out")
    return found


def _pairs(
    paths: list[Path], first: Data, second: Data, names: list[str]
) -> dict[str, list[Field]]:
    pairs: dict[str, list[Field]] = {}
    for name in names:
        in_first, _, in_second = (name, "", "") if name in first.fields else name.partition("=")
        both = _named(first, paths[0], in_first), _named(second, paths[1], in_second or in_first)
        pairs |= _matched(in_first, *both)
    if names:
        return pairs
    every = [_whole(first), _whole(second)]
    layered = [
        {
            n: own
            for n, own in families(fields).items()
            if any(f.quantity.layer for f in own.values())
        }
        for fields in every
    ]
    for name in (name for name in layered[0] if name in layered[1]):
        pairs |= _matched(name, layered[0][name], layered[1][name])
        every = [{n: f for n, f in own.items() if family_name(n, f) != name} for own in every]
    by_case = {name.casefold(): name for name in every[1]}
    same = {n: n if n in every[1] else by_case.get(n.casefold()) for n in every[0]}
    pairs |= {
        in_first: [every[0][in_first], every[1][in_second]]
        for in_first, in_second in same.items()
        if in_second
    }
    if not pairs:
        listed = [
            f"{p} has {', '.join(own) or 'none'}" for p, own in zip(paths, every, strict=True)
        ]
        raise FemfitError(f"no field is in both: {'; '.join(listed)}; pair two with --field A=B")
    if alone := [
        *(n for n in same if not same[n]),
        *(n for n in every[1] if n not in same.values()),
    ]:
        warn(f"in one file only, and not compared: {', '.join(alone)}")
    return _on_each_dimension(pairs)


def _read(asked: Comparison) -> list[Data]:
    """Meshes come first, since they tell whether a table's z is a coordinate."""
    found: dict[int, Data] = {}
    tables = [is_table(path) for path in asked.paths]
    if asked.table.given() and not any(tables):
        raise FemfitError(
            f"--{next(iter(asked.table.given()))} is for a table, and neither file is one"
        )
    for k in sorted((0, 1), key=tables.__getitem__):
        in_3d = any(spans_z(data.mesh) for data in found.values())
        how = asked.table.given() if tables[k] else {}
        series = open_input(asked.paths[k], in_3d=in_3d, fields=asked.fields, **how)
        found[k] = series.load_or_default(asked.steps[-k] if asked.steps else None)
    both = [found[0], found[1]]
    # One of the two may hold just the layer or the instant that is asked of the other.
    for option, has in (("layer", has_layers), ("phase", is_complex)):
        if (value := getattr(asked.state, option)) is not None:
            takes = [has(data) for data in both]
            both = [
                select(data, **{option: value}) if own or not any(takes) else data
                for data, own in zip(both, takes, strict=True)
            ]
    return both


def _warn_of_sides(first: Field, second: Field) -> None:
    """A layer is compared at the shell's nodes, and each file has a top side of its own."""
    layers = [field.quantity.layer for field in (first, second)]
    off_middle = [own for own in layers if own and own.label not in ("middle", "membrane")]
    if off_middle and not all(layers) and 3 in (first.space.dim, second.space.dim):
        if first.space.dim != second.space.dim:
            warn(f"the solid is taken at the shell's nodes, and not at its {off_middle[0].label}")
    elif off_middle and all(layers) and first.space.dim == second.space.dim:
        sides = first.model.section, section_on(second, first.space)
        if count := opposed_cells(*sides):
            warn(
                f"in {count} cells the top of one is the bottom of the other, as their normals are "
                "opposite; pair them as in --field 'S top=S bottom'"
            )


def _warn_of_differences(first: Quantity, second: Quantity) -> None:
    labels = [quantity.layer.label if quantity.layer else None for quantity in (first, second)]
    heights = [quantity.layer and quantity.layer.height for quantity in (first, second)]
    for what, both in (
        ("dimensions", [first.dimensions_text, second.dimensions_text]),
        ("units", [first.unit, second.unit]),
        ("sign conventions", [first.sign, second.sign]),
        ("layers", labels if heights[0] is None or heights[0] != heights[1] else [None]),
    ):
        if all(both) and both[0] != both[1]:
            warn(f"their {what} differ: {both[0]} and {both[1]}")


def _interpreted(pairs: dict[str, list[Field]], asked: Comparison) -> dict[str, list[Field]]:
    """--order is for the tensors whose file does not state it, or else for all."""
    fields = {f"{name} of {'AB'[k]}": pair[k] for name, pair in pairs.items() for k in (0, 1)}
    if order := asked.tensor.order:
        unsure = {
            n: f for n, f in fields.items() if f.kind != "tensor" or "order" in f.meaning.guessed
        }
        count = len(order.replace(",", " ").split())
        unsure = {name: field for name, field in unsure.items() if field.shape == (count,)}
        fields |= in_order(unsure or fields, order, bool(asked.fields))
    fields = with_shear(fields, is_engineering(asked.tensor.shear))
    return {name: [fields[f"{name} of {side}"] for side in "AB"] for name in pairs}


def _panels(paths: list[Path], pair: list[Field], difference: Field) -> list[Panel]:
    titles = [
        f"{word} ({path.name})" for word, path in zip(("first", "second"), paths, strict=True)
    ]
    both = [Panel(title, own, own.space) for title, own in zip(titles, pair, strict=True)]
    return [*both, Panel("of the difference", difference, difference.space, is_apart=True)]


def run(asked: Comparison, as_json: bool) -> None:
    paths, output, plot = asked.paths, asked.output, asked.plot
    if plot:
        plotter_for(plot)
    if output:
        format_for(output, "write")
    check_destinations(output, plot)
    if len(asked.steps) > 2:
        raise FemfitError("--step is given once for both files, or once for each")
    axes = None if asked.axes is None else Axes.parsed(asked.axes)
    announce_compiling()
    with collect_warnings(pass_on=False) as notes:
        first, second = _read(asked)
        check_destinations(output, plot)
        found, pairs = {}, _interpreted(_pairs(paths, first, second, asked.fields), asked)
        for name, pair in pairs.items():
            try:
                for field in pair:
                    warn_of_caveats({name: field})
                with collect_warnings(pass_on=True, about=name):
                    _warn_of_differences(pair[0].quantity, pair[1].quantity)
                    _warn_of_sides(*pair)
                    found[name] = compare(*pair, gap=asked.gap)
            except FemfitError as error:
                raise type(error)(f"comparing {name}: {error}") from None
        report = "\n".join(f"{name}: {difference}" for name, difference in found.items())
        # The norms are the same in any axes.
        shown = {n: [*pair, found[n].field] for n, pair in pairs.items()}
        shown = {n: [axes.field(f) for f in own] for n, own in shown.items()} if axes else shown
        with ExitStack() as pending:
            if plot:
                panels = {n: _panels(paths, own[:2], own[2]) for n, own in shown.items()}
                path, title = (
                    pending.enter_context(replacing(plot)),
                    " and ".join(p.name for p in paths),
                )
                plotter_for(plot).save(path, panels, asked.component, title, report)
            if output:
                write(output, {name: own[2] for name, own in shown.items()})
    if as_json:
        files = {"first": str(paths[0]), "second": str(paths[1]), "output": output and str(output)}
        files |= {"plot": str(plot)} if plot else {}
        fields = {name: difference.as_dict() for name, difference in found.items()}
        steps = {"steps": [first.step, second.step]}
        infos = {"step_infos": [data.step_info.as_dict() for data in (first, second)]}
        print_json(files | steps | infos | {"fields": fields, "notes": notes})
        return
    files_read = [
        ", ".join(filter(None, (f"{word}: {path}", step_text(data))))
        for word, path, data in zip(("first", "second"), paths, (first, second), strict=True)
    ]
    print_report([*files_read, report], notes, (output, plot))
