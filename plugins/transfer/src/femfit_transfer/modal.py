"""A source as one polynomial per patch."""

from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .tiles import Tiling

SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}


class Degrees(NamedTuple):
    """The degree of some modes, and the highest total degree among those in use."""

    modes: int
    total: int


class Modal(NamedTuple):
    degrees: Degrees
    #: (patch, mode, component).
    coefficients: Array
    shape: tuple[int, ...]
    #: About the integral of each component's absolute value.
    magnitude: Array


def degrees_of(basis: Any) -> Degrees:
    modes = basis.modes
    if modes.cell.name == "pyramid":
        return Degrees(modes.degree, 2 * modes.degree)
    used = np.abs(basis.coefficients).max(axis=(0, 2)) > 1e-13
    return Degrees(modes.degree, int(np.sum(modes.indices, axis=1)[used].max()))


def _degrees(source: kit.Source, part: kit.Part) -> Degrees:
    if isinstance(source, ff.Field):
        parts = kit.parts(source.space, part.block.cell.dim)
        return degrees_of(next(p.basis for p in parts if p.block.name == part.block.name))
    degree = kit.working_degree(source, part)
    if source.degree_on(part.block) is None and part.block.cell.dim == 3:
        degree -= 2  # the usual margin would cost a hundred modes a cell
    return Degrees(degree, degree * (len(part.block.cell.factors) or 2))


def as_modal(source: kit.Source, tiling: Tiling) -> Modal:
    """Exact for a polynomial, and otherwise its least-squares fit on each patch."""
    part, cell = tiling.part, tiling.part.block.cell
    degrees = _degrees(source, part)
    modes = kit.modes_of(cell, degrees.modes)
    rule = ff.quadrature(cell.name, 2 * degrees.modes)
    point_sets = [rule.points]
    if tiling.split:
        rule = ff.quadrature(SIMPLICES[cell.dim], 2 * degrees.modes * len(cell.factors))
        local = (rule.points + 1) / 2 if cell.dim == 1 else rule.points
        weights = np.c_[1 - local.sum(axis=1), local]
        point_sets = [weights @ np.array(piece, dtype=float) for piece in tiling.split]
    roots = np.sqrt(rule.weights)
    coefficients, shape, magnitude = None, (), np.zeros(())
    for piece, points in enumerate(point_sets):
        table = roots[:, None] * modes.values(points) @ modes.orthonormal
        project = modes.orthonormal @ np.linalg.pinv(table) * roots
        for rows, sites in part.sites(points):
            values = source.sample(sites)
            shape, columns = values.shape[2:], values.reshape(*sites.shape, -1)
            if coefficients is None:
                coefficients = np.empty(
                    (len(part.dofs), len(point_sets), modes.size, columns.shape[2])
                )
            coefficients[rows, piece] = np.tensordot(project, columns, (1, 1)).swapaxes(0, 1)
            means = np.abs(np.tensordot(columns, rule.weights / rule.weights.sum(), (1, 0)))
            magnitude = magnitude + tiling.cell_weights[rows] @ means / len(point_sets)
    assert coefficients is not None
    return Modal(degrees, coefficients.reshape(-1, *coefficients.shape[2:]), shape, magnitude)
