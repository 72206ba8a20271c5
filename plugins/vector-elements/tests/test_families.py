"""The elements against scikit-fem, Symfem and their own theory, on meshes with shuffled numbers."""

import pickle

import numpy as np
import pytest
import skfem
import sympy

import femfit_core as ff
from femfit_core import kit
from femfit_core.testing import conformance_test
from support import box, close, inside, moved, random_field, rate, rotation, wavy

NAMES = ["RT1", "RT2", "BDM1", "BDM2", "Nedelec1", "Nedelec2"]
PAIRS = [(name, shape) for name in NAMES for shape in ("triangle", "tetra")] + [
    (name, shape) for name in ("RT1", "Nedelec1") for shape in ("quad", "hexahedron")
]
CURVED = {
    "triangle": "triangle6",
    "tetra": "tetra10",
    "quad": "quad9",
    "hexahedron": "hexahedron27",
}
SLOPES = np.array([[1.3, -0.7, 0.9], [0.6, 1.1, -0.8], [-1.0, 0.5, 1.2]])
everywhere = pytest.mark.parametrize(("name", "shape"), PAIRS)

test_conformance = conformance_test(*NAMES)


def flow(x):
    dim = x.shape[1]
    return np.sin(x @ SLOPES[:dim, :dim].T + [0.3, 1.0, 2.0][:dim])


def flow_gradient(x):
    dim = x.shape[1]
    return np.cos(x @ SLOPES[:dim, :dim].T + [0.3, 1.0, 2.0][:dim])[:, :, None] * SLOPES[:dim, :dim]


def flow_curl(x):
    turn = flow_gradient(x) - flow_gradient(x).mT
    return turn[:, 1, 0] if x.shape[1] == 2 else turn[:, [2, 0, 1], [1, 2, 0]]


def flow_divergence(x):
    return np.einsum("naa->n", flow_gradient(x))


def curved(shape, n=2):
    return box(CURVED[shape], n, bend=wavy)


PEERS = {
    ("RT1", "triangle"): "TriRT1",
    ("RT2", "triangle"): "TriRT2",
    ("BDM1", "triangle"): "TriBDM1",
    ("Nedelec1", "triangle"): "TriN1",
    ("Nedelec2", "triangle"): "TriN2",
    ("RT1", "tetra"): "TetRT1",
    ("Nedelec1", "tetra"): "TetN1",
    ("RT1", "quad"): "QuadRT1",
    ("Nedelec1", "quad"): "QuadN1",
    ("RT1", "hexahedron"): "HexRT1",
}


@pytest.mark.parametrize(("name", "shape"), PEERS)
def test_the_l2_error_is_scikit_fems(name, shape):
    plain, mesh = (box(shape, 3, shuffle=shuffle) for shuffle in (False, True))
    cells = plain.cells[shape]
    cells = cells[:, [6, 5, 2, 7, 1, 4, 3, 0]] if shape == "hexahedron" else cells
    kind = PEERS[name, shape][: 4 if shape == "quad" else 3]
    theirs = getattr(skfem, f"Mesh{kind}")(plain.points.T.copy(), cells.T.copy())
    basis = skfem.Basis(theirs, getattr(skfem, f"Element{PEERS[name, shape]}")(), intorder=8)

    def exact(x):
        return flow(x.reshape(len(x), -1).T).T.reshape(x.shape)

    squares = skfem.Functional(lambda w: ((w.u - exact(w.x)) ** 2).sum(axis=0))
    error = np.sqrt(squares.assemble(basis, u=basis.interpolate(basis.project(exact))))
    fitted = ff.fit(flow, ff.Space(mesh, name))
    assert fitted.space.size == basis.N
    close(fitted.distance(flow), error, 1e-5)


