import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CloughTocher2DInterpolator, RBFInterpolator, make_smoothing_spline

import femfit_core as ff
from support import box, centres, close, femfit, inside, polynomial, sample, smooth

RNG = np.random.default_rng


def franke(points):
    x, y = 9 * points.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def data_set(name):
    if name.startswith("franke"):
        x = RNG(0).uniform(size=(800, 2))
        return x, franke(x) + RNG(1).normal(0, float(name[6:]), len(x))
    data = ff.read(sample(name))
    return data.mesh.points, data.fields["zinc" if "meuse" in name else "height"].values


@given(
    st.integers(3, 60),
    st.sampled_from([0, 1e6]),
    st.sampled_from([None, 0, 1e-3, 1e9]),
    st.integers(0, 99),
)
def test_planes_come_back(count, offset, smoothing, seed):
    x = RNG(seed).uniform(size=(count, 2)) + offset
    x = np.r_[x, x[:2], x[:2] + 1e-9]
    result = ff.fit(ff.Samples(x, 7 + (x - offset) @ [2, -3]), smoothing=smoothing)
    corners = result.space.mesh.points
    close(result(corners), 7 + (corners - offset) @ [2, -3], 1e-7 if offset else 1e-10)


@pytest.mark.parametrize(
    ("name", "by_site"),
    [(name, True) for name in ("franke0.05", "franke0.2", "meuse.csv", "california_gps.csv")]
    + [("california_gps.csv", False)],
)
def test_held_out_error(name, by_site):
    x, z = data_set(name)
    sites = np.unique(x.round(4), axis=0, return_inverse=True)[1].ravel()
    sites = sites if by_site else np.arange(len(x))
    folds = RNG(0).permutation(sites.max() + 1)[sites] % 5
    unit = (x - x.mean(axis=0)) / np.ptp(x, axis=0).max()
    weights, errors = np.logspace(-6, 0, 7), []
    for fold in range(1 if name.startswith("franke") else 5):
        train, test = folds != fold, folds == fold
        truth = franke(x[test]) if name.startswith("franke") else z[test]
        guesses = [
            ff.fit(ff.Samples(x[train], z[train]))(x[test], "nearest"),
            CloughTocher2DInterpolator(x[train], z[train])(x[test]),
            *(RBFInterpolator(unit[train], z[train], smoothing=w)(unit[test]) for w in weights),
        ]
        errors.append((guesses - truth)[:, np.isfinite(guesses[1])])
    ours, clough_tocher, *splines = np.sqrt((np.hstack(errors) ** 2).mean(axis=1))
    assert ours < clough_tocher
    assert ours < 1.1 * min(splines)


@pytest.mark.parametrize("name", ["meuse.csv", "california_gps.csv"])
def test_the_surface_stays_near_the_range_of_the_data(name):
    x, z = data_set(name)
    grid = np.stack(np.meshgrid(*np.linspace(x.min(axis=0), x.max(axis=0), 200).T), -1).reshape(
        -1, 2
    )
    values = ff.fit(ff.Samples(x, z))(grid)
    assert z.min() - 0.3 * np.ptp(z) < values.min() < values.max() < z.max() + 0.3 * np.ptp(z)


def test_near_duplicates_that_disagree_do_no_harm():
    x = np.repeat(inside(2, 100), 3, axis=0) + RNG(0).normal(0, 1e-8, (300, 2))
    result = ff.fit(ff.Samples(x, smooth(x) + RNG(1).normal(0, 0.05, 300)))
    close(result(inside(2, seed=1) * 0.8 + 0.1), smooth(inside(2, seed=1) * 0.8 + 0.1), 0.08)


def test_exact_data_is_followed_closely():
    x = inside(2, 500)
    close(ff.fit(ff.Samples(x, franke(x)))(x), franke(x), 1e-3)


def test_a_line_gives_the_smoothing_spline():
    x = np.sort(RNG(0).uniform(size=30))
    z, weights = np.sin(6 * x) + RNG(1).normal(0, 0.1, 30), RNG(2).uniform(1, 3, 30)
    space = ff.Space(ff.Mesh(x, {"line": np.arange(29)[:, None] + [0, 1]}), "HL4")
    expected, at = make_smoothing_spline(x, z, weights, 1e-3), np.linspace(x[0], x[-1], 99)
    close(ff.fit(ff.Samples(x, z, weights), space, smoothing=1e-3)(at), expected(at), 1e-6)
    close(ff.fit(ff.Samples(x, z, weights), smoothing=1e-3)(at), expected(at), 1e-3)
    assert np.std(ff.fit(ff.Samples(x, z))(x) - np.sin(6 * x)) < 0.8 * np.std(z - np.sin(6 * x))


