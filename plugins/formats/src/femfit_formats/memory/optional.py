"""Libraries that femfit does not depend on."""

from importlib import import_module
from typing import Any

import femfit_core as ff


def library(module: str, distribution: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ff.FemfitError(f"this needs {distribution}: pip install {distribution}") from None


def wrong_type(wanted: str, given: object) -> ff.FemfitError:
    return ff.FemfitError(f"{wanted} is needed; got {type(given).__name__}")
