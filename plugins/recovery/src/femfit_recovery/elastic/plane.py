"""Whether a model in two dimensions is in plane stress, in plane strain or axisymmetric.

With p the mean of the stresses xx and yy, and e_zz zero or the hoop strain, Hooke's law gives

    zz - p = 2 mu (e_zz - (e_xx + e_yy) / 2)

for any Poisson's ratio and any temperature. In plane stress zz is 0 instead.
"""

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from .law import hoop_at
from .measuring import median_ratio, shear_modulus
from .result import Result, Tensors, cell_means
from .stress_points import deviators_and_traces

#: Without displacements, it is plane strain if zz / (xx + yy) exceeds this. That ratio is Poisson's
#: in plane strain, and only near 0 in CalculiX's plane stress, which is solved as a slab.
PLANE_STRAIN_RATIO = 0.02
#: The axis is x only if that misses so many times less than y, which nearly all solvers have. In a
#: sphere both explain the stresses.
UNUSUAL_AXIS = 10.0


def out_of_plane_ratio(result: Result, cells: Array | slice) -> float:
    """zz / (xx + yy); NaN if that is not known."""
    if result.out_of_plane is None:
        return np.nan
    traces = cell_means(result.rules, result.stresses)[cells, :2].sum(axis=1)
    return median_ratio(cell_means(result.rules, result.out_of_plane)[cells], traces)


def mean_hoop_strains(result: Result, strains: Tensors, radial: int | None) -> Array:
    """(cell,): to set beside the solver's stresses."""
    hoop = [hoop_at(result, rule, radial)[..., None] for rule in strains.rules]
    return result.comparable(Tensors(strains.rules, hoop))[:, 0]


def _shown(result: Result, strains: Tensors | None) -> tuple[bool, int | None]:
    if result.out_of_plane is None or strains is None:
        return not abs(out_of_plane_ratio(result, slice(None))) > PLANE_STRAIN_RATIO, None
    stress, strain = cell_means(result.rules, result.stresses), result.comparable(strains)
    zz, modulus = cell_means(result.rules, result.out_of_plane), shear_modulus(stress, strain)
    plane = (deviators_and_traces(stress)[1] - modulus * deviators_and_traces(strain)[1]) / 2
    misses: dict[tuple[bool, int | None], Array] = {(True, None): zz, (False, None): zz - plane}
    for axis, x in enumerate(result.mesh.points.T):
        if x.min() * x.max() >= 0:  # a section lies on one side of its axis
            hoop = mean_hoop_strains(result, strains, axis)
            misses[False, axis] = zz - plane - modulus * hoop
    # Stresses alone show plane strain too, and those are right also after a large rotation.
    traces, ratio = stress[:, :2].sum(axis=1), out_of_plane_ratio(result, slice(None))
    if PLANE_STRAIN_RATIO < ratio <= 0.5 and np.median(abs(zz - ratio * traces)) < np.median(
        abs(zz - plane)
    ):
        misses[False, None] = zz - ratio * traces
    medians = {kind: np.nan_to_num(np.median(abs(own)), nan=np.inf) for kind, own in misses.items()}
    if (False, 1) in medians:
        medians[False, 1] *= UNUSUAL_AXIS
    return min(medians, key=medians.__getitem__)


def plane_state(
    result: Result, strains: Tensors | None, plane: str | None
) -> tuple[Array, int | None]:
    """A mask of the cells in plane stress, and the axis of the radius or None.

    `plane` is what the user has said.
    """
    count, known = len(result.regions), result.model.formulations
    if result.dim == 3 or result.radial is not None:
        if plane:
            what = "solids" if result.dim == 3 else "axisymmetric"
            kit.warn(f"the cells are {what}, so plane has no effect")
        return np.zeros(count, bool), result.radial
    kinds = None if known is None else known[result.source_cells]
    if kinds is not None and (kinds == "axisymmetric").any():
        return np.zeros(count, bool), 0
    if kinds is not None and not plane and np.isin(kinds, ("plane stress", "plane strain")).all():
        return kinds == "plane stress", None
    is_plane_stress, radial = _shown(result, strains)
    if plane and result.out_of_plane is not None and strains is not None:
        if radial is not None or is_plane_stress != (plane == "stress"):
            shown = state_name(is_plane_stress, radial)
            kit.warn(f"plane {plane} contradicts the result, whose stress zz shows {shown}")
    elif plane:
        is_plane_stress = plane == "stress"
    return np.full(count, is_plane_stress), radial


def state_name(is_plane_stress: bool, radial: int | None) -> str:
    if radial is not None:
        return f"axisymmetry about {'yx'[radial]}"
    return "plane stress" if is_plane_stress else "plane strain"
