"""A plan and the findings about it as plain data, for `formatting.as_json`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from netcampaign.output import outlook, summary, tables
from netcampaign.output.findings import Findings, people, seed_counts
from netcampaign.plan.result import Result
from netcampaign.problem.controls import Channel, Control
from netcampaign.problem.models import named_rates
from netcampaign.problem.seeds import Named, Pick

if TYPE_CHECKING:
    from netcampaign.fitting.fit import Fit

_FIELDS = (
    "objective", "reach", "cost", "seeds", "resource", "budget_price", "converged", "message",
    "iterations", "kkt_residual", "error_estimate", "upper_bound", "step_loss", "method", "form",
    "driver", "scheme", "setup_time", "solve_time", "dynamics", "interval", "prices",
    "degree_objective", "seed_nodes", "seed_losses", "value", "costs", "sweeps", "fees", "spend",
)  # fmt: skip
_SETTINGS = (
    "horizon", "seed_fraction", "budget", "max_control", "control_effect", "seed_price",
    "max_seeds", "steps", "min_reach", "target", "chance", "reach_value", "max_share", "worth",
)  # fmt: skip


def of_solution(solution: Result) -> dict[str, Any]:
    """Return the results and the problem's settings."""
    problem, groups = solution.problem, solution.problem.groups
    return {
        **{name: getattr(solution, name) for name in _FIELDS},
        "people": people(solution),
        **dict(zip(("invited", "accepted"), seed_counts(solution), strict=True)),
        "seed_table": None if solution.seed_nodes is None else _seed_table(solution),
        "seed_losses_estimated": solution.losses and solution.losses().estimated,
        "intervals": len(solution.mesh) - 1,
        "groups": {"by": groups.by, "names": groups.names, "sizes": groups.sizes},
        "problem": {
            "model": type(problem.model).__name__,
            "rates": {name: _rate(rate) for name, rate in named_rates(problem.model).items()},
            "cost": problem.cost and _cost(problem.cost),
            "controls": {name: _control(c) for name, c in (problem.controls or {}).items()},
            "seeds": _seeds(problem.seeds),
            **{name: getattr(problem, name) for name in _SETTINGS},
            "max_spending_rate": _rate(problem.max_spending_rate),
            "weights": problem.weights is not None,
            "informed": summary.informed_at_first(solution),
        },
    }


def _control(control: Control | Channel) -> dict[str, Any]:
    if isinstance(control, Control):
        return _cost(control.cost)
    terms = {name: getattr(control, name) for name in ("price", "conversion", "max_contacts")}
    return {"name": "Channel", **terms}


def _cost(cost: Any) -> dict[str, Any]:
    if cost is None:
        return {"name": None}
    return {"name": type(cost).__name__, **summary.cost_arguments(cost)}


def _rate(rate: Any) -> Any:
    return "varies" if callable(rate) else rate


def _seeds(seeds: Any) -> Any:
    if isinstance(seeds, Pick):
        return {"pick": seeds.count, "allowance": seeds.allowance}
    return "named" if isinstance(seeds, Named) else seeds


def _seed_table(solution: Result) -> list[dict[str, Any]]:
    return [seed._asdict() for seed in tables.named_seeds(solution)]


def of_trial(findings: Findings) -> dict[str, Any]:
    """Return the key of the trial on the random process, if there was one."""
    if (real := findings.real) is None or findings.solution.dynamics == "random":
        return {}
    heads = people(findings.solution, real.reach)
    known = {name: value for name, value in real._asdict().items() if name != "informed"}
    return {"trial": known | {"people": heads, "warning": outlook.overpromise(findings)}}


def _of_lift(findings: Findings) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if (lift := findings.lift) is not None:
        real = findings.best_real
        data["lift"] = lift._asdict() | {
            "dynamics": "mean-field" if real is None else "random",
            "prediction_interval": real and real.prediction_interval,
        }
        if findings.conversions:
            data["lift"]["by_conversion"] = [
                {"factor": factor, "reach": findings.reach_of(plan) - lift.without}
                for factor, plan in findings.conversions.items()
            ]
    if (sheet := findings.schedule) is not None:
        data["schedule"] = {
            "contacts": sum(row.contacts or 0 for row in sheet),
            "spend": sheet.spend,
            "reach": findings.rounded and findings.reach_of(findings.rounded),
        }
    if findings.forecast is not None:
        data["forecast"] = vars(findings.forecast)
        data["backtest"] = findings.backtest and findings.backtest.info()
    if findings.against:
        data["against"] = {
            name: {
                "cost": plan.cost,
                "spend": plan.spend,
                "predicted": plan.predicted,
                "real": plan.real and plan.real.reach,
            }
            for name, plan in findings.against.items()
        }
    return data


def of_fit(fit: Fit | None, unit: str | None) -> dict[str, Any]:
    """Return the key of the fit, if there was one."""
    return {} if fit is None else {"fit": fit.info() | {"unit": unit}}


def of_findings(findings: Findings, *, listed: bool) -> dict[str, Any]:
    """Return the solution with a key for each finding. If `listed`, the nodes to seed too."""
    solution = findings.solution
    data = of_solution(solution) | {"network": solution.problem.network.info()}
    if static := findings.simple.get("static"):
        gain = summary.gain(solution.objective, static.objective)
        data |= {"static_objective": static.objective, "gain": gain}
    data |= of_trial(findings) | _of_lift(findings) | of_fit(findings.fit, findings.unit)
    if verdict := findings.verdict:
        names = (
            "reach",
            "interval",
            "objective",
            "upper_bound",
            "ratio",
            "confidence",
            "message",
            "chance",
        )
        data["judgement"] = {name: getattr(verdict, name) for name in names}
    if runs := findings.runs:
        count = len(runs.outcomes)
        data["simulation"] = {
            "runs": count,
            "reach": runs.reach,
            "interval": runs.interval,
            "chance": runs.chance,
        }
    if findings.data:
        data["adoptions"] = [one.info() for one in findings.data]
    if findings.scenarios:
        data["beta_ends"] = [dataclasses.asdict(scenario) for scenario in findings.scenarios]
    return data | ({"picked_seeds": findings.seeds} if listed else {})