@everywhere
def test_the_space_is_symfems(name, shape):
    symfem = pytest.importorskip("symfem")
    family = {"R": "RT", "B": "BDM", "N": "N1curl"}[name[0]]
    order = int(name[-1]) - (name[0] != "B")
    if shape in ("quad", "hexahedron"):
        family, order = {"R": "Qdiv", "N": "Qcurl"}[name[0]], 0
    cell = {"quad": "quadrilateral", "tetra": "tetrahedron"}.get(shape, shape)
    element = symfem.create_element(cell, family, order)
    vertices = np.array(ff.lattice(shape, 1), float)
    vertices = (vertices - vertices.min()) / np.ptp(vertices)
    x = np.random.default_rng(0).dirichlet(np.ones(len(vertices)), 12) @ vertices
    symbols = symfem.symbols.x[: x.shape[1]]
    functions = [f.as_sympy() for f in element.get_polynomial_basis()]
    theirs = np.array([sympy.lambdify(symbols, functions)(*point) for point in x], float)
    ours = ff.tabulate(name, vertices, x)
    assert ours.shape == theirs.shape
    ours, theirs = (table.mT.reshape(-1, table.shape[1]) for table in (ours, theirs))
    close(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, 1e-11)


@everywhere
@pytest.mark.parametrize("build", [ff.fit, ff.interpolate])
def test_rates_on_curved_cells(name, shape, build):
    sizes = (4, 8) if shape in ("triangle", "quad") else (2, 4)
    meshes = [box(CURVED[shape], n, jitter=0, bend=wavy) for n in sizes]
    errors = [build(flow, ff.Space(mesh, name)).distance(flow) for mesh in meshes]
    assert rate(errors) > ff.element(name, shape).degree + 0.75


def jumps(field):
    """The greatest of the normal and of the tangential part, at the middles of shared facets."""
    (part,) = kit.parts(field.space)
    cell, found = part.block.cell, {}
    for facet, plane in zip(cell.facets, cell.halfspaces, strict=True):
        for _, sites in part.sites(cell.corners[list(facet)].mean(axis=0)[None]):
            normals = (plane[:-1] @ sites.inverse)[:, 0]
            for nodes, *own in zip(part.nodes, field.at(sites)[:, 0], normals, strict=True):
                found.setdefault(frozenset(nodes[list(facet)]), []).append(own)
    gaps, normals = np.array(
        [[a[0][0] - a[1][0], a[0][1]] for a in found.values() if a[1:]]
    ).swapaxes(0, 1)
    across = normals * ((gaps * normals).sum(axis=1) / np.square(normals).sum(axis=1))[:, None]
    return np.abs(across).max(), np.abs(gaps - across).max()


@everywhere
def test_just_the_right_component_is_continuous(name, shape):
    kept, free = jumps(random_field(ff.Space(curved(shape), name)))[:: -1 if "N" in name else 1]
    assert kept < 1e-12 * free
    assert free > 0.1


@everywhere
def test_its_own_fields_come_back_on_curved_cells(name, shape):
    field = random_field(ff.Space(curved(shape), name))
    for method in ("conjugate", "average", "interpolate"):
        close(ff.fit(field, field.space, method).values, field.values, 1e-10)
    local = ff.fit(field, field.space, "local")
    assert local.space.is_discontinuous
    assert local.distance(field) < 1e-10


@everywhere
def test_interpolation_commutes_with_divergence_and_curl(name, shape):
    mesh = box(shape, 3, jitter=0.2 * (shape in ("triangle", "tetra")))
    field = ff.interpolate(flow, ff.Space(mesh, name))
    below = ff.Space(mesh, f"DG{int(name[-1]) - 1}")
    if "N" not in name:
        ours, theirs = ff.div(field), ff.fit(flow_divergence, below, degree=12)
    elif mesh.dim == 2:
        ours, theirs = ff.curl(field), ff.fit(flow_curl, below, degree=12)
    else:
        ours, theirs = ff.curl(field), ff.interpolate(flow_curl, ff.Space(mesh, f"RT{name[-1]}"))
    assert theirs.distance(ours) < 1e-10


@pytest.mark.parametrize("shape", CURVED)
def test_the_sequence_is_exact_on_curved_cells(shape):
    mesh, x = curved(shape), wavy(0.1 + 0.8 * inside(2 + (shape in ("tetra", "hexahedron"))))
    potential = random_field(ff.Space(mesh, "P1"))
    slope = ff.interpolate(ff.grad(potential), ff.Space(mesh, "Nedelec1"))
    close(slope(x), potential.gradient(x), 1e-11)
    close(slope.gradient(x), potential.hessian(x), 1e-10)
    close(slope.curl(x), 0, 1e-10)
    if mesh.dim == 3:
        edges = random_field(ff.Space(mesh, "Nedelec1"))
        faces = ff.interpolate(ff.curl(edges), ff.Space(mesh, "RT1"))
        close(faces(x), edges.curl(x), 1e-10)
        close(faces.divergence(x), 0, 1e-9)


