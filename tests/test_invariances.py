"""Rotating, shifting, scaling or renumbering a model, storing nine components in place of six, and
hanging nodes change nothing that they should not: in any method, command or figure of a report.

Each test works the same job out twice, on a model and on a changed copy. The copy is made here with
NumPy alone, so that femfit's own `moved` is tested against it too.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import femfit_core as ff
from femfit_core import kit
from support import ROOT, box, close, femfit, wavy

SIX = ("xx", "yy", "zz", "xy", "yz", "xz")
ENTRIES = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
TOLERANCE = 1e-7
METHODS = [e.item for e in ff.registry.entries("fitter") if e.item.takes != "samples"]
POINTS = np.random.default_rng(1).uniform(0.15, 0.85, (12, 3))


@dataclass
class Change:
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    scale: float = 1.0
    shift: tuple = (0, 0, 0)
    renumbers: bool = False
    has_nine: bool = False

    def points(self, x):
        return self.scale * x @ self.rotation.T + self.shift

    def mesh(self, mesh):
        """The solver's numbers follow the points and cells. Also gives each cell's old row."""
        ((name, cells),) = mesh.cells.items()
        rng = np.random.default_rng(5)
        order = rng.permutation if self.renumbers else np.arange
        points, rows = order(len(mesh.points)), order(len(cells))
        return ff.Mesh(
            self.points(mesh.points[points]),
            {name: np.argsort(points)[cells[rows]]},
            point_ids=points + 1,
            cell_ids=rows + 1,
        ), rows

    def values(self, values):
        """Scalars (n,), vectors (n, 3) or tensors (n, 3, 3)."""
        if values.ndim == 3:
            return self.rotation @ values @ self.rotation.T
        return values @ self.rotation.T if values.ndim == 2 else values

    def cell_field(self, mesh, function):
        changed, rows = self.mesh(mesh)
        (cells,) = mesh.cells.values()
        values = self.values(function(mesh.points[cells[rows]].mean(axis=1)))
        if values.ndim < 3:
            return ff.cell_field(changed, values, kind="vector" if values.ndim == 2 else None)
        if self.has_nine:
            names = ["".join(pair) for pair in product("xyz", repeat=2)]
            return ff.cell_field(changed, values.reshape(-1, 9), components=names)
        return ff.cell_field(changed, values[:, *ENTRIES], components=SIX)


SAME = Change()
CHANGES = {
    "rotated": Change(rotation=Rotation.random(random_state=3).as_matrix()),
    "shifted": Change(shift=(300, -200, 100)),
    "scaled": Change(scale=1e-2),
    "renumbered": Change(renumbers=True),
    "nine": Change(has_nine=True),
}
changes = pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)


def temperature(x):
    return 20 + 5 * np.sin(x @ [2.1, 1.3, -1.7])


def flux(x):
    return np.sin(x @ np.array([[1, 2, -1], [0.5, -2, 1], [3, 1, 0.2]]) + 0.3)


def stress(x):
    return 100 * np.eye(3) + 40 * flux(x)[:, :, None] * flux(x)[:, None]


def solid(cell_type="tetra", n=3, seed=0):
    return box(cell_type, n, seed=seed)


def shell(n=6, seed=0, cell_type="triangle"):
    """A doubly curved sheet whose normals agree."""
    flat = box(cell_type, n, seed=seed, shuffle=False)
    return ff.Mesh(np.c_[flat.points, 0.2 * np.sin(flat.points @ [2, 1])], flat.cells)


def as_arrays(values, meaning):
    """Tensors as matrices, whatever their components."""
    return meaning.tensors(values) if meaning.kind == "tensor" else values


def check_equal(after, before):
    assert after.keys() == before.keys()
    for name, old in before.items():
        assert after[name] == (pytest.approx(old, rel=1e-6) if type(old) is float else old), name


def check_report(after, before, change, dim=3):
    """Every figure. A new one fails here until it is known how it should change."""
    after, before = dict(after), dict(before)
    labels = after.pop("components"), before.pop("components")
    for name in ("integral_before", "integral_after"):
        new, old = (np.array([figures.pop(name)]) for figures in (after, before))
        if new[0].size > 3:
            new, old = (
                ff.Meaning(None, tuple(own)).of((len(own),)).tensors(values)
                for own, values in zip(labels, (new, old), strict=True)
            )
        close(new, change.scale**dim * change.values(old), TOLERANCE)
    for name in ("range_before", "range_after"):
        new, old = after.pop(name), before.pop(name)
        if np.shape(new) == np.shape(old) and (np.ndim(old) == 1 or change.rotation[0, 0] == 1):
            close(new, old, TOLERANCE)
    new, old = after.pop("distance") / change.scale ** (dim / 2), before.pop("distance")
    assert new == pytest.approx(old, rel=TOLERANCE, abs=1e-10)
    peaks = ([own.pop("peak"), *own.pop("hot_spots", ())] for own in (after, before))
    for new, old in zip(*(map(dict, own) for own in peaks), strict=True):
        close(new.pop("place"), change.points(np.array(old.pop("place"))), TOLERANCE)
        check_equal(new, old)
    for name in ("uncovered_source", "uncovered_target", "slivers_filled", "greatest_distance"):
        power = 1 if name == "greatest_distance" else dim
        new, old = after.pop(name, 0) / change.scale**power, before.pop(name, 0)
        assert new == pytest.approx(old, abs=TOLERANCE), name
    for name in ("seconds", "residual", "iterations", "conservation_error", "imbalance"):
        after.pop(name, None), before.pop(name, None)  # the solver's effort, or round-off
    check_equal(after, before)


def fitted(method, change):
    functions = {"stress": stress, "vector": flux, "gradient": temperature}
    # Bounds are for each component, and so follow the axes.
    function = functions.get(method.takes, temperature if method.name == "bounded" else stress)
    source = change.cell_field(solid(), function)
    if method.takes == "gradient":
        return ff.fit(ff.grad(ff.fit(source, method="average") * change.scale), method=method.name)
    bounds = {"lower": 17} if method.name == "bounded" else {}
    return ff.fit(source, method=method.name, **bounds)


@changes
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method(method, change):
    before, after = fitted(method, SAME), fitted(method, change)
    expected = change.values(as_arrays(before(POINTS), before.meaning))
    close(as_arrays(after(change.points(POINTS)), after.meaning), expected, TOLERANCE)
    check_report(after.report.as_dict(), before.report.as_dict(), change)


@changes
@pytest.mark.parametrize("method", ["conjugate", "interpolate"])
@pytest.mark.parametrize("kind", ["solids", "shells"])
def test_a_transfer(kind, method, change):
    make = solid if kind == "solids" else shell

    def transferred(change):
        source = ff.fit(change.cell_field(make(n=4), stress), method="average")
        target, _ = change.mesh(make(n=3, seed=2))
        return ff.fit(source, ff.Space(target), method)

    before, after = transferred(SAME), transferred(change)
    rows = np.argsort(after.space.mesh.point_ids)
    expected = change.values(before.meaning.tensors(before.values))
    close(after.meaning.tensors(after.values[rows]), expected, TOLERANCE)
    dim = before.space.dim
    check_report(after.report.as_dict(), before.report.as_dict(), change, dim)


@changes
@pytest.mark.parametrize("cell_type", ["hexahedron", "tetra10"])
def test_a_transfer_between_curved_cells_changes_only_by_its_quadrature_error(cell_type, change):
    def transferred(change):
        source, target = (box(cell_type, n, seed=n, bend=wavy) for n in (4, 3))
        field = ff.fit(change.cell_field(source, temperature), method="average")
        return ff.fit(field, ff.Space(change.mesh(target)[0]))(change.points(POINTS))

    close(transferred(change), transferred(SAME), 1e-3)


def text(x):
    return ",".join(map(repr, np.asarray(x).tolist()))


@pytest.fixture
def twice(tmp_path, change):
    """Runs `job(folder, change)` on files of the model, and of the changed one."""

    def run(job):
        results = []
        for name, own in (("same", SAME), ("changed", change)):
            (folder := tmp_path / name).mkdir()
            functions = {"stress": stress, "T": temperature, "q": flux}
            for file, mesh in (("a", solid()), ("b", solid(n=2, seed=4)), ("s", shell())):
                fields = {n: own.cell_field(mesh, function) for n, function in functions.items()}
                ff.write(folder / f"{file}.vtu", fields)
            ff.write(folder / "t.vtu", {"T": own.cell_field(shell(4, 3), temperature)})
            results.append(job(folder, own))
        return results

    return run


@changes
def test_fit_with_all_that_it_derives(twice, change):
    def job(folder, change):
        words = ["--field", "stress", "--von-mises", "--principal", "--estimate", "--json"]
        summary = femfit(
            "fit", folder / "a.vtu", "-o", folder / "o.vtu", "--target-error", 3, *words
        )
        fields = ff.read(folder / "o.vtu").fields
        names = ("von_mises", "principal", "error", "size")
        return summary.json, {n: fields[f"stress_{n}"](change.points(POINTS)) for n in names}

    (before, old), (after, new) = twice(job)
    check_report(after["fields"]["stress"], before["fields"]["stress"], change)
    assert after["notes"] == before["notes"]
    for name, power in {"von_mises": 0, "principal": 0, "error": 1.5, "size": 1}.items():
        close(new[name], change.scale**power * old[name], TOLERANCE)


@changes
def test_probe(twice, change):
    def job(folder, change):
        femfit("fit", folder / "a.vtu", "-o", folder / "o.vtu")
        path = ":".join(map(text, change.points(POINTS[:2])))
        words = ["probe", folder / "o.vtu", f"--path={path}", "--field", "stress", "--json"]
        return femfit(*words, "--linearise").json, femfit(*words, "--von-mises").json

    for old, new in zip(*twice(job), strict=True):
        close(new["distance"], change.scale * np.array(old["distance"]), TOLERANCE)
        for name in {"stress_von_mises", "stress_tresca"} & set(old):
            close(new[name], old[name], TOLERANCE)


@changes
def test_compare(twice, change):
    def job(folder, change):
        for name in "ab":
            femfit("fit", folder / f"{name}.vtu", "-o", folder / f"{name}.vtu")
        return femfit("compare", folder / "a.vtu", folder / "b.vtu", "--json").json["fields"]

    before, after = twice(job)
    for name, old in before.items():
        new = after[name]
        close(new["l2"], change.scale**1.5 * old["l2"], 1e-6)
        for figure in ("relative", "rms", "largest"):
            close(new[figure], old[figure], 1e-6)
        assert new["label"] == old["label"]


@changes
@pytest.mark.parametrize("component", ["von_mises", "max_principal", "tresca", "magnitude"])
def test_plot(twice, change, component):
    def job(folder, change):
        words = ["--field", "stress", "--component", component, "--json"]
        return femfit("plot", folder / "a.vtu", "-o", folder / "o.html", *words).json["fields"]

    before, after = twice(job)
    for end in ("min", "max"):
        check_equal(after["stress"][end], before["stress"][end])


@changes
def test_info(twice, change):
    before, after = twice(lambda folder, _: femfit("info", folder / "a.vtu", "--json").json)
    for name in ("points", "cells", "numbers", "set_aside", "hanging_facets", "notes"):
        assert after[name] == before[name]


@changes
@pytest.mark.parametrize(
    ("kind", "name", "power"),
    [
        ("pressure", "T", 2),
        ("traction", "q", 2),
        ("flux", "T", 2),
        ("force", "q", 0),
        ("temperature", "T", 0),
        ("displacement", "q", 0),
        ("stress", "stress", 0),
    ],
)
def test_map(twice, change, kind, name, power):
    def job(folder, change):
        files = ("a.vtu", "b.vtu") if power == 0 and kind != "force" else ("s.vtu", "t.vtu")
        load = ff.command("map")(*(folder / file for file in files), kind, field=name)
        return load.values[np.argsort(load.numbers, kind="stable")], load.report

    (old, before), (new, after) = twice(job)
    close(new, change.scale**power * change.values(old), TOLERANCE)
    assert after["notes"] == before["notes"]
    assert after.get("correction", 0) == pytest.approx(before.get("correction", 0), abs=TOLERANCE)


@pytest.mark.parametrize("how", ["rotated", "shifted", "scaled"])
def test_moved_is_that_change(how):
    change, source = CHANGES[how], SAME.cell_field(solid(), stress)
    moved = ff.moved(source, scale=change.scale, rotate=change.rotation, shift=change.shift)
    expected = change.cell_field(solid(), stress)
    close(moved.space.mesh.points, expected.space.mesh.points)
    close(moved.values, expected.values)


def test_an_engineering_strain_has_the_norm_of_its_tensor():
    strain = SAME.cell_field(solid(), stress)
    doubled = strain.values * [1, 1, 1, 2, 2, 2]
    gamma = ff.cell_field(strain.space.mesh, doubled, components=SIX, engineering_shear=True)
    reports = ff.fit(strain).report, ff.fit(gamma).report
    close(reports[1].error_percent, reports[0].error_percent, 1e-9)
    volumes = [
        np.abs(np.linalg.det(np.diff(x, axis=0))) / 6
        for x in gamma.space.mesh.points[gamma.space.mesh.cells["tetra"]]
    ]
    frobenius = np.square(strain.meaning.tensors(strain.values)).sum(axis=(1, 2))
    close(ff.compare(gamma, 0 * gamma).l2, np.sqrt(frobenius @ volumes))


def test_a_placed_result_keeps_its_deck():
    data = ff.read(ROOT / "examples/bracket.dat")
    placings = [{}, {"shift": (0, 0, 0)}, {"shift": (50, 0, 9), "scale": 2}, {"rotate": "z,90"}]
    reports = [
        ff.fit(
            (ff.moved(data, **how) if how else data).fields["stress"], method="equilibrated"
        ).report
        for how in placings
    ]
    for report in reports[1:]:
        assert report.peak["node"] == reports[0].peak["node"]
        close(report.peak["fitted"], reports[0].peak["fitted"], 1e-6)
        assert report.notes == reports[0].notes
    askew = ff.fit(ff.moved(data, rotate=((1, 2, 3), 40)).fields["stress"], method="equilibrated")
    assert askew.report.peak["node"] == reports[0].peak["node"]
    assert any("no longer lie along the axes" in note for note in askew.report.notes)


def test_of_equal_peaks_the_same_one_is_named_whatever_the_round_off():
    mesh = box("quad", 4, jitter=0, shuffle=False)
    wave = np.sin(2 * np.pi * ff.Space(mesh, "DG0").points[:, 0])
    noises = np.random.default_rng(0).normal(size=(6, len(wave))) * 1e-13
    peaks = [ff.fit(ff.cell_field(mesh, wave + noise)).report.peak for noise in noises]
    assert len({peak["label"] for peak in peaks}) == 1
    assert peaks[0]["fitted"] > 0
    assert all(peak["raw"] > 0 for peak in peaks)


def angle_section(refined, flipped=False):
    """A web of 4 by 4 squares, with the middle four `refined` once, and a flange at right
    angles."""
    corners = [[(4, j, 0), (4, j, 1), (4, j + 1, 1), (4, j + 1, 0)] for j in range(4)]
    for i, j in np.ndindex(4, 4):
        k = 2 if refined and i in (1, 2) and j in (1, 2) else 1
        for a, b in np.ndindex(k, k):
            x, y, h = i + a / k, j + b / k, 1 / k
            square = [(x, y, 0), (x + h, y, 0), (x + h, y + h, 0), (x, y + h, 0)]
            corners.append(square[::-1] if flipped and k == 2 and (i, j) == (1, 1) else square)
    points, cells = np.unique(np.reshape(corners, (-1, 3)), axis=0, return_inverse=True)
    return ff.Mesh(points, {"quad": cells.reshape(-1, 4)})


def test_hanging_nodes_make_no_wall_of_their_own():
    mesh = angle_section(refined=True)
    assert len(set(kit.smooth_patches(mesh))) == 2
    sheets, signs = kit.consistent_orientation(flipped := angle_section(True, flipped=True))
    assert len(set(sheets)) == 1
    corners = flipped.points[flipped.cells["quad"][4:]]
    up = np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0])[:, 2]
    assert (signs[4:] * up > 0).all()


@pytest.mark.parametrize("refined", ["source", "target"])
def test_hanging_nodes_change_no_load_and_no_transfer(refined):
    source, target = (angle_section(refined == side) for side in ("source", "target"))
    plain = angle_section(False)
    linear = lambda x: 3 + x @ [1, 2, -1]  # noqa: E731
    pressure, reference = (ff.point_field(own, linear(own.points)) for own in (source, plain))
    close(ff.fit(pressure, ff.Space(target)).values, linear(target.points), 1e-10)
    load, expected = (
        ff.command("map")(*pair, "pressure").report
        for pair in ((pressure, target), (reference, plain))
    )
    for name in ("force_after", "moment_after", "force_before"):
        close(load[name], expected[name], 1e-10)
    assert load["correction"] < 1e-10


def test_hanging_nodes_draw_no_outline():
    def length(mesh):
        ax = ff.point_field(mesh, mesh.points[:, 0]).plot(view="z")
        (lines,) = [c for c in ax.collections if hasattr(c, "get_segments")]
        return sum(np.linalg.norm(np.diff(s, axis=0), axis=1).sum() for s in lines.get_segments())

    close(length(angle_section(True)), length(angle_section(False)), 0.02)
