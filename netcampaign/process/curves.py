"""Monte Carlo estimates of the state probabilities over time, from forward runs."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Piecewise
from netcampaign.base.status import solving
from netcampaign.plan.answer import Plan
from netcampaign.problem.data import ProblemData
from netcampaign.process.simulation import Runner

_WORK, _PASSES = 1e8, 30  # nodes and links visited: this many, and so many times the network
_RUNS = 20, 40_000


def state_curve(terms: ProblemData, plan: Plan, reach: float, key: int) -> Piecewise:
    """Return the probabilities, (C, N) at each time, for a model in which nobody forgets.

    The runs are noisier than the estimate `reach`, so the curve is scaled to end on that.
    """
    generator, flows = np.random.default_rng(key), terms.flows
    start = terms.seeding.start(plan.seeds, flows)
    parts = int(np.clip(1e7 / start.size, 8, 40))
    with solving(None):
        runner = Runner(terms, plan)
        runs = int(np.clip(runner.affordable(_WORK + _PASSES * runner.size, generator), *_RUNS))
        moved = runner.run(runs, generator, parts).moves.cumsum(axis=0, dtype=np.int32) / runs
    # The start is known exactly, so only the moves carry noise.
    reached = np.minimum(-moved[:, 0], start[0])
    wanted, found = (
        max(reach - terms.weights @ (1 - start[0]), 0),
        terms.weights @ reached[-1],
    )
    if wanted <= found:
        reached *= wanted / (found or 1)
    else:  # those who can hear at all make up the rest, as the others did over time
        left, progress = (start[0] - reached[-1]), np.linspace(0, 1, parts + 1)[1:]
        progress = reached @ terms.weights / found if found else progress
        able = left * (reached[-1] > 0)
        left = able if terms.weights @ able >= wanted - found else left
        reached += np.outer(progress, left) * min((wanted - found) / (terms.weights @ left or 1), 1)
    p = np.repeat(start[None], parts + 1, axis=0)
    p[1:, 0] = np.maximum(start[0] - reached, 0)
    p[1:, 2:] = np.minimum(start[2:] + moved[:, 2:], 1 - p[1:, :1])
    p[1:, 1] = np.maximum(1 - p[1:, 0] - p[1:, 2:].sum(axis=1), 0)
    times = np.linspace(0, terms.horizon, parts + 1)
    return Piecewise(times, np.array([0.0, 1.0]), np.stack([p[:-1], p[1:]], axis=1))
