"""The mesh: points, and blocks of cells."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, frozen, read_only, real_array, require_finite
from .._compiled.threads import in_parallel
from .._errors import FemfitError, unknown_name
from .._plugins.registry import Registry
from .._plugins.registry import registry as default_registry
from .._reference.cells import CELLS
from .._reference.element import Element
from .block import Block
from .kernels import copy_checked


class Mesh:
    """Points (n, 1|2|3) and cells by type, such as {"triangle": (m, 3) point numbers}.

    Cell types are meshio's and node order is VTK's. Cells are numbered through the blocks in
    order. The arrays are copied and cannot be changed. `registry` supplies every element used
    on this mesh.
    """

    def __init__(
        self, points: ArrayLike, cells: Mapping[str, ArrayLike], *, registry: Registry | None = None
    ) -> None:
        self.registry = registry or default_registry
        self.points = _checked_points(points)
        if not isinstance(cells, Mapping):
            raise FemfitError('cells must be a dict by cell type, such as {"triangle": array}')
        tables: dict[str, Array] = {}
        blocks = []
        self.cell_count = 0
        for name, given in cells.items():
            element = None if name == "vertex" else self._geometry_element(name)
            width = len(element.dofs) if element else 1
            used = np.zeros(len(self.points), bool)
            nodes = _checked_cells(given, name, width, used, self.cell_count)
            if not len(nodes):
                continue
            tables[name] = nodes
            if element:
                blocks.append(Block(name, element, self.points, nodes, self.cell_count))
                blocks[-1].uses_every_point = bool(used.all())
            self.cell_count += len(nodes)
        if not tables:
            raise FemfitError("the mesh has no cells")
        self.cells: Mapping[str, Array] = MappingProxyType(tables)
        #: The highest dimension of any cell; 0 for a cloud of vertices.
        self.cell_dim = max((block.cell.dim for block in blocks), default=0)
        if self.cell_dim > self.dim:
            raise FemfitError(
                f"cells of dimension {self.cell_dim} need as many coordinates; "
                f"the points have {self.dim}"
            )
        self._blocks = {block.name: block for block in blocks}
        # Cells of lower dimension are checked when used: decks hold springs of no length.
        self._blocks_of(self.cell_dim)

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.points.shape[1]

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(nodes)} {name}" for name, nodes in self.cells.items())
        return f"<Mesh: {len(self.points)} points in {self.dim}-D, {cells}>"

    def __reduce__(self) -> tuple[type, tuple[Array, dict[str, Array]]]:
        return Mesh, (self.points, dict(self.cells))

    def _geometry_element(self, name: str) -> Element:
        shape = str(name).rstrip("0123456789")
        if shape in CELLS:
            for element in self.registry._elements(name, [shape]):
                if element.cell_type == name:
                    return element
        known = [
            getattr(entry.item, "cell_type", None) for entry in self.registry.entries("element")
        ]
        raise unknown_name("cell type", name, filter(None, known))

    def _blocks_of(self, dim: int) -> list[Block]:
        """The blocks of one dimension, their cells checked."""
        blocks = [block for block in self._blocks.values() if block.cell.dim == dim]
        for block in blocks:
            _ = block.scales
        return blocks

    def _same_as(self, other: "Mesh") -> bool:
        if (self.cell_count, list(self.cells)) != (other.cell_count, list(other.cells)):
            return False
        if not self._blocks:
            return np.array_equal(self.points, other.points)
        return all(block.same_as(other._blocks[name]) for name, block in self._blocks.items())


def _checked_points(points: ArrayLike) -> Array:
    array = real_array(points, "the coordinates", copy=True)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        raise FemfitError(f"points must have shape (n, 1), (n, 2) or (n, 3); got {array.shape}")
    require_finite(array, "the coordinates", "point")
    return frozen(array)


def _checked_cells(given: ArrayLike, name: str, width: int, used: Array, start: int) -> Array:
    """A copy in 32 bits. The points that the cells use are marked in `used`."""
    wanted = f"{name} cells must be an array (n, {width}) of point numbers"
    try:
        array = np.asarray(given)
    except ValueError:
        raise FemfitError(f"{wanted}; the rows differ in length") from None
    if array.size == 0:
        return np.empty((0, width), np.int32)
    if array.ndim != 2 or array.shape[1] != width:
        raise FemfitError(f"{wanted}; got shape {array.shape}")
    kind = array.dtype.kind
    if kind not in "iu" and not (kind == "f" and np.array_equal(array, np.rint(array))):
        raise FemfitError(f"{wanted}, which are whole; got {array.dtype}")
    flat = np.ascontiguousarray(array, np.int32 if array.dtype == np.int32 else np.int64).ravel()
    nodes, point_count = np.empty(array.shape, np.int32), len(used)
    if not all(
        in_parallel(copy_checked, len(flat), read_only(flat), nodes.ravel(), used, grain=200_000)
    ):
        cell, node = np.argwhere((array < 0) | (array >= point_count))[0]
        raise FemfitError(
            f"cell {start + cell} ({name}) refers to point {array[cell, node]}, an index out of "
            f"range: the {point_count} points are numbered 0 to {point_count - 1}"
        )
    return frozen(nodes)
