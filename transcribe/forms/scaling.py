"""Scaling of the NLP, so that IPOPT's tolerances mean the same in every problem.

The objective and each row are divided by their sizes. A decision is multiplied by the root of its
estimated curvature (Jacobi's scaling), so that the square of a gradient is about what it can gain.
"""

from __future__ import annotations

import numpy as np

from netcampaign.base.piecewise import Array
from transcribe.forms.constraints import Constraints, Values
from transcribe.forms.start import Start
from transcribe.integrator.base import Integrator
from transcribe.ipopt.program import Scaling
from transcribe.nlp.collocation import Outputs
from transcribe.nlp.functions import Functions
from transcribe.nlp.layout import Layout
from transcribe.nlp.rows import Arguments

# An estimate is kept above this part of its mean, so that nothing is scaled by 0.
_FLOOR = 1e-3
# Below this part of its former size, a quantity has vanished and tells nothing.
_VANISHED = 1e-9


def scaling(
    constraints: Constraints,
    v: Array,
    outputs: Outputs,
    start: Start,
    integrator: Integrator | None,
) -> Scaling:
    """Return the scaling near some decisions.

    With a control law it takes an `integrator` that holds about the Lagrangian's costates.
    """
    layout = constraints.layout
    values = constraints.checked_values(v, outputs)
    by_z = constraints.sensitivities(v, outputs, np.zeros(len(values.g))).by_z
    unit = _objective_size(layout.functions, values.z, by_z, start.unit)
    if integrator is None:
        curvatures = _plain_curvatures(layout, v)
    else:
        curvatures = _curvatures(
            layout, v, integrator, unit if start.warm else 1.0, warm=start.warm
        )
    return Scaling(np.sqrt(curvatures), 1 / unit, 1 / _row_sizes(constraints, v, outputs, values))


def _objective_size(functions: Functions, z: Array, by_z: Array, former: float) -> float:
    """Return what the objective gains by reaching everyone, or else what it loses."""
    stakes = np.abs(by_z * z)
    at_least_one = np.abs(by_z) * np.maximum(np.abs(z), 1)
    gain = at_least_one[functions.seeds].sum() + at_least_one[functions.sums].sum()
    loss = stakes[functions.scalars].sum() + stakes[functions.costs.start :].sum()
    size = max(gain, loss)
    return float(size) if _VANISHED * former < size < np.inf else former


def at_checks(layout: Layout, v: Array, outputs: Outputs, z: Array) -> Arguments:
    """Return the arguments of the path constraints at the checks."""
    functions = layout.functions
    levels, seeds, _ = layout.split(v)
    u = functions.segments.join(layout.at_checks @ levels)
    unseeded, by_seeds = functions.initial_shares()
    at_points = outputs.shares.reshape(layout.mesh.weights.size, len(unseeded))
    shares = np.vstack([unseeded + by_seeds @ seeds, at_points])[layout.check_columns]
    return functions.arguments(layout.check_times, u, z, shares)


def _row_sizes(constraints: Constraints, v: Array, outputs: Outputs, values: Values) -> Array:
    layout = constraints.layout
    functions = layout.functions
    sizes = np.full(len(values.g), typical_levels(layout, v).max())  # for the controls' changes
    sizes[constraints.on_ends] = functions.ends.sizes(functions.at_end(values.z))[1:]
    if layout.imposed.any():
        of_path = functions.path.sizes(at_checks(layout, v, outputs, values.z))
        sizes[constraints.on_path] = of_path[np.nonzero(layout.imposed)[1]]
    return sizes


def typical_levels(layout: Layout, v: Array) -> Array:
    """Return a size for each segment, (C,): its range, unless the plan is far below that."""
    segments = layout.functions.segments
    reach = 10 * layout.split(v)[0].max()
    span = np.minimum(segments.high - segments.low, reach if reach > _VANISHED else 1.0)
    return np.where(span > 0, span, 1.0)


def _plain_curvatures(layout: Layout, v: Array) -> Array:
    """Take it that moving everything by its whole size changes the objective by its own."""
    functions = layout.functions
    shares = functions.data.spending.shares[functions.segments.group]
    of_levels = np.outer(layout.durations, shares / typical_levels(layout, v) ** 2)
    scalars = np.abs(layout.split(v)[2])
    of_scalars = 1 / np.where(scalars > _VANISHED, scalars, 1) ** 2
    return np.concatenate([of_levels, functions.data.seeding.simplex.price, of_scalars], axis=None)


def _curvatures(
    layout: Layout, v: Array, integrator: Integrator, unit: float, *, warm: bool
) -> Array:
    """Estimate the diagonal: the cost's curvature, and that of a control using up its audience."""
    data, segments = layout.functions.data, layout.functions.segments
    durations = layout.durations[:, None]
    levels = layout.split(v)[0]

    switching = integrator.switching(layout.mesh.times)
    gain = np.abs(layout.split(layout.pull_back(switching, integrator.seed_gradient))[0]) / unit
    # Where the states are indifferent, as when all are reached, the steps still need a size.
    shares = data.spending.shares[segments.group]
    gain = np.maximum(gain, durations * (_FLOOR * (gain.sum() or 1) * shares + _VANISHED * _FLOOR))
    largest = levels.max() if levels.max() > _VANISHED else 1.0
    typical = np.maximum(levels, (levels.mean(axis=0) + largest / 10) / 10)
    # The price of spending is the one at which these levels would be optimal.
    price = (typical * gain).sum() / (durations * typical * segments.slope(typical)).sum()
    curvature = segments.curvature(typical)
    if warm:  # a cost such as u**1.5 curves far more near 0, where the law may want a level
        wanted = data.spending.best((gain / durations / price)[:, : len(data.effect)])
        near = np.maximum(np.maximum(levels, segments.split(wanted)), _VANISHED * largest)
        curvature = np.maximum(curvature, segments.curvature(near))
    of_cost = durations * price * curvature
    of_audience = np.maximum(data.effect, _FLOOR)[segments.group] * gain

    # A seed's gradient falls to a third as its group fills, and never exceeds what is at stake.
    stake = max(np.abs(integrator.weights.final).sum() / unit, 1)
    slope = 3 * np.abs(integrator.seed_gradient).sum() / unit
    of_seeds = 3 * np.clip(slope, _VANISHED, stake) * data.seeding.simplex.price
    return np.append(of_cost + of_audience, of_seeds)
