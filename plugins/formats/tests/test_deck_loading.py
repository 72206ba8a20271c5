"""What a deck says of materials, supports and loads, also to the .frd file beside it."""

import numpy as np
import pytest

import femfit_core as ff
from calculix import STEEL, at, block, mesh_cards, needs_ccx, pressure, ring_job, section, written
from femfit_core import kit
from femfit_formats.decks.inp import read_deck
from femfit_formats.decks.layups import layups_of

MESH = block("C3D8", 2, jitter=0)
TOP = at(2, 1)(MESH.points)


def model(tmp_path, *cards, material=STEEL):
    sets = {"BASE": at(2, 0), "SIDE": at(0, 0), "TIP": lambda x: x.min(axis=1) == 1}
    deck = mesh_cards(MESH, "C3D8", **sets), material, section("C3D8"), *cards
    return ff.read(written(tmp_path / "job.inp", *deck)).model


def step(*cards):
    return "*STEP\n*STATIC\n" + "".join(cards) + "*END STEP\n"


def test_supports_point_loads_and_pressures(tmp_path):
    loads = step("*CLOAD\nTIP,1,5\nSIDE,2,0\n", pressure(MESH, TOP, 2), pressure(MESH, TOP, 1))
    loading = model(tmp_path, "*BOUNDARY\nBASE,ENCASTRE\nSIDE,1\n", loads).loading
    x = MESH.points
    assert np.array_equal(
        loading.held, (x[:, 2:] == 0) | np.outer(x[:, 0] == 0, [1, 0, 0]).astype(bool)
    )
    assert list(loading.forced[loading.forced != ""]) == ["point load"]
    assert loading.pressures.tolist() == [3] * 4
    assert (ff.skin(MESH, loading.faces).points[:, 2] == 1).all()
    assert not loading.body.any()
    reasons = kit.singular_points(MESH, loading)
    assert reasons[x.min(axis=1) == 1] == "point load"
    assert set(reasons[(x[:, 2] == 0) & (x[:, 0] == 1)]) == {"edge of a support"}
    assert set(reasons[x[:, 2] == 0.5]) == {""}


def test_a_later_step_replaces_a_pressure_or_starts_afresh(tmp_path):
    steps = (
        [step(pressure(MESH, TOP, p)) for p in (2, 5)],
        step("*DLOAD,OP=NEW\nEALL,GRAV,1,0,0,1\n"),
    )
    deck = model(tmp_path, *steps[0], steps[1])
    assert [set(deck.at_time(t).loading.pressures) for t in (1, 2, 3)] == [{2}, {5}, set()]
    assert np.isnan(deck.at_time(1.5).loading.pressures).all()
    assert deck.at_time(3).loading.body.all()


@pytest.mark.parametrize(
    "card", ["*PRE-TENSION SECTION,SURFACE=A,NODE=11\n", "*MODEL CHANGE,TYPE=ELEMENT,REMOVE\n5\n"]
)
def test_with_a_card_that_is_not_understood_no_face_is_known_to_be_free(tmp_path, card):
    assert model(tmp_path, card, step(pressure(MESH, TOP, 1))).loading is None


def test_materials(tmp_path):
    plain = model(tmp_path, material="*MATERIAL,NAME=STEEL\n*ELASTIC\n70e3,0.33\n").materials
    assert (plain.young[0], plain.poisson[0], plain.departures[0]) == (70e3, 0.33, "")
    assert (
        model(tmp_path, material=STEEL + "*PLASTIC\n1,0\n").materials.departures[0] == "plasticity"
    )


@needs_ccx
def test_a_result_takes_the_deck_beside_it_only_if_the_meshes_agree(tmp_path):
    deck = ring_job(tmp_path / "job.inp", "C3D10", 2)
    result = ff.read(tmp_path / "job.frd")
    ours, theirs = (ff.skin(d.mesh, d.model.loading.faces).points for d in (result, deck))
    assert np.allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), atol=1e-5)
    ring_job(tmp_path / "other.inp", "C3D10", 2, jitter=0)
    (tmp_path / "other.inp").replace(tmp_path / "job.inp")
    assert ff.read(tmp_path / "job.frd").model.loading is None


