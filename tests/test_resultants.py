"""Resultants through faces and planes: against statics, closed forms and CalculiX's reactions."""

import json
import re

import numpy as np
import pytest

import femfit_core as ff
from calculix import (
    STEEL,
    at,
    block,
    mesh_cards,
    needs_ccx,
    node_numbers,
    pressure,
    ring_job,
    section,
    solve,
    static,
    written,
)
from support import box, close, femfit, mixed_solid, wavy

NAMES = ("xx", "yy", "zz", "xy", "yz", "xz")
UNIFORM = np.array([3.0, -2.0, 1.0, 0.5, -1.5, 2.0])
TENSOR = UNIFORM[[[0, 3, 5], [3, 1, 4], [5, 4, 2]]]


def uniform(mesh):
    return ff.point_field(mesh, np.tile(UNIFORM, (len(mesh.points), 1)), components=NAMES)


@pytest.mark.parametrize(
    "cell_type", ["tetra", "tetra10", "hexahedron", "hexahedron20", "wedge", "pyramid"]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_uniform_stress_through_any_plane_is_its_traction_times_the_area(cell_type, seed):
    random = np.random.default_rng(seed)
    normal = np.r_[random.uniform(-0.3, 0.3, 2), 1]
    found = ff.resultant(
        uniform(box(cell_type, 3)), cut=([0.5, 0.5, random.uniform(0.35, 0.65)], normal)
    )
    close(found.force, TENSOR @ normal, 2e-3)
    close(found.area, np.linalg.norm(normal), 2e-3)
    close(found.moment, np.zeros(3), 2e-3)


@pytest.mark.parametrize("height", [0, 0.5, 1])
def test_a_plane_along_the_cells_faces_counts_once_also_at_either_end(height):
    mesh = box("hexahedron", 2, jitter=0)
    for field in (uniform(mesh), ff.fit(uniform(mesh), "DG0")):
        for sign in (1, -1):
            found = ff.resultant(field, cut=([0, 0, height], [0, 0, sign]))
            close(found.force, sign * TENSOR[2], 1e-8)


def test_the_moment_of_a_linear_stress_about_any_point():
    mesh = box("tetra10", 2, jitter=0)
    field = ff.point_field(mesh, np.outer(mesh.points[:, 1], np.eye(6)[0]), components=NAMES)
    cut = [0.3, 0, 0], [1, 0, 0]
    close(ff.resultant(field, cut=cut).moment, [0, 0, -1 / 12])
    close(ff.resultant(field, cut=cut, about=[0, 0, 0]).moment, [0, 1 / 4, -1 / 3])


@pytest.mark.parametrize("mesh", [box("hexahedron20", 2, bend=wavy), mixed_solid(True)])
def test_the_flow_out_of_a_body_is_the_integral_of_the_divergence(mesh):
    mesh = ff.Mesh(mesh.points, mesh.cells, point_sets={"all": np.arange(len(mesh.points))})
    volume = ff.point_field(mesh, np.ones(len(mesh.points))).integral()
    close(
        ff.resultant(ff.point_field(mesh, mesh.points, kind="vector"), "all").flow, 3 * volume, 1e-5
    )


def test_a_field_on_faces_alone_flows_through_them():
    skin = ff.skin(box("tetra", 2))
    close(ff.resultant(ff.point_field(skin, skin.points, kind="vector")).flow, 3)


def test_a_cut_can_be_kept_to_some_cells():
    plain = box("hexahedron", 2, jitter=0)
    left = ff.Space(plain, "DG0").points[:, 0] < 0.5
    field = uniform(ff.Mesh(plain.points, plain.cells, cell_sets={"left": left}))
    close(ff.resultant(field, "left", cut=([0, 0, 0.3], [0, 0, 1])).force, TENSOR[2] / 2)


def reactions(path):
    text = path.with_suffix(".dat").read_text()
    return np.array(re.search(r"total force.*\n\s*\n(.*)", text)[1].split(), float)


def cantilever(path, element_type, loads):
    """Of length 4, and clamped at x = 0."""
    flat = block(element_type, 3)
    mesh = ff.Mesh(flat.points * [4, 1, 1][: flat.dim], flat.cells)
    cards = (
        mesh_cards(mesh, element_type, ROOT=at(0, 0)),
        STEEL,
        "*DENSITY\n1\n",
        section(element_type),
    )
    totals = "*NODE PRINT,NSET=ROOT,TOTALS=ONLY\nRF\n"
    return solve(
        written(path, *cards, static(f"*BOUNDARY\nROOT,1,{mesh.dim}\n", loads(mesh), totals))
    )


def tip_load(mesh):
    corner = node_numbers(mesh)[np.abs(mesh.points - [4, 1, 1][: mesh.dim]).sum(axis=1).argmin()]
    return f"*CLOAD\n{corner},1,2\n{corner},2,-1\n"


@needs_ccx
@pytest.mark.parametrize(
    "element_type", ["C3D10", "C3D4", "C3D20R", "C3D20", "C3D8I", "C3D15", "CPS6", "CPE4"]
)
def test_the_force_on_a_support_is_calculixs_reaction(tmp_path, element_type):
    data = cantilever(tmp_path / "job.inp", element_type, tip_load)
    tip = [4, 1, data.mesh.cell_dim - 2]
    found = ff.resultant(data.fields["stress"], "ROOT", about=tip)
    close(found.force, reactions(tmp_path / "job.inp"), 1e-5)
    close(found.force, [-2, 1, 0], 1e-5)
    close(found.moment, np.zeros(3), 1e-4)
    assert found.method == "nodal forces"
    cut = ff.resultant(data.fields["stress"], cut=([1.7, 0.5, 0.5], [1, 0.4, 0]), about=tip)
    close(np.r_[cut.force, cut.moment], [2, -1, 0, 0, 0, 0], 1e-4)


@needs_ccx
@pytest.mark.parametrize("element_type", ["C3D10", "C3D20R"])
@pytest.mark.parametrize(
    "loads",
    [lambda m: pressure(m, at(1, 1)(m.points), 1), lambda _: "*DLOAD\nEALL,GRAV,1,0,-1,0\n"],
)
def test_a_load_beside_the_surface_counts_on_its_own_side(tmp_path, element_type, loads):
    stress = cantilever(tmp_path / "job.inp", element_type, loads).fields["stress"]
    root, cut = ff.resultant(stress, "ROOT"), ff.resultant(stress, cut=([1, 0, 0], [1, 0, 0]))
    assert [root.force[1], root.moment[2]] == pytest.approx([4, 8], rel=1e-3)
    assert [cut.force[1], cut.moment[2]] == pytest.approx([-3, -4.5], rel=2e-3)


@needs_ccx
@pytest.mark.parametrize("element_type", ["C3D10", "C3D20R", "CPE6"])
def test_averaged_stresses_are_rebuilt_or_else_say_how_far_they_may_be_off(tmp_path, element_type):
    cantilever(tmp_path / "job.inp", element_type, tip_load)
    stress, cut = ff.read(tmp_path / "job.frd").fields["STRESS"], ([0, 0, 0], [-1, 0, 0])
    close(ff.resultant(stress, cut=cut).force, [-2, 1, 0], 2e-3)
    stress.model.displacement = None
    with pytest.warns(ff.FemfitWarning, match="may be off by about") as told:
        found = ff.resultant(stress, cut=cut)
    stated = float(re.search(r"about (\S+),", str(told[0].message))[1])
    assert 0.3 < np.linalg.norm(found.force - [-2, 1, 0]) / stated < 3


@needs_ccx
def test_a_nodal_file_has_the_sets_of_its_deck(tmp_path):
    cantilever(tmp_path / "job.inp", "C3D10", tip_load)
    close(
        ff.resultant(ff.read(tmp_path / "job.frd").fields["STRESS"], "ROOT").force, [-2, 1, 0], 2e-3
    )


@needs_ccx
def test_large_displacements_are_balanced_on_the_deformed_shape(tmp_path):
    cantilever(path := tmp_path / "job.inp", "C3D20R", tip_load)
    data = solve(written(path, path.read_text().replace("*STEP\n", "*STEP,NLGEOM\n")))
    corner = np.abs(data.mesh.points - [4, 1, 1]).sum(axis=1).argmin()
    tip = data.mesh.points[corner] + data.fields["displacement"].values[corner]
    with pytest.warns(ff.FemfitWarning, match="deformed shape"):
        found = ff.resultant(data.fields["stress"], "ROOT", about=tip)
    close(np.r_[found.force, found.moment], [-2, 1, 0, 0, 0, 0], 2e-3)


@needs_ccx
def test_a_pressure_between_two_supports_comes_back(tmp_path):
    data = ring_job(tmp_path / "job.inp", "C3D20R", 3)
    bore = np.flatnonzero(np.linalg.norm(data.mesh.points[:, :2], axis=1) < 1.001)
    stress = data.fields["stress"]
    stress.model.with_sets = lambda mesh: ff.Mesh(mesh.points, mesh.cells, point_sets={"B": bore})
    close(ff.resultant(stress, "B").force, [0.6, 0.6, 0], 1e-3)


@needs_ccx
def test_the_hoop_force_of_a_cylinder_from_the_command(tmp_path):
    ring_job(tmp_path / "job.inp", "C3D10", 3)
    for where, sign in ((["--set", "Y"], -1), (["--cut", "0,0,0:0,1,0"], 1)):
        columns = json.loads(
            femfit("probe", tmp_path / "job.dat", "--resultant", *where, "--json").out
        )
        assert columns["stress_force_y"] == [pytest.approx(sign * 0.6, rel=0.005)]
        assert [columns[key][0] for key in ("x", "z", "area")] == pytest.approx([1.5, 0.3, 0.6])


@needs_ccx
def test_an_axisymmetric_model_gives_the_whole_circumference(tmp_path):
    flat = block("CAX8", 3)
    mesh = ff.Mesh(flat.points + np.array([1, 0]), flat.cells)
    cards = mesh_cards(mesh, "CAX8", BASE=at(1, 0)), STEEL, section("CAX8")
    step = static("*BOUNDARY\nBASE,1,2\n", pressure(mesh, at(1, 1)(mesh.points), -1))
    found = ff.resultant(
        solve(written(tmp_path / "job.inp", *cards, step)).fields["stress"], "BASE"
    )
    close(
        np.r_[found.force, found.moment, found.area], np.array([0, -3, 0, 0, 0, 0, 3]) * np.pi, 2e-3
    )


def test_a_plane_model_without_a_thickness_says_so():
    mesh = box("quad", 2)
    with pytest.warns(ff.FemfitWarning, match="per unit of thickness"):
        found = ff.resultant(
            ff.point_field(mesh, 0 * mesh.points + [2, 1], kind="vector"), cut=([0.4, 0], [1, 0])
        )
    close(found.flow, 2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            ["--resultant", "--cut", "0,0,3:0,0,1"],
            "the cut misses the body, which reaches from -3 to -2",
        ),
        (["--resultant", "--cut", "0,0,3:0,0,-1"], "which reaches from 2 to 3"),
        (["--resultant", "--cut", "0,0,0:0,0,0"], "the normal of the cut has no length"),
        (["--resultant", "--cut", "0,0,0"], "--cut takes a point and a normal"),
        (["--resultant", "--cut", "0,0,0:up"], "the normal of --cut is NX,NY,NZ"),
        (["--resultant"], "needs a set of faces, or a cut"),
        (["--resultant", "--set", "nowhere"], "nowhere"),
        (["--resultant", "--field", "t", "--cut", "0,0,0.5:0,0,1"], "of the kind 'scalar'"),
        (["--at", "0,0,0", "--cut", "0,0,0:0,0,1"], "--cut needs --resultant"),
    ],
)
def test_refusals(tmp_path, words, cause):
    stress = uniform(box("tetra", 1))
    ff.write(tmp_path / "a.vtu", {"stress": stress, "t": stress["xx"]})
    run = femfit("probe", tmp_path / "a.vtu", *words)
    assert (run.status, cause in run.err) == (2, True), run.err


def test_a_shell_is_refused():
    with pytest.raises(ff.FemfitError, match="not in shells"):
        ff.resultant(uniform(ff.skin(box("tetra", 1))), cut=([0, 0, 0.5], [0, 0, 1]))
