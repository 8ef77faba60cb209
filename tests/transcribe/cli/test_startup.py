import subprocess
import sys

import pytest

PROGRAM = """
import sys
from transcribe.cli import startup
startup.trim()
if sys.argv[1:]:
    startup._SHORTCUTS["scipy.optimize"]["brentq"] = sys.argv[1]
from scipy.integrate import DOP853, RK45
from scipy.optimize import brentq
from scipy.special import stdtrit
assert abs(stdtrit(1, 0.75) - 1) < 1e-9
assert abs(brentq(lambda x: x * x - 4, 0, 5) - 2) < 1e-9
print("scipy.optimize._linprog" in sys.modules, "scipy.integrate._bvp" in sys.modules)

import numpy, scipy.integrate, scipy.optimize, scipy.special
numpy.testing.assert_allclose(1, 1)
assert scipy.integrate.solve_ivp(lambda t, y: -y, [0, 1], [1], method=DOP853).success
assert abs(scipy.optimize.minimize_scalar(lambda x: (x - 3) ** 2).x - 3) < 1e-6
for package in (scipy.integrate, scipy.optimize, scipy.special):
    assert len([getattr(package, name) for name in package.__all__]) > 20
assert (scipy.optimize.brentq, scipy.integrate.RK45) == (brentq, RK45)
print("scipy.optimize._linprog" in sys.modules, "scipy.integrate._bvp" in sys.modules)
"""


def test_scipy_is_loaded_only_as_far_as_it_is_used_and_stays_whole():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "False False\nTrue True\n")


@pytest.mark.parametrize("wrong", ["._moved", "._shgo"])
def test_a_shortcut_that_fails_costs_only_time(wrong):
    done = subprocess.run([sys.executable, "-c", PROGRAM, wrong], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "True False\nTrue True\n")
