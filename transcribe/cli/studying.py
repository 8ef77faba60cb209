"""The command `study`."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netcampaign as nc
import transcribe
from netcampaign.base import formatting, safe_writing
from transcribe.cli import inputs, parsing, rates, reading, terminal
from transcribe.cli.options import Dynamics, Output, Solver, Statement, Variation, given

_DYNAMICS = {
    "mean-field": "mean-field: the real reach can be far lower; --dynamics random studies that",
    "random": "the random process",
}


def study(
    file: Path,
    variation: Variation,
    statement: Statement,
    solver: Solver,
    dynamics: Dynamics,
    output: Output,
) -> None:
    """Solve the grid, write its plots and print its table."""
    options = inputs.solver_options(solver, dynamics)
    if solver.method == "plain":
        raise nc.InputError("A study takes --method nlp or sweep.")
    vary: dict[str, Any] = parsing.variation(variation.vary)
    samples, statement = reading.samples(statement.grouping), _first_point(statement, vary)
    if "beta" in vary and (fade := statement.spreading.fade) is not None:
        vary["beta"] = {beta: rates.Fading(beta, fade) for beta in vary["beta"]}
    longest = max(filter(math.isfinite, [0.0, *vary.get("horizon", [])]))
    problem, fit, unit, cascades = inputs.problem(file, statement, longest)
    if "groups" in vary and reading.optimal(statement.grouping, problem.network):
        vary["groups"] = {count: transcribe.regroup(problem, count) for count in vary["groups"]}
    with _client(variation.scheduler) as client:
        table = transcribe.study(
            problem,
            vary,
            out=output.out,
            client=client,
            gain=variation.gain,
            method=solver.method,
            overwrite=output.overwrite,
            rng=statement.reading.rng,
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
        facts = terminal.network(problem.network.info())
        facts += terminal.adoptions(cascades) + terminal.fitted(fit, unit) if fit else []
        read = terminal.block([*facts, ("dynamics", _DYNAMICS[dynamics.dynamics])])
        print(formatting.as_json(list(table)) if output.json else f"{read}\n\n{table}")
    if table.failures:
        first = table.failures[0]["error"]
        raise nc.Error(f"{len(table.failures)} of {len(table)} points failed. The first: {first}")


def _first_point(statement: Statement, vary: dict[str, Any]) -> Statement:
    """Return the options completed, since what is varied needs no option of its own."""
    spreading, persons, grouping = statement.spreading, statement.persons, statement.grouping
    campaign = statement.campaign
    for rate in vary.keys() & {"beta", "gamma", "xi"}:
        if getattr(spreading, rate) is None and not (rate == "beta" and spreading.adoptions):
            spreading = dataclasses.replace(spreading, **{rate: vary[rate][0]})
    for name, option in [("count", "pick"), ("allowance", "allowance")]:
        if name in vary and getattr(persons, option) is None:
            persons = dataclasses.replace(persons, **{option: vary[name][0]})
    if not given(campaign, "budget", "worth", "target"):  # real prices need one of these
        for name in sorted(vary.keys() & {"budget", "worth", "target"})[:1]:
            if campaign.price is not None or persons.fee is not None:
                campaign = dataclasses.replace(campaign, **{name: vary[name][0]})
    if campaign.cost_exponent == 1 or campaign.cost == "0":  # a linear cost needs its limit
        for name in vary.keys() & {"max_control", "max_spending_rate"}:
            if getattr(campaign, name) is None and vary[name][0] is not None:
                limit: Any = {name: str(vary[name][0])}
                campaign = dataclasses.replace(campaign, **limit)
    if "centrality" in vary and grouping.by not in ("closeness", "betweenness"):
        grouping = dataclasses.replace(grouping, centrality_samples=None)
    return dataclasses.replace(
        statement, spreading=spreading, persons=persons, grouping=grouping, campaign=campaign
    )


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
