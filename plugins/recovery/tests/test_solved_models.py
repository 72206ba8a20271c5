"""Recovery from what CalculiX solves: against closed forms, and against its own finer meshes."""

import copy
import json

import numpy as np
import pytest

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
    ring_job,
    section,
    solve,
    static,
    written,
)
from femfit_core import kit
from support import centres, close, femfit

pytestmark = needs_ccx


def tensors(field):
    return field.meaning.tensors(field.values)


def error(field, rows=slice(None)):
    return np.linalg.norm((tensors(field) - lame(field.space.points))[rows])


def alone(field):
    """As a file with no deck would give it."""
    bare = copy.copy(field)
    bare.model = kit.Model()
    return bare


@pytest.mark.parametrize(
    ("element_type", "n", "with_deck", "without"),
    [
        ("CPE6", 4, 0.1, 0.3), ("CPE8", 4, 0.1, 0.3), ("CPE8R", 4, 0.1, 0.3),
        ("CPE4", 10, 0.3, 0.55), ("CPE3", 10, 0.3, 0.55), ("C3D10", 3, 0.2, 0.55),
        ("C3D20R", 3, 0.2, 0.7),
        ("C3D15", 3, 0.2, 0.55), ("C3D8", 6, 0.4, 0.6), ("C3D4", 6, 0.4, 0.6),
    ],
)  # fmt: skip
def test_lames_cylinder_against_the_solvers_own_values(
    tmp_path, element_type, n, with_deck, without
):
    raw = ring_job(tmp_path / "job.inp", element_type, n).fields["stress"]
    averaged = ff.read(tmp_path / "job.frd").fields["STRESS"]
    assert error(ff.fit(raw, None, "equilibrated")) < with_deck * error(averaged)
    assert error(ff.fit(averaged, None, "equilibrated")) < 1.5 * with_deck * error(averaged)
    assert error(ff.fit(alone(raw), None, "equilibrated", poisson=0.3)) < without * error(averaged)


@pytest.mark.parametrize(
    ("element_type", "n"), [("CPE6", 3), ("CPE8R", 3), ("C3D10", 2), ("C3D20", 2)]
)
def test_spr_and_ppr_are_no_worse_than_average_at_the_boundary(tmp_path, element_type, n):
    data = ring_job(tmp_path / "job.inp", element_type, n)
    outer, raw = ff.skin(data.mesh).parent_points, data.fields["stress"]
    assert error(ff.fit(raw, None, "spr"), outer) < 1.05 * error(
        ff.fit(raw, None, "average"), outer
    )

    def from_gradients(method):
        gradients = ff.fit(ff.grad(data.fields["displacement"]), None, method).values
        traces = np.einsum("nii->n", gradients)[:, None, None]
        stress = (500 * (gradients + gradients.mT) + 750 * traces * np.eye(3)) / 1.3
        return error(ff.point_field(data.mesh, stress), outer)

    assert from_gradients("ppr") < 1.05 * from_gradients("average")


@pytest.mark.parametrize("element_type", ["CPE8", "CPE8R", "CPE4"])
def test_a_regular_mesh_whose_error_has_no_jumps(tmp_path, element_type):
    raw = ring_job(tmp_path / "job.inp", element_type, 8, jitter=0).fields["stress"]
    result = ff.fit(raw, None, "equilibrated")
    assert result.report.details["fallback_nodes"] == 0
    assert error(result) < 0.15 * error(ff.fit(raw))


def heated(mesh):
    values = np.sin(2 * mesh.points[:, 0]) * mesh.points[:, 1] ** 2
    rows = zip(node_numbers(mesh), values, strict=True)
    return "*TEMPERATURE\n" + "".join(f"{node},{value:.8e}\n" for node, value in rows)


def poked(mesh):
    return (
        f"*CLOAD\n{node_numbers(mesh)[np.abs(mesh.points[:, :2] - 2**0.5).sum(1).argmin()]},1,1\n"
    )


