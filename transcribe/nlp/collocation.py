"""Direct collocation: a problem and a mesh become the NLP ``min f(x)`` with bounds on ``g(x)``.

The unknowns x are the decisions v (controls, seeds and free scalars) and the states at the
collocation points. The rows g are the problem's constraints, the budget and the simplex among them,
and then the collocation equations. On an interval of width h that begins with the states y0,

    Y_k = y0 + h sum_l a[k, l] f(Y_l, u_l),    y1 = y0 + h sum_l b[l] f(Y_l, u_l)

Every matrix here has one row per node, or per control, and one column per point in time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.dynamics.formulas import NodeFormulas, compiled
from transcribe.nlp.coordinates import Plain
from transcribe.nlp.layout import Layout
from transcribe.nlp.nodes import Nodes, constant, dense
from transcribe.nlp.schemes import Equations


class Outputs(NamedTuple):
    """All that the rows need of the states: sums at the deadline, and shares at each point."""

    sums: Any
    shares: Any


@dataclass(frozen=True, eq=False)
class Nlp:
    """The NLP in CasADi symbols.

    Attributes
    ----------
    v, y : MX
        The decisions, and the states, as columns.
    f : MX
    rows, defects : list of MX
        The problem's constraints, within `row_bounds`, and the collocation equations, at 0.
    outputs : Outputs
    earned : MX
        The problem's running value per unit time, at each point.
    """

    v: Any
    y: Any
    f: Any
    rows: list[Any]
    defects: list[Any]
    outputs: Outputs
    earned: Any


def transcribe(layout: Layout, nodes: Nodes, coordinates: Plain) -> Nlp:
    """Return the NLP of a problem on a mesh."""
    functions, mesh = layout.functions, layout.mesh
    flows = functions.data.flows

    # The unknowns.
    v = ca.MX.sym("v", len(layout.lower))
    levels, seeds, scalars = decisions(layout, v)
    columns = len(mesh) * len(mesh.scheme.unknown_at)
    Y = [ca.MX.sym(f"y{c}", len(nodes), columns) for c in coordinates.followed]

    # The states at time 0: a seed moves from the first state to the seeded one.
    first = [ca.MX(dense(state)) for state in nodes.unseeded]
    seeded = constant(nodes.seeded) @ seeds
    first[0] = first[0] - seeded
    first[flows.seeded] = first[flows.seeded] + seeded

    # What goes into the nodes' equations at the collocation points.
    stretch = functions.stretch(scalars)
    u, _ = controls(layout, levels, layout.at_points)
    given = [ca.densify(constant(matrix) @ u) for matrix in nodes.controls]
    t = stretch * _for_all(nodes, mesh.times)
    parameters = _parameters(layout, nodes)

    # The equations.
    points = [k for k in range(columns) if k % len(mesh.scheme.unknown_at) < len(mesh.scheme.c)]
    stages = [y[:, points] for y in Y]
    inputs = t, given, parameters
    x, rates, value = equations(
        functions.formulas, coordinates, stages, first, inputs, nodes.neighbours
    )
    h = stretch * _for_all(nodes, np.repeat(mesh.widths, len(mesh.scheme.c)))
    collocation_equations = [
        ca.vec(defects(mesh.scheme.solved_for_rates, y0, y, h * rate))
        for y0, y, rate in zip(coordinates.start(first), Y, rates, strict=True)
    ]

    # The objective and the constraints.
    final = coordinates.states([y[:, -1] for y in Y], first)
    earned = stretch * _running_value(layout, nodes, x, value)
    outputs = _outputs(layout, nodes, x, final, earned)
    f, rows = objective_and_rows(layout, v, outputs)
    return Nlp(v, ca.veccat(ca.MX(0, 1), *Y), f, rows, collocation_equations, outputs, earned)


def equations(
    formulas: NodeFormulas,
    coordinates: Plain,
    y: list[Any],
    first: list[Any],
    inputs: tuple[Any, list[Any], list[Any]],
    neighbours: Callable[[int, Any], Any],
) -> tuple[list[Any], list[Any], Any]:
    """Return the states x, the rates y', and the running value, from the node's formulas."""
    node = compiled(formulas, ca)
    t, v, p = inputs
    zeros = ca.MX.zeros(t.shape)  # added to a formula that is the same for all nodes or times
    x = [state + zeros for state in coordinates.states(y, first)]
    sent = node.sent(t, x, v, p)
    z = [ca.densify(neighbours(k, part + zeros)) for k, part in enumerate(sent)]
    rates = coordinates.rates(y, x, lambda states: node.rates(t, states, v, p, z))
    (value,) = node.value(t, x, v, p, z)
    return x, [rate + zeros for rate in rates], value + zeros


def defects(scheme: Equations, y0: Any, Y: Any, hF: Any) -> Any:
    """Return what is left of the collocation equations. Each interval begins where the last ends.

    Y has each interval's unknown states in turn, and hF their rates times the interval's width.
    """
    count = len(scheme.of_states)
    intervals = sparse.eye_array(Y.shape[1] // count)
    starts = ca.horzcat(y0, Y)[:, [k - k % count for k in range(Y.shape[1])]]
    rises = (Y - starts) @ constant(sparse.kron(intervals, scheme.of_states.T))
    return rises - hF @ constant(sparse.kron(intervals, scheme.of_rates.T))


def decisions(layout: Layout, v: Any) -> tuple[Any, Any, Any]:
    """Return the controls' coefficients, the seeds and the free scalars."""
    after_seeds = layout.n_levels + layout.functions.seeds.stop
    levels, seeds, scalars = ca.vertsplit(v, [0, layout.n_levels, after_seeds, v.numel()])
    if (fixed := layout.functions.data.seeding.fixed) is not None:
        seeds = ca.MX(dense(fixed))
    return ca.reshape(levels, -1, len(layout.durations)), seeds, scalars


