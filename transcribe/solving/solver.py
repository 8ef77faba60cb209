"""From a statement to a checked result, by the one loop."""

from __future__ import annotations

import time

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan, SolverResult
from pmp import feasibility
from transcribe.integrator import schemes
from transcribe.integrator.mesh import first_mesh
from transcribe.nlp.formulas import Formulas
from transcribe.nlp.settings import Settings
from transcribe.nlp.statement import Statement
from transcribe.solving import certificate, multistart
from transcribe.solving.infeasibility import feasible_seeds
from transcribe.solving.loop import Found, Search, Stuck
from transcribe.solving.options import Options
from transcribe.solving.result import result, warn
from transcribe.solving.warm_start import Start, cold

# In states per time point plus entries of the layers. The factorisation of the full form fills in,
# so it takes tenths of a second at the first size and minutes at the second.
_FULL_IS_QUICK, _FULL_IS_BEARABLE = 400, 40_000
# Each weighted sum depends on every column of controls. Beyond this many pairs IPOPT takes minutes.
_MOST_PAIRS = 20_000


def solve(statement: Statement, options: Options, plan: Plan | str | None) -> SolverResult:
    """Solve a scaled problem from a plan, from a coarse sweep ("sweep"), or cold (None)."""
    started, terms = time.perf_counter(), statement.terms
    proving = options.certify and terms.seeding.fixed is None
    if proving and (terms.conditions or terms.spending.linear):
        raise InputError(
            "certify cannot search over the seeds under constraints or a Linear cost. Leave it "
            'out; with given, "uniform" or named seeds, upper_bound is proved without it.'
        )
    search, start = prepare(statement, options, plan)
    setup_time = time.perf_counter() - started

    def local(start: Start) -> Found:
        if not isinstance(plan, str):
            return search.local(start)
        improved = search.near_the_switches if search.flat else search.warmed_up
        # A name for the better start would keep its states in memory for the whole search.
        return search.local(improved(start))

    try:
        found = local(start)
    except Stuck:
        seeds = feasible_seeds(search, start)
        search.wary = False
        found = local(Start(start.mesh, Plan(start.plan.control, seeds)))
    notes, bound = [], None
    if start.mesh.scheme is not options.scheme:
        notes.append("The limits on states are held at Radau's points, in place of Gauss's.")
    if search.passes(found) or (search.fixed and found.optimum.status == "solved"):
        found = multistart.best_of_several(search, found)
        if proving:
            found, bound, note = certificate.certify(search, found, options.gap, options.max_boxes)
            notes.append(note)
    if search.fixed and (used := len(found.optimum.point.mesh)) > (asked := len(start.mesh)):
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
    terms, formulas = statement.terms, Formulas(statement)
    sweepable = statement.is_the_problems and not (terms.spending.linear or len(formulas.states))
    form = _form(formulas, options, plain=sweepable and not terms.conditions)
    if (count := len(formulas.running)) * len(terms.effect) > _MOST_PAIRS and not options.force:
        raise InputError(
            f"{count:,} floors or other reaches with {len(terms.effect):,} groups make the NLP "
            "dense and slow. pmp.solve takes any number of floors; to insist, add force=True."
        )
    # With no limit, ever dearer plans come ever nearer to everyone, and IPOPT would follow them.
    if TerminalConstraints(terms).least.max(initial=0) >= 1 and not terms.spending.linear:
        feasibility.diagnose(terms)
    # Along a limit on states Gauss's points leave the breaks free to ring, and Radau's do not.
    scheme = options.scheme
    if len(formulas.states) and scheme.name.startswith("gauss"):
        scheme = schemes.radau(len(scheme.c))
    mesh = first_mesh(terms, scheme, options.intervals).split(1, formulas.breaks)
    tol = min(options.tol, options.gap / 10) if options.certify else options.tol
    settings = Settings(options.driver, min(max(2e-4 * tol, 1e-16), 1e-8), options.max_iterations)
    fixed, flat = options.intervals is not None, terms.spending.linear
    search = Search(
        formulas, form, settings, tol, fixed, flat, sweeps=sweepable and plan is not None
    )
    if not isinstance(plan, Plan):
        plan = cold(terms)
    elif flat or plan.control.cost == 0:  # on its bounds, a start would cramp the barrier
        plan = Plan(cold(terms).control, plan.seeds)
    return search, Start(mesh, plan)


def _form(formulas: Formulas, options: Options, *, plain: bool) -> str:
    """Return "full" or "condensed" for what the user asked."""
    flows, network = formulas.terms.flows, formulas.terms.network
    entries = (
        a.adjacency.nnz if a.index is None else np.bincount(a.index)[a.index].sum()
        for a in flows.layers
    )
    size = (network.n_nodes + sum(entries)) * (1 if flows.is_si else flows.n_states)
    if options.form == "auto":  # further rows take more iterations, which the full form makes dear
        return "full" if plain and size <= _FULL_IS_QUICK else "condensed"
    if options.form == "full" and size > _FULL_IS_BEARABLE and not options.force:
        raise InputError(
            f'form="full" is too slow for {network.n_nodes:,} nodes and {network.n_edges:,} edges: '
            'its factorisation fills in. form="condensed" solves the same NLP; to insist, add '
            "force=True."
        )
    return options.form
