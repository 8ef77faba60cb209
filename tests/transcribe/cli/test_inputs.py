from pathlib import Path

import numpy as np
import pytest

import netcampaign as nc
import pmp
import transcribe
from netcampaign.problem.problem import terms_of

FEES = {"5": 2, "0": 8, "33": 9, "7": 1}


@pytest.fixture(autouse=True)
def _lists(run):
    Path("fees.csv").write_text("node,fee\n5,2\n0,8\n33,9\n7,1\n")
    Path("chances.csv").write_text("node,probability\n1,0.5\n2,1\n")
    Path("one.txt").write_text("7\n")
    Path("two.txt").write_text("5\n0\n")


@pytest.fixture
def stated(run, monkeypatch):
    """Return the problem that a line of options states."""
    problems = []
    monkeypatch.setattr(pmp, "solve", lambda p: problems.append(p) or pmp.no_control(p))

    def state(options, file="karate.txt"):
        outcome = run(f"solve {file} --method sweep --no-gain --no-trial {options}")
        assert (outcome.status, outcome.err) == (0, "")
        return problems.pop()

    return state


@pytest.mark.parametrize(
    ("options", "name", "value"),
    [
        ("--model sirs --gamma 1 --xi 2 --spontaneous 3", "model",
         nc.SIRS(0.2, 1, 2, spontaneous=3)),
        ("--model maki-thompson --gamma 1", "model", nc.MakiThompson(0.2, 1)),
        ("--cost 1,2,3,4,5", "cost", nc.Quadratic([1, 2, 3, 4, 5])),
        ("--cost 2 --cost-exponent 1.5", "cost", nc.PowerLaw(2, 1.5)),
        ("--cost-linear 0.1", "cost", nc.LinearQuadratic(0.1, 25)),
        ("--cost 1 --cost-formula 'exp(u^2)-1' --max-control 3", "cost",
         nc.Cost(lambda u: np.exp(u**2) - 1, up_to=3)),
        ("--seeds 0,0,0,0.5,1", "seeds", (0, 0, 0, 0.5, 1)),
        ("--control-effect 4=2,0=0.5", "control_effect", {"4": 2, "0": 0.5}),
        ("--seed-price 2", "seed_price", 2),
        ("--horizon 3 --budget 0.5", "budget", 0.5),
        ("--cost 2 --cost-exponent 1 --max-control 1", "cost", nc.Linear(2)),
        ("--cost-linear 2 --cost 0 --max-spending-rate 1", "cost", nc.Linear(2)),
        ("--target 0.3", "target", 0.3),
        ("--min-reach 0=0.1", "min_reach", {"0": 0.1}),
        ("--max-spending-rate 0.04", "max_spending_rate", 0.04),
        ("--pick 3", "seeds", nc.Pick(3)),
        ("--pick 2 --candidates fees.csv --include one.txt --exclude two.txt", "seeds",
         nc.Pick(2, among=["5", "0", "33", "7"], include=["7"], exclude=["5", "0"])),
        ("--allowance 9 --candidates fees.csv", "seeds",
         nc.Pick(allowance=9, among=list(FEES), price=FEES)),
        ("--seed-nodes two.txt", "seeds", nc.Named(["5", "0"])),
        ("--informed two.txt", "initial", {"I": ("5", "0")}),
        ("--informed chances.csv", "initial", {"I": {"1": 0.5, "2": 1}}),
    ],
)  # fmt: skip
def test_an_option_sets_its_part_of_the_problem(options, name, value, stated):
    assert getattr(stated(f"--beta 0.2 {options}"), name) == value


def test_groups_can_be_barred_from_seeds_and_control(stated):
    terms = terms_of(
        stated("--beta 0.2 --no-seeds 3,4 --no-control 0 --no-control 2 --max-control 7")
    )
    assert list(terms.seeding.simplex.cap) == [1, 1, 1, 0, 0]
    assert list(terms.spending.upper) == [0, 7, 0, 7, 7]


def test_groups_come_from_a_centrality_and_shares(stated):
    groups = stated("--beta 0.2 --by pagerank --shares 0.9,0.1").groups
    assert (groups.by, list(groups.sizes)) == ("pagerank", [31, 3])


