"""From options to a network, its groups, and the other files that are keyed by its nodes."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.base.errors import InputError
from transcribe.cli import parsing, table_options, terminal
from transcribe.cli.options import Grouping, Reading, Watch, at_most_one, given, needs

if TYPE_CHECKING:
    from netcampaign.readers.node_tables.adoptions import Adoptions


def _limits(reading: Reading) -> nc.Limits:
    given = parsing.assignments("--limit", reading.limit, "nodes=5e7")
    checks.no_unknown("--limit", given, [field.name for field in dataclasses.fields(nc.Limits)])
    numbers: dict[str, Any] = {k: parsing.number("--limit", text) for k, text in given.items()}
    return nc.Limits(**{k: int(n) if n.is_integer() else n for k, n in numbers.items()})


def _common(reading: Reading) -> dict[str, Any]:
    """Return the readers' keywords that hold for every file."""
    return {"encoding": reading.encoding, "limits": _limits(reading)}


def _column(text: str | None) -> Any:
    """Return a column's name or position, or False for "none"."""
    return text and text != "none" and parsing.whole_or_name(text)


def _layout(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that say where a file has its table, from the options as `typed`."""
    separators = {"tab": "\t", "\\t": "\t", "space": " "}
    parsers: dict[str, Callable[[Any], Any]] = {
        "part": parsing.whole_or_name,
        "columns": parsing.columns,
        "header": bool,
        "separator": lambda text: separators.get(text, text),
        "ids_within": _column,
    }
    return {name: parse(typed[name]) for name, parse in parsers.items() if typed[name] is not None}


def _layout_of(name: str, reading: Reading, columns: str | None = None) -> dict[str, Any]:
    typed = {key: reading.tables.get(f"{name}_{key}") for key in table_options.KEYWORDS}
    return _layout(typed if columns is None else typed | {"columns": columns})


@contextlib.contextmanager
def table(name: str, reading: Reading, columns: str | None = None) -> Iterator[dict[str, Any]]:
    """Give the keywords to read one of `TABLES` by, and name its own options in all messages."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: terminal.complain(
            "warning", terminal.respelt(message, name)
        )
        try:
            yield _common(reading) | _layout_of(name, reading, columns)
        except InputError as error:
            raise InputError(terminal.respelt(error, name)) from None


def network(file: Path, reading: Reading) -> nc.Network:
    """Read the network, and keep the part of it that was asked for."""
    checks.count("--rng", reading.rng, least=0)
    read = nc.read_network(
        file,
        directed=reading.directed,
        weighted=reading.weighted,
        nodes=reading.nodes,
        nodes_options=_layout_of("nodes", reading),
        contacts=reading.contacts,
        format=reading.format,
        **_layout(vars(reading)),
        **_common(reading),
    )
    if reading.giant_component:
        read = read.giant_component()
    if reading.sample is None:
        return read
    if not 0 < reading.sample <= read.n_nodes:
        raise InputError(f"--sample must be from 1 to the network's {read.n_nodes:,} nodes.")
    return read.sample(reading.sample, rng=reading.rng)


def adoptions(
    files: Sequence[Path], network: nc.Network, watch: Watch, reading: Reading
) -> list[Adoptions]:
    """Read the cascades, of which a file may hold several."""
    column, has_value, value = (watch.event or "").partition("=")
    cascades = []
    for file in files:
        with table("adoptions", reading, watch.adoptions_columns) as keywords:
            found = nc.read_adoptions(
                file,
                network,
                unit=watch.unit,
                start=watch.start,
                dayfirst=watch.dayfirst,
                yearfirst=watch.yearfirst,
                event=(_column(column), value) if has_value else _column(watch.event),
                never=watch.never != ["none"] and watch.never,
                unknown=watch.unknown,
                unlisted=watch.unlisted,
                cascade=_column(watch.cascade),
                skip_unknown=bool(given(reading, "giant_component", "sample")),
                **keywords,
            )
        cascades += found if isinstance(found, list) else [found]
    return cascades


def partition(option: str, text: str, network: nc.Network, reading: Reading) -> nc.Groups:
    """Return the groups that an option gives as an attribute or a file."""
    if text in network.attributes:
        return nc.group_by(network, text)
    if not Path(text).exists():
        known = ", ".join(network.attributes) or "none"
        raise InputError(
            f"{option} {text} is no file, and no attribute of the network. It has: {known}."
        )
    with table(option.removeprefix("--"), reading) as keywords:
        return nc.read_groups(text, network, **keywords)


def samples(grouping: Grouping) -> Any:
    """Return --centrality-samples as `group_by` takes it."""
    text = grouping.centrality_samples
    return None if text is None else parsing.whole_or_name(text)


def groups(network: nc.Network, reading: Reading, grouping: Grouping) -> nc.Groups:
    """Return the groups. For --by optimal they are by degree, until there is a problem to serve."""
    needs(grouping, "groups_columns", "groups_file")
    if grouping.groups_file is not None:
        at_most_one(*given(grouping, "groups_file", "by", "groups", "shares", "centrality_samples"))
        with table("groups", reading, grouping.groups_columns) as keywords:
            return nc.read_groups(grouping.groups_file, network, **keywords)
    by, count, shares = grouping.by or "degree", grouping.groups, None
    if optimal(grouping, network):
        at_most_one("--by optimal", *given(grouping, "shares", "centrality_samples"))
        by = "degree"
    if grouping.shares is not None:
        shares = [parsing.number("--shares", part) for part in grouping.shares.split(",")]
    elif count is None and network.n_nodes < 5 and by not in network.attributes:
        count = network.n_nodes
    return nc.group_by(
        network, by, count, shares=shares, rng=reading.rng, samples=samples(grouping)
    )


def optimal(grouping: Grouping, network: nc.Network) -> bool:
    """Say whether the groups are to be made for the problem. An attribute of that name wins."""
    return grouping.by == "optimal" and "optimal" not in network.attributes
