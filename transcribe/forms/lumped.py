"""Model management with a first-order corrected surrogate (Alexandrov and Lewis; Nash's MG/OPT).

The surrogate is the plain transcription on a few classes of nodes. Each round

1. carries the plan out on the whole network, and takes the Lagrangian's gradient by one adjoint;
2. gives the classes the contacts and the offsets with which they follow the network exactly;
3. adds to their objective the linear term that makes the two gradients agree;
4. lets IPOPT solve that in full space. A step that the network does not bear out is undone, and a
   proximal term grows, as a trust region would shrink.

At a fixed point, the first-order conditions of the whole network's NLP hold.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from transcribe.forms import kkt, options
from transcribe.forms.constraints import Constraints
from transcribe.forms.network import WholeNetwork, on_network
from transcribe.forms.optimum import Optimum, without_barrier
from transcribe.forms.scaling import scaling
from transcribe.forms.start import Settings, Start
from transcribe.forms.surrogate import Surrogate
from transcribe.integrator.base import NoContraction
from transcribe.ipopt import drivers
from transcribe.ipopt.program import Outcome
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.functions import Functions

# The rounds converge linearly, by about a digit in one or two.
_MOST_ROUNDS = 60
# A penalty is exact if it exceeds the multipliers.
_PENALTY = 2
# The usual rules of a trust region, by the part of the predicted gain that a step really makes.
_POOR, _GOOD, _GROWTH = 0.25, 0.75, 4
# The states and IPOPT are this much more exact than what they must tell apart.
_MARGIN = 30

# The objective f and the rows g.
Point = tuple[float, Array]


class Gain(NamedTuple):
    """What the classes predicted of a step, and what the network made of it, in one measure."""

    predicted: float
    real: float

    @property
    def ratio(self) -> float:
        """The trust region's test."""
        return self.real / self.predicted if self.predicted > 0 else -np.inf


def solve(functions: Functions, start: Start, settings: Settings) -> Optimum:
    """Solve the NLP on the start's mesh, or on one that is cut where it cannot follow the start."""
    network = WholeNetwork(functions, start, settings)
    constraints, v = Constraints(network.layout), network.start
    gap, violation = settings.useful_gap, settings.useful_violation
    of_states = max(min(gap, violation) / _MARGIN, settings.inner)
    of_costates = gap**0.5 / _MARGIN**2
    if (outputs := network.outputs(v, of_states)) is None:
        raise NoContraction(0)
    scale = scaling(constraints, v, outputs, start, None)
    surrogate = Surrogate(network, constraints, scale)
    weights = _first_weights(constraints, start, v, outputs)
    surrogate.match(
        v, outputs, weights, network.gradient(constraints.weights(*weights), of_costates)
    )

    outcomes: list[Outcome] = []
    multipliers = np.zeros(len(constraints.lower))
    duals, proximal, ungained = None, 0.0, 1.0
    for count in range(1, _MOST_ROUNDS + 1):
        report(f"round {count} on {len(network.layout.mesh)} intervals")
        kind = "dual" if duals else "near" if start.warm else "cold"
        program = surrogate.program(proximal, duals=duals)
        how = gap / _MARGIN, violation / _MARGIN, len(program.start), settings.max_iterations, kind
        chosen = options.full_space(*how, functions.has_curved_rows)
        program = dataclasses.replace(program, options=chosen)
        outcomes.append(outcome := drivers.run(settings.driver, program))
        if outcome.solved:
            duals = outcome.multipliers, outcome.bound_multipliers

        # Compare what the classes predicted with what the network does.
        trial, proposed = outcome.v[: len(v)], outcome.multipliers[: len(multipliers)]
        step = scale.unknowns * (trial - v)
        promised = program.objective(outcome.v)[0], program.constraints(outcome.v)[: len(proposed)]
        before, after = constraints.values(v, outputs)[:2], None
        if (found := network.outputs(trial, of_states)) is not None:
            after = constraints.values(trial, found)[:2]
        gain = _gain(constraints, proposed, scale.objective, before, promised, after)
        hopeless = (
            outcome.exhausted or outcome.infeasible or not (outcome.solved or gain.ratio > _POOR)
        )

        if found is not None and gain.real > (-gap if outcome.solved else gap):
            v, outputs = trial, found
            multipliers = without_barrier(constraints, scale, promised[1], proposed)
            optimum = on_network(network, constraints, scale, v, outputs, multipliers, of_costates)
            # What a step missed its prediction by is about what the next can gain.
            ungained = min(abs(gain.predicted - gain.real), abs(gain.predicted))
            stationary = ungained <= gap and kkt.of_decisions(optimum) <= gap**0.5
            if hopeless or (stationary and optimum.violation <= violation):
                return _concluded(optimum, outcomes, ungained)
            if count > 1 and gain.ratio < _GOOD:
                error = (optimum.gradient + outcome.bound_multipliers[: len(v)]) / scale.unknowns
                surrogate.learn(step, scale.objective * error + proximal * step)
            own = optimum.sensitivities
            through_states = -optimum.gradient - own.by_v
            surrogate.match(v, outputs, Outputs(own.by_sums, own.by_shares), through_states)
        elif hopeless:
            break

        if gain.ratio < _POOR and gain.predicted - gain.real > gap:
            missing_curvature = 2 * min(gain.predicted - gain.real, 1) / (step @ step or 1)
            proximal = max(_GROWTH * proximal, missing_curvature)
        elif gain.ratio > _GOOD or gain.predicted <= gap:
            proximal /= _GROWTH

    network.outputs(v, of_states)
    optimum = on_network(network, constraints, scale, v, outputs, multipliers, of_costates)
    return _concluded(optimum, outcomes, ungained)


