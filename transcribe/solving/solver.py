"""From a statement to a checked result: the choice of a form, a scheme, a mesh and a start."""

from __future__ import annotations

import time

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.problem.binding import check_bounded
from pmp import feasibility
from transcribe.forms.classes import alike
from transcribe.forms.start import Settings, Start
from transcribe.nlp import schemes
from transcribe.nlp.functions import Functions
from transcribe.nlp.mesh import Mesh, first_mesh, fixed_mesh
from transcribe.nlp.statement import Statement
from transcribe.solving import certificate, multistart
from transcribe.solving.adapt import Search
from transcribe.solving.infeasibility import feasible_plan
from transcribe.solving.options import Options
from transcribe.solving.refinement import MOST_VIOLATION
from transcribe.solving.result import result, warn
from transcribe.solving.warm_start import coarsely_swept, cold, within_limits

# In states per time point plus entries of the layers. The factorisation of the full form fills in,
# so an iteration takes milliseconds at the first size, and seconds at the second.
_SMALL, _FULL_IS_BEARABLE = 400, 40_000
# The full form takes this many times as many iterations with constraints, or with no control law.
_MORE_ITERATIONS = 5
# Each weighted sum depends on every column of controls. Beyond this many pairs IPOPT takes minutes.
_MOST_PAIRS = 20_000
# The intervals of the first mesh: where the control is smooth or in steps, and where it may switch.
_FIRST_INTERVALS, _FIRST_WITH_SWITCHES = 4, 16
# The part of `tol` that IPOPT may leave ungained: the controls err by the root of that.
_GAP_PER_TOL, _ROUGHEST_GAP = 2e-4, 1e-8
# What a first mesh resolves at best, in the objective and in a limit between the points.
_FIRST_ERROR, _FIRST_VIOLATION = 1e-5, 1e-3
# A limit that can barely be kept needs a finer mesh than the first.
_FINER_IF_STUCK = 3


def solve(statement: Statement, options: Options, plan: Plan | str | None) -> SolverResult:
    """Solve a scaled problem from a plan, from a coarse sweep ("sweep"), or cold (None)."""
    started, data = time.perf_counter(), statement.data
    proving = options.certify and data.seeding.fixed is None
    if proving and (data.conditions or data.spending.linear):
        raise InputError(
            "certify cannot search over the seeds under constraints or a Linear cost. Leave it "
            'out; with given, "uniform" or named seeds, upper_bound is proved without it.'
        )
    search, first = prepare(statement, options, plan)
    functions, settings = search.functions, search.settings
    setup_time = time.perf_counter() - started

    if isinstance(plan, str) and functions.has_control_law and data.fixed_control is None:
        # A name for the better start would keep its states in memory for the whole search.
        found = search.adapt(coarsely_swept(functions, first, settings, search.history))
    else:
        found = search.adapt(within_limits(functions, first, settings))
    if found.stuck:
        mesh = first.mesh if settings.fixed_mesh else first.mesh.split(_FINER_IF_STUCK)
        found = search.adapt(Start(mesh, feasible_plan(search, first)))

    notes, bound = [], None
    if first.mesh.scheme is not options.scheme:
        notes.append("The limits on states are held at Radau's points, in place of Gauss's.")
    if options.form not in ("auto", search.form):
        notes.append(f"It ran in the {search.form} form, since it has no control law.")
    if search.passes(found) or (settings.fixed_mesh and found.optimum.outcome.solved):
        found = multistart.best_of_several(search, found)
        if proving:
            found, bound, note = certificate.certify(search, found, options.gap, options.max_boxes)
            notes.append(note)
    asked, used = len(first.mesh), len(found.optimum.mesh)
    if settings.fixed_mesh and used > asked:
        shortened = f"so some were shortened, to {used} in all."
        notes.append(
            warn(
                f"The equations could not be solved on the {asked} intervals asked for, {shortened}"
            )
        )
    return result(search, found, options.check, notes, bound, setup_time)


