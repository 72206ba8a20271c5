"""Kernels release the GIL and run on a plain thread pool.

Against Numba's `parallel=True`, this compiles several times faster, survives `fork`, and returns
to Python between kernels, so Ctrl-C is prompt.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba

from .._progress import listener

T = TypeVar("T")
R = TypeVar("R")
_local = threading.local()


def _compiled(function: Callable[..., Any], options: dict[str, Any], **savings: Any) -> Any:
    """`savings` are options that Numba does not document, and that only save time."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    savings = {name: value for name, value in savings.items() if hasattr(known, name)}
    return numba.njit(**{"error_model": "numpy", **savings, **options})(function)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function of arrays on first use, and keep the result on disk if that can be."""
    compiled = _compiled(function, {**options, "nogil": True}, no_cfunc_wrapper=True)
    with suppress(Exception):  # no folder to write in, or Numba's internals have changed
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a helper of kernels. It may not allocate: it skips reference counting."""
    savings = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _compiled(function, {"forceinline": True, **options}, **savings)


def thread_count() -> int:
    """Follows NUMBA_NUM_THREADS and `numba.set_num_threads`."""
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        return int(numba.get_num_threads())
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"femfit-{process}")


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on all the items at once. The calling thread takes the first."""
    first, *others = items
    if not others or getattr(_local, "is_busy", False):  # all the cores have work already
        return [work(item) for item in (first, *others)]

    def alone(item: T) -> R:
        _local.is_busy = True
        try:
            return work(item)
        finally:
            _local.is_busy = False

    futures = [_pool(os.getpid()).submit(alone, item) for item in others]
    return [alone(first), *(future.result() for future in futures)]


def ranges(count: int, grain: int) -> list[tuple[int, int]]:
    """0..count cut into a range per thread, none much shorter than `grain`."""
    parts = max(1, min(thread_count(), count // grain))
    return list(pairwise(count * k // parts for k in range(parts + 1)))


def in_parallel(
    work: Callable[..., R], count: int, *arguments: Any, grain: int = 20_000
) -> list[R]:
    """The results of `work(start, stop, *arguments)` on ranges that cover 0..count, in order."""
    return each(lambda span: work(*span, *arguments), ranges(count, grain))


def in_turns(
    work: Callable[..., R], count: int, *arguments: Any, step: int, activity: str = ""
) -> list[R]:
    """As `in_parallel`, for long or uneven work: the threads take `step` at a time.

    Between turns Ctrl-C is heeded, and the progress of a named `activity` is shown.
    """
    starts, show = range(0, max(count, 1), step), listener.get() if activity else None
    waiting, results = deque(starts), dict[int, R]()

    def take_turns(thread: int) -> None:
        try:
            while (start := _next_or_none(waiting)) is not None:
                results[start] = work(start, min(start + step, count), *arguments)
                if show and thread == 0:
                    show(activity, len(results) / len(starts))
        finally:
            waiting.clear()

    each(take_turns, range(min(thread_count(), len(starts))))
    if show:
        show(activity, 1.0)
    return [results[start] for start in starts]


def _next_or_none(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
