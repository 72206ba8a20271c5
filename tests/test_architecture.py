import ast
import tomllib

import pytest

import femfit_core as ff
from support import ROOT

PLUGINS = sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))
EXTRAS = {"morley", "symfem", "quadpy", "mpi"}


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())


def imports(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_core_imports_no_plugin_and_defines_no_element():
    assert not [name for name in imports(ROOT / "src") if name.startswith("femfit_")]
    assert not ff.Registry(discover=False).entries("element")


@pytest.mark.parametrize("folder", PLUGINS, ids=lambda folder: folder.name)
def test_a_plugin_uses_only_the_public_core(folder):
    ours = [name for name in imports(folder / "src") if name.startswith("femfit_")]
    assert ours
    assert all(name.split(".")[0] == "femfit_core" and "._" not in name for name in ours)
    trees = [ast.parse(file.read_text()) for file in (folder / "src").rglob("*.py")]
    reached = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Attribute)]
    private = [n for n in reached if n.attr.startswith("_") and not n.attr.endswith("__")]
    assert {
        ast.unparse(n) for n in private if ast.unparse(n.value) != "self" and n.attr != "_replace"
    } == set()


def test_the_root_bundles_the_standard_plugins_and_their_dependencies():
    root = project(ROOT)
    points, copies, needs = {}, {}, set()
    for folder in PLUGINS:
        own = project(folder)["project"]
        ((name, module),) = own["entry-points"]["femfit"].items()
        assert (name, own["name"]) == (folder.name, f"femfit-{folder.name}")
        if name not in EXTRAS:
            points[name] = f"femfit_bundled.{module}"
            copies[f"plugins/{name}/src/{module}"] = f"femfit_bundled/{module}"
            needs |= set(own["dependencies"]) - {"femfit-core"}
    assert root["project"]["entry-points"]["femfit"] == points
    assert root["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"] == copies
    assert needs <= set(root["project"]["dependencies"])
