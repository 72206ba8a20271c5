"""Curved and thin cells, skins and cuts, labels and holes, and what the report says of them."""

import pickle

import numpy as np
import pytest

import femfit_core as ff
from femfit_core._progress import listener
from shapes import arc, level, linear, nodal, sheet, tube
from support import box, centres, close, femfit, moved, random_field, rate, smooth, wavy

both_ways = pytest.mark.parametrize("method", ["conjugate", "interpolate"])
FACETINGS = [
    ("triangle", "quad8"), ("quad", "triangle"), ("tetra", "tetra10"), ("tetra10", "tetra10"),
    ("hexahedron20", "tetra"), ("wedge", "hexahedron20"), ("hexahedron", "wedge15"),
]  # fmt: skip


@both_ways
@pytest.mark.parametrize("thickness", [0.5, 0.01])
@pytest.mark.parametrize(("first", "second"), FACETINGS)
def test_a_linear_field_comes_back_through_a_curved_wall(method, thickness, first, second):
    source, target = (tube(t, n, 1, 1 + thickness, 0.9) for t, n in ((first, 4), (second, 3)))
    result = ff.fit(nodal(source, linear), ff.Space(target), method)
    close(result.values, linear(target.points), 1e-7)


@pytest.mark.parametrize("cell_type", ["quad8", "triangle6", "tetra10", "hexahedron20", "wedge15"])
def test_points_inside_thin_curved_cells_are_found(cell_type):
    mesh, (u, v, w) = tube(cell_type, 3, 1, 1.01, 0.9), np.random.default_rng(0).random((3, 300))
    radii = 1.001 + 0.008 * u
    x = np.c_[radii * np.cos(0.9 * v), radii * np.sin(0.9 * v), w][:, : mesh.dim]
    close(nodal(mesh, linear)(x), linear(x), 1e-9)


@pytest.mark.parametrize("cell_type", ["triangle6", "tetra10", "hexahedron"])
def test_the_error_on_curved_cells_falls_as_that_of_a_fit(cell_type):
    errors = []
    for n in (2, 4) if cell_type == "tetra10" else (4, 8):
        source, target = (box(cell_type, k, seed=k, jitter=0.1, bend=wavy) for k in (n + 1, n))
        result = ff.fit(ff.fit(smooth, ff.Space(source)), ff.Space(target))
        errors.append(result.distance(smooth))
    assert rate(errors) > (1.8 if cell_type == "hexahedron" else 2.5)
    assert errors[-1] < 1.3 * ff.fit(smooth, ff.Space(target)).distance(smooth)


@pytest.mark.parametrize("element", ["DG0", "P1"])
@pytest.mark.parametrize(("first", "second"), [("hexahedron",) * 2, ("wedge", "tetra")])
def test_warped_cells_that_fill_one_domain_keep_the_integral(first, second, element):
    field = random_field(ff.Space(box(first, 4, seed=1), element), (2,))
    result = ff.fit(field, ff.Space(box(second, 3, seed=2), element))
    assert np.abs(result.integral() - field.integral()).max() < 1e-12
    assert result.report.details["nodes_outside"] == 0


@pytest.mark.parametrize(("first", "second"), FACETINGS[:5])
def test_the_conservation_error_and_the_nodes_outside_are_true(first, second):
    field = nodal(tube(first, 4, 1, 2), lambda x: 3 + smooth(x))
    result = ff.fit(field, ff.Space(target := tube(second, 3, 1, 2)))
    details = result.report.details
    close(details["conservation_error"], abs(result.integral() / field.integral() - 1), 1e-4)
    if first in ("triangle", "quad"):  # whose outer rim is a polygon of four chords
        turns = np.arctan2(*target.points.T[::-1]) % 0.375 - 0.1875
        heights = np.hypot(*target.points.T) * np.cos(turns)
        beyond = np.maximum(heights - 2 * np.cos(0.1875), np.cos(0.1875) - heights)
        assert details["nodes_outside"] == (beyond > 1e-9).sum()
        close(details["greatest_distance"], beyond.max(), 1e-9)


def test_a_large_job_with_some_curved_cells():
    """Large jobs share the work of straight cells, and take the distance from sums."""

    def bulge(x):
        return x + np.maximum(x[:, :1] - 0.8, 0) ** 2 * np.sin(3 * x[:, 1:]) * [1, 0]

    source, target = (box("triangle6", n, seed=n, bend=bulge) for n in (60, 50))
    fitter, rough = ff.prepare(ff.Space(target)), random_field(ff.Space(source))
    close(fitter.fit(nodal(source, linear)).values, linear(target.points), 1e-8)
    result = pickle.loads(pickle.dumps(fitter)).fit(rough)
    close(result.values, fitter.fit(rough).values)
    lost = rough.distance(lambda x: 0.0) ** 2 - result.distance(lambda x: 0.0) ** 2
    close(result.report.distance**2, lost, 0.01)
    close(result.report.distance, result.distance(rough), 1e-3)