@pytest.mark.parametrize(
    ("name", "vertices"),
    [
        ("RT2", [[0, 0], [1, 0], [0, 1]]),
        ("BDM1", [[0, 0], [1, 3], [2, 1]]),
        ("Nedelec2", [[0, 0, 0], [2, 0, 0], [1, 1, 0], [0, 1, 3]]),
        ("Nedelec1", [[0, 0], [2, 0], [3, 1], [1, 1]]),
        ("Nedelec1", [[0, 0, 0], [1, 0, 1], [0, 2, 1]]),
    ],
)
def test_exact_matrices_are_the_floating_ones(name, vertices):
    exact, rounded = (ff.matrices(name, "RT1", way, vertices) for way in (True, False))
    for letter in "ABCGFH":
        close(getattr(rounded, letter), np.array(getattr(exact, letter), float), 1e-11)
    assert exact.nested == rounded.nested == (name != "Nedelec1")


def test_the_lowest_mass_matrix_by_hand():
    # The functions are x less the opposite vertex: (x, y - 1), (x, y) and (x - 1, y).
    exact = ff.matrices("RT1", "RT1", True, [[0, 0], [1, 0], [0, 1]])
    assert sympy.Matrix([[2, 0, -1], [0, 1, 0], [-1, 0, 2]]) == 6 * exact.C
    size = sympy.Symbol("h", positive=True)
    cell = [[0, 0, 0], [size, 0, 0], [0, size, 0], [0, 0, size]]
    assert not (size * ff.matrices("RT1", "RT1", True, cell).C).free_symbols
    assert ff.matrices("RT2:tetra", "RT1").G.shape == (4, 15)


@pytest.mark.parametrize("name", NAMES)
def test_a_tilted_plane_gives_the_same_fit(name):
    mesh, turn, x = box("triangle", 3), rotation(3)[:2], inside(2)
    tilted = ff.Space(moved(mesh, lambda p: p @ turn + 100), name)
    fitted = ff.fit(lambda p: flow((p - 100) @ turn.T) @ turn, tilted)
    close(fitted(x @ turn + 100), ff.fit(flow, ff.Space(mesh, name))(x) @ turn, 1e-9)


@pytest.mark.parametrize("name", ["RT1", "Nedelec1"])
def test_triangles_and_quadrilaterals_join(name):
    quads = box("quad", 4)
    cells = quads.cells["quad"]
    halves = np.r_[cells[:7, :3], cells[:7, [0, 3, 2]]]
    space = ff.Space(ff.Mesh(quads.points, {"triangle": halves, "quad": cells[7:]}), name)
    assert space.size == 40 + 7
    assert ff.fit(lambda x: 0 * x + [2, -1], space).distance(lambda x: 0 * x + [2, -1]) < 1e-12


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_units_do_not_matter(size):
    mesh = box("tetra", 2)
    for name in ("BDM1", "Nedelec2"):
        fitted = ff.fit(lambda x: flow(x / size), ff.Space(moved(mesh, lambda x: size * x), name))
        close(fitted(size * inside(3)), ff.fit(flow, ff.Space(mesh, name))(inside(3)), 1e-10)


def test_many_cells_some_of_them_curved():
    mesh = box("triangle6", 30, bend=lambda x: x + np.maximum(x[:, :1] - 0.7, 0) ** 2)
    field = random_field(ff.Space(mesh, "BDM1"))
    assert len(kit.parts(field.space)[0].by_shape) == 2
    close(ff.fit(field, field.space).values, field.values, 1e-10)
    close(ff.interpolate(field, field.space).values, field.values, 1e-10)


def test_a_field_can_be_pickled():
    field = ff.fit(flow, ff.Space(box("tetra", 2), "Nedelec2"))
    close(pickle.loads(pickle.dumps(field))(inside(3)), field(inside(3)))
