"""The regions that a fit gets when it is given none: walls of a shell, and materials."""

import numpy as np

from .._arrays import Array, three_axes
from .._field.field import Field
from .._field.section import Section
from .._field.source import Source
from .._mesh.indices import connected_components
from .._mesh.sheets import smooth_patches
from .._mesh.skin import Skin
from .method import Method

#: A cell lies on another, and not beside it, if the cosine of the step between their centres with
#: the normal is above this. That is 45 degrees.
STACKED = 0.7071
#: A change of thickness or offset by more than this share of the thickness is a step. A smaller one
#: is a taper, whose cells each have their mean.
THICKNESS_STEP = 0.1
#: Fibres that turn by more than this, beyond the turn of the shell, belong to another ply.
FIBRE_TURN = np.radians(20)


def _is_shell(field: Field) -> bool:
    """The stress in a solid's faces is the solid's, and continuous around its edges."""
    space, mesh = field.space, field.space.mesh
    if (
        space.dim != 2
        or isinstance(mesh, Skin)
        or not np.ptp(three_axes(mesh.points), axis=0).all()
    ):
        return False
    if field.quantity.layer:
        return True
    in_solids = np.zeros(len(mesh.points), bool)
    for block in mesh.blocks_of(3):
        in_solids[block.nodes] = True
    return not all(in_solids[part.nodes].all() for part in space.parts)


def _across_sections(field: Field, section: Section) -> Array | None:
    """Labels that differ where a layer is not the same on both sides: at a step in thickness or
    offset, a change of ply, or between layered solids that are stacked."""
    mesh, dim, layer = field.space.mesh, field.space.dim, field.quantity.layer
    pairs = mesh.adjacency(dim, field.space.cells).cells.T
    normals, thicknesses = section.normals[pairs], section.thicknesses[pairs]
    if dim == 3:
        points = three_axes(mesh.points)
        centres = np.concatenate([points[t].mean(axis=1) for t in mesh.cells.values()])[pairs]
        steps = centres[1] - centres[0]
        is_step = np.abs((steps * normals[0]).sum(axis=1)) > STACKED * np.linalg.norm(steps, axis=1)
    else:
        changes = np.fmax(*(np.ptp(own, axis=0) for own in (thicknesses, section.offsets[pairs])))
        is_step = changes > THICKNESS_STEP * thicknesses.max(axis=0)
    if layer and layer.ply is not None and (ply := section.plies.get(layer.ply)):
        fibres, bend = (
            np.arccos(np.abs((own[0] * own[1]).sum(axis=1)).clip(0, 1))
            for own in (ply.directions[pairs], normals)
        )
        is_step |= (fibres - bend > FIBRE_TURN) | (np.ptp(ply.materials[pairs], axis=0) > 0)
    return connected_components(mesh.cell_count, *pairs[:, ~is_step]) if is_step.any() else None


def natural_regions(source: Source, method: Method, *, is_entry: bool = False) -> Array | None:
    """Labels (cell,), or None for one region. `is_entry` says that a scalar is a tensor's."""
    if not isinstance(source, Field) or not (is_entry or source.kind == "tensor"):
        return None
    space, found, layer = source.space, [], source.quantity.layer
    section = source.model.section if layer else None
    if space.is_discontinuous and _is_shell(source):
        # Contact elements may lie on the shells, and would make a junction of every edge.
        shells = None if section is None else ~np.isnan(section.normals[:, 0])
        found.append(smooth_patches(space.mesh, cells=shells))
    if (
        section
        and layer
        and space.is_discontinuous
        and (space.dim == 2 or not layer.on_shells_only)
    ):
        found.append(_across_sections(source, section))
    if method.takes == "stress" and (labels := source.model.material_labels) is not None:
        found.append(labels)
    varying = [own for own in found if own is not None and np.ptp(own[space.cells])]
    if not varying:
        return None
    return np.unique(np.transpose(varying), axis=0, return_inverse=True)[1].ravel()
