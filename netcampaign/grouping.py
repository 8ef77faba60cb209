"""Groups made from a ranking of the nodes."""

from __future__ import annotations

import numpy as np

from netcampaign import checks
from netcampaign.errors import InputError
from netcampaign.groups import Groups
from netcampaign.network import Network


def group_by(
    network: Network,
    by: str = "degree",
    n_groups: int = 5,
    *,
    rng: int | np.random.Generator | None = 0,
) -> Groups:
    """Split the nodes into groups of equal size, from the least central to the most."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network; wrap the {type(network).__name__} in one.")
    checks.choice("by", by, ["degree"])
    n = network.n_nodes
    if checks.count("n_groups", n_groups) > n:
        raise InputError(f"n_groups must be at most the network's {n:,} nodes, not {n_groups:,}.")
    scores = np.bincount(network.adjacency.indices, network.adjacency.data, minlength=n)
    order = np.lexsort((checks.generator(rng).permutation(n)[network._rank], scores))
    index = np.empty(n, dtype=np.intp)
    index[order] = np.arange(n) * n_groups // n
    return Groups._assemble(network, index, range(n_groups), by=by, scores=scores)
