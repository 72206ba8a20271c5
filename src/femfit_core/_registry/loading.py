"""Finding installed plugins, and collecting what one plugin offers."""

from collections import defaultdict
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

import pluggy

from .._errors import FemfitError, unknown_name
from .hooks import KINDS, Specs


class Entry(NamedTuple):
    """One registered object, and the plugin that it comes from."""

    kind: str
    item: Any
    plugin: str


class Installed(NamedTuple):
    name: str
    standard: bool
    #: In order of preference: a separate installation, then the bundled copy.
    candidates: list[EntryPoint]


def installed_plugins() -> list[Installed]:
    """The standard plugins first, then the others by name."""
    bundled: dict[str, EntryPoint] = {}
    separate: dict[str, dict[str, EntryPoint]] = defaultdict(dict)
    for point in entry_points(group="femfit"):
        if point.value.startswith("femfit_bundled."):
            bundled[point.name] = point
        else:
            separate[point.name][point.value] = point
    found = []
    for name in sorted(bundled):
        replacements = list(separate.pop(name, {}).values())
        found.append(Installed(name, True, [*replacements, bundled[name]]))
    for name, points in sorted(separate.items()):
        for value, point in points.items():
            label = name if len(points) == 1 else f"{name} ({value})"
            found.append(Installed(label, False, [point]))
    return found


def collect(plugin: object, name: str) -> list[Entry]:
    """Run a plugin's hooks. A manager of its own ties every result and fault to this plugin."""
    manager = pluggy.PluginManager("femfit")
    manager.add_hookspecs(Specs)
    manager.register(plugin, name)
    marked = {caller.name for caller in manager.get_hookcallers(plugin) or ()}
    for hook in sorted(marked - set(KINDS)):
        if not all(impl.optionalhook for impl in getattr(manager.hook, hook).get_hookimpls()):
            raise unknown_name("hook", hook, KINDS)
    for hook in KINDS:
        if hook not in marked and hasattr(plugin, hook):
            raise FemfitError(f"{hook} lacks the decorator @femfit_core.hookimpl")
    if not marked:
        raise FemfitError("it has no function marked with @femfit_core.hookimpl")
    entries = []
    for hook, (kind, types) in KINDS.items():
        if hook not in marked:
            continue
        wanted = f"{hook} must return a list of {types}"
        (result,) = getattr(manager.hook, hook)() or [None]
        if not isinstance(result, list | tuple):
            raise FemfitError(f"{wanted}, not {type(result).__name__}")
        for item in result:
            if getattr(type(item), "hook", None) != hook:
                raise FemfitError(f"{wanted}, but the list holds a {type(item).__name__}")
            entries.append(Entry(kind, item, name))
    return entries


def explain(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, FemfitError) else f"{type(error).__name__}: {text}"
