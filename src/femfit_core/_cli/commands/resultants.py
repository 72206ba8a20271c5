"""`femfit probe --resultant`: a row with the force and moment, or the flow, of each field."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ..._errors import FemfitError
from ..._field.field import Field
from ..._field.scalars import joined
from ..._post.resultants.resultant import resultant
from ..._warnings import collect_warnings

#: The roles of the vectors that flow.
_FLUXES = (None, "heat flux", "velocity")


def _flowing(fields: dict[str, Field], displacement: Field | None) -> dict[str, Field]:
    """The stresses, or else the fluxes."""
    whole = joined(fields)
    stresses = {n: f for n, f in whole.items() if f.meaning.may_be_stress and not f.quantity.layer}
    fluxes = {
        name: field
        for name, field in whole.items()
        if field.kind == "vector"
        and field.quantity.role in _FLUXES
        and not (displacement and np.array_equal(displacement.values, field.values))
    }
    if not stresses and not fluxes:
        raise FemfitError(
            f"none of {', '.join(fields)} is known to be a flux, or a stress in a solid or a plane "
            "model; choose with --field"
        )
    return stresses or fluxes


def resultant_columns(
    fields: dict[str, Field],
    is_named: bool,
    sets: Sequence[str],
    cut: Array | None,
    about: Array | None,
) -> list[tuple[str, Array]]:
    """The centre and the area are those of the first field's surface."""
    columns: list[tuple[str, object]] = []
    displacement = next(iter(fields.values())).model.displacement
    for name, field in (fields if is_named else _flowing(fields, displacement)).items():
        try:
            with collect_warnings(pass_on=True, about=name):
                found = resultant(
                    field, list(sets) or None, cut=None if cut is None else list(cut), about=about
                )
        except FemfitError as error:
            raise type(error)(f"{name}: {error}") from None
        if not columns:
            columns, about = (
                [*zip("xyz", found.centre, strict=True), ("area", found.area)],
                found.centre,
            )
        if found.force is None or found.moment is None:
            columns.append((f"{name}_flow", found.flow))
        else:
            columns += [(f"{name}_force_{a}", v) for a, v in zip("xyz", found.force, strict=True)]
            columns += [(f"{name}_moment_{a}", v) for a, v in zip("xyz", found.moment, strict=True)]
    return [(name, np.array([value])) for name, value in columns]
