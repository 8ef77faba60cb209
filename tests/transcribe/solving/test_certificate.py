import itertools

import numpy as np
import pytest
from cases import karate

import netcampaign as nc
import pmp
import transcribe


def grid_values(problem, count):
    """Return the best objective at each point of a grid over the simplex, its edges included."""
    shares, total = problem.groups.fractions, problem.seed_fraction
    grids = [np.linspace(0, min(1, total / share), count) for share in shares]
    points = set()
    for last in range(len(shares)):
        for others in itertools.product(*grids[:last], *grids[last + 1 :]):
            rest = (total - np.delete(shares, last) @ others) / shares[last]
            if -1e-12 <= rest <= 1 + 1e-12:
                points.add(tuple(np.insert(others, last, rest).clip(0, 1).round(12)))
    return [pmp.solve(problem.replace(seeds=x), tol=1e-6).objective for x in sorted(points)]


@pytest.mark.parametrize(
    ("n_groups", "count", "settings"),
    [
        (2, 40, {"seed_fraction": 0.3, "b": 1}),
        (2, 40, {"seed_fraction": 0.6, "budget": 0.05}),
        (3, 11, {"seed_fraction": 0.4}),
        (3, 11, {"seed_fraction": 0.3, "beta": 0.6, "b": 5}),
    ],
)
def test_no_point_of_a_dense_grid_beats_the_bound(n_groups, count, settings):
    problem = karate(n_groups=n_groups, **settings)
    found = transcribe.solve(problem, certify=True, form="condensed")
    best = max(grid_values(problem, count))
    assert found.objective <= found.upper_bound <= found.objective + 1e-5
    assert found.objective - 1e-3 < best <= found.upper_bound + 1e-6


def test_branching_escapes_from_a_local_optimum(monkeypatch):
    problem = karate(n_groups=3, seed_fraction=0.3, b=1)
    best = transcribe.solve(problem, form="condensed")
    monkeypatch.setattr("netcampaign.meanfield.starting_plans.other_seeds", lambda *_: [])
    corners = (pmp.no_control(problem.replace(seeds=seeds)) for seeds in np.eye(3))
    worst = min(
        (transcribe.solve(problem, form="condensed", warm_start=start) for start in corners),
        key=lambda found: found.objective,
    )
    assert worst.objective < best.objective - 1e-4
    mended = transcribe.solve(problem, form="condensed", warm_start=worst, certify=True)
    assert mended.objective == pytest.approx(best.objective, abs=1e-5)


def test_the_limit_on_boxes_is_reported_with_the_bound_reached():
    with pytest.warns(nc.AccuracyWarning, match="limit of 3 boxes stopped the proof"):
        found = transcribe.solve(karate(seed_fraction=0.4), certify=True, max_boxes=3)
    assert found.objective + 1e-5 < found.upper_bound <= 1
    assert "not ruled out" in found.message


def test_only_si_can_be_certified():
    with pytest.raises(nc.InputError, match="certify needs the SI model"):
        transcribe.solve(karate(model=nc.SIR(0.3, 0.5)), certify=True)
