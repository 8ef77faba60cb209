"""The NLP's controls and seeds as one scaled vector, with its bounds and its two constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield.optimality import maximiser
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import Mesh
from transcribe.collocation.point import Point


@dataclass(frozen=True, eq=False)
class SeedSpace:
    """Seed variables y between `low` and `high`, with ``least <= row @ y <= most``.

    Here they are the shares themselves. Branch and bound uses other coordinates.
    """

    low: Array
    high: Array
    row: Array
    least: float
    most: float

    @classmethod
    def of(cls, terms: ProblemData) -> SeedSpace:
        """Return the problem's own simplex, or its given seeds."""
        simplex, fixed = terms.seeding.simplex, terms.seeding.fixed
        low, high = (np.zeros_like(simplex.cap), simplex.cap) if fixed is None else (fixed, fixed)
        return cls(low, high, simplex.price, simplex.total, simplex.total)

    def shares(self, y: Array) -> Array:
        """Return the seed shares x."""
        return y

    def variables(self, x: Array) -> Array:
        """Invert `shares`."""
        return x

    def slopes(self, x: Array) -> Array | float:
        """Return dx/dy."""
        return 1.0


class Slots:
    """The rows of controls: one per point of the mesh, except that with `steps` a period has one.

    Attributes
    ----------
    of_points : ndarray of int, shape (n, K)
    durations : ndarray, shape (slots, 1)
    """

    def __init__(self, terms: ProblemData, mesh: Mesh) -> None:
        self._weights = weights = mesh.weights
        self.of_points = np.arange(weights.size).reshape(weights.shape)
        if terms.periods is not None:
            period = np.searchsorted(terms.periods, mesh.breaks[:-1] + mesh.widths / 2) - 1
            self.of_points = np.broadcast_to(period[:, None], weights.shape)
        self._firsts = np.flatnonzero(np.diff(self.of_points.ravel(), prepend=-1))
        self.durations = np.add.reduceat(weights.ravel(), self._firsts)[:, None]

    def integrate(self, values: Array) -> Array:
        """Integrate values at the points, (n, K, M), over each slot."""
        weighted = (self._weights[..., None] * values).reshape(-1, values.shape[2])
        alone = len(self._firsts) == len(weighted)
        return weighted if alone else np.add.reduceat(weighted, self._firsts)

    def mean(self, values: Array) -> Array:
        """Average them instead."""
        return self.integrate(values) / self.durations


