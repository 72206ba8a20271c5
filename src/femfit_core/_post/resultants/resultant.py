"""`ff.resultant`: the force and moment, or the flow, through some faces or a cutting plane."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, three_axes
from ..._errors import FemfitError, OutsideError
from ..._field.calculus.collocation import in_components
from ..._field.field import Field
from ..._field.norms import is_discontinuous
from ..._fitting.entrance import prepare
from ..._mesh.selection import as_names, cell_mask, face_keys, faces_of_set
from ..._mesh.sites import Sites
from ..._mesh.skin import Skin
from ..._reference.rules import gauss
from ..._space.space import Space
from ..._warnings import collect_warnings, warn
from ..singularities import is_plane_or_solid
from .densities import Density, Forces
from .nodal_forces import NodalForces
from .surfaces import RULE_DEGREE, Patch, Plane, on_faces, on_plane

#: A node lies on a cutting plane within this fraction of the model's size, as with six digits.
ON_PLANE = 1e-6
#: A note says if the two ways to a resultant differ by more than this fraction of it.
NOTABLE_DIFFERENCE = 0.01
#: Forces balance on the deformed shape if they do so many times better there. That is not tried if
#: they are in balance to this fraction already.
LARGE_GAIN, EXACT = 3.0, 1e-6


class Resultant(NamedTuple):
    """What passes through a surface. A stress has a `force` and a `moment`, and a flux a `flow`."""

    #: (3,) both. The moment is taken about `centre`.
    force: Array | None
    moment: Array | None
    flow: float | None
    area: float
    #: (3,): the surface's centroid, or the point that was asked for.
    centre: Array
    #: "nodal forces", which are the solver's own, or "surface integral".
    method: str


def _point(given: ArrayLike, what: str) -> Array:
    try:
        x = np.array(given, float)
    except (TypeError, ValueError):
        x = np.array(np.nan)
    if x.shape not in ((2,), (3,)) or not np.isfinite(x).all():
        raise FemfitError(f"{what} must be two or three numbers; got {given!r}")
    return np.pad(x, (0, 3 - len(x)))


def _cutting_plane(space: Space, cut: Sequence[ArrayLike]) -> tuple[Plane, float]:
    """The plane, and -1 if it had to be turned over since the whole body lies in front of it."""
    if len(cut) != 2:
        raise FemfitError("a cut is a point and a normal")
    point, normal = _point(cut[0], "a cut's point"), _point(cut[1], "a cut's normal")
    if not normal.any():
        raise FemfitError("the normal of the cut has no length")
    x = three_axes(np.concatenate([space.mesh.points[p.nodes.ravel()] for p in space.parts]))
    plane = Plane(point, normal / np.linalg.norm(normal), ON_PLANE * np.ptp(x, axis=0).max())
    if space.dim == 2 and abs(plane.normal[2]) > ON_PLANE:
        raise FemfitError("the model is plane, so the normal of a cut must lie in its plane")
    return (
        (plane, 1.0) if plane.heights(x).min() < 0 else (plane._replace(normal=-plane.normal), -1.0)
    )


def _over_own_cells(space: Space) -> list[Patch]:
    """A field that lies on faces alone, as on a patch of a CFD result."""
    found = []
    for part in space.parts:
        cells, rule = part.numbers - part.block.start, gauss(part.block.cell.name, RULE_DEGREE)
        points = np.tile(rule.points, (len(cells), 1))[:, None]
        sites = Sites(part.block, cells.repeat(len(rule.points)), points)
        areas = sites.normals[:, 0] * sites.scale * np.tile(rule.weights, len(cells))[:, None]
        found.append(Patch(part, sites, areas, sites.numbers))
    return found


def _nodal_forces(density: Density, faces: Array, plane: Plane | None) -> NodalForces | None:
    """Those at a surface. There are none for inner faces, or beside hanging nodes."""
    space = density.space
    if plane:
        is_beyond = plane.heights(space.mesh.points) >= 0
    else:
        outer = space.boundary.facets
        if not np.isin(face_keys(faces), face_keys(np.c_[outer.cells, outer.places])).all():
            return None
        is_beyond = np.zeros(len(space.mesh.points), bool)
        is_beyond[Skin(space.mesh, faces).parent_points] = True
    marks = [is_beyond[part.nodes] for part in space.parts]
    rows = [np.flatnonzero(m.any(axis=1) & ~(m.all(axis=1) & bool(plane))) for m in marks]
    layer = [part.on_rows(own) for part, own in zip(space.parts, rows, strict=True) if len(own)]
    if not layer or space.mesh.interfaces(space.dim).hanging:
        return None
    return NodalForces(density, layer, is_beyond)


def _unaveraged(field: Field) -> Field | None:
    """The solver's own stresses, if a method can rebuild them from nodal ones and displacements."""
    if (
        field.location != "point"
        or not field.meaning.may_be_stress
        or field.model.displacement is None
    ):
        return None
    for entry in field.space.mesh.registry.entries("fitter"):
        if entry.item.takes == "stress":
            with collect_warnings(pass_on=False), suppress(FemfitError):
                space = Space(field.space.mesh, cells=field.space.cells)
                if (found := prepare(space, entry.item.name).unaveraged(field)) is not None:
                    found.model = field.model
                    return found
    return None


