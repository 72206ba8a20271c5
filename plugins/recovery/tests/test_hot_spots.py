"""The peak and its stated error, against closed forms, from what CalculiX solves."""

import json

import numpy as np
import pytest
from kirsch import PLANE_STRAIN, PLANE_STRESS, kirsch_job, ring, without_deck
from scipy import sparse

import femfit_core as ff
from calculix import (
    STEEL,
    at,
    block,
    element_numbers,
    lame,
    mesh_cards,
    needs_ccx,
    node_numbers,
    pressure,
    quarter_ring,
    ring_job,
    section,
    solve,
    static,
    written,
)
from femfit_core import kit
from femfit_recovery.hot_spots.frontal import solve_cells
from support import close, femfit

START = "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nNALL,0\n"


def recovered(field, **options):
    return ff.fit(field, None, "equilibrated", **options)


def assert_honest(field, true, most, stated=4.0):
    """The peak is within `most` percent, and within its stated error; and the field shows it."""
    peak = field.report.peak
    error = 100 * abs(peak["fitted"] / true - 1)
    assert error < most
    assert error <= peak["fitted_error_percent"] < stated
    assert ff.von_mises(field).values.max() == pytest.approx(peak["fitted"])
    assert peak["singular"] is None


def both_files(folder, data):
    return data.fields["stress"], without_deck(folder).fields["STRESS"]


@pytest.mark.parametrize("seed", range(4))
def test_the_frontal_solver_agrees_with_a_dense_one(seed):
    random, count = np.random.default_rng(seed), 400
    centres = random.random((150, 3))
    unknowns = [
        np.argsort(np.abs(np.linspace(0, 1, count) - x))[: random.integers(20, 60)]
        for x in centres[:, 0]
    ]
    unknowns[0] = random.permutation(count)
    matrices = [(a := random.normal(size=(len(own), len(own)))) @ a.T for own in unknowns]
    whole = sum(
        sparse.coo_array(
            (k.ravel(), (u.repeat(len(u)), np.tile(u, len(u)))), (count, count)
        ).toarray()
        for u, k in zip(unknowns, matrices, strict=True)
    )
    loads = random.normal(size=count)
    close(solve_cells(centres, unknowns, matrices, loads), np.linalg.solve(whole, loads), 1e-9)


@needs_ccx
@pytest.mark.parametrize(
    ("element_type", "n", "most"),
    [
        ("CPS6", 3, 0.5), ("CPE8", 3, 0.5), ("CPS8R", 3, 0.5), ("C3D10", 3, 1), ("C3D20", 3, 0.5),
        ("C3D20R", 3, 0.5), ("C3D15", 3, 0.5), ("CPS3", 6, 1), ("CPE4", 6, 1), ("C3D4", 6, 2),
        ("C3D8", 5, 1), ("C3D8I", 5, 1), ("C3D6", 5, 2),
    ],
)  # fmt: skip
def test_kirschs_peak_with_the_deck_and_from_the_nodal_file_alone(tmp_path, element_type, n, most):
    true = PLANE_STRESS if element_type.startswith("CPS") else PLANE_STRAIN
    for field in both_files(tmp_path, kirsch_job(tmp_path, element_type, n)):
        result = recovered(field)
        assert_honest(result, true, most, stated=6)
        (material,) = result.report.details["elasticity"]["materials"]
        assert [material["young"], material["poisson"]] == pytest.approx([1000, 0.3], rel=2e-3)


@needs_ccx
def test_quadratic_cells_with_straight_edges_get_a_round_hole(tmp_path):
    curved = ring("CPE6", 6, jitter=0)
    points, cells = curved.points.copy(), curved.cells["triangle6"]
    points[cells[:, 3:]] = (points[cells[:, :3]] + points[cells[:, [1, 2, 0]]]) / 2
    data = kirsch_job(tmp_path, "CPE6", mesh=ff.Mesh(points, curved.cells))
    assert_honest(recovered(data.fields["stress"]), PLANE_STRAIN, 0.5)


@needs_ccx
def test_any_file_serves_in_any_place_and_unit(tmp_path):
    kirsch_job(tmp_path, "C3D10")
    data = ff.moved(without_deck(tmp_path), scale=1e-3, rotate=((1, 2, 3), 50), shift=[0.2, 0.1, 0])
    ff.write(tmp_path / "a.vtu", {"S": data.fields["STRESS"] * 1e6, "U": data.model.displacement})
    assert_honest(recovered(ff.read(tmp_path / "a.vtu").fields["S"]), 1e6 * PLANE_STRAIN, 1)


