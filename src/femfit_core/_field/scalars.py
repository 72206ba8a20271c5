"""Tensors and vectors that a file stores as separate scalars, such as stress_xx or disp_x."""

import re
from dataclasses import replace

import numpy as np

from .field import Field, Fields
from .meaning import Meaning, tensor_entries
from .source import Owned

#: Stems of shear components, and those of the normal components that go with them.
_PARTNERS = {"tau": ("sigma", "sig"), "gamma": ("eps", "epsilon", "strain", "e")}

#: By stem, the name of the scalar for each suffix.
Groups = dict[str, dict[str, str]]


def _by_stem(fields: Fields, suffix: str) -> Groups:
    groups: Groups = {}
    for name, field in fields.items():
        match = re.fullmatch(rf"(?i)(.*?[^\d_ ])[_ ]?({suffix})", name)
        if match and not field.shape and match[1] not in fields:
            groups.setdefault(match[1], {})[match[2].lower()] = name
    return groups


def tensor_scalars(fields: Fields) -> Groups:
    groups = _by_stem(fields, "[xyz]{2}|[0-3]{2}")
    for shear in [stem for stem in groups if stem.casefold() in _PARTNERS]:
        for normal in [stem for stem in groups if stem.casefold() in _PARTNERS[shear.casefold()]]:
            if shear in groups and not set(groups[shear]) & set(groups[normal]):
                groups[normal] |= groups.pop(shear)
    return {stem: group for stem, group in groups.items() if tensor_entries(list(group))}


def vector_scalars(fields: Fields) -> Groups:
    in_tensors = {name for group in tensor_scalars(fields).values() for name in group.values()}
    groups = _by_stem({n: f for n, f in fields.items() if n not in in_tensors}, "[xyz]")
    return {stem: group for stem, group in groups.items() if {"x", "y"} <= set(group)}


def gathered(fields: Fields, groups: Groups) -> dict[str, Field]:
    """Those of the groups whose scalars all lie in one space, each as one field."""
    whole = {}
    for stem, group in groups.items():
        first, *others = scalars = [fields[name] for name in group.values()]
        if all(first.space.same_as(other.space) for other in others):
            values = np.stack([scalar.columns[:, 0] for scalar in scalars], axis=1)
            meaning = Meaning(None, tuple(group))
            if any(name.casefold().startswith("gamma") for name in group.values()):
                meaning = replace(meaning, engineering_shear=stem.casefold() != "gamma" or None)
            whole[stem] = Field(first.space, Owned(values), meaning.of((len(group),)).called(stem))
    return whole


def split_tensors(fields: Fields) -> dict[str, Field]:
    return gathered(fields, tensor_scalars(fields))
