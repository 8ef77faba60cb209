"""The whole network as a function from the decisions to the outputs, with its adjoint."""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.forms import kkt
from transcribe.forms.constraints import Constraints
from transcribe.forms.optimum import Optimum
from transcribe.forms.start import Settings, Start
from transcribe.integrator.base import Integrator, NoContraction, Tracked, Weights
from transcribe.integrator.integration import integrate
from transcribe.ipopt.program import Scaling
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.functions import Functions
from transcribe.nlp.layout import Layout

# The states at a start only seed the iterations that follow.
_ROUGH = 1e-5
# The step of a difference quotient in the horizon, and the tolerance that it needs.
_STEP, _EXACT = 1e-5, 1e-13


def outputs_of(functions: Functions, integrator: Integrator) -> Outputs:
    """Return the sums and the shares that an integrator's states give."""
    sums = functions.reached_weights @ integrator.reached
    sums += functions.running * integrator.running_value
    for state, weights in functions.final_weights.items():
        sums += weights @ integrator.probabilities(-1)[state]
    return Outputs(sums, integrator.shares)


def tracked(functions: Functions) -> Tracked:
    """Return the shares that the rows use."""
    return Tracked(functions.share_states, functions.share_weights)


def first_scalars(functions: Functions, start: Start) -> Array:
    """Return the free scalars at a start."""
    guesses = np.array([item.guess for item in functions.statement.variables.values()])
    return guesses if start.scalars is None else start.scalars


def carry_out(functions: Functions, start: Start, settings: Settings) -> Integrator:
    """Return the states of a start, on its mesh or one that is cut where it cannot follow them."""
    data = functions.data.stretched(functions.stretch(first_scalars(functions, start)))
    like = start.like
    if like is not None and like.mesh is start.mesh and like.data.flows is data.flows:
        return like
    return integrate(
        data,
        start.mesh,
        *start.plan,
        _ROUGH,
        start.weights,
        tracked(functions),
        like=like,
        patient=settings.fixed_mesh,
        backward=False,
    )


class WholeNetwork:
    """Solves the collocation equations for any decisions on one mesh, each time from the last.

    Attributes
    ----------
    layout : Layout
    start : ndarray
        The decisions of the starting plan.
    integrator : Integrator
    """

    def __init__(self, functions: Functions, start: Start, settings: Settings) -> None:
        self.functions = functions
        self.integrator = carry_out(functions, start, settings)
        self.layout = Layout(functions, self.integrator.mesh)
        scalars = first_scalars(functions, start)
        self.start = self._v = self.layout.fit(*start.plan, scalars)
        self._stretch = functions.stretch(scalars)

    def outputs(self, v: Array, tolerance: float) -> Outputs | None:
        """Return the outputs of some decisions, or nothing if the states diverge."""
        _, seeds, scalars = self.layout.split(v)
        self._v = v
        self._set_stretch(self.functions.stretch(scalars))
        try:
            self.integrator.forward(self.layout.controls(v), seeds, tolerance)
        except NoContraction:
            return None
        return outputs_of(self.functions, self.integrator)

    def _set_stretch(self, stretch: float) -> None:
        if stretch != self._stretch:
            old, data = self.integrator, self.functions.data.stretched(stretch)
            self.integrator = type(old)(data, old.mesh, old.weights, old.tracked, old.most_passes)
            self.integrator.learn_from(old)
            self._stretch = stretch

    def gradient(self, weights: Weights, tolerance: float) -> Array:
        """Return the gradient of a combination of the last outputs, by one adjoint pass."""
        self.integrator.reweigh(weights)
        by_horizon = self._by_horizon()
        self.integrator.backward(tolerance)
        gradient = self.layout.pull_back(
            self.integrator.stage_switching, self.integrator.seed_gradient
        )
        return gradient + by_horizon

    def _by_horizon(self) -> Array | float:
        """A free horizon is one number, so a central difference costs no more than an adjoint."""
        v, count = self._v, len(self.functions.statement.variables)
        direction = self.functions.stretch(np.eye(len(v), count, count - len(v)).T)
        if np.ndim(direction) == 0:
            return 0.0
        values = []
        for step in (_STEP, -_STEP, 0):
            self.outputs(v + step * direction, _EXACT)
            values.append(self.integrator.value)
        return direction * (values[0] - values[1]) / (2 * _STEP)


def on_network(
    network: WholeNetwork,
    constraints: Constraints,
    scale: Scaling,
    v: Array,
    outputs: Outputs,
    multipliers: Array,
    tolerance: float,
) -> Optimum:
    """Return the point of the whole NLP at the network's last states, with their multipliers."""
    found = constraints.sensitivities(v, outputs, multipliers)
    through_states = network.gradient(
        constraints.weights(found.by_sums, found.by_shares), tolerance
    )
    integrator = network.integrator
    return Optimum(
        constraints=constraints,
        scaling=scale,
        v=v,
        multipliers=multipliers,
        outputs=outputs,
        gradient=-found.by_v - through_states,
        states=integrator.state,
        followed=list(range(len(integrator.state(0)))),
        earned=integrator.earned,
        integrator=integrator,
        outcomes=[],
        residual=kkt.of_network,
    )
