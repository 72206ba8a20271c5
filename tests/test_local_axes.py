"""Components in cylindrical, spherical and a line's axes, and the bending that ASME counts."""

import json

import numpy as np
import pytest

import femfit_core as ff
from calculix import lame, quarter_ring
from support import box, close, femfit, moved, rotation

NAMES = ("xx", "yy", "zz", "xy", "yz", "xz")
ENTRIES = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


def ring(dim=2):
    mesh = box("hexahedron20", 3, jitter=0, bend=quarter_ring)
    return ff.point_field(mesh, lame(mesh.points, dim=dim)[:, *ENTRIES], components=NAMES)


def lames(x):
    """The cylinder's rr, tt, zz and its three shears."""
    squares = np.square(x[:, :2]).sum(axis=1)
    return np.c_[1 - 4 / squares, 1 + 4 / squares, 0.6 + 0 * squares, np.zeros((len(x), 3))] / 3


@pytest.fixture
def file(tmp_path):
    stress = ring()
    moves = ff.point_field(stress.space.mesh, stress.space.points * [1, 1, 0], kind="vector")
    ff.write(tmp_path / "a.vtu", {"stress": stress, "u": moves})
    return tmp_path / "a.vtu"


@pytest.mark.parametrize("seed", range(3))
def test_lames_cylinder_about_any_axis_and_origin(seed):
    stress, turn, shift = ring(), rotation(3, seed), np.random.default_rng(seed).normal(size=3)
    tensors = turn @ stress.meaning.tensors(stress.values) @ turn.T
    other = ff.point_field(
        moved(stress.space.mesh, lambda x: x @ turn.T + shift),
        tensors[:, *ENTRIES],
        components=NAMES,
    )
    words = (",".join(map(str, own.tolist())) for own in (3 * turn[:, 2], shift))
    local = ff.in_axes(other, "cylindrical:{}@{}".format(*words))
    assert (local.kind, local.components) == ("array", ("rr", "tt", "zz", "rt", "tz", "rz"))
    close(local.values, lames(stress.space.points))


def test_lames_sphere_and_the_sense_of_the_axes():
    local = ff.in_axes(stress := ring(3), "spherical")
    cubes = 8 / np.linalg.norm(stress.space.points, axis=1) ** 3
    close(
        local.values, np.c_[1 - cubes, 1 + cubes / 2, 1 + cubes / 2, np.zeros((len(cubes), 3))] / 7
    )
    mesh = ff.Mesh([[2, 0, 0], [0, 2, 0], [0, 0, 2]], {"triangle": [[0, 1, 2]]})
    vectors = ff.point_field(mesh, [[1, 2, 3]] * 3, kind="vector")
    close(ff.in_axes(vectors, "spherical").values, [[1, -3, 2], [2, -3, -1], [3, 1, 2]])
    close(ff.in_axes(vectors, "cylindrical:z").values, [[1, 2, 3], [2, -1, 3], [1, 2, 3]])


def test_a_plane_strain_keeps_its_engineering_shear_and_gains_no_zz():
    mesh = ff.Mesh([[1, 1], [2, 2], [0, 3]], {"triangle": [[0, 1, 2]]})
    strain = ff.point_field(
        mesh, [[1, -1, 0]] * 3, components=("xx", "yy", "xy"), engineering_shear=True
    )
    local = ff.in_axes(strain, "cylindrical:z")
    assert local.components == ("rr", "tt", "rt")
    close(local.values[0], [0, 0, -2])


def test_fit_writes_them_and_they_are_never_taken_for_global_ones(file):
    out = file.with_name("b.vtu")
    run = femfit(
        "fit",
        file,
        "-o",
        out,
        "--field",
        "stress",
        "--von-mises",
        "--axes",
        "cylindrical:z",
        "--plot",
        file.with_name("b.png"),
        "--component",
        "tt",
    )
    assert "written in cylindrical axes, as rr tt zz rt tz rz" in run.out
    fields = ff.read(out).fields
    close(fields["stress"].values, lames(fields["stress"].space.points), 1e-8)
    close(fields["stress_von_mises"].values, ff.von_mises(ring()).values, 1e-8)
    assert fields["stress"].kind == "array"
    assert femfit("fit", file, "-o", file, "--field", "stress", "--axes", "spherical").status == 2