def test_one_groups_file_and_weights_file_serve_a_sample(stated):
    Path("g.csv").write_text("".join(f'{j},"{"ab"[j % 2]}, Inc"\n' for j in range(34)))
    Path("w.txt").write_text("".join(f"{j} {j + 1}\n" for j in range(34)))
    files = "--groups-file g.csv --weights-file w.txt"
    problem = stated(f"--beta 0.2 --sample 20 {files} --cost 'a, Inc=1,b, Inc=2'")
    assert problem.weights == {label: int(label) + 1 for label in problem.network.nodes}
    assert problem.cost.b == {"a, Inc": 1, "b, Inc": 2}
    assert problem.groups.sizes.sum() == 20


def test_reader_options_reach_the_reader(stated):
    Path("calls.csv").write_bytes("when;кто;whom;n\n1;я;b;2\n2;b;c;3\n".encode("cp1251"))
    options = "--columns кто,2,n --directed --weighted --encoding cp1251 --format edgelist"
    network = stated(f"--beta 0.2 {options}", "calls.csv").network
    assert network.nodes == ("b", "c", "я")
    assert network.adjacency.toarray().tolist() == [[0, 0, 2], [3, 0, 0], [0, 0, 0]]


def test_reach_calibrates_beta(stated):
    problem = stated("--reach 0.3 --model sir --gamma 0.5 --horizon 2 --seed-fraction 0.05")
    assert pmp.no_control(problem).reach == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("--pick 3", 3),
        ("--pick 1 --informed two.txt", 3),
        ("--allowance 10 --candidates fees.csv", 2),
    ],
)
def test_reach_is_that_of_as_many_random_starters(options, count, stated):
    problem = stated(f"--reach 0.3 {options}")
    alike = problem.replace(seeds="uniform", seed_fraction=count / 34, initial=None)
    assert pmp.no_control(alike).reach == pytest.approx(0.3, abs=1e-6)


def test_a_node_table_brings_isolated_nodes_and_groups(stated):
    Path("n.csv").write_text("id,team\n" + "".join(f"{j},{'ab'[j % 2]}\n" for j in range(36)))
    groups = stated("--beta 0.2 --nodes n.csv --by team").groups
    assert dict(zip(groups.names, groups.sizes, strict=True)) == {"a": 18, "b": 18}


def test_optimal_groups_are_those_of_regroup(stated):
    problem = stated("--beta 0.2 --seed-nodes two.txt --by optimal --groups 2")
    by_degree = problem.replace(groups=nc.group_by(problem.network, "degree", 2))
    assert list(problem.groups.index) == list(transcribe.regroup(by_degree, 2).index)
    assert list(problem.groups.index) != list(by_degree.groups.index)


def test_a_table_of_the_spending_cap_can_hold_a_blackout(stated):
    Path("cap.csv").write_text("time,rate\n0,0\n0.3,0\n0.3,0.04\n1,0.04\n")
    cap = terms_of(stated("--beta 0.2 --max-spending-rate cap.csv")).conditions.cap
    assert cap([0, 0.299, 0.301, 1]) == pytest.approx([0, 0, 0.04, 0.04])


