"""What `femfit fit` writes beside the fits: invariants, error estimates and curvatures."""

from collections.abc import Mapping

from .._errors import FemfitError
from .._fields.field import Field
from .._fields.invariants import is_tensor, principal, split_tensors, tensor_entries, von_mises
from .._fields.sources import Extended, Samples, Source

INVARIANTS = {"von_mises": von_mises, "principal": principal}
#: The ends of the names of all that is derived from a fit.
SUFFIXES = (*INVARIANTS, "error", "curvature")


def in_order(fields: Mapping[str, Field], order: str, named: bool) -> dict[str, Field]:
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
    relabelled = {n: Field._adopt(fields[n].space, fields[n].values, labels) for n in fitting}
    return {**fields, **relabelled}


def error_estimate(source: Source | Samples, result: Field) -> Field:
    if isinstance(source, Samples):
        raise FemfitError("--estimate needs a field on a mesh, not a table of points")
    assert result.report is not None
    foreign = any(not field.space.mesh._same_as(result.space.mesh) for field in source.fields)
    return result.report._field.cell_distance(Extended(source, "nearest") if foreign else source)


def invariants(
    fields: Mapping[str, Field], wanted: list[str], notes: list[str]
) -> dict[str, Field]:
    tensors = {name: field for name, field in fields.items() if is_tensor(field)}
    tensors |= split_tensors(fields)
    if not tensors:
        raise FemfitError(
            f"none of {', '.join(fields)} is known to be a tensor; "
            "name its components with --order, such as xx,yy,zz,xy,yz,xz"
        )
    for name, tensor in tensors.items():
        given = {frozenset(entry) for entry in tensor_entries(tensor.components or ()) or ()}
        # A plane tensor has no xz and yz, but its zz is zero only in plane stress.
        usual = ["zz", "xy", *["yz", "xz"] * (tensor.space.dim == 3)]
        zero = [word for word in usual if frozenset(map("xyz".index, word)) not in given]
        if given and zero:
            notes.append(
                f"{name} has no {', '.join(zero)}; taken as zero for {' and '.join(wanted)}"
            )
    return {f"{n}_{kind}": INVARIANTS[kind](t) for n, t in tensors.items() for kind in wanted}
