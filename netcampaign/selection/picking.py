"""From a `Pick` to named seeds, and to a method's checked answer for them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import Infeasible
from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.exchanges import Polisher
from netcampaign.selection.ordering import in_label_order
from netcampaign.selection.relaxation import relaxed, working_set
from netcampaign.selection.rough import Improver, Rough

Solve = Callable[[ProblemData, Plan], SolverResult]

_WORK = 3e7  # of the exchanges: a few tenths of a second
_DRAWS = 5


@dataclass(frozen=True)
class Method:
    """What the choice of nodes needs of a method.

    Attributes
    ----------
    improve : Improver
    solve : callable
        From terms with named seeds and a start, the answer with all its checks.
    unchecked : callable
        The same, as accurate but without further checks.
    """

    improve: Improver
    solve: Solve
    unchecked: Solve


def pick(terms: ProblemData, method: Method) -> SolverResult:
    """Choose the seeds that ``terms.seeding.choice`` leaves open, and solve for the controls."""
    nodes, control = best_nodes(terms, method.improve)
    choice, included = _choice(terms)
    by_degree = np.append(included, choice.candidates[choice.by_degree(terms.network)])

    def attempt(solve: Solve, nodes: Array, control: ControlCurve) -> SolverResult:
        named = terms.with_seed_nodes(nodes)
        return solve(named, Plan(control, named.seeding.default()))

    rule = None
    if not np.array_equal(np.sort(nodes), np.sort(by_degree)):
        try:
            rule = _objective(attempt(method.unchecked, by_degree, control))
        except Infeasible:
            rule = -np.inf
    try:
        answer = attempt(method.solve, nodes, control)
    except Infeasible as error:
        if rule is None or rule == -np.inf:
            raise Infeasible(f"{error} That is with the best seeds that were found.") from None
        answer = None
    if answer is None or (rule is not None and rule > _objective(answer)):
        answer, rule = attempt(method.solve, by_degree, control), None
    rule = _objective(answer) if rule is None else rule
    # A method's bound holds for these seeds, and so for the problem only if it allows no others.
    forced = not len(choice.candidates) or (choice.fits(choice.fees.sum()) and terms.flows.is_si)
    return dataclasses.replace(
        answer,
        degree_objective=rule if rule > -np.inf else None,
        upper_bound=answer.upper_bound if forced else None,
    )


def _objective(answer: SolverResult) -> float:
    return answer.objective if answer.converged else -np.inf


def _choice(terms: ProblemData) -> tuple[Choice, Array]:
    choice, included = terms.seeding.choice, terms.seeding.named
    assert choice is not None
    assert included is not None
    return choice, included


def best_nodes(terms: ProblemData, improve: Improver) -> tuple[Array, ControlCurve]:
    """Return the positions of the best seeds found, and rough controls for them."""
    terms, order = in_label_order(terms)
    choice, included = _choice(terms)
    sure = (choice.fees == 0) | choice.fits(choice.fees.sum())
    terms = terms.with_seed_nodes(nodes := np.append(included, choice.candidates[sure]))
    if sure.all():
        return order[np.sort(nodes)], improve(terms, rounds=3, gap=1e-4, accuracy=1e-3).plan.control
    choice = dataclasses.replace(
        choice, candidates=choice.candidates[~sure], fees=choice.fees[~sure]
    )

    x, rough = relaxed(terms, choice, improve)
    merit = rough.run.seed_gradient[:-1] / choice.fees
    x = _converged(terms, choice, x, merit, rough, improve)
    polisher = Polisher(terms, choice, improve, _WORK)
    rounded = choice.fill(x + 1e-9 * merit / np.abs(merit).max(initial=1e-300))
    best = polisher.settled(rounded, rough)
    del rough
    best = polisher.polish(best)
    for start in _other_starts(terms, choice, x):
        if polisher.left <= 0:
            break
        best = best.or_better(polisher.polish(polisher.settled(start, best.rough)))
    for start in polisher.leading(best):
        best = best.or_better(polisher.settled(start, best.rough))
    return order[polisher.nodes(best.places)], best.rough.plan.control


def _other_starts(terms: ProblemData, choice: Choice, x: Array) -> Iterator[Array]:
    """Yield the rule of thumb's seeds, and then draws in which a node's fraction weighs for it."""
    yield choice.by_degree(terms.network)
    generator = np.random.default_rng(0)
    for _ in range(_DRAWS):
        yield choice.fill((x + x.mean()) / generator.exponential(size=len(x)))


def _converged(
    terms: ProblemData, choice: Choice, x: Array, merit: Array, like: Rough, improve: Improver
) -> Array:
    """Settle the fractions that are in doubt, together with the controls."""
    included: Any = terms.seeding.named
    free, whole = working_set(x, merit)
    named = terms.with_seed_nodes(np.append(included, choice.candidates[whole]))
    fees = choice.fees[free]
    room = choice.room - choice.fees[whole].sum()
    if not 0 < room < fees.sum():
        return x
    seeding = named.seeding.over_nodes(choice.candidates[free], fees, room)
    start = seeding.simplex.project(np.append(x[free], 0))
    found = improve(
        terms.replace(seeding=seeding), like, rounds=10, gap=1e-6, accuracy=1e-3, seeds=start
    )
    x = x.copy()
    x[free] = found.run.seeds[:-1]
    return x
