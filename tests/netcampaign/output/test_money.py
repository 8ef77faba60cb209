"""Over generated plans: the field sheet can be carried out, and every total is the total."""

import functools
import json
import math
import re
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pages import Page
from scipy.integrate import solve_ivp

import netcampaign as nc
import transcribe

BETA, CONVERSION, HORIZON, KNOWN = 0.03, 0.15, 4, [5, 6, 7]


@functools.cache
def generated(case):
    """Return a graph, and a plan. Each kind of seeds and of aim comes up in turn."""
    rng = np.random.default_rng(case)
    graph = nx.barabasi_albert_graph(int(rng.integers(20, 40)), 2, seed=case)
    network = nc.Network(graph)
    fees = {node: float(rng.integers(100, 300)) for node in range(5)}
    acceptance = [0.6, 1.0, 0.8][case % 3]
    seeds = [
        nc.Pick(3, price=150.25, acceptance=acceptance),
        nc.Pick(among=range(3), price=200, acceptance=acceptance),
        nc.Pick(allowance=450, price=fees, among=list(fees), acceptance=acceptance),
        nc.Named([0, 1], acceptance=acceptance),
    ][case % 4]
    controls = {"visits": nc.Channel(rng.integers(3000, 5000) / 100, CONVERSION, [1, 2][case % 2])}
    if case % 3 == 0:
        controls["calls"] = nc.Channel(7, CONVERSION / 5, 0.5, audience=range(8, 18))
    aim = {"worth": 400} if case % 5 == 2 else {"budget": float(rng.integers(900, 2000))}
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", int(rng.integers(1, 4))),
        nc.SI(BETA),
        horizon=HORIZON,
        steps=[4, 2][case // 4 % 2],
        initial={"I": KNOWN},
        seeds=seeds,
        controls=controls,
        **aim,
    )
    return graph, transcribe.solve(problem)


@pytest.mark.parametrize("case", range(8))
def test_contacts_are_whole_named_and_within_every_limit(case):
    _, plan = generated(case)
    problem, sheet = plan.problem, plan.schedule
    group_of = dict(zip(problem.network.nodes, problem.groups.index, strict=True))
    busy = [row for row in sheet if row.channel is not None]
    assert busy
    for row in busy:
        channel = problem.controls[row.channel]
        assert row.contacts == len(row.people) > 0
        assert row.spend == pytest.approx(row.contacts * channel.price)
        assert {problem.groups.names[group_of[node]] for node in row.people} == {row.group}
        assert not set(row.people) & set(KNOWN)
        assert set(row.people) <= set(channel.audience or group_of)
        assert max(Counter(row.people).values()) <= math.ceil(
            channel.max_contacts * (row.end - row.start)
        )
    for name, channel in problem.controls.items():
        each = Counter(node for row in busy if row.channel == name for node in row.people)
        assert max(each.values(), default=0) <= channel.max_contacts * HORIZON
    assert plan.cost - 50 < sheet.spend <= plan.cost * (1 + 1e-5)
    spans = sorted({row[:2] for row in sheet})
    assert [start for start, _ in spans] + [HORIZON] == [0] + [end for _, end in spans]


@pytest.mark.parametrize("case", range(8))
def test_the_sheets_reach_is_what_scipy_finds_from_its_names(case):
    graph, plan = generated(case)
    adjacency = nx.to_numpy_array(graph, range(len(graph)))
    informed = np.zeros(len(graph))
    informed[list(plan.seed_nodes)] = plan.problem.seeds.acceptance
    informed[KNOWN] = 1
    for span in sorted({row[:2] for row in plan.schedule}):
        hazard = np.zeros(len(graph))
        for row in plan.schedule:
            for node in row.people if row[:2] == span else ():
                hazard[node] += plan.problem.controls[row.channel].conversion / np.ptp(span)

        def slope(t, x, hazard=hazard):
            return (1 - x) * (BETA * adjacency @ x + hazard)

        informed = solve_ivp(slope, span, informed, rtol=1e-9, atol=1e-11).y[:, -1]
    assert plan.schedule.reach == pytest.approx(informed.mean(), abs=1e-6)


