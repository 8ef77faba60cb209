"""The state and costate equations of Pontryagin's principle, in the symbols of the theory page."""

from __future__ import annotations

from typing import Any

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.dynamics.transitions import Rate, Transitions
from netcampaign.problem.data import ProblemData


class Compartments:
    """Any model, in the probabilities p and the costates `lam` of its C states: (C, N, ...).

    `first` has the probabilities at time 0. `running` is what each state of each node earns per
    unit time, (C, N, ...), or None.
    """

    def __init__(self, transitions: Transitions, first: Array) -> None:
        self.transitions, self.flows, self.first = transitions, transitions.flows, first

    def start(self) -> Array:
        """Return the states at time 0."""
        return self.first

    def probabilities(self, p: Array) -> Any:
        """Return the probability of each of the C states."""
        return p

    def reached(self, p: Array) -> Array:
        """Return each node's chance of counting as reached."""
        return p[self.flows.reached > 0].sum(axis=0)

    def forces(self, rates: list[Rate], p: Any) -> list[Array]:
        """Return each transition's rate per node in its source state."""
        return [self.transitions.force(r, rate, p) for r, rate in enumerate(rates)]

    def state_rate(self, rates: list[Rate], p: Array) -> Array:
        """Return the states' time derivative."""
        flows, change = self.flows, np.zeros_like(p)
        for source, target, force in zip(
            flows.source, flows.target, self.forces(rates, p), strict=True
        ):
            flow = force * p[source]
            change[source] -= flow
            change[target] += flow
        return change

    def gain(self, r: int, lam: Array, p: Array) -> Array:
        """Return the Hamiltonian's derivative by each node's rate of transition r."""
        source = self.flows.source[r]
        return p[source] * (lam[self.flows.target[r]] - lam[source])

    def through_others(self, rates: list[Rate], lam: Array, p: Array, running: Any) -> Array:
        """Return the Hamiltonian's derivative by p, apart from each node's own moves."""
        slope = np.zeros_like(lam) if running is None else running.copy()
        for r, states in self.transitions.by.items():
            pull = self.transitions.by_infectious(r, rates[r], self.gain(r, lam, p))
            for c in states:
                slope[c] += pull
        return slope

    def through_moves(self, forces: Any, lam: Array, others: Array) -> Array:
        """Add each node's own moves to `through_others`, in place."""
        for source, target, force in zip(self.flows.source, self.flows.target, forces, strict=True):
            others[source] += force * (lam[target] - lam[source])
        return others

    def costate_rate(self, rates: list[Rate], lam: Array, p: Array, running: Any) -> Array:
        """Return the costates' time derivative."""
        others = self.through_others(rates, lam, p, running)
        return -self.through_moves(self.forces(rates, p), lam, others)

    def final_costate(self, weights: Array, p: Array) -> Array:
        """Return the costates at the deadline, for node weights of shape (N,)."""
        return np.outer(self.flows.reached, weights)

    def switching(self, lam: Array, p: Array) -> Array:
        """Return the switching function: the Hamiltonian's slope in each control, cost aside."""
        return self.transitions.by_controls(self.probabilities(p), lambda r: self.gain(r, lam, p))

    def node_gradient(self, lam: Array) -> Array:
        """Return the derivative by each node's chance of being a seed, from costates at time 0."""
        return lam[self.flows.seeded] - lam[0]

    def unscaled(self, costates: Array) -> Array:
        """Return the derivatives by the integrated states."""
        return costates


class Hazards(Compartments):
    """SI in the cumulative hazard z, (N, ...): ``s = s(0) exp(-z)`` and ``r = lambda exp(-z)``.

    A hub's s falls so fast that it would shorten every step, while its z rises evenly.
    """

    def __init__(self, transitions: Transitions, first: Array) -> None:
        super().__init__(transitions, first)
        self.unseeded = first[0]

    def start(self) -> Array:
        return np.zeros_like(self.unseeded)

    def probabilities(self, z: Array) -> Any:
        s = np.exp(-z)
        s *= self.unseeded
        return s, 1 - s

    def reached(self, z: Array) -> Array:
        return 1 - self.unseeded - self.unseeded * np.expm1(-z)

    def state_rate(self, rates: list[Rate], z: Array) -> Array:
        informed = np.exp(-z)
        informed *= self.unseeded
        forces = self.forces(rates, (None, np.subtract(1, informed, out=informed)))
        contacts = self.transitions.contacts
        change = forces.pop(contacts[0]) if contacts else np.zeros_like(z)
        for force in forces:
            change += force
        return change

    def gain(self, r: int, costate: Array, z: Array) -> Array:
        return self.unseeded * costate

    def costate_rate(self, rates: list[Rate], costate: Array, z: Array, running: Any) -> Array:
        gain, pull = self.unseeded * costate, 0.0 if running is None else running[1] - running[0]
        for r in self.transitions.by:
            pull = pull + self.transitions.by_infectious(r, rates[r], gain)
        return -np.exp(-z) * pull

    def final_costate(self, weights: Array, z: Array) -> Array:
        return weights * np.exp(-z)

    def switching(self, costate: Array, z: Any) -> Array:
        return self.transitions.by_controls(None, lambda r: (self.unseeded * costate.T).T)

    def node_gradient(self, costate: Array) -> Array:
        return costate

    def unscaled(self, costates: Array) -> Array:
        return self.unseeded * costates


def equations_of(terms: ProblemData, transitions: Transitions, first: Array) -> Compartments:
    """Return the equations in the coordinates that suit the model."""
    return (Hazards if terms.flows.is_si else Compartments)(transitions, first)
