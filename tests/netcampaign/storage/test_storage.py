import dataclasses
import datetime
import decimal
import fractions
import io
import json
import uuid
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netcampaign as nc
import pmp
import transcribe

TIMES = np.linspace(0, 1, 7)


def karate(**changes):
    network = nc.Network(nx.karate_club_graph())
    problem = nc.Problem(network, nc.group_by(network, "degree", 3), nc.SI(0.2))
    return problem.replace(**changes)


def again(solution, folder):
    solution.save(folder / "plan.npz")
    return nc.load(folder / "plan.npz")


def assert_same(loaded, solution):
    for field in dataclasses.fields(solution):
        if field.name not in ("problem", "plan", "trajectory", "losses", "multipliers"):
            assert np.array_equal(getattr(loaded, field.name), getattr(solution, field.name))
    for curve in ("control", "informed", "costate"):
        ours, theirs = getattr(loaded, curve)(TIMES), getattr(solution, curve)(TIMES)
        np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=1e-16)
    value = nc.evaluate(loaded.problem, loaded.control, loaded.seeds)
    assert value.objective == pytest.approx(solution.objective, abs=1e-6)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "plan.npz"
    pmp.solve(karate()).save(path)
    return path


def altered(path, folder, header=lambda header: None, **members):
    """Copy a saved file with its header edited in place, and with arrays or raw bytes replaced."""
    with np.load(path) as archive:
        arrays = dict(archive)
    parsed = json.loads(arrays["header"].tobytes())
    header(parsed)
    arrays["header"] = np.frombuffer(json.dumps(parsed).encode(), np.uint8)
    with zipfile.ZipFile(folder / "altered.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            content = members.get(name.replace(".", "_"), lambda array: array)(array)
            if not isinstance(content, bytes):
                np.save(buffer := io.BytesIO(), content)
                content = buffer.getvalue()
            archive.writestr(f"{name}.npy", content)
    return folder / "altered.npz"


@pytest.mark.parametrize("solve", [transcribe.solve, pmp.solve, pmp.two_stage])
def test_a_loaded_solution_equals_the_original_and_warm_starts(solve, tmp_path):
    solution = solve(karate())
    loaded = again(solution, tmp_path)
    assert_same(loaded, solution)
    assert loaded.problem.network.info() == solution.problem.network.info()
    assert loaded.problem.network.attributes == solution.problem.network.attributes
    assert loaded.problem.groups.by == "degree"
    assert np.array_equal(loaded.problem.groups.scores, solution.problem.groups.scores)
    warm, original = (pmp.solve(karate(), warm_start=start) for start in (loaded, solution))
    assert warm.objective == pytest.approx(original.objective, abs=1e-12)


def test_every_field_of_the_problem_is_kept(tmp_path):
    graph = nx.gnp_random_graph(12, 0.3, seed=1, directed=True)
    nx.set_edge_attributes(graph, {(a, b): 1 + a / 7 for a, b in graph.edges}, "weight")
    network = nc.Network(graph, weighted=True)
    groups = nc.Groups(network, {j: ("team", j % 3) for j in graph})
    cost = nc.LinearQuadratic(dict.fromkeys(groups.names, 0.1), [1, 2, 3])
    problem = nc.Problem(
        network, groups, nc.SI(0.2, spontaneous=0.01), cost,
        seed_fraction=0.05, budget=0.01, max_control={("team", 1): 0.02, ("team", 2): np.inf},
        weights={j: j + 1.0 for j in graph}, control_effect=[1, 2, 0.5], seed_price=2,
        max_seeds={("team", 0): 0}, steps=2,
    )  # fmt: skip
    solution = pmp.solve(problem)
    loaded = again(solution, tmp_path)
    assert_same(loaded, solution)
    assert (loaded.problem.network.adjacency != network.adjacency).nnz == 0
    assert loaded.problem.groups.names == groups.names
    for field in dataclasses.fields(problem):
        if field.name not in ("network", "groups"):
            assert getattr(loaded.problem, field.name) == getattr(problem, field.name)


def test_labels_keep_their_types(tmp_path):
    labels = [
        7, "7", "007", 2.5, float("inf"), 10**30, (1, ("a", None)), frozenset({1}), b"\xff", True,
        "Zoë\0\ud800", np.int32(9), np.str_("n"), datetime.date(2020, 1, 2), uuid.UUID(int=5),
        datetime.datetime(2020, 1, 2, 3), decimal.Decimal("1.10"), fractions.Fraction(1, 3),
    ]  # fmt: skip
    network = nc.Network(nx.path_graph(labels))
    groups = nc.Groups(network, {label: [0, "0", (0,)][k % 3] for k, label in enumerate(labels)})
    loaded = again(pmp.no_control(nc.Problem(network, groups, nc.SI(0.1))), tmp_path).problem
    assert list(map(repr, loaded.network.nodes)) == list(map(repr, network.nodes))
    assert loaded.groups.names == groups.names


SEI = nc.Model(
    "SEI",
    [nc.Transition("S", "E", 0.3, by="I"), nc.Transition("E", "I", lambda t: 2.0 + t)],
    control=("S", "E"),
)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": nc.SIRS(0.3, 0.5, 0.0)},
        {"model": nc.MakiThompson(lambda t: 0.4 if t < 0.3 else 0.1, 0.1)},
        {"model": SEI},
        {"cost": nc.PowerLaw(10, 1.5), "weights": np.arange(34.0), "seeds": [0, 0.1, 1]},
        {"cost": nc.Cost(lambda u: np.expm1(u) - u + np.maximum(u - 0.01, 0) ** 2, b=9, up_to=5)},
        {"budget": 0.0},
    ],
)
def test_models_costs_and_rates_of_every_kind_are_kept(changes, tmp_path):
    solution = pmp.solve(karate(**{"seeds": "uniform", **changes}))
    loaded = again(solution, tmp_path)
    assert_same(loaded, solution)
    assert type(loaded.problem.model) is type(solution.problem.model)
    assert loaded.problem.cost == solution.problem.cost
    assert_same(again(loaded, tmp_path / "second"), solution)


