"""A study's points keep the file names that release 0.1.0 gave them."""

import dataclasses
import hashlib

import networkx as nx
import numpy as np
import pytest

import netcampaign as nc
import transcribe
from transcribe.studies import solving
from transcribe.studies.fingerprints import fingerprint

NETWORK = nc.Network(nx.karate_club_graph())
PROBLEM = nc.Problem(NETWORK, nc.group_by(NETWORK, "degree", 3), nc.SI(0.2))
STEPS = [nc.Transition("S", "E", 0.8, by="I"), nc.Transition("E", "I", 2.0)]
SEI = nc.Model(["S", "E", "I"], STEPS, seeded="I", control=("S", "E"), reached="I")
VARY = {
    "cost": [1, nc.PowerLaw(2, 3)],
    "centrality": ["club", "degree"],
    "strategy": ["joint", "static"],
    "model": {"sis": nc.SIS(1, 1)},
}


@pytest.mark.parametrize(
    ("changes", "options", "digest"),
    [
        ({}, {}, "d8d3fd89"),
        ({"model": SEI, "budget": 0.1, "steps": 3}, {"check": True, "scheme": "radau"}, "38b2ca2e"),
        ({"model": nc.SIRS(lambda t: t, 1, 2), "seeds": [0, 0.1, 0.2]}, {"rng": 2**63}, "e78ead4d"),
        (
            {"cost": nc.Cost(lambda u: u**4), "weights": np.ones(34)},
            {"method": "sweep"},
            "d1e0c763",
        ),
        (
            {"cost": nc.LinearQuadratic(1, [1, 2, 3]), "max_control": {0: 1}},
            {"tol": 1e-5},
            "2e41024c",
        ),
    ],
)
def test_each_kind_of_input_has_its_released_keys(changes, options, digest, monkeypatch):
    keys = []
    failed = solving.failure("not solved"), None
    monkeypatch.setattr(solving.Bench, "run", lambda _, job, start: keys.append(job.key) or failed)
    transcribe.study(PROBLEM.replace(**changes), VARY, gain=True, **options)
    assert hashlib.sha256("".join(sorted(keys)).encode()).hexdigest()[:8] == digest


def test_an_argument_that_is_added_later_counts_only_where_it_is_used():
    later = dataclasses.make_dataclass(
        "Quadratic", [("fee", float, 0.0)], bases=(nc.Quadratic,), frozen=True
    )
    now, unused, used = (fingerprint(c, 1) for c in (nc.Quadratic(2), later(2), later(2, 0.5)))
    assert now == unused != used
