"""The solver's numbers and sets, skins, and moved copies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import femfit_core as ff
from support import (
    LINEAR_AND_QUADRATIC,
    box,
    centres,
    close,
    inside,
    mixed_solid,
    polynomial,
    random_field,
    wavy,
)

SYMMETRIC = ("xx", "yy", "zz", "xy", "yz", "xz")


@pytest.fixture
def named():
    mesh = box("hexahedron", 2, jitter=0, shuffle=False)
    left, top = centres(mesh)[:, 0] < 0.5, np.flatnonzero(centres(mesh)[:, 2] > 0.5)
    lid = ff.element("hex8").reference.facets.index((4, 5, 6, 7))
    return ff.Mesh(
        mesh.points,
        mesh.cells,
        point_ids=100 + 2 * np.arange(27),
        cell_ids=50 - np.arange(8),
        point_sets={"Front": mesh.points[:, 1] == 0, "Low": mesh.points[:, 2] <= 0.5},
        cell_sets={"LEFT": left, "RIGHT": np.flatnonzero(~left), "TOP": top},
        face_sets={"LID": np.c_[top, np.full(4, lid)]},
    )


def measure(mesh):
    return ff.cell_field(mesh, np.ones(mesh.cell_count)).integral()


def test_a_set_stands_for_cells(named):
    x, _, z = centres(named).T
    assert ff.Space(named, cells="left").cells.tolist() == (x < 0.5).tolist()
    assert ff.Space(named, cells=["LEFT", "TOP"]).cells.tolist() == ((x < 0.5) | (z > 0.5)).tolist()
    assert ff.Space(named, cells="Low").cells.tolist() == (z < 0.5).tolist()
    close(ff.cell_field(named, x, cells="RIGHT").integral(), 0.5 * 0.75)


@pytest.mark.parametrize("regions", ["LEFT", ["LEFT", "RIGHT"]])
def test_sets_stand_for_regions(named, regions):
    step = ff.cell_field(named, 1.0 * (centres(named)[:, 0] < 0.5))
    assert ff.fit(step, ff.Space(named, regions=regions)).report.distance < 1e-13


def test_errors_use_the_solvers_numbers(named):
    with pytest.raises(ff.FemfitError, match="NaN at node 106"):
        ff.point_field(named, np.where(np.arange(27) == 3, np.nan, 0))
    with pytest.raises(ff.FemfitError, match="NaN at element 45"):
        ff.cell_field(named, np.where(np.arange(8) == 5, np.nan, 0))
    with pytest.raises(ff.FemfitError, match=r"element \d\d lies in both 'LEFT' and 'TOP'"):
        ff.Space(named, regions=["LEFT", "TOP"])
    with pytest.raises(ff.FemfitError, match="RIGHT"):
        ff.Space(named, cells="RIHGT")
    with pytest.raises(ff.FemfitError, match="skin"):
        ff.Space(named, cells="LID")


@pytest.mark.parametrize(
    "options",
    [
        {"point_ids": [1]},
        {"cell_ids": [0.5]},
        {"point_sets": {"a": [2]}},
        {"cell_sets": [0]},
        {"face_sets": {"a": [[0, 2]]}},
    ],
)
def test_bad_numbers_and_sets(options):
    with pytest.raises(ff.FemfitError, match=next(iter(options))[:4]):
        ff.Mesh([0, 1], {"line": [[0, 1]]}, **options)


def enclosed(skin):
    """The divergence theorem, from the order of the faces' nodes alone."""
    total = 0.0
    for name, cells in skin.cells.items():
        element = ff.registry.geometry(name)
        rule, nodes = ff.quadrature(element.cell, 10), skin.points[cells]
        x = np.einsum("pn,cnx->cpx", element.basis.tabulate(rule.points), nodes)
        tangents = np.einsum("pna,cnx->cpax", element.basis.tabulate(rule.points, 1), nodes)
        frames = np.concatenate([x[:, :, None], tangents], axis=2)
        total += (np.linalg.det(frames) @ rule.weights).sum() / skin.dim
    return total


