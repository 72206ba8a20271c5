"""Where a report gets its peak. Post-processing lies in a higher layer, so it is plugged in."""

from collections.abc import Callable
from typing import Any


class ReportHooks:
    """`femfit_core` sets `peak(fitted, raw, raw_space, estimates, hot_spots)` on import."""

    peak: Callable[..., dict[str, Any]]


report_hooks = ReportHooks()
