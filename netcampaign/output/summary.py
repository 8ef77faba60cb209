"""What is said about a solution, in the terminal, in a notebook and in JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from netcampaign.base import formatting

if TYPE_CHECKING:
    from netcampaign.plan.result import Result

Facts = list[tuple[str, str]]

_MOST_GROUPS = 24
_FIELDS = (
    "objective", "reach", "cost", "seeds", "resource", "budget_price", "converged", "message",
    "iterations", "kkt_residual", "error_estimate", "upper_bound", "step_loss", "method", "form",
    "driver", "scheme", "setup_time", "solve_time",
)  # fmt: skip
_SETTINGS = (
    "horizon", "seed_fraction", "seeds", "budget", "max_control", "control_effect", "seed_price",
    "max_seeds", "steps",
)  # fmt: skip


def gain(objective: float | None, static: float | None) -> float | None:
    """Return the gain over the static baseline, in per cent of its objective, as in the paper."""
    if objective is None or not static:
        return None
    return 100 * (objective - static) / abs(static)


def data(solution: Result) -> dict[str, Any]:
    """Return the results and the problem's settings, for `formatting.as_json`."""
    problem, groups = solution.problem, solution.problem.groups
    rates = problem.model.parameters.items()
    return {
        **{name: getattr(solution, name) for name in _FIELDS},
        "intervals": len(solution.mesh) - 1,
        "groups": {"by": groups.by, "names": groups.names, "sizes": groups.sizes},
        "problem": {
            "model": type(problem.model).__name__,
            "rates": {name: "varies" if callable(rate) else rate for name, rate in rates},
            "cost": {"name": type(problem.cost).__name__, **_cost_arguments(solution)},
            **{name: getattr(problem, name) for name in _SETTINGS},
            "weights": problem.weights is not None,
        },
    }


def _cost_arguments(solution: Result) -> dict[str, Any]:
    arguments = vars(solution.problem.cost).items()
    return {name: getattr(value, "tree", value) for name, value in arguments if name[0] != "_"}


def statement(solution: Result) -> Facts:
    """Return the problem in a few lines."""
    problem, groups = solution.problem, solution.problem.groups
    arguments = ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name} by group"
        for name, value in _cost_arguments(solution).items()
        if name != "function"
    )
    seeds = "given seeds"
    if isinstance(problem.seeds, str):
        seeds = f"seed fraction {problem.seed_fraction:g} ({problem.seeds})"
    campaign = [f"horizon {problem.horizon:g}", seeds]
    campaign += [f"budget {problem.budget:g}"] if problem.budget is not None else []
    campaign += [f"steps {problem.steps}"] if problem.steps else []
    campaign += ["weighted reach"] if problem.weights is not None else []
    order = " (lowest first)" if groups.scores is not None and len(groups) > 1 else ""
    return [
        ("groups", f"{len(groups):,}" + (f" by {groups.by}" if groups.by else "") + order),
        ("model", f"{problem.model!r}, cost {type(problem.cost).__name__}({arguments})"),
        ("campaign", ", ".join(campaign)),
    ]


def group_table(solution: Result) -> formatting.Rows:
    """Return a header and a row per group; of many groups, only the first and the last."""
    groups = solution.problem.groups
    spent = solution.resource * groups.fractions
    shares = spent / spent.sum() if spent.any() else spent
    columns = groups.names, groups.sizes, solution.seeds, solution.resource, shares
    rows = [
        [
            formatting.literal(name, 40),
            f"{n:,}",
            f"{x:.2%}",
            f"{x * n:,.1f}",
            f"{r:.4g}",
            f"{s:.1%}",
        ]
        for name, n, x, r, s in zip(*columns, strict=True)
    ]
    header = ["group", "nodes", "seeded", "seeds", "resource per head", "share of cost"]
    return [header, *formatting.shortened(rows, _MOST_GROUPS)]


def results(solution: Result) -> Facts:
    """Return what the plan achieves."""
    facts = [(name, f"{getattr(solution, name):.7f}") for name in ("reach", "cost", "objective")]
    if (price := solution.budget_price) is not None:
        text = f"{price:.6g}" if math.isfinite(price) else "infinite"
        facts.append(("budget price", f"{text} (reach per further unit of budget)"))
    if solution.step_loss is not None:
        facts.append(("lost to steps", f"{solution.step_loss:.3g} (against the free optimum)"))
    return facts


def evidence(solution: Result) -> Facts:
    """Return how the plan was found, and the checks that it passed."""
    how = [part for part in (solution.form, solution.driver, solution.scheme) if part]
    method = solution.method + (f" ({', '.join(how)})" if how else "")
    seconds = solution.setup_time + solution.solve_time
    facts = [
        ("method", f"{method}, {solution.iterations} iterations, {seconds:.2f} s"),
        ("converged", f"{'yes' if solution.converged else 'NO'}: {solution.message}"),
    ]
    if solution.kkt_residual is not None:
        facts.append(("KKT residual", f"{solution.kkt_residual:.1e}"))
    if solution.error_estimate is not None:
        facts.append(("error estimate", f"{solution.error_estimate:.1e}"))
    if (bound := solution.upper_bound) is not None:
        gap = max(bound - solution.objective, 0)
        facts.append(("upper bound", f"{bound:.7f} (no plan is better by more than {gap:.1e})"))
    return facts


def html(solution: Result) -> str:
    """Return the summary for a notebook, with every label escaped."""
    network = repr(solution.problem.network).removeprefix("<Network: ").removesuffix(">")
    facts = [("network", network), *statement(solution), *results(solution), *evidence(solution)]
    body = formatting.as_html(facts, header=False) + formatting.as_html(group_table(solution))
    return f"<div>{body}</div>"
