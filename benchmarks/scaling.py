"""How time and memory respond to shuffling, size and ranks, and the traffic of a solve."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import meshes
import numpy as np
from harness import best_time
from workloads import FITS, as_mesh, fitting

import femfit_core as ff
from femfit_core import kit


def verdict(line: str, met: bool) -> bool:
    print(line + ("" if met else ", MISSED"), flush=True)
    return met


def shuffling() -> bool:
    results = []
    for name in FITS:
        jobs = [fitting(name, shuffle=choice).ours for choice in (False, True)]
        plain, shuffled = np.min([[best_time(job, 1)[0] for job in jobs] for _ in range(7)], axis=0)
        line = (
            f"{name} shuffled: {shuffled:.3f} s, {shuffled / plain:.2f} times as long (at most 2.5)"
        )
        results.append(verdict(line, shuffled <= 2.5 * plain))
    return all(results)


def peak(status: str) -> float:
    """In GB, from Linux's status texts. Unlike getrusage, they leave out a parent's peak."""
    return max(int(rest.split()[0]) for rest in status.split("VmHWM:")[1:]) * 1024 / 1e9


def _time_and_peak(name: str, growth: int) -> tuple[float, float]:
    seconds = best_time(fitting(name, growth=growth).ours, 4)[0]
    return seconds, peak(Path("/proc/self/status").read_text(encoding="utf-8"))


def growth() -> bool:
    """Each size in its own process. The peak includes the caller's arrays and the libraries."""
    results = []
    for name in FITS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = (
                np.array(pool.submit(_time_and_peak, name, k).result()) for k in (1, 10)
            )
        time, memory = large / small
        line = f"{name} x 10: {large[0]:.2f} s ({time:.1f}-fold), "
        line += f"{large[1]:.2f} GB ({memory:.1f}-fold)"
        results.append(verdict(line, max(time, memory) <= 13 and (name != "W1" or large[1] <= 3)))
    return all(results)


def traffic() -> bool:
    """A sweep reads the cells and the diagonal, reads three vectors and writes two."""
    arrays = np.ones((2, 3, 20_000_000))
    with ThreadPoolExecutor(2) as pool:
        seconds = best_time(
            lambda: list(pool.map(lambda a: np.add(a[0], a[1], out=a[2]), arrays)), 5
        )[0]
    bandwidth = arrays.nbytes / seconds / 1e9
    print(f"bandwidth of a = b + c on two threads: {bandwidth:.1f} GB/s")
    for name, (dim, n, components, order, _) in FITS.items():
        space = ff.Space(as_mesh(meshes.simplices(dim, n)), f"P{order}")
        gram, (dofs,) = kit.Gram(space), space.dofs.values()
        loads = gram.multiply(np.random.default_rng(0).normal(size=(space.size, components)))
        seconds, solved = best_time(lambda: gram.solve(loads, 1e-10), 5)  # noqa: B023
        lanes = 1 << (components - 1).bit_length()
        sweep = 4 * (dofs.size + len(dofs) + space.size * (1 + 5 * lanes))
        check = 4 * dofs.size + 8 * len(dofs) + space.size * (8 * 7 * components + 8 * lanes)
        moved = ((solved.iterations - 2) * sweep + 2 * check) / 1e9
        rate = moved / seconds
        print(
            f"{name} solve: {solved.iterations} sweeps, {moved:.2f} GB in {seconds:.3f} s, "
            f"{rate:.1f} GB/s, {rate / bandwidth:.0%} of the bandwidth"
        )
    return True


def start_up() -> bool:
    command = [sys.executable, "-m", "femfit_core"]
    example = Path(__file__).parents[1] / "examples" / "plate_with_hole.vtu"
    results = []
    with tempfile.TemporaryDirectory() as folder:
        job = ["fit", str(example), "-o", f"{folder}/out.vtu"]
        env = {**os.environ, "NUMBA_CACHE_DIR": folder}
        for label, words, runs, limit in (
            ("--help", ["--help"], 5, 0.6),
            ("list", ["list"], 5, 0.6),
            ("fit, compiling", job, 1, 20),
            ("fit", job, 5, 3),
        ):
            seconds = best_time(
                lambda w=words: subprocess.run(
                    command + w, env=env, check=True, capture_output=True
                ),
                runs,
            )[0]
            results.append(
                verdict(f"femfit {label}: {seconds:.2f} s (at most {limit})", seconds < limit)
            )
    return all(results)


_RANK = """
import atexit
from femfit_core._cli.main import main
atexit.register(lambda: print(open("/proc/self/status").read(), flush=True))
main()
"""


def _write_pieces(folder: Path) -> None:
    points, cells = mesh = meshes.simplices(3, 55)
    values = meshes.cell_values(mesh, 6)
    for k, own in enumerate(np.array_split(np.arange(len(cells)), 4)):
        used, numbers = np.unique(cells[own], return_inverse=True)
        ff.write(
            folder / f"{k}.vtu", {"s": ff.cell_field(as_mesh((points[used], numbers)), values[own])}
        )
    pieces = "".join(f'<Piece Source="{k}.vtu"/>' for k in range(4))
    (folder / "in.pvtu").write_text(
        f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>", encoding="utf-8"
    )


def ranks() -> bool:
    """W2's mesh in four pieces, fitted in P2."""
    mpiexec = shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    )
    if not mpiexec or not ff.registry.entries("launcher"):
        print("ranks: skipped; install ./plugins/mpi and mpich")
        return True
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        _write_pieces(Path(folder))
        for count in (1, 2, 4):
            job = [
                mpiexec,
                "-n",
                str(count),
                sys.executable,
                "-c",
                _RANK,
                "fit",
                "in.pvtu",
                "--to",
                "P2",
                "-o",
                "out.pvtu",
            ]
            seconds, run = best_time(
                lambda job=job: subprocess.run(
                    job, cwd=folder, check=True, capture_output=True, text=True
                ),
                2,
            )
            peaks.append(peak(run.stdout))
            print(f"{count} ranks: {seconds:.1f} s, at most {peaks[-1]:.2f} GB each", flush=True)
    return peaks == sorted(peaks, reverse=True)


STUDIES = {
    "shuffling": shuffling,
    "growth": growth,
    "traffic": traffic,
    "start-up": start_up,
    "ranks": ranks,
}
