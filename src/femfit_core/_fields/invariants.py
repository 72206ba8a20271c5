"""Von Mises and principal values of a symmetric tensor field."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from .._arrays import Array
from .._errors import FemfitError
from .field import Field
from .interpolation import interpolate
from .space import Space

_LABEL = re.compile(r"(?i).*?([xyz]{2}|(?<!\d)[123]{2})")
Order = str | Sequence[str] | None


def tensor_entries(labels: Sequence[str]) -> list[tuple[int, int]] | None:
    """The tensor entry that each label (xx, SXY, S12) names, if they make up a tensor."""
    matches = [_LABEL.fullmatch(str(label).strip()) for label in labels]
    pairs = [match[1].lower().translate(str.maketrans("xyz", "123")) for match in matches if match]
    positions = [(int(pair[0]) - 1, int(pair[1]) - 1) for pair in pairs]
    complete = len(set(positions)) == len(labels) and {(0, 0), (1, 1)} <= set(positions)
    return positions if complete else None


def tensor_labels(shape: tuple[int, ...]) -> list[str]:
    """Names keep a flattened 2 x 2 from being taken for (xx, yy, zz, xy)."""
    if len(shape) < 2:
        return []
    letters = [("xyz"[:n] if n <= 3 else [f"{k}," for k in range(n)]) for n in shape]
    return ["".join(parts).rstrip(",") for parts in product(*letters)]


def is_tensor(field: Field) -> bool:
    square = field.shape in ((2, 2), (3, 3))
    return square or (field.components is not None and tensor_entries(field.components) is not None)


def _tensors(field: Field, order: Order) -> tuple[Space, Array]:
    """A space with values at its nodes, and the symmetric 3 x 3 tensor at each."""
    labels = (
        order.replace(",", " ").split() if isinstance(order, str) else order or field.components
    )
    labels = labels or tensor_labels(field.shape)
    positions = tensor_entries(labels) if labels else None
    if positions is None or len(positions) != field._columns.shape[1]:
        raise FemfitError(
            f"the order of the tensor's {field._columns.shape[1]} components is not known; "
            "give the order, such as xx,yy,zz,xy,yz,xz"
        )
    if not all(element.is_nodal for element in field.space.elements.values()):
        degree = max(element.highest_degree for element in field.space.elements.values())
        field = interpolate(field, field.space.with_element(f"P{degree}"))
    return field.space, as_tensors(field._columns, positions)


def as_tensors(columns: Array, positions: Sequence[tuple[int, int]]) -> Array:
    tensors = np.zeros((len(columns), 3, 3))
    for column, (i, j) in zip(columns.T, positions, strict=True):
        share = column / 2 if (j, i) in positions else column
        tensors[:, i, j] += share
        tensors[:, j, i] += share
    return tensors


def von_mises_values(tensors: Array) -> Array:
    deviators = tensors - np.einsum("nii->n", tensors)[:, None, None] * np.eye(3) / 3
    return np.sqrt(1.5 * np.einsum("nij,nij->n", deviators, deviators))


def von_mises(field: Field, order: Order = None) -> Field:
    """The von Mises value at each node of a tensor field. Components not given count as zero.

    `order` names the components, as in "xx,yy,xy", if the field does not.
    """
    space, tensors = _tensors(field, order)
    return Field._adopt(space, von_mises_values(tensors))


def principal(field: Field, order: Order = None) -> Field:
    """The three principal values at each node, greatest first. See `von_mises` for `order`."""
    space, tensors = _tensors(field, order)
    values = np.full((space.size, 3), np.nan)
    known = np.isfinite(tensors).all(axis=(1, 2))
    values[known] = np.linalg.eigvalsh(tensors[known])[:, ::-1]
    return Field._adopt(space, values, ("max", "mid", "min"))


def tensor_scalars(fields: Mapping[str, Field]) -> dict[str, dict[str, str]]:
    """For tensors stored as scalars (stress_xx, S12, sigma_xx with tau_xy): their names by stem."""
    groups: dict[str, dict[str, str]] = {}
    for name, field in fields.items():
        match = re.fullmatch(r"(?i)(.*?[^\d_ ])[_ ]?([xyz]{2}|[123]{2})", name)
        if match and not field.shape and match[1] not in fields:
            groups.setdefault(match[1], {})[match[2].lower()] = name
    for shear, normal in (("tau", "sigma"), ("Tau", "Sigma"), ("TAU", "SIGMA")):
        if shear in groups and normal in groups and not set(groups[shear]) & set(groups[normal]):
            groups[normal] |= groups.pop(shear)
    return {stem: group for stem, group in groups.items() if tensor_entries(list(group))}


def split_tensors(fields: Mapping[str, Field]) -> dict[str, Field]:
    """Those of `tensor_scalars` whose scalars all lie in one space, each as one field."""
    tensors = {}
    for stem, group in tensor_scalars(fields).items():
        spaces = [fields[name].space for name in group.values()]
        layouts = {(space.size, space._storage, space.cells.tobytes()) for space in spaces}
        if len(layouts) == 1:
            values = np.stack([fields[name].values for name in group.values()], axis=1)
            tensors[stem] = Field._adopt(spaces[0], values, list(group))
    return tensors
