"""Two ways to reach IPOPT: through cyipopt, and through the copy inside CasADi."""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import threadpoolctl

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array
from netcampaign.base.status import report
from netcampaign.plan.answer import IpoptStep, Iterate
from transcribe.ipopt.program import NOT_RUN, Guard, Outcome, Program

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the working folder must not change an answer
    "bound_relax_factor": 0.0,  # or seeds come back slightly negative
    "nlp_scaling_method": "none",
}
# IPOPT's names for the numbers that cyipopt returns, as in IpReturnCodes_inc.h.
_STATUSES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -13: "Invalid_Number_Detected",
}
# For large sparse systems: METIS, which cyipopt's build may lack, or else minimum fill.
_ORDERINGS = {"casadi": 5, "cyipopt": 2}
# IPOPT's linear solver, MUMPS, keeps global state.
_one_at_a_time = threading.RLock()


def named(name: str) -> str:
    """Return the driver to use for what a user asked."""
    if checks.choice("driver", name, ["auto", *_DRIVERS]) == "casadi":
        return name
    if fault := _cyipopt_fault():
        if name == "cyipopt":
            raise InputError(
                f'driver "cyipopt" cannot be imported ({fault}). Use driver="casadi", or install '
                'it through netcampaign\'s environment.yml or its "ipopt" extra.'
            )
        return "casadi"
    return "cyipopt"


@functools.cache
def _cyipopt_fault() -> str:
    try:
        import cyipopt  # noqa: F401
    except ImportError as error:
        return str(error)
    return ""


def run(driver: str, program: Program) -> Outcome:
    """Solve a program with IPOPT."""
    if not len(program.start):
        return Outcome(program.start, np.empty(0), NOT_RUN, [])
    options = {**_OPTIONS, **program.options}
    if program.hessian is None:
        options["hessian_approximation"] = "limited-memory"
    if len(program.constraint_lower) > 2:
        options.setdefault("mumps_pivot_order", _ORDERINGS[driver])
    if program.duals is not None:
        options["warm_start_init_point"] = "yes"
    guard = Guard()
    with _one_at_a_time, _thread_pools(driver).limit(limits=1), guard.watching():
        outcome = _DRIVERS[driver](program.scaled(), options, guard)
    if guard.not_finite:
        outcome = dataclasses.replace(outcome, status=f"{outcome.status}, at an infinite slope")
    if program.scaling is None:
        return outcome
    of_v, of_f, of_g = program.scaling
    return Outcome(
        v=np.clip(outcome.v / of_v, program.lower, program.upper),
        multipliers=outcome.multipliers * of_g / of_f,
        status=outcome.status,
        history=[IpoptStep(value / of_f, residual) for value, residual in outcome.history],
        bound_multipliers=outcome.bound_multipliers * of_v / of_f,
    )


@functools.cache
def _thread_pools(driver: str) -> Any:
    """Return the control of the BLAS and the OpenMP that this driver's IPOPT brings along.

    Their threads gain nothing, and on a busy machine they make MUMPS ten times slower.
    """
    if driver == "casadi":
        import casadi

        class Renamed(threadpoolctl.OpenBLASController):
            filename_prefixes = ("libcasadi-tp-openblas",)

        threadpoolctl.register(Renamed)
        casadi.has_nlpsol("ipopt")  # loads it
    return threadpoolctl.ThreadpoolController()


def _evaluators(program: Program, guard: Guard) -> SimpleNamespace:
    """Return the program's functions, guarded."""
    calls = SimpleNamespace(
        objective=guard.wrap(program.objective, 1),
        constraints=guard.wrap(program.constraints, len(program.constraint_lower)),
        gradient=guard.finite(program.gradient, len(program.start)),
        jacobian=guard.finite(program.jacobian, len(program.jacobian_pattern[0])),
    )
    if program.hessian is not None and program.hessian_pattern is not None:
        calls.hessian = guard.finite(program.hessian, len(program.hessian_pattern[0]))
    return calls


def _tell(iteration: int, minimised: float) -> None:
    report(f"IPOPT iteration {iteration}: objective {-minimised:.7f}")


