"""`femfit plot` on the 68k-cell bracket, from file to file in a new process."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import real
from harness import best_time

import femfit_core as ff

MOST_SECONDS, MOST_MEGABYTES = 5, 15


def pictures() -> bool:
    """The file has a nodal stress and displacement, and the stress in each cell."""
    mesh, met = real.as_mesh(real.brackets()[0]), True
    waves = np.transpose([real.wave(mesh.points, 10.0 * k) for k in range(1, 7)])
    stress = ff.point_field(mesh, waves, components=("xx", "yy", "zz", "xy", "yz", "xz"))
    fields = {
        "stress": stress,
        "u": ff.point_field(mesh, waves[:, :3]),
        "raw": ff.fit(stress, "DG0"),
    }
    with tempfile.TemporaryDirectory() as folder:
        ff.write(Path(folder, "a.vtu"), fields)
        for words in (
            "plot a.vtu -o a.png",
            "plot a.vtu --edges --cut y --deform -o a.png",
            "plot a.vtu -o a.html",
            "fit a.vtu --field raw -o b.vtu --plot a.html",
        ):
            command = [sys.executable, "-m", "femfit_core", *words.split()]
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            seconds, size = (
                best_time(run, 3)[0],
                Path(folder, words.split()[-1]).stat().st_size / 1e6,
            )
            met &= seconds < MOST_SECONDS and size < MOST_MEGABYTES
            print(f"{words:48} {seconds:.1f} s, {size:.1f} MB", flush=True)
    return met


STUDIES = {"pictures": pictures}
