"""The spreading rate that gives a known reach with no campaign."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable

import numpy as np
from scipy.optimize import brentq

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.meanfield.evaluation import evaluate
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import Network
from netcampaign.plan.answer import Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.models import SI, Model
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named

_PRECISION = 0.003  # the standard error of a simulated reach, as a share of it
_PILOT, _WORK = 50, 3e7  # the runs that show the scatter, and the most work for one beta


def calibrate(
    network: Network,
    reach: float = 0.1,
    *,
    model: Model | None = None,
    horizon: float = 1.0,
    seed_fraction: float = 0.01,
    seeds: Named | Iterable[Hashable] | None = None,
    dynamics: str | None = None,
    rng: int | np.random.Generator | None = 0,
) -> float:
    """Find the constant beta at which seeds and no control give `reach` at the deadline.

    It matches one total, and does not tell which other places would take a message up best.

    Parameters
    ----------
    network : Network
    reach : float
        It includes the seeds.
    model : Model, optional
        One with a rate named beta. Its other rates are kept. By default SI.
    horizon, seed_fraction : float
    seeds : labels or Named, optional
        The people who really were seeded, in place of a uniform `seed_fraction`.
    dynamics : {"mean-field", "random"}, optional
        Where the reach is matched: by default on the random process if `seeds` are given, and
        otherwise in the equations. A simulated mean is matched to about 0.3 % of itself, or as
        well as some seconds of work allow.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    float

    Raises
    ------
    InputError
        If no beta gives this reach.
    """
    if not isinstance(network, Network):
        raise InputError("network must be a Network. Make it with nc.Network(graph).")
    if not isinstance(model, Model | None):
        raise InputError(
            "calibrate sets the beta of a model such as nc.SIR. For your own equations, find the "
            "root of nc.evaluate(problem, 0).reach over the parameter."
        )
    reach = checks.number("reach", reach, positive=True, most=1)
    dynamics = dynamics or ("mean-field" if seeds is None else "random")
    random = checks.choice("dynamics", dynamics, ("mean-field", "random")) == "random"
    everyone = numbered_groups(network, np.zeros(network.n_nodes, int), [0])
    problem = Problem(
        network, everyone, model or SI(0), horizon=horizon, seed_fraction=seed_fraction
    )
    if seeds is not None:
        problem = problem.replace(seeds=seeds if isinstance(seeds, Named) else Named(seeds))

    def at(beta: float) -> Problem:
        return problem.replace(model=problem.model.replace(beta=beta))

    scale = network.n_nodes / (horizon * (network.adjacency.sum() or 1.0)) / 4
    with solving():
        beta = _root(lambda beta: evaluate(at(beta), 0.0).reach, reach, scale, 1e-9)
        if not (random and beta):
            return beta
        key = int(checks.generator(rng).integers(2**63))
        return _root(
            functools.partial(_simulated, at, reach, key), reach, 1.25 * beta, _PRECISION / 2
        )


def _root(reached: Callable[[float], float], reach: float, high: float, rtol: float) -> float:
    reached, low = functools.cache(reached), 0.0
    if reached(0.0) >= reach - 1e-12:
        if reached(0.0) <= reach * (1 + rtol) + 1e-12:
            return 0.0
        raise InputError(
            f"reach {reach:g} is below {reached(0.0):.6g}, the reach with no spreading at all. "
            "Ask for more, or lower seed_fraction."
        )
    for _ in range(14):
        if reached(high) >= reach:
            return float(brentq(lambda beta: reached(beta) - reach, low, high, rtol=rtol))
        low, high = high, 2 * high
    raise InputError(
        f"reach {reach:g} is out of range: even beta = {low:.3g} reaches only {reached(low):.6g}. "
        "Ask for less, or raise seed_fraction."
    )


def _simulated(at: Callable[[float], Problem], reach: float, key: int, beta: float) -> float:
    """Return the mean reach. Far from `reach`, a few runs tell on which side it lies."""
    from netcampaign.process.simulation import Runner

    terms, rng = terms_of(at(beta)), np.random.default_rng(key)
    nothing = ControlCurve.stepwise(terms.spending, [0, terms.horizon], [[0.0]])
    runner = Runner(terms, Plan(nothing, terms.seeding.default()))
    most = max(runner.affordable(_WORK, rng), 4)
    outcomes = runner.run(min(_PILOT, most), rng).outcomes
    while len(outcomes) < most:
        error = outcomes.std() / np.sqrt(len(outcomes))
        if error <= max(_PRECISION * reach, abs(outcomes.mean() - reach) / 5):
            break
        more = min(2 * len(outcomes), most - len(outcomes))
        outcomes = np.append(outcomes, runner.run(more, rng).outcomes)
    return float(outcomes.mean())