@needs_ccx
@pytest.mark.parametrize(
    "changes",
    [
        {"material": STEEL + START, "loads": "*TEMPERATURE\nNALL,3\n"},
        {"material": STEEL + "*PLASTIC\n50,0\n60,0.1\n"},
        {"material": STEEL.replace("1000,", "1e5,"), "step": "*STEP,NLGEOM\n"},
        {
            "material": "*MATERIAL,NAME=STEEL\n*ELASTIC\n1000,0.3,0\n500,0.3,9\n" + START,
            "loads": "*TEMPERATURE\nNALL,3\n",
        },
    ],
    ids=["heated", "idle plasticity", "NLGEOM", "modulus by temperature"],
)
def test_what_changes_no_stress_in_the_plane_changes_no_peak(tmp_path, changes):
    (plain := tmp_path / "plain").mkdir()
    fields = both_files(tmp_path, kirsch_job(tmp_path, "CPS6", **changes))
    for field, usual in zip(fields, both_files(plain, kirsch_job(plain, "CPS6")), strict=True):
        result, usual = recovered(field), recovered(usual)
        assert_honest(result, PLANE_STRESS, 0.5)
        assert result.report.details["fallback_nodes"] <= usual.report.details["fallback_nodes"]


@needs_ccx
@pytest.mark.parametrize("element_type", ["CPE6", "CPE8R", "C3D10"])
def test_a_tube_that_is_hot_inside(tmp_path, element_type):
    """At the bore T is 1. The hoop stress there is from Timoshenko and Goodier."""

    def heat(mesh):
        values = np.log2(2 / np.linalg.norm(mesh.points[:, :2], axis=1))
        return "*TEMPERATURE\n" + "".join(
            f"{n},{t:.9f}\n" for n, t in zip(node_numbers(mesh), values, strict=True)
        )

    hoop = (1 - 8 / 3 * np.log(2)) / (1.4 * np.log(2))
    true = kit.von_mises_values(np.diag([0, hoop, 0.3 * hoop - 1])[None])[0]
    data = ring_job(tmp_path / "job.inp", element_type, 4, loads=heat, more=START)
    gauss, nodal = both_files(tmp_path, data)
    assert_honest(result := recovered(gauss), true, 1, stated=5)
    assert result.report.details["elasticity"]["materials"][0]["thermal_strain"] == "varying"
    # The nodal file alone gives a peak within its stated error, or else the solver's own.
    if (result := recovered(nodal)).report.peak["fitted_error_percent"]:
        assert_honest(result, true, 2, stated=10)
    else:
        close(result.values, nodal.values, 1e-9)


@needs_ccx
def test_a_spinning_disc(tmp_path):
    options = {
        "material": STEEL + "*DENSITY\n1\n",
        "loads": lambda _: "*DLOAD\nEALL,CENTRIF,1,0,0,0,0,0,1\n",
    }
    for field in both_files(tmp_path, ring_job(tmp_path / "job.inp", "CPS6", 3, **options)):
        assert_honest(recovered(field), (3.3 * 4 + 0.7) / 4, 0.3)


@needs_ccx
@pytest.mark.parametrize(("element_type", "n"), [("CAX6", 4), ("CAX8R", 5), ("CAX4", 6)])
def test_lames_sphere_in_axisymmetric_cells_also_where_nothing_says_so(tmp_path, element_type, n):
    flat = block(element_type, n)
    mesh = ff.Mesh(quarter_ring(flat.points).round(12), flat.cells)
    cards = mesh_cards(mesh, element_type, X=at(0, 0), Y=at(1, 0)), STEEL, section(element_type)
    step = static("*BOUNDARY\nX,1,1\nY,2,2\n", pressure(mesh, at(0, 0)(flat.points), 1))
    gauss, nodal = both_files(tmp_path, solve(written(tmp_path / "job.inp", *cards, step)))

    def error(field):
        return np.linalg.norm(
            field.meaning.tensors(field.values) - lame(kit.three_axes(field.space.points), dim=3)
        )

    for field in (gauss, nodal):
        result = recovered(field)
        assert_honest(result, 12 / 7, 1)
        assert result.report.details["elasticity"]["state"] == "axisymmetry about y"
        assert error(result) < 0.7 * error(nodal)


