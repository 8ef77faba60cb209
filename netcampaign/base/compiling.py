"""How kernels are compiled and cached, and how their rows are shared among threads."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.runtime import rtsys

from netcampaign.base import interrupts

_kernels: list[Any] = []
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. It releases the GIL, and is cached on disk if possible."""
    options = {"nogil": True, "error_model": "numpy"}
    with _jit:
        try:
            compiled = numba.njit(cache=True, **options)(function)
            # numba watches only the kernel's own file, and would keep stale inlined code.
            stamp = _stamp(function.__module__, function.__code__.co_filename)
            compiled._cache._cache_file._source_stamp = stamp
            compiled._cache.load_overload = _loader(compiled._cache)
        except (RuntimeError, OSError, AttributeError):  # nowhere to write, or no source to watch
            compiled = numba.njit(**options)(function)
    _kernels.append(compiled)
    return compiled


def _loader(cache: Any) -> Callable[[Any, Any], Any]:
    """Load with numba's runtime alone. Its own loader first imports the whole compiler."""
    load, guard = cache._load_overload, cache._guard_against_spurious_io_errors

    def loader(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with guard():
            return load(signature, context)

    return loader


@functools.cache
def _stamp(module: str, file: str) -> str:
    """Return a digest of a module's source, and of all that it imports from beside it."""
    first = Path(file)
    root = first.parents[module.count(".") + (first.stem == "__init__")]
    packages = {module.partition(".")[0], __name__.partition(".")[0]}
    sources: dict[Path, bytes] = {}
    waiting = [first]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = path.read_bytes()
            waiting += _imported(sources[path].decode(), root, packages)
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


def _imported(source: str, root: Path, packages: set[str]) -> Iterator[Path]:
    for origin, names, whole in _IMPORT.findall(source):
        parts = (origin or whole).split(".")
        if parts[0] in packages:
            place = root.joinpath(*parts)
            inside = (place / f"{name}.py" for name in re.findall(r"\w+", names))
            files = [place.with_suffix(".py"), place / "__init__.py", *inside]
            yield from filter(os.path.isfile, files)


class _Jit(event.Listener):
    """Sets NUMBA_DISABLE_JIT aside while a kernel is declared or compiled.

    As Python, the kernels would lack their vector type, and their small integers would overflow.
    """

    def __init__(self) -> None:
        self._lock, self._depth, self._disabled = threading.Lock(), 0, 0

    def __enter__(self, *_: Any) -> None:
        with self._lock:
            if not self._depth:
                self._disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
            self._depth += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                numba.config.DISABLE_JIT = self._disabled

    on_start, on_end = __enter__, __exit__


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    done = False

    def on_start(self, happening: Any) -> None:
        if not self.done and happening.data["dispatcher"] in _kernels:
            self.done = True
            print("netcampaign: compiling kernels for this machine ...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


_jit = _Jit()
event.register("numba:compile", _Announcer())
if numba.config.DISABLE_JIT:
    event.register("numba:compiler_lock", _jit)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="netcampaign")


def thread_count() -> int:
    """Return the number of threads to use: NUMBA_NUM_THREADS, by default all available cores."""
    return numba.config.NUMBA_NUM_THREADS


def over_rows(function: Callable[..., Any], cuts: Sequence[int], *arguments: Any) -> list[Any]:
    """Return ``function(low, high, *arguments)`` for each pair of cuts, run side by side."""
    if len(cuts) == 2:
        return [function(*cuts, *arguments)]
    pool = _pool(thread_count(), os.getpid())
    first, *rest = pairwise(cuts)
    with interrupts.deferred():
        others = [pool.submit(function, *rows, *arguments) for rows in rest]
        return [function(*first, *arguments), *(other.result() for other in others)]
