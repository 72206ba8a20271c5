import pytest

import femfit_core as ff
from support import box, close, femfit

HEAD = "import femfit_core as ff\nfrom dataclasses import replace\n"
HOOK = HEAD + "@ff.hookimpl\ndef femfit_{}(): return {}\n"
METHOD = "[ff.Method({!r}, ff.Fitter)]"


@pytest.fixture
def install(tmp_path, monkeypatch, request):
    """Put a distribution with an entry point on the path, as pip would."""
    monkeypatch.syspath_prepend(tmp_path)

    def install(name, code):
        module = f"{name}_{abs(hash(request.node.name))}".replace("-", "_")
        (tmp_path / f"{module}.py").write_text(code, encoding="utf-8")
        (info := tmp_path / f"{module}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n", encoding="utf-8")
        (info / "entry_points.txt").write_text(f"[femfit]\n{name} = {module}\n", encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)

    return install


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise RuntimeError('no licence')", "RuntimeError: no licence"),
        ("raise SystemExit(3)", "SystemExit"),
        (HOOK.format("element", "[]"), "did you mean femfit_elements"),
        (HOOK.format("elements", "['LT6']"), "list holds a str"),
        (HOOK.format("elements", "None"), "must return a list"),
        (
            HOOK.format("fitters", METHOD.format("Conjugate")),
            "both plugin 'conjugate-mesh' and plugin 'faulty'",
        ),
        ("def femfit_elements(): return []", "lacks the decorator"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_rest_works(install, code, cause):
    install("faulty", code)
    install("sound", HOOK.format("fitters", METHOD.format("mine")))
    registry = ff.Registry()
    with pytest.warns(ff.PluginWarning, match=cause) as caught:
        names = [entry.item.name for entry in registry.entries("fitter")]
    assert "faulty" in str(caught[0].message)
    assert "mine" in names
    mesh = ff.Mesh([0, 1], {"line": [[0, 1]]}, registry=registry)
    close(ff.fit(ff.cell_field(mesh, [2.0])).values, [2, 2])


def test_a_name_that_two_outsiders_take_serves_neither(install):
    for name in ("first", "second"):
        install(name, HOOK.format("fitters", METHOD.format("mine")))
    registry = ff.Registry()
    with pytest.warns(ff.PluginWarning, match="neither is used"):
        mesh = ff.Mesh([0, 1], {"line": [[0, 1]]}, registry=registry)
    with pytest.raises(ff.FemfitError, match="'first' and plugin 'second'"):
        ff.prepare(ff.Space(mesh), "mine")


def test_registering_from_a_script(plugin):
    dofs = [ff.value(x) for x in (-1, 1, 0.5)]
    mine = ff.Element("Lopsided", "line", ff.Polynomials(2), dofs, degree=2, continuity="C0")
    plugin(elements=[mine])
    assert ff.element("LOPSIDED") is mine
    assert (
        ff.fit(lambda x: x[:, 0] ** 2, ff.Space(box("line", 3), "lopsided")).report.distance < 1e-14
    )
    assert "Lopsided" in [row["name"] for row in femfit("list", "--json").json["elements"]]
    with pytest.raises(ff.FemfitError, match="unknown element"):
        ff.Registry().element("Lopsided")


@pytest.mark.parametrize("name", ["lt6", "LT15", "P2"])
def test_a_used_name_is_refused_with_both_owners(plugin, name):
    rival = ff.Element(
        name,
        "triangle",
        ff.Polynomials(0),
        [ff.value((0.3, 0.3))],
        degree=0,
        continuity="discontinuous",
    )
    with pytest.raises(
        ff.FemfitError, match=r"taken by both plugin '.+' and plugin 'SimpleNamespace'"
    ):
        plugin(elements=[rival])
    assert ff.element(name, "triangle").degree > 0


def test_a_series_that_refuses_everything_does_not_block_the_others(plugin):
    def find(name, cell):
        raise ff.FemfitError("out of order")

    plugin(elements=[ff.ElementSeries("broken", find)])
    with pytest.warns(ff.PluginWarning, match="'SimpleNamespace' failed on 'P2': out of order"):
        assert ff.element("P2", "triangle").name == "LT6"
