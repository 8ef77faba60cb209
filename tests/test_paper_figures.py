"""The command that redraws the paper's figures, run as a user would run it."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

SCRIPT = Path(__file__).resolve().parents[1] / "examples" / "paper_figures.py"


def command(*arguments, cwd):
    line = [sys.executable, SCRIPT, *arguments]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    result = command("--quick", cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "paper-figures", result.stdout


def gains(folder, parameter, strategy):
    with (folder / "studies" / "generated" / parameter / "study.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["centrality"] == "degree"]
    return np.array([float(row["gain"]) for row in rows if row["strategy"] == strategy])


def test_the_quick_mode_draws_eleven_different_figures(quick):
    paths = sorted(quick[0].glob("*.png"))
    assert [path.name for path in paths] == [f"figure{number:02}.png" for number in range(1, 12)]
    assert len({path.read_bytes() for path in paths}) == 11
    for path in paths:
        with Image.open(path) as image:
            assert np.ptp(np.asarray(image.convert("RGB")), axis=2).max() > 100  # coloured curves


@pytest.mark.parametrize("parameter", ["cost", "beta", "budget"])
def test_the_gain_with_uniform_seeds_peaks_in_the_middle(quick, parameter):
    low, middle, high = gains(quick[0], parameter, "uniform")
    assert 0 < max(low, high) < middle / 3


def test_more_groups_and_chosen_seeds_gain_more(quick):
    uniform, joint = (gains(quick[0], "groups", strategy) for strategy in ("uniform", "joint"))
    assert joint[0] == pytest.approx(uniform[0], abs=1e-3)  # one group leaves no choice of seeds
    assert (np.diff(uniform) > 0).all()
    assert (np.diff(joint - uniform) > 10).all()


def test_the_printed_gains_are_the_studys(quick):
    printed = quick[1].partition("Figures 10 and 11")[2]
    row = printed.partition("uniform, degree")[2].splitlines()[0]
    assert row.split() == [f"{gain:.1f}" for gain in gains(quick[0], "budget", "uniform")]


def test_a_missing_file_is_named_with_where_to_get_it(tmp_path):
    result = command(".", cwd=tmp_path)
    assert result.returncode == 2
    assert "ca-CondMat.txt.gz" in result.stderr
    assert "https://snap.stanford.edu/data/ca-CondMat.html" in result.stderr
    assert not list(tmp_path.iterdir())
