"""The best controls for given seeds, on a sample of RR sets: a convex NLP, solved by IPOPT.

The variables are the control's values, and one more, `met`: the share of the floors and the target
that must be reached. It is held at 1, except while looking for the nearest feasible levels.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.estimation import Reaches
from netcampaign.process.reverse.sample import RRSets
from transcribe.ipopt import drivers
from transcribe.ipopt.program import NOT_RUN, Outcome, Program
from transcribe.sampled.basis import Basis
from transcribe.sampled.functions import SampledReach, smooth_rate
from transcribe.solving.options import Options

_MOST_DENSE, _MOST_ENTRIES = 500, 2e7  # variables with a Hessian, and entries of the Jacobian
_IPOPT = {"tol": 1e-6, "mu_strategy": "adaptive", "acceptable_tol": 1e-4, "acceptable_iter": 8}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A control, and what it achieves on the sample that it was fitted to.

    Attributes
    ----------
    reaches : ndarray, shape (1 + F,)
    met : float
        1, or the largest share of the levels that can be met; the control is then the one for that.
    factors : ndarray, shape (1 + F,)
        The factor of each reach in the Lagrangian.
    cost_price, cap_price : float
        The Lagrangian's factor of the cost, and the price of a cap that is higher at all times.
    """

    control: ControlCurve
    dose: Array
    reaches: Array
    met: float
    factors: Array
    cost_price: float
    cap_price: float
    outcome: Outcome


class Fitter:
    """Fits controls under one problem's costs and limits, to any sample."""

    def __init__(self, data: ProblemData, options: Options) -> None:
        self.terms, self.options = data, options
        self.basis, self.reaches = Basis(data), Reaches(data)
        if self.basis.upper.size * len(self.reaches.floored) > _MOST_ENTRIES:
            raise InputError(
                f"min_reach for {len(self.reaches.floored):,} of {len(data.groups):,} groups is "
                'too much for dynamics="random". Use fewer groups, or the equations.'
            )

    def fit(self, sets: RRSets, levels: Array) -> Fit:
        """Return the best control whose reaches on `sets` are at least `levels`, (1 + F,)."""
        nlp = _Nlp(self, sets, levels)
        limited = self.terms.budget is not None or np.isfinite(self.basis.upper).any()
        limited = limited or np.isfinite(self.basis.caps).any() or levels.max() >= 1
        if limited and len(nlp.rows) and (nearest := nlp.solve(nearest=True)).met < 1:
            return nearest
        return nlp.solve(nearest=False)


