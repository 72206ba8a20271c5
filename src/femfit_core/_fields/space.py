"""A finite-element space on a mesh."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import EPSILON, Array, frozen, require_finite
from .._errors import FemfitError
from .._geometry.block import Block
from .._geometry.mesh import Mesh
from .._geometry.topology import first_of_coincident, used_points
from .._reference.element import Element
from .numbering import number_separately, number_shared
from .part import Part
from .schedule import Schedule

Elements = str | Element | Mapping[str, str | Element]


class Space:
    """The fields that an element spans on a mesh.

    `element` is an element or its name, a family ("P2", "DG1", "nodes"), or a dict by cell type.
    `regions` gives each cell a label; fields may jump where it changes.
    The space lies on the cells of dimension `dim` (by default the highest), or on those of them
    that `cells` selects, by mask or by number. `merge` joins points that coincide, or that lie
    within the given distance. Points that none of its cells use get no DOF.
    """

    _broken: "Space | None" = None
    #: Whether it names only a family, and so may follow a source to a lower dimension.
    _is_open = False

    def __init__(
        self,
        mesh: Mesh,
        element: Elements = "nodes",
        regions: Any = None,
        *,
        dim: int | None = None,
        cells: ArrayLike | None = None,
        merge: bool | float = False,
        discontinuous: bool = False,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise FemfitError(f"a space needs a Mesh, not a {type(mesh).__name__}")
        self.mesh = mesh
        self.dim = mesh.cell_dim if dim is None else dim
        self.regions = None if regions is None else _region_labels(mesh, regions, self.dim)
        self._selected = None if cells is None else cell_mask(mesh, cells)
        self._merge = merge
        self._discontinuous = discontinuous
        #: How a field read from arrays is laid out: "point", "cell" or "gauss".
        self._storage: str | None = None
        if isinstance(element, str) and re.fullmatch(r"dg\d+", element, re.IGNORECASE):
            self._discontinuous = True
        blocks = mesh._blocks_of(self.dim)
        parts = [
            Part(block, rows, _element_for(mesh, element, block), block.nodes[:0])
            for block, rows in selected_blocks(blocks, self._selected)
        ]
        if not parts:
            present = ", ".join(mesh.cells)
            raise FemfitError(f"no cells of dimension {self.dim} to fit on; the mesh has {present}")
        names = "+".join(dict.fromkeys(part.element.name for part in parts))
        self.name = element if isinstance(element, str) else names
        is_family = isinstance(element, str) and re.fullmatch(r"(?i)nodes|(p|dg)\d+", element)
        self._is_open = bool(is_family) and dim is None and cells is None and regions is None
        self._number(parts)

    def _number(self, parts: list[Part]) -> None:
        parts = [replace(part, dofs=part.block.nodes[part.cells_of(slice(None))]) for part in parts]
        if mapped := next((part.element for part in parts if part.element._is_mapped), None):
            frame = _flat_frame(self.mesh, parts, mapped)
            parts = [replace(part, frame=frame) for part in parts]
        if self._discontinuous:
            self._parts, self.size = number_separately(parts)
        else:
            self._parts, self.size = number_shared(*self._linked(parts))
        #: Stored fields may also have values on cells of lower dimension.
        self._by_block = {part.block.name: part for part in self._parts}

    def _linked(self, parts: Sequence[Part]) -> tuple[list[Part], int]:
        """The parts with node numbers for `dofs`, equal just where cells are joined."""
        tables = [part.block.nodes[part.cells_of(slice(None))] for part in parts]
        count = len(self.mesh.points)
        if self._merge is not False:
            first = first_of_coincident(self.mesh.points, _merge_distance(parts, self._merge))
            tables = [first[table] for table in tables]
        if self.regions is not None:
            keys = [
                table.astype(np.int64) * self.mesh.cell_count + self._region_codes[p.numbers, None]
                for table, p in zip(tables, parts, strict=True)
            ]
            distinct = np.unique(np.concatenate([key.ravel() for key in keys]))
            tables = [np.searchsorted(distinct, key).astype(np.int32) for key in keys]
            count = len(distinct)
        return [replace(p, dofs=table) for p, table in zip(parts, tables, strict=True)], count

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self._parts, self.size)

    @cached_property
    def _region_codes(self) -> Array:
        if self.regions is None:
            return np.zeros(self.mesh.cell_count, int)
        return np.unique(self.regions, return_inverse=True)[1]

    def __repr__(self) -> str:
        return f"<Space {self.name}: {self.size} DOFs>"

    @property
    def elements(self) -> dict[str, Element]:
        """The element on each cell type."""
        return {part.block.name: part.element for part in self._parts}

    @property
    def dofs(self) -> dict[str, Array]:
        """For each cell type, the global DOF numbers (cell, local DOF) of the space's cells."""
        return {part.block.name: frozen(part.dofs.view()) for part in self._parts}

    @cached_property
    def cells(self) -> Array:
        """A mask of the mesh's cells that the space lies on."""
        mask = np.zeros(self.mesh.cell_count, bool)
        for part in self._parts:
            mask[part.block.span][slice(None) if part.cells is None else part.cells] = True
        return frozen(mask)

    @cached_property
    def points(self) -> Array:
        """The position of each DOF: (size, dim)."""
        if self._storage == "point":
            return self.mesh.points
        points = np.full((self.size, self.mesh.dim), np.nan)
        for part in self._by_block.values():
            if part.block.uses_every_point and part.dofs.base is part.block.nodes:
                return self.mesh.points
            if part.element is part.block.element:
                points[part.dofs] = self.mesh.points[part.block.nodes[part.cells_of(slice(None))]]
            else:
                for rows, sites in part.sites(part.element.nodes):
                    points[part.dofs[rows]] = sites.x
        return frozen(points)

    def _changed(self, cells: Array | None = None, *, discontinuous: bool = False) -> "Space":
        """The same elements, on fewer cells or without continuity."""
        if cells is not None:
            cells = cells & self.cells
        space = Space(
            self.mesh,
            self.elements,
            self.regions,
            dim=self.dim,
            cells=self._selected if cells is None else cells,
            merge=self._merge,
            discontinuous=discontinuous or self._discontinuous,
        )
        broken = discontinuous and not self.is_discontinuous
        space.name = f"discontinuous {self.name}" if broken else self.name
        return space

    @property
    def is_discontinuous(self) -> bool:
        """Whether every cell has DOFs of its own."""
        return self._discontinuous or all(
            set(part.element._entities) == {part.block.cell.interior} for part in self._parts
        )

    def with_element(self, element: Elements) -> "Space":
        """The space of another element on the same cells, with the same regions and merging."""
        options: dict[str, Any] = {"dim": self.dim, "cells": self._selected, "merge": self._merge}
        return Space(self.mesh, element, self.regions, **options)

    def _lowered(self, dim: int) -> "Space":
        """The same family on the cells of another dimension."""
        options: dict[str, Any] = {"merge": self._merge, "discontinuous": self._discontinuous}
        return Space(self.mesh, self.name, dim=dim, **options)

    def discontinuous(self) -> "Space":
        """The same elements, with no DOF shared between cells."""
        if self._discontinuous and not self._storage:
            return self
        if self._broken is None:
            self._broken = self._changed(discontinuous=True)
        return self._broken

    @property
    def _proper(self) -> "Space":
        """A stored field's space has rows that no cell uses; this one has none."""
        return self._changed() if self._storage else self

    @classmethod
    def _stored(cls, mesh: Mesh, storage: str, name: str, parts: list[Part], size: int) -> "Space":
        """The space of an array with a row per point, cell or Gauss point."""
        space = cls.__new__(cls)
        space.mesh, space.name, space.size, space._storage = mesh, name, size, storage
        space.dim = max((part.block.cell.dim for part in parts), default=0)
        space.regions, space._merge, space._discontinuous = None, False, storage != "point"
        space._by_block = {part.block.name: part for part in parts}
        space._parts = [part for part in parts if part.block.cell.dim == space.dim]
        partial = len(parts) < len(mesh._blocks) or any(p.cells is not None for p in parts)
        space._selected = space.cells if partial else None
        return space

    def _at_dim(self, dim: int) -> "Space":
        """A stored field's space, seen on its cells of another dimension."""
        space = copy.copy(self)
        vars(space).pop("cells", None)
        vars(space).pop("_schedule", None)
        space._broken = None
        space.dim = dim
        space._parts = [part for part in self._by_block.values() if part.block.cell.dim == dim]
        if not space._parts:
            raise FemfitError(f"the field has no values on cells of dimension {dim}")
        if self._selected is not None:
            space._selected = space.cells
        self.mesh._blocks_of(dim)
        return space


