"""The five commands."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import netcampaign as nc
import transcribe
from netcampaign.base import checks, formatting, safe_writing
from netcampaign.output import summary
from transcribe.cli import inputs, parsing, report
from transcribe.cli.options import (
    Campaign,
    Extras,
    Grouping,
    Output,
    Reading,
    Solver,
    Spreading,
    Variation,
    unfolded,
)

if TYPE_CHECKING:
    from netcampaign.problem.problem import Problem

File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="The network, in any usual format.", show_default=False),
]
_COMPARISON_FILES = ("comparison.png", "convergence.png", "comparison.json")

app = typer.Typer(
    help="Plan a campaign on a network: whom to seed, and how hard to advertise over time.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"netcampaign {nc.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
@unfolded
def demo(solver: Solver, output: Output, extras: Extras) -> None:
    """Choose seeds and controls on a generated network of 3,000 nodes."""
    import networkx as nx

    options = _prepare(solver, output, extras)
    network = nc.Network(nx.powerlaw_cluster_graph(3000, 5, 0.3, seed=0))
    problem = nc.Problem(network, nc.group_by(network, "degree", 5), nc.SI(beta=0.15))
    _plan(problem, solver.method, options, output, extras, rng=0)
    report.note("\nFor a network of your own: netcampaign solve FILE --reach 0.1 --out plan")


@app.command()
@unfolded
def info(
    file: File,
    reading: Reading,
    json: Annotated[
        bool, typer.Option("--json", metavar=" ", help="Print JSON instead of text.")
    ] = False,
) -> None:
    """Say what a file holds, and what reading it drops, merges or ignores."""
    facts = inputs.network(file, reading).info()
    print(formatting.as_json(facts) if json else report.block(report.network(facts, whole=True)))


@app.command()
@unfolded
def solve(
    file: File,
    spreading: Spreading,
    grouping: Grouping,
    campaign: Campaign,
    output: Output,
    extras: Extras,
    reading: Reading,
    solver: Solver,
) -> None:
    """Find the best seeds and controls."""
    sources = file, grouping.groups_file, campaign.weights_file, spreading.beta_table
    options = _prepare(solver, output, extras, *sources)
    problem = inputs.problem(file, reading, grouping, spreading, campaign)
    _plan(problem, solver.method, options, output, extras, reading.rng)


def _prepare(
    solver: Solver, output: Output, extras: Extras, *sources: Path | None
) -> dict[str, Any]:
    """Refuse now what would otherwise be refused after the solve. Return the solver's options."""
    options = inputs.solver_options(solver)
    if extras.simulate is not None:
        checks.count("--simulate", extras.simulate, least=2)
    if output.out is not None:
        from netcampaign.output.result_folder import FILES

        targets = {(output.out / name).resolve() for name in FILES}
        for source in sources:
            if source is not None and source.resolve() in targets:
                raise nc.InputError(f"The results would replace {source}. Choose another --out.")
        safe_writing.check_folder(output.out, FILES, overwrite=output.overwrite)
    return options


def _plan(
    problem: "Problem",
    method: str,
    options: dict[str, Any],
    output: Output,
    extras: Extras,
    rng: int,
) -> None:
    import pmp

    solver: Any = transcribe.solve if method == "nlp" else pmp.solve
    try:
        solution, failure = solver(problem, **options), None
    except nc.ConvergenceError as error:
        solution, failure = error.solution, error
    data = summary.data(solution) | {"network": problem.network.info()}
    if extras.gain and not failure:
        try:
            static = pmp.static(problem).objective
            data |= {"static_objective": static, "gain": summary.gain(solution.objective, static)}
        except nc.Error as error:
            report.complain("warning", f"There is no gain to report. {error}")
    if extras.simulate and not failure:
        runs = nc.simulate(solution, runs=extras.simulate, rng=rng)
        data["simulation"] = {
            "runs": extras.simulate,
            "reach": runs.reach,
            "interval": runs.interval,
        }
    picked = solution.pick_seeds(rng=rng) if extras.pick_seeds or output.out else []
    if extras.pick_seeds:
        data["picked_seeds"] = picked
    try:
        if output.out is not None and not failure:
            from netcampaign.output import result_folder

            result_folder.write(solution, output.out, data, picked, overwrite=output.overwrite)
    finally:  # a full disk must not cost the answer, nor a closed pipe the files
        listed = picked if extras.pick_seeds else None
        print(formatting.as_json(data) if output.json else report.plan(solution, data, listed))
    if failure:
        raise nc.Error(f"{failure}{' No files were written.' if output.out else ''}")
    if output.out is not None:
        report.note(f"\nWrote the plan to {output.out}")


