"""The warm start: `pmp`'s forward-backward sweep, run over the collocation integrator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.meanfield import capping, starting_plans
from netcampaign.meanfield.optimality import maximiser, spend
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Iterate, Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp.acceleration import COARSEST
from pmp.multipliers import finish, first_ascent
from pmp.rough import curved
from pmp.sweep import Round, Stopped, Sweeper
from transcribe.integrator.base import Integrator, Weights
from transcribe.integrator.mesh import Mesh
from transcribe.integrator.run import Collocation
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.optimum import Duals, Measure, Optimum
from transcribe.nlp.outputs import Slopes
from transcribe.nlp.statement import BUDGET, FLOORS, SIMPLEX, TARGET

_BENDS = 0.05, 0.004


@dataclass(frozen=True, eq=False)
class Start:
    """Where to begin on a mesh.

    Attributes
    ----------
    duals : Duals or None
    like : Integrator or None
        The source of the first states.
    weights : Weights or None
        Of the Lagrangian.
    slopes : Slopes or None
        Of the outputs, on the mesh of `like`.
    shift : ndarray or 0
        See `Transcription`.
    unit : float
        The objective's size, where the start itself does not show it.
    """

    mesh: Mesh
    plan: Plan
    duals: Duals | None = None
    like: Integrator | None = None
    weights: Weights | None = None
    slopes: Slopes | None = None
    shift: Array | float = 0.0
    unit: float = 1.0

    @classmethod
    def after(cls, optimum: Optimum, mesh: Mesh, plan: Plan, shift: Array | float = 0.0) -> Start:
        """Return the start that goes on from an optimum on another mesh, or the same."""
        point, nlp = optimum.point, optimum.nlp
        # The shares' slopes belong to the points of one mesh.
        slopes = optimum.slopes if mesh is point.mesh or not nlp.formulas.follows else None
        return cls(mesh, plan, optimum.duals, point, point.weights, slopes, shift, nlp.unit)


def cold(terms: ProblemData) -> Plan:
    """Return uniform seeds, and a control of about the right size, off its bounds."""
    spending, seeds = terms.spending, terms.seeding.default()
    limit = TerminalConstraints(terms).least.max(initial=0)
    if not (spending.linear or limit) and (control := starting_plans.cold(terms).control).cost:
        return Plan(control, seeds)
    level = -np.log1p(-min(limit or 0.3, 0.99)) / (2 * np.where(terms.effect > 0, terms.effect, 1))
    level = np.minimum(level, (spending.lower + spending.upper) / 2)
    if terms.budget:
        level = level * min(terms.budget / (spending.rate(level).sum() + 1e-300), 1)
    control = ControlCurve.stepwise(spending, terms.breaks[[0, -1]], [level])
    return Plan(capping.within_cap(terms, control), seeds)


def sweeper_over(collocation: Collocation, terms: ProblemData, gap: float, limit: int) -> Sweeper:
    """Return the sweep over collocation. A gradient's error counts only in its square."""
    # Each solve goes on from the last, so their errors largely cancel, and need little care.
    return Sweeper(terms, gap, min(gap**0.5, COARSEST), limit, integrator=collocation, care=0.03)


def swept(
    formulas: Formulas,
    start: Start,
    gap: float,
    limit: int,
    history: list[Iterate],
    *,
    fixed: bool = False,
) -> tuple[Start, bool]:
    """Sweep on the start's mesh until `gap` is left, or for `limit` rounds. Say if it settled."""
    terms, (u, x) = formulas.terms, start.plan
    collocation = Collocation(start.mesh, start.like, fixed=fixed)
    sweeper = sweeper_over(collocation, terms, gap, limit)
    sweeper.history = history
    places = [
        formulas.ends.places[name] for name in (FLOORS, TARGET) if name in formulas.ends.places
    ]
    rows = np.r_[0:0, *places]
    centre, first = None if start.duals is None else start.duals.ends[rows], len(history)
    while True:
        mesh, settled = collocation.mesh, True
        ascent = first_ascent(sweeper, u, x, centre)
        try:
            now = finish(ascent)
        except Stopped as stop:
            now, settled = stop.last, False
        # Rounds on different meshes cannot be compared, so after a cut it may only seem stuck.
        if settled or collocation.mesh is mesh or len(history) - first >= limit:
            break
        u, x = now.run.plan
    plan = now.run.plan
    if settled and not len(
        rows
    ):  # the step that it would try next costs nothing, and is seldom worse
        switching, seeds = ascent.proposal()
        plan = Plan(maximiser(terms, switching)[0], seeds)
    weights = formulas.own_weights(now.run.terms.final_weights)
    duals = _duals(formulas, now, rows) if formulas.statement.is_the_problems else None
    found = Start(collocation.mesh, plan, duals, collocation.integrator, weights, unit=start.unit)
    return found, settled


def bang_bang(formulas: Formulas, start: Start, limit: int, history: list[Iterate]) -> Start | None:
    """Return a start near the switches of a `Linear` cost, or nothing if the sweep finds none.

    The fee is bent a little, so that the control ramps from bound to bound, and then less. The
    middle of a ramp misses its switch by about the square of the bend.
    """
    terms, flat, (u, x) = formulas.terms, formulas.terms.spending.flat, start.plan
    lower, upper = terms.spending.lower, terms.spending.upper
    if terms.conditions or np.isinf(upper[flat]).any() or terms.fixed_control is not None:
        return None
    collocation = Collocation(start.mesh, follows=True)
    for bend in _BENDS:
        bent = curved(terms, bend)
        sweeper = sweeper_over(collocation, bent, 1e-8 * bend, limit)
        sweeper.history = history
        u = maximiser(bent, u.curve)[0] if u.priced else starting_plans.cold(bent).control
        try:
            now = finish(first_ascent(sweeper, u, x))
        except Stopped:
            return None
        (u, x), own = now.run.plan, now.gaps.own[:, flat]
        ramping = now.gaps.weights @ ((own > lower[flat]) & (own < upper[flat]))
        if ramping.max() > 10 * bend:  # that may be a singular arc
            return None
    # With the true fee, the same switching function makes the control jump in mid-ramp.
    control = spend(terms, ControlCurve(u.curve, terms.spending, priced=True))
    weights = formulas.own_weights(terms.final_weights)
    duals = _duals(formulas, now, np.empty(0, int))
    return Start(start.mesh, Plan(control, x), duals, collocation.integrator, weights)


def _duals(formulas: Formulas, now: Round, terminal_rows: Array) -> Duals:
    """Return the sweep's multipliers as those of the NLP's rows."""
    gaps, places, ends = now.gaps, formulas.ends.places, np.eye(1, len(formulas.ends))[0]
    ends[terminal_rows] = now.multipliers
    if BUDGET in places:
        ends[places[BUDGET]] = gaps.price
    if SIMPLEX in places:
        simplex, x = formulas.terms.seeding.simplex, now.run.seeds
        merit, room = now.run.seed_gradient / simplex.price, np.minimum(x, simplex.cap - x)
        # At a vertex, any price will do that is between those of the empty and the full.
        between = (merit[x < simplex.cap].max() + merit[x > 0].min()) / 2
        ends[places[SIMPLEX]] = room @ merit / room.sum() if room.any() else between
    capped = np.zeros((len(gaps.weights), len(formulas.path)))
    if len(formulas.path) and np.isfinite(gaps.price):
        capped += (gaps.weights * (gaps.prices - gaps.price))[:, None]
    return Duals(
        ends,
        Measure(gaps.weights, capped),
        Measure(np.ones(1), np.zeros((1, len(formulas.states)))),
    )
