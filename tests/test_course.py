"""Every listing of the course runs, prints what the page shows, and bears out the text."""

import functools
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jupytext
import nbformat
import numpy as np
import pytest
from PIL import Image

import netcampaign as nc
import pmp

COURSE = Path(__file__).resolve().parents[1] / "docs" / "course"
redraw = SimpleNamespace(**runpy.run_path(str(COURSE / "redraw.py")))
run = functools.cache(redraw.run)
every_lesson = pytest.mark.parametrize("path", redraw.LESSONS, ids=lambda path: path.stem)
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]\d+)?)")


def lesson(number):
    return SimpleNamespace(**run(redraw.LESSONS[number - 1]).names)


def listings(path):
    return redraw.LISTING.findall(path.read_text(encoding="utf-8"))


def test_the_index_links_all_lessons():
    links = re.findall(r"\]\((\d[\w-]+\.md)\)", (COURSE / "index.md").read_text(encoding="utf-8"))
    assert links == [path.name for path in redraw.LESSONS]
    assert len(links) == 12


@every_lesson
def test_a_lesson_prints_what_its_page_shows(path):
    for (_, shown), printed in zip(listings(path), run(path).printed, strict=True):
        ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
        assert [words.split() for words in ours[::2]] == [words.split() for words in theirs[::2]]
        for new, old in zip(ours[1::2], theirs[1::2], strict=True):
            if "e" not in old:  # those are errors, which vary; the tests below bound them
                last_place = 10.0 ** -len(old.partition(".")[2]) if "." in old else 0
                assert float(new) == pytest.approx(float(old), abs=1.5 * last_place), printed


@every_lesson
def test_a_lesson_shows_its_own_figure_with_labelled_axes(path):
    figure, name = run(path).figure, f"figures/{path.stem}.png"
    assert f"]({name})" in path.read_text(encoding="utf-8")
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    with Image.open(COURSE / name) as image:
        assert image.size == pytest.approx(100 * figure.get_size_inches(), abs=1)


@every_lesson
def test_a_lesson_ends_with_an_exercise_and_an_answer_in_code(path):
    text = path.read_text(encoding="utf-8")
    assert re.findall(r"^## (.*)", text, re.M)[-2:] == ["Exercise", "Answer"]
    assert "```python" in text.partition("## Answer")[2]


@every_lesson
def test_a_lesson_is_a_notebook_whose_cells_are_its_listings(path):
    notebook = nbformat.reads(jupytext.writes(jupytext.read(path), "ipynb"), as_version=4)
    nbformat.validate(notebook)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert cells == [code.rstrip() for code, _ in listings(path)]
    assert notebook.metadata.kernelspec.name == "python3"


def test_redrawing_renews_the_output_and_the_figure(tmp_path):
    (tmp_path / "figures").mkdir()
    path = tmp_path / "1-toy.md"
    code = "import matplotlib.pyplot as plt\nplt.figure(figsize=(2, 1))\nprint(6 * 7)"
    code = f"```python\n{code}\n```\n"
    path.write_text(f"{code}\n```text\nstale\n```\n\nThe end.\n")
    redraw.redraw(path)
    assert path.read_text() == f"{code}\n```text\n42\n```\n\nThe end.\n"
    with Image.open(tmp_path / "figures" / "1-toy.png") as image:
        assert image.size == (200, 100)


def test_the_model_by_hand_is_the_packages():
    one = lesson(1)
    assert one.objective(0.15) == pytest.approx(nc.evaluate(one.problem, 0.15).objective, abs=1e-8)
    assert max(map(one.objective, one.levels)) < one.static.objective
    assert (np.diff(one.reach, 2) < 0).all()
    assert one.simulation.interval[1] < one.static.reach
    assert one.by_hand == pytest.approx(one.by_package, rel=1e-5)
    assert one.by_hand < one.best


def test_the_sweep_by_hand_has_30_lines_and_finds_the_packages_optimum():
    two = lesson(2)
    assert len(listings(redraw.LESSONS[1])[0][0].splitlines()) <= 30
    assert two.solution.objective == pytest.approx(two.J, abs=1e-7)
    np.testing.assert_allclose(two.u(two.t), two.solution.control(two.t), atol=1e-5)
    np.testing.assert_allclose(two.lam(two.t).T, two.solution.costate(two.t), atol=1e-6)


def test_the_sweep_converges_linearly_to_falling_controls():
    two = lesson(2)
    ratios = np.divide(two.changes[6:25], two.changes[5:24])
    assert np.ptp(ratios) < 0.05
    assert (np.diff(two.u(two.t), axis=0) < 0).all()
    assert two.u(0).argmax() == two.u(1).argmin() == 2


def test_the_first_costates_are_the_seeds_gradient():
    two = lesson(2)
    np.testing.assert_allclose(two.gradient, two.differences, rtol=1e-4)
    assert (two.gradient / two.groups.fractions).argmax() == 2


def test_the_damping_that_mends_one_cost_fails_on_a_lower_one():
    three = lesson(3)
    last = {setting: residuals[-1] for setting, (_, residuals) in three.runs.items()}
    assert last[0.1, 1] > 1
    assert last[0.1, 0.6] < 1e-4
    assert last[0.01, 0.6] > 1
    assert three.difference < 1e-3


