"""The reduced-space method: IPOPT sees the controls and the seeds, and the states follow from them.

The gradient of each sum at the deadline costs one adjoint pass over the network. IPOPT's L-BFGS
stands in for the Hessian, which suits a problem with a control law: its cost curves it everywhere.
"""

from __future__ import annotations

import dataclasses

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array
from transcribe.forms import options
from transcribe.forms.constraints import Constraints
from transcribe.forms.network import WholeNetwork, on_network
from transcribe.forms.optimum import Optimum, without_barrier
from transcribe.forms.scaling import scaling
from transcribe.forms.start import Settings, Start
from transcribe.integrator.base import NoContraction
from transcribe.ipopt import drivers
from transcribe.ipopt.program import NOT_RUN, Outcome, Program
from transcribe.ipopt.symbolic import Compiled, jacobian_in_blocks, pattern
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.functions import Functions

# A scaled step gains about its square, and a line search must see that through the states' error.
_STATES_PER_SQUARE_STEP, _ROUGHEST_STATES = 1e-5, 1e-7
# The costates' error must be small beside the change in the gradient that L-BFGS learns from.
_COSTATES_PER_STEP, _ROUGHEST_COSTATES = 1e-3, 1e-4
# At the optimum the costates' error counts only in its square, so they may be this much less exact.
_FINAL_COSTATES = 100
# How far IPOPT moves a start off its bounds: a cold one, and one from a coarser mesh. The sweep's
# moves only by the barrier, so that an optimum stays one, but by more than rounding.
_COLD_PUSH, _NEAR_PUSH, _LEAST_PUSH = 1e-3, 1e-10, 1e-14
# A scaled row with less room than this counts as binding.
_BINDING = 1e-6
# L-BFGS gains its last digits slowly, so it gets more "acceptable" iterations than Newton's method.
_LBFGS = {
    "limited_memory_max_history": 30,
    "limited_memory_initialization": "constant",
    "acceptable_iter": 30,
}
# A line search that halves its step more often than this compares the states' errors.
_MOST_HALVINGS = 10
# What L-BFGS has not gained near an optimum in this many iterations, the next mesh gains sooner.
_MOST_WHEN_WARM = 60


