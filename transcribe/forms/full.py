"""The full-space method: IPOPT gets the plain transcription, with CasADi's exact derivatives."""

from __future__ import annotations

import dataclasses

import casadi as ca
import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.plan.control import ControlCurve
from transcribe.forms import kkt, options
from transcribe.forms.constraints import Constraints
from transcribe.forms.network import carry_out, first_scalars
from transcribe.forms.optimum import Optimum, without_barrier
from transcribe.forms.scaling import scaling
from transcribe.forms.start import Settings, Start
from transcribe.integrator.base import Integrator
from transcribe.integrator.integration import integrate
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Outcome, Scaling
from transcribe.ipopt.symbolic import Compiled, Symbolic
from transcribe.nlp.collocation import Outputs, transcribe
from transcribe.nlp.coordinates import Hazard, Logarithmic, Plain
from transcribe.nlp.functions import Functions
from transcribe.nlp.layout import Layout
from transcribe.nlp.nodes import Nodes

# The share of the horizon by which a state shows its size, before an outbreak has grown.
_EARLY = 1 / 30
# A state that starts this small beside the largest is an outbreak. It must not cross 0, and a
# control may press it this far below its start, so it is a logarithm down to there.
_SPARK, _BELOW_THE_SPARK = 0.05, 1e-4
# The costates of a start only scale the decisions.
_ROUGH = 1e-3


def coordinates_for(functions: Functions, integrator: Integrator) -> Plain:
    """Return the coordinates that suit the model, given the states of some plan."""
    if functions.data.flows.is_si:
        return Hazard()
    mesh, followed = integrator.mesh, functions.needed_states
    lowest = np.min([integrator.state(n).min(axis=1) for n in range(len(mesh) + 1)], axis=0)
    lowest *= functions.data.seeding.fixed is not None  # other seeds may leave a node at 0
    means = np.array([np.abs(integrator.state(n)).mean(axis=1) for n in range(len(mesh) + 1)])
    sizes = []
    for c in followed:
        if 0 < means[0, c] <= _SPARK * means[0].max() and lowest[c] > 0:
            sizes.append(float(_BELOW_THE_SPARK * means[0, c]))
        else:
            early = max(means[0, c], np.interp(_EARLY, mesh.breaks, means[:, c]))
            sizes.append(float(early or means[:, c].max() or 1))
    return Logarithmic(tuple(followed), tuple(sizes))


def with_states(scale: Scaling, n_states: int, n_equations: int) -> Scaling:
    """Extend a scaling to the states and their equations, whose coordinates are of size 1."""
    of_v, of_f, of_g = scale
    return Scaling(np.append(of_v, np.ones(n_states)), of_f, np.append(of_g, np.ones(n_equations)))