def controls(layout: Layout, levels: Any, basis: Any) -> tuple[Any, Any]:
    """Return the controls, and what each costs per unit time, at the times of `basis`."""
    return layout.functions.segments.symbolic(levels @ constant(basis.T))


def _parameters(layout: Layout, nodes: Nodes) -> list[Any]:
    """Return each parameter as a number, or where it varies as a matrix."""
    flows, times = layout.functions.data.flows, layout.mesh.times.ravel()
    parameters = []
    for curve, values, factor in zip(
        flows.curves, flows.rates(times).T, nodes.factors, strict=True
    ):
        if factor is not None:
            parameters.append(ca.MX(dense(np.outer(factor, values))))
        else:
            parameters.append(
                _for_all(nodes, values) if isinstance(curve, Piecewise) else float(curve)
            )
    return parameters


def _running_value(layout: Layout, nodes: Nodes, x: list[Any], value: Any) -> Any:
    data = layout.functions.data
    earned = data.value_factor * value
    if data.state_value is not None:
        for c, worth in enumerate(data.state_value(layout.mesh.times.ravel()).T):
            if worth.any():
                earned += _for_all(nodes, worth) * x[c]
    return ca.densify(dense(nodes.weights).T @ earned)


def _outputs(layout: Layout, nodes: Nodes, x: list[Any], final: list[Any], earned: Any) -> Outputs:
    functions, mesh = layout.functions, layout.mesh
    data = functions.data

    reached = sum((final[c] for c in np.flatnonzero(data.flows.reached)), ca.MX.zeros(len(nodes)))
    sums = constant(nodes.reached_weights) @ reached
    for c, weights in nodes.final_weights.items():
        sums += constant(weights) @ final[c]
    sums += constant(functions.running[:, None] * 1.0) @ (earned @ dense(mesh.weights.ravel()))

    pairs = zip(functions.share_states, nodes.share_weights, strict=True)
    shares = [constant(weights[None]) @ x[c] for c, weights in pairs]
    return Outputs(ca.densify(sums), ca.densify(ca.vertcat(ca.MX(0, mesh.weights.size), *shares)))


def totals(layout: Layout, v: Any, outputs: Outputs) -> Any:
    """Return z: the seeds, the scalars, the sums, and by quadrature the costs and the integrals."""
    functions, mesh = layout.functions, layout.mesh
    levels, seeds, scalars = decisions(layout, v)
    stretch = functions.stretch(scalars)
    weights = stretch * dense(mesh.weights.ravel())
    u, rates = controls(layout, levels, layout.at_points)
    costs = constant(functions.counted) @ (rates @ weights)
    z = ca.vertcat(seeds, scalars, outputs.sums, costs, ca.MX.zeros(len(functions.integrands)))
    if not len(functions.integrands):
        return z
    t = stretch * dense(mesh.times.ravel()).T
    integrands = functions.integrands.function.map(t.numel())(t, u, rates, z, outputs.shares)
    return ca.vertcat(seeds, scalars, outputs.sums, costs, integrands @ weights)


def objective_and_rows(
    layout: Layout, v: Any, outputs: Outputs, z: Any = None
) -> tuple[Any, list[Any]]:
    """Return f, and the rows: at the deadline, at all times, and on the controls' slopes."""
    functions = layout.functions
    levels, seeds, scalars = decisions(layout, v)
    stretch = functions.stretch(scalars)
    z = totals(layout, v, outputs) if z is None else z

    ends = functions.ends.function(0, 0, 0, z, 0)
    f, at_deadline = ca.vertsplit(ends, [0, 1, ends.numel()])

    at_all_times = ca.MX(0, 1)
    if layout.imposed.any():
        t = stretch * dense(layout.check_times).T
        u, rates = controls(layout, levels, layout.at_checks)
        unseeded, by_seeds = functions.initial_shares()
        initial = dense(unseeded) + constant(by_seeds) @ seeds
        shares = ca.horzcat(initial, outputs.shares)[:, layout.check_columns.tolist()]
        path = functions.path.function.map(t.numel())(t, u, rates, z, shares)
        at_all_times = constant(layout.hull) @ ca.vec(path)

    changes = ca.MX(0, 1)
    if functions.data.limits_change:
        # A polynomial is no steeper than the polygon through its Bernstein coefficients.
        limited = np.flatnonzero(np.isfinite(functions.data.max_change)).tolist()
        u = functions.segments.symbolic(levels)[0][limited, :]
        changes = ca.vec(u[:, 1:] - u[:, :-1]) / stretch
    return f, [at_deadline, at_all_times, changes]


def row_bounds(layout: Layout) -> tuple[Array, Array]:
    """Return the least and the most that each of the problem's rows may be."""
    functions = layout.functions
    ends, path = functions.ends, functions.path
    limits = layout.hull @ (path.limits(layout.check_times) + layout.room).ravel()
    upper = np.append(np.zeros(len(ends) - 1), limits)
    equal = np.append(ends.equal[1:], (path.equal & layout.imposed)[layout.imposed])
    slopes = functions.data.max_change[np.isfinite(functions.data.max_change)]
    # Where two pieces meet no time passes, which makes such a control continuous.
    changes = np.outer(np.diff(layout.abscissae).round(14), slopes).ravel()
    return np.append(np.where(equal, upper, -np.inf), -changes), np.append(upper, changes)


def _for_all(nodes: Nodes, values: Array) -> Any:
    """Return values at the points as a matrix that has them for every node."""
    return ca.repmat(ca.MX(dense(values.ravel())).T, len(nodes), 1)
