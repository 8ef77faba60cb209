"""Starting plans: a plain guess, and `pmp`'s sweep, run over the collocation integrator."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Piecewise
from netcampaign.meanfield import capping, starting_plans
from netcampaign.meanfield.optimality import maximiser
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Iterate, Plan
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from pmp import feasibility
from pmp.acceleration import COARSEST
from pmp.multipliers import finish, first_ascent
from pmp.sweep import Stopped, Sweeper
from transcribe.forms.constraints import Constraints
from transcribe.forms.network import WholeNetwork
from transcribe.forms.start import Settings, Start
from transcribe.integrator.base import Weights
from transcribe.integrator.run import Collocation
from transcribe.nlp.functions import Functions
from transcribe.nlp.mesh import first_mesh
from transcribe.nlp.schemes import gauss

# The coarse sweep: its intervals, and the rounds and the gap that so few are worth.
_COARSE_INTERVALS, _COARSE_ROUNDS, _COARSE_GAP = 2, 60, 1e-6
# A break at each kink saves a refinement, unless there are so many that it makes the NLP dear.
_MOST_FIRST_KINKS = 12
# As a share of the horizon: a kink this near to a break needs none of its own.
_NEAR_A_BREAK = 2e-3
# With no goal, a guess aims at this reach. With no control law, it uses this part of each range.
_SOME_REACH, _SOME_CONTROL = 0.3, 0.1
# Each run goes on from the last, so their errors largely cancel, and may be this large.
_ACCURACY_FACTOR = 0.03
# The parts of the way to the least or the strongest control that are tried; the strongest, with no
# bound, as a multiple of the guess; and the tolerance of those trials.
_EFFORTS, _STRONGEST, _ROUGH = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95), 30, 1e-3


def cold(functions: Functions) -> Plan:
    """Return uniform seeds, and a control of about the right size, off its bounds."""
    data = functions.data
    spending, seeds = data.spending, data.seeding.default()
    goal = TerminalConstraints(data).least.max(initial=0)
    by_the_law = functions.has_control_law or (data.flows.is_si and not spending.linear)
    if by_the_law and not goal and (guess := starting_plans.cold(data)).control.cost:
        return guess
    hazard = -np.log1p(-min(goal or _SOME_REACH, 0.99))
    level = hazard / (2 * np.where(data.effect > 0, data.effect, 1))
    span = spending.upper - spending.lower
    level = np.where(np.isinf(span), level, np.maximum(level, _SOME_CONTROL * span))
    level = spending.lower + np.minimum(level, span / 2)
    if data.budget and (cost := spending.rate(level).sum()) > data.budget:
        level = level * data.budget / cost
    control = ControlCurve.stepwise(spending, data.breaks[[0, -1]], [level])
    return Plan(capping.within_cap(data, control), seeds)


def within_limits(functions: Functions, start: Start, settings: Settings) -> Start:
    """Return the plan nearest the start that keeps the path constraints, among its multiples.

    From far outside a constraint, an interior-point method crawls.
    """
    path = functions.path
    if not len(path) or functions.has_control_law or functions.data.fixed_control is not None:
        return start
    network = WholeNetwork(functions, start, settings)
    layout, constraints, first = network.layout, Constraints(network.layout), network.start
    strongest = np.where(np.isinf(layout.upper), _STRONGEST * first, layout.upper)
    moves = [0 * first]
    if (path.on_shares & ~path.on_controls).any():
        moves += [effort * (strongest - first) for effort in _EFFORTS]
    if path.on_controls.any():
        moves += [effort * (layout.lower - first) for effort in _EFFORTS]

    best, least = first, np.inf
    inequalities = np.isinf(constraints.lower)[constraints.on_path]
    for move in moves:
        v = first + np.where(np.arange(len(first)) < layout.n_levels, move, 0)
        if (outputs := network.outputs(v, _ROUGH)) is not None:
            violations = constraints.violations(constraints.values(v, outputs).g)
            violation = violations[constraints.on_path][inequalities].max(initial=0)
            # A row on ratios of controls shrinks with them, and is degenerate where they vanish.
            only_shrinks = violation > 0 and move.sum() < 0
            if violation < least * (1 - _ROUGH) and not only_shrinks:
                best, least = v, violation
        if least == 0:
            break
    if np.array_equal(best, first):
        return start
    curve = Piecewise(layout.mesh.breaks, layout.mesh.scheme.c, layout.controls(best))
    plan = Plan(ControlCurve(curve, functions.data.spending), start.plan.seeds)
    return dataclasses.replace(start, plan=plan)


def sweeper_over(collocation: Collocation, data: ProblemData, gap: float, limit: int) -> Sweeper:
    """Return the sweep over collocation. A gradient's error counts only in its square."""
    accuracy = min(gap**0.5, COARSEST)
    return Sweeper(
        data, gap, accuracy, limit, integrator=collocation, accuracy_factor=_ACCURACY_FACTOR
    )


