"""How kernels are compiled and cached, and how their rows are shared among threads."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
from numba.core import event

_kernels: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. It releases the GIL, and is cached on disk if possible."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        compiled = numba.njit(**options)(function)
    _kernels.append(compiled)
    return compiled


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    done = False

    def on_start(self, happening: Any) -> None:
        if not self.done and happening.data["dispatcher"] in _kernels:
            self.done = True
            print("netcampaign: compiling kernels for this machine ...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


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
    others = [pool.submit(function, *cuts[k : k + 2], *arguments) for k in range(1, len(cuts) - 1)]
    return [function(*cuts[:2], *arguments), *(other.result() for other in others)]
