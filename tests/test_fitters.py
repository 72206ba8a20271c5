"""The steps around a solve: which fitter runs, its report, and pickles."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import femfit_core as ff
from femfit_core._fitting import recording
from support import box, close, inside, random_field, smooth, wavy


class Level(ff.Fitter):
    def __init__(self, height, space, *, factor=1.0, **options):
        super().__init__(space, **options)
        self.height, self.factor = height, factor

    def solve(self, source):
        return np.full(self.space.size, self.height * self.factor)


def half(mesh):
    return ff.cell_field(mesh, np.ones(mesh.cell_count), cells=np.arange(mesh.cell_count // 2))


def test_a_fitter_built_by_hand_is_the_one_that_runs_on_fewer_cells():
    mesh = box("quad", 2)
    fitter = Level(3, ff.Space(mesh), factor=2)
    result = fitter.fit(half(mesh))
    assert (result.report.method, result.space.cells.sum()) == ("Level", 2)
    close(result.values, 6)
    fitter.factor = 5
    close(fitter.fit(half(mesh)).values, 15)


def test_so_is_a_subclass_of_a_standard_one():
    mesh = box("quad", 2)

    class Doubled(type(ff.prepare(ff.Space(mesh), "conjugate"))):
        def solve(self, source):
            return 2 * super().solve(source).values

    close(Doubled(ff.Space(mesh)).fit(half(mesh)).values, 2)
    beside = ff.Mesh(mesh.points * [1.4, 1], mesh.cells)
    partly = Doubled(ff.Space(beside), outside="nan").fit(ff.point_field(mesh, np.ones(9)))
    assert np.nanmax(np.abs(partly.values - 2)) < 1e-12


def figures(report):
    return {k: v for k, v in report.as_dict().items() if k != "seconds"}


@pytest.mark.parametrize("few_cells", [0, 10**6])
@pytest.mark.parametrize("cell_type", ["triangle", "quad8"])
def test_a_report_describes_the_source_as_it_was(cell_type, few_cells, monkeypatch):
    monkeypatch.setattr(recording, "FEW_CELLS", few_cells)
    space, size = ff.Space(box(cell_type, 6, bend=wavy)), [1.0]

    def source(x):
        return size[0] * np.c_[smooth(x), x[:, 0] ** 3]

    result = ff.fit(source, space)
    distance, fine = result.distance(source), ff.fit(source, space.with_element("DG4"))
    size[0] = 50.0
    close(result.report.distance, distance, 1e-3)
    close(result.report.integral_before, fine.integral(), 1e-9)
    close(result.report.range_before, fine.report.range_before, 1e-2)


def test_arrays_that_change_later_change_no_report():
    mesh, values, bound = box("triangle", 2), np.arange(8.0), np.array(2.0)
    fitter = ff.prepare(ff.Space(mesh), "bounded", lower=bound)
    result = fitter.fit(ff.cell_field(mesh, values))
    values[:], bound[...] = 0, 99
    assert result.report.range_before == (0, 7)
    assert fitter.fit(ff.cell_field(mesh, np.full(8, 3.0), cells=[0, 1])).values.max() < 4


def again(item):
    return pickle.loads(pickle.dumps(item))


@pytest.mark.parametrize(
    ("method", "element"),
    [
        *((m, "P2") for m in ("conjugate", "bounded", "lumped", "local", "average", "spr")),
        ("interpolate", "P1"),
        ("conjugate", "HCT"),
    ],
)
@pytest.mark.parametrize("other_mesh", [False, True])
def test_fitters_fields_and_reports_can_be_pickled(method, element, other_mesh):
    mesh, x = box("triangle", 3), inside(2)
    source = random_field(ff.Space(box("quad", 2) if other_mesh else mesh, "DG1"), (2,))
    fitter = ff.prepare(ff.Space(mesh, element), method)
    result = fitter.fit(source)
    close(again(result)(x), result(x))
    assert figures(again(result).report) == figures(again(result.report)) == figures(result.report)
    assert not again(result).values.flags.writeable
    close(again(fitter).fit(again(source)).values, result.values, 1e-10)
    close(copy.deepcopy(fitter).fit(source).values, result.values, 1e-10)


def test_pickles_open_in_a_new_process(tmp_path):
    """Also of a fit whose source cannot be pickled, of Gauss data, and of a surface."""
    mesh, x = box("quad", 2), inside(2)
    gauss = np.random.default_rng(0).normal(size=(4, 4))
    fields = [
        ff.fit(lambda x: x[:, 0] ** 3, ff.Space(mesh, "P2", fixed=[([0], lambda x: 1.0)])),
        ff.gauss_field(mesh, gauss, "calculix"),
        ff.fit(ff.Samples(x, smooth(x))),
    ]
    (tmp_path / "a").write_bytes(pickle.dumps(fields))
    code = "import pickle; print(*(f([.4, .3]) for f in pickle.load(open('a', 'rb'))))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    close([*map(float, printed.split())], [field([0.4, 0.3]) for field in fields])


def test_numpy_scalars_serve_as_arguments():
    mesh = box("triangle", 2)
    space = ff.Space(mesh, "P1", merge=np.True_, dim=np.int64(2))
    options = {"degree": np.int32(6), "tolerance": np.float32(1e-12), "gap": np.float32(0)}
    close(ff.fit(smooth, space, **options).values, ff.fit(smooth, space, degree=6).values, 1e-10)