@needs_ccx
def test_a_sector_on_rollers_in_local_axes_is_smooth(tmp_path):
    flat = block("CPE6", 3)
    angles, radii = np.radians(35) * flat.points[:, 1], 1 + flat.points[:, 0]
    mesh = ff.Mesh(np.c_[radii * np.cos(angles), radii * np.sin(angles)], flat.cells)
    sides = {"SIDES": lambda _: at(1, 0)(flat.points) | at(1, 1)(flat.points)}
    cards = (
        mesh_cards(mesh, "CPE6", **sides),
        STEEL,
        section("CPE6"),
        "*TRANSFORM,NSET=SIDES,TYPE=C\n0,0,0,0,0,1\n",
    )
    step = static("*BOUNDARY\nSIDES,2,2\n", pressure(mesh, at(0, 0)(flat.points), 1))
    for field in both_files(tmp_path, solve(written(tmp_path / "job.inp", *cards, step))):
        result = recovered(field)
        assert_honest(result, kit.von_mises_values(lame(np.eye(3)[:1]))[0], 0.3)
        assert result.report.details["fallback_nodes"] == 0
        assert ff.fit(field).report.peak["singular"] is None


@needs_ccx
@pytest.mark.parametrize(
    ("element_type", "thickness"), [("CPE8", 0.01), ("C3D20R", 0.02), ("CPE4", 0.02)]
)
def test_a_thin_tube_is_not_bent_by_the_rounding_of_a_nodal_file(tmp_path, element_type, thickness):
    flat = block(element_type, 4 if "C3D" in element_type else 12, jitter=0)
    mesh = ff.Mesh(quarter_ring(flat.points * [thickness, 1, 1][: flat.dim]).round(12), flat.cells)
    sets = {"X": at(0, 0), "Y": at(1, 0), "Z": lambda x: np.isin(x[:, -1], (0, 0.6))}
    held = "*BOUNDARY\nX,1,1\nY,2,2\n" + "Z,3,3\n" * (mesh.dim == 3)
    step = static(held, pressure(mesh, at(0, 0)(flat.points), 1))
    solve(
        written(
            tmp_path / "job.inp",
            mesh_cards(mesh, element_type, **sets),
            STEEL,
            section(element_type),
            step,
        )
    )
    true = kit.von_mises_values(lame(np.eye(3)[:1], 1 + thickness))[0]
    peak = recovered(without_deck(tmp_path).fields["STRESS"]).report.peak
    assert 100 * abs(peak["fitted"] / true - 1) < (peak["fitted_error_percent"] or 2)


@needs_ccx
def test_two_materials_whose_stresses_were_averaged_together(tmp_path):
    mesh = block("CPE8", 6, quarter_ring, jitter=0)
    outer = element_numbers(mesh)[np.linalg.norm(ff.Space(mesh, "DG0").points, axis=1) > 1.5]
    soft = "*MATERIAL,NAME=SOFT\n*ELASTIC\n200,0.35\n*ELSET,ELSET=OUT\n" + "".join(
        f"{n}\n" for n in outer
    )
    soft += "*SOLID SECTION,ELSET=OUT,MATERIAL=SOFT\n0.25\n"
    cards = mesh_cards(mesh, "CPE8", X=at(0, 0), Y=at(1, 0)), STEEL, section("CPE8"), soft
    load = pressure(mesh, np.linalg.norm(mesh.points, axis=1) < 1.001, 1)
    gauss, nodal = both_files(
        tmp_path,
        solve(written(tmp_path / "job.inp", *cards, static("*BOUNDARY\nX,1,1\nY,2,2\n", load))),
    )
    result = recovered(nodal)
    assert_honest(result, recovered(gauss).report.peak["fitted"], 0.2)
    moduli = sorted(own["young"] for own in result.report.details["elasticity"]["materials"])
    assert moduli == pytest.approx([200, 1000], rel=0.01)


