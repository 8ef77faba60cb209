"""From options to who starts: the seeds, and those who already know."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.problem.problem import terms_of
from netcampaign.problem.seeds import shares_the_budget
from transcribe.cli import parsing
from transcribe.cli.options import Persons, Reading, Shares, at_most_one, given, needs
from transcribe.cli.reading import partition, table


def checked_shares(persons: Persons, shares: Shares) -> Any:
    """Refuse options that do not go together. Return --seeds as `Problem` takes it."""
    at_most_one(*(named := given(persons, "pick", "allowance", "seed_nodes")))
    at_most_one(*given(persons, "fee", "seed_nodes"))
    named = named or given(persons, "fee")
    needs(persons, "allowance", "candidates", "fee")
    for name in ("candidates", "include", "exclude", "per"):
        needs(persons, name, "pick", "allowance", "fee")
    needs(persons, "acceptance", "pick", "allowance", "fee", "seed_nodes")
    needs(persons, "per", "at_least", "at_most")
    for name in ("at_least", "at_most"):
        needs(persons, name, "per")
    if named:
        at_most_one(*named, *given(shares, "seeds", "seed_fraction", "seed_price", "max_seeds"))
    if persons.seed_nodes is not None:
        at_most_one(*named, *given(shares))
    if persons.pick is not None:
        checks.count("--pick", persons.pick, least=0)
    if shares.seeds.isalpha():
        return checks.choice("--seeds", shares.seeds, ("optimal", "uniform"))
    if shares.no_seeds:
        raise InputError("--no-seeds does not apply to given --seeds. Give that group 0.")
    return parsing.per_group("--seeds", shares.seeds)


def by_name(persons: Persons, network: nc.Network, reading: Reading) -> nc.Pick | nc.Named | None:
    """Return the seeds, if they are persons."""

    def rows(name: str, value: str | None = None) -> dict[Hashable, Any]:
        file = getattr(persons, name)
        return {} if file is None else _read(name, file, network, value, reading)

    acceptance = 1.0
    if persons.acceptance is not None:
        acceptance = _by_node("acceptance", persons.acceptance, "probability", network, reading)
    if persons.seed_nodes is not None:
        return nc.Named(list(rows("seed_nodes")), acceptance=acceptance)
    if persons.pick is None and persons.allowance is None and persons.fee is None:
        return None
    listed_fees = persons.allowance is not None and persons.fee is None
    fees = rows("candidates", "fee" if listed_fees else None)
    among, include = None if persons.candidates is None else list(fees), list(rows("include"))
    price = fees if listed_fees else None
    if persons.fee is not None:
        price = _by_node("fee", persons.fee, "fee", network, reading)
        if isinstance(price, float):
            checks.number("--fee", price)
        among = list(price) if among is None and isinstance(price, dict) else among
    if listed_fees:
        if None in fees.values():
            raise InputError(
                f"{persons.candidates} has no fees, which --allowance needs. Put each candidate's "
                "fee in a second column, or use --fee or --pick K."
            )
        if unpaid := [label for label in include if label not in fees]:
            raise InputError(
                f"--include names {unpaid[0]!r}, who has no fee. Add a row to {persons.candidates}."
            )
    return nc.Pick(
        persons.pick,
        among=among,
        include=include,
        exclude=list(rows("exclude")),
        allowance=persons.allowance,
        price=price,
        acceptance=acceptance,
        per=None if persons.per is None else partition("--per", persons.per, network, reading),
        at_least=None
        if persons.at_least is None
        else parsing.per_group("--at-least", persons.at_least),
        at_most=None
        if persons.at_most is None
        else parsing.per_group("--at-most", persons.at_most),
    )


def _by_node(name: str, text: str, value: str, network: nc.Network, reading: Reading) -> Any:
    """Return an option that is one number, or a file with a `value` for each node."""
    try:
        return float(text)
    except ValueError:
        values = _read(name, Path(text), network, value, reading)
    if None in values.values():
        what = "fees" if value == "fee" else "chances"
        raise InputError(f"{text} has no {what}, which --{name} needs. Add a second column.")
    return values


def instead(problem: nc.Problem, labels: list[Hashable]) -> nc.Pick | nc.Named:
    """Return other seeds for a problem, who accept and are paid as its own would be."""
    own = problem.seeds
    if isinstance(own, nc.Pick) and shares_the_budget(own):
        return nc.Pick(among=(), include=labels, price=own.price, acceptance=own.acceptance)
    return nc.Named(labels, acceptance=getattr(own, "acceptance", 1.0))


def listed(file: Path, network: nc.Network, reading: Reading, name: str) -> list[Hashable]:
    """Return the nodes in the file of the option `name`."""
    return list(_read(name, file, network, None, reading))


def informed(file: Path, network: nc.Network, reading: Reading) -> Any:
    """Return who already knows: labels, or a mapping from labels to probabilities."""
    chances = _read("informed", file, network, "probability", reading)
    return list(chances) if None in chances.values() else chances


def _read(
    name: str, file: Path, network: nc.Network, value: str | None, reading: Reading
) -> dict[Hashable, Any]:
    from netcampaign.readers import read_nodes

    with table(name, reading) as keywords:
        return read_nodes(file, network, value, **keywords)


def starting_share(problem: nc.Problem) -> float:
    """Return the share of nodes that knows at time 0. An allowance buys seeds at the mean fee.

    Where the solver is yet to choose their count, the default share of seeds stands in.
    """
    seeding, n = terms_of(problem).seeding, problem.network.n_nodes
    known = 0.0 if seeding.initial is None else 1 - seeding.initial[0].mean()
    if shares_the_budget(problem.seeds):
        count = getattr(problem.seeds, "count", None)
        return min(float(known + (problem.seed_fraction if count is None else count / n)), 1.0)
    if isinstance(problem.seeds, str):
        return min(float(known + problem.seed_fraction), 1.0)
    share = known + seeding.seeded(seeding.default()).mean()
    if (choice := seeding.choice) is not None and len(choice.fees):
        share += (
            len(choice.fees) / n * choice.room / np.max([choice.fees.sum(), choice.room, 1e-300])
        )
    return min(float(share), 1.0)
