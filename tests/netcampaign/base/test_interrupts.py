import signal
import subprocess
import sys

import pytest

from netcampaign.base import interrupts

# Presses Ctrl-C after the first call, then after the second, and so on to the end of the work.
AT_EVERY_CALL = """
import itertools, signal, sys, time
from netcampaign.base.compiling import over_rows
from netcampaign.process.threads import side_by_side
from netcampaign.readers.tables.threads import each
from transcribe.ipopt.program import Guard

running = []

def work(*_):
    running.append(1)
    time.sleep(2e-4)
    running.pop()

def in_ipopt(callback):
    guard = Guard()
    with guard.watching():
        guard.wrap(callback, 1)()

def press(frame, event, _):
    if event == "c_return" and next(calls) == moment:
        pressed.append(1)
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
{call}
for moment in itertools.count():
    calls, pressed = itertools.count(), []
    try:
        sys.setprofile(press)
        {call}
        sys.setprofile(None)
    except KeyboardInterrupt:
        sys.setprofile(None)
        assert not running, 'work runs on'
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        continue
    assert not pressed, 'Ctrl-C was lost'
    break
print(moment)
"""


@pytest.mark.parametrize(
    "call",
    [
        "side_by_side(work, range(6), '')",
        "over_rows(work, range(5))",
        "list(each(work, range(16)))",
        "in_ipopt(lambda: over_rows(work, range(5)))",
    ],
)
def test_ctrl_c_at_any_moment_is_heard_and_leaves_no_thread_locked_or_at_work(call):
    command = [sys.executable, "-c", AT_EVERY_CALL.format(call=call)]
    child = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert child.stderr == ""
    assert int(child.stdout) > 3


def test_a_deferred_ctrl_c_comes_at_the_end_of_the_block():
    seen = []

    def work():
        with interrupts.deferred() as pressed:
            signal.raise_signal(signal.SIGINT)
            seen.append(bool(pressed))

    with pytest.raises(KeyboardInterrupt):
        work()
    assert seen == [True]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_outer_block_hears_ctrl_c_once_the_inner_one_has_ended():
    seen = []
    with interrupts.diverted(lambda: seen.append("outer")):
        with interrupts.deferred():
            signal.raise_signal(signal.SIGINT)
            seen.append("inner work")
        signal.raise_signal(signal.SIGINT)
    assert seen == ["inner work", "outer", "outer"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_handler_stays_in_charge():
    seen = []
    before = signal.signal(signal.SIGINT, lambda *_: seen.append("own"))
    try:
        with interrupts.deferred() as pressed:
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (seen, pressed) == (["own"], [])
