"""From options to a problem, and to a solver's arguments."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import netcampaign as nc
import transcribe
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from transcribe.cli import parsing, rates, reading, seeds
from transcribe.cli.options import (
    Campaign,
    Dynamics,
    Solver,
    Statement,
    at_most_one,
    flag,
    given,
    needs,
)

_ABSTRACT = (
    "cost",
    "cost_exponent",
    "cost_linear",
    "cost_formula",
    "max_control",
    "control_effect",
)


class Stated(NamedTuple):
    """A problem, the fit that gave its rates, the unit of time, and the adoptions as read."""

    problem: nc.Problem
    fit: nc.Fit | None = None
    unit: str | None = None
    cascades: Sequence[Any] = ()


def problem(file: Path, statement: Statement, longest: float = 0.0) -> Stated:
    """Read the files and state the problem. A table over time must last until `longest` too."""
    campaign, spreading, how = statement.campaign, statement.spreading, statement.reading
    # What can be refused without the network comes first, since reading it may take a while.
    horizon = checks.number("--horizon", campaign.horizon, positive=True)
    model = rates.model(spreading, max(horizon, longest), how.encoding)
    settings = _settings(statement, max(horizon, longest))
    if spreading.recent:
        rates.check_recent(statement.persons.informed, spreading.adoptions or ())

    network = reading.network(file, how)
    groups = reading.groups(network, how, statement.grouping)
    for name, option, names in [
        ("max_seeds", "--no-seeds", statement.shares.no_seeds),
        ("max_control", "--no-control", campaign.no_control),
    ]:
        settings[name] = _barred(option, names, settings.get(name), groups)
    if campaign.price is not None:
        settings["controls"] = {"contacts": _channel(campaign, settings.pop("max_control"))}
    if campaign.weights_file is not None:
        with reading.table("weights", how, campaign.weights_columns) as keywords:
            settings["weights"] = nc.read_weights(campaign.weights_file, network, **keywords)
    settings["seeds"] = seeds.by_name(statement.persons, network, how) or settings["seeds"]
    fit, unit, watch, cascades, known = None, statement.watch.unit, statement.watch, [], []
    start = statement.persons.informed
    for path in spreading.adoptions or ():
        read = reading.adoptions([path], network, watch, how)
        cascades += read
        if start is not None and start.resolve() == path.resolve():
            known = rates.adopters(read[-1], watch)
    if cascades:
        fit = rates.fit(cascades, network, watch, how, spreading.spontaneous)
        model = fit.recent_model if spreading.recent else fit.model
        unit = cascades[0].unit
    if start is not None:
        settings["initial"] = {model.seeded: known or seeds.informed(start, network, how)}
    elif spreading.recent:
        settings["initial"] = {model.seeded: rates.adopters(cascades[-1], watch)}
    stated = nc.Problem(network, groups, model, horizon=horizon, **settings)
    if spreading.reach is not None:
        seen: dict[str, Any] = {"seed_fraction": seeds.starting_share(stated)}
        if spreading.seeded is not None:
            invited = seeds.listed(spreading.seeded, network, how, "seeded")
            acceptance = getattr(stated.seeds, "acceptance", 1.0)
            seen = {"seeds": nc.Named(invited, acceptance=acceptance), "rng": how.rng}
        beta = nc.calibrate(network, spreading.reach, model=model, horizon=horizon, **seen)
        stated = stated.replace(model=model.replace(beta=beta))
    if reading.optimal(statement.grouping, network):
        _check_alike(statement)
        stated = stated.replace(groups=transcribe.regroup(stated, len(groups)))
    return Stated(stated, fit, unit, cascades)


def _settings(statement: Statement, horizon: float) -> dict[str, Any]:
    """Return those of the problem's arguments that need no network."""
    campaign, shares = statement.campaign, statement.shares
    needs(campaign, "weights_columns", "weights_file")
    _check_money(statement)
    needs(campaign, "chance", "target")
    if (
        watched := [o for o in given(statement.watch) if o != "--unit"]
    ) and not statement.spreading.adoptions:
        raise InputError(f"{watched[0]} needs --adoptions. Give both, or neither.")
    texts = vars(campaign) | vars(shares)
    settings: dict[str, Any] = {
        name: parsing.per_group(flag(name), texts[name])
        for name in ("max_control", "control_effect", "seed_price", "max_seeds", "min_reach")
        if texts[name] is not None
    }
    settings |= {
        name: texts[name]
        for name in ("seed_fraction", "budget", "worth", "target", "chance", "steps")
    }
    if campaign.price is None:
        settings["cost"] = _cost(campaign)
    else:
        settings["max_control"] = parsing.per_group("--max-contacts", campaign.max_contacts or "1")
    return settings | {
        "seeds": seeds.checked_shares(statement.persons, shares),
        "max_spending_rate": _cap(campaign.max_spending_rate, horizon, statement.reading.encoding),
    }


