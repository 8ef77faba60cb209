"""The rate at which each node makes each transition, and its derivatives.

A new kind of transition is added here. The sweep, the choice of seeds and the collocation of
compartments all call these methods. Arrays per node have the shape (N,), or (N, B) for B cases
side by side: seed sets, or the points of an interval.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.wiring import group_sums
from netcampaign.problem.data import ProblemData


class Rate(NamedTuple):
    """A transition's rate under the controls: the receiver's part, and the sender's."""

    own: Any
    sent: Any = None


class Transitions:
    """Node j makes transition r at the rate ``own[j]``, if it needs no contact.

    If it does, the rate is the force of infection: the sum over k of ``A[j, k] * (own[j] + sent[k])
    * infectious[k]``, where `infectious` is the probability of the states that cause it.

    Parameters
    ----------
    matrices : list of (A, A.T)
        One pair per layer, of anything that multiplies by ``@``.
    order : ndarray of int, shape (N,)
        The nodes' numbering in those matrices, and in all arrays here.
    """

    def __init__(self, terms: ProblemData, matrices: Sequence[tuple[Any, Any]], order: Any) -> None:
        self.flows = flows = terms.flows
        self.classes, self._columns = flows.classes[order], len(terms.effect)
        self.contacts = np.flatnonzero(flows.contact).tolist()
        self.by = {r: np.flatnonzero(flows.by[r]).tolist() for r in self.contacts}
        self._acting: dict[tuple[int, bool], list[Any]] = {}
        for action in flows.actions:
            self._acting.setdefault((action.transition, action.sender), []).append(action)
        self._matrices = {
            r: matrices[flows.layer[r]][:: -1 if flows.outgoing[r] else 1] for r in self.contacts
        }

    def rates(self, base: Array, u: Array) -> list[Rate]:
        """Return each transition's rate, from the model's own, (R, ...), and controls, (K, ...)."""
        sides: list[list[Any]] = [[rate, None] for rate in base]
        for (r, sender), actions in self._acting.items():
            by_class: Any = sum(
                (action.rate(u.T).T for action in actions), 0 if sender else base[r]
            )
            sides[r][sender] = by_class.astype(base.dtype, copy=False).take(self.classes, axis=0)
        return [Rate(*side) for side in sides]

    def infectious(self, r: int, p: Any) -> Array:
        """Return each node's probability of causing transition r, given that of each state."""
        first, *others = self.by[r]
        return sum((p[c] for c in others), p[first])

    def force(self, r: int, rate: Rate, p: Any) -> Array:
        """Return the rate at which each node makes transition r, if it is in the source state."""
        if r not in self.by:
            return rate.own
        A, infectious = self._matrices[r][0], self.infectious(r, p)
        force = A @ infectious
        force *= rate.own
        if rate.sent is not None:
            force += A @ (rate.sent * infectious)
        return force

    def by_infectious(self, r: int, rate: Rate, gain: Array) -> Array:
        """Return the derivative of the sum of ``gain * force`` by each node's `infectious`."""
        At = self._matrices[r][1]
        slope = At @ (rate.own * gain)
        return slope if rate.sent is None else slope + rate.sent * (At @ gain)

    def by_controls(self, p: Any, gains: Any) -> Array:
        """Return the derivative of the sum of ``gains[r] * force`` by the controls: (K, ...).

        `gains` is called with r. With the Hamiltonian's gains, this is the switching function.
        """
        total: Any = 0.0
        for (r, sender), actions in self._acting.items():
            slope = gains(r)
            if r in self.by:
                (A, At), infectious = self._matrices[r], self.infectious(r, p)
                slope = infectious * (At @ slope) if sender else slope * (A @ infectious)
            by_class = group_sums(slope.T, self.classes, len(actions[0].column))
            for action in actions:
                total = total + group_sums(action.gain * by_class, action.column, self._columns)
        return total.T