@pytest.mark.parametrize("cell_type", [t for t in LINEAR_AND_QUADRATIC if "line" not in t])
def test_a_skin_encloses_its_solid_with_outward_normals(cell_type):
    mesh = box(cell_type, 2, bend=wavy)
    skin = ff.skin(mesh)
    close(enclosed(skin), measure(mesh), 1e-9)
    assert np.array_equal(skin.points, mesh.points[skin.parent_points])
    close(measure(ff.skin(box(cell_type, 2))), 2 * mesh.dim)


@pytest.mark.parametrize("quadratic", [False, True])
def test_the_skin_of_mixed_cells(quadratic):
    skin = ff.skin(mixed_solid(quadratic))
    close([measure(skin), enclosed(skin)], [14, 3])
    with pytest.raises(ff.FemfitError, match="closed"):
        ff.skin(skin)


def test_the_faces_of_each_kind_of_set(named):
    areas = {name: measure(ff.skin(named, name)) for name in ("LID", "Front", "LEFT")}
    assert areas == pytest.approx({"LID": 1, "Front": 1, "LEFT": 3})
    lid, whole = ff.skin(named, "lid"), ff.skin(named)
    assert (lid.points[:, 2] == 1).all()
    assert lid.point_ids.tolist() == named.point_ids[named.points[:, 2] == 1].tolist()
    assert set(lid.cell_ids) == set(named.cell_ids[named.cell_sets["TOP"]])
    close(ff.cell_field(whole, np.ones(24), cells="LID").integral(), 1)


@pytest.mark.parametrize("element", ["P1", "P3", "DG0", "DG2"])
@pytest.mark.parametrize("cell_type", ["tetra", "hexahedron", "wedge", "triangle"])
def test_a_field_comes_onto_the_skin_exactly(cell_type, element):
    mesh = box(cell_type, 2)
    field, x = random_field(ff.Space(mesh, element), (2,)), inside(mesh.dim)
    x[:25, 0], x[25:, -1] = 0, 1
    close(ff.skin(field)(x), field(x), 1e-10)


def test_data_comes_onto_the_skin(named):
    rule = ff.quadrature("hexahedron", 3)
    fields = {
        "point": ff.point_field(named, named.points, kind="vector"),
        "cell": ff.cell_field(named, np.arange(8), kind="label"),
        "gauss": ff.gauss_field(named, np.random.default_rng(0).normal(size=(8, 8)), rule),
        "below": ff.cell_field(named, np.ones(8), cells="Low"),
    }
    lid, x = ff.skin(ff.Data(named, fields), "LID"), inside(3) * [1, 1, 0] + [0, 0, 1]
    assert (list(lid.fields), list(lid.skipped)) == (["point", "cell", "gauss"], ["below"])
    for name, field in lid.fields.items():
        assert field.kind == fields[name].kind
        close(field(x), fields[name](x))


@given(st.integers(0, 1000), st.floats(-400, 400), st.floats(1e-3, 1e3))
def test_points_vectors_and_tensors_turn_together(seed, degrees, scale):
    rng, mesh = np.random.default_rng(seed), box("tetra", 1)
    axis, shift = rng.normal(size=(2, 3))
    turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True).as_matrix()
    v, order = rng.normal(size=(8, 3)), rng.permutation(SYMMETRIC).tolist()

    def packed(v, order, shear=1):
        entries = [["xyz".index(letter) for letter in name] for name in order]
        return np.stack([v[:, i] * v[:, j] * (shear if i != j else 1) for i, j in entries], 1)

    def fields(v):
        return {
            "scalar": ff.point_field(mesh, np.linalg.norm(v, axis=1)),
            "vector": ff.point_field(mesh, v, kind="vector"),
            "stress": ff.point_field(mesh, packed(v, order), components=order),
            "strain": ff.point_field(
                mesh, packed(v, order, 2), components=order, engineering_shear=True
            ),
            "full": ff.point_field(mesh, v[:, :, None] * np.cumsum(v, axis=0)[:, None]),
            **{f"d_{a}": ff.point_field(mesh, v[:, k]) for k, a in enumerate("xyz")},
            **{f"s_{n}": ff.point_field(mesh, packed(v, [n])[:, 0]) for n in order},
        }

    copy = ff.moved(ff.Data(mesh, fields(v)), scale=scale, rotate=(axis, degrees), shift=shift)
    close(copy.mesh.points, scale * mesh.points @ turn.T + shift)
    for name, expected in fields(v @ turn.T).items():
        close(copy.fields[name].values, expected.values, 1e-11)
        assert copy.fields[name].space.mesh is copy.mesh


