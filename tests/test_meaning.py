"""What components mean, and arithmetic on fields."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import femfit_core as ff
from support import box, close, femfit, inside, mixed_solid, random_field

SYMMETRIC = ("xx", "yy", "zz", "xy", "yz", "xz")
MESH = box("triangle", 1)


def constant(values, **options):
    return ff.cell_field(MESH, np.array([values, values]), **options)


@pytest.mark.parametrize(
    ("shape", "components", "kind", "guessed"),
    [
        ((), None, "scalar", ()),
        ((3,), None, "vector", ("kind",)),
        ((3,), ["vx", "vy", "vz"], "vector", ()),
        ((3,), ["red", "green", "blue"], "array", ()),
        ((3,), ["S11", "S22", "S12"], "tensor", ()),
        ((3,), ["E11", "E22", "E12"], "tensor", ("shear",)),
        ((3,), ["s_00", "s_11", "s_01"], "tensor", ()),
        ((2, 2), None, "tensor", ()),
        ((6,), None, "array", ()),
    ],
)
def test_what_names_and_shape_imply(shape, components, kind, guessed):
    field = constant(np.ones(shape), components=components)
    assert (field.kind, field.meaning.guessed) == (kind, guessed)


def test_labels_stay_whole_and_fitting_them_raises_a_doubt():
    labels = ff.cell_field(MESH, [3, 2**53 + 1], kind="label")
    assert labels.values.tolist() == [3, 2**53 + 1]
    with pytest.warns(ff.FemfitWarning, match="labels") as caught:
        result = ff.fit(labels)
    assert (result.kind, result.report.notes) == ("scalar", [str(caught[0].message)])
    assert caught[0].filename == __file__
    with pytest.raises(ff.FemfitError, match="whole"):
        ff.cell_field(MESH, [0.5, 1], kind="label")


@pytest.mark.parametrize(
    "options", [{"kind": "vector"}, {"kind": "tensor"}, {"kind": "?"}, {"engineering_shear": True}]
)
def test_a_meaning_that_the_values_cannot_have(options):
    with pytest.raises(ff.FemfitError):
        constant(np.ones(6), **options)


@given(st.permutations(SYMMETRIC), st.permutations(SYMMETRIC), st.booleans(), st.integers(0, 99))
def test_a_tensor_is_the_same_in_any_order_and_convention(first, second, engineering, seed):
    matrix = np.random.default_rng(seed).normal(size=(3, 3))
    matrix += matrix.T

    def stored(order, doubled):
        entries = [tuple(map("xyz".index, name)) for name in order]
        values = [matrix[i, j] * (1 + (doubled and i != j)) for i, j in entries]
        return constant(values, components=order, engineering_shear=doubled)

    u, v, roots = stored(first, engineering), stored(second, False), np.linalg.eigvalsh(matrix)
    close(ff.principal(ff.fit(u)).values[0], roots[::-1])
    close(ff.von_mises(u).values[0], np.sqrt(np.square(roots - np.roll(roots, 1)).sum() / 2))
    close((u + v).values, 2 * u.values)
    close((v - u).values, 0)
    close(v["zx"].values[0], matrix[0, 2])
    assert u.distance(v) < 1e-14


def test_shear_that_is_in_doubt(tmp_path):
    """Pure engineering shear of 2 has principal values of 1."""
    strain = constant([0.0, 0.0, 2.0], components=["E11", "E22", "E12"])
    with pytest.warns(ff.FemfitWarning, match="shear"):
        close(ff.principal(strain).values[0], [2, 0, -2])
    close(ff.principal(strain, engineering_shear=True).values[0], [1, 0, -1])
    assert constant([0, 0, 2], components=["eps_xx", "eps_yy", "gamma_xy"]).engineering_shear

    ff.write(tmp_path / "a.vtu", {"e": strain})
    job = "fit", tmp_path / "a.vtu", "-o", tmp_path / "b.vtu", "--principal"
    assert "--shear" in femfit(*job).out
    assert "--shear" not in femfit(*job, "--shear", "engineering").out
    close(ff.read(tmp_path / "b.vtu").fields["e_principal"].values[0], [1, 0, -1])


def test_components_by_name_entry_or_number():
    stress = constant([1.0, 2.0, 3.0], components=["SXX", "SYY", "SXY"])
    assert [stress[key].values[0] for key in ("SYY", "syy", "xx", "yx", 0, -1)] == [
        2,
        2,
        1,
        3,
        1,
        3,
    ]
    assert stress["xy"].kind == "scalar"
    assert constant([4.0, 5.0])["y"].values[0] == 5
    assert constant([[1.0, 2.0], [3.0, 4.0]])["yx"].values[0] == 3
    for key in ("zz", 3, 1.5):
        with pytest.raises(ff.FemfitError, match="component"):
            stress[key]


@pytest.mark.parametrize("first", ["P1", "P3", "DG0", "HCT"])
@pytest.mark.parametrize("second", ["P1", "P2", "DG1"])
def test_sums_are_exact_whatever_the_spaces(first, second):
    mesh, x = box("triangle", 3), inside(2)
    u, v = (random_field(ff.Space(mesh, e), (2,), seed) for seed, e in enumerate((first, second)))
    close((u + v)(x), u(x) + v(x), 1e-10)
    close((np.float32(2) * v - u / 4)(x), 2 * v(x) - u(x) / 4, 1e-10)
    close((1 - u)(x), 1 - u(x), 1e-10)
    close(sum([u, v, -u])(x), v(x), 1e-10)


def test_a_fit_less_its_gauss_data_on_mixed_cells():
    mesh, x = mixed_solid(quadratic=True), inside(3) * [3, 1, 1]
    rules = {name: ff.quadrature(name.rstrip("0123456789"), 2) for name in mesh.cells}
    rng = np.random.default_rng(0)
    values = {n: rng.normal(size=(len(mesh.cells[n]), len(r.weights))) for n, r in rules.items()}
    raw = ff.gauss_field(mesh, values, rules)
    smooth = ff.fit(raw)
    close((smooth - raw)(x), smooth(x) - raw(x), 1e-9)


def test_a_sum_lies_on_the_cells_that_both_cover():
    mesh = ff.Mesh([0, 1, 2, 3], {"line": [[0, 1], [1, 2], [2, 3]]})
    u, v = (ff.cell_field(mesh, [1.0, 2.0, 4.0], cells=cells) for cells in ([0, 1], [1, 2]))
    close((u + v).integral(), 4)


def test_what_has_no_sum():
    u = constant([1.0, 2.0, 3.0], components=["xx", "yy", "xy"])
    for other, words in [
        (ff.cell_field(box("quad", 1), [[1, 2, 3]]), "different meshes"),
        (constant([1.0, 2.0]), "shape"),
        (constant([1.0, 2.0, 3.0], components=["xx", "yy", "zz"]), "same entries"),
        (np.nan, "finite"),
    ]:
        with pytest.raises(ff.FemfitError, match=words):
            u + other
    with pytest.raises(ff.FemfitError, match="derived"):
        u * u
    with pytest.raises(TypeError):
        u + "1"


def test_a_full_tensor_and_a_symmetric_one():
    full, symmetric = (
        constant([[1.0, 2], [3, 4]]),
        constant([5, 6, 7], components=["SX", "SY", "SXY"]),
    )
    close((full - symmetric).values[0], [[-4, -5], [-4, -2]])
    close((symmetric - full).values[0], [[4, 5], [4, 2]])
