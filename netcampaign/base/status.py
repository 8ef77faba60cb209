"""The surroundings of a solve: its status line, and BLAS held to one thread."""

from __future__ import annotations

import contextlib
import functools
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import threadpoolctl

_QUIET_SECONDS = 1.5
_status: ContextVar[StatusLine | None] = ContextVar("status", default=None)


class StatusLine:
    """One line on standard error that rewrites itself, once a solve has taken a while."""

    def __init__(self, shown: bool, delay: float) -> None:
        self._shown, self._started, self._width = shown, time.monotonic(), 0
        self._due = self._started + delay

    def show(self, text: str) -> None:
        now = time.monotonic()
        if self._shown and now >= self._due:
            self._due = now + 0.1
            self._write(f"{now - self._started:.0f} s  {text}")

    def clear(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        print(f"\r{text:{self._width}}", end="\r", file=sys.stderr, flush=True)
        self._width = len(text)


def report(text: str) -> None:
    """Say what the running solve is doing."""
    if line := _status.get():
        line.show(text)


class _OneBlasThread:
    """BLAS threads gain nothing on these thin products, and their sums depend on their number."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _controller(self) -> Any:
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextlib.contextmanager
def solving(progress: bool | None = False) -> Iterator[None]:
    """Surround a solve. `progress` None shows the status line on a terminal only."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    own = StatusLine(terminal if progress is None else progress, 0 if progress else _QUIET_SECONDS)
    token = _status.set(_status.get() or own)
    try:
        with _one_blas_thread:
            yield
    finally:
        _status.reset(token)
        own.clear()
