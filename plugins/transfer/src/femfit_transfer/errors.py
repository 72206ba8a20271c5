"""What is said where the meshes do not match."""

import femfit_core as ff
from femfit_core import kit

from .matching import Matching

MEND = "set outside to nan, nearest or a value to accept them, or widen the gap"


def mend(matching: Matching | None) -> str:
    if matching is None or not matching.passed_over.any():
        return MEND
    return (
        "some lie on the far side of a wall; choose the faces with --set, or set outside to nan, "
        "nearest or a value"
    )


PLACING = "check that both meshes have the same units and position (--scale, --rotate, --shift)"
NO_OVERLAP = (
    f"no target cell lies within the source's mesh, so all are uncovered; {PLACING}, or widen "
    "the gap"
)


def check_sides(matching: Matching | None, refuse: bool) -> None:
    """Says where two walls both count."""
    if matching is None:
        return
    if matching.second is not None:
        kit.doubt("the target lies midway between two faces of the source, and takes their mean")
    if matching.undecided is not None:
        cause = (
            "the source lies midway between two faces of the target, as at "
            f"{matching.target.space.mesh.cell_label(matching.undecided)}"
        )
        if refuse:
            raise ff.FemfitError(
                f"{cause}, so its side cannot be decided; choose one with --set, or set outside "
                "to nearest to give both its values"
            )
        kit.doubt(f"{cause}, and both take its values")
