from types import SimpleNamespace

import numpy as np
import pytest

import femfit_core as ff
from support import box, close, femfit, random_field

pytest.importorskip("femfit_quadpy")


@pytest.mark.parametrize("cell", ["line", "triangle", "quad", "tetra", "hexahedron"])
def test_a_fit_does_not_depend_on_the_family(cell):
    source = random_field(ff.Space(box(cell, 2), "DG1"))
    close(ff.fit(source, "P2", rule="quadpy").values, ff.fit(source, "P2").values, 1e-10)


def test_by_degree_takes_fewer_points_than_the_product_rules():
    rule = ff.quadrature("triangle", 5, "quadpy")
    assert (len(rule.weights), rule.degree) == (7, 5)
    close(rule.weights @ rule.points[:, 0] ** 5, 1 / 42)


def test_by_name_on_the_command_line(tmp_path):
    assert len(ff.quadrature("line", name="quadpy:gauss_lobatto_7").weights) == 7
    source = random_field(ff.Space(box("triangle", 2), "P2"))
    ff.write(tmp_path / "a.vtu", {"u": source})
    femfit(
        "fit",
        tmp_path / "a.vtu",
        "--to",
        "DG0",
        "--rule",
        "quadpy:centroid",
        "-o",
        tmp_path / "b.vtu",
    )
    close(
        ff.read(tmp_path / "b.vtu").fields["u"].values,
        source(ff.Space(source.space.mesh, "DG0").points),
    )


def test_a_misspelt_scheme_gets_suggestions():
    with pytest.raises(ff.FemfitError, match="try morrow_patterson_1"):
        ff.quadrature("quad", name="quadpy:morrow_paterson_1")


def test_a_false_degree_is_corrected():
    with pytest.warns(UserWarning, match="claims degree 13, but is exact only to degree 12"):
        assert ff.quadrature("line", name="quadpy:gauss_radau_7").degree == 2 * 7 - 2


def test_an_imprecise_scheme_is_refused(monkeypatch):
    from femfit_quadpy import schemes

    rounded = SimpleNamespace(points=np.full((3, 1), 1 / 3), weights=[1.000001], degree=1)
    monkeypatch.setitem(schemes._makers("triangle"), "rounded", lambda: rounded)
    with pytest.raises(ff.FemfitError, match="imprecise"):
        ff.quadrature("triangle", name="quadpy:rounded")
