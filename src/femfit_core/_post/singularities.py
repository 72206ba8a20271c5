"""Where the exact stress of a model is infinite, so that no mesh gives its value.

Near a re-entrant corner, or where a support ends, the stress grows as r^(k - 1) with k < 1
(Williams, "Stress singularities resulting from various boundary conditions in angular corners of
plates in extension", J. Appl. Mech. 19, 1952). Such places are found from the shape and the deck
alone.
"""

import numpy as np

from .._arrays import Array, three_axes
from .._field.model import Loading
from .._mesh.mesh import Mesh
from .._mesh.selection import outer_faces
from .._mesh.skin import Skin
from .._mesh.topology.adjacency import FEATURE_ANGLE, LONE_FEATURE_ANGLE, LONE_RATIO, Adjacency
from .._space.space import Space

#: Faces that turn by more than this are the two sides of a crack, and round-off would decide
#: whether their edge is concave. A knife's edge of under ten degrees is taken for a crack too.
CRACK_ANGLE = np.radians(170)
#: A support acts along a face's normal if their cosine is above this, which is within 26 degrees.
#: A roller on a gently curved face then still counts as frictionless.
ALONG_NORMAL = 0.9
#: Where Young's modulus jumps by more than this factor, the free edge of the interface is singular.
#: Below it the singularity is too weak to show on a practical mesh.
STIFFNESS_JUMP = 2.0
#: A plane of symmetry ends smoothly if the boundary turns there by at least this. With less, the
#: face and its mirror image meet at a re-entrant feature edge.
LEAST_SYMMETRY_TURN = np.pi / 2 - FEATURE_ANGLE / 2
#: A surface is a plane model if its extent in z is within this fraction of its size. That leaves
#: room for round-off only, since any real curvature makes a shell.
FLATNESS = 1e-9


def is_plane_or_solid(space: Space) -> bool:
    """Whether it lies on solids, or on a model in the x-y plane; and not on shells or beams."""
    extents = np.ptp(three_axes(space.mesh.points), axis=0)
    is_plane = space.dim == space.mesh.cell_dim == 2 and extents[2] <= FLATNESS * extents.max()
    return space.dim == 3 or bool(is_plane)


def singular_points(
    mesh: Mesh, loading: Loading | None, cells: Array | None = None, moduli: Array | None = None
) -> Array:
    """For each point of a solid or plane mesh, why it is singular; or "".

    The reasons are "re-entrant corner", "edge of a support", "point support" and "point load".
    With a mask of `cells`, the answer holds for the points whose cells are all among them.
    With the `moduli` (cell,), a further reason is "edge of an interface".
    """
    reasons = np.zeros(len(mesh.points), "U20")
    if mesh.cell_dim < 2:
        return reasons
    faces, dim = outer_faces(mesh, mesh.cell_dim), mesh.cell_dim
    faces = faces if cells is None else faces[cells[faces[:, 0]]]
    held, loaded = np.zeros((len(reasons), dim), bool), np.zeros((len(reasons), 1), bool)
    if loading is not None:
        held = loading.held[:, :dim] & ~loading.held[:, :dim].all(axis=0)
        loaded = (loading.forced == "point load")[:, None]
    skin = Skin(mesh, faces) if len(faces) else None
    if skin is not None:
        on_faces, held = _by_face(skin, held)
        loaded = _by_face(skin, loaded)[1]
        reasons = singular_edges(
            skin,
            on_faces[:, :, None] * np.eye(dim),
            None if moduli is None else moduli[skin.parent_faces[:, 0]],
        )
    reasons[held.any(axis=1)] = "point support"
    reasons[loaded[:, 0]] = "point load"
    return reasons


def _by_face(skin: Skin, marked: Array) -> tuple[Array, Array]:
    """From marks (point, k): those of whole faces (face, k), and the marks that are left over."""
    whole, rest = np.zeros((skin.cell_count, marked.shape[1]), bool), marked.copy()
    for block in skin.blocks.values():
        nodes = skin.parent_points[block.nodes]
        # A pressure gives the corners of a quadratic triangle no force.
        first = 3 if block.name == "triangle6" else 0
        whole[block.span] = marked[nodes[:, first:]].all(axis=1)
        for k, chosen in enumerate(whole[block.span].T):
            rest[nodes[chosen], k] = False
    return whole, rest


def _turns(skin: Skin, edges: Adjacency) -> Array:
    """(face,): how far the surface turns within each face, or at one of its vertices."""
    sums, turns = np.zeros((skin.cell_count, 3)), np.zeros(skin.cell_count)
    np.add.at(sums, edges.cells.T, edges.normals)
    means = (sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-300))[edges.cells.T]
    within = 2 * np.linalg.norm(edges.normals - means, axis=2)
    # A triangle on a cylinder may lie flat with its neighbours, but not with all at a vertex.
    vertices, at_vertices = edges.first.vertices, np.zeros(len(skin.points))
    np.maximum.at(at_vertices, vertices, (edges.angles * ~edges.is_feature)[:, None])
    np.maximum.at(turns, edges.cells.T, np.maximum(within, at_vertices[vertices].max(axis=1)))
    return turns


def singular_edges(skin: Skin, held: Array, moduli: Array | None = None) -> Array:
    """For each point of a skin's parent, why it is singular as a point of an edge; or "".

    `held` (face, axis, axis) projects onto the directions in which each face is supported.
    `moduli` (face,) are the stiffnesses of the faces' cells.
    """
    reasons, is_held = np.zeros(len(skin.parent.points), "U20"), np.asarray(held.any(axis=(1, 2)))
    edges = skin.adjacency(skin.cell_dim)
    towards_second = np.einsum("na,na->n", edges.normals[0], edges.inward_vectors[1])
    is_concave = (towards_second > 0) | (edges.angles > CRACK_ANGLE)
    ends_support, turns = np.zeros(len(is_concave), bool), _turns(skin, edges)
    is_corner, mirrored = is_concave & edges.is_feature, np.pi - 2 * edges.angles
    for (face, other), normals in zip(
        (edges.cells.T, edges.cells.T[::-1]), edges.normals, strict=True
    ):
        # A face that is held only along its normal is a plane of symmetry, unless it ends on a
        # flat.
        normals = normals[:, : held.shape[1]]
        along = np.einsum("na,nab,nb->n", normals, held[face], normals)
        grips = np.trace(held[face], axis1=1, axis2=2) - along > 1 - ALONG_NORMAL**2
        ends_here = is_held[face] & ~is_held[other]
        ends_support |= ends_here & (grips | (edges.angles < LEAST_SYMMETRY_TURN))
        # A flat face and its mirror image make a corner at a far smaller angle than curved ones.
        is_lone = mirrored > np.maximum(LONE_FEATURE_ANGLE, LONE_RATIO * turns[other])
        is_corner |= ends_here & ~ends_support & is_lone
    vertices = skin.parent_points[edges.first.vertices]
    if moduli is not None:
        pairs = moduli[edges.cells]
        jumps = pairs.max(axis=1) > STIFFNESS_JUMP * pairs.min(axis=1)
        reasons[vertices[jumps & ~is_held[edges.cells].any(axis=1)]] = "edge of an interface"
    reasons[vertices[ends_support]] = "edge of a support"
    reasons[vertices[is_corner]] = "re-entrant corner"
    return reasons
