"""The entry point of a study."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

import pmp
from netcampaign.base import checks, safe_writing
from netcampaign.base.errors import InputError
from netcampaign.network.network import Network
from netcampaign.output import summary
from netcampaign.problem.problem import Problem, checked_problem
from transcribe import solver as nlp
from transcribe.studies.grid import Grid, Point
from transcribe.studies.journal import Journal
from transcribe.studies.solving import Bench, Job, Result
from transcribe.studies.table import RESULTS, Study


def study(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | PathLike[str] | None = None,
    client: Any = None,
    gain: bool = False,
    method: str = "nlp",
    overwrite: bool = False,
    rng: int = 0,
    samples: int | str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Solve a problem at every combination of some of its parameters.

    Neighbouring points warm-start each other, and each centrality is computed once. A point that
    fails is a row with its reason.

    Parameters
    ----------
    problem : Problem
        Supplies all that is not varied.
    vary : mapping from parameter to its values
        "cost" (b, or a whole cost), any rate of the model such as "beta", "groups" (their number,
        or `Groups`), "centrality", "budget", "seed_fraction", "horizon", "steps", "max_control",
        "control_effect", "seed_price", "max_seeds", "model", "seeds", "initial",
        "max_spending_rate", "min_reach", "target", "chance", "controls", "state_value",
        "reach_value", "max_share", a `Pick`'s "count" or "allowance", and
        "strategy". That is "joint"; optimal controls with "uniform" seeds, the highest by
        "degree", or those "given"; or the baseline "static", "two-stage" or "no-control". Values
        are a list, or a mapping from what the table is to call them.
    out : str or path, optional
        A folder that gets each point as it finishes, and ``study.csv`` at the end. Run again, the
        study solves only what is missing. A folder with results of other inputs is refused.
    client : distributed.Client, optional
        Solve on this cluster.
    gain : bool
        Add a column with the gain over the static baseline, in per cent of its objective.
    method : {"nlp", "sweep"}
    overwrite : bool
        Discard the study in `out`, and start afresh.
    rng, samples
        For `group_by`, where groups or centrality are varied. `rng` also seeds the random process.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal gets one.
    **options
        For the solver, such as `tol`, `dynamics` or `precision`. The NLP's `check` is off unless it
        is given.

    Returns
    -------
    Study
    """
    problem, gain = checked_problem(problem), checks.flag("gain", gain)
    overwrite = checks.flag("overwrite", overwrite)
    options = _checked_options(checks.choice("method", method, ("nlp", "sweep")), options)
    if client is not None and not hasattr(client, "register_plugin"):
        raise InputError(f"client must be a distributed.Client, not a {type(client).__name__}.")
    rng, random = checks.count("rng", rng, least=0), "dynamics" in options
    options |= {"rng": rng} if random else {}
    grid = Grid(problem, vary, [method, options], rng, samples)
    statics = {grid.key(point): point for point in map(grid.static, grid.points)}
    wanted = {grid.key(point): point for point in grid.points} | (statics if gain else {})
    if random:
        _check_baselines(problem, wanted.values())
    journal = None
    if out is not None:
        journal = Journal(
            safe_writing.checked_path("out", out), wanted | statics, overwrite=overwrite
        )
    done = {} if journal is None else dict(journal.finished)

    if missing := [point for key, point in wanted.items() if key not in done]:
        with _bar(progress, len(wanted) - len(missing), len(wanted)) as advance:
            chains = grid.chains(missing)
            bench = Bench(problem, grid.groupings(), method, options)
            with contextlib.closing(_results(client, bench, chains)) as results:
                for key, result in results:
                    done[key] = result
                    if journal is not None:
                        journal.record(key, result, {k: v.label for k, v in wanted[key].items()})
                    advance()
    shown = dict.fromkeys(["reach_low", "reach_high", "dynamics"], random) | {
        "gain": gain,
        "budget_price": problem.budget is not None or "budget" in grid.axes,
        "seed_nodes": grid.has_persons,
    }
    table = _table(grid, done, [name for name in RESULTS if shown.get(name, True)], problem.network)
    if journal is not None:
        journal.close(table)
    return table


def _checked_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    solver: Any = nlp.solve if method == "nlp" else pmp.solve
    parameters = inspect.signature(solver).parameters
    known = [name for name in parameters if name not in ("problem", "warm_start", "unknown")]
    dynamics = options.pop("dynamics", "mean-field")
    if checks.choice("dynamics", dynamics, ("mean-field", "random")) == "random":
        if method != "nlp":
            raise InputError('dynamics="random" needs method="nlp": the sweep solves equations.')
        options["dynamics"] = dynamics
    if (precision := options.pop("precision", None)) is not None:
        if dynamics != "random":
            raise InputError('precision needs dynamics="random". For the equations, use tol.')
        options["precision"] = checks.number("precision", precision, positive=True, most=1)
    checks.no_unknown("study", options, [*(study.__kwdefaults__ or ()), *known])
    if "tol" in options:
        checks.tolerance(options["tol"])
    if method == "nlp":  # a misspelling would otherwise fail every point, one by one
        from transcribe.ipopt import drivers
        from transcribe.nlp import schemes

        checks.choice("form", options.get("form", "auto"), ("auto", "full", "condensed"))
        drivers.named(options.get("driver", "auto"))
        schemes.named(options.get("scheme", "gauss"), options.get("degree"))
    # Defaults are left out, so that spelling one out does not make another study.
    options = ({"check": False} if method == "nlp" else {}) | options
    given = sorted(options.items())
    return {k: v for k, v in given if not np.array_equal(v, parameters[k].default)}


def _check_baselines(problem: Problem, points: Iterable[Point]) -> None:
    """A baseline meets a floor in the equations only, so it is no match for a plan that must."""
    for point in points:
        values = {name: level.value for name, level in point.items()}
        for name in ("target", "min_reach"):
            asked = values.get(name, getattr(problem, name)) is not None
            if asked and values.get("strategy") in ("static", "two-stage"):
                raise InputError(
                    f"The baselines meet {name} in the equations only, so on the random process "
                    'they are no fair match. Leave out the gain, "static" and "two-stage".'
                )


def _results(
    client: Any, bench: Bench, chains: list[list[Job]]
) -> Generator[tuple[str, Result], None, None]:
    if client is not None:
        from transcribe.studies import cluster

        yield from cluster.results(client, bench, chains)
        return
    for chain in chains:
        neighbour = None
        for job in chain:
            result, neighbour = bench.run(job, neighbour)
            yield job.key, result


@contextlib.contextmanager
def _bar(shown: bool | None, completed: int, total: int) -> Iterator[Callable[[], None]]:
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    with progress.Progress(
        "solves", *columns, console=Console(stderr=True), redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, completed=completed)
        yield lambda: bar.advance(task)


def _table(grid: Grid, done: dict[str, Result], results: list[str], network: Network) -> Study:
    rows = []
    for point in grid.points:
        result = dict(done[grid.key(point)])
        if "seed_nodes" in result:
            result["seed_nodes"] = [network.nodes[j] for j in result["seed_nodes"]]
        if "gain" in results:
            static = done[grid.key(grid.static(point))]
            result["gain"] = summary.gain(result.get("objective"), static.get("objective"))
            if "error" in static:
                result.setdefault("error", f"No gain, as the baseline failed: {static['error']}")
        rows.append((*(level.label for level in point.values()), *map(result.get, results)))
    return Study(tuple(grid.axes), (*grid.axes, *results), tuple(rows))