def coarsely_swept(
    functions: Functions, start: Start, settings: Settings, history: list[Iterate]
) -> Start:
    """Return a better start, from the problem's own part on a coarse mesh."""
    coarse = Start(first_mesh(functions.breaks, gauss(), _COARSE_INTERVALS), start.plan)
    rounds = min(_COARSE_ROUNDS, settings.max_iterations)
    loose = dataclasses.replace(settings, gap=_COARSE_GAP, max_iterations=rounds, fixed_mesh=False)
    coarse = swept(functions, coarse, loose, history)
    if not coarse.warm:
        return start
    mesh, kinks = start.mesh, coarse.plan.control.corners
    if not settings.fixed_mesh:
        mesh = mesh.split(1, coarse.mesh.breaks)
        kinks = kinks[np.abs(kinks[:, None] - mesh.breaks).min(axis=1) > _NEAR_A_BREAK]
        mesh = mesh.split(1, kinks if len(kinks) <= _MOST_FIRST_KINKS else ())
    if not functions.statement.is_the_problems:  # the multipliers of the user's rows are unknown
        return Start(mesh, coarse.plan, like=coarse.like)
    return dataclasses.replace(coarse, mesh=mesh, swept=False)


def swept(functions: Functions, start: Start, settings: Settings, history: list[Iterate]) -> Start:
    """Sweep on the start's mesh, until the gap or the limit of the settings is reached."""
    data, (u, x), limit = functions.data, start.plan, settings.max_iterations
    goals = bool(TerminalConstraints(data))
    if goals and start.warm and not u.cost:  # met for nothing, which leaves the sweep no scale
        return start
    collocation = Collocation(start.mesh, start.like, fixed=settings.fixed_mesh)
    sweeper = sweeper_over(collocation, data, settings.gap, limit)
    sweeper.history, first = history, len(history)
    while True:
        mesh, settled = collocation.mesh, True
        ascent = first_ascent(sweeper, u, x, start.terminal_multipliers)
        try:
            now = finish(ascent)
        except Stopped as stop:
            now, settled = stop.last, False
        # Rounds on different meshes cannot be compared, so after a cut it may only seem stuck.
        if settled or collocation.mesh is mesh or len(history) - first >= limit:
            break
        u, x = now.run.plan
    plan = now.run.plan
    if goals and not (settled or start.warm):  # they may be out of reach
        feasibility.diagnose(data)
    if goals and not plan.control.cost:
        return start
    if settled and not goals:  # its next step costs nothing, and is seldom worse
        switching, seeds = ascent.proposal()
        plan = Plan(maximiser(data, switching)[0], seeds)
    return Start(
        mesh=collocation.mesh,
        plan=plan,
        like=collocation.integrator,
        weights=Weights.of(now.run.terms),
        terminal_multipliers=now.multipliers if goals else None,
        unit=start.unit,
        swept=True,
    )
