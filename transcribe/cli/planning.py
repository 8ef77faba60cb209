"""The commands that make one plan: `solve`, `demo` and `compare`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import netcampaign as nc
import transcribe
from netcampaign.base import checks, formatting, safe_writing
from netcampaign.base.status import solving
from netcampaign.output import alternatives, findings, outlook, record, result_folder, summary
from netcampaign.output.findings import Findings
from netcampaign.plan.result import Result
from transcribe.cli import inputs, seeds, terminal
from transcribe.cli.options import Dynamics, Extras, Output, Reading, Solver, Statement, check_out

_COMPARISON_FILES = ("comparison.png", "convergence.png", "comparison.json")
_ABSTRACT_COST = (
    "--currency labels an abstract cost: --cost is a mean over all nodes, and not the price of a "
    "contact. For real money give --price and --conversion."
)


class _Order(NamedTuple):
    """How to solve, and what else to find out and to write."""

    solve: Callable[[nc.Problem], nc.Solution]
    judge: Callable[[Result], nc.Judgement]
    extras: Extras
    output: Output
    rng: int


def demo(solver: Solver, dynamics: Dynamics, output: Output, extras: Extras) -> None:
    """Plan on a generated network."""
    import networkx as nx

    order = _order(solver, dynamics, output, extras, 0)
    check_out(output, result_folder.FILES, [])
    network = nc.Network(nx.powerlaw_cluster_graph(3000, 5, 0.3, seed=0))
    how = "optimal" if solver.certify else nc.Pick(30)  # that proof is about shares
    problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta=0.15), seeds=how)
    _plan(inputs.Stated(problem), order, Reading())
    terminal.note("\nFor a network of your own: netcampaign solve FILE --reach 0.1 --pick 30")


def solve(
    file: Path,
    statement: Statement,
    solver: Solver,
    dynamics: Dynamics,
    output: Output,
    extras: Extras,
) -> None:
    """Plan on the user's network."""
    order = _order(solver, dynamics, output, extras, statement.reading.rng)
    check_out(output, result_folder.FILES, [file, statement, extras])
    _plan(inputs.problem(file, statement), order, statement.reading)


def _order(solver: Solver, dynamics: Dynamics, output: Output, extras: Extras, rng: int) -> _Order:
    """Refuse now what would otherwise be refused after the solve."""
    judging: dict[str, Any] = {"rng": rng}
    if (precision := dynamics.precision) is not None:
        judging["precision"] = checks.number("--precision", precision, positive=True, most=1)
        if extras.judge and dynamics.dynamics != "random":
            dynamics = dataclasses.replace(dynamics, precision=None)
    if extras.simulate is not None:
        checks.count("--simulate", extras.simulate, least=2)
    options = inputs.solver_options(solver, dynamics)
    if solver.method == "nlp":
        method = functools.partial(transcribe.solve, rng=rng, **options)
    else:
        import pmp

        method = functools.partial(pmp.solve, **options)
    return _Order(method, lambda solution: nc.judge(solution, **judging), extras, output, rng)


def _plan(stated: inputs.Stated, order: _Order, reading: Reading) -> None:
    output, extras, problem = order.output, order.extras, stated.problem
    words: dict[str, Any] = {
        name: findings.checked_word(f"--{name}", word)
        for name, word in [("unit", stated.unit), ("currency", extras.currency)]
    }
    if extras.currency is not None and problem.controls is None:
        terminal.complain("warning", _ABSTRACT_COST)
    rivals = {
        f"seeding {file}": problem.replace(
            seeds=seeds.instead(problem, seeds.listed(file, problem.network, reading, "against"))
        )
        for file in extras.against or ()
    }
    try:
        solution, failure = order.solve(stated.problem), None
    except nc.ConvergenceError as error:
        solution, failure = error.solution, error
    found = Findings(solution, rng=order.rng, fit=stated.fit, data=stated.cascades, **words)
    if failure:
        _show(found, output, extras)
        raise nc.Error(f"{failure}{' No files were written.' if output.out else ''}")
    if output.out is not None or findings.has_channels(solution):
        found = dataclasses.replace(found, schedule=solution.schedule)
    missing = []
    with solving(None):  # one status line for all, since each alone may be too short to show it
        for field, what, inquiry in _inquiries(found, order, rivals):
            try:
                found = dataclasses.replace(found, **{field: inquiry()})
            except nc.Error as error:  # the plan stands without it
                missing.append(f"There is no {what} to report. {error}")
    for text in missing:
        terminal.complain("warning", text)
    try:
        if output.out is not None:
            data = record.of_findings(found, listed=extras.pick_seeds)
            result_folder.write(found, output.out, data, overwrite=output.overwrite)
    finally:  # a full disk must not cost the answer, nor a closed pipe the files
        _show(found, output, extras)
    if output.out is not None:
        terminal.note(f"\nWrote the plan to {output.out}. Read {output.out / 'report.html'} first.")


