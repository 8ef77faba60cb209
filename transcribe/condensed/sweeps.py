"""Pontryagin's sweep on the NLP's own mesh, which shares its state solves with IPOPT.

A round costs no more for many groups than for few, and it inverts g' exactly, so neither a bound
nor a cost that is far from quadratic slows it. Its fixed points are the NLP's first-order points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.plan.answer import Iterate
from transcribe.collocation.decisions import Slots
from transcribe.condensed.curvature import damped
from transcribe.condensed.marching import Integrator, NoContraction

_MEMORY = 8
ROUGHEST = 1e-3


@dataclass(frozen=True, eq=False)
class Round:
    """A plan, and what its multipliers say. Controls have the shape (slots, M).

    Attributes
    ----------
    asked : ndarray
        The marginal cost that set the controls u.
    worth, gradient : ndarray
        The derivatives of the reach by u, per unit time, and by the seeds.
    give : ndarray
        The mean du/d`asked` between here and the best reply, times the slot's duration.
    step : ndarray
        The change of `asked` that Newton's method would make in a network with no edges.
    safe_step : ndarray
        A plainer one, which is sure to start uphill.
    control_gap, left : float
        What the best reply promises, and that plus what a step of the seeds does.
    """

    asked: Array
    u: Array
    seeds: Array
    cost: float
    objective: float
    tolerance: float
    switching: Array
    gradient: Array
    price: float
    give: Array
    step: Array
    safe_step: Array
    control_gap: float
    left: float


class Sweeps:
    """Improves a marcher's plan, with Anderson's acceleration. A step downhill is undone.

    The marcher must have been solved to `rough`, and is never solved more finely than `inner`.
    """

    def __init__(self, integrator: Integrator, rough: float, inner: float) -> None:
        self.integrator, self.terms, self._inner = integrator, integrator.terms, inner
        self._slots = Slots(self.terms, integrator.mesh)
        self._budget = self.terms.budget if self.terms.fixed_control is None else None
        u = self._slots.mean(integrator.u)
        asked = self.terms.spending.slope(u)
        self._last: tuple[Round | None, Array | None]  # what was last read, and the marcher's u
        if self._budget and self._cost(u) < self._budget / 2:  # its burst fell between the points
            scale, u = self._spend(asked)
            asked = scale * asked
            integrator.forward(u[self._slots.of_points], integrator.seeds, rough)
            integrator.backward(rough)
        self.best = self._read(asked, u, rough, 1.0)

    def rounds(self) -> Iterator[Round]:
        """Yield the best round before each trial, until no step improves it."""
        cap, free = self.terms.seeding.simplex.cap, self.terms.seeding.fixed is None
        memory, damping, length = [self.best], 1.0, 1 / self.integrator.stake
        while damping > 1e-6:
            yield self.best
            # The states are solved only as finely as what is left to gain can tell.
            tolerance = max(min(0.03 * damping * math.sqrt(self.best.left), ROUGHEST), self._inner)
            if self.best.tolerance > 300 * tolerance and not self.settle(tolerance):
                return
            now = self.best
            memory = memory if memory[-1] is now else [now]
            trial = self._try(*self._blend(memory, damping, length), tolerance)
            if trial is not None and self._improves(now, trial):
                was, face = ([r.seeds == 0, r.seeds == cap] for r in (now, trial))
                # On another face of the simplex, the memory describes another function.
                memory = [*memory[-_MEMORY:], trial] if np.array_equal(was, face) else [trial]
                length = self._next_length(now, trial, length) if free else length
                self.best, damping = trial, min(1.0, 1.5 * damping)
            elif len(memory) > 1:
                memory = [now]
            else:
                shorter = self._next_length(now, trial, length) if trial else length
                damping, length = damping / 3, min(length / 3, shorter)

    def converge(self, gap: float, limit: int) -> tuple[str, list[Iterate]]:
        """Sweep until `gap` is left. Return "solved", "limit" or, if stuck, "", and the history."""
        history: list[Iterate] = []
        for now in self.rounds():
            history.append(Iterate(now.objective, now.left))
            report(f"sweep {len(history)}: objective {now.objective:.7f}")
            if now.left <= gap and self.settle(self._inner) and self.best.left <= 2 * gap:
                return "solved", history
            if len(history) > limit:
                return "limit" if self.settle(self._inner) else "", history
        self.settle(self._inner)
        return "", history

    def settle(self, tolerance: float) -> bool:
        """Leave the marcher at the best plan, solved to `tolerance`; say whether that worked."""
        there = self._last[0] is self.best and self._last[1] is self.integrator.u
        if there and self.best.tolerance <= tolerance:
            return True
        again = self._try(self.best.asked, self.best.seeds, tolerance)
        self.best = self.best if again is None else again
        return again is not None

    def _try(self, asked: Array, seeds: Array, tolerance: float) -> Round | None:
        self._last = None, None
        scale, u = self._spend(asked)
        try:
            with np.errstate(all="ignore"):
                self.integrator.forward(u[self._slots.of_points], seeds, tolerance)
                self.integrator.backward(max(tolerance, 30 * self._inner))
        except NoContraction:
            return None
        return self._read(scale * asked, u, tolerance, self.best.price)

    def _read(self, asked: Array, u: Array, tolerance: float, price: float) -> Round:
        """Return the round at which the marcher stands."""
        integrator, terms = self.integrator, self.terms
        seeds, gradient = integrator.seeds, integrator.seed_gradient
        switching = self._slots.mean(integrator.stage_switching)
        if self._budget:
            price = float((np.abs(switching) * u).sum() / ((asked * u).sum() + 1e-100)) + 1e-100
        scale, maximiser = self._spend(switching / price)
        price /= scale
        cost = self._cost(u)
        gain = self._total(switching * (maximiser - u)) - price * (self._cost(maximiser) - cost)
        control_gap = left = abs(gain)
        if terms.seeding.fixed is None:
            simplex = terms.seeding.simplex
            length = 1 / integrator.stake
            move = simplex.project(seeds + length * gradient / simplex.price) - seeds
            left += abs(gradient @ move - simplex.price @ move**2 / (2 * length))
        objective = terms.objective(integrator.reach, cost)
        if self._budget and abs(cost / self._budget - 1) < 0.1:
            objective -= price * (cost - self._budget)  # a start keeps it only on its own mesh
        left = min(left, abs(1 - objective))  # no plan reaches more than everyone
        steps = self._steps(asked, u, switching / price, maximiser)
        found = switching, gradient, price, *steps, control_gap, left
        now = Round(asked, u, seeds, cost, objective, tolerance, *found)
        self._last = now, integrator.u
        return now

    def _steps(
        self, asked: Array, u: Array, switching: Array, maximiser: Array
    ) -> tuple[Array, Array, Array]:
        """Return a round's `give`, `step` and `safe_step`. This `switching` is in units of cost."""
        miss = switching - asked if self.terms.fixed_control is None else 0 * asked
        audience = self.terms.effect * np.abs(switching)
        give, damping = self._give(asked, u, miss, maximiser, audience)
        misses = np.array([miss, switching]) if self._budget else miss[None]
        steps = damping * misses
        if (strong := damping < 0.9).any():
            steps[..., strong] = damped(audience[:, strong], give[:, strong], misses[..., strong])
        if not self._budget:
            return give, steps[0], damping * miss
        # The price moves so that the step costs nothing. That rescales all groups alike, so only
        # an even step is sure to lead uphill.
        extra, rise = (give * asked * steps).sum(axis=(1, 2))
        return give, steps[0] - steps[1] * (extra / rise if rise > 0 else 0), damping.min() * miss

    def _give(
        self, asked: Array, u: Array, miss: Array, maximiser: Array, audience: Array
    ) -> tuple[Array, Array]:
        """Return `give` over the share of `miss` that is safe for each group, and that share."""
        share = np.ones(u.shape[1])
        for _ in range(8):
            move = share * miss
            give = (
                self._slots.durations * np.maximum((maximiser - u) * move, 0) / (move**2 + 1e-300)
            )
            safe = 1 / (1 + (give * audience).sum(axis=0))
            if (np.abs(np.log(safe / share)) < 1).all():
                break
            share = np.sqrt(share * safe)
            maximiser = self.terms.spending.best(asked + share * miss)
        return give, safe

    def _spend(self, asked: Array) -> tuple[float, Array]:
        """Return the factor on these marginal costs that spends the budget, and their controls."""
        terms, spending = self.terms, self.terms.spending
        if terms.fixed_control is not None:
            return 1.0, terms.fixed_control + 0 * asked
        u = spending.best(asked)
        if not terms.budget:
            return 1.0, u
        # The secant method on logarithms, which are linear for a power of u, within a bracket.
        low, high, at, last = -math.inf, math.inf, 0.0, None
        for _ in range(80):
            miss = math.log(max(self._cost(u) / terms.budget, 1e-100))
            if abs(miss) < 1e-14 or high - low < 1e-15 or abs(at) > 60 or (last and at == last[0]):
                break
            low, high = (at, high) if miss < 0 else (low, at)
            slope = 2.0 if last is None else max((miss - last[1]) / (at - last[0]), 1e-9)
            last, at = (at, miss), at - min(max(miss / slope, -4), 4)
            at = at if low < at < high else (low + high) / 2
            if not math.isfinite(at):
                at = last[0]
                break
            u = spending.best(asked * math.exp(at))
        return math.exp(at), u

    def _blend(self, memory: list[Round], damping: float, length: float) -> tuple[Array, Array]:
        """Return the next marginal costs and seeds: a step from the best blend of the rounds."""
        now, simplex = memory[-1], self.terms.seeding.simplex
        steps = [r.step if damping > 0.1 else r.safe_step for r in memory]
        moved = [r.seeds for r in memory]
        if free := self.terms.seeding.fixed is None:
            moved = [simplex.project(r.seeds + length * r.gradient / simplex.price) for r in memory]
        asked, seeds = now.asked + damping * steps[-1], moved[-1]
        if len(memory) > 1:
            by_control, by_seeds = np.sqrt(now.price * now.give), np.sqrt(simplex.price / length)
            residuals = [
                np.append(step * by_control, (x - r.seeds) * by_seeds)
                for r, step, x in zip(memory, steps, moved, strict=True)
            ]
            blend = _least_blend(np.array(residuals))
            asked = np.tensordot(blend, [r.asked for r in memory] + damping * np.array(steps), 1)
            seeds = blend @ np.array(moved)
        return asked, simplex.tidy(seeds) if free else now.seeds

    def _improves(self, now: Round, trial: Round) -> bool:
        """Whether the objective rose. Below the error of the states, the gradients tell."""
        if not self._keeps_budget(trial):
            return False
        change = trial.objective - now.objective
        if abs(change) > 3 * (now.tolerance + trial.tolerance) + 1e-14:
            return change > 0
        gain = self._total((now.switching + trial.switching) * (trial.u - now.u))
        gain += ((now.gradient + trial.gradient) * (trial.seeds - now.seeds)).sum()
        return trial.left < now.left / 2 or gain / 2 > trial.price * (trial.cost - now.cost)

    def _keeps_budget(self, plan: Round) -> bool:
        return not self._budget or abs(plan.cost / self._budget - 1) < 1e-10

    def _total(self, rates: Array) -> float:
        return float((self._slots.durations.T @ rates).sum())

    def _cost(self, u: Array) -> float:
        return self._total(self.terms.spending.rate(u))

    def _next_length(self, before: Round, after: Round, length: float) -> float:
        """Return the inverse of the curvature seen in the seeds' last step (Barzilai, Borwein)."""
        move = after.seeds - before.seeds
        size = self.terms.seeding.simplex.price @ move**2
        bend = move @ (before.gradient - after.gradient)
        if size < 1e-24:
            return length
        return float(min(max(size / bend, length / 10) if bend > 0 else 1e12, 4 * length, 1e12))


def _least_blend(residuals: Array) -> Array:
    """Return the weights, summing to 1, of the shortest combination of the rows."""
    changes = residuals[:-1] - residuals[-1]
    gram = changes @ changes.T
    gram[np.diag_indices(len(gram))] = gram.diagonal() * (1 + 1e-10) + 1e-300
    earlier = np.linalg.solve(gram, -(changes @ residuals[-1]))
    return np.append(earlier, 1 - earlier.sum())
