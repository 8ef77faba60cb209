"""The entry point of the direct method."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.status import solving
from netcampaign.plan.answer import Plan, SolverResult
from netcampaign.problem.data import ProblemData
from netcampaign.problem.problem import Problem, checked_problem, terms_of
from netcampaign.selection.picking import Method, pick
from netcampaign.selection.splitting import with_fees_paid
from netcampaign.solution.from_answer import conclude
from netcampaign.solution.solution import Solution
from pmp.rough import rough
from transcribe.solving.options import DEFAULT_TOL, Options, in_units


def solve(
    problem: Problem,
    *,
    dynamics: str = "mean-field",
    rng: int | np.random.Generator | None = 0,
    precision: float | None = None,
    form: str = "auto",
    driver: str = "auto",
    warm_start: Solution | str | None = "sweep",
    scheme: str = "gauss",
    degree: int | None = None,
    intervals: int | ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    check: bool = True,
    certify: bool = False,
    gap: float = 1e-5,
    max_boxes: int = 2000,
    steps: int | None = None,
    force: bool = False,
    max_iterations: int = 500,
    progress: bool | None = None,
    **unknown: Any,
) -> Solution:
    """Solve a problem as one NLP: collocation in CasADi, solved by IPOPT.

    Parameters
    ----------
    problem : Problem
    dynamics : {"mean-field", "random"}
        What to optimise: the equations, or the real, random process, from samples of it. Of the
        options below `precision`, "random" uses `driver`, `steps`, `max_iterations` and `progress`.
    rng : int, numpy.random.Generator or None
        The seed of the samples. It gives the same plan for any number of threads.
    precision : float, optional
        Sample until the objective is known within this share of itself, at 95 %; 0.005 by default.
    form : {"auto", "full", "condensed", "lumped"}
        "full" gives IPOPT every state, and suits small networks only. "condensed" solves the same
        NLP in the space of controls and seeds, and "lumped" through a few classes of nodes. A
        problem with no control law runs lumped if "condensed" is asked, and the message says so.
    driver : {"auto", "cyipopt", "casadi"}
        "auto" takes cyipopt if it is installed, and otherwise the IPOPT inside CasADi.
    warm_start : "sweep", Solution or None
        `pmp`'s sweep on a coarse mesh, a similar problem's solution, or a cold start.
        A `Pick` always starts from its own search.
    scheme : {"gauss", "radau", "hermite-simpson", "trapezoid", "euler"}
        Where states are limited, Radau's points take the place of Gauss's, and the message says so.
    degree : int, optional
        The number of Gauss or Radau points per interval; 4 by default.
    intervals : int, or array of times from 0 to the horizon, optional
        Fixes the mesh. By default it is refined until the error is within `tol`.
    tol : float
        The error allowed in the objective, discretisation included. It is relative to the value at
        stake, which is 1 for the reach. If it is left out, a solve with no curvature or with limits
        on states may stop at 1e-4 of the objective, where more digits are dear.
    check : bool
        Whether CasADi evaluates the NLP's first-order conditions at the answer (`kkt_residual`).
    certify : bool
        Whether to bound the objective of all seeds by branch and bound (`upper_bound`). SI only.
    gap : float
        With `certify`, stop when the bound is this near to the objective.
    max_boxes : int
        With `certify`, stop after this many boxes.
    steps : int, optional
        Short for ``problem.replace(steps=steps)``.
    force : bool
        Insist on the full form for a network that is too large for it.
    max_iterations : int
        The most iterations on one mesh.
    progress : bool, optional
        Whether to show a status line. By default long solves do, on a terminal.

    Returns
    -------
    Solution

    Raises
    ------
    ConvergenceError
        If the solve stops short of `tol`, or the answer fails its check.

    Warns
    -----
    AccuracyWarning
        If a fixed mesh misses `tol`, or `max_boxes` stops the proof.
    """
    started = time.perf_counter()
    checks.no_unknown("transcribe.solve", unknown, solve.__kwdefaults__ or ())
    problem = (
        checked_problem(problem) if steps is None else checked_problem(problem).replace(steps=steps)
    )
    data = terms_of(problem)
    options = Options.of(
        form=form,
        driver=driver,
        scheme=scheme,
        degree=degree,
        intervals=intervals,
        tol=tol,
        check=check,
        certify=certify,
        gap=gap,
        max_boxes=max_boxes,
        force=force,
        max_iterations=max_iterations,
    )
    if certify and not data.flows.is_si:
        raise InputError(
            "certify needs the SI model: the proof rests on its concavity. Leave it out."
        )
    if checks.choice("dynamics", dynamics, ["mean-field", "random"]) == "random":
        from transcribe.sampled import solver as sampled

        data.check_persons('dynamics="random"')
        if data.limits_change or data.spending.free.any():
            raise InputError(
                'dynamics="random" takes no max_change, and no control without a cost. Leave that '
                "out, or solve the equations."
            )
        _refuse_mean_field_options(options)
        precision = checks.number(
            "precision", 0.005 if precision is None else precision, positive=True, most=1
        )
        generator = checks.generator(rng)
        on_samples = with_fees_paid(
            lambda paid: sampled.solve(paid, options, generator, precision),
            rough=lambda paid: sampled.solve(paid, options, generator, min(2 * precision, 1)),
        )
        with solving(progress):
            return conclude(problem, on_samples(data), started)
    if precision is not None:
        raise InputError('precision needs dynamics="random". For the equations, use tol.')
    if certify and data.seeding.choice is not None:
        raise InputError(
            "certify proves shares of groups optimal, not a Pick. Leave it out; nc.judge bounds "
            "how far picked seeds are from the best."
        )
    if isinstance(warm_start, str):
        checks.choice("warm_start", warm_start, ["sweep"])
    as_asked = with_fees_paid(lambda paid: in_units(paid, options, warm_start, _mean_field))
    aside = with_fees_paid(lambda paid: in_units(paid, options.aside(), "sweep", _mean_field))
    with solving(progress):
        return conclude(problem, as_asked(data), started, aside)


def _mean_field(data: ProblemData, options: Options, start: Plan | str | None) -> SolverResult:
    # These load CasADi, which the command line's help can do without.
    from transcribe.nlp.statement import Statement
    from transcribe.solving import solver

    if data.seeding.choice is None:
        return solver.solve(Statement(data), options, start)

    def solve_with(how: Options) -> Callable[[ProblemData, Plan], SolverResult]:
        return lambda named, plan: solver.solve(Statement(named), how, plan)

    return pick(data, Method(rough, solve_with(options), solve_with(options.aside())))


def _refuse_mean_field_options(options: Options) -> None:
    given = {
        "certify": options.certify,
        "form": options.form != "auto",
        "intervals": options.intervals is not None,
    }
    if name := next((name for name, used in given.items() if used), None):
        raise InputError(f'{name} is for the equations, not for dynamics="random". Leave it out.')