FAILURES = {
    "plasticity": {"material": STEEL + "*PLASTIC\n1.5,0\n11.5,0.1\n"},
    "anisotropy": {
        "material": "*MATERIAL,NAME=STEEL\n*ELASTIC,TYPE=ENGINEERING CONSTANTS\n"
        "5000,1000,1000,.3,.3,.3,300,300\n300\n"
    },
    "thermal": {"loads": heated, "more": "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nNALL,0\n"},
    "point load": {"loads": poked},
    "": {
        "material": STEEL + "*DENSITY\n1\n",
        "loads": lambda _: "*DLOAD\nEALL,CENTRIF,1,0,0,0,0,0,1\n",
    },
}


@pytest.mark.parametrize("reason", FAILURES)
@pytest.mark.parametrize(("element_type", "n"), [("CPE6", 4), ("CPE4", 10)])
def test_where_its_assumptions_fail_it_is_hardly_worse_than_the_solver(
    tmp_path, reason, element_type, n
):
    options = FAILURES[reason]
    fine = ring_job(tmp_path / "fine.inp", "CPE8R", 24, jitter=0, **options).fields["stress"]
    raw = ring_job(tmp_path / "job.inp", element_type, n, jitter=0, **options).fields["stress"]
    x = raw.space.mesh.points
    true, away = ff.fit(fine)(x, "nearest"), np.abs(x[:, :2] - 2**0.5).sum(axis=1) > 0.01
    fits = (
        ff.fit(raw, None, "average"),
        ff.fit(raw, None, "equilibrated"),
        ff.fit(alone(raw), None, "equilibrated"),
    )
    usual, with_deck, without = (np.linalg.norm((f.values - true)[away]) for f in fits)
    assert with_deck < 1.05 * usual
    assert without < 1.15 * usual
    if reason not in ("", "thermal"):
        assert any(reason in told for told in fits[1].report.details["fallback_reasons"])
        assert any("fall back on the average" in note for note in fits[1].report.notes)


def test_contact_is_left_alone(tmp_path):
    lower, upper = (
        block("C3D8", 4, jitter=0),
        block("C3D8", 3, jitter=0, bend=lambda x: x * 0.5 + [0, 0, 1]),
    )
    cells = np.r_[lower.cells["hexahedron"], upper.cells["hexahedron"] + len(lower.points)]
    mesh = ff.Mesh(np.r_[lower.points, upper.points], {"hexahedron": cells})
    touching, is_upper = at(2, 1)(mesh.points), np.arange(len(mesh.points)) >= len(lower.points)
    surfaces = "".join(
        f"*SURFACE,NAME={name}\n"
        + "".join(
            f"{cell},S{face[1]}\n" for cell, face, _ in (r.split(",") for r in rows.split()[1:])
        )
        for name, rows in (
            ("A", pressure(mesh, touching & is_upper, 0)),
            ("B", pressure(mesh, touching & ~is_upper, 0)),
        )
    )
    contact = "*SURFACE INTERACTION,NAME=I\n*SURFACE BEHAVIOR,PRESSURE-OVERCLOSURE=LINEAR\n1e5\n"
    contact += "*CONTACT PAIR,INTERACTION=I,TYPE=SURFACE TO SURFACE\nA,B\n"
    cards = mesh_cards(mesh, "C3D8", X=at(0, 0), Y=at(1, 0), Z=at(2, 0), TOP=at(2, 1.5))
    step = static("*BOUNDARY\nX,1,1\nY,2,2\nZ,3,3\nTOP,3,3,-1e-3\n")
    raw = solve(
        written(tmp_path / "job.inp", cards, STEEL, section("C3D8"), surfaces, contact, step)
    )
    result = ff.fit(raw.fields["stress"], None, "equilibrated")
    pressed = touching & is_upper & (mesh.points[:, :2].min(axis=1) > 0)  # and not on a support
    assert result.report.details["fallback_reasons"]["contact"] >= pressed.sum()
    close(
        result.values[pressed], ff.fit(raw.fields["stress"], None, "average").values[pressed], 1e-9
    )