@app.command()
@unfolded
def compare(
    file: File,
    spreading: Spreading,
    grouping: Grouping,
    campaign: Campaign,
    output: Output,
    reading: Reading,
    solver: Solver,
) -> None:
    """Solve by the NLP and by the sweep, and check that they agree."""
    options = inputs.solver_options(solver, both=True)
    if output.out is not None:
        safe_writing.check_folder(output.out, _COMPARISON_FILES, overwrite=output.overwrite)
    problem = inputs.problem(file, reading, grouping, spreading, campaign)
    both, facts = transcribe.compare(problem, **options), problem.network.info()
    data = {name: getattr(both, name) for name in ("agree", "verdict", "differences")}
    data |= {"nlp": summary.data(both.nlp), "sweep": summary.data(both.sweep), "network": facts}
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
        stated = report.block(report.network(facts) + summary.statement(both.nlp))
        verdict = report.block([("verdict", report.respelt(both.verdict))])
        text = f"{stated}\n\n{formatting.as_text(both._rows())}\n\n{verdict}"
        print(formatting.as_json(data) if output.json else text)
    if not both.agree:
        raise typer.Exit(1)


@app.command()
@unfolded
def study(
    file: File,
    variation: Variation,
    spreading: Spreading,
    grouping: Grouping,
    campaign: Campaign,
    output: Output,
    reading: Reading,
    solver: Solver,
) -> None:
    """Solve over a grid of parameters. With --out, a study that was stopped resumes."""
    options = inputs.solver_options(solver)
    if solver.method == "plain":
        raise nc.InputError("A study takes --method nlp or sweep.")
    vary: dict[str, Any] = parsing.variation(variation.vary)
    for rate in vary.keys() & {"beta", "gamma", "xi"}:  # a varied rate needs no option of its own
        if getattr(spreading, rate) is None:
            spreading = dataclasses.replace(spreading, **{rate: vary[rate][0]})
    if "beta" in vary and spreading.fade is not None:
        from transcribe.cli.rates import Fading

        vary["beta"] = {beta: Fading(beta, spreading.fade) for beta in vary["beta"]}
    longest = max(filter(math.isfinite, [0.0, *vary.get("horizon", [])]))
    samples = inputs.samples(grouping)
    if "centrality" in vary and grouping.by not in ("closeness", "betweenness"):
        grouping = dataclasses.replace(grouping, centrality_samples=None)
    problem = inputs.problem(file, reading, grouping, spreading, campaign, longest)
    with _client(variation.scheduler) as client:
        table = transcribe.study(
            problem,
            vary,
            out=output.out,
            client=client,
            gain=variation.gain,
            method=solver.method,
            overwrite=output.overwrite,
            rng=reading.rng,
            samples=samples,
            **options,
        )
    try:
        if output.out is not None:
            from netcampaign.plot import canvas

            results = [name for name in ("objective", "gain") if name in table.columns]
            with safe_writing.new_files(
                output.out, ("objective.png", "gain.png"), overwrite=True
            ) as to:
                for name in results:
                    canvas.save(to / f"{name}.png", nc.plot.study, table, y=name)
    finally:
        read = report.block(report.network(problem.network.info()))
        print(formatting.as_json(list(table)) if output.json else f"{read}\n\n{table}")
    if table.failures:
        first = table.failures[0]["error"]
        raise nc.Error(f"{len(table.failures)} of {len(table)} points failed. The first: {first}")


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    import logging

    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise nc.InputError("--scheduler needs dask: pip install 'dask[distributed]'.") from None
    try:
        # A client made from a malformed address blocks for a minute when it is discarded.
        get_address_host_port(address, strict=False)
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise nc.InputError(
            f"No dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT."
        ) from None
    logging.disable(logging.ERROR)  # dask logs tracebacks for what the study says in a line
    try:
        with client:
            yield client
    finally:
        logging.disable(logging.NOTSET)