def test_a_result_in_local_axes_is_neither_turned_again_nor_compared_with_a_global_one(file):
    ff.write(local := file.with_name("b.vtu"), {"stress": ff.in_axes(ring(), "cylindrical:z")})
    assert "in local axes" in femfit("compare", local, file).err
    assert (
        "local axes already" in femfit("probe", local, "--at", "0,2,0", "--axes", "spherical").err
    )
    assert femfit("compare", local, local).status == 0


def test_a_lines_axes_need_a_meridional_direction_across_it():
    for end, axes, cause in (
        ([2, 0, 0.3], "line", "name its meridional"),
        ([2, 0, 0], "line:x", "lies along"),
    ):
        with pytest.raises(ff.FemfitError, match=cause):
            ff.linearise(ring(), [1, 0, 0], end, axes=axes)


def test_probe_plot_and_compare(file):
    axes, out = ("--axes", "cylindrical:z"), file.with_name("d.vtu")
    columns = json.loads(femfit("probe", file, "--at", "0,2,0", "--von-mises", *axes, "--json").out)
    assert [columns[key][0] for key in ("stress_rr", "stress_tt", "u_r", "u_t")] == pytest.approx(
        [0, 2 / 3, 2, 0]
    )
    for component, greatest in (("tt", 5 / 3), ("von_mises", ff.von_mises(ring()).values.max())):
        drawn = femfit(
            "plot", file, "-o", file.with_suffix(".png"), *axes, "--component", component, "--json"
        )
        assert json.loads(drawn.out)["fields"]["stress"]["max"]["value"] == pytest.approx(greatest)
    ff.write(file.with_name("zero.vtu"), {"stress": ring() * 0})
    assert femfit("compare", file, file.with_name("zero.vtu"), "-o", out, *axes).status == 0
    close((field := ff.read(out).fields["stress"]).values, lames(field.space.points), 1e-8)


def test_map_gives_a_table_in_them_and_refuses_cards(file):
    words = (
        "map",
        file,
        file,
        "--field",
        "u",
        "--as",
        "displacement",
        "--axes",
        "cylindrical:z",
        "-o",
    )
    assert femfit(*words, file.with_name("u.csv")).status == 0
    table = np.genfromtxt(file.with_name("u.csv"), delimiter=",", names=True)
    close(
        np.c_[table["ur"], table["ut"]],
        np.c_[np.hypot(table["x"], table["y"]), 0 * table["x"]],
        1e-8,
    )
    assert "--axes is for a .csv" in femfit(*words, file.with_name("u.inp")).err


def wall(turn):
    """Each component is k + x, in a wall that is normal to x; and then all is turned."""
    mesh = box("hexahedron", 1, jitter=0)
    plain = ff.point_field(mesh, np.arange(6) + mesh.points[:, :1], components=NAMES)
    tensors = turn @ plain.meaning.tensors(plain.values) @ turn.T
    return ff.point_field(moved(mesh, lambda x: x @ turn.T), tensors[:, *ENTRIES], components=NAMES)


@pytest.mark.parametrize("seed", range(3))
def test_asme_counts_only_the_bending_in_the_wall_whatever_way_it_lies(seed):
    turn = rotation(3, seed)
    ends, axes = (
        np.array([[0, 0.5, 0.5], [1, 0.5, 0.5]]) @ turn.T,
        "line:" + ",".join(map(str, turn[:, 1].tolist())),
    )
    close(ff.linearise(wall(turn), *ends, axes=axes).bending[1], np.full(6, 0.5))
    parts = ff.linearise(wall(turn), *ends, axes=axes, asme=True)
    close(parts.membrane, np.arange(6) + 0.5)
    close(parts.bending[1], [0, 0.5, 0.5, 0, 0.5, 0])
    close(parts.peak[1], [0.5, 0, 0, 0.5, 0, 0.5])


def test_the_command_linearises_lames_cylinder_on_a_skew_line(file):
    words = "--path", "0.5,0.8660254,0.3:1,1.7320508,0.3", "--linearise", "--asme", "--axes", "line"
    columns = json.loads(femfit("probe", file, *words, "--json").out)
    assert columns["stress_mm"][:2] == pytest.approx([1, 6 - 8 * np.log(2)], abs=0.005)
    assert columns["stress_ll"][:2] == pytest.approx([-1 / 3, 0], abs=0.005)


@pytest.mark.parametrize(
    "text", ["cylindrical", "polar:z", "cylindrical:0,0,0", "spherical@1", "cylindrical:w", "line"]
)
def test_axes_that_make_no_sense_are_refused(file, text):
    run = femfit("probe", file, "--at", "0,2,0", "--axes", text)
    assert (run.status, "--axes" in run.err) == (2, True)
