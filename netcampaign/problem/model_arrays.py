"""A model's declaration as arrays: the table that solvers and the simulation work from."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.piecewise import Array, Piecewise, approximate
from netcampaign.problem.models import Model, Transition


class Flows:
    """The R transitions of a model with C states, leaving out those whose rate is 0.

    Transition r moves node j from `source[r]` to `target[r]` at the rate ``rates(t)[r]``, times
    ``(A @ (by[r] @ p))[j]`` if `contact[r]`; `outgoing[r]` swaps A for its transpose. The control
    is not among them: it moves nodes from `control[0]` to `control[1]`.

    Attributes
    ----------
    transitions : tuple of Transition
    source, target : ndarray of int, shape (R,)
    by : ndarray, shape (R, C)
    contact, outgoing : ndarray of bool, shape (R,)
    curves : list of float or Piecewise
        The rates. A user's function of time is held as a piecewise polynomial.
    corners : ndarray
        The times at which a rate jumps or has a kink.
    control : (int, int)
    seeded : int
    reached : ndarray, shape (C,)
    is_si : bool
        Whether the model is SI, for which hazard coordinates and the optimality bounds hold.
    """

    def __init__(self, model: Model, horizon: float) -> None:
        states, number = model.states, model.states.index
        self.transitions = steps = tuple(t for t in model.transitions if t.rate != 0)
        self.n_states = len(states)
        self.source = np.array([number(t.source) for t in steps], dtype=np.intp)
        self.target = np.array([number(t.target) for t in steps], dtype=np.intp)
        self.by = np.array([[s in t.by for s in states] for t in steps], dtype=float)
        self.by = self.by.reshape(len(steps), len(states))
        self.contact = np.array([bool(t.by) for t in steps], dtype=bool)
        self.outgoing = np.array([t.outgoing for t in steps], dtype=bool)
        self.control = number(model.control[0]), number(model.control[1])
        self.seeded = number(model.seeded)
        self.reached = np.array([s in model.reached for s in states], dtype=float)
        self.curves = [_curve(t, horizon) for t in steps]
        self._varying = [(r, c) for r, c in enumerate(self.curves) if isinstance(c, Piecewise)]
        self._steady = np.array([0.0 if isinstance(c, Piecewise) else c for c in self.curves])
        self.corners = np.unique(np.concatenate([[], *(c.corners for _, c in self._varying)]))
        self.is_si = (
            self.reached.tolist() == [0, 1]
            and self.control == (0, 1)
            and all(
                t.source == states[0] and t.by in ((), states[1:]) and not t.outgoing
                for t in model.transitions
            )
        )

    def rates(self, t: ArrayLike) -> Array:
        """Return the rates at a time or an array of times, shape (*t.shape, R)."""
        single = isinstance(t, float)
        rates = self._steady.copy() if single else np.zeros((*np.shape(t), 1)) + self._steady
        for r, curve in self._varying:
            rates[..., r] = np.maximum(curve.at(t) if isinstance(t, float) else curve(t), 0)
        return rates

    @functools.cached_property
    def _si_sums(self) -> Array:
        return np.array([self.contact, ~self.contact], dtype=float).T

    def si_rates(self, t: ArrayLike) -> Array:
        """Return beta and the spontaneous rate of an SI model, shape (*t.shape, 2)."""
        return self.rates(t) @ self._si_sums


def _curve(transition: Transition, horizon: float) -> float | Piecewise:
    rate = transition.rate
    if not callable(rate):
        return rate
    if isinstance(rate, Piecewise):  # from a saved solution
        if rate.breaks[-1] == horizon:
            return rate
        checks.number(f"With a saved {transition.name}, horizon", horizon, most=rate.breaks[-1])
        saved = rate
        return approximate(transition.name, lambda t: np.maximum(saved.at(t), 0), horizon)

    def checked(t: float) -> Array:
        return np.array(checks.number(f"{transition.name}({t:.6g})", rate(t)))

    return approximate(transition.name, checked, horizon)
