"""The points at which a solver gives its stresses, as a quadrature rule on the cells.

A file has a solver's Gauss points but not their weights. Those follow from the moment equations
sum_i w_i m(x_i) = integral of m, for all monomials m up to the highest degree that the points
allow. Stresses are kept in Voigt form, in the order of `ENTRIES`.
"""

from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..patches.rules import symmetric_rule, wedge_rule

#: The entries of the stress in Voigt form, by dimension. Shear entries are the tensor's.
ENTRIES = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))}
#: Weights are sought up to this degree: that of 3 Gauss points a side, as in a quadratic cell.
MOST_RULE_DEGREE = 5
#: The moment equations hold if they miss by less than this, as points given to 7 digits do.
MOMENT_TOLERANCE = 1e-6
#: Relative singular values below this come from the rounding of such points.
MOMENT_ROUND_OFF = 1e-7
#: Keeps 0 / 0 at 0.
TINY = 1e-300


@lru_cache
def weights_for(cell: str, listed: tuple[tuple[float, ...], ...]) -> Array:
    """The positive weights that make some reference points a rule of the highest degree."""
    points, best = np.array(listed), ff.quadrature(cell, 1).weights.sum() / len(listed)
    for degree in range(1, MOST_RULE_DEGREE + 1):
        exact = ff.quadrature(cell, degree)
        powers = np.array(
            [p for p in product(range(degree + 1), repeat=points.shape[1]) if sum(p) <= degree]
        )
        values = (points[:, None] ** powers).prod(axis=2)
        moments = exact.weights @ (exact.points[:, None] ** powers).prod(axis=2)
        weights = np.linalg.lstsq(values.T, moments, rcond=MOMENT_ROUND_OFF)[0]
        if np.abs(weights @ values - moments).max() > MOMENT_TOLERANCE or weights.min() <= 0:
            break
        best = weights
    return np.broadcast_to(best, len(points))


def usual_rule(part: kit.Part, *, reduced: bool = False) -> tuple[Array, Array]:
    """The points and weights with which solvers integrate such cells, in full or reduced."""
    cell, order = part.block.cell, part.block.element.degree
    if reduced and cell.name == "wedge":  # solvers reduce only the triangle's rule
        rule = wedge_rule(2 * order - 2, 2 * order)
        return rule.points, rule.weights
    rule = symmetric_rule(cell.name, 2 * order - 2 if cell.is_simplex or reduced else 2 * order)
    return rule.points, rule.weights


def rule_for(source: kit.Source, part: kit.Part) -> tuple[Array, Array]:
    """The source's Gauss points and their weights; or else those that a solver would have."""
    cell = part.block.cell.name
    given = source.parts.get(part.block.name) if isinstance(source, ff.Field) else None
    if given and given.element.name.startswith("Gauss"):
        points = given.element.nodes
        return points, weights_for(cell, tuple(map(tuple, points.tolist())))
    if given and not given.element.highest_degree:
        return symmetric_rule(cell, 0).points, symmetric_rule(cell, 0).weights
    return usual_rule(part)


def to_voigt(values: Array, meaning: ff.Meaning, dim: int) -> Array:
    """From a tensor's values (cell, point, ...) to its symmetric part (cell, point, entry)."""
    tensors = meaning.tensors(values.reshape(-1, *meaning.shape))
    first, second = np.transpose(ENTRIES[dim])
    entries = (tensors[:, first, second] + tensors[:, second, first]) / 2
    return entries.reshape(*values.shape[:2], -1)


def to_matrices(entries: Array) -> Array:
    """From (..., entry) to (..., axis, axis)."""
    dim = 2 + (entries.shape[-1] > 3)
    places = np.zeros((dim, dim), int)
    first, second = np.transpose(ENTRIES[dim])
    places[first, second] = places[second, first] = range(len(first))
    return entries[..., places]


def isotropic(values: Array, dim: int) -> Array:
    """From numbers (...) to those multiples (..., entry) of the unit tensor."""
    return np.asarray(values)[..., None] * (np.arange(len(ENTRIES[dim])) < dim)


