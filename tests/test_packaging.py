"""What pip is asked to install."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
        ("3.12", "linux", "ppc64le", False),
    ],
)
def test_the_ipopt_extra_asks_only_for_wheels_that_exist(python, system, machine, has_wheel):
    (wheel,) = map(Requirement, EXTRAS["ipopt"])
    where = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert wheel.marker.evaluate(where) == has_wheel


def test_nothing_else_asks_for_that_extra():
    others = [needs for name, needs in EXTRAS.items() if name != "ipopt"]
    assert "ipopt" not in str([PROJECT["dependencies"], others])
