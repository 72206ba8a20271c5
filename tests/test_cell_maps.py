"""The map of a curved cell: its inverse in kernels, and whether it folds."""

import numpy as np
import pytest

import femfit_core as ff
from femfit_core import kit
from support import LINEAR_AND_QUADRATIC, box, close, wavy


@kit.kernel
def _invert(maps, cell, x, out, weights):
    scratch = np.empty((4, maps.shapes.shape[1]))
    kit.invert_points(maps, cell, x, np.int64(cell < 0), x.shape[1], scratch, out, weights)


def inverted(mesh, cell, x):
    """The reference points, the points as they were moved, and their weights."""
    maps = kit.parts(ff.Space(mesh))[0].locator.maps._replace(
        points=kit.three_axes(mesh.points) + 0
    )
    x, out, weights = (
        np.array(kit.three_axes(x).T, order="C"),
        np.zeros((3, len(x))),
        np.ones(len(x)),
    )
    _invert(maps, cell, x, out, weights)
    return out[: mesh.cell_dim].T, x.T, weights


def random_references(block, count):
    corners = block.cell.corners
    return np.random.default_rng(0).dirichlet(np.ones(len(corners)) / 2, count) @ corners


@pytest.mark.parametrize("cell_type", LINEAR_AND_QUADRATIC)
def test_reference_points_come_back(cell_type):
    mesh = box(cell_type, 2, bend=wavy)
    (block,) = mesh.blocks.values()
    references = random_references(block, 23)
    for cell, x in enumerate(kit.Sites(block, slice(None), references).x):
        found, _, weights = inverted(mesh, cell, x)
        close(found, references, 1e-11)
        assert weights.all()


@pytest.mark.parametrize("cell_type", ["triangle6", "quad8"])
def test_points_beside_a_shell_are_moved_onto_it(cell_type):
    flat = box(cell_type, 2)
    mesh = ff.Mesh(np.c_[flat.points, 0.3 * np.square(flat.points).sum(axis=1)], flat.cells)
    (block,) = mesh.blocks.values()
    references = random_references(block, 23)
    sites = kit.Sites(block, np.array([1]), references)
    normals = np.cross(*sites.jacobians[0].transpose(2, 0, 1))
    found, x, _ = inverted(mesh, 1, sites.x[0] + 0.05 * normals)
    close(found, references, 1e-8)
    close(x, sites.x[0], 1e-8)


def test_a_point_that_a_solids_map_does_not_reach_has_no_weight():
    u, v, w = ff.element("hex8").nodes.T
    # x + y = 2 u + 0.8 u^2 along the diagonal, which is never below -1.25.
    mesh = ff.Mesh(np.c_[u + 0.4 * u * v, v + 0.4 * u * v, w], {"hexahedron": [range(8)]})
    diagonal = np.array([0.5, -0.55, -0.7, 0.0, -0.9])
    assert inverted(mesh, 0, np.outer(diagonal, [1, 1, 0]))[2].tolist() == [1, 1, 0, 1, 0]


@pytest.mark.filterwarnings("ignore::femfit_core.FemfitWarning")
@pytest.mark.parametrize(
    "cell_type", [name for name in LINEAR_AND_QUADRATIC if name[-1].isdigit() and name != "line3"]
)
def test_no_fold_at_a_vertex_is_missed_however_small_the_bend(cell_type):
    element, rng = ff.element(cell_type), np.random.default_rng(1)
    nodes, count = element.nodes, 400
    stretches = 10.0 ** rng.uniform(-2, 0, (count, 1, nodes.shape[1]))
    bends = stretches.min(axis=2, keepdims=True) * 10.0 ** rng.uniform(-2, -0.3, (count, 1, 1))
    x = nodes * stretches + bends * rng.normal(size=(count, *nodes.shape))
    cells = np.arange(x[..., 0].size).reshape(count, -1)
    mesh = ff.Mesh(x.reshape(-1, nodes.shape[1]), {cell_type: cells}, strict=False)
    slopes = element.basis.tabulate(element.reference.corners[:4], 1)
    determinants = np.linalg.det(np.einsum("cna,pnk->cpak", x, slopes))
    low, high = determinants.min(axis=1), determinants.max(axis=1)
    folded = np.flatnonzero(np.minimum(-low, high) > 0.2 * np.maximum(-low, high))
    assert 10 < len(folded) <= len(mesh.set_aside) < 0.7 * count
    assert np.isin(folded, mesh.set_aside).all()


@pytest.mark.parametrize(("cell_type", "n"), [("triangle6", 90), ("tetra10", 14), ("pyramid", 14)])
def test_about_one_point_to_each_of_many_cells(cell_type, n):
    mesh = box(cell_type, n)
    slopes = np.arange(1.0, 1 + 2 * mesh.dim).reshape(-1, 2)
    x = np.random.default_rng(2).uniform(size=(25_001, mesh.dim))
    close(ff.point_field(mesh, mesh.points @ slopes)(x), x @ slopes, 1e-11)
