"""From a `Pick` to named seeds, and to a method's checked answer for them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.base.errors import Infeasible, not_found
from netcampaign.base.piecewise import Array
from netcampaign.meanfield.terminal import TerminalConstraints
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.choice import Choice
from netcampaign.problem.data import ProblemData
from netcampaign.selection.exchanges import Candidate, Polisher
from netcampaign.selection.ordering import in_label_order
from netcampaign.selection.relaxation import relaxed, working_set
from netcampaign.selection.rough import Improver, Rough

Solve = Callable[[ProblemData, Plan], SolverResult]

_WORK = 3e7  # of the exchanges: a few tenths of a second
_DRAWS, _FINALISTS = 5, 3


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


def pick(data: ProblemData, method: Method) -> SolverResult:
    """Choose the seeds that ``terms.seeding.choice`` leaves open, and solve for the controls."""
    (choice, included), finalists = _choice(data), best_sets(data, method.improve)
    by_degree = np.sort(np.append(included, choice.candidates[choice.by_degree(data.network)]))
    entries = {np.sort(nodes).tobytes(): (nodes, control) for nodes, control in finalists}
    if choice.compared:
        entries.setdefault(by_degree.tobytes(), (by_degree, finalists[0][1]))
    results: dict[bytes, SolverResult] = {}
    refusals: list[Infeasible] = []

    def attempt(solve: Solve, key: bytes) -> None:
        named = data.with_seed_nodes(entries[key][0])
        try:
            results[key] = solve(named, Plan(entries[key][1], named.seeding.default()))
        except Infeasible as error:
            refusals.append(error)

    first, *others = entries
    for key in entries:
        attempt(method.solve if key == first else method.unchecked, key)
    # A method's proofs hold for its seeds, and so for the problem only if it allows no others.
    forced = not len(choice.candidates) or (_takes_all(choice) and data.flows.is_si)
    if not results:
        raise (
            refusals[0] if forced else not_found(refusals[0], "with the best seeds that were found")
        )
    best = max(results, key=lambda key: _objective(results[key]) + 1e-9 * (key == first))
    if best in others:
        attempt(method.solve, best)
    rule = _objective(results[key]) if (key := by_degree.tobytes()) in results else -np.inf
    return dataclasses.replace(
        results[best],
        degree_objective=rule if rule > -np.inf else None,
        upper_bound=results[best].upper_bound if forced else None,
    )


def _takes_all(choice: Choice) -> bool:
    return choice.allows(np.arange(len(choice.fees)))


def _objective(answer: SolverResult) -> float:
    return answer.objective if answer.converged else -np.inf


def _choice(data: ProblemData) -> tuple[Choice, Array]:
    choice, included = data.seeding.choice, data.seeding.named
    assert choice is not None
    assert included is not None
    return choice, included


def best_sets(data: ProblemData, improve: Improver) -> list[tuple[Array, ControlCurve]]:
    """Return the positions of the best seeds found, with rough controls.

    Under floors or a target, rough controls cannot rank sets of like value, so a few more follow.
    """
    if data.budget == 0:  # it fixes the controls, and its price, often infinite, ranks no seeds
        data = data.replace(budget=None)
    data, order = in_label_order(data)
    choice, included = _choice(data)
    sure = ((choice.fees == 0) & (choice.quotas is None)) | _takes_all(choice)
    data, choice = (
        data.with_seed_nodes(np.append(included, choice.candidates[sure])),
        choice.without(sure),
    )
    if not len(choice.fees) or (not choice.room and choice.fees.min() > 0):
        control = improve(data, rounds=3, gap=1e-4, accuracy=1e-3).plan.control
        return [(order[np.sort(data.seeding.named)], control)]  # type: ignore[arg-type]
    # A trace of a fee keeps the merit per fee finite.
    choice = dataclasses.replace(
        choice, fees=np.maximum(choice.fees, 1e-14 * (choice.room or 1)), room=choice.room or 1e-8
    )
    starts: list[Array] = []
    if data.conditions.floors is not None:  # floors that the best plan meets must change nothing
        free = data.replace(conditions=dataclasses.replace(data.conditions, floors=None))
        polisher, found = _search(free, choice, improve, [])
        if (
            TerminalConstraints(data)
            .slack(found[0].rough.run)[: np.count_nonzero(data.conditions.floors)]
            .min()
            < 1e-3
        ):
            starts = [found[0].places]
    if starts or data.conditions.floors is None:
        polisher, found = _search(data, choice, improve, starts)
    return [(order[polisher.nodes(one.places)], one.rough.plan.control) for one in found]


def _search(
    data: ProblemData, choice: Choice, improve: Improver, starts: list[Array]
) -> tuple[Polisher, list[Candidate]]:
    """Relax, round and polish; return the best set, the next best, and the `starts`."""
    x, rough = relaxed(data, choice, improve)
    merit = rough.run.seed_gradient[:-1] / choice.fees
    if choice.quotas is None:
        x = _converged(data, choice, x, merit, rough, improve)
    polisher = Polisher(data, choice, improve, _WORK)
    rounded = choice.fill(x + 1e-9 * merit / np.abs(merit).max(initial=1e-300))
    best = polisher.settled(rounded, rough)
    del rough
    given = [polisher.settled(start, best.rough) for start in starts]
    best = polisher.polish(functools.reduce(Candidate.or_better, given, best))
    for start in _other_starts(data, choice, x):
        if polisher.left <= 0:
            break
        best = best.or_better(polisher.polish(polisher.settled(start, best.rough)))
    best = polisher.among_all(best)
    ranked = sorted(polisher.tried.values(), key=lambda one: one.standing, reverse=True)
    near = [
        one
        for one in ranked[:_FINALISTS]
        if not best.feasible
        or best.rough.shortfall > 0
        or one.rough.value > best.rough.value - 1e-3 * abs(best.rough.value)
    ]
    return polisher, [best, *near, *(one for one in given if one.feasible)]


def _other_starts(data: ProblemData, choice: Choice, x: Array) -> Iterator[Array]:
    """Yield the rule of thumb's seeds, and then draws in which a node's fraction weighs for it."""
    yield choice.by_degree(data.network)
    generator = np.random.default_rng(0)
    for _ in range(_DRAWS):
        yield choice.fill((x + x.mean()) / generator.exponential(size=len(x)))


def _converged(
    data: ProblemData, choice: Choice, x: Array, merit: Array, like: Rough, improve: Improver
) -> Array:
    """Settle the fractions that are in doubt, together with the controls."""
    included: Any = data.seeding.named
    free, whole = working_set(x, merit)
    named = data.with_seed_nodes(np.append(included, choice.candidates[whole]))
    fees = choice.fees[free]
    room = choice.room - choice.fees[whole].sum()
    if not 0 < room < fees.sum():
        return x
    seeding = named.seeding.over_nodes(choice.candidates[free], fees, room)
    start = seeding.simplex.project(np.append(x[free], 0))
    found = improve(
        data.replace(seeding=seeding), like, rounds=10, gap=1e-6, accuracy=1e-3, seeds=start
    )
    x = x.copy()
    x[free] = found.run.seeds[:-1]
    return x
