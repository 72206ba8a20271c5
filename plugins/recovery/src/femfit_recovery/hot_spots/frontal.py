"""A multifrontal Cholesky solver for the cells of a submodel.

The cells are halved in space again and again. Going back up, each pair of halves adds up its
matrices in a dense front, and eliminates the unknowns that no other cell has. Nearly all the work
is then done by LAPACK, which makes it several times faster than SciPy's sparse LU on cells of high
degree. See J. W. H. Liu, "The multifrontal method for sparse matrix solution" (1992).
"""

import numpy as np
from scipy.linalg import blas, lapack

from femfit_core import kit
from femfit_core.kit import Array

#: Cells are added up in one front until their matrices have about so many rows in all. Smaller
#: fronts would cost more in calls than they save in arithmetic.
LEAF_ROWS = 600


@kit.kernel
def _add_lower(
    matrix: Array, places: Array, count: int, first: Array, side: Array, rest: Array
) -> None:
    """Add a matrix to a front, whose first `count` unknowns are eliminated.

    The front is kept as its blocks (first, first), (rest, first) and (rest, rest). All matrices
    are transposed, so that they are lower triangles for LAPACK.
    """
    for j in range(len(places)):
        for i in range(j, len(places)):
            low, high = min(places[i], places[j]), max(places[i], places[j])
            if low >= count:
                rest[low - count, high - count] += matrix[j, i]
            elif high >= count:
                side[low, high - count] += matrix[j, i]
            else:
                first[low, high] += matrix[j, i]


def solve_cells(
    centres: Array, unknowns: list[Array], matrices: list[Array], loads: Array
) -> Array:
    """Solve K u = loads, where K is the sum of the cells' `matrices` and is positive definite.

    A cell's `unknowns` are the numbers of its matrix's rows, which differ from each other.
    """
    totals = np.bincount(np.concatenate(unknowns), minlength=len(loads))
    widths, places = np.array([len(own) for own in unknowns]), np.empty(len(loads), np.intp)
    solution, steps = loads.copy(), []

    def eliminated(cells: Array) -> tuple[Array, Array, Array]:
        """The unknowns that are left, how many of the cells have each, and their matrix."""
        if len(cells) == 1 or widths[cells].sum() <= LEAF_ROWS:
            children = [(unknowns[c], np.ones(widths[c]), matrices[c]) for c in cells]
        else:
            offsets = centres[cells] - centres[cells].mean(axis=0)
            order = np.argsort(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1])
            shares = np.cumsum(widths[cells[order]])
            half = np.clip(np.searchsorted(shares, shares[-1] / 2), 1, len(cells) - 1)
            children = [eliminated(cells[own]) for own in (order[:half], order[half:])]
        numbers, inverse = np.unique(np.concatenate([c[0] for c in children]), return_inverse=True)
        counts = np.bincount(inverse, np.concatenate([c[1] for c in children]))
        is_done = counts == totals[numbers]
        done, left = numbers[is_done], numbers[~is_done]
        places[done], places[left] = range(len(done)), range(len(done), len(numbers))
        first, side = np.zeros((len(done), len(done))), np.zeros((len(done), len(left)))
        rest = np.zeros((len(left), len(left)))
        for own, _, matrix in children:
            _add_lower(matrix, places[own], len(done), first, side, rest)
        if len(done):
            factor, failed = lapack.dpotrf(first.T, lower=1, clean=0, overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            solution[done] = blas.dtrsv(factor, solution[done], lower=1)
            below = side.T
            if len(left):
                below = blas.dtrsm(1.0, factor, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                rest = blas.dsyrk(-1.0, below, 1.0, rest.T, lower=1, overwrite_c=1).T
                solution[left] -= blas.dgemv(1.0, below, solution[done])
            steps.append((done, left, factor, below))
        return left, counts[~is_done], rest

    eliminated(np.arange(len(unknowns)))
    for done, left, factor, below in reversed(steps):
        known = blas.dgemv(1.0, below, solution[left], trans=1) if len(left) else 0.0
        solution[done] = blas.dtrsv(factor, solution[done] - known, lower=1, trans=1)
    return solution
