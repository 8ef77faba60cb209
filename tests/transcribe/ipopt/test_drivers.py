"""What goes wrong inside IPOPT comes back as an error or a status, and never as a crash."""

import dataclasses
import signal

import casadi as ca
import numpy as np
import ordinary
import pytest
from selecting import DRIVERS

from transcribe.ipopt import drivers
from transcribe.ipopt.program import Guard
from transcribe.ipopt.symbolic import Symbolic


def rosenbrock():
    v = ca.MX.sym("v", 2)
    f = (1 - v[0]) ** 2 + 100 * (v[1] - v[0] ** 2) ** 2
    bounds = [np.full(2, -5.0), np.full(2, 5.0), np.ones(1), np.ones(1)]
    return Symbolic(v, f, [ca.sumsqr(v)]).program(np.array([-1.2, 1.0]), bounds)


def spoilt(name, spoil):
    """Return the program with one function spoilt from its third call on."""
    program, calls = rosenbrock(), []

    def function(*arguments):
        calls.append(1)
        values = getattr(program, name)(*arguments)
        return values if len(calls) < 3 else spoil(values)

    return dataclasses.replace(program, **{name: function})


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("name", ["constraints", "gradient", "jacobian", "hessian"])
def test_a_nan_is_no_success(driver, name):
    assert drivers.run(driver, rosenbrock()).solved
    assert not drivers.run(driver, spoilt(name, lambda values: np.nan * values)).solved


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("name", ["objective", "constraints", "gradient", "jacobian", "hessian"])
def test_an_exception_comes_through(driver, name):
    with pytest.raises(ZeroDivisionError):
        drivers.run(driver, spoilt(name, lambda _: 1 / 0))


def test_the_linear_solver_only_gets_finite_numbers():
    guard = Guard()
    assert guard.finite(lambda: np.array([1, np.nan, np.inf]), 3)().tolist() == [1, 0, 0]
    assert guard.stopping
    assert Guard().finite(lambda: 1 / 0, 2)().tolist() == [0, 0]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
@pytest.mark.parametrize("seconds", [0.03, 0.06, 0.1, 0.15])
def test_a_programs_own_timeout_stops_a_solve(seconds):
    def stop(*_):
        raise TimeoutError

    problem = ordinary.one_in_a_million()
    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 0.5)
    try:
        with pytest.raises(TimeoutError):
            ordinary.solve(problem)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
