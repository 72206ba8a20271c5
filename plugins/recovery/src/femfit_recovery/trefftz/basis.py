"""The Trefftz basis: all polynomial solutions of Navier's equations, up to a degree.

Let w be the displacement times twice the shear modulus, and e(w) its symmetric gradient. Then

    stress = e(w) + k tr e(w) I,    div stress = 0.

The Lamé ratio k = lambda / (2 mu) is nu / (1 - 2 nu) in a solid and in plane strain, and
nu / (1 - nu) in plane stress. The solutions of each degree are found numerically, as the null space
of div stress among the polynomials of that degree. Their stresses are made orthonormal on the unit
sphere, so that a penalty on the coefficients does not depend on the axes.

For bases of this kind see Q.-H. Qin, "Trefftz finite element method and its applications" (2005),
doi:10.1115/1.1995716.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from femfit_core.kit import Array

from ..elastic.stress_points import ENTRIES
from ..patches.monomials import numbers_of, powers_up_to, steps_of

#: With a body force, displacements up to this degree need not be in equilibrium. A cubic balances
#: any linear force, and so gravity and centrifugal force.
BODY_FORCE_DEGREE = 3
#: Guards against round-off: a singular value, a squared norm or a coefficient below it is zero.
NULL_SINGULAR_VALUE, NULL_NORM, NULL_COEFFICIENT = 1e-9, 1e-12, 1e-13


class TrefftzBasis(NamedTuple):
    """The basis functions as sparse sums of monomials.

    A channel is one polynomial of a function: the entries of its stress, then the components of w.
    """

    #: (monomial, 2), from `steps_of`: up to twice the degree, so that it has all the products.
    steps: Array
    #: (monomial, monomial): the number of their product.
    products: Array
    #: By channel: the count of its monomials and of their products, and where its terms start.
    sizes: Array
    product_sizes: Array
    starts: Array
    #: By term: its basis function, monomial and coefficient.
    functions: Array
    monomials: Array
    coefficients: Array
    #: (function,): the degree of w, or 0 for a rigid motion.
    degrees: Array
    #: (axis, axis): the channel of that entry of the stress.
    channels: Array


@lru_cache
def _monomials(dim: int, degree: int) -> tuple[Array, Array, Array]:
    powers = powers_up_to(dim, degree)
    return powers, steps_of(powers), numbers_of(powers)


def _sphere_gram(powers: Array) -> Array:
    """(monomial, monomial): the means of their products on the unit sphere, or circle."""
    both = powers[:, None] + powers
    means = gamma((both + 1) / 2).prod(axis=2) / gamma((both + 1).sum(axis=2) / 2)
    return (both % 2 == 0).all(axis=2) * means / means[0, 0]


@lru_cache(maxsize=64)
def trefftz_basis(dim: int, degree: int, lame_ratio: float, with_body_force: bool) -> TrefftzBasis:
    """The basis for displacements up to `degree`, lowest degree first."""
    powers, steps, numbers = _monomials(dim, 2 * degree)
    size, stress_size = comb(degree + dim, dim), comb(degree - 1 + dim, dim)
    powers, derivatives = powers[:size], np.zeros((dim, size, size))
    for axis, unit in enumerate(np.eye(dim, dtype=int)):
        lowered = numbers[tuple(np.maximum(powers - unit, 0).T)]
        derivatives[axis, lowered, range(size)] = powers[:, axis]
    # These arrays end in (monomial, candidate). A candidate is a monomial in one component of w.
    displacement = np.eye(dim * size).reshape(dim, size, -1)
    gradient = derivatives[None] @ displacement[:, None]
    stress = (gradient + gradient.swapaxes(0, 1)) / 2
    stress += lame_ratio * np.eye(dim)[:, :, None, None] * np.trace(stress)
    divergence = (derivatives[None] @ stress).sum(axis=1).reshape(dim * size, -1)
    # Candidates couple only if they have one degree and one parity under each mirroring of an
    # axis. Solving such groups apart keeps the basis sparse.
    parities = np.concatenate([(powers + unit) % 2 @ 2 ** np.arange(dim) for unit in np.eye(dim)])
    groups = 2**dim * np.tile(powers.sum(axis=1), dim) + parities
    gram, columns, degrees = _sphere_gram(powers), [], []
    for group in np.unique(groups):
        members, group_degree = groups == group, int(group // 2**dim)
        span = np.eye(members.sum())
        if group_degree > (BODY_FORCE_DEGREE if with_body_force else 1):
            equations = divergence[divergence[:, members].any(axis=1)][:, members]
            _, singular, rows = np.linalg.svd(equations)
            span = rows[(singular > NULL_SINGULAR_VALUE).sum() :].T
        stresses = stress[..., members] @ span
        norms, axes = np.linalg.eigh((stresses.mT @ gram @ stresses).sum(axis=(0, 1)))
        is_rigid = norms < NULL_NORM
        columns.append(
            np.eye(dim * size)[:, members] @ span @ axes / np.where(is_rigid, 1, norms) ** 0.5
        )
        degrees += np.where(is_rigid, 0, group_degree).tolist()
    first, second = np.transpose(ENTRIES[dim])
    table = np.concatenate([stress[first, second], displacement]) @ np.hstack(columns)
    channel, function, monomial = np.nonzero(np.abs(table.mT) > NULL_COEFFICIENT)
    channels = np.zeros((dim, dim), np.uint32)
    channels[first, second] = channels[second, first] = range(len(first))
    channel_counts = [len(first), dim]
    return TrefftzBasis(
        steps=steps,
        products=numbers[tuple((powers[:, None] + powers).T)].copy(),
        sizes=np.repeat([stress_size, size], channel_counts),
        product_sizes=np.repeat([comb(2 * degree - 2 + dim, dim), len(steps)], channel_counts),
        starts=np.searchsorted(channel, range(len(table) + 1)),
        functions=function.astype(np.uint32),
        monomials=monomial.astype(np.uint32),
        coefficients=table[channel, monomial, function],
        degrees=np.array(degrees),
        channels=channels,
    )
