"""Who starts, as arrays: the initial state, the named seeds, and those left to choose."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.frozen import frozen
from netcampaign.base.piecewise import Array
from netcampaign.base.simplex import Simplex
from netcampaign.network.groups import Groups, group_means
from netcampaign.problem.choice import Choice
from netcampaign.problem.model_arrays import Flows


@dataclass(frozen=True, eq=False)
class Seeding:
    """The state at time 0, as a function of S seed variables x.

    An open node j is a seed with the chance ``x[index[j]]``, or for sure if it is `named`. The
    variables are the groups' shares, except while nodes are chosen: then each candidate has one.

    Attributes
    ----------
    index : ndarray of int, shape (N,)
    simplex : Simplex
        Where x may lie.
    fixed : ndarray of shape (S,), or None
        x, where it is given or the simplex leaves no choice. With named seeds it is all 0.
    initial : ndarray of shape (C, N), or None
        The probabilities before any seed. None means that everyone is open: in the first state.
    named : ndarray of int, or None
        The positions of the named seeds. None where seeds are shares.
    choice : Choice or None
        The nodes that are still to be picked. `netcampaign.selection` turns it into `named`.
    acceptance : ndarray of shape (N,), or None
        The chance that a node accepts if it is named or picked. None means that all do.
    """

    index: Array
    simplex: Simplex
    fixed: Array | None
    initial: Array | None = None
    named: Array | None = None
    choice: Choice | None = None
    acceptance: Array | None = None

    @functools.cached_property
    def _willing(self) -> Array:
        """Each node's chance of becoming a seed if it is asked, shape (N,)."""
        chance = np.ones(len(self.index)) if self.initial is None else self.initial[0]
        return chance if self.acceptance is None else chance * self.acceptance

    @functools.cached_property
    def open(self) -> Array:
        """The derivative of each node's chance of being a seed by its variable, shape (N,)."""
        chance = self._willing.copy()
        if self.named is not None:
            chance[self.named] = 0
        return chance

    def default(self) -> Array:
        """Return the fixed seeds, or else uniform ones."""
        return self.simplex.uniform() if self.fixed is None else self.fixed

    def unseeded(self, x: Array) -> Array:
        """Return each node's chance of being in the first state at time 0, shape (N,)."""
        return (1 if self.initial is None else self.initial[0]) - self.seeded(x)

    def invited(self, x: Array) -> Array:
        """Return each node's chance of being asked to be a seed, shape (N,)."""
        chance = x.take(self.index)
        if self.named is not None:
            chance[self.named] = 1
        return chance

    def seeded(self, x: Array) -> Array:
        """Return each node's chance of being a seed, shape (N,)."""
        return self.invited(x) * self._willing

    def start(self, x: Array, flows: Flows) -> Array:
        """Return the probability of each state at time 0, shape (C, N)."""
        shape = flows.n_states, len(self.index)
        p = np.zeros(shape) if self.initial is None else self.initial.copy()
        p[0] = self.unseeded(x)
        p[flows.seeded] += self.seeded(x)
        return p

    def by_variable(self, gradient: Array) -> Array:
        """Turn a derivative by each node's chance of being a seed, (N,), into that by x, (S,)."""
        return np.bincount(self.index, self.open * gradient, len(self.simplex.cap))

    def shares(self, x: Array, groups: Groups) -> Array:
        """Return the share of each group that is seeded, shape (M,)."""
        if self.initial is None and self.named is None:
            return x
        return group_means(groups, self.seeded(x))

    def with_nodes(self, nodes: Array, groups: Groups) -> Seeding:
        """Return the seeding of exactly these nodes, on top of the same initial state."""
        none = frozen(np.zeros(len(groups)))
        simplex = Simplex(groups.fractions, none, 0.0)
        return Seeding(
            groups.index, simplex, none, self.initial, frozen(nodes, np.intp), None, self.acceptance
        )

    def over_nodes(self, nodes: Array, fees: Array, total: float) -> Seeding:
        """Return the seeding in which each of `nodes` has a variable, and ``fees @ x == total``.

        One last variable, held at 0, serves all other nodes.
        """
        n = len(self.index)
        index = np.full(n, len(nodes))
        index[nodes] = np.arange(len(nodes))
        # In units of the whole network, as the groups' shares are.
        unit = n * fees.mean()
        simplex = Simplex(
            np.append(fees / unit, 1), np.append(np.ones(len(nodes)), 0), total / unit
        )
        fixed = simplex.only_point()
        return dataclasses.replace(self, index=index, simplex=simplex, fixed=fixed, choice=None)


def open_shares(initial: Array | None, groups: Groups) -> Array:
    """Return the share of each group that is open at time 0, shape (M,)."""
    if initial is None:
        return np.ones(len(groups))
    return group_means(groups, initial[0])


def given_shares(shares: Array, groups: Groups, initial: Array | None) -> Seeding:
    """Return the seeding of these shares of the groups, shape (M,), taken from their open nodes."""
    room = open_shares(initial, groups)
    if (over := shares > np.maximum(room, 0) + 1e-12).any():
        m = over.argmax()
        raise InputError(
            f"seeds asks for a share of {shares[m]:g} of group {groups.names[m]!r}, but initial "
            f"leaves only {room[m]:.6g} of it open. Lower it."
        )
    x = frozen(np.minimum(shares / np.where(room > 0, room, 1), 1))
    simplex = Simplex(groups.fractions, np.ones(len(groups)), float(groups.fractions @ x))
    return Seeding(groups.index, simplex, x, initial)


def chosen_shares(
    groups: Groups, initial: Array | None, price: Array, most: Array, total: float, *, uniform: bool
) -> Seeding:
    """Return the seeding of shares up to `most`, with ``sum(price * p * shares) == total``."""
    room = open_shares(initial, groups)
    scale = np.where(room > 0, room, 1)
    simplex = Simplex(groups.fractions * price * scale, np.clip(room, 0, most) / scale, total)
    if total > (space := simplex.price @ simplex.cap) * (1 + 1e-12):
        limits = "max_seeds and seed_price" if initial is None else "initial and max_seeds"
        raise InputError(
            f"seed_fraction {total:g} cannot be placed: {limits} leave room for {space:.6g}. "
            "Lower it, or raise max_seeds."
        )
    x = simplex.only_point()
    x = simplex.uniform() if x is None and uniform else x
    return Seeding(groups.index, simplex, None if x is None else frozen(x), initial)
