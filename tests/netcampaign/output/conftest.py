import networkx as nx
import pytest

import netcampaign as nc
import pmp
import transcribe

ODD = ["<script>alert(1)</script>", "<img src=x>", "a & $b$", "東京", "\u202eevil", "x" * 150]


@pytest.fixture(scope="session")
def odd():
    """A plan whose seeds, groups and attribute are named like markup."""
    graph = nx.relabel_nodes(nx.karate_club_graph(), dict(enumerate(ODD)))
    nx.set_node_attributes(graph, {node: ODD[j % 6] for j, node in enumerate(graph)}, "<b>club")
    network = nc.Network(graph)
    problem = nc.Problem(network, nc.group_by(network, "<b>club"), nc.SI(0.2), seeds=nc.Named(ODD))
    return pmp.solve(problem)


@pytest.fixture(scope="session")
def paid():
    """A plan with fees, a budget in money, and steps."""
    network = nc.Network(nx.karate_club_graph())
    fees = {node: 10.0 + degree for node, degree in nx.karate_club_graph().degree}
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", 3),
        nc.SI(0.05),
        nc.Quadratic(1e6),
        horizon=4,
        seeds=nc.Pick(allowance=60, price=fees),
        budget=5000,
        steps=4,
    )
    return transcribe.solve(problem)
