"""The elastic constants that a user may give."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array


class GivenConstants(NamedTuple):
    """The user's options: one value, or one for each region."""

    young: Array | None
    poisson: Array | None
    plane: str | None


def _numbers(name: str, given: Any) -> Array | None:
    if given is None:
        return None
    try:
        words = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        return np.array([float(word) for word in words if isinstance(word, str | Real)] or [np.nan])
    except ValueError:
        raise ff.FemfitError(
            f"{name} must be a number, or one for each region; got {given!r}"
        ) from None


def parse_constants(young: Any, poisson: Any, plane: str | None) -> GivenConstants:
    """Read the options, and refuse impossible values."""
    moduli, ratios = _numbers("Young's modulus", young), _numbers("Poisson's ratio", poisson)
    if moduli is not None and not ((moduli > 0) & (moduli < np.inf)).all():
        raise ff.FemfitError(f"Young's modulus must be a number above 0; got {young}")
    if ratios is not None and not ((ratios > -1) & (ratios <= 0.5)).all():
        raise ff.FemfitError(f"Poisson's ratio must lie above -1 and at most at 0.5; got {poisson}")
    if plane not in (None, "stress", "strain"):
        raise ff.FemfitError(f"plane must be stress or strain; got {plane!r}")
    return GivenConstants(moduli, ratios, plane)


def by_region(given: Array | None, count: int) -> Array:
    """(region,): the user's values of a constant, or NaN."""
    if given is None:
        return np.full(count, np.nan)
    if len(given) not in (1, count):
        raise ff.FemfitError(
            f"{len(given)} elastic constants are given for {count} regions; give one, "
            "or one for each of the --regions"
        )
    return np.resize(given, count)
