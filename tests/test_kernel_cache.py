"""Compiled code on disk is used when it is current, and never at the cost of a job."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from femfit_core.kit import kernel
from .helper import scaled

@kernel
def work(x):
    return scaled(x)
"""
HELPER = "from femfit_core.kit import inlined\n\n@inlined\ndef scaled(x):\n    return {} * x\n"
RUN = "from toy.main import work; print(work(7), sum(work.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "main": KERNEL, "helper": HELPER.format(2)}.items():
        (tmp_path / f"toy/{name}.py").write_bytes(text.encode())

    def result_and_hits(before=""):
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", f"{before}\n{RUN}"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=env)
        return tuple(map(int, printed.split()))

    return result_and_hits


def test_a_change_to_a_helper_in_another_file_is_noticed(run, tmp_path):
    assert [run(), run()] == [(14, 0), (14, 1)]
    helper = tmp_path / "toy/helper.py"
    times = helper.stat().st_atime_ns, helper.stat().st_mtime_ns
    helper.write_bytes(HELPER.format(3).encode())
    os.utime(helper, ns=times)
    assert [run(), run()] == [(21, 0), (21, 1)]
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 1


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    (file,) = tmp_path.glob("cache/**/*.nbc")
    content = file.read_bytes()
    file.write_bytes(content[:900] + bytes(50) + content[950:])
    assert [run(), run()] == [(14, 0), (14, 1)]


def test_a_file_that_can_be_neither_read_nor_written(run, tmp_path):
    run()
    (file,) = tmp_path.glob("cache/**/*.nbc")
    file.unlink()
    file.mkdir()  # permissions would not stop root
    assert run() == (14, 0)
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.caching as c; c.FunctionCache = type('Other', (), {})",
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []",
    ],
    ids=["its internals change", "it finds no folder"],
)
def test_kernels_run_plainly_if_numba_cannot_cache(run, change):
    assert run(change) == (14, 0)