@both_ways
def test_a_surface_goes_onto_the_skin_of_a_solid(method):
    solid, top = box("tetra", 3), sheet("quad", 5, level(1))
    with pytest.warns(ff.FemfitWarning, match="part of the target's skin"):
        result = ff.fit(nodal(top, linear), ff.Space(solid), method)
    x = result.space.points
    assert np.array_equal(np.isfinite(result.values), x[:, 2] == 1)
    close(result.values[x[:, 2] == 1], linear(x[x[:, 2] == 1]), 1e-9)


def test_a_surface_goes_onto_a_face_set(tmp_path):
    (tmp_path / "b.inp").write_text(
        "*NODE\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,.01\n6,1,0,.01\n7,1,1,.01\n8,0,1,.01\n"
        "*ELEMENT,TYPE=C3D8\n1,1,2,3,4,5,6,7,8\n*SURFACE,NAME=TOP\n1,S2\n"
    )
    ff.write(tmp_path / "a.vtu", {"p": nodal(sheet("triangle", 3, level(0.01)), linear)})
    files = tmp_path / "a.vtu", "--onto", tmp_path / "b.inp", "-o", tmp_path / "o.vtu"
    assert femfit("fit", *files, "--set", "TOP").status == 0
    close(ff.read(tmp_path / "o.vtu").fields["p"].integral(), 0.505, 1e-9)


@both_ways
@pytest.mark.parametrize("dim", [1, 2])
def test_cuts_and_paths_ignore_listed_boundary_cells(method, dim):
    solid = box("tetra", 3)
    skin = ff.skin(solid)
    faces = skin.parent_points[skin.cells["triangle"]]
    mesh = ff.Mesh(solid.points, {"line": faces[:9, :2], "triangle": faces, **solid.cells})
    cut = sheet("quad", 3, lambda u, v: (u, v, 0.01 + 0.5 * u))
    cut = cut if dim == 2 else moved(box("line", 6), lambda x: x * [1, 0.8, 0.03])
    close(ff.fit(nodal(mesh, linear), ff.Space(cut), method).values, linear(cut.points), 1e-9)


@pytest.mark.parametrize(
    "mesh", [sheet("quad", 8, arc(1)), box("tetra", 4)], ids=["shell", "solid"]
)
def test_a_cloud_goes_onto_a_mesh_in_three_dimensions(tmp_path, mesh):
    x = np.random.default_rng(0).random((1500, 3))
    x = x if mesh.cell_dim == 3 else np.transpose(arc(1)(*x.T[:2]))
    np.savetxt(tmp_path / "a.csv", np.c_[x, linear(x)], "%.7g", ",", header="x,y,z,p", comments="")
    ff.write(tmp_path / "b.vtu", {"t": nodal(mesh, linear)})
    run = femfit("fit", tmp_path / "a.csv", "--onto", tmp_path / "b.vtu", "-o", tmp_path / "o.vtu")
    assert run.status == 0, run.err
    result = ff.read(tmp_path / "o.vtu").fields["p"]
    close(result.values, linear(result.space.points), 0.01)


@pytest.mark.parametrize("way", ["conjugate", "interpolate", "surface", "cut"])
def test_the_gap_means_the_same_in_every_path(way):
    target = ff.Space(sheet("quad", 3, level(1.1)))
    source = nodal(
        box("tetra", 2) if way == "cut" else sheet("quad", 9, level(1)), lambda x: 1 + 0 * x[:, 0]
    )
    if way == "surface":
        source = ff.Samples(source.space.points, source.values)
    method = way.replace("cut", "conjugate")
    close(ff.fit(source, target, method, gap=0.11).values, 1, 1e-7)
    with pytest.raises(ff.OutsideError):
        ff.fit(source, target, method, gap=0.09)


@both_ways
@pytest.mark.parametrize("gap", [None, 0])
def test_single_precision_far_from_the_origin(method, gap):
    def place(x):
        return x @ [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]] + 3000.1

    source = box("tetra", 4, bend=lambda x: place(x).astype(np.float32))
    target = box("hexahedron", 3, bend=place)
    result = ff.fit(nodal(source, lambda x: linear(x - 3000)), ff.Space(target), method, gap=gap)
    close(result.values, linear(target.points - 3000), 1e-7)


