import numpy as np
import pytest
from cases import lopsided

import netcampaign as nc
import pmp
from netcampaign.meanfield.integration import Run
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.problem import terms_of
from pmp import equations


def test_the_papers_variables_and_hazard_coordinates_give_the_same_sweep():
    model = nc.SI(lambda t: 0.3 + 0.2 * t, spontaneous=0.05)
    terms = terms_of(lopsided(model=model, control_effect=[1, 0.5, 2], initial={"I": {2: 0.5}}))
    control = ControlCurve.stepwise(terms.spending, [0, 0.4, 1], [[0.1, 0.3, 0], [0.2, 0, 0.5]])
    x, times = np.array([0.1, 0, 0.3]), np.linspace(0, 1, 23)
    reach, switching = equations.sweep(terms, control, x, 1e-11)
    tuned = Run(terms, control, x, 1e-11)
    assert reach == pytest.approx(tuned.reach, abs=1e-9)
    np.testing.assert_allclose(switching(times), tuned.switching(times), atol=1e-8)
    law = switching(times) / (2 * 4 * terms.groups.fractions)
    np.testing.assert_allclose(equations.control_law(terms, switching)(times), law)


def test_the_plain_method_runs_the_papers_equations(monkeypatch):
    reaches, sweep = [], equations.sweep

    def watched(*arguments):
        reach, switching = sweep(*arguments)
        reaches.append(reach)
        return reach, switching

    monkeypatch.setattr(equations, "sweep", watched)
    found = pmp.solve(lopsided(seeds="uniform"), "plain")
    assert len(reaches) == found.iterations
    assert reaches[-1] == pytest.approx(found.reach, abs=1e-7)