def test_a_weight_counts_as_repetition():
    x, space = inside(2, 30), ff.Space(box("triangle", 4), "HCT")
    z, counts = RNG(0).normal(size=(30, 2)), np.arange(30) % 3
    repeated = ff.Samples(np.repeat(x, counts, axis=0), np.repeat(z, counts, axis=0))
    fits = [
        ff.fit(samples, space, smoothing=1e-3) for samples in (repeated, ff.Samples(x, z, counts))
    ]
    close(fits[0].values, fits[1].values, 1e-9)


@pytest.mark.parametrize(
    ("shape", "name"), [("triangle", "rHCT"), ("triangle", "P1"), ("quad", "P2"), ("tetra", "P1")]
)
def test_a_mesh_of_ones_own_with_a_hole_and_empty_cells(shape, name):
    full = box(shape, 6 if shape == "tetra" else 12, jitter=0)
    mesh = ff.Mesh(
        full.points, {shape: full.cells[shape][np.abs(centres(full) - 0.5).max(axis=1) > 1 / 6]}
    )
    space, x = ff.Space(mesh, name), inside(mesh.dim, 150 * (mesh.dim - 1))
    with pytest.raises(ff.OutsideError):
        ff.fit(ff.Samples(x, smooth(x)), space)
    result = ff.fit(ff.Samples(x, smooth(x)), space, outside="nan")
    assert result.report.details["samples_outside"] == (np.abs(x - 0.5).max(axis=1) < 1 / 6).sum()
    assert result.distance(smooth) < 0.02
    assert result.report.distance < 0.02
    plane = polynomial(mesh.dim, 1)
    assert ff.fit(ff.Samples(x, plane(x)), space, outside="nan").distance(plane) < 1e-12


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[0, 0], [1, 1], [2, 2], [5, 5]], "collinear"),
        ([[1e6 + k / 7, 3] for k in range(9)], "collinear"),
        ([[2, 2]] * 3, "one place"),
    ],
)
def test_points_that_fix_no_plane(points, cause):
    with pytest.raises(ff.FemfitError, match=cause):
        ff.fit(ff.Samples(points, np.arange(len(points))))


def test_a_region_without_samples_is_named():
    mesh = box("triangle", 4, jitter=0)
    x = inside(2) * [0.5, 1]
    with pytest.raises(ff.FemfitError, match="separate part"):
        ff.fit(ff.Samples(x, smooth(x)), ff.Space(mesh, "rHCT", centres(mesh)[:, 0] > 0.5))


def test_from_a_table_to_a_file(tmp_path):
    x = inside(2, 40)
    rows = [f"{a},{b},site,{'NA' if k == 3 else 1 + a - 2 * b}" for k, (a, b) in enumerate(x)]
    (tmp_path / "a.csv").write_text("\n".join(["x,y,name,zinc", *rows]), encoding="utf-8")
    run = femfit("fit", tmp_path / "a.csv", "--field", "zinc", "-o", tmp_path / "a.vtu")
    assert "in rHCT" in run.out
    assert "1 of 40 rows are NA" in run.out
    close(ff.read(tmp_path / "a.vtu").fields["zinc"](x), 1 + x @ [1, -2], 1e-11)


@pytest.mark.parametrize("dim", [1, 2])
def test_much_smoothing_gives_the_least_squares_plane(dim):
    x = inside(dim, 300)
    design = np.c_[x, np.ones(300)]
    expected = design @ np.linalg.lstsq(design, smooth(x))[0]
    close(ff.fit(ff.Samples(x, smooth(x)), smoothing=1e9)(x), expected, 1e-7)


def test_a_stray_sample_is_named_unless_it_has_no_weight():
    x = np.r_[inside(2, 60), [[1e4, 1e4]]]
    with pytest.raises(ff.FemfitError, match=r"\(10000, 10000\) lies far"):
        ff.fit(ff.Samples(x, smooth(x)))
    without, weightless = (
        ff.Samples(x[:60], smooth(x[:60])),
        ff.Samples(x, smooth(x), np.arange(61) < 60),
    )
    close(ff.fit(weightless).values, ff.fit(without).values)


def test_copies_of_noisy_samples_are_still_smoothed():
    x = inside(2, 150)
    z = smooth(x) + RNG(1).normal(0, 0.1, 150)
    copied = ff.Samples(np.tile(x, (3, 1)), np.tile(z, 3))
    close(ff.fit(copied)(x), ff.fit(ff.Samples(x, z))(x), 0.01)


