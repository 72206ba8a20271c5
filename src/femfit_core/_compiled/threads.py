"""Kernels release the GIL and run on a plain thread pool.

Against Numba's `parallel=True`, this compiles several times faster, survives `fork`, and returns
to Python between kernels, so Ctrl-C is prompt.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.np.ufunc import parallel as numba_threads

T = TypeVar("T")
R = TypeVar("R")


#: The releases of Numba whose internals `_QuickCache` has been tried with.
QUICK_LOAD_VERSIONS = ("0.68.",)


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the whole compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function of arrays on first use, and keep the result on disk."""
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)
    if numba.__version__.startswith(QUICK_LOAD_VERSIONS):
        compiled._cache.__class__ = _QuickCache
    return compiled


def inlined(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a helper of kernels. It may not allocate: it skips reference counting."""
    options.update(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, error_model="numpy")
    return numba.njit(**{"forceinline": True, **options})(function)


def thread_count() -> int:
    """Follows NUMBA_NUM_THREADS and `numba.set_num_threads`."""
    if getattr(numba_threads, "_is_initialized", False):
        return int(numba.get_num_threads())
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"femfit-{process}")


def each(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on all the items at once. The calling thread takes the first."""
    first, *others = items
    futures = [_pool(os.getpid()).submit(work, item) for item in others]
    return [work(first), *(future.result() for future in futures)]


def ranges(count: int, grain: int) -> list[tuple[int, int]]:
    """0..count cut into a range per thread, none much shorter than `grain`."""
    parts = max(1, min(thread_count(), count // grain))
    return list(pairwise(count * k // parts for k in range(parts + 1)))


def in_parallel(
    work: Callable[..., R], count: int, *arguments: Any, grain: int = 20_000
) -> list[R]:
    """`work(start, stop, *arguments)` on ranges that cover 0..count."""
    return each(lambda span: work(*span, *arguments), ranges(count, grain))
