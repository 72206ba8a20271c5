"""Flat and folded cells are named and left out, and the rest is fitted as if they were absent."""

import numpy as np
import pytest

import femfit_core as ff
from support import close, femfit

POINTS = [[0, 0], [1, 0], [1, 1], [0, 1], [1, 0], [2, 0], [2, 1], [1, 1], [3, 0], [3, 1], [4, 0]]
POINTS += [[4, 1]]
#: Sound, cohesive, sound, sound, and a bow tie.
QUADS = np.array([[0, 1, 2, 3], [1, 4, 7, 2], [4, 5, 6, 7], [5, 8, 9, 6], [8, 10, 9, 11]])
VALUES, SOUND = np.array([1.0, np.nan, 3.0, 7.0, 1e9]), [0, 2, 3]
X = [[0.5, 0.5], [1.2, 0.1], [2.9, 0.8]]


@pytest.fixture
def mesh():
    with pytest.warns(ff.FemfitWarning) as caught:
        mesh = ff.Mesh(POINTS, {"quad": QUADS}, cell_ids=[11, 12, 13, 14, 15])
    assert [str(warning.message) for warning in caught] == [
        "1 flat cell is set aside (no area): element 12",
        "1 folded cell is set aside (the Jacobian changes sign): element 15",
    ]
    return mesh


def without_them():
    return ff.cell_field(ff.Mesh(POINTS, {"quad": QUADS[SOUND]}), VALUES[SOUND])


@pytest.mark.parametrize("method", ["conjugate", "bounded", "lumped", "average", "spr", "local"])
@pytest.mark.parametrize("element", ["nodes", "P2"])
def test_the_rest_is_fitted(mesh, method, element):
    assert mesh.set_aside.tolist() == [1, 4]
    result = ff.fit(ff.cell_field(mesh, VALUES, strict=False), element, method)
    close(result(X), ff.fit(without_them(), element, method)(X))
    assert result.report.details["cells_set_aside"] == 2
    assert result.report.range_before == (1, 7)
    close(result.report.integral_before, 11)
    assert not result.report.notes  # the sides of a cohesive cell are meant to be apart


def test_as_source_and_target_of_a_transfer(mesh):
    bar = ff.Mesh([[0, 0], [3, 0], [3, 1], [0, 1]], {"quad": [[0, 1, 2, 3]]})
    mean = ff.fit(ff.cell_field(mesh, VALUES, strict=False), ff.Space(bar, "DG0"))
    close(mean.values, [11 / 3])
    close(ff.fit(mean, ff.Space(mesh))(X), [11 / 3] * 3)


@pytest.mark.parametrize("element", ["nodes", "P2", "DG1"])
@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".xdmf"])
def test_from_file_to_file(mesh, tmp_path, element, suffix):
    given, output = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    ff.write(given, {"u": ff.cell_field(mesh, VALUES, strict=False)})
    assert femfit("info", given, "--json").json["set_aside"] == ["element 12", "element 15"]
    run = femfit("fit", given, "-o", output, "--to", element)
    assert all(words in run.out for words in ("element 12", "element 15", "cells set aside: 2"))
    close(ff.read(output).fields["u"](X), ff.fit(without_them(), element)(X))
    assert femfit("fit", output, "-o", given, "--to", "DG0").status == 0


def test_nodes_in_the_wrong_order_are_still_refused():
    with pytest.raises(ff.FemfitError, match="order of their nodes"):
        ff.Mesh(POINTS, {"quad": QUADS[SOUND][:, [0, 1, 3, 2]]})
