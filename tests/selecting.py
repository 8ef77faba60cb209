"""A pytest plugin: the --quick part, and what runs where cyipopt is not installed."""

import importlib.util
import os

import pytest

# For a test that loops over the drivers. One that takes "cyipopt" as a parameter skips by itself.
DRIVERS = ("cyipopt", "casadi") if importlib.util.find_spec("cyipopt") else ("casadi",)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="one case of each test, on no real data")


def pytest_configure(config):
    if config.getoption("numprocesses"):  # the workers fill the cores, and idle BLAS threads spin
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(config, items):
    first = {}
    for item in items:
        values = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if "cyipopt" not in DRIVERS and any(isinstance(v, str) and v == "cyipopt" for v in values):
            item.add_marker(pytest.mark.skip("needs cyipopt; see docs/installing.md"))
        elif "shared" not in item.fixturenames:
            first.setdefault(item.nodeid.partition("[")[0], item)
    if config.getoption("quick"):
        kept = set(first.values())
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = first.values()
