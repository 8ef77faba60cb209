"""An answer joined to its problem, and read in the user's own labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.frozen import FrozenMapping, frozen
from netcampaign.base.piecewise import Array
from netcampaign.network.edges import counted
from netcampaign.network.network import label_ranks
from netcampaign.plan.answer import SolverResult
from netcampaign.problem.choice import fees_of
from netcampaign.problem.problem import Problem
from netcampaign.problem.seeds import Pick


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(SolverResult):
    """All that can be read of a `Solution`, which documents the attributes."""

    problem: Problem
    seeds: Array = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        shares = self.terms.seeding.shares(self.plan.seeds, self.problem.groups)
        vars(self).update(seeds=frozen(shares))

    @functools.cached_property
    def _ranked(self) -> tuple[Array, Array] | None:
        """The named seeds' positions and losses, most valuable first."""
        nodes = self.terms.seeding.named
        if nodes is None or self.losses is None:
            return None
        losses = self.losses().values
        # Losses that differ only by rounding are ties, and those go by label.
        level = np.round(losses / (1e-6 * np.abs(losses).max(initial=1e-300)))
        order = np.lexsort((label_ranks(self.problem.network)[nodes], -level))
        return nodes[order], losses[order]

    @property
    def seed_nodes(self) -> list[Hashable] | None:
        """The labels of the named seeds, most valuable first. None where seeds are shares."""
        labels = self.problem.network.nodes
        return None if self._ranked is None else [labels[j] for j in self._ranked[0].tolist()]

    @property
    def seed_losses(self) -> Array | None:
        """The value that the same controls would lose without each of `seed_nodes`, shape (k,)."""
        return None if self._ranked is None else frozen(self._ranked[1])

    def control(self, t: ArrayLike) -> Array:
        """Return all controls side by side: shape (K,) at one time, (len(t), K) at several."""
        return self.plan.control(self._times(t))

    def informed(self, t: ArrayLike) -> Array:
        """Return each node's probability of counting as reached: shape (N,) or (len(t), N)."""
        flows = self.terms.flows
        if not flows.reached.any():
            raise InputError(
                "The Equations count no state as reached. Use state(name, t), or give them "
                "reached=."
            )
        most = 1 if flows.probabilities else np.inf
        return self._per_node(
            lambda s: np.minimum(flows.reached @ self.trajectory.states(s), most), t
        )

    def state(self, name: str, t: ArrayLike) -> Array:
        """Return each node's probability of the model's state `name`: (N,) or (len(t), N)."""
        states = self.problem.model.states
        c = states.index(checks.choice("name", name, states))
        return self._per_node(lambda s: self.trajectory.states(s)[c], t)

    def costate(self, t: ArrayLike, state: str | None = None) -> Array:
        """Return the gain per unit of probability converted: shape (N,) or (len(t), N).

        It is the Lagrangian's, so the prices of the constraints count, and the control law applied
        to it gives the control. With no constraints, the gain is in `value`. For `Equations`,
        name a `state` to get the gain per unit of that state.
        """
        model, flows = self.problem.model, self.terms.flows
        if flows.probabilities and state is not None:
            raise InputError(
                "A Model has one costate, that of its control's move. Leave state out."
            )
        if state is None and model.seeded is None:
            if len(model.states) > 1:
                raise InputError(f"Say which state's costate, as costate(t, {model.states[0]!r}).")
            state = model.states[0]
        if state is not None:
            c = model.states.index(checks.choice("state", state, model.states))
            return self._per_node(lambda s: self.trajectory.curves[1].at(s)[c], t)
        return self._per_node(self.trajectory.costate, t)

    @property
    def corners(self) -> Array:
        """The times at which a control may jump or kink; with `Linear`, its switching times."""
        control = self.plan.control
        if control.priced or self.terms.periods is not None:
            return frozen(control.corners)
        return frozen(control.switches)

    @property
    def resource(self) -> Array:
        """The cost per head of each column's audience, shape (K,).

        With one control for everyone, ``groups.fractions @ resource == cost``.
        """
        return self.plan.control.spent.sum(axis=0) / self.terms.spending.shares

    @property
    def controls(self) -> Mapping[str, Callable[[ArrayLike], Array]]:
        """Each control by name, as a function like `control` with a column per group of its own."""
        return FrozenMapping(
            (channel.name, functools.partial(self._columns, channel.columns))
            for channel in self.terms.channels
        )

    def _columns(self, columns: slice, t: ArrayLike) -> Array:
        return self.control(t)[..., columns]

    @property
    def costs(self) -> Mapping[str, float]:
        """What each control costs, by name."""
        spent = self.plan.control.spent.sum(axis=0)
        return FrozenMapping((c.name, float(spent[c.columns].sum())) for c in self.terms.channels)

    @property
    def fees(self) -> float:
        """What the seeds are paid."""
        seeds, nodes = self.problem.seeds, self.terms.seeding.named
        if not isinstance(seeds, Pick) or seeds.price is None or nodes is None:
            return 0.0
        return float(fees_of(seeds, nodes, self.problem.network).sum())

    @property
    def spend(self) -> float:
        """Everything that is paid: the controls' cost and the seeds' fees."""
        return self.cost + self.fees

    def pick_seeds(self, *, rng: int | np.random.Generator | None = 0) -> list[Hashable]:
        """Draw actual nodes to seed, uniformly within each group. Named seeds are just listed.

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
        if network.sizes is not None:
            raise InputError(
                "pick_seeds needs persons, and the nodes of Populations are none. Use seeds."
            )
        if (named := self.seed_nodes) is not None:
            return named
        wanted = self.seeds * groups.sizes
        counts = np.floor(wanted + 1e-9).astype(int)
        missing = int(np.floor(wanted.sum() + 0.5)) - counts.sum()
        counts[np.lexsort((generator.random(len(groups)), counts - wanted))[:missing]] += 1
        with np.errstate(divide="ignore"):  # those who are no longer open come last
            turn = generator.random(network.n_nodes)[label_ranks(network)] / self.terms.seeding.open
        order = np.lexsort((turn, groups.index))
        place = np.arange(network.n_nodes) - np.repeat(
            groups.sizes.cumsum() - groups.sizes, groups.sizes
        )
        picked = order[place < np.repeat(counts, groups.sizes)]
        return [network.nodes[j] for j in picked[np.argsort(label_ranks(network)[picked])]]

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
        if (named := self.terms.seeding.named) is not None:
            seeds = f"<{counted(len(named), 'node')}>"
        model = self.problem.model
        gain = f"reach {self.reach:.6f}" if model.reached else f"value {self.value:.6f}"
        seeded = "" if model.seeded is None else f", seeds {seeds}"
        return (
            f"<Solution by {self.method}, {state}: objective {self.objective:.7f}, "
            f"{gain}, cost {self.cost:.6f}{seeded}>"
        )


def checked_result(name: str, value: Any) -> Result:
    """Return `value` if it is a solver's solution."""
    if not isinstance(value, Result):
        raise InputError(
            f"{name} must be an nc.Solution, not a {type(value).__name__}. Make one with "
            "transcribe.solve(problem) or pmp.solve(problem)."
        )
    return value
