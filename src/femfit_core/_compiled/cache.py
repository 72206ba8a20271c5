"""Compiled kernels on disk, valid for one state of the sources.

Numba's own cache watches only the file that defines a kernel, and so serves stale code after a
helper or a constant has changed elsewhere. It also trusts what it reads. Here each variant of a
kernel has one file, led by a checksum of its content and of all the sources.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

#: The releases of Numba that are known to load machine code without the rest of their compiler.
QUICK_LOAD_VERSIONS = ("0.68.",)


@cache
def _digest(root: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        digest.update(file.name.encode() + file.read_bytes())
    return digest.digest()


def _sources(function: Callable[..., Any]) -> bytes:
    """Stands for the compiler, the core, and the whole package that the function belongs to."""
    package = sys.modules.get(function.__module__.partition(".")[0])
    roots = [Path(__file__).parents[1], *map(Path, getattr(package, "__path__", ()))]
    if len(roots) == 1:
        roots.append(Path(function.__code__.co_filename))
    return f"{numba.__version__} {llvmlite.__version__}".encode() + b"".join(map(_digest, roots))


class _Files:
    """Takes the place of Numba's index and data files. Processes may share them without locks."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._sources = folder, _sources(function)
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._identity = function.__qualname__, sys.implementation.cache_tag

    def _path(self, key: tuple[Any, ...]) -> Path:
        """By signature, processor and closure, so that new code overwrites the old."""
        variant = repr((self._identity, str(key[0]), key[1], key[2][1:])).encode()
        return self._folder / f"{self._stem}.{hashlib.sha256(variant).hexdigest()[:20]}.nbc"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._sources + content).digest()

    def load(self, key: tuple[Any, ...]) -> Any:
        stored = self._path(key).read_bytes()
        if stored[:32] != self._checksum(stored[32:]):
            return None
        stored_key, data = pickle.loads(stored[32:])
        return data if stored_key == key else None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        content, path = dumps((key, data)), self._path(key)
        temporary = path.with_suffix(f".{os.urandom(6).hex()}.tmp")
        try:
            temporary.write_bytes(self._checksum(content) + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._stem}.*.nbc"):
            file.unlink()


class KernelCache(FunctionCache):
    """Whatever goes wrong in it costs a compilation, and never the user's job."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not hasattr(self, "_cache_file"):
            raise RuntimeError("this Numba keeps its cache in another way")
        self._cache_file = _Files(Path(self.cache_path), function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if not numba.__version__.startswith(QUICK_LOAD_VERSIONS):
                return super().load_overload(signature, context)
            rtsys.initialize(context)  # importing the whole compiler would take half a second
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)
