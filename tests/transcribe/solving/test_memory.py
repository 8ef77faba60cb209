"""The states on a mesh are most of a large solve's memory, so old ones must be let go."""

import weakref

import networkx as nx

import netcampaign as nc
import transcribe
from transcribe.integrator.base import Integrator
from transcribe.solving import adapt


def test_only_the_optimums_states_are_held_when_the_finer_mesh_is_built(monkeypatch):
    alive, held = weakref.WeakSet(), []
    build, estimate = Integrator.__init__, adapt.estimate_error

    def noted(self, *args, **kwargs):
        alive.add(self)
        build(self, *args, **kwargs)

    def counted(*args):
        held.append(len(alive))
        return estimate(*args)

    monkeypatch.setattr(Integrator, "__init__", noted)
    monkeypatch.setattr(adapt, "estimate_error", counted)
    network = nc.Network(nx.barabasi_albert_graph(300, 5, seed=0))
    transcribe.solve(nc.Problem(network, nc.group_by(network, "degree", 3), nc.SI(0.3)), tol=1e-10)
    assert len(held) > 1, "the mesh must be refined at least once"
    assert set(held) == {1}
