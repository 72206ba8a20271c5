"""Fields from the arrays that solvers store: by point, by cell and by Gauss point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, real_array
from .._compiled.threads import in_parallel
from .._errors import FemfitError
from .._geometry.block import Block
from .._geometry.mesh import Mesh
from .._geometry.sites import batches
from .._reference.gauss_element import gauss_element
from .._reference.rules import Rule
from .field import Field
from .numbering import number_separately
from .part import Part
from .space import Space, cell_mask, selected_blocks

Names = Sequence[str] | None


def _blocks(mesh: Mesh, cells: ArrayLike | None) -> list[tuple[Block, Array | None]]:
    if not isinstance(mesh, Mesh):
        raise FemfitError(f"a field needs a Mesh first, not a {type(mesh).__name__}")
    mask = None if cells is None else cell_mask(mesh, cells)
    return selected_blocks(list(mesh._blocks.values()), mask)


def point_space(mesh: Mesh, cells: ArrayLike | None = None) -> Space:
    parts = [
        Part(block, rows, block.element, block.nodes if rows is None else block.nodes[rows])
        for block, rows in _blocks(mesh, cells)
    ]
    return Space._stored(mesh, "point", "nodes", parts, len(mesh.points))


def cell_space(mesh: Mesh, cells: ArrayLike | None = None) -> Space:
    parts = []
    for block, rows in _blocks(mesh, cells):
        numbers = np.arange(block.span.start, block.span.stop, dtype=np.int32)[:, None]
        element = mesh.registry.element("P0", block.cell.name)
        parts.append(Part(block, rows, element, numbers if rows is None else numbers[rows]))
    return Space._stored(mesh, "cell", "DG0", parts, mesh.cell_count)


def _copied(array: Array) -> tuple[Array, bool]:
    """A copy, and whether it is all finite: in one pass, on all threads."""
    copy = np.empty_like(array)
    given, out = array.ravel(), copy.ravel()

    def work(start: int, stop: int) -> bool:
        finite = True
        for some in batches(stop - start, 1):
            out[start:stop][some] = chunk = given[start:stop][some]
            finite &= bool(np.isfinite(chunk).all())
        return finite

    return copy, all(in_parallel(work, array.size, grain=200_000))


def _field(space: Space, values: Any, components: Names, strict: bool) -> Field:
    if strict:
        array, finite = _copied(real_array(values, "the values"))
        field = Field._adopt(space, array, components)
        field._known_finite = finite
        field._require_finite(space)
        return field
    # Read from a file, whole numbers stay whole, so that they can be written back as they were.
    whole = isinstance(values, np.ndarray) and values.dtype.kind in "iub"
    return Field._adopt(
        space, (values if whole else real_array(values, "the values")).view(), components
    )


def point_field(
    mesh: Mesh,
    values: ArrayLike,
    *,
    components: Names = None,
    cells: ArrayLike | None = None,
    strict: bool = True,
) -> Field:
    """A continuous field from a row of values per point.

    `cells` limits it to some cells, by mask or by number; other rows are ignored.
    With `strict` off, as in readers, the array is not copied and NaN is refused only on fitting.
    """
    return _field(point_space(mesh, cells), values, components, strict)


def cell_field(
    mesh: Mesh,
    values: ArrayLike,
    *,
    components: Names = None,
    cells: ArrayLike | None = None,
    strict: bool = True,
) -> Field:
    """A field that is constant in each cell, from a row per cell. Options: see `point_field`."""
    return _field(cell_space(mesh, cells), values, components, strict)


def gauss_field(
    mesh: Mesh,
    values: Any,
    points: Any,
    *,
    components: Names = None,
    cells: ArrayLike | None = None,
    strict: bool = True,
) -> Field:
    """The discontinuous field that values (cell, point, ...) at reference points define.

    `points` is an array (point, dim), a Rule, or the name of a solver's convention such as
    "calculix". On a mixed mesh both may be dicts by cell type. With `cells`, `values` has rows
    for those cells only. Other options: see `point_field`.
    """
    blocks = _blocks(mesh, cells)
    if not isinstance(values, Mapping):
        dim = max((block.cell.dim for block, _ in blocks), default=0)
        names = [block.name for block, _ in blocks if block.cell.dim == dim]
        if len(names) != 1:
            raise FemfitError(f"give the Gauss values as a dict by cell type: {', '.join(names)}")
        values = {names[0]: values}
    if strangers := set(values) - {block.name for block, _ in blocks} or not values:
        raise FemfitError(f"Gauss values for {strangers}, but the cells are {list(mesh.cells)}")
    parts, arrays = [], []
    for block, rows in blocks:
        if block.name not in values:
            continue
        array = real_array(values[block.name], "the Gauss values")
        count = len(block.nodes if rows is None else rows)
        if array.ndim < 2 or len(array) != count:
            raise FemfitError(
                f"Gauss values on the {block.name} cells need shape ({count}, point, ...); "
                f"got {array.shape}"
            )
        places = _points(mesh, block, points, array.shape[1])
        at_nodes = np.array_equal(places, block.element.nodes)
        element = block.element if at_nodes else gauss_element(block.cell, places)
        parts.append(Part(block, rows, element, np.empty((count, 0))))
        arrays.append(array.reshape(-1, *array.shape[2:]))
    if len({array.shape[1:] for array in arrays}) > 1:
        raise FemfitError(
            "the Gauss values differ in component shape from one cell type to another"
        )
    space = Space._stored(mesh, "gauss", "Gauss points", *number_separately(parts))
    return _field(space, np.concatenate(arrays), components, strict)


def _points(mesh: Mesh, block: Block, points: Any, count: int) -> Array:
    if isinstance(points, Mapping):
        if block.name not in points:
            raise FemfitError(f"no Gauss points are given for the {block.name} cells")
        points = points[block.name]
    if isinstance(points, str):
        single = ":" in points or isinstance(mesh.registry._get("rule", points), Rule)
        points = mesh.registry.quadrature(
            block.name, name=points if single else f"{points}:{count}"
        )
    array = real_array(points.points if isinstance(points, Rule) else points, "the Gauss points")
    if array.ndim == 1:
        array = array[:, None] if block.cell.dim == 1 else array[None]
    if array.shape != (count, block.cell.dim) or not count:
        raise FemfitError(
            f"{count} values per {block.name} need reference points of shape "
            f"({count}, {block.cell.dim}); got {array.shape}"
        )
    return array