def selected_blocks(
    blocks: Sequence[Block], mask: Array | None
) -> list[tuple[Block, Array | None]]:
    """The blocks with any selected cell, and those cells unless it is all of them."""
    if mask is None:
        return [(block, None) for block in blocks]
    return [
        (block, None if mask[block.span].all() else np.flatnonzero(mask[block.span]))
        for block in blocks
        if mask[block.span].any()
    ]


def cell_mask(mesh: Mesh, cells: ArrayLike) -> Array:
    array = np.asarray(cells)
    if array.dtype == bool and array.shape == (mesh.cell_count,):
        return array.copy()
    if array.dtype.kind in "iu" and ((array >= 0) & (array < mesh.cell_count)).all():
        return np.isin(np.arange(mesh.cell_count), array)
    raise FemfitError(f"cells must be a mask of the {mesh.cell_count} cells, or numbers of them")


def _element_for(mesh: Mesh, choice: Elements, block: Block) -> Element:
    if isinstance(choice, Mapping):
        if block.name not in choice:
            raise FemfitError(f"no element is given for the {block.name} cells")
        choice = choice[block.name]
    if isinstance(choice, str):
        if choice.casefold() == "nodes":
            return block.element
        choice = re.sub(r"(?i)^dg(?=\d+$)", "P", choice)
    return mesh.registry.element(choice, block.cell.name)