def prepare(
    statement: Statement, options: Options, plan: Plan | str | None
) -> tuple[Search, Start]:
    """Compile a statement, refuse what is too large or cannot be met, and choose where to start."""
    data, functions = (
        statement.data,
        Functions(statement, every_state=options.intervals is not None),
    )
    law = functions.has_control_law
    if (count := len(functions.running)) * len(data.effect) > _MOST_PAIRS and not options.force:
        raise InputError(
            f"{count:,} floors or other reaches with {len(data.effect):,} groups make the NLP "
            "dense and slow. pmp.solve takes any number of floors; to insist, add force=True."
        )
    if functions.formulas.affine and statement.is_the_problems:
        check_bounded(data.spending, data.conditions.cap is not None)
    # With no limit, ever dearer plans come ever nearer to everyone, and IPOPT would follow them.
    if TerminalConstraints(data).least.max(initial=0) >= 1 and not data.spending.linear:
        feasibility.diagnose(data)

    tol = min(options.tol, options.gap / 10) if options.certify else options.tol
    gap = float(np.clip(_GAP_PER_TOL * tol, np.finfo(float).eps / 2, _ROUGHEST_GAP))
    fixed = options.intervals is not None
    settings = Settings(
        driver=options.driver,
        max_iterations=options.max_iterations,
        fixed_mesh=fixed,
        gap=gap,
        useful_gap=max(gap, tol / 100 if fixed else _FIRST_ERROR),
        useful_violation=MOST_VIOLATION / 4 if fixed else _FIRST_VIOLATION,
    )
    search = Search(
        functions,
        _form(functions, options),
        settings,
        tol,
        may_stop_early=options.default_tol and not functions.is_curved and not options.certify,
        sweeps=law
        and statement.is_the_problems
        and plan is not None
        and data.fixed_control is None,
    )
    if not isinstance(plan, Plan):
        plan = cold(functions)
    elif data.spending.linear or not plan.control.cost:  # a start on its bounds cramps the barrier
        plan = Plan(cold(functions).control, plan.seeds)
    return search, Start(_mesh(functions, options), plan)


def _mesh(functions: Functions, options: Options) -> Mesh:
    """Return the user's mesh, or the one from which refinement starts."""
    scheme = options.scheme
    # Along a limit on states Gauss's points leave the breaks free to ring, and Radau's do not.
    if functions.path.on_shares.any() and scheme.name.startswith("gauss"):
        scheme = schemes.radau(len(scheme.c))
    if options.intervals is not None:
        return fixed_mesh(functions.breaks, scheme, options.intervals)
    in_steps = functions.data.periods is not None and not functions.path.on_shares.any()
    smooth = functions.has_control_law or in_steps
    return first_mesh(
        functions.breaks, scheme, _FIRST_INTERVALS if smooth else _FIRST_WITH_SWITCHES
    )


def _form(functions: Functions, options: Options) -> str:
    """A small problem is solved whole. A large one is condensed if it has a law, or else lumped."""
    data, statement = functions.data, functions.statement
    flows, network = data.flows, data.network
    entries = sum(
        layer.adjacency.nnz if layer.index is None else np.bincount(layer.index)[layer.index].sum()
        for layer in flows.layers
    )
    size = (network.n_nodes + entries) * (1 if flows.is_si else flows.n_states)
    no_choice = data.fixed_control is not None and data.seeding.fixed is not None
    if options.form == "full":
        if size > _FULL_IS_BEARABLE and not options.force:
            raise InputError(
                f'form="full" is too slow for {network.n_nodes:,} nodes and {network.n_edges:,} '
                'edges: its factorisation fills in. form="condensed" solves the same NLP; to '
                "insist, add force=True."
            )
        return "full"
    if options.form == "lumped" and not no_choice:
        return "lumped"
    if no_choice and not statement.variables:
        return "condensed"
    plain = functions.has_control_law and statement.is_the_problems and not data.conditions
    # Along curved rows the full form is slower than the lumped one, but surer.
    sure = functions.has_curved_rows and not functions.has_control_law
    small = size * (1 if plain or sure else _MORE_ITERATIONS) <= _SMALL
    if not (small or functions.has_control_law) and size <= _SMALL * _MORE_ITERATIONS:
        small = 2 * alike(functions).max() >= network.n_nodes  # lumping would save nothing
    if options.form == "auto" and small:
        return "full"
    return "condensed" if functions.has_control_law else "lumped"
