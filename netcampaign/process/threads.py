"""Compiled jobs on all cores, in a way that Ctrl-C can stop."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from netcampaign.base import compiling, interrupts
from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.base.threads import Task, wait_for

T = TypeVar("T")


def side_by_side(work: Callable[[Any, Array], T], items: Sequence[Any], doing: str) -> list[T]:
    """Return ``work(item, stop)`` for each item. `work` must end soon once ``stop[0]`` is set.

    Call the kernel once beforehand, so that it compiles in a thread which Ctrl-C can reach.
    """
    stop, waiting = np.zeros(1), deque(enumerate(items))
    found: dict[int, T] = {}

    def drain() -> None:
        while not (stop[0] or pressed):
            try:
                k, item = waiting.popleft()
            except IndexError:
                return
            found[k] = work(item, stop)

    tasks: list[Task[None]] = []
    with interrupts.deferred() as pressed:
        try:
            tasks.extend(Task(drain) for _ in range(min(compiling.thread_count(), len(items))))
            for task in tasks:
                while not task.wait(0.1):  # the timeout lets this loop see Ctrl-C
                    stop[0] = bool(pressed)
                    report(f"{doing}: {len(found) / len(items):.0%}")
                task.result()
        finally:
            stop[0] = 1
            wait_for(tasks)
    if pressed:  # a block around this one may only have noted it, but the work is cut short
        raise KeyboardInterrupt
    return [found[k] for k in range(len(items))]
