"""A polynomial for each vertex, and their blend into one continuous function."""

from itertools import product
from typing import NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit

from . import kernels
from .kernels import Lists


class Sampled(NamedTuple):
    """Points and values. Cell after cell, `numbers` lists the `counts` samples of each."""

    points: kit.Array
    values: kit.Array
    counts: kit.Array
    numbers: kit.Array


def _lists(counts: kit.Array, items: kit.Array) -> Lists:
    return Lists(np.r_[0, np.cumsum(counts)].astype(np.uint32), items.astype(np.uint32))


def _monomials(dim: int, degree: int) -> kit.Array:
    """Lowest degree first, each as (an earlier monomial, the axis to multiply it by)."""
    powers = [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree]
    powers.sort(key=lambda p: (sum(p), p[::-1]))
    steps = [(0, 0)]
    for power in powers[1:]:
        axis = int(np.flatnonzero(power)[0])
        steps.append((powers.index(tuple(n - (a == axis) for a, n in enumerate(power))), axis))
    return np.array(steps, np.uint32)


class Patches:
    """The cells around each vertex. None reaches across a region's border."""

    def __init__(self, space: ff.Space) -> None:
        self._linear = space.with_element("P1")
        tables = [part.dofs for part in kit.parts(self._linear)]
        counts = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
        self._vertices_of = _lists(counts, np.concatenate([table.ravel() for table in tables]))
        self._cells_of = Lists(*kernels.invert(self._vertices_of, self._linear.size))
        self._centres = kit.three_axes(self._linear.points)

    def fit(self, samples: Sampled, degree: int, *, differentiate: bool = False) -> kit.Source:
        count, dim = self._linear.size, self._linear.dim
        values = np.array(samples.values, dtype=float).reshape(len(samples.values), -1)
        steps = _monomials(dim, degree)
        polynomials = kernels.Polynomials(
            steps,
            self._centres,
            np.zeros((count, 3, 3)),
            np.zeros((count, len(steps), values.shape[1])),
        )
        topology = self._cells_of, self._vertices_of, _lists(samples.counts, samples.numbers)
        data = kit.three_axes(samples.points), values
        kit.in_parallel(
            kernels.fit_patches, count, dim, differentiate, *topology, *data, polynomials, grain=500
        )
        return _Blend(self._linear, polynomials, samples.values.shape[1:], differentiate)


class _Blend(kit.Source):
    """Each vertex's polynomial, or its gradient, times the vertex's hat function."""

    def __init__(
        self,
        linear: ff.Space,
        polynomials: kernels.Polynomials,
        shape: tuple[int, ...],
        differentiate: bool,
    ) -> None:
        self._parts = {part.block.name: part for part in kit.parts(linear)}
        self._polynomials, self._shape, self._differentiate = polynomials, shape, differentiate

    def at(self, sites: kit.Sites) -> kit.Array:
        part, x = self._parts[sites.block.name], sites.x
        vertices = np.array(part.dofs[part.rows_of(sites.cells)], np.uint32)
        hats = np.ascontiguousarray(part.basis.tabulate(sites.points))
        axes = x.shape[2] if self._differentiate else 0
        out = np.zeros((*sites.shape, int(np.prod(self._shape)), max(axes, 1)))
        points = kit.three_axes(x.reshape(-1, x.shape[2])).reshape(*sites.shape, 3)
        kernels.blend(self._polynomials, vertices, hats, points, axes, out)
        return out.reshape(*sites.shape, *self._shape, *[axes] * self._differentiate)
