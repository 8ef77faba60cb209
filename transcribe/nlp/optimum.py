"""A primal-dual solution on one mesh, and multipliers in a form that any mesh can start from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netcampaign.base.piecewise import Array, lagrange
from transcribe.integrator.base import Integrator
from transcribe.nlp.outputs import Slopes
from transcribe.nlp.statement import BUDGET, CAP
from transcribe.nlp.transcription import Multipliers, Transcription, Values


class Measure(NamedTuple):
    """The multipliers, (n, R), of rows that hold over n spans of time, of some `durations`."""

    durations: Array
    masses: Array

    def over(self, durations: Array) -> Array:
        """Spread them over other spans."""
        old, new = (np.append(0, np.cumsum(part)) for part in (self.durations, durations))
        totals = np.vstack([np.zeros(self.masses.shape[1]), np.cumsum(self.masses, axis=0)])
        moved = [np.diff(np.interp(new, old, total)) for total in totals.T]
        return np.reshape(moved, (len(moved), len(durations))).T


class Duals(NamedTuple):
    """Multipliers for `Formulas.ends`, `path` and `states`, in the problem's units."""

    ends: Array
    path: Measure
    states: Measure

    def scaled_for(self, nlp: Transcription) -> Array:
        """Return them for the scaled rows of an NLP."""
        slots = nlp.layout.check_slot
        path = self.path.over(nlp.durations[:, 0])[slots] / np.bincount(slots)[slots, None]
        states = self.states.over(nlp.layout.mesh.weights.ravel())
        return np.concatenate([self.ends, path[nlp.used], states], axis=None) / (
            nlp.row_scale * nlp.unit
        )


@dataclass(frozen=True, eq=False)
class Optimum:
    """What IPOPT found on one mesh.

    Attributes
    ----------
    point : Integrator
        Its weights are those of the Lagrangian, so its costates are the NLP's multipliers.
    scaled : ndarray
        The multipliers of the scaled rows, with 1 for the objective.
    slopes : Slopes
        Of each output, roughly.
    descent : ndarray, shaped like v
        The gradient of the scaled Lagrangian.
    """

    nlp: Transcription
    point: Integrator
    v: Array
    values: Values
    scaled: Array
    multipliers: Multipliers
    slopes: Slopes
    descent: Array
    status: str

    @property
    def objective(self) -> float:
        """The NLP's own."""
        return float(-self.values.rows[0] * self.nlp.unit)

    @property
    def violation(self) -> float:
        """The most by which a scaled row is broken."""
        over = (self.values.rows - self.nlp.most)[1:]
        return float(np.where(self.nlp.equal[1:], np.abs(over), over).max(initial=0))

    @property
    def duals(self) -> Duals:
        """The multipliers, apart from this mesh."""
        nlp, found = self.nlp, np.zeros((len(self.nlp.durations), len(self.nlp.formulas.path)))
        np.add.at(found, nlp.layout.check_slot, self.multipliers.path)
        states = Measure(self.point.mesh.weights.ravel(), self.multipliers.states)
        return Duals(self.multipliers.ends, Measure(nlp.durations[:, 0], found), states)

    @property
    def prices(self) -> Array:
        """What each column's spending counts for in the Lagrangian, shape (M,)."""
        formulas = self.nlp.formulas
        return -self.multipliers.by_z[formulas.costs] @ formulas.counted


def _cap_rows(nlp: Transcription) -> Array:
    of_cap = np.nonzero(nlp.used)[1] == nlp.formulas.path.places[CAP].start
    return nlp.on_path.start + np.flatnonzero(of_cap)


def saturated(nlp: Transcription, values: Values) -> bool:
    """Say whether the problem's budget takes all that its cap allows."""
    if BUDGET not in nlp.formulas.ends.places or CAP not in nlp.formulas.path.places:
        return False
    rows = _cap_rows(nlp)
    throughout = len(rows) > 0 and len(rows) + nlp.shut.all(axis=1).sum() >= len(nlp.durations)
    return bool(throughout and (nlp.most - values.rows)[rows].max() < 1e-8)


def one_sided(nlp: Transcription, values: Values, scaled: Array) -> Array:
    """Return the multipliers that are prices, where a saturated cap leaves a choice.

    The budget can then only fall, and the cap only rise.
    """
    if not saturated(nlp, values):
        return scaled
    rows, budget = _cap_rows(nlp), nlp.formulas.ends.places[BUDGET]
    slots = nlp.layout.check_slot[np.nonzero(nlp.used)[0][rows - nlp.on_path.start]]
    true, durations = scaled * nlp.row_scale, nlp.durations[slots, 0]
    density, scheme = true[rows] / durations, nlp.layout.mesh.scheme
    least = density.min()
    if len(nlp.durations) == nlp.layout.slot.size and len(rows) % len(scheme.c) == 0:
        least = min(
            least, (density.reshape(-1, len(scheme.c)) @ lagrange(scheme.c, [0, 1]).T).min()
        )
    true[rows], true[budget] = true[rows] - least * durations, true[budget] + least
    return true / nlp.row_scale
