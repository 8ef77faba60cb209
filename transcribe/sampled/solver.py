"""Sample average approximation: choose seeds, fit controls, and measure on a fresh sample."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.errors import Infeasible, InputError
from netcampaign.base.piecewise import Array
from netcampaign.network.network import label_ranks
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.data import ProblemData
from netcampaign.process.curves import state_curve
from netcampaign.process.reverse import estimation
from netcampaign.process.reverse.estimation import Estimate
from netcampaign.process.reverse.layout import SERVED, Mixture, traceable
from netcampaign.process.reverse.sample import RRSets, Sampler
from transcribe.sampled import chance, seeds
from transcribe.sampled.controls import Fit, Fitter
from transcribe.solving.options import Options

_SETS, _SETS_PER_GROUP = 200, 10  # for the controls; each divided by the precision
_SAFETY = 3.3  # the standard errors by which a plan aims above its floors and target
_ATTEMPTS = 4


class _Measured(NamedTuple):
    """A control for terms with fixed seeds, and what fresh RR sets say of it."""

    terms: ProblemData
    fit: Fit
    found: Estimate

    @property
    def plan(self) -> Plan:
        return Plan(self.fit.control, self.terms.seeding.default())

    @property
    def objective(self) -> float:
        return self.terms.objective(
            Mixture(self.terms).value(self.found.reach), self.fit.control.cost
        )


def solve(
    data: ProblemData, options: Options, generator: np.random.Generator, precision: float
) -> SolverResult:
    """Return the best plan that is found for the random process."""
    if not traceable(data):
        raise InputError(
            f'dynamics="random" serves {SERVED}. For this problem use dynamics="mean-field", and '
            "measure that plan on the random process with nc.judge or nc.simulate."
        )
    if data.conditions.chance is not None:
        return chance.solve(
            data, lambda mean: solve(mean, options, generator, precision), generator, precision
        )
    steps, choice = _Steps(Fitter(data, options), generator, precision), data.seeding.choice
    if choice is None and data.seeding.fixed is not None:
        return steps.answer(steps.settle(data))
    plain = data.seeding.default() if choice is None else choice.by_degree(data.network)
    simple = seeds.with_seeds(data, plain)
    sets, start = steps.first_fit(simple)
    baseline = None
    if choice is not None and choice.compared:
        try:
            baseline = steps.settle(simple, (sets, start))
        except Infeasible:
            baseline = None
    del sets
    chosen, note = seeds.choose(data, steps.fitter, start, generator, precision)
    if baseline is None:
        return steps.answer(steps.settle(chosen), note=note)
    best = baseline
    if not np.array_equal(_in_order(chosen).seeding.named, baseline.terms.seeding.named):  # type: ignore[arg-type]
        try:
            best = steps.settle(chosen)
        except Infeasible:
            best = baseline
        if (
            best.objective < baseline.objective
        ):  # its estimate has won a contest, so it is not fresh
            best = baseline = steps.settle(simple)
    return steps.answer(best, baseline.objective, note)


def _in_order(data: ProblemData) -> ProblemData:
    """Return the terms with any named seeds in the order of their labels."""
    if (named := data.seeding.named) is None:
        return data
    return data.with_seed_nodes(named[np.argsort(label_ranks(data.network)[named])])


class _Steps:
    """What is done for each set of seeds."""

    def __init__(self, fitter: Fitter, generator: np.random.Generator, precision: float) -> None:
        self.fitter, self._generator, self._precision = fitter, generator, precision
        self._levels = fitter.reaches.levels

    def first_fit(self, data: ProblemData) -> tuple[RRSets, Fit]:
        """Return new RR sets under the terms' seeds, and the best control on them."""
        fitter = self.fitter
        sampler = Sampler(data, fitter.basis.times, fitter.reaches.odds, self._generator)
        wanted = max(_SETS * math.sqrt(len(self._levels)), _SETS_PER_GROUP * len(data.effect))
        sets = sampler.draw(min(math.ceil(wanted / self._precision), sampler.most))
        return sets, fitter.fit(sets, self._levels)

    def settle(self, data: ProblemData, first: tuple[RRSets, Fit] | None = None) -> _Measured:
        """Fit the control and measure it.

        Floors and a target are then raised by what the fit's sample overstates, and by a margin for
        that measurement. The control is fitted again, and measured again.
        """
        data, levels = _in_order(data), self._levels
        sets, fit = first or self.first_fit(data)
        result = self._measured(data, fit, precision := self._precision)
        for _ in range(_ATTEMPTS if levels.any() else 0):
            found = result.found
            allowance = (fit.reaches - found.values + _SAFETY * found.errors) * (levels > 0)
            fit = self.fitter.fit(sets, np.maximum(levels + allowance, 0))
            if fit.met < 1:
                short = levels + allowance - fit.reaches > 2 * _SAFETY * found.errors
                if short.any() or precision < self._precision:
                    raise self._refusal(fit.reaches - allowance - 2 * _SAFETY * found.errors)
                precision /= 4  # only the margin for error may be in the way
            result = self._measured(data, fit, precision)
            if fit.met == 1 and (result.found.values >= levels).all():
                break
        return result

    def _measured(self, data: ProblemData, fit: Fit, precision: float) -> _Measured:
        plan = Plan(fit.control, data.seeding.default())
        return _Measured(data, fit, estimation.estimate(data, plan, self._generator, precision))

    def _refusal(self, safe: Array) -> Infeasible:
        """`safe` holds reaches that one plan surely attains."""
        levels, safe, nearest_levels = self._levels, np.clip(safe, 0, 1 - 1e-6), []
        if safe[0] < levels[0]:
            nearest_levels.append(("target", f"target={_floor(safe[0])}"))
        if (safe[1:] < levels[1:]).any():
            names = [self.fitter.terms.groups.names[m] for m in self.fitter.reaches.floored]
            nearest = dict(zip(names, map(_floor, np.minimum(safe, levels)[1:]), strict=True))
            alike = np.ptp(levels[1:]) == 0
            nearest_levels.append(
                ("min_reach", f"min_reach={min(nearest.values()) if alike else nearest}")
            )
        names_, values = (" and ".join(part) for part in zip(*nearest_levels, strict=True))
        return Infeasible(
            f"No plan was found that surely meets {names_} on the random process. The nearest "
            f"found is about {values}. Ask for that, or allow more seeds or spending."
        )

    def answer(
        self, best: _Measured, by_degree: float | None = None, note: str = ""
    ) -> SolverResult:
        """Return the answer, whose curves and losses are sampled when they are first read."""
        (data, fit, found), plan, outcome = best, best.plan, best.fit.outcome
        curve_key, loss_key = self._generator.integers(2**63, size=2).tolist()
        message = (
            f"Optimised on a sample, and measured on {found.sets:,} fresh reverse-reachable sets."
        )
        converged = outcome.solved and bool((found.values >= self._levels).all())
        if outcome.exhausted:
            message = "IPOPT stopped at max_iterations. Raise it."
        elif not outcome.solved:
            message = f"IPOPT gave up on the sampled problem: {outcome.status}"
        elif not converged:
            message = "Fresh samples fall short of min_reach or target. Ask for a finer precision."
        rough = estimation.warn_if_rough(data, plan, found, self._precision)
        found = estimation.at_the_horizon(data, plan, found, self._generator, self._precision)
        losses = functools.partial(
            estimation.losses, data, plan, np.random.default_rng(loss_key), found.sets
        )
        return SolverResult(
            plan=plan,
            trajectory=Trajectory(
                data, plan.seeds, lambda: (state_curve(data, plan, found.reach, curve_key),)
            ),
            objective=best.objective,
            reach=found.reach,
            cost=fit.control.cost,
            value=Mixture(data).value(best.found.reach),
            dynamics="random",
            interval=found.interval,
            budget_price=None if data.budget is None else fit.cost_price,
            prices=self._prices(data, fit),
            losses=None if data.seeding.named is None else losses,
            degree_objective=by_degree,
            converged=converged,
            message=" ".join(filter(None, [message, note, rough])),
            iterations=max(len(outcome.history) - 1, 0),
            history=tuple(outcome.history),
            method="nlp",
            form="sampled",
            driver=self.fitter.options.driver,
            mesh=self.fitter.basis.breaks,
        )

    def _prices(self, data: ProblemData, fit: Fit) -> dict[str, Any]:
        conditions = data.conditions
        prices: dict[str, Any] = {}
        if conditions.cap is not None:
            prices["max_spending_rate"] = fit.cap_price
        if conditions.floors is not None:
            prices["min_reach"] = np.zeros(len(data.groups))
            prices["min_reach"][self.fitter.reaches.floored] = fit.factors[1:]
        if conditions.target is not None:
            prices["target"] = fit.factors[0]
        return prices


def _floor(value: float) -> float:
    """Round down to three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1.0
    return float(f"{math.floor(value / unit + 1e-9) * unit:.3g}")
