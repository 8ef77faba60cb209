"""What is said about a solution itself: its problem, its results and its checks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netcampaign.base import formatting
from netcampaign.network.edges import counted
from netcampaign.network.network import head_counts
from netcampaign.output import tables
from netcampaign.output.findings import group_reach, has_channels, people, seed_counts
from netcampaign.plan.result import Result
from netcampaign.problem.controls import Channel
from netcampaign.problem.problem import Problem
from netcampaign.problem.seeds import Named, Pick, shares_the_budget

Facts = list[tuple[str, str]]

DYNAMICS = {"mean-field": "the mean-field equations", "random": "the random process"}
_PRICES = {
    "max_spending_rate": ("price of the cap", "objective gained per unit by which it is raised"),
    "max_share": ("price of the limit", "objective gained per unit by which it is raised"),
    "target": ("price of target", "cost saved per unit by which it is lowered"),
}
_MOST_GROUPS = 24
_NEGLIGIBLE = 1e-5  # a solver spends a budget to within this share


def gain(objective: float | None, static: float | None) -> float | None:
    """Return the gain over the static baseline, in per cent of its objective, as in the paper."""
    if objective is None or not static:
        return None
    return 100 * (objective - static) / abs(static)


def cost_arguments(cost: Any) -> dict[str, Any]:
    """Return the arguments of a cost, with a formula as its tree."""
    arguments = vars(cost).items()
    return {name: getattr(value, "tree", value) for name, value in arguments if name[0] != "_"}


def cost_name(cost: Any) -> str:
    """Return the cost as its kind and its numbers."""
    if cost is None:
        return "no cost"
    arguments = ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name} by group"
        for name, value in cost_arguments(cost).items()
        if name != "function"
    )
    return f"{type(cost).__name__}({arguments})"


def informed_at_first(solution: Result) -> float:
    """Return how many nodes are expected to be no longer open before any seed."""
    initial = solution.terms.seeding.initial
    if initial is None or not solution.terms.flows.probabilities:
        return 0.0
    return float(initial[1:].sum(axis=0) @ head_counts(solution.problem.network))


def statement(solution: Result) -> Facts:
    """Return the problem in a few lines."""
    problem, groups = solution.problem, solution.problem.groups
    campaign = [f"horizon {problem.horizon:g}"]
    campaign += [] if problem.model.seeded is None else [_seeding(problem)]
    if known := informed_at_first(solution):
        state = "informed" if solution.terms.flows.is_si else "no longer open"
        campaign.append(f"{tables.heads(known)} {state} at the start")
    campaign += [f"budget {problem.budget:.10g}"] if problem.budget is not None else []
    campaign += [f"steps {problem.steps}"] if problem.steps else []
    campaign += ["weighted reach"] if problem.weights is not None else []
    order = " (lowest first)" if groups.scores is not None and len(groups) > 1 else ""
    by = f" by {groups.by}" if groups.by else ""
    if groups.by == "optimal" and groups.scores is not None:
        by, order = ", made for this problem", " (least advertising first)"
    facts = [
        ("groups", f"{len(groups):,}{by}{order}"),
        (
            "model",
            repr(problem.model) + (f", cost {cost_name(problem.cost)}" if problem.cost else ""),
        ),
        (
            "controls",
            "; ".join(
                f"{name} at {c if isinstance(c, Channel) else cost_name(c.cost)}"
                for name, c in (problem.controls or {}).items()
            ),
        ),
        ("value", "" if solution.terms.values_reach else _values(problem)),
        ("campaign", ", ".join(campaign)),
        ("conditions", "; ".join(_conditions(solution))),
        ("dynamics", DYNAMICS[solution.dynamics]),
    ]
    return [fact for fact in facts if fact[1]]


def _values(problem: Problem) -> str:
    final = f"{problem.reach_value:g} for the reach"
    if problem.worth is not None:
        final = f"{formatting.money(problem.worth)} for each person reached"
    rates = (problem.state_value or {}).items()
    parts = [
        f"{'a varying amount' if callable(v) else f'{v:g}'} per unit time in {s}" for s, v in rates
    ]
    parts += ["the value of the equations"] * (getattr(problem.model, "value", 0) != 0)
    return ", ".join([final] * bool(problem.model.reached) + parts)


def _seeding(problem: Problem) -> str:
    seeds = problem.seeds
    more = [", within quotas"] * (getattr(seeds, "per", None) is not None)
    more += [", who may decline"] * (getattr(seeds, "acceptance", 1) != 1)
    return "".join([_seeds(problem), *more])


def _seeds(problem: Problem) -> str:
    seeds = problem.seeds
    if isinstance(seeds, str):
        return f"seed fraction {problem.seed_fraction:g} ({seeds})"
    if isinstance(seeds, Named):
        return counted(len(list(seeds.labels)), "given seed")
    if not isinstance(seeds, Pick):
        return "given seeds"
    if seeds.count is None and seeds.allowance is None:
        return "as many seeds picked as repay their fees"
    if seeds.count is None:
        return f"seeds picked for an allowance of {seeds.allowance:g}"
    return f"{counted(seeds.count, 'seed')} picked"


def _conditions(solution: Result) -> list[str]:
    limit, conditions, said = solution.problem.max_spending_rate, solution.terms.conditions, []
    if conditions.target is not None:
        said.append(f"the least cost that reaches {conditions.target:g}")
        said[-1] += f" with the chance {conditions.chance:g}" if conditions.chance else ""
    said += [
        f"at most {'a limit that varies' if callable(most) else f'{most:g}'} in {state}"
        for state, most in (solution.problem.max_share or {}).items()
    ]
    if limit is not None:
        cap = "within a limit that varies" if callable(limit) else f"at most {limit:g}"
        said.append(f"spending per unit time {cap}")
    if (floors := conditions.floors) is not None:
        alike = (floors == floors[0]).all()
        said.append(f"each group reached to {floors[0]:g}" if alike else "a floor by group")
    return said


def spending_by_group(solution: Result) -> Any:
    """Return what all controls spend on each of the problem's groups, shape (M,)."""
    groups, per_head = solution.problem.groups, solution.resource
    by_node = sum(np.append(per_head[c.columns], 0)[c.index] for c in solution.terms.channels)
    heads = head_counts(groups.network)
    return np.bincount(groups.index, by_node * heads) / heads.sum()


