"""A problem with the nodes sorted by label, so that not even rounding depends on their order."""

from __future__ import annotations

import dataclasses

import numpy as np

from netcampaign.base.piecewise import Array
from netcampaign.network.groups import numbered_groups
from netcampaign.network.network import assemble, label_ranks
from netcampaign.problem.data import ProblemData


def in_label_order(data: ProblemData) -> tuple[ProblemData, Array]:
    """Return terms with named seeds renumbered, and the old position of each node, shape (N,)."""
    old, seeding = data.network, data.seeding
    rank = label_ranks(old)
    order = np.argsort(rank)
    if (np.diff(rank) > 0).all():
        return data, order
    assert seeding.named is not None
    network = assemble(
        range(old.n_nodes),
        old.adjacency[order][:, order],
        directed=old.directed,
        weighted=old.weighted,
    )
    groups = numbered_groups(network, data.groups.index[order], data.groups.names)
    choice = seeding.choice
    seeding = dataclasses.replace(
        seeding,
        index=groups.index,
        initial=None if seeding.initial is None else seeding.initial[:, order],
        acceptance=None if seeding.acceptance is None else seeding.acceptance[order],
        named=rank[seeding.named],
        choice=choice and dataclasses.replace(choice, candidates=rank[choice.candidates]),
    )
    renumbered = data.replace(
        network=network,
        groups=groups,
        weights=data.weights[order],
        final_weights=data.final_weights[order],
        flows=data.flows.renumbered(network, order),
        channels=tuple(dataclasses.replace(c, index=c.index[order]) for c in data.channels),
        seeding=seeding,
    )
    return renumbered, order
