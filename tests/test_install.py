"""With a real pip, in an environment outside the checkout that borrows only the dependencies."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support import ROOT, code_blocks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
pytest.importorskip("hatchling")
pytest.importorskip("pip")

MAIN_JOB = "femfit fit examples/plate_with_hole.vtu -o smooth.vtu"


@pytest.fixture
def shell(tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    (packages,) = (tmp_path / "venv").glob("lib/python*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "femfit" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    env = {
        **os.environ,
        **offline,
        "PATH": f"{tmp_path}/venv/bin:{os.environ['PATH']}",
        "PYTHONPATH": "",
    }

    def run(command):
        command = f"python -m {command}" if command.startswith(("pip", "pytest")) else command
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


def plugins(shell):
    listed = json.loads(shell("femfit list --json").stdout)
    assert listed.pop("problems") == []
    return {row["plugin"] for rows in listed.values() for row in rows}


def test_a_wheel_the_guides_plugin_and_morley(shell, tmp_path):
    shell(f"pip wheel '{ROOT}'")
    shell("pip install femfit_core-*.whl")
    assert "compiling" in shell(MAIN_JOB).stderr
    assert shell(MAIN_JOB).stderr == ""

    guide = ROOT / "docs/plugins.md"
    for comment, text in code_blocks(guide, "(?:toml|python)"):
        if comment:
            (file := tmp_path / comment.removeprefix("file: ")).parent.mkdir(exist_ok=True)
            file.write_text(text, encoding="utf-8")
    for _, commands in code_blocks(guide, "sh"):
        for command in commands.splitlines():
            shell(command)

    shell(f"pip install '{ROOT}/plugins/morley'")
    assert "morley" in plugins(shell)
    assert "fit in Morley" in shell(f"{MAIN_JOB} --to Morley").stdout
    shell("pip uninstall -y femfit-morley")
    assert "morley" not in plugins(shell)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a clone")
def test_from_git_with_each_plugin_on_its_own(shell):
    shell(f"pip install 'git+{ROOT.as_uri()}'")
    folders = sorted(ROOT.glob("plugins/*"))
    shell("pip install " + " ".join(f"'{folder}'" for folder in folders))
    assert plugins(shell) == {"core", *(folder.name for folder in folders)}
    code = "import femfit_core as ff; print(ff.element('HCT').transform.func.__module__)"
    assert shell(f'python -c "{code}"').stdout.strip() == "femfit_hct"