def group_table(solution: Result) -> formatting.Rows:
    """Return a header and a row per group; of many groups, only the first and the last."""
    groups = solution.problem.groups
    spent = spending_by_group(solution)
    shares = spent / spent.sum() if spent.any() else spent
    names = formatting.told_apart(groups.names, 40)
    members = np.bincount(groups.index, head_counts(groups.network))
    columns = names, members, solution.seeds, spent / groups.fractions, shares
    rows = [
        [
            name,
            f"{n:,.10g}",
            f"{x:.2%}",
            f"{x * n:,.1f}",
            f"{r:.4g}",
            f"{s:.1%}",
        ]
        for name, n, x, r, s in zip(*columns, strict=True)
    ]
    header = [
        "group",
        "nodes" if groups.network.sizes is None else "size",
        "seeded",
        "seeds",
        "resource per head",
        "share of cost",
    ]
    if in_money(solution):
        header[4] = "cost"
        for row, cost in zip(rows, spent, strict=True):
            row[4] = formatting.money(round(cost, 2) if cost < _NEGLIGIBLE * spent.sum() else cost)
    if (seeding := solution.terms.seeding).acceptance is not None and seeding.named is not None:
        header[3:4] = ["invited", "will accept"]
        invited = np.bincount(groups.index[seeding.named], minlength=len(groups))
        for row, count in zip(rows, invited, strict=True):
            row.insert(3, f"{count:,}")
    if (floors := solution.terms.conditions.floors) is not None:
        header += ["reached", "floor", "its price"]
        prices = solution.prices.get("min_reach", np.full(len(groups), np.nan))
        for row, *more in zip(rows, group_reach(solution), floors, prices, strict=True):
            row += [f"{more[0]:.2%}", f"{more[1]:.2%}", _price(more[2])]
    if solution.problem.model.seeded is None:
        header, *rows = [row[:2] + row[4:] for row in (header, *rows)]
    return [header, *formatting.shortened(rows, _MOST_GROUPS)]


def _price(price: float) -> str:
    return "" if math.isnan(price) else f"{price:.6g}" if math.isfinite(price) else "infinite"


def in_money(solution: Result) -> bool:
    """Say whether the problem has real prices."""
    return has_channels(solution) or solution.problem.worth is not None or solution.fees > 0


def unspent(solution: Result) -> float:
    """Return the part of the budget for which nothing could be bought."""
    problem = solution.problem
    paid = solution.spend if shares_the_budget(problem.seeds) else solution.cost
    left = (problem.budget or 0.0) - paid
    return left if left > _NEGLIGIBLE * paid else 0.0


