"""Compiled evaluation of polynomials given in modes, each point in a cell of its own."""

import numpy as np

from .._arrays import Array
from .._reference.modes import APEX_GAP, Recurrence
from .threads import inlined, kernel


@inlined
def mode_values(recurrence: Recurrence, x: float, y: float, z: float, out: Array) -> None:
    """The compiled twin of `Modes.values`, for one point."""
    parents, factors, collapsed = recurrence
    out[0] = 1.0
    if collapsed:
        z = max(1.0 - z, APEX_GAP)
        x, y, out[0] = x / z, y / z, 1.0 / z
    for k in range(1, len(parents)):
        first = factors[k, 0, 0] * x + factors[k, 0, 1] * y + factors[k, 0, 2] * z
        second = factors[k, 1, 1] * y + factors[k, 1, 2] * z + factors[k, 1, 3]
        out[k] = (first + factors[k, 0, 3]) * out[parents[k, 0]] - second**2 * out[parents[k, 1]]


@kernel
def evaluate_modal(
    start: int,
    stop: int,
    recurrence: Recurrence,
    piece_maps: Array,
    coefficients: Array,
    rows: Array,
    points: Array,
    out: Array,
) -> None:
    """out[i] = the polynomial coefficients[rows[i]] (piece, mode, column) at reference points[i]."""
    dim = points.shape[1]
    modes = np.empty(coefficients.shape[2])
    for i in range(start, stop):
        piece, deepest = 0, -np.inf
        for p in range(len(piece_maps)):
            depth = np.inf
            for v in range(dim + 1):
                weight = piece_maps[p, v, dim]
                for a in range(dim):
                    weight += piece_maps[p, v, a] * points[i, a]
                depth = min(depth, weight)
            piece = p if depth > deepest else piece
            deepest = max(deepest, depth)
        y = points[i, 1] if dim > 1 else 0.0
        mode_values(recurrence, points[i, 0], y, points[i, 2] if dim > 2 else 0.0, modes)
        row = rows[i]
        for column in range(out.shape[1]):
            total = 0.0
            for k in range(len(modes)):
                total += modes[k] * coefficients[row, piece, k, column]
            out[i, column] = total
