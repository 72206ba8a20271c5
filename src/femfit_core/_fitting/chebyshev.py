"""Chebyshev sweeps in single precision, inside a correction loop in double precision."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._arrays import Array
from .._compiled.simd import lane_groups, padded
from .._compiled.threads import each, in_parallel
from . import kernels
from .sparse import BandedRows

#: The most that one single-precision stage is asked to reduce the error by.
STAGE_REDUCTION = 2e-6


def sweep_count(bounds: tuple[float, float], reduction: float) -> int:
    root = np.sqrt(bounds[1] / bounds[0])
    if root < 1 + 1e-6:
        return 1
    return max(1, int(np.ceil(np.log(2 / reduction) / np.log((root + 1) / (root - 1)))))


def step_weights(bounds: tuple[float, float], count: int) -> Iterator[tuple[float, float, float]]:
    """Weights of the current iterate, the one before, and the scaled residual, for each step."""
    low, high = bounds
    step, spread = 2 / (low + high), (high - low) / (high + low)
    omega = 1.0
    for k in range(count):
        if k:
            omega = 1 / (1 - spread**2 * (0.5 if k == 1 else omega / 4))
        yield omega, 1 - omega, omega * step


def solve(
    matrix: BandedRows, b: Array, bounds: tuple[float, float], tolerance: float
) -> tuple[Array, float, int]:
    """Returns x, the relative residual and the sweeps. Stops early if progress does."""
    x = np.zeros(b.shape)
    results = [
        _solve_group(matrix, b, x, column, lanes, bounds, tolerance)
        for column, lanes in lane_groups(b.shape[1])
    ]
    return x, float(np.max([r for r, _ in results])), max(sweeps for _, sweeps in results)


def _solve_group(
    matrix: BandedRows,
    b: Array,
    x: Array,
    column: int,
    lanes: kernels.Lanes,
    bounds: tuple[float, float],
    tolerance: float,
) -> tuple[float, int]:
    wide = padded(lanes)
    residual, current, previous = np.zeros((3, matrix.size, len(wide)), np.float32)

    def refresh(units: Array, x_is_zero: bool) -> Array:
        """Store the residual in `units`, so that it fits float32, and return its size."""

        def work(band: kernels.Band) -> Array:
            largest = np.empty(len(lanes))
            kernels.scaled_residual(
                band, matrix.diagonal, b, x, x_is_zero, column, lanes, 1 / units, residual, largest
            )
            return largest

        return np.max(each(work, matrix.bands), axis=0)

    units = np.ones(len(lanes))
    start = refresh(units, True)
    start[start < 1e-290] = 1
    if not (np.abs(np.log10(start)) < 10).all():
        refresh(units := start, True)
    error, sweeps = 1.0, 0
    while error > tolerance:
        needed = 0.7 * tolerance / error
        stages = np.ceil(np.log(needed) / np.log(STAGE_REDUCTION))
        steps = list(step_weights(bounds, sweep_count(bounds, needed ** (1 / stages))))
        # From zero the first step is a multiple of the residual, so the second can read that.
        step = steps[0][2]
        iterates = [residual, previous]
        for k, (of_current, of_previous, of_residual) in enumerate(steps[1:]):
            target = (current, previous)[k % 2]
            if k == 0:
                weights = [of_current * step + of_residual * (1 - step), 0, of_residual * step]
            elif k == 1:
                np.copyto(previous, residual)
                weights = [of_current, of_previous * step, of_residual]
            else:
                weights = [of_current, of_previous, of_residual]
            run = partial(_sweep, residual, iterates[0], target, np.float32(weights), wide)
            each(run, matrix.bands)
            iterates[0] = target
        factors = units * (step if len(steps) == 1 else 1)
        in_parallel(kernels.add_correction, matrix.size, iterates[0], factors, column, x)
        sweeps += len(steps)
        units = start * error
        before, error = error, float((refresh(units, False) / start).max())
        if not error < 0.25 * before:
            break
    return error, sweeps


def _sweep(
    residual: Array,
    current: Array,
    previous: Array,
    weights: Array,
    lanes: kernels.Lanes,
    band: kernels.Band,
) -> None:
    kernels.sweep(band, residual, current, previous, weights, lanes)