def results(solution: Result) -> Facts:
    """Return what the plan achieves, and the price of each constraint."""
    digits = 7 if solution.interval is None else 4
    names = (
        ("reach", "cost", "objective") if solution.problem.model.reached else ("cost", "objective")
    )
    facts = [(name, f"{getattr(solution, name):.{digits}f}") for name in names]
    if solution.interval is not None:
        facts.insert(1, ("95% interval", "{:.4f} to {:.4f}".format(*solution.interval)))
    if not solution.terms.values_reach:
        facts.insert(-1, ("value", f"{solution.value:.{digits}f}"))
    shown = formatting.money if in_money(solution) else lambda cost: f"{cost:.{digits}f}"
    if in_money(solution):  # the controls' cost alone would pass for the total
        facts = [fact for fact in facts if fact[0] != "cost"]
        facts.append(("spend", f"{shown(solution.spend)} in all"))
        facts += [("seeds' fees", shown(solution.fees))] * bool(solution.fees)
    if solution.problem.controls or solution.fees:
        facts += [(f"cost of {name}", shown(cost)) for name, cost in solution.costs.items()]
    if (budget := solution.problem.budget) is not None and (left := unspent(solution)):
        facts.append(("left over", f"{shown(left)} of {shown(budget)}, with nothing more to buy"))
    if solution.terms.seeding.acceptance is not None:
        invited, accepted = map(tables.heads, seed_counts(solution))
        facts.append(("invited", f"{invited}, with {accepted} expected to accept"))
    if (count := people(solution)) is not None:
        total = head_counts(solution.problem.network).sum()
        facts.append(("people reached", f"{tables.heads(count)} of {total:,.10g}"))
    facts += [(name, f"{value:.7g}") for name, value in solution.variables.items()]
    if (price := solution.budget_price) is not None:
        bought = "reach" if solution.terms.flows.probabilities else "value"
        facts.append(("budget price", f"{_price(price)} ({bought} per further unit of budget)"))
    for name, price in solution.prices.items():
        if name == "min_reach":
            meaning = "objective gained per unit by which all floors are lowered"
            facts.append(("price of floors", f"{_price(np.sum(price))} ({meaning})"))
        elif np.ndim(price) == 0:
            label, meaning = _PRICES.get(name, ("price", f"objective gained by relieving {name}"))
            facts.append((label, f"{_price(price)} ({meaning})"))
    if solution.step_loss is not None:
        facts.append(("lost to steps", f"{solution.step_loss:.3g} (against the free optimum)"))
    if (by_degree := solution.degree_objective) is not None:
        other = f"the highest degrees, with their best controls, give {by_degree:.{digits}f}"
        facts.append(("gain over degree", f"{gained(solution, by_degree)} ({other})"))
    return facts


def gained(solution: Result, other: float) -> str:
    """Return the gain over another objective, as exactly as it is known."""
    if (value := gain(solution.objective, other)) is None:
        return "none"
    return f"{value:z.2f}%" if solution.interval is None else f"about {value:z.1f}%"


def naming(solution: Result) -> Facts:
    """Return the advice to name the seeds, where they are shares."""
    count = round(float(solution.seeds @ solution.problem.groups.sizes))
    if (
        solution.terms.seeding.named is not None
        or not count
        or solution.problem.network.sizes is not None
    ):
        return []
    how = f"To name the best people, which usually reaches far more, use seeds=nc.Pick({count})."
    return [("seeds", f"These are shares, drawn at random within each group. {how}")]


def evidence(solution: Result) -> Facts:
    """Return how the plan was found, and the checks that it passed."""
    how = [part for part in (solution.form, solution.driver, solution.scheme) if part]
    method = solution.method + (f" ({', '.join(how)})" if how else "")
    seconds = solution.setup_time + solution.solve_time
    warm = f"{solution.sweeps} sweeps and " * (solution.method == "nlp" and solution.sweeps > 0)
    facts = [
        ("method", f"{method}, {warm}{solution.iterations} iterations, {seconds:.2f} s"),
        ("converged", f"{'yes' if solution.converged else 'NO'}: {solution.message}"),
    ]
    if solution.kkt_residual is not None:
        facts.append(("KKT residual", f"{solution.kkt_residual:.1e}"))
    if solution.error_estimate is not None:
        facts.append(("error estimate", f"{solution.error_estimate:.1e}"))
    if (bound := solution.upper_bound) is not None:
        gap = max(bound - solution.objective, 0)
        facts.append(
            (
                "upper bound",
                f"{bound:.7f} (no plan {bounded_plans(solution)} gains more than {gap:.1e})",
            )
        )
    return facts


def bounded_plans(solution: Result) -> str:
    """Return the plans among which the upper bound holds."""
    seeds, among = solution.problem.seeds, "with these groups' shares"
    if isinstance(seeds, Pick | Named):
        among = "for this problem" if isinstance(seeds, Pick) else "with these seeds"
    elif isinstance(seeds, str) and seeds == "optimal":
        among = "that seeds shares of these groups"
    return among + " under these limits" * bool(solution.prices)