def _best_nodal_forces(
    density: Density, faces: Array, plane: Plane | None
) -> tuple[NodalForces | None, bool]:
    """Those that balance best, and whether they are the solver's own."""

    def of(density: Density) -> NodalForces | None:
        small = _nodal_forces(density, faces, plane)
        if small is None or small.imbalance < EXACT or (large := density.deformed()) is None:
            return small
        other = _nodal_forces(large, faces, plane)
        return other if other and other.imbalance < small.imbalance / LARGE_GAIN else small

    nodal = of(density)
    if nodal and not nodal.are_balanced and (rebuilt := _unaveraged(density.field)) is not None:
        other = of(Density(rebuilt, density.space, is_body=True))
        if other and other.are_balanced:
            return other, True
    return nodal, is_discontinuous(density.field)


def resultant(
    field: Field,
    set: str | Sequence[str] | None = None,
    *,
    cut: Sequence[ArrayLike] | None = None,
    about: ArrayLike | None = None,
) -> Resultant:
    """Give the force and moment of a stress, or the flow of a flux, through a surface.

    A solver's own stresses, by cell or Gauss point, give its nodal forces. The resultant then
    agrees with the solver's reactions. Nodal stresses serve too, with their displacements, where
    the material is elastic. Any other field is integrated over the surface.

    Parameters
    ----------
    field
        A Field of tensors or vectors.
    set
        The names of sets of faces or nodes. The force is the one that acts on the body there, and
        the flow is the one that leaves it. With a `cut`, they are sets of the cells to cut.
    cut
        A point of a plane and its normal. The force is the one that the side in front of the plane
        exerts on the side behind it, and the flow is along the normal.
    about
        The point that the moment is taken about. By default it is the surface's centroid.

    Returns
    -------
    Resultant
        It has `force` and `moment`, or `flow`; and `area`, `centre` and `method`. It is that of the
        whole thickness or circumference, if the file tells those.

    Examples
    --------
    >>> mesh = ff.Mesh([[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 2]], {"tetra": [[0, 1, 2, 3]]})
    >>> stress = ff.cell_field(mesh, [[10, 0, 0, 0, 0, 0]], components="xx yy zz xy yz xz".split())
    >>> ff.resultant(stress, cut=([1, 0, 0], [1, 0, 0])).force.round(9).tolist()
    [5.0, 0.0, 0.0]
    """
    if not isinstance(field, Field) or field.kind not in ("tensor", "vector"):
        what = field.kind if isinstance(field, Field) else type(field).__name__
        raise FemfitError(f"a resultant is of a stress or a flux, and this is of the kind {what!r}")
    field, names = in_components(field), as_names(set)
    field.meaning.warn_of_guesses()
    mesh, plane, sign, faces = field.space.mesh, None, 1.0, np.empty((0, 2), int)
    named = (field.model.with_sets(mesh) if names else None) or mesh
    is_body = is_plane_or_solid(field.space) and not field.quantity.layer
    if not is_body and (cut is not None or field.quantity.layer or field.space.dim != 2):
        raise FemfitError("a resultant is taken in solids and plane models, not in shells or beams")
    cells = field.space.cells
    if (
        names
        and (cut is not None or not is_body)
        and not (cells := cells & cell_mask(named, names)).any()
    ):
        raise FemfitError(f"the field has no values on the cells of {', '.join(names)}")
    space = Space(mesh, "DG0", dim=field.space.dim, cells=cells)
    if cut is not None:
        plane, sign = _cutting_plane(space, cut)
        patches = list(on_plane(space.parts, plane))
    elif not is_body:
        patches = _over_own_cells(space)
    elif names:
        faces = np.unique(np.concatenate([faces_of_set(named, name) for name in names]), axis=0)
        if (faces[:, 1] < 0).any() or not space.cells[faces[:, 0]].all():
            raise FemfitError(f"the field has no values on some faces of {', '.join(names)}")
        patches = list(on_faces(space.parts, faces))
    else:
        raise FemfitError("a resultant needs a set of faces, or a cut")
    density = Density(field, space, is_body)
    sizes = [np.linalg.norm(p.areas, axis=1) * density.depths(p.sites)[:, 0] for p in patches]
    if not (area := float(sum(own.sum() for own in sizes))) > 0:
        raise _missed(space, plane, sign, names)
    nodal, is_solvers = _best_nodal_forces(density, faces, plane) if is_body else (None, False)
    density = density.like(nodal.density) if nodal else density
    on_surface = Forces.joined([density.through(patch) for patch in patches])
    if not np.isfinite(on_surface.values).all():
        raise FemfitError("the field has no value on a part of the surface")
    centre = np.concatenate(sizes) @ density.moved(on_surface.x) / area
    if density.radial is not None:
        centre[density.radial] = 0.0
    centre = centre if about is None else _point(about, "the point of the moment")
    forces, method = on_surface, "surface integral"
    if nodal and not nodal.are_balanced:
        _warn_of_difference(on_surface, nodal.through(faces, plane))
    elif nodal and is_solvers:
        forces, method = nodal.through(faces, plane), "nodal forces"
    if density.is_deformed:
        warn("the solver followed large displacements, so moments are those of the deformed shape")
    total = sign * forces.values.sum(axis=0)
    if field.kind == "vector":
        return Resultant(None, None, float(total[0]), area, centre, method)
    x = density.moved(forces.x) * (1 if density.radial is None else density.counts)
    moment = sign * np.cross(x - centre, forces.values).sum(axis=0)
    return Resultant(total + 0.0, moment + 0.0, None, area, centre, method)


def _missed(space: Space, plane: Plane | None, sign: float, names: list[str] | None) -> FemfitError:
    if plane is None:
        return FemfitError(
            f"the set {', '.join(names or ())} holds no whole face of the field's cells"
        )
    nodes = np.concatenate([part.nodes.ravel() for part in space.parts])
    heights = sign * plane.heights(space.mesh.points[nodes])
    if heights.min() < 0 < heights.max():
        return OutsideError("the cut misses the body: it passes between its parts")
    return OutsideError(
        f"the cut misses the body, which reaches from {heights.min():.6g} to {heights.max():.6g} "
        "along the normal from its point"
    )


def _warn_of_difference(on_surface: Forces, nodal: Forces) -> None:
    difference = np.linalg.norm(on_surface.values.sum(axis=0) - nodal.values.sum(axis=0))
    size = np.linalg.norm(on_surface.values.sum(axis=0))
    if difference > NOTABLE_DIFFERENCE * max(
        size, NOTABLE_DIFFERENCE * np.abs(on_surface.values).sum()
    ):
        warn(
            f"the resultant may be off by about {difference:.3g}, as the cells beside the surface "
            "show; the solver's values at its Gauss points would give it exactly"
        )
