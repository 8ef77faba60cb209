import dataclasses
import html
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import networkx as nx
import pytest
from cases import karate, problem_on

import netcampaign as nc
import pmp
import transcribe
from netcampaign.base.formatting import literal
from netcampaign.output import report
from netcampaign.output.findings import Findings


class Page(HTMLParser):
    """The text, the elements, and the rows of the tables under each heading."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.elements, self.tables, self._cell = "", [], {}, False
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._cell |= tag in ("td", "th")
        if tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self._rows[-1][-1] += data
        elif self.lasttag == "h2" and data.strip():
            self._rows = self.tables.setdefault(data, [])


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


def test_the_plan_and_the_simple_plans_have_their_predicted_and_real_reach(folder, paid):
    tables = Page((folder / "paid.html").read_text("utf-8")).tables
    head, idle, static, degree, own = tables["What it gains over simple plans"]
    assert head[2:5] == ["Reach, predicted", "Reach, real", "Gain, predicted"]
    plans = [(idle, pmp.no_control(paid.problem)), (static, pmp.static(paid.problem)), (own, paid)]
    for row, plan in plans:
        assert number(row[2]) == pytest.approx(34 * plan.reach, abs=0.06)
        assert number(row[3]) == pytest.approx(34 * nc.simulate(plan, 5000, 1).reach, abs=0.35)
    for row, rival in [(static, plans[1][1].reach), (degree, paid.degree_objective)]:
        assert number(row[4]) == pytest.approx(100 * (paid.reach / rival - 1), abs=0.5)
    assert tables["Whom to seed"][0][3] == "Fee"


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
    assert "no advertising" in text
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
    assert "What it gains over simple plans" not in page.tables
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
        "--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars", "--no-first-run",
        "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files", f"--user-data-dir={folder / 'profile'}", "--dump-dom",
    ]  # fmt: skip
    command = [browser, *options, (folder / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    measured = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert measured == [{"spilt": 0, "drawn": 3, "requests": 0, "styled": True}] * 4
