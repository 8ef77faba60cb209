import dataclasses
import html
import json
import math
import os
import re
import shutil
import subprocess

import networkx as nx
import pytest
from cases import karate, problem_on
from matplotlib.colors import to_rgb
from pages import Page
from scipy.spatial.distance import pdist
from scipy.stats import binom

import netcampaign as nc
import pmp
import transcribe
from netcampaign.base.formatting import literal
from netcampaign.output import report
from netcampaign.output.findings import Findings


def number(text):
    return float(re.match(r"[-+\d,.]+", text)[0].replace(",", ""))


def page_of(solution):
    return Page(report.page(Findings(solution)).decode())


@pytest.fixture(scope="module")
def folder(tmp_path_factory, odd, paid):
    folder = tmp_path_factory.mktemp("reports")
    odd.report(folder / "odd.html")
    paid.report(folder / "paid.html")
    return folder


def test_labels_stay_text_and_nothing_comes_from_outside(folder, odd):
    page = Page((folder / "odd.html").read_text("utf-8"))
    assert [row[0] for row in page.tables["Whom to seed"][1:]] == list(map(literal, odd.seed_nodes))
    assert "by <b>club" in page.text
    assert "script" not in dict(page.elements)
    sources = [a[key] for _, a in page.elements for key in ("src", "href") if key in a]
    assert len(sources) == 4
    assert all(source.startswith("data:") for source in sources)


def test_the_spending_adds_up_to_the_budget_in_its_own_money(folder, paid):
    head, *rows, total = Page((folder / "paid.html").read_text("utf-8")).tables["What to spend"][:5]
    assert head[1:] == ["0 to 1", "1 to 2", "2 to 3", "3 to 4", "All"]
    assert total[-1] == "5,000"
    for m, row in enumerate(rows):
        spent = (
            1e6 * paid.problem.groups.fractions[m] * paid.control([0.5, 1.5, 2.5, 3.5])[:, m] ** 2
        )
        assert list(map(number, row[1:5])) == pytest.approx(spent, abs=0.51)


def test_without_a_budget_the_spending_is_in_the_worth_of_people(folder, odd):
    total = Page((folder / "odd.html").read_text("utf-8")).tables["What to spend"][7]
    assert (total[0], number(total[-1])) == ("All", pytest.approx(34 * odd.cost, rel=0.01))


def test_the_plan_stands_beside_doing_nothing_and_the_simple_plans(folder, paid):
    tables = Page((folder / "paid.html").read_text("utf-8")).tables
    head, nothing, idle, static, degree, own = tables["What it gains over other plans"]
    assert (head[2:4], nothing[:3]) == (["Reached", "Gain, predicted"], ["Doing nothing", "0", "0"])
    plans = [(idle, pmp.no_control(paid.problem)), (static, pmp.static(paid.problem)), (own, paid)]
    for row, plan in plans:
        assert number(row[2]) == pytest.approx(34 * nc.simulate(plan, 5000, 1).reach, abs=0.35)
    for row, rival in [(static, plans[1][1].reach), (degree, paid.degree_objective)]:
        assert number(row[3]) == pytest.approx(100 * (paid.reach / rival - 1), abs=0.5)
    assert tables["Whom to seed"][0][3] == "Fee"


def written(solution, folder, **options):
    solution.report(folder / "r.html", overwrite=True, **options)
    return Page((folder / "r.html").read_text("utf-8"))


@pytest.mark.parametrize("dynamics", ["mean-field", "random"])
def test_the_lift_comes_first_and_the_page_has_one_total(tmp_path, dynamics):
    # With no word of mouth, each person adopts alone, at a rate that is known.
    problem = problem_on(nx.cycle_graph(400), n_groups=4, seeds=nc.Named([0]), budget=0.25)
    problem = problem.replace(model=nc.SI(0, spontaneous=0.5))
    plan = transcribe.solve(problem, dynamics=dynamics)
    without, total = 400 * (1 - math.exp(-0.5)), 400 - 399 * math.exp(-0.6)
    assert 400 * plan.lift == pytest.approx(
        total - without, abs=1e-3 if plan.interval is None else 1
    )
    page = written(plan, tmp_path, unit="weeks", currency="$")
    first = re.search(
        r"gains about (\S+) people over doing nothing, at \$(\S+) per person", page.text
    )
    assert page.text.index("This plan gains") < page.text.index("Seed 1 person")
    assert float(first[1]) == pytest.approx(total - without, abs=1)
    assert float(first[2]) == pytest.approx(0.25 / float(first[1]), rel=0.01)
    shown = re.search(r"By week 1, expect about (\d+) people", page.text)[1]
    *rows, foot = page.tables["How many it reaches"][1:]
    assert shown == foot[2] == page.tables["What it gains over other plans"][-1][2]
    assert sum(number(row[2]) for row in rows) == int(shown)
    ends = re.search(r"one campaign ends with (\d+) to (\d+)", page.text).groups()
    assert list(map(int, ends)) == pytest.approx(
        binom.interval(0.95, 399, 1 - math.exp(-0.6), loc=1), abs=3
    )
    budgets = page.tables["If the budget were smaller or larger"][1:]
    assert [row[0] for row in budgets] == ["$0", "$0.0625", "$0.125", "$0.25", "$0.375", "$0.50"]
    for spent, lift, _ in budgets:
        reached = 400 - 399 * math.exp(-0.5 - math.sqrt(float(spent[1:]) / 25))
        assert number(lift) == pytest.approx(reached - without, abs=1.5)


