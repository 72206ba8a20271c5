"""The workloads' meshes: a unit square or cube of n boxes a side, inner points moved at random."""

from itertools import permutations

import numpy as np

Mesh = tuple[np.ndarray, np.ndarray]


def _grid(dim: int, n: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, the first point of each box, and the step in point numbers along each axis."""
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T / n
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(seed).uniform(-0.2, 0.2, (inner.sum(), dim)) / n
    steps = (n + 1) ** np.arange(dim)[::-1]
    return np.ascontiguousarray(points), steps @ np.indices((n,) * dim).reshape(dim, -1), steps


def simplices(dim: int, n: int, seed: int = 0) -> Mesh:
    """Positively oriented triangles or tetrahedra."""
    points, firsts, steps = _grid(dim, n, seed)
    paths = []
    for order in permutations(range(dim)):
        path = np.r_[0, np.cumsum(steps[list(order)])]
        odd = np.linalg.det(np.eye(dim)[list(order)]) < 0
        paths.append(path[[1, 0, *range(2, dim + 1)]] if odd else path)
    return points, (firsts[:, None, None] + paths).reshape(-1, dim + 1)


def hexahedra(n: int, seed: int = 0) -> Mesh:
    points, firsts, steps = _grid(3, n, seed)
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    return points, firsts[:, None] + corners @ steps


def shuffled(mesh: Mesh) -> Mesh:
    points, cells = mesh
    rng = np.random.default_rng(1)
    order = rng.permutation(len(points))
    return points[order], np.argsort(order)[rng.permutation(cells)]


def cell_values(mesh: Mesh, components: int) -> np.ndarray:
    return np.random.default_rng(2).normal(size=(len(mesh[1]), components))


def shape(mesh: Mesh) -> str:
    return "triangle" if mesh[0].shape[1] == 2 else "tetra"
