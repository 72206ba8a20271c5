"""What was asked for, checked before any file is read."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import femfit_core as ff
from femfit_core import kit

from ..kinds import KINDS

#: Beyond this, the square of a factor overflows.
HUGE = 1e150


@dataclass
class Settings:
    """By the names of the command's options. `outside` is None if the user gave none."""

    kind: str
    field: str | None = None
    sets: tuple[str, ...] = ()
    source_sets: tuple[str, ...] = ()
    layer: str | int | None = None
    phase: float | None = None
    gauss: str | None = None
    order: str | None = None
    shear: str | None = None
    scale: float | None = None
    rotate: Any = None
    shift: Any = None
    revolve: str | None = None
    axisymmetric: str | None = None
    gap: float | None = None
    outside: str | float | None = None
    factor: float = 1.0
    offset: float = 0.0
    per_face: bool = False
    axes: str | None = None

    def __post_init__(self) -> None:
        given, self.kind = self.kind, str(self.kind).lower().replace("_", "-")
        if self.kind not in KINDS:
            raise ff.FemfitError(f"unknown kind {given!r}; choose from {', '.join(KINDS)}")
        for name, number in (("factor", self.factor), ("offset", self.offset), ("gap", self.gap)):
            if number is not None and not (isinstance(number, Real) and abs(number) < HUGE):
                raise ff.FemfitError(f"--{name} takes a finite number below 1e150, not {number!r}")
        if self.gap is not None and self.gap < 0:
            raise ff.FemfitError(f"--gap takes a distance, at least 0; got {self.gap!r}")
        if self.per_face and self.kind != "pressure":
            raise ff.FemfitError(f"--per-face is for a pressure, not for {self.kind}")
        if self.placing and self.placing.revolve and self.kind == "force":
            raise ff.FemfitError("forces cannot be revolved; map a pressure or a traction instead")
        self.local_axes = None if self.axes is None else kit.Axes.parsed(self.axes)
        self.policy = kit.OutsidePolicy.parsed("error" if self.outside is None else self.outside)

    @cached_property
    def placing(self) -> kit.Placing | None:
        return kit.Placing.parsed(self.scale, self.rotate, self.shift, self.revolve)