def test_labels_move_by_largest_overlap():
    source = ff.Mesh([0, 0.3, 0.45, 0.6, 0.9, 1.4, 2], {"line": np.c_[:6, 1:7]})
    labels = ff.cell_field(source, [7, 1, 2, 7, 4, 9], kind="label")
    result = ff.fit(labels, ff.Space(ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]})))
    assert result.values.tolist() == [7, 9]


def test_labels_on_the_command_line_are_never_averaged(tmp_path):
    source, target = box("tetra", 4), box("hexahedron", 3)
    ff.write(
        tmp_path / "a.vtu",
        {"material": ff.cell_field(source, 1 + 9 * (centres(source)[:, 0] > 0.5), kind="label")},
    )
    ff.write(tmp_path / "b.vtu", {"t": nodal(target, linear)})
    files = tmp_path / "a.vtu", "--onto", tmp_path / "b.vtu", "-o", tmp_path / "o.vtu"
    assert femfit("fit", *files, "--field", "material").status == 0
    labels, x = ff.read(tmp_path / "o.vtu").fields["material"].values, centres(target)[:, 0]
    assert set(labels) == {1, 10}
    assert (labels[x < 0.3] == 1).all()
    assert (labels[x > 0.7] == 10).all()


@pytest.mark.parametrize("method", ["conjugate", "bounded", "interpolate"])
def test_source_cells_that_hold_nan_are_uncovered(method):
    source, target = box("quad", 4, jitter=0), ff.Space(box("quad", 5, jitter=0), "DG0")
    field = ff.cell_field(source, np.where(centres(source)[:, 0] > 0.75, np.nan, 2), strict=False)
    result = ff.fit(field, target, method, outside="nan")
    covered = target.points[:, 0] < (0.75 if method == "interpolate" else 0.6)
    assert np.array_equal(np.isfinite(result.values), covered)
    close(result.values[covered], 2)
    with pytest.raises(ff.FemfitError, match="NaN"):
        ff.fit(field, target, method)


@both_ways
def test_a_wall_thinner_than_its_facets_miss_the_curve(method):
    source, target = (tube("hexahedron", n, 1, 1.005, 1.2) for n in (4, 7))
    result = ff.fit(nodal(source, linear), ff.Space(target), method)
    close(result.values, linear(target.points), 1e-7)
    assert not result.report.notes
    through = nodal(source, lambda x: np.hypot(x[:, 0], x[:, 1]))
    with pytest.warns(ff.FemfitWarning, match="through the wall are off"):
        ff.fit(through, ff.Space(target), method)


@both_ways
@pytest.mark.parametrize("outside", [0, "nearest"])
def test_meshes_that_lie_apart_get_a_note_whatever_fills_them(method, outside):
    source, target = box("quad", 2), ff.Space(box("quad", 2, bend=lambda x: x + 3))
    with pytest.warns(ff.FemfitWarning, match="--shift"):
        ff.fit(nodal(source, linear), target, method, outside=outside)


def test_a_mid_surface_is_interpolated_onto_the_solid_that_it_stands_for():
    plate = box("hexahedron", 2, jitter=0, bend=lambda x: x * [1, 1, 0.01])
    result = ff.fit(nodal(sheet("quad", 3, level(0.005)), linear), ff.Space(plate), "interpolate")
    close(result.values, linear(plate.points[:, :2]) + 0.0025, 1e-9)
    close(result.report.distance + 1, 1, 1e-9)


def test_long_work_tells_its_progress_and_stops_when_interrupted():
    source, target, told = nodal(box("tetra", 8), linear), ff.Space(box("tetra", 7)), []

    def listen(activity, share):
        told.append(share)
        if len(told) == 2:
            raise KeyboardInterrupt

    token = listener.set(listen)
    with pytest.raises(KeyboardInterrupt):
        ff.fit(source, target)
    listener.reset(token)
    assert len(told) == 2
    assert 0 < told[0] < 1


def test_many_nodes_between_two_curved_meshes():
    """Enough of them for the grid, and for the set-up to run on two threads."""
    source, target = box("tetra10", 8, bend=wavy), box("tetra10", 11, seed=1, bend=wavy)
    result = ff.fit(nodal(source, linear), ff.Space(target), "interpolate")
    # A node within 1e-7 of a cell's size from the boundary counts as on it.
    close(result.values, linear(result.space.points), 1e-7)
    assert result.report.details["nodes_outside"] > 100
