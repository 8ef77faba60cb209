"""solve_pyomo among other threads, beside stray files, and under Ctrl-C."""

import signal
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from cases import problem_on

import pmp
import transcribe


def small(b=2):
    return problem_on(nx.lollipop_graph(3, 3), b=b, n_groups=2)


def through_pyomo(problem):
    return transcribe.solve_pyomo(transcribe.to_pyomo(problem))


def test_threads_solve_side_by_side_with_each_other_and_with_the_nlp():
    problems = [small(b) for b in (1, 2, 3, 4, 5, 6)]
    solvers = [through_pyomo, through_pyomo, transcribe.solve] * 2
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda solve, problem: solve(problem).objective, solvers, problems))
    assert found == pytest.approx([pmp.solve(problem).objective for problem in problems], abs=2e-7)


def test_a_stray_options_file_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file obeyed.txt\n")
    assert through_pyomo(small()).iterations > 0
    assert not (tmp_path / "obeyed.txt").exists()


def test_ctrl_c_ends_the_solve(monkeypatch):
    interrupt = lambda *_: signal.raise_signal(signal.SIGINT)  # noqa: E731
    monkeypatch.setattr("transcribe.ipopt.drivers._tell", interrupt)
    with pytest.raises(KeyboardInterrupt):
        through_pyomo(small())