def test_two_materials_jump_unasked(tmp_path):
    mesh = block("CPS8", 4, jitter=0)
    soft = "".join(f"{n}\n" for n in element_numbers(mesh)[centres(mesh)[:, 1] > 0.5])
    second = f"*MATERIAL,NAME=SOFT\n*ELASTIC\n250,0.3\n*ELSET,ELSET=UP\n{soft}"
    second += "*SOLID SECTION,ELSET=UP,MATERIAL=SOFT\n0.25\n"
    cards = (
        mesh_cards(mesh, "CPS8", L=at(0, 0), R=at(0, 1), B=at(1, 0)),
        STEEL,
        section("CPS8"),
        second,
    )
    solve(written(tmp_path / "job.inp", *cards, static("*BOUNDARY\nL,1,1\nB,2,2\nR,1,1,0.01\n")))
    run = femfit("fit", tmp_path / "job.dat", "--method", "equilibrated", "-o", tmp_path / "a.vtu")
    assert "2 regions" in run.out
    close(
        ff.read(tmp_path / "a.vtu").fields["stress"]["xx"]([[0.3, 0.499], [0.3, 0.501]]),
        [10, 2.5],
        1e-5,
    )


def fitted(path, *words):
    run = femfit(
        "fit", path, "--method", "equilibrated", "-o", path.with_suffix(".vtu"), "--json", *words
    )
    return json.loads(run.out)["fields"]["stress"]


def test_the_report_has_the_peak_and_a_true_estimate(tmp_path):
    data = ring_job(tmp_path / "job.inp", "CPE6", 4)
    report, raw = fitted(tmp_path / "job.dat", "--estimate"), data.fields["stress"]
    peak, true = (
        report["peak"],
        ff.derived(lambda x: lame(x)[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]),
    )
    assert peak["fitted"] == pytest.approx(kit.von_mises_values(lame(np.eye(3)[:1]))[0], rel=0.003)
    assert peak["raw"] == pytest.approx(ff.von_mises(raw).values.max())
    assert np.hypot(*peak["place"][:2]) == pytest.approx(1)
    close(data.mesh.points[list(data.mesh.point_ids).index(peak["node"])], peak["place"])
    assert peak["singular"] is None
    true_error, size = (np.linalg.norm(f.cell_distance(true).values) for f in (raw, 0 * raw))
    assert report["error_percent"] == pytest.approx(100 * true_error / size, rel=0.05)
    estimate = ff.read(tmp_path / "job.vtu").fields["stress_error"].values
    assert np.linalg.norm(estimate) == pytest.approx(true_error, rel=0.05)


def test_peaks_at_a_corner_and_under_a_point_load_look_singular(tmp_path):
    raw = ring_job(tmp_path / "poked.inp", "CPE6", 4, loads=poked, jitter=0).fields["stress"]
    assert fitted(tmp_path / "poked.dat")["peak"]["singular"] == "point load"
    assert ff.fit(alone(raw)).report.peak["singular"] == "spike"
    square = block("CPE8", 8, jitter=0)
    kept = square.cells["quad8"][(centres(square) < 0.5).any(axis=1)]
    used, cells = np.unique(kept, return_inverse=True)
    mesh = ff.Mesh(square.points[used], {"quad8": cells.reshape(kept.shape)})
    cards = mesh_cards(mesh, "CPE8", X=at(0, 0), Y=at(1, 0)), STEEL, section("CPE8")
    solve(
        written(
            tmp_path / "job.inp",
            *cards,
            static("*BOUNDARY\nX,1,1\nY,2,2\n", pressure(mesh, at(0, 1)(mesh.points), 1)),
        )
    )
    report = fitted(tmp_path / "job.dat")
    assert report["peak"]["singular"] == "re-entrant corner"
    assert next(iter(report["fallback_reasons"])) == "re-entrant corner"


