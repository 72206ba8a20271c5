"""The one number of a value that gets a colour: a component or an invariant."""

from functools import cached_property
from math import prod

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

MAGNITUDE, VON_MISES = "magnitude", "von_mises"
_PRINCIPAL = ("min_principal", "mid_principal", "max_principal")
_INVARIANTS = (VON_MISES, "tresca", *_PRINCIPAL[::-1], "mean_normal")
_SPELLINGS = {"mises": VON_MISES, "vonmises": VON_MISES, "principal": "max_principal"}


def _components(meaning: ff.Meaning) -> list[str]:
    count = prod(meaning.shape)
    return list(
        meaning.labels or ("xyz"[:count] if meaning.kind == "vector" else map(str, range(count)))
    )


def quantities(meaning: ff.Meaning) -> list[str]:
    """The usual one first. A scalar has only itself, which needs no name."""
    if prod(meaning.shape) == 1:
        return [""]
    if meaning.kind == "tensor":
        return [VON_MISES, *_components(meaning), *_INVARIANTS[1:]]
    own = _components(meaning)
    return [MAGNITUDE, *own] if meaning.kind == "vector" else [*own, MAGNITUDE]


def quantity_named(wanted: str | int | None, meaning: ff.Meaning) -> str | None:
    """None if such values have no such thing."""
    known = quantities(meaning)
    if wanted is None:
        return known[0]
    word = str(wanted).casefold().replace("-", "_").replace(" ", "_")
    for spelling in [wanted, int(word)] if word.isdecimal() else [wanted]:
        try:
            place = meaning.index(spelling)
        except ff.FemfitError:
            continue
        return _components(meaning)[place] if known[0] else ""
    word = _SPELLINGS.get(word, word)
    return (word if known[0] else "") if word in (*known, MAGNITUDE) else None


def is_invariant(wanted: str | int | None) -> bool:
    word = str(wanted).casefold().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(word, word) in (MAGNITUDE, *_INVARIANTS)


def unknown_component(wanted: object, meanings: list[ff.Meaning]) -> ff.FemfitError:
    known = dict.fromkeys(name for meaning in meanings for name in quantities(meaning) if name)
    choice = f"choose from {', '.join(known)}" if known else "a scalar has none"
    return ff.FemfitError(f"unknown component {wanted!r}; {choice}")


def in_words(quantity: str) -> str:
    return (
        quantity.replace("_", " ").replace("mises", "Mises").replace("tresca", "Tresca")
        if quantity in _INVARIANTS
        else quantity
    )


class Values:
    """Values (n, ...), from which any of their quantities can be had."""

    def __init__(self, values: Array, meaning: ff.Meaning) -> None:
        self._columns = np.asarray(values, dtype=float).reshape(-1, prod(meaning.shape))
        self._meaning = meaning

    @cached_property
    def _tensors(self) -> Array:
        return self._meaning.checked_tensors(self._columns)

    @cached_property
    def _principal(self) -> Array:
        return kit.principal_values(self._tensors)[:, ::-1]

    def __getitem__(self, quantity: str) -> Array:
        """(n,), with NaN for what is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            numbers = self._numbers(quantity)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _numbers(self, quantity: str) -> Array:
        if not quantity:
            return self._columns[:, 0]
        if quantity in (components := _components(self._meaning)):
            return self._columns[:, components.index(quantity)]
        if quantity == MAGNITUDE:
            return self._meaning.norms(self._columns)
        if quantity == VON_MISES:
            return kit.von_mises_values(self._tensors)
        if quantity == "mean_normal":
            return np.einsum("nii->n", self._tensors) / 3
        if quantity == "tresca":
            return kit.tresca_values(self._tensors)
        return self._principal[:, _PRINCIPAL.index(quantity)]
