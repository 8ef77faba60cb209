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

def work(*_):
    time.sleep(2e-4)

def press(frame, event, _):
    if event == "c_return" and next(calls) == moment:
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
{call}
for moment in itertools.count():
    calls = itertools.count()
    try:
        sys.setprofile(press)
        {call}
        sys.setprofile(None)
    except KeyboardInterrupt:
        sys.setprofile(None)
        continue
    if next(calls) <= moment:
        break
print(moment)
"""


@pytest.mark.parametrize(
    "call",
    [
        "side_by_side(work, range(6), '')",
        "over_rows(work, range(5))",
        "list(each(work, range(16)))",
    ],
)
def test_ctrl_c_at_no_moment_leaves_a_pool_of_threads_locked(call):
    command = [sys.executable, "-c", AT_EVERY_CALL.format(call=call)]
    child = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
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


def test_a_programs_own_handler_stays_in_charge():
    seen = []
    before = signal.signal(signal.SIGINT, lambda *_: seen.append("own"))
    try:
        with interrupts.deferred() as pressed:
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (seen, pressed) == (["own"], [])
