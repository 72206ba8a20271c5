"""For commands: a user's words for fields and places, warnings, progress and reports."""

from .._console import print_json, progress
from .._io.command_input import open_input, step_text
from .._io.placing import Placing
from .._io.selection import chosen_field
from .._post.axes import Axes
from .._reporting import describe, describe_step, print_report, table_lines
from .._warnings import collect_warnings, warn

__all__ = [
    "Axes",
    "Placing",
    "chosen_field",
    "collect_warnings",
    "describe",
    "describe_step",
    "open_input",
    "print_json",
    "print_report",
    "progress",
    "step_text",
    "table_lines",
    "warn",
]