@needs_ccx
def test_a_peak_that_has_yielded_is_the_solvers_and_has_no_error(tmp_path):
    data = kirsch_job(tmp_path, "CPE6", 4, material=STEEL + "*PLASTIC\n1.8,0\n3,0.1\n")
    gauss, nodal = both_files(tmp_path, data)
    for field in (gauss, nodal):
        report = recovered(field).report
        assert report.peak["fitted"] == pytest.approx(ff.von_mises(nodal).values.max(), rel=1e-4)
        assert report.peak["fitted_error_percent"] is None
        assert report.details["hot_spots"][0]["not_solved"] in (
            "plasticity",
            "stress and strain that disagree",
        )


@needs_ccx
def test_an_elastic_peak_in_a_material_that_can_yield_says_so(tmp_path):
    data = kirsch_job(tmp_path, "CPS6", material=STEEL + "*PLASTIC\n2.9,0\n3,0.1\n")
    assert any("elastic one" in note for note in recovered(data.fields["stress"]).report.notes)


@needs_ccx
@pytest.mark.parametrize(
    ("element_type", "support"),
    [
        ("CPE8", "*BOUNDARY\nROOT,1,2\n"),
        ("CAX8", "*BOUNDARY\nROOT,1,2\n"),
        (
            "C3D20R",
            "*NODE\n1,0,0,0\n2,0,0,0\n*RIGID BODY,NSET=ROOT,REF NODE=1,ROT NODE=2\n"
            "*BOUNDARY\n1,1,3,0.001\n2,1,3,0.001\n",
        ),
        ("CPE8", "*BOUNDARY\nLIGAMENT,2,2\nSIDE,1,1\n"),
    ],
    ids=["clamp", "axisymmetric clamp", "rigid body", "crack"],
)
def test_a_singular_peak_is_named_and_has_no_error(tmp_path, element_type, support):
    flat = block(element_type, 4 if "C3D" in element_type else 8, jitter=0)
    mesh = ff.Mesh(flat.points + np.eye(flat.dim)[0], flat.cells)
    sets = {
        "ROOT": at(1, 0),
        "SIDE": at(0, 1),
        "LIGAMENT": lambda x: at(1, 0)(x) & (x[:, 0] < 1.501),
    }
    cards = mesh_cards(mesh, element_type, **sets), STEEL, section(element_type), support
    step = static(pressure(mesh, at(1, 1)(mesh.points), -1))
    gauss, nodal = both_files(tmp_path, solve(written(tmp_path / "job.inp", *cards, step)))
    for peak in (own.report.peak for own in (recovered(gauss), recovered(nodal), ff.fit(gauss))):
        assert (peak["singular"], peak["fitted_error_percent"]) == ("edge of a support", None)


@needs_ccx
@pytest.mark.parametrize(
    ("length", "support", "load", "cause"),
    [
        (12, "ROOT,1,3\n", None, "edge of a support"),
        (4, "ROOT,3,3\nCORNER,1,2\nNEXT,2,2\n", "*CLOAD\nTIP,2,1\n", "point support"),
    ],
    ids=["a clamp whose middle node has no shear", "a point that takes a beam's shear"],
)
def test_a_support_with_small_reactions_is_still_singular(tmp_path, length, support, load, cause):
    mesh = block("C3D20R", 2, lambda x: x * [1, 1, length], jitter=0)
    sets = {
        "ROOT": at(2, 0),
        "TIP": at(2, length),
        "CORNER": lambda x: ~x.any(axis=1),
        "NEXT": lambda x: (x == [1, 0, 0]).all(axis=1),
    }
    cards = mesh_cards(mesh, "C3D20R", **sets), STEEL, section("C3D20R"), "*BOUNDARY\n", support
    load = load or pressure(mesh, at(2, length)(mesh.points), -1)
    data = solve(written(tmp_path / "job.inp", *cards, static(load)))
    peak = recovered(data.fields["stress"]).report.peak
    assert (peak["singular"], peak["fitted_error_percent"]) == (cause, None)


@needs_ccx
def test_hot_spots_that_turn_out_to_be_one_are_listed_once(tmp_path):
    """A short clamped bar in tension has several low maxima, side by side."""
    mesh = block("C3D20R", 2, lambda x: x * [1, 1, 4], jitter=0)
    cards = mesh_cards(mesh, "C3D20R", ROOT=at(2, 0)), STEEL, section("C3D20R")
    step = static("*BOUNDARY\nROOT,1,3\n", pressure(mesh, at(2, 4)(mesh.points), -1))
    report = recovered(solve(written(tmp_path / "job.inp", *cards, step)).fields["stress"]).report
    spots = report.details["hot_spots"]
    assert len({spot["node"] for spot in spots}) == len(spots)
    assert spots[0]["value"] == pytest.approx(report.peak["fitted"])


