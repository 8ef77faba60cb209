"""The continuous state and costate equations, in the symbols of the theory page."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.network.wiring import group_sums, wiring
from netcampaign.plan.control import Control
from netcampaign.problem.terms import Terms


class _Equations:
    """What all models share. Per-node arrays are in the order of the network's `Wiring`."""

    def __init__(self, terms: Terms, control: Control, seeds: Array) -> None:
        wires = wiring(terms.network)
        self.A, self.At = wires.incoming, wires.outgoing
        self.group = terms.groups.index[wires.order]
        self.w = terms.worth[wires.order]
        self.terms, self.seeds, self._order = terms, seeds, wires.order
        self.flows, self.effect, self.control = terms.flows, terms.effect, control

    def u(self, t: float) -> Array:
        return (self.effect * self.control.at(t)).take(self.group)

    def by_group(self, values: Array) -> Array:
        return group_sums(values, self.group, len(self.effect))

    def unscaled(self, costates: Array) -> Array:
        """Return the derivatives of the reach by the integrated states."""
        return costates


class Hazards(_Equations):
    """SI in hazard coordinates: ``s = (1 - x) exp(-z)`` and ``r = lambda exp(-z)``."""

    def start(self) -> Array:
        self.unseeded = self.terms.seeding.unseeded(self.seeds)[self._order]
        return np.zeros_like(self.unseeded)

    def state_rate(self, t: float, z: Array) -> Array:
        beta, spontaneous = self.flows.si_rates(t)
        i = 1 - self.unseeded * np.exp(-z)
        return beta * (self.A @ i) + (self.u(t) + spontaneous)

    def reached(self, z: Array) -> Array:
        return 1 - self.unseeded - self.unseeded * np.expm1(-z)

    def final_costate(self, z: Array) -> Array:
        return self.w * np.exp(-z)

    def costate_rate(self, t: float, r: Array, z: Array) -> Array:
        beta, _ = self.flows.si_rates(t)
        return -beta * np.exp(-z) * (self.At @ (self.unseeded * r))

    def unscaled(self, costates: Array) -> Array:
        return self.unseeded * costates

    def worth(self, z: Piecewise, r: Piecewise) -> Array:
        """Return the sum of ``lambda s`` over each group, at the points of `r`."""
        return np.array([self.by_group(self.unseeded * values) for values in r.values])

    def node_gradient(self, r: Array) -> Array:
        return r


class Compartments(_Equations):
    """Any declared model, in the probabilities p and costates `lam` of its C states: (C, N)."""

    def start(self) -> Array:
        return self.terms.seeding.start(self.seeds, self.flows).take(self._order, axis=1)

    def _moves(self, t: float, p: Array) -> list[tuple[int, int, Array]]:
        """Return each transition's source, target and rate per node, and the control's last."""
        flows = self.flows
        rates = list(flows.rates(t))
        for r in np.flatnonzero(flows.contact):
            rates[r] = rates[r] * ((self.At if flows.outgoing[r] else self.A) @ (flows.by[r] @ p))
        return [*zip(flows.source, flows.target, rates, strict=True), (*flows.control, self.u(t))]

    def state_rate(self, t: float, p: Array) -> Array:
        change = np.zeros_like(p)
        for source, target, rate in self._moves(t, p):
            flow = rate * p[source]
            change[source] -= flow
            change[target] += flow
        return change

    def reached(self, p: Array) -> Array:
        return self.flows.reached @ p

    def final_costate(self, p: Array) -> Array:
        return np.outer(self.flows.reached, self.w)

    def costate_rate(self, t: float, lam: Array, p: Array) -> Array:
        flows, change = self.flows, np.zeros_like(lam)
        for source, target, rate in self._moves(t, p):
            change[source] -= rate * (lam[target] - lam[source])
        for r in np.flatnonzero(flows.contact):
            gain = p[flows.source[r]] * (lam[flows.target[r]] - lam[flows.source[r]])
            pull = flows.rates(t)[r] * ((self.A if flows.outgoing[r] else self.At) @ gain)
            for c in np.flatnonzero(flows.by[r]):
                change[c] -= pull
        return change

    def worth(self, p: Piecewise, lam: Piecewise) -> Array:
        """Return what each group gains per unit of conversion rate, at the points of `lam`."""
        source, target = self.flows.control
        return np.array(
            [
                self.by_group(p(times)[:, source] * (values[:, target] - values[:, source]))
                for times, values in zip(lam.times, lam.values, strict=True)
            ]
        )

    def node_gradient(self, lam: Array) -> Array:
        return lam[self.flows.seeded] - lam[0]