class Decisions:
    """Maps controls u, shape (n, K, M), and seeds to the vector v that IPOPT sees.

    What has no freedom is left out. The scaling makes the cost's Hessian the identity, and the
    reach adds only a few large eigenvalues to that, so a quasi-Newton method needs few iterations.

    Attributes
    ----------
    slot : ndarray of int, shape (n, K)
        Which row of controls each point uses.
    free : ndarray of int
        Where the entries of v lie among all controls, row by row, followed by the seeds.
    scale, start, lower, upper : ndarray, shaped like v
    constraint_lower, constraint_upper : ndarray
        For the budget, if there is one to keep, and then for the seeds, if any are free.
    """

    def __init__(self, point: Point, space: SeedSpace | None = None) -> None:
        terms, mesh = point.terms, point.mesh
        self.terms, self.mesh, self.space = terms, mesh, space or SeedSpace.of(terms)
        slots = Slots(terms, mesh)
        self.slot, self.durations, self.integrate = (
            slots.of_points,
            slots.durations,
            slots.integrate,
        )
        levels = slots.mean(point.u)
        bounds = self._control_bounds(point, levels)
        low, high = (
            np.append(np.broadcast_to(controls, levels.shape), seeds)
            for controls, seeds in zip(bounds, (self.space.low, self.space.high), strict=True)
        )
        self.all = np.clip(np.append(levels, self.space.variables(point.seeds)), low, high)
        self._low, self.free = low, np.flatnonzero(low < high)
        self.n_controls = int(np.searchsorted(self.free, levels.size))
        self.budgeted = terms.budget is not None and terms.fixed_control is None
        self.seeded = self.n_controls < len(self.free)

        self.price = self._likely_price(point) if self.budgeted else 1.0
        self.scale = np.sqrt(self._curvatures(point, levels))[self.free]
        self.start, self.lower, self.upper = (
            x[self.free] * self.scale for x in (self.all, low, high)
        )
        self.constraint_scale = np.ones(self.budgeted + self.seeded)
        sizes = np.linalg.norm(self.jacobian(self.start), axis=1)
        self.constraint_scale = 1 / np.where(sizes > 0, sizes, 1)
        limits = np.array([[terms.budget or 0.0] * 2, [self.space.least, self.space.most]])
        kept = limits[[self.budgeted, self.seeded]]
        self.constraint_lower, self.constraint_upper = kept.T * self.constraint_scale

    def _control_bounds(self, point: Point, levels: Array) -> tuple[Array | float, Array]:
        terms = self.terms
        if terms.fixed_control is not None:
            return terms.fixed_control, terms.fixed_control
        if not len(terms.spending.jumps):
            return 0.0, terms.spending.upper
        # IPOPT needs a smooth cost, so each control keeps to one tier. One that sits at the end of
        # its tier takes the next if the multipliers pull it there.
        wanted = self.integrate(maximiser(self.terms, point.switching)[0](self.mesh.times))
        return terms.spending.tier(0.99 * levels + 0.01 * wanted / self.durations)

    def outgrown(self, point: Point) -> bool:
        """Say whether some control of `point` wants to leave its tier of the cost."""
        if not len(self.terms.spending.jumps):
            return False
        return not np.array_equal(Decisions(point, self.space)._low, self._low)

    def _likely_price(self, point: Point) -> float:
        spending, weighted = self.terms.spending, self.mesh.weights[..., None] * (point.u + 1e-100)
        price = (weighted * point.stage_switching).sum() / (
            weighted * spending.slope(point.u + 1e-30)
        ).sum()
        return max(float(price), 1e-9)

    def _curvatures(self, point: Point, levels: Array) -> Array:
        terms = self.terms
        typical = np.maximum(levels, 0.1 * levels.mean(axis=0) + 1e-3 * levels.max() + 1e-9)
        controls = self.price * np.maximum(terms.spending.curvature(typical), 1e-12)
        # Control also removes its own audience, which curves the objective where cost does not.
        audience = terms.effect * np.abs(self.integrate(point.stage_switching))
        return np.append(self.durations * (controls + audience), 3 * terms.seeding.simplex.price)

    def _split(self, v: Array) -> tuple[Array, Array]:
        values, n_seeds = self.all.copy(), len(self.space.low)
        values[self.free] = np.clip(v, self.lower, self.upper) / self.scale
        levels = self.terms.spending.clip(values[:-n_seeds].reshape(len(self.durations), -1))
        return levels, np.clip(values[-n_seeds:], self.space.low, self.space.high)

    def plan(self, v: Array) -> tuple[Array, Array]:
        """Return the controls at the points, (n, K, M), and the seed shares."""
        levels, y = self._split(v)
        return levels[self.slot], self.space.shares(y)

    def pull_back(self, by_control: Array, by_seeds: Array, seeds: Array) -> Array:
        """Turn derivatives by the controls, per unit time, and by the seeds into those by v."""
        slopes = np.append(self.integrate(by_control), by_seeds * self.space.slopes(seeds))
        return slopes[self.free] / self.scale

    def constraints(self, v: Array) -> Array:
        """Return the scaled cost and the scaled use of seeds."""
        levels, y = self._split(v)
        values = (
            [(self.durations * self.terms.spending.rate(levels)).sum()] if self.budgeted else []
        )
        return np.array(values + [self.space.row @ y] * self.seeded) * self.constraint_scale

    def jacobian(self, v: Array) -> Array:
        """Return the derivatives of `constraints`, as dense rows."""
        levels, y = self._split(v)
        rows = []
        if self.budgeted:
            rows.append(np.append(self.durations * self.terms.spending.slope(levels), 0 * y))
        if self.seeded:
            rows.append(np.append(0 * levels, self.space.row))
        dense = np.reshape(rows, (-1, len(self.all)))[:, self.free]
        return dense / self.scale * self.constraint_scale[:, None]

    def descent(self, point: Point) -> Array:
        """Return the gradient, by v, of minus the objective: what IPOPT minimises."""
        by_control = -point.stage_switching
        if self.terms.budget is None:
            by_control = by_control + self.terms.spending.slope(point.u)
        return self.pull_back(by_control, -point.seed_gradient, point.seeds)

    def cost_curvature(self, v: Array) -> Array:
        """Return the diagonal Hessian of the cost, by v."""
        levels, y = self._split(v)
        bend = self.terms.spending.curvature(np.maximum(levels, 1e-30))
        return np.append(self.durations * bend, 0 * y)[self.free] / self.scale**2

    def fit_multipliers(self, v: Array, gradient: Array) -> tuple[Array, Array]:
        """Return multipliers for the constraints and the bounds that suit this gradient."""
        jacobian = self.jacobian(v)
        room = np.minimum(np.minimum(v - self.lower, self.upper - v), 1e-3)
        multipliers = np.zeros(len(jacobian))
        for k, row in enumerate(jacobian):  # the two rows share no variable
            weights = row * (room**3 + 1e-60)
            multipliers[k] = -(weights @ gradient) / (weights @ row or 1.0)
            if (used := row > 0).any() and room[used].max() < 1e-12:
                # At a vertex, any price will do that is between those of the empty and the full.
                prices, empty = -gradient[used] / row[used], (v - self.lower < 1e-12)[used]
                if empty.any() and not empty.all():
                    multipliers[k] = (prices[empty].max() + prices[~empty].min()) / 2
        return multipliers, -(gradient + multipliers @ jacobian)

    def leftover(self, v: Array, gradient: Array) -> float:
        """Estimate what the objective can still gain at v; infinite if v is not feasible."""
        multipliers, descent = self.fit_multipliers(v, gradient)
        values = self.constraints(v)
        slack = self.constraint_upper - values
        if (slack < -1e-8).any() or (values < self.constraint_lower - 1e-8).any():
            return np.inf
        # Seeds may be far flatter than their scaling assumes.
        flatness = np.where(np.arange(len(v)) < self.n_controls, 1.0, 3.0)
        move = np.clip(v + flatness * descent, self.lower, self.upper) - v
        # The last of the distance to a bound is closed afterwards, exactly, so it counts for less.
        linear = np.abs(descent * move).sum() + np.abs(multipliers * slack).sum()
        return float((move**2 / flatness).sum() / 2 + 1e-3 * linear)