def _through_cyipopt(program: Program, options: dict[str, Any], guard: Guard) -> Outcome:
    import cyipopt

    history: list[Iterate] = []

    def intermediate(
        _: int, count: int, value: float, primal: float, dual: float, *__: Any
    ) -> bool:
        history.append(IpoptStep(-value, max(primal, dual)))
        _tell(count, value)
        return not guard.stopping

    calls = _evaluators(program, guard)
    callbacks = SimpleNamespace(**vars(calls), intermediate=intermediate)
    callbacks.objective = lambda v: np.ravel(calls.objective(v))[0]
    callbacks.jacobianstructure = lambda: program.jacobian_pattern
    if (pattern := program.hessian_pattern) is not None:
        callbacks.hessian = lambda v, multipliers, factor: calls.hessian(v, factor, multipliers)
        callbacks.hessianstructure = lambda: pattern[::-1]
    limits = program.lower, program.upper, program.constraint_lower, program.constraint_upper
    nlp = cyipopt.Problem(len(program.start), len(limits[2]), callbacks, *limits)
    try:
        for name, value in options.items():
            nlp.add_option(name, value)
        duals = {}
        if program.duals is not None:
            multipliers, bounds = program.duals
            duals = {
                "lagrange": list(multipliers),
                "zl": list((-bounds).clip(0)),
                "zu": list(bounds.clip(0)),
            }
        v, info = nlp.solve(program.start, **duals)
    finally:
        nlp.close()
    status = _STATUSES.get(info["status"], info["status_msg"].decode())
    return Outcome(v, info["mult_g"], status, history, info["mult_x_U"] - info["mult_x_L"])


def _through_casadi(program: Program, options: dict[str, Any], guard: Guard) -> Outcome:
    import casadi as ca

    n, m = len(program.start), len(program.constraint_lower)
    calls, alive = _evaluators(program, guard), []

    def call(function: Callable[..., Any], shape: Any, *symbols: Any) -> Any:
        alive.append(_callback_type()(function, [symbol.sparsity() for symbol in symbols], shape))
        return alive[-1](*symbols)

    def pattern(rows: int, entries: tuple[Array, Array]) -> Any:
        return ca.Sparsity.triplet(rows, n, *(index.tolist() for index in entries))

    dense = ca.Sparsity.dense
    v, p, factor, multipliers = (ca.MX.sym("a", size) for size in (n, 0, 1, m))
    f, g = call(calls.objective, dense(1), v), call(calls.constraints, dense(m), v)
    jacobian = call(calls.jacobian, pattern(m, program.jacobian_pattern), v)
    settings = {
        "grad_f": ca.Function("grad_f", [v, p], [f, call(calls.gradient, dense(n), v)]),
        "jac_g": ca.Function("jac_g", [v, p], [g, jacobian]),
    }
    if program.hessian_pattern is not None:
        hessian = call(calls.hessian, pattern(n, program.hessian_pattern), v, factor, multipliers)
        settings["hess_lag"] = ca.Function("hess_lag", [v, p, factor, multipliers], [hessian])
    iterations: list[float] = []

    def watch(_: Array, value: Array, *__: Array) -> bool:
        _tell(len(iterations), value[0])
        iterations.append(value[0])
        return guard.stopping

    watcher = _callback_type()(watch, [dense(size) for size in (n, 1, m, n, m, 0)], dense(1))
    quiet = dict.fromkeys(
        ["print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail"], False
    )
    settings |= {"ipopt": options, "iteration_callback": watcher, "no_nlp_grad": True, **quiet}
    solver = ca.nlpsol("nlp", "ipopt", {"x": v, "f": f, "g": g}, settings)
    arguments = {
        "x0": program.start,
        "lbx": program.lower,
        "ubx": program.upper,
        "lbg": program.constraint_lower,
        "ubg": program.constraint_upper,
    }
    if program.duals is not None:
        arguments["lam_g0"], arguments["lam_x0"] = program.duals
    found = solver(
        **{name: values.tolist() for name, values in arguments.items()}  # lists convert faster
    )
    stats = solver.stats()
    log = stats.get("iterations", {})
    rows = zip(*(log.get(name, ()) for name in ("obj", "inf_pr", "inf_du")), strict=True)
    history: list[Iterate] = [IpoptStep(-value, max(primal, dual)) for value, primal, dual in rows]
    v, multipliers, of_bounds = (np.array(found[key].nonzeros()) for key in ("x", "lam_g", "lam_x"))
    return Outcome(v, multipliers, stats["return_status"], history, of_bounds)


@functools.cache
def _callback_type() -> Any:
    """Return a CasADi function type that calls Python; made here so that CasADi loads late."""
    import casadi as ca

    class Callback(ca.Callback):
        def __init__(self, function: Callable[..., Any], inputs: list[Any], output: Any) -> None:
            super().__init__()
            self._function, self._inputs, self._output = function, inputs, output
            self.construct("python", {})

        def get_n_in(self) -> int:
            return len(self._inputs)

        def get_sparsity_in(self, k: int) -> Any:
            return self._inputs[k]

        def get_sparsity_out(self, _: int) -> Any:
            return self._output

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: Any, results: Any) -> int:
            if results[0] is not None and self._output.nnz():
                values = (
                    np.zeros(shape.nnz()) if buffer is None else np.frombuffer(buffer).copy()
                    for buffer, shape in zip(arguments, self._inputs, strict=True)
                )
                np.frombuffer(results[0])[:] = self._function(*values)
            return 0

    return Callback


_DRIVERS = {"cyipopt": _through_cyipopt, "casadi": _through_casadi}