def _inquiries(
    found: Findings, order: _Order, rivals: dict[str, nc.Problem]
) -> list[tuple[str, str, Callable[[], Any]]]:
    """Return what is to be found out: a field of `Findings`, its name in a message, and how."""
    solution, rng, fit, extras = found.solution, found.rng, found.fit, order.extras
    reported = order.output.out is not None
    effort = findings.THOROUGH if reported or rivals else 1.0
    tried = effort if extras.trial or extras.judge or extras.simulate else None

    def trial() -> findings.Estimate | None:
        real = findings.trial(solution, rng, effort)
        if real is None and not (extras.judge or extras.simulate):
            raise nc.Error("It may be far below the prediction, and takes --judge to find here.")
        return real

    def simple() -> dict[str, findings.Simple]:
        if reported:
            return alternatives.simple_plans(solution, rng, tried)
        static = alternatives.simple_plan(solution, "static", rng, None)
        return {} if static is None else {"static": static}

    def scenarios() -> Any:
        from netcampaign.fitting.for_plans import beta_interval
        from netcampaign.fitting.sensitivity import at_ends

        return fit and at_ends(solution, beta_interval(fit, solution), order.solve)

    def forecast() -> Any:
        from netcampaign.fitting.for_plans import plans_forecast

        return fit and plans_forecast(fit, solution, rng)

    def backtest() -> Any:
        from netcampaign.fitting.for_plans import plans_backtest

        return fit and plans_backtest(fit, solution, rng)

    def against() -> dict[str, findings.Simple]:
        plans = {name: order.solve(problem) for name, problem in rivals.items()}
        return alternatives.others(solution, plans, rng, tried)

    def conversions() -> dict[float, findings.Simple]:
        return alternatives.other_conversions(solution, rng, tried)

    def rounded() -> findings.Simple | None:
        return (
            alternatives.rounded(solution, found.schedule, rng, tried) if found.schedule else None
        )

    runs = extras.simulate or 0
    asked: list[tuple[Any, str, str, Callable[[], Any]]] = [
        (extras.trial, "real", "real reach", trial),
        (True, "idle", "lift", lambda: alternatives.idle(solution, rng, tried)),
        (rivals, "against", "comparison with --against", against),
        (
            reported,
            "budgets",
            "other budget",
            lambda: alternatives.other_budgets(solution, rng, tried),
        ),
        (fit, "forecast", "forecast", forecast),
        (fit, "backtest", "back-test", backtest),
        (True, "conversions", "lift at other conversions", conversions),
        (True, "rounded", "reach of the schedule", rounded),
        (extras.gain, "simple", "gain", simple),
        (extras.judge, "verdict", "verdict", lambda: order.judge(solution)),
        (runs, "runs", "simulation", lambda: nc.simulate(solution, runs, rng)),
        (fit, "scenarios", "plan for the ends of beta's interval", scenarios),
    ]
    return [inquiry[1:] for inquiry in asked if inquiry[0]]


def _show(found: Findings, output: Output, extras: Extras) -> None:
    if not output.json:
        print(terminal.plan(found, listed=extras.pick_seeds))
        return
    print(formatting.as_json(record.of_findings(found, listed=extras.pick_seeds)))
    if warning := outlook.overpromise(found):
        terminal.note(f"netcampaign: warning: {terminal.respelt(warning)}")


def compare(file: Path, statement: Statement, solver: Solver, output: Output) -> bool:
    """Solve by both methods, print the two beside each other, and say whether they agree."""
    options = inputs.solver_options(solver)
    check_out(output, _COMPARISON_FILES, [file, statement])
    problem, fit, unit, cascades = inputs.problem(file, statement)
    both, facts = transcribe.compare(problem, **options), problem.network.info()
    rng = statement.reading.rng
    found = Findings(both.nlp, real=findings.trial(both.nlp, rng) if both.agree else None)
    data = {name: getattr(both, name) for name in ("agree", "verdict", "differences")}
    data |= {"nlp": record.of_solution(both.nlp), "sweep": record.of_solution(both.sweep)}
    data |= {"network": facts} | record.of_trial(found) | record.of_fit(fit, unit)
    try:
        if output.out is not None:
            from netcampaign.plot import canvas

            with safe_writing.new_files(
                output.out, _COMPARISON_FILES, overwrite=output.overwrite
            ) as to:
                canvas.save(to / "comparison.png", nc.plot.comparison, both)
                canvas.save(to / "convergence.png", nc.plot.convergence, [both.nlp, both.sweep])
                (to / "comparison.json").write_text(formatting.as_json(data) + "\n", "ascii")
    finally:
        stated = terminal.network(facts) + summary.statement(both.nlp)
        stated += terminal.adoptions(cascades) + terminal.fitted(fit, unit) if fit else []
        after = [*outlook.tried(found), ("warning", outlook.overpromise(found) or "")]
        after = [(label, terminal.respelt(t)) for label, t in [*after, ("verdict", both.verdict)]]
        parts = terminal.block(stated), formatting.as_text(both.rows()), terminal.block(after)
        print(formatting.as_json(data) if output.json else "\n\n".join(parts))
    return both.agree
