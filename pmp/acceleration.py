"""The sweep with Anderson acceleration, and a safeguard that makes it converge from anywhere."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.meanfield.optimality import reply
from netcampaign.plan.control import Control
from pmp import seeds
from pmp.sweep import Round, Stopped, Sweeper

_MEMORY = 8
_COARSEST = 1e-3


@dataclass(frozen=True, eq=False)
class _Memory:
    """A round without its per-node arrays: the worth that set its control, and that it found."""

    asked: Piecewise
    found: Piecewise
    seeds: Array
    gradient: Array


def accelerated(sweeper: Sweeper, u: Control, x: Array) -> Round:
    """Sweep to convergence. A step that lowers the objective is undone and tried shorter."""
    terms = sweeper.terms
    now = sweeper.sweep(u, x, max(_COARSEST, sweeper.accuracy))
    found = now.run.worth
    price = now.gaps.price if math.isfinite(now.gaps.price) else 1.0
    asked = found.with_values(price * terms.spending.slope(u(found.times)))
    memory = [_Memory(asked, found, x, now.run.seed_gradient)]
    caution, length, accuracy = 1.0, 1.0, _COARSEST
    for _ in range(sweeper.limit - 1):
        if now.residual <= sweeper.target:
            if now.run.accuracy <= sweeper.accuracy:
                break
            now = sweeper.sweep(now.run.control, now.run.seeds, sweeper.accuracy, now)
            memory = [
                _Memory(memory[-1].asked, now.run.worth, now.run.seeds, now.run.seed_gradient)
            ]
            continue
        # Integrate only as finely as the remaining error can notice.
        accuracy = min(accuracy, 1e-3 * math.sqrt(now.residual))
        if now.residual <= 1e3 * sweeper.target:
            accuracy = min(accuracy, sweeper.accuracy)
        accuracy = max(accuracy, sweeper.accuracy * caution)
        asked, x = _mix(now, memory, caution, length)
        trial = sweeper.sweep(reply(terms, asked)[0], x, accuracy, now)
        if _improves(now, trial):
            # A change of face makes the memory describe another function.
            memory = memory[-_MEMORY:] if _faces(now) == _faces(trial) else []
            memory.append(_Memory(asked, trial.run.worth, x, trial.run.seed_gradient))
            length = seeds.next_length(now, trial, length)
            now, caution = trial, min(1.0, 1.5 * caution)
        elif len(memory) > 1:
            memory = memory[-1:]
        elif caution > 1e-6:
            caution, length = caution / 3, min(length / 3, seeds.next_length(now, trial, length))
        elif now.residual <= 1e4 * sweeper.target:
            return now  # only integration noise is left, and it is far below the tolerance
        else:
            raise Stopped("no step of the sweep improves the plan. Raise tol", now)
    if now.residual > sweeper.target or now.run.accuracy > sweeper.accuracy:
        raise Stopped(f"the sweep used all {sweeper.limit} rounds. Raise max_iterations", now)
    return now


def _improves(now: Round, trial: Round) -> bool:
    """Whether the objective rose. Below the integration error, the gradients tell."""
    before, after = now.run, trial.run
    change = after.objective - before.objective
    if abs(change) > 10 * (before.accuracy + after.accuracy) + 1e-14:
        return change > 0
    if trial.residual < now.residual or after.accuracy < before.accuracy / 30:
        return True
    times, spending = trial.gaps.times, after.terms.spending
    u, v = before.control(times), after.control(times)
    gain = (before.worth(times) + after.worth(times)) / 2 * (v - u)
    if after.terms.fixed_control is None:
        gain -= trial.gaps.price * (spending.rate(v) - spending.rate(u))
    slope = (before.seed_gradient + after.seed_gradient) / 2
    return bool(trial.gaps.weights @ gain.sum(axis=1) + slope @ (after.seeds - before.seeds) >= 0)


def _faces(now: Round) -> bytes:
    x = now.run.seeds
    return np.array([x == 0, x == now.run.terms.seeding.simplex.cap]).tobytes()


def _mix(
    now: Round, memory: list[_Memory], caution: float, length: float
) -> tuple[Piecewise, Array]:
    """Return the next worth and seeds: a damped step from the best blend of the earlier rounds."""
    terms, grid = now.run.terms, now.run.worth
    times = grid.times
    asked = np.array([m.asked(times) for m in memory])
    miss = np.array([m.found(times) for m in memory]) - asked

    # Converting a node removes it from the audience, so more control lowers its own worth.
    # The damping is the Newton step for that effect alone.
    widths = np.diff(grid.breaks)[:, None, None] / len(grid.nodes)
    level = (widths * (now.run.control(times) + now.gaps.reply(times))).sum(axis=(0, 1))
    level = np.maximum(level / (2 * terms.horizon), 1e-3 * level.max() + 1e-12)
    price = min(max(now.gaps.price, 1e-12), 1e12)
    stiffness = price * np.maximum(terms.spending.curvature(level), 1e-300)
    free = (now.run.control(times) < terms.spending.upper) | (
        now.gaps.reply(times) < terms.spending.upper
    )
    feedback = terms.effect * (widths * free * np.abs(grid.values)).sum(axis=(0, 1)) / stiffness
    damping = caution / (1 + feedback)
    if terms.budget is not None and caution < 0.2:
        # The price rescales all groups alike, so only an even step is sure to lead uphill.
        damping = damping.min()

    residuals = (miss * np.sqrt(widths / stiffness)).reshape(len(memory), -1)
    x = np.array([m.seeds for m in memory])
    if terms.seeding.fixed is None:
        simplex = terms.seeding.simplex
        moved = np.array(
            [simplex.project(m.seeds + length * m.gradient / simplex.price) for m in memory]
        )
        residuals = np.hstack([residuals, (moved - x) * np.sqrt(simplex.price / length)])
    blend = _least_blend(residuals)
    worth = grid.with_values(np.tensordot(blend, asked + damping * miss, 1))
    return worth, terms.seeding.simplex.tidy(
        blend @ moved
    ) if terms.seeding.fixed is None else terms.seeding.fixed


def _least_blend(residuals: Array) -> Array:
    """Return the weights, summing to 1, of the shortest combination of the rows."""
    changes = residuals[:-1] - residuals[-1]
    sizes = np.linalg.norm(changes, axis=1) + 1e-300
    changes /= sizes[:, None]
    gram = changes @ changes.T + 1e-10 * np.eye(len(changes))
    earlier = np.linalg.solve(gram, -changes @ residuals[-1]) / sizes
    return np.append(earlier, 1 - earlier.sum())
