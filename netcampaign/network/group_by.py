"""Groups made from a ranking of the nodes, from their communities or from an attribute."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.network import centrality
from netcampaign.network.groups import Groups, numbered_groups
from netcampaign.network.network import Network, label_ranks
from netcampaign.network.per_node import per_node

CENTRALITIES = ("degree", "closeness", "betweenness", "pagerank")
_PATHS = {"closeness": centrality.closeness, "betweenness": centrality.betweenness}


def group_by(
    network: Network,
    by: str | Mapping[Any, float] | Sequence[float] | Array = "degree",
    n_groups: int | None = None,
    *,
    shares: Sequence[float] | Array | None = None,
    rng: int | np.random.Generator | None = 0,
    samples: int | Literal["all"] | None = None,
    **unknown: Any,
) -> Groups:
    """Split the nodes into groups by centrality, community, attribute or a score of your own.

    A ranking gives the groups 0 to M - 1, of which 0 has the lowest scores. Centralities follow
    outgoing edges, and use the weights of a weighted network. Each is computed once per network.

    Parameters
    ----------
    network : Network
    by : str, mapping from node label to float, or array of shape (N,)
        "degree", "closeness", "betweenness", "pagerank", "community", the name of one of
        ``network.attributes``, or your own scores. An attribute of text or whole numbers gives
        one group per value. Numbers are ranked instead if some are fractional, or if `n_groups`
        or `shares` is given.
    n_groups : int, optional
        For a ranking, the number of groups: 5 by default. For communities and text, the most
        groups allowed: the smallest are pooled into one. By default all are kept.
    shares : array of shape (M,), optional
        The relative sizes of a ranking's groups, lowest scores first. Equal by default.
    rng : int, numpy.random.Generator or None
        The seed for ties, samples and communities. The order of the nodes never matters.
    samples : int or "all", optional
        Estimate closeness or betweenness from this many random nodes; "all" is exact. By default
        they are exact unless that would take more than a few minutes. ``groups.by`` says when
        they were estimated.

    Returns
    -------
    Groups

    Examples
    --------
    >>> import networkx as nx
    >>> network = Network(nx.karate_club_graph())
    >>> group_by(network, "degree", 5)
    <Groups: 5 by degree, sizes [7, 7, 7, 7, 6]>
    >>> group_by(network, "pagerank", shares=[0.9, 0.1])
    <Groups: 2 by pagerank, sizes [31,  3]>
    >>> group_by(network, "club").names
    ('Mr. Hi', 'Officer')
    """
    checks.no_unknown("group_by", unknown, ["by", "n_groups", "shares", "rng", "samples"])
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    generator = checks.generator(rng)
    if n_groups is not None:
        n_groups = checks.count("n_groups", n_groups)
    name = by if isinstance(by, str) else None
    if name is not None:
        checks.choice("by", name, [*CENTRALITIES, "community", *network.attributes])
    if samples is not None and name not in _PATHS:
        raise InputError("samples applies to closeness and betweenness only. Leave it out.")

    values: Any = by
    if name is not None and name not in CENTRALITIES:
        values = None if name == "community" else _attribute(network, name)
        ranked = n_groups is not None or shares is not None
        if values is None or not _is_score(values, ranked=ranked):
            if shares is not None:
                raise InputError(f"shares needs a ranking, and {name!r} is none. Leave it out.")
            if values is None:
                return _by_community(network, n_groups, generator)
            return _by_category(network, name, values, n_groups)

    sizes = _sizes(network.n_nodes, n_groups, shares)
    draw = generator.permutation(network.n_nodes)[label_ranks(network)]
    if name in CENTRALITIES:
        name, scores = _centrality(network, name, samples, generator)
        noise = 1e-9
    else:
        name, scores, noise = name or "score", _scores(network, values), 1e-13
    index = np.empty(network.n_nodes, dtype=np.intp)
    index[_ranking(scores, noise, draw)] = np.repeat(np.arange(len(sizes)), sizes)
    return numbered_groups(network, index, range(len(sizes)), by=name, scores=scores)


def _centrality(
    network: Network, name: str, samples: Any, generator: np.random.Generator
) -> tuple[str, Array]:
    """Return a description of the centrality, and its values."""
    if name not in _PATHS:
        return name, (centrality.degree if name == "degree" else centrality.pagerank)(network)
    n = network.n_nodes
    if samples is None:
        samples = centrality.affordable_samples(network)
    elif isinstance(samples, str):
        checks.choice("samples", samples, ["all"])
        samples = n
    if checks.count("samples", samples) >= n:
        return name, _PATHS[name](network, None)
    pivots = sorted(generator.choice(n, samples, replace=False).tolist())
    return f"{name} (estimated from {samples:,} nodes)", _PATHS[name](network, pivots)


def _ranking(scores: Array, noise: float, draw: Array) -> Array:
    """Sort the nodes by score, and by `draw` where scores agree up to the relative `noise`."""
    values, level = np.unique(scores, return_inverse=True)
    if (values != np.round(values)).any():  # whole numbers carry no rounding error
        apart = np.diff(values) > noise * np.abs(values[1:])
        level = np.append(0, np.cumsum(apart))[level]
    return np.argsort(level * len(draw) + draw)


def _sizes(n: int, n_groups: int | None, shares: Any) -> Array:
    """Apportion n nodes by largest remainder."""
    if shares is None:
        n_groups = n_groups or 5
        if n_groups > n:
            raise InputError(
                f"n_groups must be at most the network's {n:,} nodes, not {n_groups:,}."
            )
        return n // n_groups + (np.arange(n_groups) < n % n_groups)
    if not isinstance(shares, list | tuple | np.ndarray) or np.shape(shares) in [(), (0,)]:
        raise InputError(f"shares must list one number per group, not {shares!r}.")
    if n_groups not in (None, len(shares)):
        raise InputError(f"shares has {len(shares)} values for n_groups={n_groups}. Give just one.")
    quota = np.array([checks.number("Each of shares", share, positive=True) for share in shares])
    quota *= n / quota.sum()
    sizes = np.floor(quota).astype(np.intp)
    sizes[np.argsort(sizes - quota, kind="stable")[: n - sizes.sum()]] += 1
    if not sizes.all():
        raise InputError(
            f"shares leaves group {sizes.argmin()} with none of the {n:,} nodes. Raise its share, "
            "or use fewer groups."
        )
    return sizes


def _scores(network: Network, given: Any) -> Array:
    if hasattr(given, "items"):
        given = per_node("by", given, network, "score")
    try:
        scores = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "by must be a name, or a number for each node. For a partition of your own, use "
            "nc.Groups(network, {label: group})."
        ) from None
    if scores.shape != (network.n_nodes,):
        raise InputError(
            f"by has shape {scores.shape}; give one score to each of {network.n_nodes:,} nodes."
        )
    if not np.isfinite(scores).all():
        label = network.nodes[np.isfinite(scores).argmin()]
        raise InputError(f"by gives node {label!r} no finite score. Give every node one.")
    return scores


def _attribute(network: Network, name: str) -> tuple[Any, ...]:
    values = network.attributes[name]
    for label, value in zip(network.nodes, values, strict=True):
        if value is None or not isinstance(value, Hashable) or value != value:
            raise InputError(
                f"by={name!r} needs a number or a text for every node, but node {label!r} has "
                f"{value!r}. Give it one, or leave it out with network.subgraph."
            )
    return values


def _is_score(values: tuple[Any, ...], *, ranked: bool) -> bool:
    """Say whether an attribute is to be ranked. Whole numbers are often codes, such as a class."""
    if not all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values):
        return False
    return ranked or not all(float(v).is_integer() for v in values)


def _by_category(network: Network, by: str, values: tuple[Any, ...], most: int | None) -> Groups:
    groups = Groups(network, dict(zip(network.nodes, values, strict=True)))
    if most is not None and most < len(groups):
        kept = {groups.names[m] for m in np.argsort(-groups.sizes, kind="stable")[: most - 1]}
        rest = "other"
        while rest in kept:
            rest += "s"
        pooled = (value if value in kept else rest for value in values)
        groups = Groups(network, dict(zip(network.nodes, pooled, strict=True)))
    return numbered_groups(network, groups.index, groups.names, by=by)


def _by_community(network: Network, most: int | None, generator: np.random.Generator) -> Groups:
    """Number the communities from the smallest up, pooling those beyond `most` in group 0."""
    if most is not None:
        _sizes(network.n_nodes, most, None)  # refuses more groups than nodes
    found = centrality.communities(network, int(generator.integers(2**32)))
    _, community, sizes = np.unique(found, return_inverse=True, return_counts=True)
    number = np.argsort(np.argsort(sizes, kind="stable"))
    count = min(most or len(sizes), len(sizes))
    index = np.maximum(number - (len(sizes) - count), 0)[community]
    return numbered_groups(network, index, range(count), by="community")