def test_a_plane_tensor_gains_components_as_it_leaves_its_plane():
    mesh = box("quad", 1)
    stress = ff.cell_field(mesh, [[1.0, 2.0, 3.0]], components=["xx", "yy", "xy"])
    within, upright = (ff.moved(stress, rotate=(axis, 90)) for axis in "zx")
    assert (within.space.mesh.dim, within.values.tolist()) == (2, [[2, 1, -3]])
    assert (upright.space.mesh.dim, upright.components) == (3, SYMMETRIC)
    assert upright.values.tolist() == [[1, 0, 2, 0, 0, 3]]


@pytest.mark.parametrize("rotate", ["z,40", "x,70"])
def test_derivative_dofs_follow(rotate):
    field, x = ff.fit(polynomial(2, 4), ff.Space(box("triangle", 2), "HCT")), inside(2)
    probes = ff.Mesh(x, {"vertex": np.arange(len(x))[:, None]})
    how = {"scale": 3, "rotate": rotate, "shift": [1, 2]}
    close(ff.moved(field, **how)(ff.moved(probes, **how).points), field(x), 1e-9)


def test_a_copy_keeps_numbers_and_sets(named):
    copy = ff.moved(named, scale=2)
    assert copy.cell_ids.tolist() == named.cell_ids.tolist()
    close(measure(ff.skin(copy, "LID")), 4)


def test_what_is_not_known_to_be_a_vector_raises_a_doubt(named):
    with pytest.warns(ff.FemfitWarning, match="turned as a vector"):
        ff.moved(ff.point_field(named, named.points), rotate="z,30")
    with pytest.warns(ff.FemfitWarning, match="not turned"):
        ff.moved(ff.cell_field(named, np.eye(8)), rotate="z,30")


@pytest.mark.parametrize(
    "how",
    [
        {"scale": 0},
        {"scale": "2"},
        {"rotate": "w,30"},
        {"rotate": ((0, 0, 0), 30)},
        {"rotate": -np.eye(3)},
        {"shift": [0, np.nan]},
    ],
)
def test_bad_moves(named, how):
    with pytest.raises(ff.FemfitError, match=next(iter(how))[:5]):
        ff.moved(named, **how)


@pytest.mark.parametrize(
    "names",
    ["SX SY SXY", "sigma_x sigma_y tau_xy", "EPELX EPELY EPELXY", "SXX SYY SXY S11 S22 S12"],
)
def test_tensors_that_are_stored_as_scalars(names):
    mesh, names = box("quad", 1), names.split()
    fields = {name: ff.cell_field(mesh, [k % 3 + 1]) for k, name in enumerate(names)}
    turned = ff.moved(ff.Data(mesh, fields), rotate="z,90").fields
    assert {n: f.values[0] for n, f in turned.items()} == dict(
        zip(names, [2, 1, -3] * 2, strict=False)
    )


@pytest.mark.parametrize("names", ["stress_xx stress_xy", "U1 U2"])
def test_components_that_make_up_nothing_are_named(names):
    mesh = box("quad", 1)
    fields = {name: ff.cell_field(mesh, [1]) for name in names.split()}
    with pytest.warns(ff.FemfitWarning, match=f"not turned.*{names.replace(' ', ', ')}"):
        turned = ff.moved(ff.Data(mesh, fields), rotate="z,90").fields
    assert [field.values[0] for field in turned.values()] == [1, 1]


def test_the_faces_of_several_sets(named):
    close(measure(ff.skin(named, ["LID", "Front"])), 2)
