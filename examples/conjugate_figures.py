"""Redraws Brauchli and Oden's figures: `python conjugate_figures.py OUT.png`."""

import sys

import numpy as np
from matplotlib.figure import Figure

import femfit_core as ff


def line(cells: int) -> ff.Space:
    mesh = ff.Mesh(np.arange(cells + 1), {"line": np.arange(cells)[:, None] + [0, 1]})
    return ff.Space(mesh, "P1")


def square() -> ff.Space:
    corners = np.array([0, 1, 3, 4])[:, None]
    triangles = np.r_[corners + np.array([0, 1, 3]), corners + np.array([1, 4, 3])]
    points = [(x, y) for y in range(3) for x in range(3)]
    return ff.Space(ff.Mesh(points, {"triangle": triangles}), "P1")


def draw() -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    (bar_ax, uniform_ax, stress_ax), plane_axes = figure.subplots(2, 3)

    for ax, cells, title in ((bar_ax, 3, "the bar"), (uniform_ax, 6, "six equal cells")):
        basis = ff.prepare(line(cells), "conjugate")
        for k in range(4):
            ax.plot(basis.space.points, basis.function(k).values, "o-", label=rf"$\varphi^{k}$")
        ax.set(title=f"Conjugate functions of {title}", xlabel="x")

    u = ff.interpolate(lambda x: 1 - x[:, 0] ** 2 / 9, line(3))
    raw = ff.derived(lambda x, slope: (1 + x[:, 0]) * slope[:, 0], ff.grad(u))
    x = np.linspace(0, 3, 600)
    stress_ax.plot(x, -2 * x * (1 + x) / 9, "k", label="exact")
    stress_ax.plot(x, ff.fit(raw, "P1", "local")(x), label="cell by cell")
    stress_ax.plot(x, ff.fit(raw, "P1")(x), label="conjugate")
    stress_ax.set(title="Stress in the bar", xlabel="x")
    for ax in (bar_ax, uniform_ax, stress_ax):
        ax.legend()

    basis = ff.prepare(square(), "conjugate")
    for ax, k, place in zip(plane_axes, (0, 1, 4), ("corner", "edge", "centre"), strict=True):
        function = basis.function(k)
        peak = function.values.max()
        function.plot(ax=ax, cmap="RdBu_r", vmin=-peak, vmax=peak)
        ax.triplot(*basis.space.points.T, basis.space.dofs["triangle"], color="k", lw=0.5)
        ax.set_title(rf"$\varphi^{k}$, of the {place} node")
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1] if sys.argv[1:] else "conjugate_figures.png", dpi=90)
