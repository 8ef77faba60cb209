"""A problem as the arrays from which RR sets grow: renumbered links, and a grid of time."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from netcampaign.base.compiling import kernel
from netcampaign.base.piecewise import Array, Piecewise, merge_times, quadrature
from netcampaign.network.layers import Mixing
from netcampaign.network.network import Network, label_ranks
from netcampaign.plan.control import ControlCurve
from netcampaign.problem.data import ProblemData
from netcampaign.process.reverse.growth import Links, Rules

SERVED = (
    "SI, on any layers and with any rates, and SIR on one network with constant beta and gamma, "
    "where the controls only advertise and no state has a limit"
)


def traceable(terms: ProblemData) -> bool:
    """Say whether RR sets describe the model, by its transitions: see `SERVED`."""
    flows = terms.flows
    if flows.is_si:
        return True
    if (
        len(flows.layers) > 1
        or terms.state_value is not None
        or terms.conditions.ceiling is not None
    ):
        return False
    if flows.reached.tolist() != [0, 1, 1] or flows.seeded != 1:
        return False
    hearing = (flows.source == 0) & (flows.target == 1) & ~flows.outgoing
    hearing &= ~flows.by[:, [0, 2]].any(axis=1)
    recovery = (flows.source == 1) & (flows.target == 2) & ~flows.contact
    varying = np.array([isinstance(curve, Piecewise) for curve in flows.curves], dtype=bool)
    steady = not recovery.any() or not varying[recovery | flows.contact].any()
    told = all(
        (hearing & ~flows.contact)[a.transition] and a.gain.min() >= 0 for a in flows.actions
    )
    return bool((hearing | recovery).all()) and steady and told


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


def links_of(terms: ProblemData) -> Links:
    """Return the links of all layers, in the network's `Numbering`."""
    (order, _, own), layers = numbering(terms.network), terms.flows.layers
    if len(layers) == 1:
        return own
    blocks: list[Any] = []
    rows, scale, n = [], [], len(order)
    for layer in layers:
        first = sum(block.shape[0] for block in blocks)
        if layer.index is None:
            blocks.append(layer.adjacency[order][:, order])
            rows.append(first + np.arange(n))
        else:
            blocks.append(csr_array((np.ones(n), (layer.index[order], np.arange(n)))))
            rows.append(first + layer.index[order])
        scale.append(np.ones(n) if layer.index is None else Mixing(layer.index[order]).scale)
    matrix = csr_array(vstack(blocks, format="csr"))
    matrix.sort_indices()
    indptr = matrix.indptr.astype(np.intp)
    ends = _along_rows(indptr, matrix.data) if (matrix.data != 1).any() else np.empty(0)
    return Links(
        indptr, matrix.indices.astype(np.int32), ends, np.array(rows, np.intp), np.array(scale)
    )


class Mixture:
    """A value as ``offset + size * reach``, where that reach has a deadline drawn at random.

    Being informed by time t earns the state's value at t, so a running value mixes reaches.

    Attributes
    ----------
    odds : ndarray, shape (N,) or (2 N,)
        Each node's chance to be the root at the horizon, and then at any earlier deadline.
    """

    def __init__(self, terms: ProblemData) -> None:
        value, whole = terms.state_value, np.array([0, terms.horizon])
        self.offset, informed = map(float, (0, 0) if value is None else value.integrals(whole)[0])
        early = max(informed - self.offset, 0.0)
        self.size = 1.0 if terms.values_reach else terms.reach_value + early
        self.odds = terms.weights
        if early:
            self.odds = np.append(terms.final_weights, early * terms.weights) / self.size

    def value(self, reach: float) -> float:
        """Return the value of that mixed reach."""
        return float(self.offset + self.size * reach)

    def added(self, at_horizon: Array) -> Array:
        """Pad weights of the nodes at the horizon, (N,), to the shape of `odds`."""
        return np.pad(at_horizon, (0, len(self.odds) - len(at_horizon)))


@kernel
def _along_rows(indptr: Array, values: Array) -> Array:
    sums = values.copy()
    for j in range(len(indptr) - 1):
        for e in range(indptr[j] + 1, indptr[j + 1]):
            sums[e] += sums[e - 1]
    return sums


def time_grid(terms: ProblemData, *breaks: ArrayLike) -> Array:
    """Return the times between which integrals of rates are interpolated by straight lines."""
    cells = int(np.clip(2_000_000 // len(terms.flows.actions[0].gain), 16, 192))
    curves = [curve.breaks for curve in terms.flows.curves if isinstance(curve, Piecewise)]
    even = np.linspace(0, terms.horizon, cells + 1)
    return merge_times(terms.horizon, terms.breaks, *breaks, even, *curves)


def running_integral(function: Callable[[Array], Array], times: Array) -> Array:
    """Return the integral from 0 to each time, (G + 1, K), of a function with K values."""
    points, weights = quadrature(times, 3)
    parts = np.einsum("gp,gpk->gk", weights, function(points))
    return np.concatenate([np.zeros((1, parts.shape[1])), parts.cumsum(axis=0)])


def dose_of(terms: ProblemData, control: ControlCurve, times: Array) -> Array:
    """Return the rate at which the control converts, integrated to each time: (G + 1, Q)."""
    return terms.flows.advertising(running_integral(control, times))


def rules_of(
    terms: ProblemData, times: Array, odds: Array, shares: Array, dose: Array | float
) -> Rules:
    """Return the rules for roots drawn by a `Mixture`'s `odds`, under seeds and a `dose`."""
    flows, seeding, (order, place, _) = terms.flows, terms.seeding, numbering(terms.network)
    hearing = flows.source == 0
    kinds = np.array([flows.contact, hearing & ~flows.contact, ~hearing], dtype=float).T
    clock, spontaneous, recovery = running_integral(lambda t: flows.rates(t) @ kinds, times).T
    marks = np.linspace(0, clock[-1], 4 * len(times))
    group, pool = terms.groups.index[order].astype(np.int32), seeding.open[order] > 0
    seed, n = np.zeros(len(order)), len(order)
    if seeding.named is not None:
        willing = np.ones(n) if seeding.acceptance is None else seeding.acceptance
        seed[place[seeding.named]] = willing[seeding.named]
    initial = np.empty((0, 2))
    if seeding.initial is not None:
        initial = np.column_stack([seeding.initial[1], 1 - seeding.initial[0]])[order]
    # Roots that are alike lie side by side, which makes the strata effective.
    roots, deadlines = np.argsort(group, kind="stable"), np.zeros(len(times))
    chances = odds.reshape(-1, n)[:, order[roots]]
    if (value := terms.state_value) is not None and len(chances) > 1:
        deadlines = np.maximum.accumulate(
            running_integral(lambda t: np.diff(value(t)), times)[:, 0]
        )
        roots, deadlines = np.append(roots, n + roots), deadlines / deadlines[-1]
    sizes = np.bincount(group[pool], minlength=len(terms.groups)).astype(float)
    return Rules(
        roots=roots.astype(np.int32),
        odds=chances.cumsum(),
        deadlines=deadlines,
        group=group,
        kind=flows.classes[order].astype(np.int32),
        clock=clock.copy(),
        clocks=running_integral(flows.si_rates, times).T[:-1].copy(),
        guide=np.searchsorted(clock[1:-1], marks),
        gamma=float(recovery[-1] / clock[-1]) if clock[-1] else 0.0,
        dose=np.zeros((len(times), len(flows.actions[0].gain))) + spontaneous[:, None] + dose,
        initial=initial,
        seed=seed,
        pool=pool,
        sizes=sizes,
        drawn=shares * sizes,
        patience=0,
    )
