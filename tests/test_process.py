"""A solve as a process: threads, Ctrl-C, the status line, and where kernels are cached."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import threadpoolctl
from cases import karate, problem_on

import netcampaign as nc
import pmp
import transcribe
from netcampaign.base import status
from netcampaign.network import wiring


@pytest.mark.parametrize("model", [nc.SI(0.2), nc.SIR(0.2, 0.5)], ids=repr)
def test_the_answer_is_the_same_to_the_bit_for_any_number_of_threads(solve, model, monkeypatch):
    monkeypatch.setattr(wiring, "THREADED_FROM", 0)
    answers = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        problem = problem_on(nx.barabasi_albert_graph(600, 3, seed=0), model=model)
        assert len(wiring.wiring(problem.network).incoming.cuts()) == threads + 1
        found = solve(problem)
        answers.append(np.r_[found.objective, found.control(0.3), found.informed(1)].tobytes())
    assert len(set(answers)) == 1


@pytest.mark.parametrize("driver", ["cyipopt", "casadi"])
@pytest.mark.parametrize("form", ["full", "condensed"])
def test_ctrl_c_ends_ipopt_in_the_same_iteration(form, driver, monkeypatch):
    seen = []

    def interrupt(iteration, _):
        seen.append(iteration)
        if iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr("transcribe.ipopt.drivers._tell", interrupt)
        with pytest.raises(KeyboardInterrupt):
            transcribe.solve(karate(), form=form, driver=driver, warm_start=None)
    assert seen == [0, 1, 2]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert transcribe.solve(karate(), form=form, driver=driver).converged


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(solve, terminal, monkeypatch, capfd):
    solve(karate())  # any compiling is announced here
    capfd.readouterr()
    monkeypatch.setattr(status, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal, raising=False)
    solve(karate())
    out, err = capfd.readouterr()
    assert out == ""
    assert "objective" in err if terminal else err == ""


def test_kernels_are_announced_once_then_cached_and_need_no_writable_folder(tmp_path):
    for package in (nc, pmp):
        source = Path(package.__file__).parent
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source, tmp_path / source.name, ignore=ignore)
    program = (
        "import numpy, pmp, netcampaign as nc; network = nc.Network(1 - numpy.eye(3));"
        "print(pmp.solve(nc.Problem(network, nc.group_by(network, 'degree', 1), nc.SI(1))).reach)"
    )
    # A file where a folder should be stops even root from writing.
    for blocked in ("netcampaign/network/__pycache__", "home"):
        (tmp_path / blocked).touch()

    def run(cache):
        environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / cache))
        command = [sys.executable, "-c", program]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )

    runs = [run(cache) for cache in ("home", "cache", "cache")]
    assert [done.stderr.count("compiling") for done in runs] == [1, 1, 0]
    assert len({done.stdout for done in runs}) == 1


@pytest.mark.parametrize("driver", ["cyipopt", "casadi"])
def test_ipopts_own_blas_runs_on_one_thread(driver, monkeypatch):
    transcribe.solve(karate(), driver=driver)
    loaded, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), set()
    other = {"casadi": "cyipopt", "cyipopt": "casadi"}[driver]
    paths = [library["filepath"] for library in loaded.info()]
    libraries = loaded.select(filepath=[path for path in paths if other not in path])
    monkeypatch.setattr(
        "transcribe.ipopt.drivers._tell",
        lambda *_: seen.update(library["num_threads"] for library in libraries.info()),
    )
    with libraries.limit(limits=2):
        transcribe.solve(karate(), driver=driver)
    assert seen == {1}
    maps = Path("/proc/self/maps")  # beside conda's cyipopt, CasADi shares that IPOPT and its BLAS
    if driver == "casadi" and maps.exists() and "libcasadi-tp-openblas" in maps.read_text():
        assert any("casadi" in library["filepath"] for library in libraries.info())


@pytest.mark.parametrize("driver", ["cyipopt"])
def test_the_openmp_of_mumps_runs_on_one_thread(driver, monkeypatch):
    transcribe.solve(karate(), driver=driver)
    loaded, seen = threadpoolctl.ThreadpoolController().select(user_api="openmp"), set()
    paths = [library["filepath"] for library in loaded.info()]
    libraries = loaded.select(filepath=[path for path in paths if "site-packages" not in path])
    if not libraries.info():
        pytest.skip("needs an IPOPT built with OpenMP, as conda-forge's is")
    monkeypatch.setattr(
        "transcribe.ipopt.drivers._tell",
        lambda *_: seen.update(library["num_threads"] for library in libraries.info()),
    )
    with libraries.limit(limits=2):
        transcribe.solve(karate(), driver=driver)
        assert {library["num_threads"] for library in libraries.info()} == {2}
    assert seen == {1}
