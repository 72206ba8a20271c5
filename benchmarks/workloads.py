"""W1 to W7, and V1: from NumPy arrays to NumPy arrays, set-up and validation included."""

from functools import partial
from typing import Any

import meshes
import numpy as np
import peers
from harness import Case
from meshes import Mesh
from scipy.spatial import Delaunay

import femfit_core as ff

#: Dimension, boxes a side, components, order and target.
FITS = {"W1": (2, 707, 3, 1, 12), "W2": (3, 55, 6, 1, 25), "W3": (3, 32, 6, 2, 14)}


def as_mesh(mesh: Mesh) -> ff.Mesh:
    return ff.Mesh(mesh[0], {meshes.shape(mesh): mesh[1]})


def fit(mesh: Mesh, values: np.ndarray, order: int) -> np.ndarray:
    ours = as_mesh(mesh)
    result = ff.fit(ff.cell_field(ours, values), ff.Space(ours, f"P{order}"), tolerance=1e-10)
    return result.values[: len(mesh[0])]


def fitting(name: str, *, shuffle: bool = False, growth: float = 1) -> Case:
    dim, n, components, order, target = FITS[name]
    mesh = meshes.simplices(dim, round(n * growth ** (1 / dim)))
    mesh = meshes.shuffled(mesh) if shuffle else mesh
    given = mesh, meshes.cell_values(mesh, components), order
    others = {
        "scikit-fem": partial(peers.skfem_fit, *given),
        "NGSolve": partial(peers.ngsolve_fit, *given),
    }
    return Case(partial(fit, *given), others, target)


def flux() -> Case:
    mesh = meshes.simplices(*FITS["W1"][:2])
    values = meshes.cell_values(mesh, 2)

    def ours() -> ff.Field:
        own = as_mesh(mesh)
        return ff.fit(ff.cell_field(own, values), ff.Space(own, "RT1"), tolerance=1e-10)

    def cell_means(result: Any) -> np.ndarray:
        """The two number and orient their DOFs differently."""
        if isinstance(result, ff.Field):
            return ff.fit(result, "DG0").values
        return result[0].interpolate(result[1]).mean(axis=2).T

    others = {"scikit-fem": partial(peers.skfem_flux_fit, mesh, values)}
    return Case(ours, others, 5, answer=cell_means)


def transfer(dim: int, sizes: tuple[int, int], target: float) -> Case:
    here, there = (meshes.simplices(dim, n, seed=n) for n in sizes)
    values = meshes.cell_values(here, 1)[:, 0]

    def ours() -> np.ndarray:
        return ff.fit(ff.cell_field(as_mesh(here), values), ff.Space(as_mesh(there), "DG0")).values

    return Case(
        ours, {"MEDCoupling": partial(peers.medcoupling_transfer, here, there, values)}, target
    )


def evaluation(on_grid: bool) -> Case:
    mesh = meshes.simplices(2, 224)
    phase = mesh[0] @ [3.0, 2.0]
    values, slopes = np.sin(phase), np.outer(np.cos(phase), [3, 2])
    x = np.indices((1000, 1000)).reshape(2, -1).T / 999
    x = np.ascontiguousarray(x) if on_grid else np.random.default_rng(3).uniform(size=x.shape)

    def ours() -> np.ndarray:
        return ff.interpolate(values, ff.Space(as_mesh(mesh), "rHCT"), gradient=slopes)(x)

    if on_grid:  # SciPy estimates its own gradients, so it agrees only to their error
        return Case(
            ours, {"SciPy": partial(peers.scipy_hct, Delaunay(mesh[0]), values, x)}, 4, 1e-4
        )
    return Case(ours, {"Matplotlib": partial(peers.matplotlib_hct, mesh, values, slopes, x)}, 25)


CASES = {
    **{name: partial(fitting, name) for name in FITS},
    "W4": partial(transfer, 2, (316, 290), 5),
    "W5": partial(transfer, 3, (20, 18), 10),
    "W6": partial(evaluation, False),
    "W7": partial(evaluation, True),
    "V1": flux,
}