def _region_labels(mesh: Mesh, regions: Any, dim: int) -> Array:
    if getattr(getattr(regions, "space", None), "_storage", "cell") != "cell":
        raise FemfitError("regions need a label per cell, but this field is not a cell field")
    labels = np.array(regions.values if hasattr(regions, "space") else regions)
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    inside = np.zeros(mesh.cell_count, bool)
    for block in mesh._blocks_of(dim):
        inside[block.span] = True
    if labels.shape == (inside.sum(),) and not inside.all():
        labels = labels[np.maximum(np.cumsum(inside) - 1, 0)]
    if labels.shape != (mesh.cell_count,):
        raise FemfitError(
            f"regions need one label for each of the {mesh.cell_count} cells; got {labels.shape}"
        )
    if labels.dtype.kind == "O" and not all(isinstance(label, str) for label in labels):
        raise FemfitError("region labels must all be numbers, or all be text")
    if labels.dtype.kind == "f":
        require_finite(np.where(inside, labels, 0), "the region labels", "cell")
    return frozen(labels)


def _merge_distance(parts: Sequence[Part], merge: bool | float) -> float:
    boxes = np.concatenate([part.block.boxes(part.cells_of(slice(None))) for part in parts])
    smallest = float((boxes[:, 1] - boxes[:, 0]).max(axis=1).min())
    if merge is True:
        return 1e-6 * smallest + 4 * EPSILON * float(np.abs(boxes).max())
    if not isinstance(merge, int | float) or not 0 <= merge < smallest / 4:
        raise FemfitError(
            f"the merge distance must lie between 0 and {smallest / 4:.3g}; got {merge}"
        )
    return float(merge)


def _flat_frame(mesh: Mesh, parts: Sequence[Part], element: Element) -> Array | None:
    """Axes in the mesh's plane or line, or None if the coordinates already are."""
    why = f"{element.name} has derivatives among its DOFs, which need"
    for part in parts:
        if not part.block.is_affine:
            raise FemfitError(
                f"{why} straight, affine cells, but some {part.block.name} cells are curved or "
                "distorted; use a Lagrange space such as P2"
            )
    dim = parts[0].block.cell.dim
    if dim == mesh.dim:
        return None
    points = mesh.points[used_points([part.dofs for part in parts], len(mesh.points))]
    centred = points - points.mean(axis=0)
    extents = np.ptp(points, axis=0)
    noise = 1e-10 * extents.max() + 16 * EPSILON * np.abs(points).max()
    if np.count_nonzero(extents > noise) == dim:
        return np.eye(mesh.dim)[:, extents > noise]
    frame = np.linalg.svd(centred, full_matrices=False)[2][:dim].T
    offset = np.abs(centred - centred @ frame @ frame.T).max()
    if offset > noise:
        raise FemfitError(
            f"{why} a flat mesh, but this one is {'curved' if dim == 1 else 'non-planar'} (points "
            f"lie up to {offset:.3g} off); use a Lagrange space such as P2"
        )
    # The coordinate axes nearest the plane, laid into it: any part of the mesh gets the same ones.
    projector = frame @ frame.T
    nearest = np.sort(np.argsort(-np.diag(projector).round(6), kind="stable")[:dim])
    axes, triangle = np.linalg.qr(projector[:, nearest])
    return axes * np.sign(np.diag(triangle))
