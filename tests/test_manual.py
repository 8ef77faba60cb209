"""The examples, the docstrings' examples and the manual's listings all run."""

import doctest
import importlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import pytest

import netcampaign
import pmp
import transcribe

ROOT = Path(__file__).resolve().parents[1]
LISTING = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGES = [netcampaign, pmp, transcribe]


def text(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if LISTING.search(text(p))], ids=lambda p: p.name
)
def test_a_pages_listings_run_in_order(page, capsys):
    nx.write_edgelist(nx.karate_club_graph(), "friends.csv", delimiter=",", data=False)
    for name in ("departments.csv", "customers.csv"):
        Path(name).write_text("".join(f"{node},{node % 3}\n" for node in range(34)))
    names = {}
    for listing in LISTING.findall(text(page)):
        exec(compile(listing, page.name, "exec"), names)
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b|NOT", printed)


@pytest.mark.parametrize(
    "script",
    [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "paper_figures"],
    ids=lambda path: path.name,
)
def test_an_example_runs_and_draws_what_it_promises(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    promised = re.findall(r"\w+\.png", runpy.run_path(str(script), run_name="__main__")["__doc__"])
    assert capsys.readouterr().out
    assert all(Path(name).stat().st_size > 5000 for name in promised)
    assert script.name in text(ROOT / "docs" / "guide.md")


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for package in PACKAGES
        for path in sorted((ROOT / package.__name__).rglob("*.py"))
        if ">>> " in text(path)
    ],
)
def test_a_modules_docstring_examples_hold(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_every_public_name_is_documented(package):
    listed = re.findall(rf"::: {package.__name__}\.(\w+)", text(ROOT / "docs" / "api.md"))
    assert sorted(listed) == sorted(package.__all__)
    assert all(getattr(package, name).__doc__ for name in listed)