def _concluded(optimum: Optimum, outcomes: list[Outcome], ungained: float) -> Optimum:
    work = sum(len(outcome.history) * len(outcome.v) for outcome in outcomes)
    ungained *= optimum.unit
    return dataclasses.replace(optimum, outcomes=outcomes, ungained=ungained, work=work)


def _gain(
    constraints: Constraints, multipliers: Array, factor: float, *points: Point | None
) -> Gain:
    """Measure a step by f and g before it, as promised, and after it (None if the states diverge).

    An exact penalty sees progress towards feasibility. Near it, that rejects good steps for their
    small violations (the Maratos effect), so the Lagrangian may vouch for a step too.
    """
    gains = []
    for merit in (_penalised, _lagrangian):
        before, promised, after = (
            np.inf if point is None else factor * merit(constraints, *point, multipliers)
            for point in points
        )
        gains.append(Gain(before - promised, before - after))
    return gains[0] if gains[0].ratio > _POOR else max(gains, key=lambda gain: gain.ratio)


def _lagrangian(constraints: Constraints, f: float, g: Array, multipliers: Array) -> float:
    return f + float(multipliers @ g)


def _penalised(constraints: Constraints, f: float, g: Array, multipliers: Array) -> float:
    """Return f plus an exact penalty. A constraint at all times counts by its worst moment."""
    broken, sizes = constraints.violations(g), np.abs(multipliers)
    imposed, on_path, on_ends = constraints.layout.imposed, constraints.on_path, constraints.on_ends
    worst, mass = np.zeros((2, imposed.shape[1]))
    np.maximum.at(worst, np.nonzero(imposed)[1], broken[on_path])
    np.add.at(mass, np.nonzero(imposed)[1], sizes[on_path])
    return f + _PENALTY * float(sizes[on_ends] @ broken[on_ends] + mass @ worst)


def _first_weights(constraints: Constraints, start: Start, v: Array, outputs: Outputs) -> Outputs:
    """Return the best guess at what each output counts for in the Lagrangian."""
    if start.weights is None or start.by_sums is None:
        found = constraints.sensitivities(v, outputs, np.zeros(len(constraints.lower)))
        return Outputs(found.by_sums, found.by_shares)
    mesh, density = constraints.layout.mesh, start.weights.density
    if density is None:
        return Outputs(start.by_sums, 0 * outputs.shares)
    return Outputs(start.by_sums, density(mesh.times) * mesh.weights[..., None])