def _check_money(statement: Statement) -> None:
    """Refuse real prices that are incomplete, or mixed with abstract ones."""
    campaign, persons = statement.campaign, statement.persons
    at_most_one(*(aim := given(campaign, "budget", "worth", "target")))
    needs(campaign, "price", "conversion")
    for name in ("conversion", "max_contacts"):
        needs(campaign, name, "price")
    priced = given(campaign, "price")
    if priced:
        at_most_one(*priced, *given(campaign, *_ABSTRACT))
    priced += given(persons, "fee") if persons.allowance is None else []
    if priced and not aim:
        raise InputError(
            f"{priced[0]} is real money, so say what it is weighed against: give --budget, or "
            "--worth for what one person earns, or --target."
        )


def _channel(campaign: Campaign, most: Any) -> nc.Channel:
    price, conversion = (
        parsing.per_group(flag(name), getattr(campaign, name)) for name in ("price", "conversion")
    )
    return nc.Channel(price, conversion, most)


def _cap(text: str | None, horizon: float, encoding: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        from netcampaign.readers import read_rate

    try:
        return read_rate(text or "", horizon, encoding, "limit")
    except InputError as error:
        raise InputError(f"--max-spending-rate takes a number or a table. {error}") from None


def _check_alike(statement: Statement) -> None:
    """Refuse values for single groups, when the groups are yet to be found."""
    texts = vars(statement.campaign) | vars(statement.shares)
    for name in (
        "cost", "cost_linear", "max_control", "control_effect", "min_reach", "no_control", "seeds",
        "seed_price", "max_seeds", "no_seeds", "price", "conversion", "max_contacts",
    ):  # fmt: skip
        if isinstance(text := texts[name], list) or set(text or "") & set(",="):
            raise InputError(
                f"{flag(name)} speaks of single groups, which --by optimal has yet to find. Treat "
                "all alike, or give the groups of an earlier run's nodes.csv as --groups-file."
            )


def _cost(campaign: Campaign) -> Any:
    at_most_one(*given(campaign, "cost_exponent", "cost_linear", "cost_formula"))
    b = parsing.per_group("--cost", campaign.cost or "25")
    try:
        if campaign.cost_exponent == 1:
            return nc.Linear(b)
        if campaign.cost_exponent is not None:
            return nc.PowerLaw(b, campaign.cost_exponent)
        if campaign.cost_linear is not None:
            a = parsing.per_group("--cost-linear", campaign.cost_linear)
            return nc.Linear(a) if b == 0 else nc.LinearQuadratic(a, b)
        if campaign.cost_formula is not None:
            return nc.Cost(parsing.formula(campaign.cost_formula), b=b, up_to=_top(campaign))
        return nc.Quadratic(b)
    except InputError as error:
        reason = str(error).replace("lower up_to", "bound u with --max-control")
        raise InputError(f"In the cost: {reason}") from None


def _top(campaign: Campaign) -> float:
    """A formula has to be convex only as far as the controls can go."""
    top = parsing.per_group("--max-control", campaign.max_control or "inf")
    most = math.inf if isinstance(top, dict) else max(top) if isinstance(top, list) else top
    return most if 0 < most < math.inf else 100.0


def _barred(option: str, names: list[str] | None, bound: Any, groups: nc.Groups) -> Any:
    """Return the per-group `bound` with 0 for the groups `names`."""
    if not names:
        return bound
    spelt = [str(name) for name in groups.names]
    if not isinstance(bound, Mapping):
        each = bound if isinstance(bound, list) else [bound] * len(spelt)
        if len(each) != len(spelt):
            return bound  # Problem says what is wrong with it
        bound = dict(zip(spelt, each, strict=True))
    split = [part for name in names for part in ([name] if name in spelt else name.split(","))]
    return {**bound, **{checks.choice(option, name.strip(), spelt): 0.0 for name in split}}


def solver_options(solver: Solver, dynamics: Dynamics | None = None) -> dict[str, Any]:
    """Return the keywords that were set. With no `dynamics`, both methods are to run."""
    checks.choice("--method", solver.method, ("nlp", "sweep", "plain"))
    options = {name: value for name, value in vars(solver).items() if given(solver, name)}
    options.pop("method", None)
    if dynamics is not None:
        checks.choice("--dynamics", dynamics.dynamics, ("mean-field", "random"))
        if dynamics.dynamics == "random":
            unused = ("tol", "form", "scheme", "degree", "intervals", "check", "force", "certify")
            at_most_one("--dynamics random", *given(solver, *unused))
        elif dynamics.precision is not None:
            raise InputError(
                "--precision needs --dynamics random or --judge. For the equations, use --tol."
            )
        options |= {name: value for name, value in vars(dynamics).items() if given(dynamics, name)}
    for name in options:
        if name in ("gap", "max_boxes"):
            needs(solver, name, "certify")
        if name not in ("tol", "max_iterations") and solver.method != "nlp" and dynamics:
            raise InputError(f"{flag(name)} applies to --method nlp only. Leave one of them out.")
    return options | ({"method": "plain"} if solver.method == "plain" else {})
