"""How a solver's array is laid out: a row per point, per cell, or per Gauss point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from .._arrays import Array
from .._errors import FemfitError
from .._mesh.block import Block
from .._mesh.mesh import Mesh
from .._mesh.selection import Cells, cell_mask, selected_blocks
from .._pickling import Portable
from .._space.part import Part
from .._space.space import Space, dof_points

Location = Literal["point", "cell", "gauss"]
_NAMES = {"point": "nodes", "cell": "DG0", "gauss": "Gauss points"}


class Layout(Portable):
    """The `parts` that an array of `size` rows covers, by cell type. Their DOFs are its rows.

    They may be of any dimension and include flat cells, and rows may belong to none of them.
    """

    def __init__(self, mesh: Mesh, location: Location, parts: Sequence[Part], size: int) -> None:
        self.mesh, self.location, self.size = mesh, location, size
        self.parts = {part.block.name: part for part in parts}
        self.is_partial = len(parts) < len(mesh.blocks) or any(p.cells is not None for p in parts)
        self.dims = {part.block.cell.dim for part in parts}

    @cached_property
    def cells(self) -> Array | None:
        """A mask of the cells that it covers; None if all."""
        if not self.is_partial:
            return None
        mask = np.zeros(self.mesh.cell_count, bool)
        for part in self.parts.values():
            mask[part.numbers] = True
        return mask

    def space(self, dim: int | None = None) -> "RowSpace":
        """On its cells of one dimension, by default the highest."""
        if dim is None:
            dim = max((d for d in self.dims if d <= self.mesh.cell_dim), default=0)
        elif dim not in self.dims:
            raise FemfitError(f"the field has no values on cells of dimension {dim}")
        return RowSpace(self, dim)

    def on(self, mesh: Mesh) -> "Layout":
        """The same on a copy of its mesh."""
        parts = [replace(part, block=mesh.blocks[name]) for name, part in self.parts.items()]
        return Layout(mesh, self.location, parts, self.size)

    def within(self, cells: Array) -> "Layout":
        """The same rows, on those of its cells that are in a mask."""
        blocks = [part.block for part in self.parts.values()]
        mask = cells if self.cells is None else cells & self.cells
        parts = [self.part_for(*chosen) for chosen in selected_blocks(blocks, mask, sound=False)]
        return Layout(self.mesh, self.location, parts, self.size)

    def part_for(self, block: Block, cells: Array | None) -> Part:
        part = self.parts[block.name]
        if cells is None or len(cells) == len(part.dofs):
            return part
        return replace(part, cells=cells, dofs=part.dofs[part.rows_of(cells)])


class RowSpace(Space):
    """A space whose DOFs are numbered as the rows of a layout, so that `values` stay as read."""

    def __init__(self, layout: Layout, dim: int) -> None:
        self.layout = layout
        elements = {name: part.element for name, part in layout.parts.items()}
        broken = layout.location != "point"
        super().__init__(layout.mesh, elements, dim=dim, cells=layout.cells, discontinuous=broken)
        self.name = _NAMES[layout.location]

    def _numbered(self, parts: list[Part]) -> tuple[list[Part], int]:
        return [self.layout.part_for(part.block, part.cells) for part in parts], self.layout.size

    @cached_property
    def points(self) -> Array:
        if self.layout.location == "point":
            return self.mesh.points
        return dof_points(self.mesh, list(self.layout.parts.values()), self.size)

    @cached_property
    def _compact(self) -> Space:
        return self._variant()

    def compact(self) -> Space:
        return self._compact

    def discontinuous(self) -> Space:
        return self.compact().discontinuous()

    def at_dim(self, dim: int) -> Space:
        return self if dim == self.dim else self.layout.space(dim)

    def on(self, mesh: Mesh, scale: float = 1.0) -> Space:
        return RowSpace(self.layout.on(mesh), self.dim)


def layout_of(space: Space) -> Layout | None:
    return space.layout if isinstance(space, RowSpace) else None


def covered_blocks(mesh: Mesh, cells: Cells | None) -> list[tuple[Block, Array | None]]:
    if not isinstance(mesh, Mesh):
        raise FemfitError(f"a field needs a Mesh first, not a {type(mesh).__name__}")
    mask = None if cells is None else cell_mask(mesh, cells)
    return selected_blocks(list(mesh.blocks.values()), mask, sound=False)


def by_point(mesh: Mesh, cells: Cells | None = None) -> Layout:
    parts = [
        Part(block, rows, block.element, block.nodes if rows is None else block.nodes[rows])
        for block, rows in covered_blocks(mesh, cells)
    ]
    return Layout(mesh, "point", parts, len(mesh.points))


def by_cell(mesh: Mesh, cells: Cells | None = None) -> Layout:
    parts = []
    for block, rows in covered_blocks(mesh, cells):
        numbers = np.arange(block.span.start, block.span.stop, dtype=np.int32)[:, None]
        element = mesh.registry.element("P0", block.cell.name)
        parts.append(Part(block, rows, element, numbers if rows is None else numbers[rows]))
    return Layout(mesh, "cell", parts, mesh.cell_count)
