"""Timing femfit beside its peers, and checking that the answers agree."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

Job = Callable[[], Any]


@dataclass
class Case:
    ours: Job
    peers: dict[str, Job] = field(default_factory=dict)
    #: The least ratio asked for, of the faster peer's time to ours.
    target: float | None = None
    #: The greatest difference allowed between answers, as a share of the largest value.
    agreement: float = 1e-7
    #: From what a job returns to its values, outside the timing.
    answer: Callable[[Any], np.ndarray] = np.asarray
    runs: int = 5


def best_time(job: Job, runs: int) -> tuple[float, Any]:
    times = []
    for _ in range(runs):
        gc.collect()
        started = perf_counter()
        result = job()
        times.append(perf_counter() - started)
    return min(times), result


def compare(name: str, case: Case, with_peers: bool) -> bool:
    """Prints one line, and returns whether the target is met."""
    case.ours()  # compiles or loads the kernels
    seconds, result = best_time(case.ours, case.runs)
    answer = case.answer(result)
    line, fastest = f"{name:12} femfit {seconds:7.3f} s", np.inf
    for peer, job in case.peers.items() if with_peers else ():
        theirs, result = best_time(job, 2)
        expected = case.answer(result)
        given = ~np.isnan(expected.ravel())  # a peer may leave some values out
        difference = np.abs(answer.ravel() - expected.ravel())[given].max() / np.abs(answer).max()
        if not difference <= case.agreement:
            raise SystemExit(f"{name}: femfit and {peer} differ by {difference:.1e}")
        fastest = min(fastest, theirs)
        line += f" | {peer} {theirs:.2f} s, differs by {difference:.0e}"
    met = case.target is None or fastest / seconds >= case.target
    if np.isfinite(fastest):
        line += f" | ratio {fastest / seconds:.1f}" + ("" if met else f", BELOW {case.target}")
    print(line, flush=True)
    return met
