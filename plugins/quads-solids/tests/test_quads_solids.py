import numpy as np
import pytest
import skfem

import femfit_core as ff
from support import (
    LINEAR_AND_QUADRATIC,
    box,
    close,
    inside,
    mixed_solid,
    polynomial,
    random_field,
    rate,
    smooth,
    wavy,
)  # fmt: skip

TYPES = [name for name in LINEAR_AND_QUADRATIC if not name.startswith(("line", "tri"))]


@pytest.mark.parametrize("cell_type", TYPES)
def test_curved_cells_keep_linear_fields_and_the_integral(cell_type):
    mesh = box(cell_type, 2, bend=wavy)
    linear = polynomial(mesh.dim, 1)
    close(ff.fit(linear, ff.Space(mesh)).values, linear(mesh.points), 1e-11)
    source = random_field(ff.Space(mesh, "DG1"))
    close(ff.fit(source).integral(), source.integral(), 1e-11)
    close(source.integral(), ff.fit(source, "DG0", degree=14).integral(), 1e-11)


@pytest.mark.parametrize("cell_type", TYPES)
def test_rates_on_curved_meshes(cell_type):
    spaces = [ff.Space(box(cell_type, n, jitter=0, bend=wavy)) for n in (3, 6)]
    errors = [ff.fit(smooth, space).distance(smooth) for space in spaces]
    assert rate(errors) == pytest.approx(spaces[0].elements[cell_type].degree + 1, abs=0.35)


@pytest.mark.parametrize("name", ["P1", "P2", "P3"])
def test_mixed_meshes_reproduce_polynomials(name):
    function, x = polynomial(3, int(name[1])), inside(3) * [3, 1, 1]
    close(ff.fit(function, ff.Space(mixed_solid(), name))(x), function(x), 1e-11)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("quad4", "Quad1"),
        ("quad8", "QuadS2"),
        ("quad9", "Quad2"),
        ("hex8", "Hex1"),
        ("hex20", "HexS2"),
        ("hex27", "Hex2"),
    ],
)
def test_agreement_with_scikit_fem_on_distorted_cells(name, theirs):
    mesh = box(ff.element(name).cell, 2, shuffle=False)
    (cells,) = mesh.cells.values()
    if mesh.dim == 2:
        other = skfem.MeshQuad(mesh.points.T.copy(), cells.T.copy())
    else:
        other = skfem.MeshHex(mesh.points.T.copy(), cells[:, [0, 3, 1, 4, 2, 7, 5, 6]].T.copy())
    basis = skfem.Basis(other, getattr(skfem, f"Element{theirs}")(), intorder=10)
    x = np.array(basis.global_coordinates()).reshape(mesh.dim, -1).T
    function = polynomial(mesh.dim, 3)
    expected = basis.project(function(x).reshape(len(cells), -1))
    close(
        ff.fit(function, ff.Space(mesh, name))(x[::7]),
        np.ravel(basis.interpolate(expected))[::7],
        1e-10,
    )
