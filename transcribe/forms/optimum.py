"""A primal-dual point of the NLP on one mesh, whichever form found it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.plan.answer import Plan
from transcribe.forms.constraints import Constraints, Sensitivities, Values
from transcribe.forms.start import Start
from transcribe.integrator.base import Integrator, Weights
from transcribe.ipopt.program import Outcome, Scaling
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.functions import Functions
from transcribe.nlp.layout import Layout
from transcribe.nlp.mesh import Mesh
from transcribe.nlp.statement import FLOORS, TARGET

# At a barrier's optimum, distance times multiplier is tiny. The smaller factor is the one that
# is 0.
# This one favours the distance, since moving a decision changes the rows.
_ON_BOUND = 1e-2
# A change of a control by this part of itself breaks no constraint noticeably.
_ROUNDING = 5e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """What IPOPT found.

    Attributes
    ----------
    v, multipliers : ndarray
        The decisions, and the multipliers of the problem's rows.
    gradient : ndarray
        Of the Lagrangian by v, with the states following.
    states : callable
        From the number of a break to the states there, as an `Integrator` has them, (S, N).
    followed : list of int
        Which of those S the NLP has.
    earned : ndarray, shape (n, K)
        The problem's running value per unit time.
    integrator : Integrator or None
        With the Lagrangian's weights. The full form has one only for a control law.
    outcomes : list of Outcome
        Each run of IPOPT.
    ungained : float
        What one more step could still gain, if the form stopped short of `Settings.gap`.
    work : int
        The iterations times the unknowns, as a measure of the time taken that repeats exactly.
    residual : callable
        The largest violation that CasADi finds of the whole NLP's first-order conditions.
    """

    constraints: Constraints
    scaling: Scaling
    v: Array
    multipliers: Array
    outputs: Outputs
    gradient: Array
    states: Callable[[int], Array]
    followed: list[int]
    earned: Array
    integrator: Integrator | None
    outcomes: list[Outcome]
    residual: Callable[[Optimum], float]
    ungained: float = 0.0
    work: int = 0

    @property
    def layout(self) -> Layout:
        """The decisions on the mesh."""
        return self.constraints.layout

    @property
    def functions(self) -> Functions:
        """The statement, compiled."""
        return self.layout.functions

    @property
    def mesh(self) -> Mesh:
        """The mesh of the NLP."""
        return self.layout.mesh

    @property
    def unit(self) -> float:
        """The objective's size."""
        return 1 / self.scaling.objective

    @property
    def outcome(self) -> Outcome:
        """IPOPT's last."""
        return self.outcomes[-1]

    @functools.cached_property
    def values(self) -> Values:
        """The objective, the rows and the totals."""
        return self.constraints.values(self.v, self.outputs)

    @property
    def objective(self) -> float:
        """The NLP's own, as a gain."""
        return -self.values.f

    @property
    def violation(self) -> float:
        """The largest share of its size by which a row is broken."""
        broken = self.constraints.violations(self.values.g) * self.scaling.constraints
        return float(broken.max(initial=0))

    @functools.cached_property
    def sensitivities(self) -> Sensitivities:
        """The Lagrangian's derivatives."""
        return self.constraints.sensitivities(self.v, self.outputs, self.multipliers)

    @functools.cached_property
    def weights(self) -> Weights:
        """The Lagrangian's weights of the states."""
        return self.constraints.weights(self.sensitivities.by_sums, self.sensitivities.by_shares)

    @property
    def stretch(self) -> float:
        """The deadline as a multiple of the problem's."""
        return float(self.functions.stretch(self.layout.split(self.v)[2]))

    @property
    def prices(self) -> Array:
        """What each column's spending counts for in the Lagrangian, shape (M,)."""
        return -self.sensitivities.by_z[self.functions.costs] @ self.functions.counted

    @property
    def end_multipliers(self) -> Array:
        """For `Functions.ends`; the first is the objective's own 1."""
        return np.append(1, self.multipliers[self.constraints.on_ends])

    @property
    def path_multipliers(self) -> Array:
        """For each check and each path constraint, shape (n L, P)."""
        found = self.layout.hull.T @ self.multipliers[self.constraints.on_path]
        return found.reshape(self.layout.imposed.shape)

    @functools.cached_property
    def path_densities(self) -> Piecewise:
        """The same per unit time, as a mean over each piece of the controls: (P,) at each time."""
        pieces = self.layout.pieces
        firsts = np.searchsorted(self.layout.check_times, pieces[:-1])
        sums = np.add.reduceat(self.path_multipliers, firsts)
        return Piecewise.constant(pieces, sums / np.diff(pieces)[:, None])

    @functools.cached_property
    def share_multipliers(self) -> Piecewise:
        """The same as polynomials through the points whose shares they hold, as `weights` are."""
        mesh, columns = self.mesh, self.layout.check_columns
        sums = np.zeros((mesh.weights.size + 1, len(self.functions.path)))
        np.add.at(sums, columns, self.path_multipliers)
        values = sums[1:].reshape(*mesh.weights.shape, -1) / mesh.weights[..., None]
        return Piecewise(mesh.breaks, mesh.scheme.c, values)

    def reach_and_value(self) -> tuple[float, float]:
        """Return the problem's reach and value, by the NLP's own states."""
        data, final = self.functions.data, self.states(len(self.mesh))
        if data.flows.is_si:
            reached = 1 - data.seeding.unseeded(self.layout.split(self.v)[1]) * np.exp(-final[0])
        else:
            reached = data.flows.reached @ final
        running = (self.mesh.weights * self.earned).sum()
        return float(data.weights @ reached), float(data.final_weights @ reached + running)

    @functools.cached_property
    def on_bounds(self) -> Array:
        """v, with each entry that only the barrier holds off a bound put there."""
        layout, (of_v, of_f, _) = self.layout, self.scaling
        push = _ON_BOUND * self.gradient * of_f / of_v**2
        # A rise would break a path constraint that binds.
        binding = (self.path_multipliers != 0) @ self.functions.path.on_controls
        held = np.repeat(layout.at_checks.T @ binding != 0, len(self.functions.segments))
        barely = -_ROUNDING * np.abs(self.v[: len(held)])
        push[: len(held)] = np.where(held, np.maximum(push[: len(held)], barely), push[: len(held)])
        v = np.where(self.v - layout.lower < push, layout.lower, self.v)
        return np.where(layout.upper - self.v < -push, layout.upper, v)

    def start(self, mesh: Mesh, plan: Plan) -> Start:
        """Return the start that goes on from here, with a plan on another mesh or the same."""
        places = self.functions.ends.places
        terminal = np.r_[0:0, *(places[name] for name in (FLOORS, TARGET) if name in places)]
        return Start(
            mesh=mesh,
            plan=plan,
            scalars=self.layout.split(self.v)[2],
            like=self.integrator,
            weights=self.weights,
            by_sums=self.sensitivities.by_sums,
            terminal_multipliers=self.end_multipliers[terminal],
            unit=self.unit,
        )


def without_barrier(
    constraints: Constraints, scaling: Scaling, g: Array, multipliers: Array
) -> Array:
    """Return the multipliers, with 0 for each row that has room: what was left is the barrier's."""
    room = np.minimum(constraints.upper - g, g - constraints.lower) * scaling.constraints
    scaled = np.abs(multipliers) * scaling.objective / scaling.constraints
    idle = (constraints.lower < constraints.upper) & (_ON_BOUND * room > scaled)
    return np.where(idle, 0, multipliers)
