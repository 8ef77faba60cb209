"""Work through the pieces of a large file on several cores. NumPy releases the GIL."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from netcampaign.base import interrupts
from netcampaign.base.threads import Task, wait_for

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def each(work: Callable[[_Piece], _Result], pieces: Iterable[_Piece]) -> Iterator[_Result]:
    """Yield the results in order. Only a few are made ahead, so a loop may stop early."""
    pieces = list(pieces)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, 4)
    if workers == 1 or len(pieces) < 16:
        yield from map(work, pieces)
        return
    running: deque[Task[_Result]] = deque()
    ahead = iter(pieces)
    try:
        for _ in pieces:
            with interrupts.deferred():
                more = islice(ahead, workers + 1 - len(running))
                running.extend(Task(work, piece) for piece in more)
                result = running.popleft().result()
            yield result
    finally:
        wait_for(running)
