"""Pickles that hold what defines an object, and none of what it has worked out since."""

from functools import cached_property
from typing import Any

import numpy as np


class Portable:
    """Leaves cached properties out of a pickle, and keeps read-only arrays read-only."""

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        return {**state, "_read_only": [a for a in _arrays(state) if not a.flags.writeable]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for array in state.pop("_read_only", ()):
            array.flags.writeable = False
        vars(self).update(state)


def _arrays(state: dict[str, Any]) -> list[np.ndarray]:
    groups = (value.values() if type(value) is dict else (value,) for value in state.values())
    return [item for group in groups for item in group if isinstance(item, np.ndarray)]
