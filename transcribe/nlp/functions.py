"""A statement, compiled: its rows at the deadline, its rows at all times, and what they need."""

from __future__ import annotations

import functools
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from netcampaign.base.piecewise import Array, approximate, merge_times
from netcampaign.dynamics.formulas import formulas_of
from transcribe.nlp.rows import Arguments, Rows
from transcribe.nlp.segments import Segments
from transcribe.nlp.statement import BUDGET, CAP, HORIZON, Constraint, Statement, Sum


class Functions:
    """The rows of a statement, as functions of `Arguments`.

    z holds the S seed variables, the V free scalars, and the totals: Q sums of the states at the
    deadline, J costs, and I integrals. Only the symbols that some row uses are kept.

    Attributes
    ----------
    every_state : bool
        Whether the NLP also has the states of the reach, though no row needs them.
    between_checks : bool
        Whether path constraints are held between the checks too, which errs on the safe side.
    ends : Rows
        Minus the objective, and then the constraints on z alone.
    path : Rows
        What must hold at all times.
    integrands : Rows
    reached_weights : sparse array, shape (Q, N)
        What each node's chance of being reached adds to each sum.
    final_weights : dict from a state to a sparse array, shape (Q, N)
        The same for that state at the deadline.
    running : ndarray of bool, shape (Q,)
        Which sums include the problem's running value.
    share_states, share_weights : ndarray, shapes (any,) and (any, N)
    counted : ndarray, shape (J, M)
        The columns that each cost includes. The first is the whole cost.
    seeds, scalars, sums, costs, integrals : slice
        Their places in z.
    """

    def __init__(
        self, statement: Statement, *, every_state: bool = False, between_checks: bool = True
    ) -> None:
        self.between_checks = between_checks
        self.every_state = every_state
        self.statement = statement
        self.data = statement.data
        self.segments = Segments(self.data)
        self.formulas = formulas_of(self.data.flows)

        items = [Constraint("", ca.SX(0), statement.objective), *statement.constraints]
        used = _symbols(*(item.left - item.right for item in items))
        integrals = [pair for pair in statement.integrals if pair[0].element_hash() in used]
        used |= _symbols(*(integrand for _, integrand in integrals))
        used.add(statement.cost.element_hash())
        costs = [pair for pair in statement.costs.values() if pair[0].element_hash() in used]
        entries = [item for item in statement.sums.values() if item.symbol.element_hash() in used]
        sums = [entry for entry in entries if not entry.varies]
        shares = [entry for entry in entries if entry.varies]
        self._read_sums(sums, shares)
        self.counted = np.array([counted for _, counted in costs])

        parts = [statement.x, statement.scalars, _column(sums), _column(costs), _column(integrals)]
        edges = np.cumsum([0, *(part.numel() for part in parts)]).tolist()
        places = [slice(*pair) for pair in pairwise(edges)]
        self.seeds, self.scalars, self.sums, self.costs, self.integrals = places
        z = ca.vertcat(*parts)
        self.symbols = Arguments(statement.t, statement.u, statement.rates, z, _column(shares))

        always = [bool(item.limit) or statement.varies(item.left - item.right) for item in items]
        self.ends = Rows([a for a, b in zip(items, always, strict=True) if not b], self.symbols)
        self.path = Rows([a for a, b in zip(items, always, strict=True) if b], self.symbols)
        integrands = [Constraint(str(symbol), f, ca.SX(0)) for symbol, f in integrals]
        self.integrands = Rows(integrands, self.symbols)

    def _read_sums(self, sums: list[Sum], shares: list[Sum]) -> None:
        size = self.data.network.n_nodes
        self.running = np.array([entry.running for entry in sums], bool)
        self.reached_weights = _matrix(sums, None, size)
        final_states = sorted({entry.state for entry in sums if entry.state is not None})
        self.final_weights = {state: _matrix(sums, state, size) for state in final_states}
        self.share_states = np.array([entry.state for entry in shares], int)
        self.share_weights = np.zeros((len(shares), size))
        for row, entry in zip(self.share_weights, shares, strict=True):
            row[entry.nodes] = entry.weights

    def stretch(self, scalars: Any) -> Any:
        """Return the deadline as a multiple of the problem's, given the free scalars."""
        names = list(self.statement.variables)
        return scalars[names.index(HORIZON)] if HORIZON in names else 1.0

    def arguments(self, times: Array, u: Array, z: Array, shares: Array) -> Arguments:
        """Return the arguments at n times of the mesh, for controls of shape (n, M)."""
        t = self.stretch(z[self.scalars]) * times
        return Arguments(t, u, self.data.spending.rate(u), z, shares)

    def at_end(self, z: Array) -> Arguments:
        """Return the arguments of `ends`."""
        u = np.zeros((1, len(self.data.effect)))
        return Arguments(np.zeros(1), u, u, z, np.zeros((1, len(self.share_states))))

    def initial_shares(self) -> tuple[Array, Array]:
        """Return a and B of the shares at time 0, which are ``a + B @ seeds``."""
        seeding, flows = self.data.seeding, self.data.flows
        unseeded = seeding.start(np.zeros(self.seeds.stop), flows)[self.share_states]
        moved = (self.share_states == flows.seeded) * 1.0 - (self.share_states == 0)
        slopes = [seeding.by_variable(weights) for weights in self.share_weights]
        slopes_by_seeds = moved[:, None] * np.reshape(slopes, (len(moved), self.seeds.stop))
        return (self.share_weights * unseeded).sum(axis=1), slopes_by_seeds

    @functools.cached_property
    def needed_states(self) -> list[int]:
        """The states that some row depends on, directly or through others."""
        data = self.data
        wanted = {*self.share_states.tolist(), *self.final_weights}
        if self.reached_weights.data.any() or self.every_state:
            wanted.update(np.flatnonzero(data.flows.reached).tolist())
        if data.state_value is not None:
            wanted.update(np.flatnonzero(data.state_value.values.any(axis=(0, 1))).tolist())
        return self.formulas.needed(frozenset(wanted))

    @functools.cached_property
    def has_control_law(self) -> bool:
        """Whether the control follows from the switching function by inverting g'.

        That needs a strictly convex cost with one price, rates that are affine in the controls, and
        nothing that holds at all times but the problem's own cap.
        """
        statement, data = self.statement, self.data
        if data.spending.linear or not self.formulas.affine or data.limits_change:
            return False
        if statement.variables or len(self.integrands) or set(self.path.places) - {CAP}:
            return False
        on_costs = self.ends.depend_on(self.symbols.z[self.costs])
        others = [
            on_costs[place] for name, place in self.ends.places.items() if name not in _PRICED
        ]
        return statement.has_own_objective and not any(part.any() for part in others)

    @functools.cached_property
    def has_curved_rows(self) -> bool:
        """Whether a path constraint is not linear in the controls, as a cap on spending is."""
        on_rates = self.path.depend_on(self.symbols.rates).any()
        return bool(self.path.curved.any() or (on_rates and not self.data.spending.flat.all()))

    @property
    def is_curved(self) -> bool:
        """Whether the objective curves every control, and no state is limited."""
        if self.path.on_shares.any() or self.data.limits_change:
            return False
        priced = self.ends.depend_on(self.symbols.z[self.costs]).any()
        by_cost = priced and not self.data.spending.linear
        return bool(by_cost or not self.formulas.affine or self.integrands.curved.any())

    @functools.cached_property
    def breaks(self) -> Array:
        """0, T and every time between them that a mesh must contain."""
        corners = [self.data.breaks]
        for rows in (self.path, self.integrands):
            if rows.depend_on(self.statement.t).any():
                corners.append(self._corners(rows))
        return merge_times(self.data.horizon, *corners)

    def _corners(self, rows: Rows) -> Array:
        """Return the times at which some rows jump or kink."""
        # Any values will do at which no term vanishes by chance.
        parts = [np.linspace(0.0137, 0.0291, symbol.numel()) for symbol in self.symbols[1:]]
        u, rates, z, shares = parts

        def values(t: float) -> Array:
            found = rows.values(Arguments(np.array([t]), u[None], rates[None], z, shares[None]))
            return np.nan_to_num(found[0], posinf=0, neginf=0)

        # Rounded, a jump at a round time is at exactly that time.
        return approximate("A constraint", values, self.data.horizon).corners.round(10)


# The rows that give spending its one price: the objective and the budget.
_PRICED = "", BUDGET


def _column(entries: list[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *(entry[0] for entry in entries))


def _symbols(*expressions: Any) -> set[int]:
    return {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(ca.SX(0, 1), *expressions))}


def _matrix(sums: list[Sum], state: int | None, size: int) -> Any:
    """Return the weights of the sums of one state as rows of a sparse matrix; the others are 0."""
    own = [entry for entry in sums if entry.state == state]
    weights = np.concatenate([np.empty(0), *(entry.weights for entry in own)])
    nodes = np.concatenate([np.empty(0, int), *(entry.nodes for entry in own)])
    starts = np.cumsum([0, *(len(entry.nodes) * (entry.state == state) for entry in sums)])
    return sparse.csr_array((weights, nodes, starts), (len(sums), size))