def test_beta_fades_or_follows_a_table_with_jumps(stated):
    assert stated("--beta 0.2 --fade 3").model.beta(0.5) == pytest.approx(0.2 * np.exp(-1.5))
    Path("beta.csv").write_text("time;beta\n0;0,4\n0,5;0,2\n0,5;1\n2;4\n")
    beta = stated("--beta-table beta.csv").model.beta
    assert beta([0, 0.25, 0.499999, 0.5, 1]) == pytest.approx([0.4, 0.3, 0.2, 1, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("table", "cause"),
    [("0 1\n0.5 1\n", "to the horizon"), ("0 1\n2 1\n1 1\n", "line 3"), ("0 1\n1 x\n", "line 2")],
)
def test_an_unusable_table_of_beta_is_refused(table, cause, run):
    Path("beta.txt").write_text(table)
    status, _, err = run("solve karate.txt --beta-table beta.txt")
    assert status == 2
    assert cause in err.lower()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("solve missing.txt --beta 1", "missing.txt"),
        ("solve karate.txt", "--reach 0.1"),
        ("solve karate.txt --beta nan", "beta must be"),
        ("solve karate.txt --beta x", "--beta"),
        ("solve karate.txt --beta 1 --reach 0.1", "exclude each other"),
        ("solve karate.txt --reach 0.1 --fade 1", "--fade needs --beta"),
        ("solve karate.txt --beta 1 --gamma 1", "has no --gamma"),
        ("solve karate.txt --beta 1 --model sis", "needs --gamma"),
        ("solve karate.txt --beta 1 --by degre", "Did you mean 'degree'"),
        ("solve karate.txt --beta 1 --groups 99", "--groups must be at most"),
        ("solve karate.txt --beta 1 --groups 2 --groups-file g", "exclude each other"),
        ("solve karate.txt --beta 1 --seeds unifrom", "Did you mean 'uniform'"),
        ("solve karate.txt --beta 1 --seed-fraction 2", "--seed-fraction must be"),
        ("solve karate.txt --beta 1 --cost 1,2", "5 groups"),
        ("solve karate.txt --beta 1 --cost 0=1,2", "name=number"),
        ("solve karate.txt --beta 1 --cost-formula sqrt(u)", "not convex"),
        ("solve karate.txt --beta 1 --cost-formula u.tree", "not arithmetic"),
        ("solve karate.txt --beta 1 --cost-formula 9^9^9^9", "--cost-formula cannot be"),
        ("solve karate.txt --beta 1 --no-seeds 9", "Choose from: 0, 1"),
        ("solve karate.txt --beta 1 --budget 9 --max-control 0.1", "raise --max-control"),
        ("solve karate.txt --beta 1 --method sweep --certify", "--method nlp only"),
        ("solve karate.txt --beta 1 --gap 0.1", "needs --certify"),
        ("solve karate.txt --beta 1 --simulate 1", "--simulate must be"),
        ("solve karate.txt --beta 1 --out karate.txt", "not a folder"),
        ("solve karate.txt --beta 1 --pick 35", "--pick asks for 35"),
        ("solve karate.txt --beta 1 --pick 2 --seed-nodes two.txt", "exclude each other"),
        ("solve karate.txt --beta 1 --pick 2 --seed-fraction 0.1", "exclude each other"),
        ("solve karate.txt --beta 1 --candidates fees.csv", "needs --pick or --allowance"),
        ("solve karate.txt --beta 1 --allowance 5", "needs --candidates"),
        ("solve karate.txt --beta 1 --allowance 5 --candidates two.txt", "has no fees"),
        ("solve karate.txt --beta 1 --allowance 0.5 --candidates fees.csv", "cheapest costs 1"),
        ("solve karate.txt --beta 1 --seed-nodes two.txt --informed two.txt", "--informed leaves"),
        ("solve karate.txt --beta 1 --by optimal --cost 1,2,3,4,5", "--cost speaks of single"),
        ("solve karate.txt --beta 1 --target 0.5 --budget 1", "exclude each other"),
        ("solve karate.txt --beta 1 --max-spending-rate 0,04", "a number or a table"),
        ("solve karate.txt --beta 1 --cost-exponent 1", "--max-spending-rate"),
        ("solve karate.txt --beta 1 --precision 0.1", "needs --dynamics random"),
        ("solve karate.txt --beta 1 --dynamics random --tol 1e-5", "exclude each other"),
        ("solve karate.txt --beta 1 --dynamics random --method sweep", "--method nlp only"),
        ("solve karate.txt --beta 1 --adoptions a.csv", "exclude each other"),
        ("solve karate.txt --beta 1 --until 5", "needs --adoptions"),
        ("solve karate.txt --adoptions a.csv --model sis --gamma 1", "fits the model si"),
        ("solve karate.txt --beta 1 --seed-nodes seeds.csv --out .", "would replace seeds.csv"),
        ("info karate.txt --limit nodes=10", "--limit nodes="),
        ("info karate.txt --limit node=10", "Did you mean 'nodes'"),
        ("info karate.txt --sample 0", "--sample must be"),
        ("study karate.txt --beta 1 --vary cost=1 --scheduler foo://", "tcp://HOST:PORT"),
        ("study karate.txt --beta 1", "--vary cost="),
        ("study karate.txt --beta 1 --vary cost=1,x", "needs a number"),
        ("study karate.txt --beta 1 --vary cots=1", "Did you mean 'cost'"),
    ],
)
def test_bad_input_is_status_2_with_a_remedy(line, advice, run):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert advice in err
