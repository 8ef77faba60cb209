"""The printed conditions, against the paper's and against the solver's own costates."""

import numpy as np
import published
import pytest
import sympy
from cases import karate
from sympy import IndexedBase, Sum, symbols

import netcampaign as nc
import pmp
from pmp.principle import J, K, M, N

A, S, INFORMED, u, lam, p, w = map(IndexedBase, ["A", "S", "I", "u", "lambda", "p", "w"])
beta, b = symbols("beta b")


def same(left, right):
    return sympy.expand((left - right).subs(N, 3).doit()) == 0


def test_si_gives_the_papers_equations():
    found = pmp.conditions(karate())
    force = beta * Sum(A[J, K] * INFORMED[K], (K, 1, N)) + u[J]
    pull = beta * Sum(A[K, J] * lam[K] * S[K], (K, 1, N))
    assert same(found.states[0].rhs, S[J] * force)
    assert same(found.costates[0].rhs, lam[J] * force - pull)
    assert found.transversality[0].rhs == w[J]
    (switching,) = found.switching
    assert same(switching.rhs.args[0], lam[J] * S[J])
    assert found.control_law[0].rhs.args == (switching.lhs / (2 * b * p[M]), 0, sympy.oo)
    assert "lambda[j]' = " in str(found)
    assert r"\sum_k {A}_{k,j}" in found.latex


def test_the_printed_costate_equations_hold_along_a_solution():
    problem = published.by_age()
    found, printed, t = pmp.solve(problem), pmp.conditions(problem), 30.0
    values = {"A": problem.network.contacts, "w": problem.groups.fractions}
    values |= {"f": np.array(problem.model.f), "shots": found.control(t)}
    for state in "SEI":
        values |= {state: found.state(state, t), f"lambda_{state}": found.costate(t, state)}
    for state, equation in zip("SEI", printed.costates, strict=True):
        formula = equation.rhs.subs({N: 3, J: 2}).doit()
        numbers = {
            part: values[str(part.base)][tuple(int(k) - 1 for k in part.indices)]
            for part in formula.atoms(sympy.Indexed)
        }
        slope = np.diff(found.costate([t - 1e-3, t + 1e-3], state)[:, 1])[0] / 2e-3
        assert float(formula.xreplace(numbers)) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (published.hiv, "drug[m] = clip(phi[m]/psi[m], 0, 1)"),
        (lambda: karate(cost=nc.Linear(1), max_control=1), "1 if "),
        (lambda: karate(budget=0.1, max_spending_rate=0.2), "(mu + nu(t))"),
        (lambda: karate(cost=nc.PowerLaw(2, 1.5), min_reach=0.2), "kappa[j]"),
        (lambda: published.outbreak(nc.Quadratic(1), max_share={"I": 0.1}), "eta_I(t)"),
        (published.saturating, "gamma[j]"),
    ],
)
def test_each_kind_of_problem_prints(problem, expected):
    found = pmp.conditions(problem())
    assert expected in str(found)
    assert found.latex.count("{") == found.latex.count("}")