def test_an_earlier_file_is_replaced_only_when_asked(saved, tmp_path):
    solution, path = nc.load(saved), tmp_path / "plan"
    path.write_text("earlier")
    with pytest.raises(nc.InputError, match="overwrite=True"):
        solution.save(path)
    assert path.read_text() == "earlier"
    solution.save(path, overwrite=True)
    assert nc.load(path).objective == solution.objective
    assert list(tmp_path.iterdir()) == [path]


def test_a_save_that_fails_leaves_the_earlier_file_and_nothing_else(tmp_path):
    network = nc.Network(nx.path_graph([object(), object()]))
    solution = pmp.no_control(nc.Problem(network, nc.group_by(network, "degree", 1), nc.SI(0.1)))
    (path := tmp_path / "plan.npz").write_text("earlier")
    with pytest.raises(nc.InputError, match="cannot be saved"):
        solution.save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_newer_version_asks_for_an_upgrade(saved, tmp_path):
    with pytest.raises(nc.InputError, match=r"version 5.*Upgrade"):
        nc.load(altered(saved, tmp_path, lambda header: header.update(version=5)))


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(nc.InputError, match="Cannot read"):
        nc.load(tmp_path / "missing.npz")
    np.savez(tmp_path / "other.npz", x=[1])
    with pytest.raises(nc.InputError, match="not a saved solution"):
        nc.load(tmp_path / "other.npz")


def test_damage_is_reported_or_harmless(saved, tmp_path):
    data, original, rng = saved.read_bytes(), nc.load(saved), np.random.default_rng(0)
    path, refused = tmp_path / "damaged.npz", 0
    places = [*rng.integers(len(data), size=40), *rng.integers(len(data) - 1200, len(data), 80)]
    flipped = [data[:k] + bytes([data[k] ^ 0x5A]) + data[k + 1 :] for k in places]
    for content in [b"", data[:100], data[:-30], *flipped]:
        path.write_bytes(content)
        try:
            loaded = nc.load(path)
        except nc.InputError:
            refused += 1
        else:
            assert np.array_equal(loaded.informed(TIMES), original.informed(TIMES))
    assert refused > 60


def huge_array(_):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesh": huge_array}, "impossible shape"),
        ({"mesh": lambda _: np.zeros(4_000_000)}, "absurd"),
        ({"mesh": lambda _: np.array([print], dtype=object)}, "type object"),
        ({"adjacency_indices": lambda a: a + 1}, "leads to no node"),
        ({"adjacency_indptr": lambda a: np.r_[a[0], a[2], a[1], a[3:]]}, "out of order"),
        ({"groups_index": lambda a: a * 10**9}, "groups"),
        ({"forward_values": lambda a: a[..., 1:]}, "impossible shape"),
        ({"header": lambda h: h["problem"].update(steps=10**12)}, "absurd"),
        ({"header": lambda h: h["solution"].update(objective="high")}, "objective"),
        ({"header": lambda h: h.pop("cost")}, "lacks 'cost'"),
    ],
)
def test_absurd_contents_are_refused_with_their_cause(change, cause, saved, tmp_path):
    with pytest.raises(nc.InputError, match=f"damaged.*{cause}"):
        nc.load(altered(saved, tmp_path, **change))


def test_a_version_1_file_loads_for_good():
    solution = nc.load(Path(__file__).with_name("version-1.npz"))
    problem = solution.problem
    assert problem.network.nodes[:2] == ((0, 0), (0, 1))
    assert problem.groups.names == ("edge", "inner")
    assert problem.model.beta(0.5) == pytest.approx(0.6 * np.exp(-0.5), abs=1e-12)
    assert solution.objective == pytest.approx(0.2293036007, abs=1e-9)
    assert solution.informed(1.0).mean() == pytest.approx(solution.reach, abs=1e-7)
    value = nc.evaluate(problem, solution.control, solution.seeds)
    assert value.objective == pytest.approx(solution.objective, abs=1e-6)
