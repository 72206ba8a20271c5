"""Pages in a real browser, with no network: what they draw, and what the mouse does."""

import io
import re
import shutil

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

import femfit_core as ff
from shapes import nodal
from support import ROOT, box, close, femfit

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium")
sync_api = pytest.importorskip("playwright.sync_api")
BAR = colormaps["viridis"](np.arange(256))[:, :3]
EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def browser():
    flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"]
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def opened(browser, tmp_path):
    """Runs a command that ends with its option for the page. No error or request may follow."""
    context = browser.new_context(offline=True, viewport={"width": 900, "height": 700})
    page, faults, file = context.new_page(), [], tmp_path / "page.html"
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda own: own.url.startswith(("file:", "data:", "blob:")) or faults.append(own.url),
    )

    def run(*words):
        assert femfit(*words, file).status == 0
        page.goto(file.as_uri())
        page.wait_for_selector("#picture .main-svg")
        return page

    yield run
    context.close()
    assert faults == []


def pixels(page):
    """Left of the colour bar."""
    return imread(io.BytesIO(page.locator("#picture").screenshot()))[:, :750, :3]


def hovered(page, x=430, y=350):
    for step in range(100):
        page.mouse.move(x + step % 2, y)
        page.wait_for_timeout(100)
        if label := page.query_selector(".hovertext"):
            return label.evaluate(
                "own => [...own.querySelectorAll('tspan.line')].map(t => t.textContent)"
            )
    raise AssertionError("no label")


def test_a_solid_has_the_bars_colours_turns_and_tells_the_solvers_numbers(opened, tmp_path):
    plain = box("tetra10", 2)
    ids = 1000 + 7 * np.arange(len(plain.points))
    mesh = ff.Mesh(plain.points, plain.cells, point_ids=ids, cell_ids=500 + np.arange(48))
    field = nodal(mesh, lambda x: 300 + x @ [1e-3, 2e-3, 4e-3])
    ff.write(tmp_path / "a.vtu", {"T": field})
    page = opened("plot", tmp_path / "a.vtu", "-o")
    value, node, element = hovered(page)
    number, exact = re.fullmatch(r"(?:near )?node (\d+)(?:, which has (.*))?", node).groups()
    close(float(exact or value), field.values[ids == int(number)][0], 3e-9)
    assert ids.tolist().index(int(number)) in mesh.cells["tetra10"][int(element.split()[1]) - 500]
    page.mouse.move(5, 5)
    before = pixels(page)
    coloured = before[np.ptp(before, axis=2) > 0.2][::20]
    assert len(coloured) > 2000
    assert np.mean(np.abs(coloured[:, None] - BAR).max(axis=2).min(axis=1) < 0.02) > 0.9
    page.mouse.move(430, 350)
    page.mouse.down()
    page.mouse.move(600, 420, steps=4)
    page.mouse.up()
    assert (np.abs(pixels(page) - before).max(axis=2) > 0.1).mean() > 0.05


def test_a_fits_page_switches_between_raw_and_fitted_and_has_the_report(opened, tmp_path):
    page = opened("fit", EXAMPLES / "bracket.dat", "-o", tmp_path / "a.vtu", "--plot")
    raw = ff.read(EXAMPLES / "bracket.dat").fields["stress"]
    fitted = ff.fit(raw)
    assert str(fitted.report).splitlines()[0] in page.inner_text("#report")
    assert f"max {fitted.report.peak['fitted']:.5g} at node" in page.inner_text("#words")
    page.select_option("#component", "szz")
    assert f"max {fitted['zz'].values.max():.5g}" in page.inner_text("#words")
    page.select_option("#layer", "raw")
    corners = ff.interpolate(raw["zz"], ff.Space(raw.space.mesh, "DG1")).values
    assert f"max {corners.max():.5g}" in page.inner_text("#words")
    shown = page.evaluate("picture.data[0].intensity.reduce((a, b) => Math.max(a, b))")
    close(shown, corners.max(), 1e-6)
    count = page.evaluate("picture.data.length")
    page.check("#edges")
    assert page.evaluate("picture.data.length") == count + 1


def test_a_mapped_load_has_its_report(opened, tmp_path):
    files = EXAMPLES / "pin.vtu", EXAMPLES / "bracket.inp", "-o", tmp_path / "a.inp"
    page = opened("map", *files, "--field", "p", "--as", "pressure", "--set", "BORE", "--plot")
    assert "force after" in page.inner_text("#report")
    assert page.locator("#layer option").all_inner_texts() == ["source", "target"]


NAMES = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(2)>",
    "$title %{x} &amp; <!--",
]


@pytest.mark.parametrize("command", ["plot", "fit", "probe"])
def test_names_stay_text(opened, tmp_path, command):
    mesh, path = box("triangle", 2), tmp_path / "<b>&.vtu"
    values = np.random.default_rng(0).normal(size=(8, 3))
    ff.write(path, {name: ff.cell_field(mesh, values, components=NAMES) for name in NAMES})
    rest = {
        "plot": ["-o"],
        "fit": ["-o", tmp_path / "b.vtu", "--plot"],
        "probe": ["--path", "0,0:1,1", "--plot"],
    }
    page = opened(command, path, *rest[command])
    assert page.locator("#field option").all_inner_texts() == NAMES
    for k in range(3):
        page.select_option("#field", index=k)
    assert page.inner_text("h1").startswith("<b>&.vtu")
    assert not page.locator("img, h1 b").count()
    if command == "probe":
        assert page.locator(".legendtext").all_text_contents() == [f"{NAMES[2]}_{n}" for n in NAMES]


@pytest.mark.parametrize(
    "mesh",
    [
        box("line3", 4),
        box("line3", 9, bend=lambda x: np.c_[np.cos(4 * x), np.sin(4 * x), x]),
        box("quad8", 2, bend=lambda x: x + 4e6),
        box("triangle6", 2, bend=lambda x: np.c_[x, x[:, 0] ** 2]),
        ff.Mesh(box("tetra", 4).points, {"vertex": np.arange(125)[:, None]}),
    ],
    ids=["line", "beam", "plane", "shell", "points"],
)
def test_every_kind_of_mesh_shows(opened, tmp_path, mesh):
    ff.write(tmp_path / "a.vtu", {"a": ff.point_field(mesh, np.sin(3 * mesh.points[:, 0]))})
    page = opened("plot", tmp_path / "a.vtu", "-o")
    page.wait_for_timeout(300)
    assert (np.ptp(pixels(page), axis=2) > 0.2).sum() > 400