class Condensed:
    """The objective and the rows as functions of v alone, solved as finely as a step can tell."""

    def __init__(self, functions: Functions, start: Start, settings: Settings) -> None:
        self._settings = settings
        self._network = network = WholeNetwork(functions, start, settings)
        self._constraints = constraints = Constraints(network.layout)

        # The chain rule, with a symbol for the sums' gradients.
        v, sums = constraints.v, constraints.outputs.sums
        of_sums = ca.MX.sym("of_sums", v.numel(), sums.numel())
        blocks = [constraints.f, *constraints.blocks]
        total = jacobian_in_blocks(blocks, v) + jacobian_in_blocks(blocks, sums) @ of_sums.T
        gradient, jacobian = ca.vertsplit(total, [0, 1, total.shape[0]])
        self._pattern = pattern(jacobian)
        self._chain_rule = Compiled(
            [v, *constraints.outputs, of_sums], [ca.densify(gradient), jacobian]
        )

        self._at = network.start
        self._step = 0.0 if start.warm else 1.0
        self._outputs = network.outputs(self._at, self._state_tolerance)
        self._derivatives: list[Array] | None = None
        outputs = self._sound_outputs()
        # With no multipliers yet, the costates of all the sums stand in for the Lagrangian's.
        weights = start.weights or constraints.weights(np.ones(len(outputs.sums)))
        network.gradient(weights, _ROUGHEST_COSTATES)
        self.scaling = scaling(constraints, self._at, outputs, start, network.integrator)

    @property
    def _state_tolerance(self) -> float:
        wanted = min(_STATES_PER_SQUARE_STEP * self._step**2, _ROUGHEST_STATES)
        return max(wanted, self._settings.inner)

    def _move(self, v: Array) -> None:
        """Solve for the states at v, unless it differs from the last by less than they can tell."""
        step = float(np.linalg.norm((v - self._at) * self.scaling.unknowns))
        if step > self._settings.inner or (step and self._step):
            self._at, self._step, self._derivatives = v.copy(), step, None
            self._outputs = self._network.outputs(self._at, self._state_tolerance)

    def _sound_outputs(self) -> Outputs:
        if self._outputs is None:
            raise NoContraction(0)
        return self._outputs

    def values(self, v: Array) -> Array:
        """Return f and then g. Where the states diverge they are NaN, so IPOPT steps back."""
        self._move(v)
        if self._outputs is None:
            return np.full(1 + len(self._constraints.lower), np.nan)
        values = self._constraints.values(v, self._outputs)
        return np.append(values.f, values.g)

    def derivatives(self, v: Array) -> list[Array]:
        """Return the gradient of f, and the nonzeros of the Jacobian of g."""
        self._move(v)
        if self._derivatives is None:
            outputs = self._sound_outputs()
            unresolved = self._network.integrator.unresolved
            if unresolved.any() and not self._settings.fixed_mesh:  # IPOPT would exploit that
                raise NoContraction(int(unresolved.argmax()))
            tolerance = min(_COSTATES_PER_STEP * self._step, _ROUGHEST_COSTATES)
            tolerance = max(tolerance, _FINAL_COSTATES * self._settings.inner)
            of_sums = [
                self._network.gradient(self._constraints.weights(one), tolerance)
                for one in np.eye(len(outputs.sums))
            ]
            self._derivatives = self._chain_rule(v, *outputs, of_sums)
        return self._derivatives

    def program(self, *, warm: bool, swept: bool) -> Program:
        """Return what IPOPT solves."""
        constraints, layout, settings = self._constraints, self._network.layout, self._settings
        size = len(layout.lower)
        barrier = settings.gap / size
        tolerance = options.gradient_tolerance(settings.gap, size)
        most = min(settings.max_iterations, _MOST_WHEN_WARM) if warm else settings.max_iterations
        chosen = options.tolerances(tolerance, settings.inner, barrier, most)
        chosen |= _LBFGS | {"mu_strategy": "adaptive", "accept_after_max_steps": _MOST_HALVINGS}
        if warm:
            chosen |= options.pushed(max(barrier, _LEAST_PUSH) if swept else _NEAR_PUSH)
            chosen["warm_start_mult_bound_push"] = barrier
        else:
            chosen |= options.pushed(_COLD_PUSH) | {"bound_mult_init_val": 1e-2}
        program = Program(
            start=self._network.start,
            lower=layout.lower,
            upper=layout.upper,
            constraint_lower=constraints.lower,
            constraint_upper=constraints.upper,
            objective=lambda v: self.values(v)[0],
            gradient=lambda v: self.derivatives(v)[0],
            constraints=lambda v: self.values(v)[1:],
            jacobian=lambda v: self.derivatives(v)[1],
            jacobian_pattern=self._pattern,
            scaling=self.scaling,
            options=chosen,
        )
        return dataclasses.replace(program, duals=_fitted_duals(program)) if warm else program

    def optimum(self, outcome: Outcome) -> Optimum:
        """Leave the integrator at IPOPT's answer, with the costates of the Lagrangian."""
        constraints, network, v = self._constraints, self._network, outcome.v
        self._move(v)
        if self._step:
            self._outputs = network.outputs(v, self._settings.inner)
        outputs = self._sound_outputs()
        g = constraints.values(v, outputs).g
        multipliers = without_barrier(constraints, self.scaling, g, outcome.multipliers)
        tolerance = _FINAL_COSTATES * self._settings.inner
        optimum = on_network(network, constraints, self.scaling, v, outputs, multipliers, tolerance)
        return dataclasses.replace(optimum, outcomes=[outcome])


def _fitted_duals(program: Program) -> tuple[Array, Array]:
    """Return the multipliers that bring the start nearest to stationary, by least squares.

    A decision counts unless its slope presses it against a bound, so the fit is repeated until
    that set stays the same.
    """
    assert program.scaling is not None
    scaled, (of_v, of_f, of_g) = program.scaled(), program.scaling
    w = scaled.start
    gradient, g = scaled.gradient(w), scaled.constraints(w)
    binding = np.flatnonzero(scaled.constraint_upper - g < _BINDING)
    jacobian = sparse.csr_array((scaled.jacobian(w), scaled.jacobian_pattern), (len(g), len(w)))
    jacobian = jacobian[binding]
    fitted, slope = np.zeros(len(binding)), gradient
    counted = scaled.lower < scaled.upper
    for _ in range(20 * bool(len(binding))):  # a few suffice; the limit stops a cycle
        rows = sparse.csr_array(jacobian * counted)
        fitted -= np.linalg.lstsq((rows @ jacobian.T).toarray(), rows @ slope)[0]
        slope = gradient + fitted @ jacobian
        before, counted = counted, (scaled.lower < w - slope) & (w - slope < scaled.upper)
        if np.array_equal(before, counted):
            break
    multipliers = np.zeros(len(g))
    equal = scaled.constraint_lower[binding] == scaled.constraint_upper[binding]
    multipliers[binding] = np.where(equal, fitted, fitted.clip(0))
    free = (scaled.lower < w - slope) & (w - slope < scaled.upper)
    return multipliers * of_g / of_f, np.where(free, 0, -slope) * of_v / of_f


def solve(functions: Functions, start: Start, settings: Settings) -> Optimum:
    """Solve the NLP on the start's mesh, or on one that is cut where it cannot follow the start."""
    condensed = Condensed(functions, start, settings)
    program = condensed.program(warm=start.warm, swept=start.swept)
    if (program.lower == program.upper).all():
        multipliers = np.zeros(len(program.constraint_lower))
        return condensed.optimum(Outcome(program.start, multipliers, NOT_RUN, []))
    return condensed.optimum(drivers.run(settings.driver, program))
