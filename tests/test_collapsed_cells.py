"""Triangles, wedges, pyramids and tetrahedra stored as quadrilaterals and bricks."""

import numpy as np
import pytest

import femfit_core as ff
from support import box, close, inside, random_field

STORED = {
    "triangle": ("quad", [0, 1, 2, 2]),
    "wedge": ("hexahedron", [0, 1, 2, 2, 3, 4, 5, 5]),
    "pyramid": ("hexahedron", [0, 1, 2, 3, 4, 4, 4, 4]),
    "tetra": ("hexahedron", [0, 1, 2, 2, 3, 3, 3, 3]),
}


def collapsed(shape, **options):
    proper, (name, nodes) = box(shape, 2, **options), STORED[shape]
    return ff.Mesh(proper.points, {name: proper.cells[shape][:, nodes]})


def ramp(x):
    return x @ np.arange(1.0, x.shape[1] + 1)


@pytest.mark.parametrize("shape", STORED)
def test_gradients_at_the_nodes(shape):
    mesh = collapsed(shape)
    field, slope = ff.point_field(mesh, ramp(mesh.points)), ramp(np.eye(mesh.dim))
    close(field.gradient(mesh.points), slope + 0 * mesh.points, 1e-6)
    averaged = ff.fit(ff.grad(field), method="average")
    close(averaged.values, slope + 0 * mesh.points, 1e-6)
    close(averaged.report.range_before, [slope, slope], 1e-6)


@pytest.mark.parametrize("shape", STORED)
def test_a_linear_field_survives_transfer_either_way(shape):
    mesh = collapsed(shape, jitter=0)
    other = box("triangle" if mesh.dim == 2 else "tetra", 3, seed=4)
    for here, there in ((mesh, other), (other, mesh)):
        result = ff.fit(ff.point_field(here, ramp(here.points)), ff.Space(there))
        close(result.values, ramp(there.points), 1e-7)


@pytest.mark.parametrize(("shape", "shuffle"), [("pyramid", True), ("wedge", False)])
def test_cubic_fields_are_continuous_across_collapsed_faces(shape, shuffle):
    space = ff.Space(collapsed(shape, jitter=0, shuffle=shuffle), "P3")
    close(ff.fit(ramp, space)(inside(3)), ramp(inside(3)), 1e-9)
    x = inside(3)
    x[:, 2] = x[:, 0] if shape == "pyramid" else 0.5
    field, step = random_field(space), np.array([0, 0, 1e-9])
    close(field(x + step), field(x - step), 1e-4)


def test_faces_that_collapse_differently_are_refused():
    with pytest.raises(ff.FemfitError, match="same vertex"):
        ff.Space(collapsed("tetra"), "P2")


@pytest.mark.parametrize("name", ["P2", "P3", "quad8"])
def test_a_collapsed_edge_has_one_value(name):
    points = ff.Space(collapsed("triangle"), name).points
    assert len(np.unique(points.round(9), axis=0)) == len(points)
