"""Robust measurements of elastic constants, from each cell's mean stress and strain.

They use medians, so that a few cells that have yielded do not spoil them.
"""

import numpy as np

from femfit_core.kit import Array

from .stress_points import deviators_and_traces, squared_norms

#: A ratio is not measured in cells whose divisor is below this fraction of the mean divisor, since
#: the solver's error may be most of it there.
SMALL_DIVISOR = 0.1


def median_ratio(dividends: Array, divisors: Array) -> float:
    """Over the cells whose divisor is not small; NaN if there are none."""
    usable = np.abs(divisors) > SMALL_DIVISOR * np.abs(divisors).sum() / max(len(divisors), 1)
    return float(np.median(dividends[usable] / divisors[usable])) if usable.any() else np.nan


def shear_terms(stress: Array, strain: Array) -> tuple[Array, Array]:
    """The products dev s : dev e and dev e : dev e, whose ratio is 2 mu."""
    first, second = deviators_and_traces(stress)[0], deviators_and_traces(strain)[0]
    return (first * second) @ squared_norms(np.eye(first.shape[-1])), squared_norms(second)


def shear_modulus(stress: Array, strain: Array) -> float:
    """2 mu, from tensors (cell, entry)."""
    products, squares = shear_terms(stress, strain)
    return median_ratio(products / np.sqrt(squares + 1e-300), np.sqrt(squares))


def median_slope(x: Array, y: Array) -> float:
    """Theil's estimate, from pairs of a point in the lower half of x and one in the upper half."""
    order, half = np.argsort(x), len(x) // 2
    lower, upper = order[:half], order[len(x) - half :]
    return median_ratio(y[upper] - y[lower], x[upper] - x[lower])
