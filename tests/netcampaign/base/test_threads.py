"""The pool of threads, in surroundings that others' pools do not survive."""

import os
import subprocess
import sys
import threading
import time

import pytest

from netcampaign.base import threads
from netcampaign.base.compiling import over_rows
from netcampaign.process.threads import side_by_side
from netcampaign.readers.tables.threads import each

USERS = pytest.mark.parametrize(
    "mapped",
    [
        lambda work: over_rows(lambda low, _: work(low), range(21)),
        lambda work: side_by_side(lambda item, _: work(item), range(20), ""),
        lambda work: list(each(work, range(20))),
    ],
    ids=["rows", "samples", "pieces of a file"],
)
# Every import comes after the main thread has ended, too.
AFTER_THE_MAIN_THREAD = """
import threading

def late():
    threading.main_thread().join()
    import networkx as nx, netcampaign as nc, transcribe
    from netcampaign.network import wiring
    from netcampaign.readers.tables.threads import each

    wiring.THREADED_FROM = 0
    network = nc.Network(nx.karate_club_graph())
    plan = transcribe.solve(nc.Problem(network, nc.group_by(network, "degree", 2), nc.SI(0.2)))
    judged, runs = nc.judge(plan, precision=0.05), nc.simulate(plan)
    print(plan.converged, abs(judged.reach - runs.reach) < 0.02, sum(each(abs, range(20))))

threading.Thread(target=late).start()
"""


def test_a_thread_that_outlives_the_main_one_can_solve_and_judge():
    command, settings = [sys.executable, "-c", AFTER_THE_MAIN_THREAD], {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.stdout == "True True 190\n", done.stderr


@USERS
def test_results_come_in_order_also_from_tasks_within_tasks(mapped):
    assert mapped(lambda a: sum(mapped(lambda b: a * b))) == [190 * a for a in range(20)]


@USERS
def test_where_no_thread_can_be_started_the_caller_does_the_work(mapped, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_idle", [])
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert mapped(lambda _: threading.get_ident()) == [threading.get_ident()] * 20


@USERS
def test_an_exception_reaches_the_caller_after_all_work_has_ended(mapped):
    running = []

    def work(k):
        running.append(k)
        time.sleep(0.002 * (k != 3))
        running.remove(k)
        return 1 / (k - 3)

    with pytest.raises(ZeroDivisionError):
        mapped(work)
    assert not running


def test_a_worker_serves_task_after_task_and_ends_when_idle(monkeypatch):
    monkeypatch.setattr(threads, "_idle", [])
    monkeypatch.setattr(threads, "_IDLE_SECONDS", 0.3)
    [worker] = {threads.Task(threading.current_thread).result() for _ in range(20)}
    worker.join(10)
    assert not worker.is_alive()
    assert threads.Task(abs, -1).result() == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_workers():
    threads.Task(abs, -1).result()
    if not (child := os.fork()):
        os._exit(0 if threads.Task(abs, -1).wait(5) else 1)
    assert os.waitpid(child, 0)[1] == 0
