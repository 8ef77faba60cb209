"""Compiled jobs on all cores, in a way that Ctrl-C can stop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from netcampaign.base import compiling, interrupts
from netcampaign.base.piecewise import Array
from netcampaign.base.status import report

T = TypeVar("T")


def side_by_side(work: Callable[[Any, Array], T], items: Sequence[Any], doing: str) -> list[T]:
    """Return ``work(item, stop)`` for each item. `work` must end soon once ``stop[0]`` is set.

    Call the kernel once beforehand, so that it compiles in a thread which Ctrl-C can reach.
    """
    stop = np.zeros(1)
    pool = ThreadPoolExecutor(min(compiling.thread_count(), len(items)))
    with interrupts.deferred() as pressed:
        try:
            jobs = [pool.submit(work, item, stop) for item in items]
            # The timeout lets the loop see Ctrl-C, and show progress.
            while not pressed and (left := wait(jobs, timeout=0.1).not_done):
                report(f"{doing}: {1 - len(left) / len(jobs):.0%}")
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)
    return [job.result() for job in jobs]