class Full:
    """The NLP with every state of every node, ready for IPOPT.

    Attributes
    ----------
    x, f, g : MX
    start : ndarray
    bounds : list of ndarray
        The lower and upper of x, and then those of g.
    """

    def __init__(self, functions: Functions, start: Start, settings: Settings) -> None:
        self._settings = settings
        self._integrator = integrator = carry_out(functions, start, settings)
        mesh = start.mesh if settings.fixed_mesh else integrator.mesh
        self.layout = layout = Layout(functions, mesh)
        self._coordinates = coordinates_for(functions, integrator)
        self._nlp = nlp = transcribe(layout, Nodes.of(functions), self._coordinates)
        self._constraints = constraints = Constraints(layout)
        self.x = ca.vertcat(nlp.v, nlp.y)
        self.f = nlp.f
        self.g = ca.vertcat(*nlp.rows, *nlp.defects)
        self._outputs = Compiled([self.x], [*nlp.outputs, nlp.earned])

        v = layout.fit(*start.plan, first_scalars(functions, start))
        y = integrator.state_curve()(mesh.at(mesh.scheme.unknown_at).ravel()).transpose(1, 2, 0)
        if not functions.data.flows.is_si:
            y = self._coordinates.of(y, y[..., 0])
        self.start = np.append(v, y.swapaxes(1, 2))
        free, zero = np.full(y.size, np.inf), np.zeros(y.size)
        self.bounds = [
            np.append(layout.lower, -free),
            np.append(layout.upper, free),
            np.append(constraints.lower, zero),
            np.append(constraints.upper, zero),
        ]

        costates = None
        if functions.has_control_law:
            integrator.backward(_ROUGH)
            costates = integrator
        self._scaling = scaling(constraints, v, self._read(self.start)[0], start, costates)
        symbolic = Symbolic(self.x, self.f, [*nlp.rows, *nlp.defects])
        whole = with_states(self._scaling, y.size, y.size)
        self._program = symbolic.program(self.start, self.bounds, scaling=whole)

    def _read(self, x: Array) -> tuple[Outputs, Array]:
        sums, shares, earned = self._outputs(x)
        shape = self.layout.mesh.weights.shape
        return Outputs(sums, shares.reshape(*shape, -1 if shares.size else 0)), earned.reshape(
            shape
        )

    def optimum(self, outcome: Outcome) -> Optimum:
        """Return the optimum that some unknowns and multipliers stand for."""
        layout, constraints, program = self.layout, self._constraints, self._program
        v, y = np.split(outcome.v, [len(layout.lower)])
        outputs, earned = self._read(outcome.v)
        g = constraints.values(v, outputs).g
        gradient = program.lagrangian_gradient(outcome.v, outcome.multipliers)
        optimum = Optimum(
            constraints=constraints,
            scaling=self._scaling,
            v=v,
            multipliers=without_barrier(
                constraints, self._scaling, g, outcome.multipliers[: len(g)]
            ),
            outputs=outputs,
            gradient=gradient[: len(v)],
            states=self._at_breaks(v, y).__getitem__,
            followed=list(self._coordinates.followed),
            earned=earned,
            integrator=None,
            outcomes=[outcome],
            residual=lambda _: kkt.of_program(program, outcome.v, outcome.multipliers),
            work=len(outcome.history) * len(outcome.v),
        )
        if not layout.functions.has_control_law:
            return optimum
        return dataclasses.replace(optimum, integrator=self._with_costates(optimum))

    def _at_breaks(self, v: Array, y: Array) -> Array:
        """Return the states at the breaks, (n + 1, S, N), in the integrator's coordinates."""
        data, mesh, coordinates = self.layout.functions.data, self.layout.mesh, self._coordinates
        shape = len(coordinates.followed), len(mesh), len(mesh.scheme.unknown_at), len(data.weights)
        ends = y.reshape(shape)[:, :, -1].swapaxes(0, 1)
        if not isinstance(coordinates, Logarithmic):
            return np.concatenate([0 * ends[:1], ends])
        states = np.tile(
            data.seeding.start(self.layout.split(v)[1], data.flows), (len(mesh) + 1, 1, 1)
        )
        states[1:, list(coordinates.followed)] = np.array(coordinates.sizes)[:, None] * np.sinh(
            ends
        )
        return states

    def _with_costates(self, optimum: Optimum) -> Integrator:
        """The control law needs the switching function between the points too."""
        layout, data = self.layout, self.layout.functions.data
        curve = Piecewise(layout.mesh.breaks, layout.mesh.scheme.c, layout.controls(optimum.v))
        plan = ControlCurve(curve, data.spending), layout.split(optimum.v)[1]
        tolerance, like = 100 * self._settings.inner, self._integrator
        return integrate(
            data, layout.mesh, *plan, tolerance, optimum.weights, like=like, patient=True
        )

    def solve(self, start: str) -> Optimum:
        """Let IPOPT solve it."""
        settings = self._settings
        how = settings.gap, settings.inner, len(self.start), settings.max_iterations, start
        chosen = options.full_space(*how, self.layout.functions.has_curved_rows)
        program = dataclasses.replace(self._program, options=chosen)
        return self.optimum(drivers.run(settings.driver, program))


def solve(functions: Functions, start: Start, settings: Settings) -> Optimum:
    """Solve the NLP on the start's mesh."""
    return Full(functions, start, settings).solve("near" if start.warm else "cold")