def test_a_budget_that_the_bounds_keep_from_doubling_is_drawn_as_far_as_it_goes(tmp_path):
    page = written(pmp.solve(karate(budget=0.2, max_control=0.1)), tmp_path)
    assert page.tables["If the budget were smaller or larger"][-1][0] == "0.25"
    assert "allow no more than the last sum" in page.text


def test_another_plan_is_carried_out_in_this_problem(tmp_path):
    plan = pmp.solve(karate(seeds=nc.Pick(2)))
    other = pmp.solve(karate(beta=0.05, n_groups=2, seeds=nc.Named([11, 16])))
    rows = written(plan, tmp_path, against={"<our leaders>": other}).tables
    (row,) = (row for row in rows["What it gains over other plans"] if row[0] == "<our leaders>")
    there = nc.simulate(other, 5000, 1, problem=plan.problem)
    assert number(row[2]) == pytest.approx(34 * there.reach, abs=0.3)
    short = pmp.solve(karate(horizon=0.5))
    for options, message in [
        ({"against": [other]}, "map names to plans"),
        ({"against": {"a": [11]}}, "must be an nc.Solution"),
        ({"against": {"a": short}}, "'a' cannot be carried out"),
        ({"unit": 7}, "short text"),
        ({"fit": plan}, "must come from nc.fit"),
    ]:
        with pytest.raises(nc.InputError, match=message):
            plan.report(tmp_path / "bad.html", **options)
    assert not (tmp_path / "bad.html").exists()


