"""The spreading rate that gives a known reach with no campaign."""

from __future__ import annotations

import functools

import numpy as np
from scipy.optimize import brentq

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.meanfield.evaluation import evaluate
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import Network
from netcampaign.problem.models import SI, Model
from netcampaign.problem.problem import Problem


def calibrate(
    network: Network,
    reach: float = 0.1,
    *,
    model: Model | None = None,
    horizon: float = 1.0,
    seed_fraction: float = 0.01,
) -> float:
    """Find the constant beta at which uniform seeds and no control give `reach` at the deadline.

    Parameters
    ----------
    network : Network
    reach : float
    model : Model, optional
        A built-in model, whose other rates are kept. By default SI.
    horizon, seed_fraction : float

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
    reach = checks.number("reach", reach, positive=True, most=1)
    everyone = numbered_groups(network, np.zeros(network.n_nodes, int), [0])
    problem = Problem(
        network, everyone, model or SI(0), horizon=horizon, seed_fraction=seed_fraction
    )

    @functools.cache
    def reached(beta: float) -> float:
        return evaluate(problem.replace(model=problem.model.replace(beta=beta)), 0.0).reach

    if reached(0.0) >= reach - 1e-12:
        if reached(0.0) <= reach + 1e-12:
            return 0.0
        raise InputError(
            f"reach {reach:g} is below {reached(0.0):.6g}, the reach with no spreading at all. "
            "Ask for more, or lower seed_fraction."
        )
    low, high = 0.0, network.n_nodes / (horizon * (network.adjacency.sum() or 1.0)) / 4
    for _ in range(14):
        if reached(high) >= reach:
            return float(brentq(lambda beta: reached(beta) - reach, low, high, rtol=1e-9))
        low, high = high, 2 * high
    raise InputError(
        f"reach {reach:g} is out of range: even beta = {low:.3g} reaches only {reached(low):.6g}. "
        "Ask for less, or raise seed_fraction."
    )