@needs_ccx
def test_separate_hot_spots_are_listed_and_each_has_the_degree_of_its_own_cells(tmp_path):
    """Two tubes, of quadratic and of linear cells, with pressures of 1 and 0.8."""
    tubes = [block(kind, n, quarter_ring) for kind, n in (("CPE6", 3), ("CPE4", 6))]
    cells = {
        "triangle6": tubes[0].cells["triangle6"],
        "quad": tubes[1].cells["quad"] + len(tubes[0].points),
    }
    mesh = ff.Mesh(np.r_[tubes[0].points, -tubes[1].points].round(12), cells)
    loads = [
        pressure(tube, np.linalg.norm(tube.points, axis=1) < 1.001, p)
        for tube, p in zip(tubes, (1, 0.8), strict=True)
    ]
    rows = (line.split(",", 1) for line in loads[1].split()[1:])
    loads[1] = "".join(f"{int(n) + 3 * tubes[0].cell_count},{rest}\n" for n, rest in rows)
    cards = mesh_cards(mesh, "CPE6 CPE4", X=at(0, 0), Y=at(1, 0)), STEEL, section("CPE6")
    solve(written(tmp_path / "job.inp", *cards, static("*BOUNDARY\nX,1,1\nY,2,2\n", *loads)))
    words = "fit", tmp_path / "job.dat", "--method", "equilibrated", "-o", tmp_path / "a.vtu"
    spots = json.loads(femfit(*words, "--json").out)["fields"]["stress"]["hot_spots"]
    true = kit.von_mises_values(lame(np.eye(3)[:1]))[0]
    assert [spot["value"] for spot in spots] == pytest.approx([true, 0.8 * true], rel=0.005)
    assert spots[0]["error_percent"] < 1.5 <= spots[1]["error_percent"]
    text = femfit(*words).out
    assert all(
        part in text
        for part in ("hot spot", "(within ", "Young's modulus 1000 (from the deck)", "9 loaded")
    )


@needs_ccx
def test_wrong_constants_and_missing_displacements_each_get_a_note(tmp_path):
    stress = kirsch_job(tmp_path, "CPE6").fields["stress"]
    right = recovered(stress)
    for options, words in (
        ({"young": 1}, "Young's modulus 1 (given) contradicts"),
        ({"poisson": 0.2}, "Poisson's ratio 0.2 (given) contradicts"),
    ):
        result = recovered(stress, **options)
        assert sum(words in note for note in result.report.notes) == 1
        close(result.values, right.values, 1e-5)
    assert (
        "contradicts"
        in recovered(without_deck(tmp_path).fields["STRESS"], plane="stress").report.notes[0]
    )
    stress.model.displacement = None
    report = recovered(stress).report
    assert ("has no displacements" in report.notes[0], report.peak["fitted_error_percent"]) == (
        True,
        None,
    )


@needs_ccx
def test_a_deck_that_was_edited_after_the_run_changes_nothing(tmp_path):
    before = recovered(ring_job(tmp_path / "job.inp", "CPE6", 3).fields["stress"])
    text = (tmp_path / "job.inp").read_text()
    (tmp_path / "job.inp").write_text(
        text.replace(",1\n*NODE PRINT", ",7\n*NODE PRINT").replace("1000,0.3", "900,0.3")
    )
    after = recovered(ff.read(tmp_path / "job.dat").fields["stress"])
    close(after.values, before.values, 1e-5)
    assert "Young's modulus 900 (from the deck) contradicts" in after.report.notes[0]


@needs_ccx
def test_in_another_space_or_on_a_set_the_error_still_holds(tmp_path):
    stress = kirsch_job(tmp_path, "CPS6", 4).fields["stress"]
    mesh = stress.space.mesh
    inner = np.linalg.norm(ff.Space(mesh, "DG0").points, axis=1) < 2.9
    for space in (ff.Space(mesh, "P1"), ff.Space(mesh, "P3"), ff.Space(mesh, cells=inner)):
        assert_honest(ff.fit(stress, space, "equilibrated"), PLANE_STRESS, 1, stated=5)