def test_a_surface_may_have_the_name_of_an_element_set(tmp_path):
    lid = "*ELSET,ELSET=LID\n5,8\n*SURFACE,NAME=LID\n5,S2\n"
    on_surface = model(tmp_path, lid, step("*DSLOAD\nLID,P,4\n")).loading
    assert (on_surface.faces[:, 0].tolist(), on_surface.pressures.tolist()) == ([0], [4])
    on_elements = model(tmp_path, lid, step("*DLOAD\nLID,P2,4\n")).loading
    assert on_elements.faces[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("cards", "departure"),
    [
        ("*ELASTIC\n1,0\n*EXPANSION\n1\n", "thermal strain"),
        ("*ELASTIC\n1,0,0\n2,0,9\n*EXPANSION\n1\n", "constants that vary with temperature"),
        ("*ELASTIC\n1,0\n*EXPANSION,TYPE=ORTHO\n1,0,0\n", "anisotropic thermal strain"),
        ("*ELASTIC,TYPE=ORTHO\n1\n", "anisotropy"),
        ("*ELASTIC,TYPE=ORTHO\n1\n*EXPANSION\n1\n", "anisotropy and thermal strain"),
        ("*ELASTIC,TYPE=ORTHO\n1\n*PLASTIC\n1\n", "plasticity"),
    ],
)
def test_the_gravest_departure_of_a_heated_material_is_named(tmp_path, cards, departure):
    heated = model(
        tmp_path, step("*TEMPERATURE\nNALL,5\n"), material="*MATERIAL,NAME=STEEL\n" + cards
    )
    assert heated.materials.departures[0] == departure


def test_a_layup_by_the_rules_of_abaqus(tmp_path):
    """The shell faces x. Its orientation turns about the first axis, and so gives the second."""
    shell = "*NODE\n1,0,0,0\n2,0,1,0\n3,0,0,1\n*ELEMENT,TYPE=S3,ELSET=E\n1,1,2,3\n"
    axes = "*ORIENTATION,NAME=A\n1,0,0,0,1,0\n1,0\n*ORIENTATION,NAME=B\n1,0,0,0,1,0\n1,90\n"
    plies = "*SHELL SECTION,ELSET=E,COMPOSITE,SYMMETRIC,ORIENTATION=A\n1,3,M,B\n2,5,M\n1,3,M,45\n"
    deck = read_deck(written(tmp_path / "a.inp", shell, axes, plies), solver="abaqus").model
    (layup,), half = layups_of(deck), [[0, 0, 1], [0, 1, 0], [0, 0.5**0.5, 0.5**0.5]]
    assert np.allclose([ply.direction[0] for ply in layup.plies], half + half[::-1])
    assert [ply.points for ply in deck.sections[0].plies] == [3, 5, 3, 3, 5, 3]
    assert layup.thickness == 8


def test_a_line_that_solvers_read_in_their_own_ways_gives_no_pressure(tmp_path):
    def pressures(line, *more):
        loading = model(tmp_path, *more, step(f"*DLOAD\n{line}\n")).loading
        return loading and loading.pressures.tolist()

    assert pressures("05,P2,4") == pressures("WET END,P2,4", "*ELSET,ELSET=WETEND\n5\n") == [4]
    assert np.isnan(pressures("5,P2,1.000000000000000e+01")).all()
    assert np.isnan(pressures("BOTH,P2,4", "*ELSET,ELSET=A\n5\n*ELSET,ELSET=BOTH\nA,EALL\n")).all()
    assert pressures("NOWHERE,P2,4") is None


def test_steps_that_share_a_time_give_no_loading(tmp_path):
    first, second = (step(pressure(MESH, TOP, value)) for value in (1, 2))
    again = second.replace("*STATIC", "*STATIC,TIME RESET")
    assert model(tmp_path, first, again).at_time(1).loading is None


def test_forces_from_another_model_count_as_point_loads(tmp_path):
    assert "point load" in model(tmp_path, step("*CLOAD,SUBMODEL,STEP=1\nSIDE,1\n")).loading.forced