def test_without_word_of_mouth_the_plain_sweep_fails_just_below_b_of_0_18():
    three = lesson(3)
    for b, grows in [(0.175, True), (0.19, False)]:
        best = three.lambertw(0.99 / (2 * b)).real
        after = three.F(np.full((41, 3), best + 0.01), beta=0, b=b)
        np.testing.assert_allclose((after - best) / 0.01, -best, rtol=0.01)
        assert (np.abs(after - best).max() > 0.01) == grows


def test_half_the_limit_of_damping_is_fastest():
    trials = lesson(3).trials
    assert len(trials[0.5]) < len(trials[0.8]) < 40
    assert trials[1.2][-1] > 0.1


def test_the_transcription_by_hand_is_the_packages_nlp():
    four = lesson(4)
    assert four.J_hazard == pytest.approx(four.same_mesh.objective, abs=1e-9)
    assert 1e-4 < abs(four.J - four.solution.objective) < 1e-3


def test_the_jacobian_has_the_stated_entries_and_the_hessian_is_block_diagonal():
    four = lesson(4)
    assert four.jacobian.nnz() == 3 + 2 * four.n * (2 * 3 + 2 * 2)
    rows, columns = np.array(four.hessian.get_triplet())
    np.testing.assert_array_equal(rows // 5, columns // 5)


def test_multipliers_are_costates_to_second_order_at_the_middles_only():
    errors = lesson(5).errors
    orders = [np.log2(error[-2] / error[-1]) for error in errors.values()]
    assert orders == pytest.approx([2, 1, 2, 1], abs=0.1)
    assert errors["costates at the middles"][-1] < 3e-5


def test_the_starts_multiplier_is_the_exact_gradient_of_the_discrete_problem():
    five = lesson(5)
    np.testing.assert_allclose(five.nu_start, five.differences, atol=1e-7)
    assert np.abs(five.nu_start - five.sweep.costate(0)).min() > 1e-3


def test_each_scheme_has_the_order_in_the_table():
    expected = {"euler": 1, "trapezoid": 2, "hermite-simpson": 4, "radau": 5, "gauss": 6}
    assert lesson(6).orders == pytest.approx(expected, abs=0.15)


def test_extrapolation_beats_both_meshes():
    six = lesson(6)
    assert six.estimate == pytest.approx(six.coarse.objective - six.exact, rel=1e-3)
    assert abs(six.extrapolated - six.exact) < abs(six.fine.objective - six.exact) / 100


def test_the_price_by_hand_is_the_multiplier_and_the_slope():
    seven = lesson(7)
    assert [seven.solution.budget_price, seven.slope] == pytest.approx([seven.mu] * 2, rel=1e-4)
    assert seven.price_of_free == pytest.approx(1, abs=1e-4)
    assert seven.factor == pytest.approx(10, rel=0.02)


def test_reach_lies_below_its_tangent_and_a_linear_cost_has_a_finite_first_price():
    seven = lesson(7)
    assert (seven.reaches < seven.tangent).all()
    assert (np.diff([plan.budget_price for plan in seven.plans]) < 0).all()
    linear = seven.problem.replace(cost=nc.LinearQuadratic(1, 5), budget=0)
    assert 0 < pmp.solve(linear).budget_price < np.inf


def test_the_condensed_form_by_hand_solves_the_same_nlp_as_both_forms():
    eight = lesson(8)
    for solution in eight.solutions.values():
        assert solution.objective == pytest.approx(-eight.found.fun, abs=1e-9)
        assert solution.kkt_residual < 1e-5


def test_the_condensed_gradient_is_exact():
    loss, point = lesson(8).loss, np.random.default_rng(0).uniform(0, 1, 24)
    differences = [(loss(point + d)[0] - loss(point - d)[0]) / 2e-6 for d in 1e-6 * np.eye(24)]
    np.testing.assert_allclose(loss(point)[1], differences, atol=1e-8)


def test_factors_grow_quadratically_with_hubs_and_linearly_on_a_ring():
    eight = lesson(8)
    assert np.log2(eight.growth) == pytest.approx([1, 2], abs=0.2)
    assert np.log2(eight.ring[-1, 1] / eight.ring[-2, 1]) == pytest.approx(1, abs=0.1)
    assert eight.ring[-1, 0] == pytest.approx(eight.social[-1, 0], rel=0.02)


def test_a_plan_for_the_random_process_gains_and_stays_below_the_equations_promise():
    nine = lesson(9)
    careful = nine.careful.objective
    assert nine.real.objective + 0.1 < careful < nine.judged.upper_bound < nine.hopeful.objective
    assert nine.objective(nine.by_hand) == pytest.approx(careful, abs=0.015)


def test_the_boundary_arc_has_its_closed_form_and_the_limit_its_price():
    eleven = lesson(11)
    assert eleven.off < 1e-3
    assert eleven.by_price == pytest.approx(eleven.by_solving, rel=1e-3)
    assert eleven.short.control(1.5)[0] > 0.05


def test_the_tuberculosis_optimum_passes_its_three_checks():
    twelve = lesson(12)
    assert twelve.both.agree
    assert [twelve.by_hand, -twelve.plan.objective] == pytest.approx([5152.0731] * 2, rel=1e-6)


def test_the_lessons_on_transcription_quote_the_real_file():
    source = (COURSE.parents[1] / "transcribe/nlp/collocation.py").read_text(encoding="utf-8")
    for number in (4, 8):
        text = redraw.LESSONS[number - 1].read_text(encoding="utf-8")
        (quoted,) = re.findall(r"^```py\n(.*?)^```", text, re.M | re.S)
        assert " ".join(quoted.split()) in " ".join(source.split())