class _Nlp:
    """Its rows are the levels that need control, any budget, and the caps, each scaled to 1."""

    def __init__(self, fitter: Fitter, sets: RRSets, levels: Array) -> None:
        self._terms = data = fitter.terms
        self._basis = basis = fitter.basis
        self._options, self._levels, self._spending = fitter.options, levels, data.spending
        self._reach = SampledReach(sets, fitter.reaches, basis)
        self._value, self._offset = fitter.reaches.mixture.size, fitter.reaches.mixture.offset
        self._shape, self._each = basis.upper.shape, np.eye(len(levels))
        fixed = data.fixed_control
        self._lower = np.zeros(self._shape) + (data.spending.lower if fixed is None else fixed)
        self._upper = basis.upper if fixed is None else self._lower
        self.rows = np.flatnonzero(self._reach(self._lower) < levels)
        free = fixed is None
        self._capped = np.flatnonzero(np.isfinite(basis.caps) & (basis.caps > 0) & free)
        self._budgets = np.array([data.budget] if data.budget and free else [])
        self._unit, self._size = self._scales(sets.first(3000), fitter.reaches)

    def _scales(self, sets: RRSets, reaches: Reaches) -> tuple[Array, float]:
        """Return a constant control of about the right size, and what is at stake in the aim."""
        data, reach = self._terms, SampledReach(sets, reaches, self._basis)
        plain = 1 / (np.where(data.effect > 0, data.effect, 1) * data.horizon)
        exposure = sets.exposure(reach.dose((self._upper > 0) * plain))
        sizes = np.geomspace(1e-6, 30, 40)
        controls = np.minimum(sizes[:, None] * plain, self._spending.upper)
        with np.errstate(over="ignore"):
            rates = self._spending.rate(controls).sum(axis=1)
        costs = data.horizon * rates
        values = np.array([reach.of_misses(sets.miss * np.exp(-s * exposure)) for s in sizes])
        gains, enough = (
            self._value * (values[:, 0] - values[0, 0]),
            (values >= self._levels)[:, self.rows],
        )
        k = 0 if data.conditions.target is not None else int(np.argmax(gains - costs))
        k = max(k, int((~enough.all(axis=1)).sum()), 0 if len(self.rows) else 8)
        k = int((costs <= data.budget).sum()) if data.budget else k
        usable = (rates <= self._basis.caps.max()) & (np.diff(costs, prepend=0) > 0)
        k = min(k, int(usable.sum()), len(sizes) - 1)
        has_target = data.conditions.target is not None
        size = costs[k] if has_target else gains[k] + (data.budget is None) * costs[k]
        return np.where(controls[k] > 0, controls[k], 1.0), max(float(size), 1e-12)

    def solve(self, *, nearest: bool) -> Fit:
        """Maximise the objective or, if `nearest`, the share of the levels that is met."""
        data, rows, levels = self._terms, self.rows, self._levels
        has_target = data.conditions.target is not None
        aim = np.array([self._value * (not has_target), data.budget is None, 0]) / self._size
        if nearest:  # the trace of cost keeps controls that have no bound finite
            aim = np.array([0, 1e-6 / max(self._cost(self._lower + self._unit), 1e-300), 1])
        pointless = has_target or not self._value or self._reach(self._lower)[0] == 1
        idle = (pointless and not len(rows)) or (self._lower == self._upper).all()
        if idle and not nearest:
            count = len(rows) + len(self._budgets) + len(self._capped)
            values, outcome = self._lower, Outcome(np.empty(0), np.zeros(count), NOT_RUN, [])
        else:
            outcome = drivers.run(self._options.driver, self._program(aim, nearest))
            values = np.where(outcome.v[:-1] < 1e-5, 0, outcome.v[:-1]).reshape(self._shape)
            values = np.maximum(values * self._unit, self._lower)
            values = np.where(values > self._upper * (1 - 1e-5), self._upper, values)
        if data.fixed_control is None:
            values = self._basis.settled(values, self._unit)
        reaches, size = self._reach(values), 1.0 if nearest else self._size
        binding = np.abs(outcome.multipliers) > 1e-5
        factors, price, by_cap = (
            size * p for p in self._factors(aim, outcome.multipliers * binding)
        )
        # No control makes anybody certain to hear.
        met = np.minimum(reaches[rows], 1 - 1e-9) / levels[rows] if nearest else np.ones(1)
        price, cap_price = self._corner_prices(values, factors, float(price))
        offset = 0.0 if nearest else self._offset
        history = [
            step._replace(objective=step.objective * size + offset) for step in outcome.history
        ]
        return Fit(
            control=self._basis.control(values),
            dose=self._reach.dose(values),
            reaches=reaches,
            met=min(float(met.min()), 1.0),
            factors=np.maximum(factors, 0),
            cost_price=price,
            cap_price=cap_price + float(by_cap.sum()),
            outcome=Outcome(outcome.v, outcome.multipliers, outcome.status, history),
        )

    def _factors(self, aim: Array, multipliers: Array) -> tuple[Array, Any, Array]:
        """Return the Lagrangian's factors: of the reaches, the cost, and the K spending rates."""
        of_rows, of_budget, of_caps = np.split(
            multipliers, np.cumsum([len(self.rows), len(self._budgets)])
        )
        factors, by_cap = aim[0] * self._each[0], np.zeros(self._shape[0])
        factors[self.rows] -= of_rows / self._levels[self.rows]
        by_cap[self._capped] = of_caps / self._basis.caps[self._capped]
        return factors, aim[1] + (of_budget / self._budgets).sum(), by_cap

    def _corner_prices(self, values: Array, factors: Array, price: float) -> tuple[float, float]:
        """Return the price of cost, and that of a cap of 0. IPOPT sees no limit that is 0."""
        basis, blackout = self._basis, self._basis.caps == 0
        if self._terms.budget != 0 and not blackout.all():
            return price, 0.0
        spans = basis.curves[-1]
        switching = (
            self._reach.gradient(values, factors) / spans[:, None] * (self._spending.upper > 0)
        )
        fees = self._spending.slope(0 * values)
        ratio = np.divide(switching, fees, out=np.where(switching > 0, np.inf, 0.0), where=fees > 0)
        best = ratio.max(axis=1)
        if self._terms.budget == 0:
            return float(best[~blackout].max(initial=0)), 0.0
        return price, float(spans @ np.maximum(best - price, 0)) if np.isfinite(best).all() else 0.0

    def _cost(self, values: Array) -> float:
        rates = smooth_rate(self._spending, self._basis.points @ values, 0)
        return float(self._basis.weights @ rates.sum(axis=1))

    def _cost_gradient(self, values: Array) -> Array:
        points, weights = self._basis.points, self._basis.weights
        return points.T @ (weights[:, None] * smooth_rate(self._spending, points @ values, 1))

    def _program(self, aim: Array, nearest: bool) -> Program:
        basis, reach, spending, rows = self._basis, self._reach, self._spending, self.rows
        (size, groups), capped, levels = self._shape, self._capped, self._levels[self.rows]
        units, caps = np.tile(self._unit, size), basis.caps[capped]
        n, count = len(units), len(rows) + len(self._budgets) + len(capped)

        def values_of(v: Array) -> Array:
            return (v[:-1] * units).reshape(self._shape)

        def objective(v: Array) -> float:
            values = values_of(v)
            return -aim[0] * reach(values)[0] + aim[1] * self._cost(values) - aim[2] * v[-1]

        def gradient(v: Array) -> Array:
            slope = aim[1] * self._cost_gradient(values := values_of(v))
            if aim[0]:
                slope -= reach.gradient(values, aim[0] * self._each[0])
            return np.append(slope.ravel() * units, -aim[2])

        def constraints(v: Array) -> Array:
            rates = smooth_rate(spending, (values := values_of(v))[capped], 0).sum(axis=1)
            met, spent = reach(values)[rows] / levels - v[-1], self._cost(values) / self._budgets
            return np.concatenate([met, spent, rates / caps])

        def jacobian(v: Array) -> Array:
            values, slopes = values_of(v), np.zeros((count, size, groups))
            for row, (k, level) in enumerate(zip(rows, levels, strict=True)):
                slopes[row] = reach.gradient(values, self._each[k]) / level
            for budget in self._budgets:
                slopes[len(rows)] = self._cost_gradient(values) / budget
            of_caps = smooth_rate(spending, values[capped], 1) / caps[:, None]
            slopes[np.arange(count - len(capped), count), capped] = of_caps
            return np.column_stack([slopes.reshape(count, n) * units, -np.ones(count)])[entries]

        def hessian(v: Array, factor: Any, multipliers: Array) -> Array:
            values, m = values_of(v), np.arange(groups)
            factors, price, by_cap = self._factors(factor * aim, multipliers)
            bend = price * basis.weights[:, None] * smooth_rate(spending, basis.points @ values, 2)
            blocks = np.einsum("qk,ql,qm->mkl", basis.points, basis.points, bend)
            blocks += (by_cap[:, None] * smooth_rate(spending, values, 2)).T[:, None] * np.eye(size)
            whole = reach.curvature(values, factors)
            whole.reshape(size, groups, size, groups)[:, m, :, m] += blocks
            return (whole * np.outer(units, units))[triangle]

        used = np.zeros((count, n + 1), bool)
        used[: len(rows)] = used[: count - len(capped), :n] = True
        used[count - len(capped) :, :n] = capped[:, None] == np.arange(n) // groups
        entries, dense = np.nonzero(used.T)[::-1], n <= _MOST_DENSE
        triangle = np.tril_indices(n * dense)[::-1]
        lower, upper = (np.ravel(limit) / units for limit in (self._lower, self._upper))
        return Program(
            start=np.append(np.clip(0.7, lower, upper), 0.5 if nearest else 1),
            lower=np.append(lower, 0 if nearest else 1),
            upper=np.append(upper, 1.01 if nearest else 1),
            constraint_lower=np.where(np.arange(count) < len(rows), 0.0, -np.inf),
            constraint_upper=np.where(np.arange(count) < len(rows), np.inf, 1.0),
            objective=objective,
            gradient=gradient,
            constraints=constraints,
            jacobian=jacobian,
            jacobian_pattern=(entries[0], entries[1]),
            hessian=hessian if dense else None,
            hessian_pattern=(triangle[0], triangle[1]) if dense else None,
            options={**_IPOPT, "max_iter": self._options.max_iterations},
        )
