"""A primal-dual point of the collocation NLP, however it was found."""

from __future__ import annotations

import abc

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.plan.trajectory import Curves, Trajectory, mean_field_trajectory
from netcampaign.problem.data import ProblemData
from transcribe.collocation.mesh import Mesh


class Point(abc.ABC):
    """States and multipliers on a mesh, per node in the order of ``network.nodes``.

    A node has S states: its hazard for SI, and otherwise the probability of each of its states.

    Attributes
    ----------
    u : ndarray, shape (n, K, M)
    seeds : ndarray
        The seed variables of ``terms.seeding``.
    reach : float
    stage_worth, end_worth : ndarray, shapes (n, K, M) and (n + 1, M)
        The derivative of the reach by the control, per unit time, at the points and the breaks.
    seed_gradient : ndarray, shaped like `seeds`
    """

    terms: ProblemData
    mesh: Mesh
    u: Array
    seeds: Array
    reach: float
    stage_switching: Array
    end_switching: Array
    seed_gradient: Array

    @abc.abstractmethod
    def state(self, n: int) -> Array:
        """Return the states at break n, shape (S, N)."""

    @abc.abstractmethod
    def costate(self, n: int) -> Array:
        """Return the derivative of the reach by `state(n)`, shape (S, N)."""

    @abc.abstractmethod
    def stages(self, n: int) -> Array:
        """Return the states at the points of interval n, shape (K, S, N)."""

    @abc.abstractmethod
    def multipliers(self, n: int) -> Array:
        """Return the multipliers of the equations for `stages(n)`, shape (K, S, N)."""

    def stage_costates(self, n: int) -> Array:
        """Return the costates at the points of interval n, shape (K, S, N)."""
        scheme = self.mesh.scheme
        return self.costate(n + 1) + np.tensordot(
            scheme.a.T / scheme.b[:, None], self.multipliers(n), 1
        )

    @property
    def costs(self) -> Array:
        """The quadrature of the cost on each interval, shape (n,)."""
        return (self.mesh.weights * self.terms.spending.rate(self.u).sum(axis=2)).sum(axis=1)

    @property
    def objective(self) -> float:
        """The NLP's objective."""
        return self.terms.objective(self.reach, float(self.costs.sum()))

    @property
    def stake(self) -> float:
        """The size of the reach's derivatives, at most 1. It fades as nearly all are reached."""
        by_control = np.abs(self.stage_switching).sum(axis=2).max() / self.terms.effect.max(
            initial=1e-9
        )
        return min(3 * float(np.abs(self.seed_gradient).sum() + by_control) + 1e-9, 1.0)

    @property
    def switching(self) -> Piecewise:
        """The derivative of the reach by the control, as a continuous curve."""
        scheme, ends = self.mesh.scheme, self.end_switching[:, None]
        values = np.hstack([ends[:-1], self.stage_switching[:, scheme.interior], ends[1:]])
        return Piecewise(self.mesh.breaks, scheme.nodes, values)

    def trajectory(self) -> Trajectory:
        """Return the states and costates, for a `Solution`."""
        return mean_field_trajectory(self.terms, self.seeds, self.curves)

    def curves(self) -> Curves:
        """Return the states and costates as polynomials in time."""
        mesh, curves = self.mesh, []
        for at_break, at_points in (self.state, self.stages), (self.costate, self.stage_costates):
            values = np.empty((len(mesh), len(mesh.scheme.nodes), *at_break(0).shape))
            for n in range(len(mesh)):
                values[n, 0], values[n, -1] = at_break(n), at_break(n + 1)
                values[n, 1:-1] = at_points(n)[mesh.scheme.interior]
            values = values[:, :, 0] if self.terms.flows.is_si else values
            curves.append(Piecewise(mesh.breaks, mesh.scheme.nodes, values))
        return curves[0], curves[1]
