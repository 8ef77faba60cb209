"""What a solver returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.network import label_ranks
from netcampaign.plan.control import Control
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.problem import Problem


class Iterate(NamedTuple):
    """One iteration: its objective, and the solver's own measure of what is left to do."""

    objective: float
    residual: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """A plan, what it achieves, and the checks that it passed.

    Attributes
    ----------
    problem : Problem
    objective, reach, cost : float
    seeds : ndarray, shape (M,)
        The share of each group that is informed at time 0.
    budget_price : float or None
        The reach that one more unit of budget would buy. It is infinite for a budget of 0, unless
        the cost has a linear part.
    converged : bool
    message : str
    iterations : int
    history : tuple of (objective, residual)
        One entry per iteration.
    kkt_residual : float or None
        How far CasADi finds the NLP's point from the first-order conditions.
    error_estimate : float or None
        The estimated error of `objective`, discretisation included.
    upper_bound : float or None
        No plan for this problem has a larger objective.
    step_loss : float or None
        With `steps`, how much higher the objective of the free optimum is.
    method : str
        "nlp", "sweep", "pyomo", or the name of a baseline.
    form, driver, scheme : str or None
        How the NLP was solved.
    mesh : ndarray, shape (intervals + 1,)
        The time grid of the solve.
    setup_time, solve_time : float
        Seconds spent building the problem for the solver, and on all the rest.
    """

    problem: Problem
    objective: float
    reach: float
    cost: float
    seeds: Array
    budget_price: float | None = None
    converged: bool
    message: str
    iterations: int = 0
    history: tuple[Iterate, ...] = ()
    kkt_residual: float | None = None
    error_estimate: float | None = None
    upper_bound: float | None = None
    step_loss: float | None = None
    method: str
    form: str | None = None
    driver: str | None = None
    scheme: str | None = None
    mesh: Array
    setup_time: float = 0.0
    solve_time: float = 0.0
    _control: Control = field()
    _trajectory: Trajectory = field()

    def __post_init__(self) -> None:
        vars(self).update(seeds=frozen(self.seeds), mesh=frozen(self.mesh))

    def control(self, t: ArrayLike) -> Array:
        """Return the controls: shape (M,) at one time, (len(t), M) at several."""
        return self._control(self._times(t))

    def informed(self, t: ArrayLike) -> Array:
        """Return each node's probability of counting as reached: shape (N,) or (len(t), N)."""
        reached = self.problem._terms.flows.reached
        return self._per_node(lambda s: np.minimum(reached @ self._trajectory.states(s), 1), t)

    def state(self, name: str, t: ArrayLike) -> Array:
        """Return each node's probability of the model's state `name`: (N,) or (len(t), N)."""
        states = self.problem.model.states
        c = states.index(checks.choice("name", name, states))
        return self._per_node(lambda s: self._trajectory.states(s)[c], t)

    def costate(self, t: ArrayLike) -> Array:
        """Return the reach gained per unit of probability converted: shape (N,) or (len(t), N)."""
        return self._per_node(self._trajectory.costate, t)

    @property
    def resource(self) -> Array:
        """The cost per head in each group, shape (M,); ``groups.fractions @ resource == cost``."""
        return self._control.spent.sum(axis=0) / self.problem.groups.fractions

    def pick_seeds(self, *, rng: int | np.random.Generator | None = 0) -> list[Hashable]:
        """Draw actual nodes to seed, uniformly within each group.

        Parameters
        ----------
        rng : int or numpy.random.Generator

        Returns
        -------
        list of labels
            ``sum(seeds * groups.sizes)`` of them, rounded to the nearest whole number. Each
            group's count is within 1 of its share.
        """
        groups, network = self.problem.groups, self.problem.network
        generator = checks.generator(rng)
        wanted = self.seeds * groups.sizes
        counts = np.floor(wanted + 1e-9).astype(int)
        missing = int(np.floor(wanted.sum() + 0.5)) - counts.sum()
        counts[np.lexsort((generator.random(len(groups)), counts - wanted))[:missing]] += 1
        order = np.lexsort((generator.random(network.n_nodes)[label_ranks(network)], groups.index))
        place = np.arange(network.n_nodes) - np.repeat(
            groups.sizes.cumsum() - groups.sizes, groups.sizes
        )
        picked = order[place < np.repeat(counts, groups.sizes)]
        return [network.nodes[j] for j in picked[np.argsort(label_ranks(network)[picked])]]

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole solution, with its problem, to a file that `load` reads."""
        from netcampaign import storage

        storage.save(self, path, overwrite=overwrite)

    def _times(self, t: Any) -> Array:
        horizon = self.problem.horizon
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            times = np.array(np.nan)
        if not ((times >= -1e-9 * horizon) & (times <= horizon * (1 + 1e-9))).all():
            raise InputError(f"t must lie between 0 and the horizon, {horizon:g}.")
        return np.clip(times, 0, horizon)

    def _per_node(self, function: Callable[[float], Array], t: ArrayLike) -> Array:
        times = self._times(t)
        out = np.empty((*times.shape, self.problem.network.n_nodes))
        for index, time in np.ndenumerate(times):
            out[index] = function(float(time))
        return out

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        seeds = np.array2string(self.seeds, precision=4, suppress_small=True, threshold=10)
        return (
            f"<Solution by {self.method}, {state}: objective {self.objective:.7f}, "
            f"reach {self.reach:.6f}, cost {self.cost:.6f}, seeds {seeds}>"
        )

    def _repr_html_(self) -> str:
        from netcampaign.output import summary

        return summary.html(self)