def test_scarce_contacts_go_to_the_hub_and_idle_periods_take_one_row():
    network = nc.Network(nx.relabel_nodes(nx.star_graph(9), {0: 4, 4: 0}))
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", 1),
        nc.SI(0.05),
        horizon=6,
        steps=6,
        budget=40,
        seeds=nc.Named([]),
        controls={"visits": nc.Channel(price=40, conversion=0.1)},
    )
    assert list(transcribe.solve(problem).schedule) == [
        (0, 1, "visits", 0, 1, 40, (4,)),
        (1, 6, None, None, 0, 0, ()),
    ]


def dollars(text):
    return float(re.search(r"\$([\d,]+(\.\d+)?)", text)[1].replace(",", ""))


def to_the_cent(amount):
    return pytest.approx(amount, abs=0.011)


@pytest.mark.parametrize("case", range(4))
def test_the_headline_the_tables_and_the_files_agree(case, tmp_path):
    _, plan = generated(case)
    plan.export(tmp_path, currency="$")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    summary = json.loads((tmp_path / "summary.json").read_text())
    seeds, groups, schedule, contacts, controls = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("seeds", "groups", "schedule", "contacts", "controls")
    )

    # The totals are worked out from the problem's prices and the lists of names alone.
    price = getattr(plan.problem.seeds, "price", 0)
    fees = sum(price if np.isscalar(price) else price[node] for node in seeds.label)
    paid = sum(plan.problem.controls[name].price for name in contacts.channel)
    total = fees + plan.cost
    assert [plan.fees, summary["fees"], seeds.fee.sum()] == to_the_cent([fees] * 3)
    assert [summary["cost"], groups.cost.sum()] == to_the_cent([plan.cost] * 2)
    assert [schedule.spend.sum(), summary["schedule"]["spend"]] == to_the_cent([paid] * 2)
    assert schedule.contacts.sum() == len(contacts) == summary["schedule"]["contacts"]
    assert [plan.spend, summary["spend"]] == to_the_cent([total] * 2)
    if plan.problem.budget is not None:
        apart = fees if getattr(plan.problem.seeds, "allowance", None) else 0
        assert total - apart == to_the_cent(plan.problem.budget)
    assert dollars(re.search(r"Spending(.*?)in all", page.text)[1]) == to_the_cent(total)
    *parts, foot = page.tables["What to spend"][1:]
    assert dollars(foot[-1]) == to_the_cent(total)
    assert sum(dollars(row[-1]) for row in parts) == pytest.approx(total, abs=0.03)
    *rows, foot = page.tables["Whom to contact"][1:]
    assert [dollars(foot[-1]), sum(dollars(row[-1]) for row in rows)] == to_the_cent([paid] * 2)
    own = page.tables["What it gains over other plans"][-1]
    assert dollars(own[1]) == pytest.approx(total, abs=0.51)

    lift = summary["lift"]
    assert lift["cost_per_person"] * lift["people"] == pytest.approx(plan.cost)
    assert lift["spend_per_person"] * lift["people"] == pytest.approx(total)
    each = dollars(re.search(r"at \S+ per person gained", page.text)[0])
    assert each == pytest.approx(total / lift["people"], abs=0.51)

    acceptance = plan.problem.seeds.acceptance
    assert summary["invited"] == len(seeds) == len(page.tables["Whom to seed"][1:])
    assert summary["accepted"] == pytest.approx(acceptance * len(seeds))
    assert f"{'Seed' if acceptance == 1 else 'Invite'} {len(seeds)} pe" in page.text

    levels = controls.drop(columns="time").to_numpy()
    assert not ((levels > 0) & (levels < 1e-9 * levels.max())).any()


def test_the_lift_is_given_at_half_and_at_twice_the_conversion(tmp_path):
    # With no word of mouth, each of 200 people gets one contact, and adopts alone.
    network = nc.Network(nx.cycle_graph(200))
    problem = nc.Problem(
        network,
        nc.group_by(network, "degree", 1),
        nc.SI(0),
        steps=1,
        budget=8000,
        seeds=nc.Named([]),
        controls={"visits": nc.Channel(price=40, conversion=0.4, max_contacts=2)},
    )
    transcribe.solve(problem).report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    rows = page.tables["If contacts convert less or more"][1:]
    for (_, lift, margin, _), conversion in zip(rows, (0.2, 0.4, 0.8), strict=True):
        expected = -200 * math.expm1(-conversion)
        assert float(lift) == pytest.approx(expected, abs=2 * float(margin[1:]))
        assert float(margin[1:]) < 1
