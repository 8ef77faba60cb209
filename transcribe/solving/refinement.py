"""Mesh refinement by equidistribution of the estimated error."""

from __future__ import annotations

import numpy as np

from transcribe.integrator.mesh import Mesh
from transcribe.solving.estimate import ErrorEstimate

# The share of its size by which a constraint may be broken. The finer mesh may add as much again.
MOST_VIOLATION = 4e-7


def refine(mesh: Mesh, estimate: ErrorEstimate, tol: float) -> Mesh:
    """Cut the intervals that add too much to the error: at their kinks, or else evenly."""
    needs, order = estimate.needs, mesh.scheme.order
    # Equal errors per new interval reach a total of tol / 2 with the fewest intervals.
    shares = needs ** (1 / (order + 1))
    pieces = shares * (2 * shares.sum() / tol) ** (1 / order)
    wanting = (needs > tol / (3 * len(mesh))) & (needs.sum() > tol)
    pieces = np.where(wanting, np.clip(np.ceil(pieces), 2, 4 if order > 2 else 32), 1)
    kinks = estimate.control.corners
    home = mesh.interval_of(kinks)
    position = (kinks - mesh.breaks[home]) / mesh.widths[home]
    useful = (pieces[home] > 1) & (position > 0.02) & (position < 0.98)
    if order > 2:
        pieces[home[useful]] = 1
    over = np.maximum(estimate.overshoots / (MOST_VIOLATION / 2), 0)
    if len(estimate.control.curve.nodes) == 1:  # under steps, a share touches its limit at a peak
        return mesh.split(pieces.astype(int), np.append(kinks[useful], estimate.peaks[over > 1]))
    # Between the points, a limit on states holds only to the order of the stages.
    pieces = np.maximum(pieces, np.minimum(np.ceil(over ** (1 / (len(mesh.scheme.c) + 1))), 4))
    return mesh.split(pieces.astype(int), kinks[useful])


def refine_flat(mesh: Mesh, estimate: ErrorEstimate, tol: float) -> Mesh:
    """Halve the worst intervals, where each has one level of the control."""
    needs = estimate.errors / 10 + estimate.shortfalls
    worst = (needs > min(tol / (2 * len(mesh)), needs.max() / 2)) & (needs.sum() > tol / 2)
    return mesh.split(1 + (worst | (estimate.overshoots > MOST_VIOLATION / 2)))