def test_a_fit_brings_its_forecast_and_says_if_the_plan_ignores_its_adopters(tmp_path):
    problem = karate(seeds=nc.Pick(2))
    weeks = {0: 0} | {j: 1 + j // 8 for j in range(1, 34, 2)}
    with pytest.warns(nc.AccuracyWarning):
        fit = nc.fit(problem.network, weeks, 5, period=1)
    problem = problem.replace(model=fit.model)
    assert "planned from an empty start" in written(pmp.solve(problem), tmp_path, fit=fit).text
    plan = pmp.solve(problem.replace(initial={"I": list(weeks)}))
    text = written(plan, tmp_path, fit=fit).text
    assert "empty start" not in text
    assert "{:.0f} to {:.0f} people, of".format(*fit.forecast(1, plan=plan).interval) in text
    first_screen = text[: text.index("Spending")]
    assert fit.backtest(1).verdict in first_screen


def test_the_first_screen_says_if_the_pace_has_changed_or_nothing_could_be_tested(tmp_path):
    network = nc.Network(nx.empty_graph(300))
    years = dict(enumerate([1] * 60 + [2] * 50 + [3, 3, 4, 4, 5, 5]))
    with pytest.warns(nc.AccuracyWarning):
        fit, short = (nc.fit(network, years, until, period=1) for until in (5, 1))
    groups = nc.group_by(network, "degree", 1)
    problem = nc.Problem(network, groups, fit.model, initial={"I": list(years)})
    plan = pmp.no_control(problem)
    assert "The pace has changed" in written(plan, tmp_path, fit=fit).text
    recent = pmp.no_control(problem.replace(model=fit.recent_model))
    assert "The pace has changed" not in written(recent, tmp_path, fit=fit).text
    assert "too little for a back-test" in written(plan, tmp_path, fit=short).text


def test_a_vaccination_is_worded_by_its_states(tmp_path):
    infection = nc.Transition("S", "I", 0.5, by="I")
    model = nc.Model("SVI", [infection], seeded="V", control=("S", "V"), reached=["S", "V"])
    page = written(pmp.solve(karate(model=model, seeds=nc.Pick(2), initial={"I": [0]})), tmp_path)
    plain = page.text.partition("Campaign planThis")[2].partition("How it was checked")[0]
    assert "people in S or V over doing nothing" in plain
    assert not re.search("reach|advertis|win over", plain)
    total = re.search(r"expect about (\S+) people", plain)[1]
    assert page.tables["How many end up in S or V"][-1][2] == total


def test_eleven_groups_have_colours_that_are_far_apart():
    page = page_of(pmp.no_control(karate(n_groups=11)))
    colours = {a["style"][-7:] for _, a in page.elements if a.get("class") == "dot"} - {"nd:#000"}
    assert len(colours) == 11
    assert pdist([to_rgb(colour) for colour in colours]).min() > 0.2


def test_an_overpromise_is_said_first(tmp_path):
    problem = problem_on(nx.connected_caveman_graph(10, 8), beta=1.5, n_groups=1, seeds="uniform")
    pmp.solve(problem).report(tmp_path / "r.html")
    first = Page((tmp_path / "r.html").read_text("utf-8")).text.partition("Whom to seed")[0]
    assert "Go by the real figure" in first
    assert "--dynamics random" in first


def test_those_who_knew_before_are_not_credited_to_the_campaign():
    text = page_of(pmp.no_control(karate(initial={"I": [0, 1, 2]}))).text
    assert "includes 3 people reached before the campaign" in text


def test_a_weighted_reach_is_not_passed_off_as_people():
    solution = pmp.no_control(karate(weights={j: float(j < 3) for j in range(34)}, n_groups=14))
    text = page_of(solution).text
    assert f"{solution.reach:.1%} of the total worth" in text
    assert "spends no money" in text
    assert "was not tried" in text


def test_a_model_of_ones_own_and_an_unfinished_search_are_described():
    model = nc.Model(["S", "V", "I"], [nc.Transition("S", "I", 0.3, by="I")], reached=["S", "V"])
    solution = pmp.no_control(karate(model=model, seed_fraction=0, initial={"I": [0]}))
    text = page_of(dataclasses.replace(solution, converged=False)).text
    for words in (
        "from S to I at the rate 0.3",
        "S or V at the deadline",
        "unfinished",
        "no seeds",
    ):
        assert words in text


def test_an_aim_of_ones_own_is_not_compared_with_simple_plans(tmp_path):
    model = transcribe.to_casadi(karate(n_groups=2, seeds="uniform"))
    model.subject_to(model.u[1] <= model.u[0])
    model.maximize(model.reach - 2 * model.cost)
    transcribe.solve_casadi(model).report(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert "What it gains over other plans" not in page.tables
    assert "a formula that the planner gave" in page.text
    assert "also keeps to: constraint 1" in page.text


def test_a_report_replaces_a_file_only_when_asked(folder, paid, tmp_path):
    (tmp_path / "r.html").write_text("mine")
    with pytest.raises(nc.InputError, match="overwrite=True"):
        paid.report(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text() == "mine"
    paid.report(tmp_path / "r.html", overwrite=True)
    assert (tmp_path / "r.html").read_bytes() == (folder / "paid.html").read_bytes()


MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => {
    const all = query => [...page.querySelectorAll(query)];
    all("details").forEach(part => part.open = true);
    const spills = part => part.scrollWidth > part.clientWidth + 1;
    return {
      spilt: [page.documentElement, ...all(".scroll, .tiles div")].filter(spills).length,
      drawn: all("img").filter(image => image.naturalWidth && image.width > 300).length,
      requests: view.performance.getEntriesByType("resource").length,
      styled: view.getComputedStyle(all(".tiles")[0]).display == "grid",
    };
  }))</script>"""


def test_in_chromium_the_page_fits_wide_and_narrow_with_its_plots_and_no_requests(folder):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    frames = [
        f'<iframe src="{n}.html" width={w}></iframe>' for n in ("odd", "paid") for w in (375, 1200)
    ]
    (folder / "frames.html").write_text("".join(frames) + MEASURE)
    options = [
        "--headless", "--disable-gpu", "--hide-scrollbars", "--no-first-run",
        "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files", f"--user-data-dir={folder / 'profile'}", "--dump-dom",
    ]  # fmt: skip
    options += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *options, (folder / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    measured = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert measured == [
        {"spilt": 0, "drawn": n, "requests": 0, "styled": True} for n in (3, 3, 4, 4)
    ]
