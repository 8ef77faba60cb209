"""The commands that make one plan: `solve`, `demo` and `compare`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import netcampaign as nc
import transcribe
from netcampaign.base import checks, formatting, safe_writing
from netcampaign.output import findings, record, result_folder, summary
from netcampaign.output.findings import Findings
from transcribe.cli import inputs, terminal
from transcribe.cli.options import Dynamics, Extras, Output, Solver, Statement, check_out

_COMPARISON_FILES = ("comparison.png", "convergence.png", "comparison.json")

Solve = Callable[[nc.Problem], nc.Solution]


def demo(solver: Solver, dynamics: Dynamics, output: Output, extras: Extras) -> None:
    """Plan on a generated network."""
    import networkx as nx

    method = _prepare(solver, dynamics, output, extras, 0, [])
    network = nc.Network(nx.powerlaw_cluster_graph(3000, 5, 0.3, seed=0))
    # These two take only shares of groups.
    seeds = "optimal" if solver.certify or solver.method == "plain" else nc.Pick(30)
    problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta=0.15), seeds=seeds)
    _plan(inputs.Stated(problem), method, output, extras, 0)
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
    rng = checks.count("--rng", statement.reading.rng, least=0)
    method = _prepare(solver, dynamics, output, extras, rng, [file, statement])
    _plan(inputs.problem(file, statement), method, output, extras, rng)


def _prepare(
    solver: Solver, dynamics: Dynamics, output: Output, extras: Extras, rng: int, sources: list[Any]
) -> Solve:
    """Refuse now what would otherwise be refused after the solve. Return the solver."""
    options = inputs.solver_options(solver, dynamics)
    if extras.simulate is not None:
        checks.count("--simulate", extras.simulate, least=2)
    check_out(output, result_folder.FILES, sources)
    if solver.method == "nlp":
        return functools.partial(transcribe.solve, rng=rng, **options)
    import pmp

    return functools.partial(pmp.solve, **options)


def _plan(stated: inputs.Stated, method: Solve, output: Output, extras: Extras, rng: int) -> None:
    try:
        solution, failure = method(stated.problem), None
    except nc.ConvergenceError as error:
        solution, failure = error.solution, error
    found = Findings(solution, rng=rng, fit=stated.fit, unit=stated.unit)
    try:
        if not failure:
            for what, finding in _inquiries(found, method, extras, report=output.out is not None):
                try:
                    found = dataclasses.replace(found, **finding())
                except nc.Error as error:  # the plan stands without it
                    terminal.complain("warning", f"There is no {what} to report. {error}")
        if output.out is not None and not failure:
            data = record.of_findings(found, listed=extras.pick_seeds)
            result_folder.write(found, output.out, data, overwrite=output.overwrite)
    except nc.InputError:  # a full disk must not cost the answer, nor a closed pipe the files
        _show(found, output, extras)
        raise
    _show(found, output, extras)
    if failure:
        raise nc.Error(f"{failure}{' No files were written.' if output.out else ''}")
    if output.out is not None:
        terminal.note(f"\nWrote the plan to {output.out}. Read {output.out / 'report.html'} first.")


def _inquiries(
    found: Findings, method: Solve, extras: Extras, *, report: bool
) -> list[tuple[str, Callable[[], dict[str, Any]]]]:
    """Return what is to be found out about the plan: a name, and the fields that each gives."""
    solution, rng, fit = found.solution, found.rng, found.fit

    def scenarios() -> dict[str, Any]:
        from netcampaign.fitting.sensitivity import at_ends

        assert fit is not None
        return {"scenarios": at_ends(solution, fit.intervals["beta"], method)}

    def simple() -> dict[str, Any]:
        if report:
            return {"simple": findings.simple_plans(solution, rng, tried=extras.trial)}
        static = findings.simple_plan(solution, "static", rng, tried=False)
        return {"simple": {} if static is None else {"static": static}}

    def simulation() -> dict[str, Any]:
        return {"runs": nc.simulate(solution, extras.simulate or 0, rng)}

    effort = findings.THOROUGH if report else 1.0
    asked: list[tuple[Any, str, Callable[[], dict[str, Any]]]] = [
        (extras.trial, "trial", lambda: {"real": findings.trial(solution, rng, effort)}),
        (extras.gain, "gain", simple),
        (extras.judge, "verdict", lambda: {"verdict": nc.judge(solution, rng=rng)}),
        (extras.simulate, "simulation", simulation),
        (fit, "plan for the ends of beta's interval", scenarios),
    ]
    return [(what, finding) for wanted, what, finding in asked if wanted]


def _show(found: Findings, output: Output, extras: Extras) -> None:
    if not output.json:
        print(terminal.plan(found, listed=extras.pick_seeds))
        return
    print(formatting.as_json(record.of_findings(found, listed=extras.pick_seeds)))
    if warning := summary.overpromise(found):
        terminal.note(f"netcampaign: warning: {terminal.respelt(warning)}")


def compare(file: Path, statement: Statement, solver: Solver, output: Output) -> bool:
    """Solve by both methods, print the two beside each other, and say whether they agree."""
    options = inputs.solver_options(solver)
    check_out(output, _COMPARISON_FILES, [file, statement])
    problem, fit, unit = inputs.problem(file, statement)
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
        stated += terminal.fitted(fit, unit) if fit else []
        after = [*summary.tried(found), ("warning", summary.overpromise(found) or "")]
        after = [(label, terminal.respelt(t)) for label, t in [*after, ("verdict", both.verdict)]]
        parts = terminal.block(stated), str(both).rpartition("\n\n")[0], terminal.block(after)
        print(formatting.as_json(data) if output.json else "\n\n".join(parts))
    return both.agree