def test_rough_data_whose_repeats_agree_is_followed_closely():
    x = inside(2, 200)
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    z = np.linalg.cholesky(np.exp(-distances)) @ RNG(0).normal(size=200)
    twice = ff.fit(ff.Samples(np.r_[x, x + 1e-9], np.r_[z, z + 1e-6]))
    assert twice.report.distance < 0.5 * ff.fit(ff.Samples(x, z)).report.distance


@pytest.mark.parametrize("spread", [1e-2, 1e-3, 1e-5])
def test_a_survey_with_one_crowded_plot(spread):
    x = np.r_[RNG(0).uniform(size=(60, 2)), 0.5 + RNG(1).normal(0, spread, (400, 2))]
    surface, probes = ff.fit(ff.Samples(x, smooth(x))), 0.2 + 0.6 * inside(2)
    close(surface(probes), smooth(probes), 0.04)


@pytest.mark.parametrize(
    ("x", "function"),
    [
        (np.geomspace(1e-3, 1e3, 200), np.log10),
        (np.linspace(0, 1, 1000), lambda t: np.sin(200 * np.pi * t)),
    ],
)
def test_a_curve_does_not_run_off_beyond_its_samples(x, function):
    report, span = ff.fit(ff.Samples(x, function(x))).report, np.ptp(function(x))
    assert report.distance < 0.04 * span
    close(report.range_after, report.range_before, 0.2)


@pytest.mark.parametrize("stretch", [1e-6, 1e3, 1e9])
def test_very_unequal_axes(stretch):
    def truth(x):
        return np.sin(4 * x[:, 0]) * np.cos(3 * x[:, 1])

    x, probes = RNG(1).uniform(size=(300, 2)), 0.1 + 0.8 * inside(2)
    with pytest.warns(ff.FemfitWarning, match="unequal"):
        surface = ff.fit(ff.Samples(x * [stretch, 1], truth(x) + RNG(2).normal(0, 0.02, 300)))
    close(surface(probes * [stretch, 1]), truth(probes), 0.05)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
@pytest.mark.parametrize(("slope", "bend"), [(0, 0), (1, 0), (1, 0.01)])
def test_samples_along_a_road(width, slope, bend):
    t = np.linspace(0, 1, 200)
    x = np.c_[t, slope * t + bend * t**2 + RNG(0).normal(0, width, 200)]
    surface = ff.fit(ff.Samples(x, np.sin(5 * t) + RNG(1).normal(0, 0.02, 200)))
    close(surface(x), np.sin(5 * t), 0.05)
    close(surface.report.range_after, [-1, 1], 0.2)


def test_a_solve_that_fails_gives_no_surface(monkeypatch):
    from scipy.sparse import linalg

    def useless(matrix, *_, **__):
        return splu(type(matrix)(np.diag(matrix.diagonal())))

    splu, x = linalg.splu, inside(2)
    monkeypatch.setattr("femfit_surfaces.smoothing.splu", useless)
    with pytest.raises(ff.FitError, match="residual"):
        ff.fit(ff.Samples(x, smooth(x)), smoothing=1e-6)


def test_samples_that_are_left_out_do_not_count_in_the_misfit():
    x = 2 * inside(2, 200)
    report = ff.fit(
        ff.Samples(x, x[:, 0]), ff.Space(box("triangle", 3), "rHCT"), outside="nan"
    ).report
    assert report.distance < 1e-12
    assert report.range_before[1] <= 1


def test_a_surface_that_is_held_on_a_wall():
    plain, x = box("triangle", 6), inside(2, 200)
    mesh = ff.Mesh(plain.points, plain.cells, point_sets={"WALL": plain.points[:, 0] == 0})
    space = ff.Space(mesh, "P2", fixed={"WALL": 0})
    surface = ff.fit(ff.Samples(x, np.sin(3 * x[:, 0]) + RNG(0).normal(0, 0.02, 200)), space)
    close(surface(x * [0, 1]), 0)
    close(surface(x), np.sin(3 * x[:, 0]), 0.05)


@pytest.mark.parametrize(("stretch", "offset"), [(30, 1e6), (100, 0), (1e4, 0)])
def test_a_plane_on_unequal_axes(stretch, offset):
    x = RNG(0).uniform(size=(100, 2))
    surface = ff.fit(ff.Samples(x * [stretch, 1], offset + x @ [2, 3]))
    close(surface(inside(2) * [stretch, 1]), offset + inside(2) @ [2, 3], 1e-10)
