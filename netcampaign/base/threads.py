"""The one pool of threads: a task goes to an idle worker, or else to a new one.

`concurrent.futures` refuses work once the main thread has ended, and an exception at the wrong
moment leaves its locks held. Here the workers share no lock, and no task waits behind another, so
tasks may start tasks. The caller limits how many run at once.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterable
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

T = TypeVar("T")
_IDLE_SECONDS = 2.0  # after which a worker ends
_idle: list[SimpleQueue[Task[Any]]] = []  # the inboxes of the workers that wait
if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_idle.clear)


class Task(Generic[T]):
    """``function(*arguments)``, started at once on another thread or, failing that, on this."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self._error: BaseException | None = None
        self._done, self._running = False, threading.Lock()
        self._running.acquire()
        if (inbox := _worker()) is None:
            self._value, self._done = function(*arguments), True
        else:
            inbox.put(self)

    def wait(self, seconds: float = -1) -> bool:
        """Wait for the end, by default without limit, and say whether it has come."""
        if not self._done:
            self._running.acquire(timeout=seconds)
        return self._done

    def result(self) -> T:
        """Wait, and return the function's value or raise its exception."""
        self.wait()
        if self._error is not None:
            raise self._error
        return self._value

    def _run(self, inbox: SimpleQueue[Task[Any]]) -> None:
        try:
            self._value = self._function(*self._arguments)
        except BaseException as error:
            self._error = error
        _idle.append(inbox)  # before the caller goes on, so that its next task finds this worker
        self._done = True
        self._running.release()


def wait_for(tasks: Iterable[Task[Any]]) -> None:
    """Wait until none of `tasks` runs, as a caller must before it gives up their arrays."""
    for task in tasks:
        task.wait()


def _worker() -> SimpleQueue[Task[Any]] | None:
    with contextlib.suppress(IndexError):
        return _idle.pop()
    inbox: SimpleQueue[Task[Any]] = SimpleQueue()
    try:
        threading.Thread(target=_serve, args=[inbox], name="netcampaign", daemon=True).start()
    except RuntimeError:  # a limit on threads, or Python 3.12 after the main thread has ended
        return None
    return inbox


def _serve(inbox: SimpleQueue[Task[Any]]) -> None:
    while True:
        try:
            inbox.get(timeout=_IDLE_SECONDS)._run(inbox)
        except Empty:
            with contextlib.suppress(ValueError):  # if a caller has just taken it, a task follows
                _idle.remove(inbox)
                return