def test_linearised_stresses_in_lames_cylinder(tmp_path):
    ring_job(tmp_path / "job.inp", "C3D20R", 3)
    fitted(tmp_path / "job.dat")
    run = femfit(
        "probe", tmp_path / "job.vtu", "--path", "1,0,0.3:2,0,0.3", "--linearise", "--json"
    )
    columns = json.loads(run.out)
    hoop = dict(zip(columns["part"][:5], columns["stress_syy"], strict=False))
    bending = 6 - 8 * np.log(2)
    expected = {"membrane": 1, "bending": bending, "peak": 2 / 3 - bending, "total": 5 / 3}
    assert hoop == pytest.approx(expected | {"membrane+bending": 1 + bending}, abs=0.01)


def cantilever(path, element_type, bend, more="", load=(1, 1)):
    flat = block(element_type, 4, jitter=0)
    mesh = ff.Mesh(bend(flat.points), flat.cells)
    cards = mesh_cards(mesh, element_type, ROOT=at(0, 0)), STEEL, section(element_type), more
    step = static(f"*BOUNDARY\nROOT,1,{mesh.dim}\n", pressure(mesh, at(*load)(flat.points), -1))
    return solve(written(path, *cards, step))


def test_averaged_stresses_that_fall_back_give_no_estimate_but_a_singular_peak(tmp_path):
    cantilever(tmp_path / "job.inp", "C3D8", lambda x: x * [4, 1, 1])
    report = ff.fit(ff.read(tmp_path / "job.frd").fields["STRESS"], None, "equilibrated").report
    assert (report.error_percent, report.peak["singular"]) == (None, "edge of a support")
    averaged = alone(ff.read(tmp_path / "job.frd").fields["STRESS"])
    reasons = ff.fit(averaged, None, "equilibrated").report.details["fallback_reasons"]
    assert list(reasons) == ["stresses that were averaged already"]


def test_constants_that_contradict_the_deck_are_noted(tmp_path):
    raw = ring_job(tmp_path / "job.inp", "CPE6", 4).fields["stress"]
    assert not ff.fit(raw, None, "equilibrated", young=1000).report.notes
    assert "the deck says 0.3" in ff.fit(raw, None, "equilibrated", poisson=0.4).report.notes[0]


def test_an_interface_is_singular_at_a_free_edge(tmp_path):
    cells = element_numbers(mesh := block("CPS8", 4, jitter=0))[centres(mesh)[:, 0] > 0.5]
    soft = "*MATERIAL,NAME=B\n*ELASTIC\n10,0.45\n*ELSET,ELSET=B\n" + "".join(
        f"{n}\n" for n in cells
    )
    soft += "*SOLID SECTION,ELSET=B,MATERIAL=B\n0.25\n"
    cantilever(tmp_path / "job.inp", "CPS8", lambda x: x * [2, 1], soft, load=(0, 1))
    assert fitted(tmp_path / "job.dat")["peak"]["singular"] == "edge of an interface"


@pytest.mark.parametrize(("element_type", "fraction"), [("C3D8", 0.5), ("C3D8I", 1.2)])
def test_linear_bricks_in_bending_from_the_solvers_nodal_values(tmp_path, element_type, fraction):
    for name, kind in (("fine", "C3D20R"), ("job", element_type)):
        cantilever(tmp_path / f"{name}.inp", kind, lambda x: x * [2, 1, 1])
    fine, averaged = (
        ff.read(tmp_path / f"{name}.frd").fields["STRESS"] for name in ("fine", "job")
    )
    x = averaged.space.points
    fields, away = (ff.fit(averaged, None, "equilibrated"), averaged), np.abs(x[:, 0] - 1.2) < 0.4
    after, before = (np.linalg.norm((f.values - fine(x, "nearest"))[away]) for f in fields)
    assert after < fraction * before
