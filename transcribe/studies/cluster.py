"""A study's jobs on the workers of a dask.distributed cluster.

The network goes out once, in a plugin, which the scheduler also hands to any worker that joins or
restarts. Only small jobs and rows travel after that. A solution stays on the worker that found it,
as the start for its chain's next job; if that worker dies, the job starts cold on another.
"""

from __future__ import annotations

import contextlib
import math
import threading
import uuid
from collections.abc import Generator
from typing import Any

from distributed import WorkerPlugin, as_completed, get_worker

from netcampaign.base.errors import Error
from netcampaign.solution.solution import Solution
from transcribe.studies.solving import Bench, Job, Result, failure

# IPOPT's linear solver is not thread-safe, so a worker process solves one point at a time.
_one_at_a_time = threading.Lock()
_MOST_KEPT = 4
_GONE = "The cluster went away. Run the study again; it resumes from its output folder, if any."


class _Outpost(WorkerPlugin):
    """What a worker holds during a study."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.latest: dict[int, Solution | None] = {}


def _work(plugin: str, chain: int, job: Job, more: bool) -> tuple[Result, str]:
    worker = get_worker()
    outpost = worker.plugins[plugin]
    with _one_at_a_time:
        result, solution = outpost.bench.run(job, outpost.latest.pop(chain, None))
        if more:
            outpost.latest[chain] = solution
        if len(outpost.latest) > _MOST_KEPT:  # of a chain that has moved to another worker
            del outpost.latest[next(iter(outpost.latest))]
    return result, worker.address


def _split(chains: list[list[Job]], workers: int) -> list[list[Job]]:
    """Cut chains that are longer than a worker's share, and put the longest first."""
    share = math.ceil(sum(map(len, chains)) / max(workers, 1))
    pieces = [chain[k : k + share] for chain in chains for k in range(0, len(chain), share)]
    return sorted(pieces, key=len, reverse=True)


def results(
    client: Any, bench: Bench, chains: list[list[Job]]
) -> Generator[tuple[str, Result], None, None]:
    """Yield each job's key and result as it finishes."""
    plugin = f"netcampaign-{uuid.uuid4().hex}"
    running: dict[Any, tuple[int, int]] = {}
    finished = as_completed(loop=client.loop)

    def submit(chain: int, place: int, **where: Any) -> None:
        if client.status not in ("running", "connecting"):
            raise Error(_GONE)
        job, more = chains[chain][place], place + 1 < len(chains[chain])
        name = f"study-{uuid.uuid4().hex}"
        future = client.submit(_work, plugin, chain, job, more, key=name, priority=place, **where)
        running[future] = chain, place
        finished.add(future)

    try:
        try:
            client.register_plugin(_Outpost(bench), name=plugin)
        except Exception as error:
            raise Error(
                f"The cluster did not take the study ({type(error).__name__}: {error}). Its "
                "scheduler and workers must be running, with this version of netcampaign."
            ) from error
        chains = _split(chains, len(client.nthreads()))
        for chain in range(len(chains)):
            submit(chain, 0)
        for future in finished:
            chain, place = running.pop(future)
            if future.status == "cancelled":
                raise Error(_GONE)
            try:
                result, worker = future.result()
                where = {"workers": [worker], "allow_other_workers": True}
            except Exception as error:  # such as a point that kills every worker that it is given
                result, where = failure(error), {}
            yield chains[chain][place].key, result
            if place + 1 < len(chains[chain]):
                submit(chain, place + 1, **where)
    finally:
        if client.status == "running":
            with contextlib.suppress(Exception):  # the cause, not the clean-up, is to be reported
                client.cancel(list(running))
                client.unregister_worker_plugin(plugin)
