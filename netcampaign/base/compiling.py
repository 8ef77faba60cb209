"""How kernels are compiled, and how their rows are shared among threads."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numba
from numba.core import event

from netcampaign.base import interrupts
from netcampaign.base.kernel_cache import UNCOUNTED, cached_jit
from netcampaign.base.threads import Task, wait_for

_kernels: list[Any] = []


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use. It releases the GIL, and is cached on disk if possible."""
    with _jit:
        compiled = cached_jit(function, nogil=True, error_model="numpy", **options)
    _kernels.append(compiled)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes no array, without numba's reference counts.

    With them, each call counts every array in a tuple that is passed, which can outweigh the work.
    """
    return kernel(function, **UNCOUNTED)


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


def thread_count() -> int:
    """Return the number of threads to use: NUMBA_NUM_THREADS, by default all available cores."""
    return numba.config.NUMBA_NUM_THREADS


def over_rows(function: Callable[..., Any], cuts: Sequence[int], *arguments: Any) -> list[Any]:
    """Return ``function(low, high, *arguments)`` for each pair of cuts, run side by side."""
    if len(cuts) == 2:
        return [function(*cuts, *arguments)]
    first, *rest = pairwise(cuts)
    with interrupts.deferred():
        others = [Task(function, *rows, *arguments) for rows in rest]
        try:
            return [function(*first, *arguments), *(other.result() for other in others)]
        finally:
            wait_for(others)