def deviators_and_traces(entries: Array) -> tuple[Array, Array]:
    """Both are taken in the plane, if the tensors (..., entry) are plane."""
    dim = 2 + (entries.shape[-1] > 3)
    traces = entries[..., :dim].sum(axis=-1)
    return entries - isotropic(traces / dim, dim), traces


def squared_norms(entries: Array) -> Array:
    """The squared Frobenius norm of each tensor (..., entry). Shear counts twice."""
    dim = 2 + (entries.shape[-1] > 3)
    return np.square(entries) @ (1.0 + (np.arange(entries.shape[-1]) >= dim))


def has_enough_points(dim: int, points: int, nodes: int) -> bool:
    """Whether a rule leaves so few hourglass modes that K can be built on it.

    The strains at the points and the rigid motions are counted against the DOFs. Several points get
    credit for two more, since neighbouring cells restrain the few modes of reduced integration.
    A single point in a quadrilateral, a brick or a quadratic cell fails.
    """
    entries = rigid_motions = dim * (dim + 1) // 2
    credited = points + 2 * (points > 1)
    return credited * entries + rigid_motions >= dim * nodes


class CellRule:
    """A quadrature rule on all the cells of a part, with their geometry at its points."""

    def __init__(self, part: kit.Part, points: Array, weights: Array) -> None:
        self.part, self.points, self.dim = part, points, part.block.cell.dim
        self.sites = kit.Sites(part.block, part.cells_of(slice(None)), points)
        #: (cell, point, 3).
        self.x = kit.three_axes(self.sites.x)
        #: (cell, point): the volume that each point stands for.
        self.weights = np.ascontiguousarray(self.sites.scale * weights)

    @cached_property
    def inverses(self) -> Array:
        """The inverse Jacobians: (cell, point or 1, reference axis, axis)."""
        return np.ascontiguousarray(self.sites.inverse[..., : self.dim])

    @cached_property
    def gradients(self) -> Array:
        """Of the cell's shape functions: (point, reference axis, node)."""
        table: Any = self.part.block.basis.tabulate(self.points, 1)
        return np.ascontiguousarray(table.swapaxes(1, 2))

    @property
    def shows_all_strains(self) -> bool:
        """Whether the stiffness, and the nodal forces, can be rebuilt at these points."""
        return has_enough_points(self.dim, len(self.points), self.part.block.nodes.shape[1])

    @cached_property
    def slopes(self) -> Array:
        """(cell, node): the integral of the length of each shape function's gradient, roughly."""
        metrics = self.weights[:, :, None, None] * (self.inverses @ self.inverses.mT)
        products = np.einsum("prn,psn->prsn", self.gradients, self.gradients)
        return np.sqrt(np.tensordot(metrics, products, 3) * self.weights.sum(axis=1)[:, None])

    @cached_property
    def shapes(self) -> Array:
        """The cell's shape functions: (point, node)."""
        return self.part.block.basis.tabulate(self.points)

    @cached_property
    def hats(self) -> Array:
        """The vertices' hat functions: (point, vertex)."""
        return self.part.block.cell.hats(self.points)

    @property
    def solvers_hats(self) -> Array:
        """Those that interpolate a temperature: solvers take its mean in a linear cell."""
        if self.part.block.element.degree > 1:
            return self.hats
        return np.full(self.hats.shape, 1 / self.hats.shape[1])

    def at_vertices(self, values: Array) -> Array:
        """The nearest linear field: from (cell, point, k) to (cell, vertex, k)."""
        return np.linalg.pinv(self.hats) @ values

    def extrapolated(self, values: Array) -> Array:
        """The same as solvers do it: with the cell's own functions, if there are enough points."""
        if len(self.points) < self.shapes.shape[1]:
            return self.at_vertices(values)
        return np.linalg.pinv(self.shapes)[: self.hats.shape[1]] @ values

    def means(self, values: Array) -> Array:
        """The mean over each cell: from (cell, point, ...) to (cell, ...)."""
        return np.einsum(
            "cp,cp...->c...", self.weights / self.weights.sum(axis=1, keepdims=True), values
        )
