"""The plain transcription on a few classes of nodes, tied to the whole network at one plan."""

from __future__ import annotations

from collections import deque
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from netcampaign.base.piecewise import Array
from transcribe.forms.classes import Classes
from transcribe.forms.constraints import Constraints
from transcribe.forms.full import coordinates_for, with_states
from transcribe.forms.network import WholeNetwork
from transcribe.ipopt.program import Program, Scaling
from transcribe.ipopt.symbolic import Compiled, Symbolic
from transcribe.nlp import collocation
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.nodes import dense

# The classes lack curvature in a few directions only, and each one kept is a dense row.
_SECANTS = 4
# The usual safeguard of a symmetric rank-one update: the least cosine of step and error.
_LEAST_COSINE = 0.05


class Surrogate:
    """The NLP on the classes. Its parameters make it agree with the network to first order."""

    def __init__(self, network: WholeNetwork, constraints: Constraints, scale: Scaling) -> None:
        layout, functions = network.layout, network.functions
        self._network, self._constraints, self._scale = network, constraints, scale
        self._classes = classes = Classes(functions, network.integrator)
        self._coordinates = coordinates_for(functions, network.integrator)
        nlp = collocation.transcribe(layout, classes.nodes, self._coordinates)
        size = nlp.v.numel()
        self._secants = deque(np.zeros((_SECANTS, size)), _SECANTS)

        # Offsets match the outputs, and a linear term the gradient.
        offsets = _symbols_like(nlp.outputs)
        outputs = Outputs(nlp.outputs.sums + offsets.sums, nlp.outputs.shares + offsets.shares)
        f, rows = collocation.objective_and_rows(layout, nlp.v, outputs)
        centre, correction = ca.MX.sym("centre", size), ca.MX.sym("correction", size)
        f += ca.dot(correction, nlp.v - centre)

        # Curvature: some in all directions, and more along the secants. Unknowns keep that sparse.
        step = dense(scale.unknowns) * (nlp.v - centre)
        proximal, secants = ca.MX.sym("proximal"), ca.MX.sym("secants", size, _SECANTS)
        along = ca.MX.sym("along", _SECANTS)
        f += (proximal * ca.sumsqr(step) + ca.sumsqr(along)) / (2 * scale.objective)

        x = ca.vertcat(nlp.v, nlp.y, *classes.pools, along)
        contacts = ca.vertcat(ca.MX(0, 1), *classes.contacts)
        p = ca.veccat(contacts, *offsets, centre, correction, secants, proximal)
        equations = [*nlp.defects, *classes.pool_rows, along - secants.T @ step]
        self._symbolic = Symbolic(x, f, [*rows, *equations], p)
        self._n_states = x.numel() - size

        weights = _symbols_like(nlp.outputs)
        combined = sum(ca.dot(a, b) for a, b in zip(weights, nlp.outputs, strict=True))
        slope = ca.densify(ca.gradient(combined, x))
        self._outputs = Compiled([x, contacts, *weights], [*nlp.outputs, slope])

    def match(self, v: Array, outputs: Outputs, weights: Outputs, gradient: Array) -> None:
        """Make it agree with the network, in the outputs and in the `gradient` of a combination."""
        layout, constraints = self._network.layout, self._constraints
        integrator, n_rows = self._network.integrator, len(constraints.lower)
        states, pools, contacts = self._classes.measure(integrator)
        first = integrator.probabilities(0) @ self._classes.mean.T
        y = self._coordinates.of(states, first).swapaxes(1, 2)
        x = np.concatenate([v, y, pools, np.zeros(_SECANTS)], axis=None)
        sums, shares, slope = self._outputs(x, contacts, *weights)
        known = [contacts, outputs.sums - sums, outputs.shares.ravel() - shares, v]

        # What the network's states leave of the classes' equations is their right side.
        free = np.full(self._n_states, np.inf)
        bounds = [np.append(layout.lower, -free), np.append(layout.upper, free)]
        uncorrected = np.concatenate([*known, np.zeros((1 + _SECANTS) * len(v) + 1)])
        plain = self._symbolic.program(x, 2 * bounds, uncorrected)
        right_sides = plain.constraints(x)[n_rows:]
        bounds += [np.append(side, right_sides) for side in (constraints.lower, constraints.upper)]

        # The classes' own gradient, by their adjoint.
        shape = n_rows + self._n_states, len(x)
        jacobian = sparse.csc_array((plain.jacobian(x), plain.jacobian_pattern), shape)[n_rows:]
        by_v, by_states = jacobian[:, : len(v)], jacobian[:, len(v) :]
        costates = splu(sparse.csc_matrix(by_states)).solve(slope[len(v) :], "T")
        own_gradient = slope[: len(v)] - costates @ by_v
        self._matched = x, bounds, np.concatenate([*known, own_gradient - gradient])

    def learn(self, step: Array, error: Array) -> None:
        """Add the curvature that an `error` of the gradient after a `step` shows, both scaled."""
        curvature = error @ step
        if curvature > _LEAST_COSINE * np.linalg.norm(error) * np.linalg.norm(step):
            self._secants.append(error / np.sqrt(curvature))

    def program(self, proximal: float, **more: Any) -> Program:
        """Return what IPOPT solves, with a proximal term of this weight."""
        x, bounds, p = self._matched
        p = np.concatenate([p, *self._secants, [proximal]])
        scaling = with_states(self._scale, self._n_states, self._n_states)
        return self._symbolic.program(x, bounds, p, scaling=scaling, **more)


def _symbols_like(outputs: Outputs) -> Outputs:
    return Outputs(*(ca.MX.sym("parameter", *part.shape) for part in outputs))
