"""From options to a network, a problem and a solver's arguments."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.problem.problem import terms_of
from transcribe.cli import parsing
from transcribe.cli.options import Campaign, Grouping, Reading, Solver, Spreading


def _given(options: Any, *names: str) -> list[str]:
    """Those of the named options that are set, as they are typed."""
    used = (name for name in names if getattr(options, name) is not None)
    return [f"--{name.replace('_', '-')}" for name in used]


def _at_most_one(options: Any, *names: str) -> None:
    if len(given := _given(options, *names)) > 1:
        raise InputError(f"{given[0]} and {given[1]} exclude each other. Give one of them.")


def _needs(options: Any, name: str, other: str) -> None:
    if (given := _given(options, name)) and not _given(options, other):
        raise InputError(f"{given[0]} needs --{other.replace('_', '-')}. Give both, or neither.")


def _limits(reading: Reading) -> nc.Limits:
    given = parsing.assignments("--limit", reading.limit, "nodes=5e7")
    checks.no_unknown("--limit", given, [field.name for field in dataclasses.fields(nc.Limits)])
    numbers: dict[str, Any] = {k: parsing.number("--limit", text) for k, text in given.items()}
    return nc.Limits(**{k: int(n) if n.is_integer() else n for k, n in numbers.items()})


def network(file: Path, reading: Reading) -> nc.Network:
    """Read the network, and keep the part of it that was asked for."""
    checks.count("--rng", reading.rng, least=0)
    separators: dict[str | None, str] = {"tab": "\t", "\\t": "\t", "space": " "}
    read = nc.read_network(
        file,
        directed=reading.directed,
        weighted=reading.weighted,
        columns=parsing.columns(reading.columns),
        format=reading.format,
        header=reading.header,
        separator=separators.get(reading.separator, reading.separator),
        part=None if reading.part is None else parsing.whole_or_name(reading.part),
        encoding=reading.encoding,
        limits=_limits(reading),
    )
    if reading.giant_component:
        read = read.giant_component()
    if reading.sample is None:
        return read
    if not 0 < reading.sample <= read.n_nodes:
        raise InputError(f"--sample must be from 1 to the network's {read.n_nodes:,} nodes.")
    return read.sample(reading.sample, rng=reading.rng)


def samples(grouping: Grouping) -> Any:
    """Return --centrality-samples as `group_by` takes it."""
    text = grouping.centrality_samples
    return None if text is None else parsing.whole_or_name(text)


def _groups(network: nc.Network, reading: Reading, grouping: Grouping) -> nc.Groups:
    _needs(grouping, "groups_columns", "groups_file")
    if grouping.groups_file is not None:
        for name in ("by", "groups", "shares", "centrality_samples"):
            _at_most_one(grouping, "groups_file", name)
        columns = parsing.columns(grouping.groups_columns)
        how: dict[str, Any] = {"encoding": reading.encoding, "limits": _limits(reading)}
        return nc.read_groups(grouping.groups_file, network, columns=columns, **how)
    by, count, shares = grouping.by or "degree", grouping.groups, None
    if grouping.shares is not None:
        shares = [parsing.number("--shares", part) for part in grouping.shares.split(",")]
    elif count is None and network.n_nodes < 5 and by not in network.attributes:
        count = network.n_nodes
    return nc.group_by(
        network, by, count, shares=shares, rng=reading.rng, samples=samples(grouping)
    )


def model(spreading: Spreading, horizon: float, encoding: str | None) -> nc.Model:
    """Return the model. With --reach its beta is 0, until the network is there to calibrate it."""
    from netcampaign.problem.models import MODELS

    kinds = {name.lower().replace("maki", "maki-"): kind for name, kind in MODELS.items()}
    name = checks.choice("--model", spreading.model.lower(), kinds)
    _at_most_one(spreading, "beta", "reach", "beta_table")
    _needs(spreading, "fade", "beta")
    if not _given(spreading, "beta", "reach", "beta_table"):
        raise InputError(
            "Say how fast the message spreads: give --beta RATE, or --reach 0.1 for the beta that "
            "reaches a tenth of the network with no control."
        )
    rates: dict[str, Any] = {"beta": spreading.beta or 0.0, "spontaneous": spreading.spontaneous}
    for rate in ("gamma", "xi"):
        value, needed = getattr(spreading, rate), rate in inspect.signature(kinds[name]).parameters
        if needed and value is None:
            raise InputError(f"--model {name} needs --{rate}. Give that rate.")
        if value is not None and not needed:
            raise InputError(f"--model {name} has no --{rate}. Leave it out, or change the model.")
        rates |= {rate: value} if needed else {}
    if spreading.fade is not None or spreading.beta_table is not None:
        from netcampaign.readers import read_rate
        from transcribe.cli.rates import Fading

        if spreading.beta_table is not None:
            rates["beta"] = read_rate(spreading.beta_table, horizon, encoding)
        else:
            rates["beta"] = Fading(rates["beta"], spreading.fade or 0.0)
    return kinds[name](**rates)


def _cost(campaign: Campaign) -> Any:
    _at_most_one(campaign, "cost_exponent", "cost_linear", "cost_formula")
    b = parsing.per_group("--cost", campaign.cost)
    try:
        if campaign.cost_exponent is not None:
            return nc.PowerLaw(b, campaign.cost_exponent)
        if campaign.cost_linear is not None:
            return nc.LinearQuadratic(parsing.per_group("--cost-linear", campaign.cost_linear), b)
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


def problem(
    file: Path,
    reading: Reading,
    grouping: Grouping,
    spreading: Spreading,
    campaign: Campaign,
    longest: float = 0.0,
) -> nc.Problem:
    """Read the files and state the problem. A table of beta must last until `longest` too."""
    # What can be refused without the network comes first, since reading it may take a while.
    horizon = checks.number("--horizon", campaign.horizon, positive=True)
    spread, cost = model(spreading, max(horizon, longest), reading.encoding), _cost(campaign)
    _needs(campaign, "weights_columns", "weights_file")
    settings: dict[str, Any] = {
        name: parsing.per_group(f"--{name.replace('_', '-')}", text)
        for name in ("max_control", "control_effect", "seed_price", "max_seeds")
        if (text := getattr(campaign, name)) is not None
    }
    seeds: Any = campaign.seeds
    if seeds.isalpha():
        checks.choice("--seeds", seeds, ("optimal", "uniform"))
    else:
        seeds = parsing.per_group("--seeds", seeds)
        if campaign.no_seeds:
            raise InputError("--no-seeds does not apply to given --seeds. Give that group 0.")

    graph = network(file, reading)
    groups = _groups(graph, reading, grouping)
    for name, option, names in [
        ("max_seeds", "--no-seeds", campaign.no_seeds),
        ("max_control", "--no-control", campaign.no_control),
    ]:
        settings[name] = _barred(option, names, settings.get(name), groups)
    if campaign.weights_file is not None:
        settings["weights"] = nc.read_weights(
            campaign.weights_file,
            graph,
            columns=parsing.columns(campaign.weights_columns),
            encoding=reading.encoding,
            limits=_limits(reading),
        )
    settings |= {name: getattr(campaign, name) for name in ("seed_fraction", "budget", "steps")}
    stated = nc.Problem(graph, groups, spread, cost, horizon, seeds=seeds, **settings)
    if spreading.reach is None:
        return stated
    seeded = stated.seed_fraction if isinstance(seeds, str) else terms_of(stated).seeding.fixed
    share = float((groups.fractions * seeded).sum())
    beta = nc.calibrate(
        graph, spreading.reach, model=spread, horizon=horizon, seed_fraction=min(share, 1)
    )
    return stated.replace(model=spread.replace(beta=beta))


def solver_options(solver: Solver, *, both: bool = False) -> dict[str, Any]:
    """Return the keywords that were set. Unless `both` methods run, they must suit the one."""
    checks.choice("--method", solver.method, ("nlp", "sweep", "plain"))
    defaults = vars(Solver(method=solver.method))
    options = {name: value for name, value in vars(solver).items() if value != defaults[name]}
    for name in options:
        typed = f"--{name.replace('_', '-')}"
        if name in ("gap", "max_boxes") and not solver.certify:
            raise InputError(f"{typed} needs --certify. Give both, or neither.")
        if name not in ("tol", "max_iterations") and solver.method != "nlp" and not both:
            raise InputError(f"{typed} applies to --method nlp only. Leave one of them out.")
    return options | ({"method": "plain"} if solver.method == "plain" else {})
