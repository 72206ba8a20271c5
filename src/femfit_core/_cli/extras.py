"""What `femfit fit` writes beside the fits: invariants, error estimates and curvatures."""

from .._doubts import doubt, doubts
from .._errors import FemfitError
from .._field.across import has_strangers
from .._field.field import Field, Fields, with_meaning
from .._field.invariants import principal, von_mises
from .._field.meaning import tensor_entries
from .._field.revolved import section_of
from .._field.scalars import split_tensors
from .._field.source import Source
from .._field.sources import Extended, Samples

INVARIANTS = {"von_mises": von_mises, "principal": principal}
#: The ends of the names of all that is derived from a fit.
SUFFIXES = (*INVARIANTS, "error", "curvature")


def in_order(fields: Fields, order: str, named: bool) -> dict[str, Field]:
    """The fields, with the user's component names on those that have so many components."""
    labels = order.replace(",", " ").split()
    if not tensor_entries(labels):
        raise FemfitError(f"--order takes a tensor's components, such as xx,yy,xy; got {order!r}")
    fitting = [name for name, field in fields.items() if field.shape == (len(labels),)]
    if not fitting:
        raise FemfitError(
            f"--order names {len(labels)} components, but no chosen field has so many"
        )
    if len(fitting) > 1 and len(labels) <= 3 and not named:
        raise FemfitError(f"--order could mean {' or '.join(fitting)}; choose with --field")
    meanings = {name: fields[name].meaning.stated(labels).called(name) for name in fitting}
    return {**fields, **{name: with_meaning(fields[name], m) for name, m in meanings.items()}}


def with_shear(fields: Fields, engineering: bool | None) -> dict[str, Field]:
    """The user's word is for the tensors whose shear is in doubt, or else for all that lack one."""
    tensors = {name: f for name, f in fields.items() if f.kind == "tensor"}
    unsure = [name for name, f in tensors.items() if "shear" in f.meaning.guessed]
    unstated = [name for name, f in tensors.items() if f.meaning.engineering_shear is None]
    chosen = [] if engineering is None else unsure or unstated or list(tensors)
    if engineering and len(chosen) > 1 and not unsure:
        raise FemfitError(f"--shear could mean {' or '.join(chosen)}; choose with --field")
    meanings = {name: fields[name].meaning.stated(None, engineering) for name in chosen}
    return {**fields, **{name: with_meaning(fields[name], m) for name, m in meanings.items()}}


def error_estimate(source: Source | Samples, result: Field) -> Field:
    if isinstance(source, Samples):
        raise FemfitError("--estimate needs a field on a mesh, not a table of points")
    assert result.report is not None
    foreign = has_strangers(section_of(source), result.space)
    return result.report.fitted.cell_distance(Extended(source, "nearest") if foreign else source)


def invariants(fields: Fields, wanted: list[str], engineering: bool | None) -> dict[str, Field]:
    tensors = {name: field for name, field in fields.items() if field.kind == "tensor"}
    tensors |= with_shear(split_tensors(fields), engineering)
    if not tensors:
        raise FemfitError(
            f"none of {', '.join(fields)} is known to be a tensor; "
            "name its components with --order, such as xx,yy,zz,xy,yz,xz"
        )
    results: dict[str, Field] = {}
    for name, tensor in tensors.items():
        given = {frozenset(entry) for entry in tensor_entries(tensor.components or ()) or ()}
        # A plane tensor has no xz and yz, but its zz is zero only in plane stress.
        usual = ["zz", "xy", *["yz", "xz"] * (tensor.space.dim == 3)]
        zero = [word for word in usual if frozenset(map("xyz".index, word)) not in given]
        if given and zero:
            doubt(f"{name} has no {', '.join(zero)}; taken as zero for {' and '.join(wanted)}")
        with doubts(pass_on=True, about=name):
            results |= {f"{name}_{kind}": INVARIANTS[kind](tensor) for kind in wanted}
    return results
