"""A problem as the arrays from which RR sets grow: renumbered links, and a grid of time."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.network.network import Network, label_ranks
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from netcampaign.problem.model_arrays import Flows
from netcampaign.process.reverse.growth import Links, Rules

SERVED = "SI, whose rates may vary, and SIR with constant beta and gamma"


def traceable(flows: Flows) -> bool:
    """Say whether RR sets describe the model, by its transitions: see `SERVED`."""
    if flows.is_si:
        return True
    if flows.reached.tolist() != [0, 1, 1] or flows.control != (0, 1) or flows.seeded != 1:
        return False
    hearing = (flows.source == 0) & (flows.target == 1) & ~flows.outgoing
    hearing &= ~flows.by[:, [0, 2]].any(axis=1)
    recovery = (flows.source == 1) & (flows.target == 2) & ~flows.contact
    varying = np.array([isinstance(curve, Piecewise) for curve in flows.curves], dtype=bool)
    steady = not recovery.any() or not varying[recovery | flows.contact].any()
    return bool((hearing | recovery).all()) and steady


class Numbering(NamedTuple):
    """The nodes by falling degree, then by label, so that nothing depends on their given order.

    ``values[order]`` takes a per-node array into this numbering, and ``place[j]`` a position.
    """

    order: Array
    place: Array
    links: Links


_numberings: weakref.WeakKeyDictionary[Network, Numbering] = weakref.WeakKeyDictionary()


def numbering(network: Network) -> Numbering:
    """Return the network's `Numbering`, which is built once."""
    if network not in _numberings:
        order = np.lexsort((label_ranks(network), -np.diff(network.adjacency.indptr)))
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        matrix = network.adjacency[order]
        matrix.indices, matrix.has_sorted_indices = place[matrix.indices], False
        matrix.indices = matrix.indices.astype(matrix.indptr.dtype, copy=False)
        matrix.sort_indices()
        indptr = matrix.indptr.astype(np.intp)
        ends = _along_rows(indptr, matrix.data) if network.weighted else np.empty(0)
        links = Links(indptr, matrix.indices.astype(np.int32, copy=False), ends)
        _numberings[network] = Numbering(order, place, links)
    return _numberings[network]


@kernel
def _along_rows(indptr: Array, values: Array) -> Array:
    sums = values.copy()
    for j in range(len(indptr) - 1):
        for e in range(indptr[j] + 1, indptr[j + 1]):
            sums[e] += sums[e - 1]
    return sums


def time_grid(terms: ProblemData, *breaks: ArrayLike) -> Array:
    """Return the times between which integrals of rates are interpolated by straight lines."""
    cells = int(np.clip(2_000_000 // len(terms.groups), 16, 192))
    curves = [curve.breaks for curve in terms.flows.curves if isinstance(curve, Piecewise)]
    even = np.linspace(0, terms.horizon, cells + 1)
    return merge_times(terms.horizon, terms.breaks, *breaks, even, *curves)


def running_integral(function: Callable[[Array], Array], times: Array) -> Array:
    """Return the integral from 0 to each time, (G + 1, K), of a function with K values."""
    points, weights = quadrature(times, 3)
    parts = np.einsum("gp,gpk->gk", weights, function(points))
    return np.concatenate([np.zeros((1, parts.shape[1])), parts.cumsum(axis=0)])


def dose_of(terms: ProblemData, control: ControlCurve, times: Array) -> Array:
    """Return the rate at which the control converts, integrated to each time: (G + 1, M)."""
    return running_integral(control, times) * terms.effect


def rules_of(
    terms: ProblemData, times: Array, odds: Array, shares: Array, dose: Array | float
) -> Rules:
    """Return the rules for roots drawn by `odds`, (N,), under seed variables and a `dose`."""
    flows, seeding, (order, place, _) = terms.flows, terms.seeding, numbering(terms.network)
    hearing = flows.source == 0
    kinds = np.array([flows.contact, hearing & ~flows.contact, ~hearing], dtype=float).T
    clock, spontaneous, recovery = running_integral(lambda t: flows.rates(t) @ kinds, times).T
    marks = np.linspace(0, clock[-1], 4 * len(times))
    group, pool = terms.groups.index[order].astype(np.int32), seeding.open[order] > 0
    seed = np.zeros(len(order), bool)
    if seeding.named is not None:
        seed[place[seeding.named]] = True
    initial = np.empty((0, 2))
    if seeding.initial is not None:
        initial = np.column_stack([seeding.initial[1], 1 - seeding.initial[0]])[order]
    # Roots that are alike lie side by side, which makes the strata effective.
    roots = np.argsort(group, kind="stable")
    sizes = np.bincount(group[pool], minlength=len(terms.groups)).astype(float)
    return Rules(
        roots=roots.astype(np.int32),
        odds=odds[order[roots]].cumsum(),
        group=group,
        clock=clock.copy(),
        guide=np.searchsorted(clock[1:-1], marks),
        gamma=float(recovery[-1] / clock[-1]) if clock[-1] else 0.0,
        dose=np.zeros((len(times), len(sizes))) + spontaneous[:, None] + dose,
        initial=initial,
        seed=seed,
        pool=pool,
        sizes=sizes,
        drawn=shares * sizes,
        patience=0,
    )
