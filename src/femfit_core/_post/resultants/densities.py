"""A stress or a flux as the thing that flows through a surface, and the depth of a plane model."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, three_axes
from ..._field.field import Field
from ..._mesh.sites import Sites
from ..._space.space import Space
from ..._warnings import warn
from .surfaces import Patch


class Forces(NamedTuple):
    """Forces (n, 3), or flows (n, 1), at points (n, 3)."""

    x: Array
    values: Array

    @classmethod
    def joined(cls, every: list["Forces"]) -> "Forces":
        return cls(*map(np.concatenate, zip(*every, strict=True)))

    def __neg__(self) -> "Forces":
        return Forces(self.x, -self.values)


class Density:
    """The values of a `field` as matrices, whose product with an area's normal is a force or flow.

    `space` has the cells that count.
    """

    def __init__(self, field: Field, space: Space, is_body: bool) -> None:
        self.field, self.space, model = field, space, field.model
        self.radial: int | None = space.parts[0].block.radial
        self.moves: Field | None = None
        self._thicknesses, is_plane = None, is_body and space.dim == 2
        kinds = None if model.formulations is None else model.formulations[space.cells]
        if (
            is_plane
            and self.radial is None
            and kinds is not None
            and (kinds == "axisymmetric").all()
        ):
            self.radial = 0
        #: (k,): 1 for the components that add up. About an axis only the axial force does.
        self.counts = np.ones(3 if field.kind == "tensor" else 1)
        if self.radial is not None:
            self.counts = np.eye(3)[1 - self.radial] if field.kind == "tensor" else self.counts
        elif is_plane:
            known = model.thicknesses
            if known is not None and np.isfinite(known[space.cells]).all():
                self._thicknesses = known
            else:
                warn(
                    "the model is plane and has no thickness, so the resultant is per unit of "
                    "thickness; if it is axisymmetric, give --axisymmetric"
                )

    @property
    def is_deformed(self) -> bool:
        return self.moves is not None

    def deformed(self) -> "Density | None":
        """For a Cauchy stress of a body that has moved far: Piola's stress, per undeformed area."""
        moves = self.field.model.displacement
        if (
            self.field.kind != "tensor"
            or moves is None
            or not moves.is_finite
            or self.radial is not None
        ):
            return None
        other = copy(self)
        other.moves = moves
        return other

    def like(self, other: "Density") -> "Density":
        """On the deformed shape, if another one is."""
        return (self.deformed() if other.is_deformed else None) or self

    def moved(self, x: Array) -> Array:
        """Points (n, 3) of the mesh, where they are in the shape that counts."""
        if self.moves is None:
            return x
        return x + three_axes(self.moves(x[:, : self.space.mesh.dim], "nearest"))

    def depths(self, sites: Sites) -> Array:
        """(cell, point): the thickness or the circumference, or 1 in a solid."""
        if self.radial is not None:
            return np.asarray(2 * np.pi * np.abs(sites.x[..., self.radial]))
        known = self._thicknesses
        return np.ones(sites.shape) * (1 if known is None else known[sites.numbers, None])

    def at(self, sites: Sites) -> Array:
        """(cell, point, k, 3), times the depth."""
        meaning, values = self.field.meaning, self.field.at(sites).reshape(-1, *self.field.shape)
        if meaning.kind == "tensor":
            matrices = meaning.tensors(values) * self.counts[:, None]
        else:
            columns = [meaning.index(axis) for axis in "xyz"[: values.shape[1]]]
            matrices = three_axes(values[:, columns])[:, None]
        if self.moves is not None:
            slopes = self.moves.derivative_at(sites, 1)
            stretch = np.eye(3) + three_axes(three_axes(slopes).mT).mT.reshape(-1, 3, 3)
            matrices = matrices @ np.linalg.inv(stretch).mT * np.linalg.det(stretch)[:, None, None]
        return matrices.reshape(*sites.shape, -1, 3) * self.depths(sites)[..., None, None]

    def through(self, patch: Patch) -> Forces:
        return Forces(patch.x, (self.at(patch.sites)[:, 0] @ patch.areas[..., None])[..., 0])
