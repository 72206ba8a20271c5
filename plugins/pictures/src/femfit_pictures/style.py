"""What a user may ask of a picture, from words or from numbers."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array

#: From the model towards the viewer.
_SIDES = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_SIDES |= {f"-{name}": (-x, -y, -z) for name, (x, y, z) in _SIDES.items()}
_NAMES = {"front": "-y", "back": "y", "left": "-x", "right": "x", "top": "z", "bottom": "-z"}
_NAMES |= {"xy": "z", "xz": "-y", "yz": "x"}
VIEWS: dict[str, tuple[float, ...]] = {"iso": (1.2, -1.6, 1.1), "-iso": (-1.2, 1.6, -1.1), **_SIDES}
VIEWS |= {name: _SIDES[side] for name, side in _NAMES.items()}


def _numbers(given: Any, count: int) -> Array | None:
    try:
        numbers = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.shape == (count,) and np.isfinite(numbers).all() else None


def _towards(view: Any) -> Array:
    named = VIEWS.get(view.casefold().removeprefix("+")) if isinstance(view, str) else None
    towards = _numbers(named or view, 3)
    if towards is None or not towards.any():
        raise ff.FemfitError(
            f"unknown view {view!r}; choose from {', '.join(VIEWS)}, or a direction as X,Y,Z"
        )
    return towards / np.linalg.norm(towards)


class Plane(NamedTuple):
    #: None for the middle of the body.
    point: Array | None
    normal: Array


def _plane(cut: Any) -> Plane:
    point = normal = None
    if isinstance(cut, str) and ":" not in cut:
        axis, _, place = cut.casefold().replace(" ", "").partition("=")
        normal, at = _numbers(_SIDES.get(axis[:1] * (len(axis) == 1)), 3), _numbers(place, 1)
        if normal is not None and not place:
            return Plane(None, normal)
        point = None if normal is None or at is None else at * normal
    elif (
        hasattr(cut, "__len__")
        and len(both := cut.split(":") if isinstance(cut, str) else cut) == 2
    ):
        point, normal = (_numbers(own, 3) for own in both)
    if point is None or normal is None or not normal.any():
        raise ff.FemfitError(
            f"a cut is x, y or z, a place such as x=5, or a point and a normal as X,Y,Z:X,Y,Z; "
            f"got {cut!r}"
        )
    return Plane(point, normal / np.linalg.norm(normal))


def parse_range(text: str) -> tuple[float | None, float | None]:
    """Either end may be left out."""
    try:
        low, high = (
            float(word) if word.strip() else None for word in text.replace(":", ",").split(",")
        )
    except ValueError:
        raise ff.FemfitError(f"--range takes two numbers, as in 0,250; got {text!r}") from None
    return low, high


@dataclass(frozen=True)
class Style:
    towards: Array | None = None
    edges: bool = False
    cut: Plane | None = None
    deform: ff.Field | None = None
    magnify: float | None = None
    vmin: float | None = None
    vmax: float | None = None
    cmap: Any = "viridis"

    @classmethod
    def of(cls, *, view: Any = None, cut: Any = None, **rest: Any) -> "Style":
        known = "view, edges, cut, deform, magnify, vmin, vmax, cmap"
        if strangers := set(rest) - set(known.split(", ")):
            raise ff.FemfitError(f"a picture takes {known}; not {', '.join(sorted(strangers))}")
        towards = None if view is None else _towards(view)
        return cls(towards, cut=None if cut is None else _plane(cut), **rest)

    def __post_init__(self) -> None:
        for name in ("magnify", "vmin", "vmax"):
            given = getattr(self, name)
            if given is not None and not (isinstance(given, Real) and np.isfinite(float(given))):
                raise ff.FemfitError(f"{name} must be a finite number; got {given!r}")
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise ff.FemfitError(f"the range must rise; got {self.vmin:g} to {self.vmax:g}")
        if not isinstance(self.deform, ff.Field | None):
            raise ff.FemfitError(f"deform takes a Field of displacements; got {self.deform!r}")
