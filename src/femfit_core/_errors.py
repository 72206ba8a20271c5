"""The exceptions and warnings, and the wording shared by many of them."""

from collections.abc import Iterable
from difflib import get_close_matches


class FemfitError(Exception):
    """Bad input. The message names the cause and, where there is one, the mend."""


class FitError(FemfitError):
    """The input was sound but the fit could not be completed."""


class OutsideError(FemfitError):
    """Points or cells lie outside the mesh that should supply their values."""


class FemfitWarning(UserWarning):
    """A doubt: the work went on, but on a guess or without a part of the input."""


class PluginWarning(FemfitWarning):
    """An installed plugin is faulty. The others go on working."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> FemfitError:
    """The error for a name that is not among `known`, with the nearest matches."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=4, cutoff=0.55)
    if nearest:
        hint = "did you mean " + ", ".join(by_folded[match] for match in nearest) + "?"
    elif by_folded:
        names = list(by_folded.values())
        hint = "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    else:
        hint = "there is none to choose from"
    return FemfitError(f"unknown {kind} {name!r}; {hint}")
