import numpy as np
import pytest

import femfit_core as ff
from support import box, close

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
MESH = ff.Mesh(SQUARE, {"triangle": [[0, 1, 2], [0, 3, 2]]})
SPACE = ff.Space(MESH, "P1")

CASES = {
    "did you mean.*LT6": lambda: ff.element("LT66x"),
    "did you mean conjugate": lambda: ff.prepare(SPACE, "conjugat"),
    "no option 'tolerence'": lambda: ff.prepare(SPACE, tolerence=1e-3),
    "unknown cell type 'triangle5'": lambda: ff.Mesh(SQUARE, {"triangle5": [[0] * 5]}),
    "LL2 is an element on a line": lambda: ff.Space(MESH, "LL2"),
    "row per point, 4 in all": lambda: ff.point_field(MESH, [1, 2, 3]),
    "row per cell, 2 in all": lambda: ff.cell_field(MESH, [1, 2, 3]),
    "one label for each of the 2 cells": lambda: ff.Space(MESH, "P1", [1]),
    "cell 1 .* point 4, an index out of range": lambda: ff.Mesh(SQUARE, {"line": [[0, 1], [2, 4]]}),
    "point -1": lambda: ff.Mesh(SQUARE, {"line": [[0, -1]]}),
    "are whole": lambda: ff.Mesh(SQUARE, {"line": [[0, 1.5]]}),
    "cell 1 .* zero measure": lambda: ff.Mesh(SQUARE, {"triangle": [[0, 1, 2], [0, 2, 2]]}),
    "cell 0 .*no volume": lambda: ff.Mesh(
        np.c_[SQUARE, [0.1, 0.2, 0.3, 0.2]], {"tetra": [range(4)]}
    ),
    "Jacobian of cell 1 .* changes sign": lambda: ff.Mesh(
        [*SQUARE, [0.3, 0.3]], {"quad": [[0, 1, 2, 3], [0, 1, 4, 3]]}
    ),
    "Jacobian of cell 0 .*line3": lambda: ff.Mesh([0, 1, 0.2], {"line3": [[0, 1, 2]]}),
    "NaN at point 2": lambda: ff.Mesh([[0], [1], [np.nan]], {"line": [[0, 1]]}),
    "NaN at cell 1, entry 0": lambda: ff.cell_field(MESH, [[1, 2], [np.nan, 2]]),
    "infinite value at point 3": lambda: ff.point_field(MESH, [0, 0, 0, np.inf]),
    "source gives NaN at x = ": lambda: ff.fit(lambda x: np.where(x[:, 0] > 0.5, np.nan, 1), SPACE),
    "must return a row per point": lambda: ff.fit(lambda x: x.T, SPACE),
    "real numbers": lambda: ff.point_field(MESH, [1j, 0, 0, 0]),
    "is not a source": lambda: ff.fit(np.ones(4), SPACE),
    "use method 'surface'": lambda: ff.fit(ff.Samples(SQUARE, [1, 2, 3, 4]), SPACE, "conjugate"),
    r"shape \(n, 2\)": lambda: ff.point_field(MESH, np.ones(4))(np.ones((3, 1))),
    "weights of rule heavy sum to 1": lambda: ff.fit(
        lambda x: 1.0, SPACE, rule=ff.Rule("heavy", "triangle", [[0.3, 0.3]], [1], 1)
    ),
    "cannot integrate a basis of degree 2": lambda: ff.fit(
        lambda x: 1.0, ff.Space(MESH, "P2"), rule="gauss:1"
    ),
    "a name or a Rule": lambda: ff.fit(lambda x: 1.0, SPACE, rule=3),
    "must be 2 names": lambda: ff.cell_field(MESH, np.eye(2), components=3),
    "region labels": lambda: ff.Space(MESH, "P1", [None, None]),
    "kappa must be": lambda: ff.prepare(SPACE).conductivity(1j),
    "some of the cells only": lambda: ff.prepare(SPACE).contravariant(
        ff.cell_field(MESH, [1, 1], cells=[0])
    ),
    "no such file": lambda: ff.read("missing.vtu"),
    "tolerance": lambda: ff.fit(lambda x: 1.0, SPACE, tolerance=0),
}


@pytest.mark.parametrize("cause", CASES)
def test_the_message_names_the_cause(cause):
    with pytest.raises(ff.FemfitError, match=cause):
        CASES[cause]()


def test_unused_points_and_clockwise_cells_are_ordinary(tmp_path):
    mesh = ff.Mesh([[9, 9], *SQUARE], {"triangle": [[1, 3, 2], [1, 3, 4]]})
    result = ff.fit(ff.point_field(mesh, [np.nan, 0, 1, 2, 1]), "P1")
    close(result.values, [0, 1, 2, 1])
    close(result.integral(), 1)
    ff.write(tmp_path / "a.vtu", {"u": result})
    close(ff.fit(ff.read(tmp_path / "a.vtu").fields["u"]).values, result.values)


def test_quarter_point_and_collapsed_cells_are_ordinary():
    close(
        ff.fit(lambda x: 1.0, ff.Space(ff.Mesh([0, 1, 0.25], {"line3": [[0, 1, 2]]}))).integral(), 1
    )
    wedge = ff.Mesh(SQUARE[:3], {"quad": [[0, 1, 2, 2]]})
    close(ff.fit(lambda x: x[:, 0], ff.Space(wedge)).values, [0, 1, 1])


def test_the_callers_arrays_are_neither_changed_nor_watched():
    points, values = np.array(box("line", 3).points), np.ones(3)
    field = ff.cell_field(ff.Mesh(points, box("line", 3).cells), values)
    points *= 2
    values *= 5
    close(ff.fit(field).integral(), 1)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_one_bad_value_in_a_large_array(value):
    mesh, values = ff.Mesh([0, 1], {"line": [[0, 1]]}), np.full((2, 150_000), 1.7e308)
    assert np.array_equal(ff.point_field(mesh, values).values, values)
    values[1, -1] = value
    with pytest.raises(ff.FemfitError, match="point 1, entry 149999"):
        ff.point_field(mesh, values)
