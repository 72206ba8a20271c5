"""Darcy flow across two materials: a solver's jumpy flux, fitted in three ways.

The unit square has permeability 1 left of x = 1/2, and 10 to the right. Across that line the
normal flux is continuous, and the tangential flux jumps tenfold.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve

import femfit_core as ff

CONTRAST = 10.0


class Figures(NamedTuple):
    #: The L2 error over the true flux's norm, and the worst cell's net outflow over the throughput.
    error: float
    imbalance: float


def permeability(x: np.ndarray) -> np.ndarray:
    return np.where(x[:, 0] < 0.5, 1.0, CONTRAST)


def true_head(x: np.ndarray) -> np.ndarray:
    """Harmonic on each side, with the same head and normal flux where they meet."""
    s = x[:, 0] - 0.5
    return (np.cosh(s) + 4 * np.sinh(s) / permeability(x)) * np.cos(x[:, 1])


def true_flux(x: np.ndarray) -> np.ndarray:
    s, y, k = x[:, 0] - 0.5, x[:, 1], permeability(x)
    across, along = k * np.sinh(s) + 4 * np.cosh(s), k * np.cosh(s) + 4 * np.sinh(s)
    return np.c_[-across * np.cos(y), along * np.sin(y)]


def square(n: int) -> ff.Mesh:
    points = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    first = np.arange(len(points)).reshape(n + 1, -1)[:n, :n].reshape(-1, 1)
    return ff.Mesh(
        points,
        {"triangle": np.r_[first + np.array([0, n + 1, n + 2]), first + np.array([0, n + 2, 1])]},
    )


def solver_flux(mesh: ff.Mesh) -> ff.Field:
    """What a solver with linear elements gives: one flux in each cell."""
    space = ff.Space(mesh, "P1")
    matrix = ff.prepare(space).conductivity(permeability)
    inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)
    head = true_head(mesh.points) * ~inner
    head[inner] = spsolve(matrix[inner][:, inner], -(matrix @ head)[inner])
    slope = ff.grad(ff.Field(space, head))
    flux = ff.derived(lambda x, slope: -permeability(x)[:, None] * slope, slope)
    return ff.fit(flux, ff.Space(mesh, "DG0"))


def study(n: int) -> dict[str, Figures]:
    mesh = square(n)
    raw = solver_flux(mesh)
    fits = {
        "P1": ff.fit(raw, "P1"),
        "RT1": ff.fit(raw, "RT1"),
        "conservative": ff.fit(raw, "RT1", "conservative"),
    }
    size, cells = (0 * raw).distance(true_flux), ff.prepare(ff.Space(mesh, "DG0"))
    return {
        name: Figures(
            fit.distance(true_flux) / size, np.abs(cells.moments(ff.div(fit))).max() * n / size
        )
        for name, fit in fits.items()
    }


if __name__ == "__main__":
    for name, figures in study(32).items():
        print(f"{name:13} error {figures.error:.2%}   worst imbalance {figures.imbalance:.0e}")
