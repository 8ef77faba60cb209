import json

import pytest
from cases import REFERENCE, _reference_groups

import netcampaign as nc
import transcribe

CASES = json.loads((REFERENCE / "constrained.json").read_text()) if REFERENCE.is_dir() else []
ARGUMENTS = "steps", "seed_fraction", "budget", "max_control"
CONDITIONS = "max_spending_rate", "min_reach", "target"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_optima_are_met_and_bounded(case):
    groups = _reference_groups(case["network"], case["groups"], case["directed"])
    cost = nc.Linear(case["a"]) if "a" in case else nc.Quadratic(case["b"])
    given = {key: case[key] for key in (*ARGUMENTS, *CONDITIONS) if key in case}
    problem = nc.Problem(
        groups.network, groups, nc.SI(case["beta"]), cost, seeds="uniform", **given
    )
    solution = transcribe.solve(problem)
    assert solution.objective == pytest.approx(case["objective"], abs=1e-7)
    assert solution.upper_bound == pytest.approx(case["objective"], abs=2e-7)
