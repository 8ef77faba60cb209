"""The time grid of a Pyomo model: choosing it, and reading the one that a user chose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial.chebyshev import chebvander
from scipy.special import roots_jacobi

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.problem.problem import terms_of
from netcampaign.solution.solution import Solution

_DEGREE = 4
# The start of an interval, then its Radau points.
_POINTS = np.concatenate([[0], (1 + roots_jacobi(_DEGREE - 1, 1, 0)[0]) / 2, [1]])
# Pyomo rounds its times to six decimals, so the points of a much shorter interval would merge.
_SHORTEST = 1e-4


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid of a discretised model.

    Attributes
    ----------
    scheme : str
    breaks : ndarray, shape (n + 1,)
    nodes : ndarray, shape (P,)
        Where in an interval, scaled to [0, 1], the control acts.
    times : ndarray, shape (n, P)
        The same points as members of ``model.t``.
    """

    scheme: str
    breaks: Array
    nodes: Array
    times: Array


def is_discretised(model: Any) -> bool:
    """Say whether a transformation has been applied to the model's time."""
    return "scheme" in model.t.get_discretization_info()


def discretise(model: Any, mesh: Array) -> None:
    """Apply Radau collocation on `mesh`, which includes the present points of ``model.t``."""
    for t in mesh.tolist():
        if t not in model.t:
            model.t.add(t)
    # Pyomo notes the ends of intervals only where it has added some of them itself.
    model.t._fe = list(model.t)
    pyo.TransformationFactory("dae.collocation").apply_to(
        model, wrt=model.t, nfe=len(mesh) - 1, ncp=_DEGREE, scheme="LAGRANGE-RADAU"
    )


def lost_constraint(model: Any) -> str | None:
    """Name a constraint whose rule failed at a new time, which Pyomo drops without a word."""
    for constraint in model.component_objects(pyo.Constraint, active=True):
        if constraint.is_indexed() and any(s is model.t for s in constraint.index_set().subsets()):
            for index in constraint.index_set():
                try:
                    if index not in constraint and constraint.rule is not None:
                        constraint.rule(constraint.parent_block(), index)
                except KeyError:
                    return f"{constraint.name}[{index}]"
    return None


def grid_of(model: Any) -> Grid:
    """Return the grid of a discretised model."""
    info = model.t.get_discretization_info()
    if info["scheme"] == "BACKWARD Difference":
        scheme, nodes = "backward euler", np.ones(1)
    elif info["scheme"] in ("LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"):
        scheme = "radau" if "RADAU" in info["scheme"] else "gauss"
        nodes = np.array(info["tau_points"][1:], dtype=float)
    else:
        raise InputError(
            f"model is discretised by {info['scheme']}, which solve_pyomo cannot turn into a plan. "
            "Use dae.collocation or backward differences, or leave the model undiscretised."
        )
    times, stride = np.array(list(model.t), dtype=float), len(nodes) + (scheme == "gauss")
    if len(times) != info["nfe"] * stride + 1:
        raise InputError(
            "model.t has intervals too short for Pyomo, which rounds times to six decimals. "
            "Measure time in a smaller unit, or use fewer intervals."
        )
    if scheme != "backward euler" and list(model.t.get_finite_elements()) != list(times[::stride]):
        raise InputError(
            "model was discretised wrongly: Pyomo overlooks points added to model.t unless nfe "
            "asks for more intervals than they make. Start from a new model, with a larger nfe."
        )
    return Grid(scheme, times[::stride], nodes, times[1:].reshape(-1, stride)[:, : len(nodes)])


def first_mesh(model: Any, start: Solution, tol: float) -> Array:
    """Return a mesh that holds the points of ``model.t``, and resolves the plan `start`."""
    mesh, horizon = np.array(list(model.t), dtype=float), start.problem.horizon
    for kink in start.plan.control.corners:
        if np.abs(mesh - kink).min() > max(2e-3 * horizon, _SHORTEST):
            mesh = np.union1d(mesh, kink)
    mesh = split(mesh, np.ceil(np.diff(mesh) * 4 / horizon - 1e-9))
    for _ in range(8):
        coarse = rough_controls(mesh, start, tol / 2) | (state_errors(mesh, start) > 0.1 * tol**0.5)
        mesh, before = split(mesh, 1 + coarse), mesh
        if len(mesh) == len(before):
            break
    return mesh


def split(mesh: Array, parts: Array) -> Array:
    """Cut interval k into `parts[k]` equal ones, as far as Pyomo can tell them apart."""
    parts = np.maximum(np.minimum(parts, np.diff(mesh) // _SHORTEST), 1).astype(int)
    cuts = (np.linspace(mesh[k], mesh[k + 1], n + 1)[1:-1].round(6) for k, n in enumerate(parts))
    return np.union1d(mesh, np.concatenate(list(cuts)))


def rough_controls(mesh: Array, plan: Solution, tol: float) -> Array:
    """Mark the intervals on which a control is too far from a polynomial of the mesh's degree."""
    inside = np.clip(_POINTS, 1e-6, 1 - 1e-6)  # a control may jump at a mesh point
    u = plan.control(mesh[:-1, None] + np.diff(mesh)[:, None] * inside)
    series = np.abs(_series(_POINTS[1:]) @ u[:, 1:])
    # A kink may leave the top coefficient 0, but it bends the piece off its neighbour. A jump that
    # is larger than the piece's own variation is a real one, which the mesh already holds.
    jump = np.vstack([series[0, -2] / 4, np.abs(u[1:, 0] - u[:-1, -1])])
    roughness = np.maximum(series[:, -1], jump * (jump < series[:, 1:].sum(axis=1)))
    # The objective is flat at the optimum: its error is about the square of the control's.
    visible = roughness > 3 * tol**0.5 * u.max()
    # IPOPT's barrier leaves ripples on a control near 0, which a finer mesh would only raise.
    costly = terms_of(plan.problem).spending.rate(roughness) * np.diff(mesh)[:, None] > tol / 100
    return (visible & costly).any(axis=1)


def state_errors(mesh: Array, plan: Solution) -> Array:
    """Return, per interval, the size of the states' highest term, averaged over the nodes."""
    times = mesh[:-1, None] + np.diff(mesh)[:, None] * _POINTS
    states = np.array([[plan.trajectory.states(t) for t in row] for row in times.tolist()])
    return np.abs(np.tensordot(_series(_POINTS)[-1], states, (0, 1))).max(axis=1).mean(axis=1)


def _series(points: Array) -> Array:
    """The matrix that turns values at `points` of [0, 1] into Chebyshev coefficients."""
    return np.linalg.inv(chebvander(2 * points - 1, len(points) - 1))
