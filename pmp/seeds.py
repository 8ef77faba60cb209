"""Projected gradient steps for the seeds, on the exact gradient that the costates give."""

from __future__ import annotations

import math

import numpy as np

from netcampaign.base.piecewise import Array
from pmp.sweep import Round


def stepped(now: Round, length: float) -> Array:
    """Return the seeds after a step along the gradient, put back on the simplex."""
    data, run = now.run.terms, now.run
    if data.seeding.fixed is not None:
        return data.seeding.fixed
    return data.seeding.simplex.project(
        run.seeds + length * run.seed_gradient / data.seeding.simplex.price
    )


def first_length(now: Round) -> float:
    """Return a length in proportion to the gradient, which is tiny once nearly all are reached."""
    return 1 / max(min(now.scale, 3 * float(np.abs(now.run.seed_gradient).sum())), 1e-9 * now.scale)


def promise(now: Round) -> float:
    """Return what the best seeds would gain if the gradient stayed as it is."""
    simplex, gradient = now.run.terms.seeding.simplex, now.run.seed_gradient
    return float(gradient @ (simplex.fill(gradient / simplex.price) - now.run.seeds))


def next_length(before: Round, after: Round, length: float) -> float:
    """Return the inverse of the curvature seen in the last step (Barzilai and Borwein)."""
    move = after.run.seeds - before.run.seeds
    size = after.run.terms.seeding.simplex.price @ move**2
    bend = move @ (before.run.seed_gradient - after.run.seed_gradient)
    if size < 1e-24:
        return length
    return float(
        min(
            max(size / bend, length / 10) if bend > 0 else math.inf,
            4 * length,
            1e6 * first_length(after),
        )
    )
