"""Sections of bodies of revolution, against Pappus's theorem and integrals done by hand."""

import numpy as np
import pytest

import femfit_core as ff
from support import box, close, femfit, inside, polynomial, smooth


def section(cell_type, n=3, axis="y", inner=0.0, **options):
    mesh = box(cell_type, n, **options)
    points = mesh.points + inner * np.eye(2)[int(axis == "x")]
    return ff.Mesh(points, mesh.cells, axisymmetric=axis)


def test_a_disc_by_hand():
    """With weight r, the constant closest to r on [0, 1] is 2/3."""
    disc = ff.Mesh([0, 1], {"line": [[0, 1]]}, axisymmetric="y")
    radius = ff.point_field(disc, [0, 1])
    close(radius.integral(), 2 * np.pi / 3)
    mean = ff.fit(radius, "DG0")
    close(mean.values, [2 / 3])
    close(mean.report.distance**2, 2 * np.pi / 36)


@pytest.mark.parametrize("cell_type", ["triangle", "quad", "triangle6", "quad8"])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_the_integral_over_a_tube(cell_type, axis):
    mesh, r = section(cell_type, axis=axis, inner=2), int(axis == "x")
    field = ff.interpolate(lambda x: x[:, r] * x[:, 1 - r], ff.Space(mesh, "P2"))
    close(field.integral(), 2 * np.pi * (27 - 8) / 3 / 2)


def test_the_area_of_a_cone_and_the_volume_under_a_parabola():
    cone = ff.Mesh([[0, 4], [3, 0]], {"line": [[0, 1]]}, axisymmetric=True)
    close(ff.cell_field(cone, [1.0]).integral(), np.pi * 3 * 5)
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.75], [0, 0.5]]
    dome = ff.Mesh(points, {"triangle6": [range(6)]}, axisymmetric="y")
    close(ff.cell_field(dome, [1.0]).integral(), np.pi / 2)


@pytest.mark.parametrize("element", ["P1", "P2", "HCT"])
def test_the_error_is_orthogonal_with_the_radius_as_weight(element):
    mesh = section("triangle")
    source = ff.cell_field(mesh, smooth(ff.Space(mesh, "DG0").points))
    result = ff.fit(source, ff.Space(mesh, element))
    plane = ff.Space(ff.Mesh(mesh.points, mesh.cells), element)
    ours, given = ff.Field(plane, result.values), ff.cell_field(plane.mesh, source.values)
    weighted = ff.derived(lambda x, a, b: x[:, 0] * (a - b), ours, given)
    assert np.abs(ff.prepare(plane).moments(weighted)).max() < 1e-13
    assert np.abs(ff.prepare(plane).moments(ours - given)).max() > 1e-5


@pytest.mark.parametrize("method", ["conjugate", "lumped", "bounded", "local"])
@pytest.mark.parametrize("cell_type", ["triangle", "quad8"])
def test_methods_keep_the_integral_over_the_body(method, cell_type):
    mesh = section(cell_type)
    source = ff.cell_field(mesh, np.random.default_rng(0).uniform(size=mesh.cell_count))
    close(ff.fit(source, method=method).integral(), source.integral(), 1e-9)


@pytest.mark.parametrize(("first", "second"), [("triangle", "quad"), ("quad", "triangle6")])
@pytest.mark.parametrize("element", ["DG0", "P2"])
def test_a_transfer_keeps_it_too(first, second, element):
    here, there = section(first, 5), section(second, 3, seed=1)
    source = ff.cell_field(here, np.random.default_rng(0).uniform(size=here.cell_count))
    result = ff.fit(source, ff.Space(there, element))
    close(result.integral(), source.integral(), 1e-10)
    close(result.report.integral_before, source.integral())
    close(result.report.distance, result.distance(lambda x: source(x), degree=60), 2e-2)
    exact, x = polynomial(2, 1), inside(2)
    linear = ff.interpolate(exact, ff.Space(here))
    close(ff.fit(linear, ff.Space(there))(x), exact(x), 1e-9)


def test_the_command(tmp_path):
    plane = box("quad", 2, jitter=0)
    ff.write(tmp_path / "a.vtu", {"u": ff.cell_field(plane, np.ones(4))})
    run = femfit("fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--axisymmetric=x", "--json")
    close(run.json["fields"]["u"]["integral_after"], np.pi)


def test_what_is_no_section_is_refused():
    plane = box("quad", 2)
    with pytest.raises(ff.FemfitError, match="both sides"):
        ff.Mesh(plane.points - 0.5, plane.cells, axisymmetric="y")
    with pytest.raises(ff.FemfitError, match="coordinate plane"):
        ff.Mesh(box("tetra", 1).points, box("tetra", 1).cells, axisymmetric="y")
    with pytest.raises(ff.FemfitError, match="give both the same"):
        ff.fit(ff.cell_field(plane, np.ones(4)), ff.Space(section("quad")))


def test_the_skin_of_a_shaft_leaves_out_the_axis():
    mesh = section("quad")
    close(ff.fit(ff.skin(ff.cell_field(mesh, np.ones(9)))).integral(), 4 * np.pi)
