"""Where a solve on one mesh begins, and how finely it works."""

from __future__ import annotations

from dataclasses import dataclass

from netcampaign.base.piecewise import Array
from netcampaign.plan.answer import Plan
from transcribe.integrator.base import Integrator, Weights
from transcribe.nlp.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Start:
    """A plan, with what is known of the optimum near it.

    Attributes
    ----------
    scalars : ndarray, optional
        The free scalars. By default their guesses.
    like : Integrator, optional
        The states of a similar plan. The solve may overwrite them.
    weights : Weights, optional
        Of the Lagrangian.
    by_sums : ndarray, optional
        What each sum at the deadline counts for in the Lagrangian.
    terminal_multipliers : ndarray, optional
        Of the floors and the target.
    unit : float
        The objective's size, where the plan itself does not show it.
    swept : bool
        Whether the sweep solved this very mesh, so that the plan may be optimal already.
    """

    mesh: Mesh
    plan: Plan
    scalars: Array | None = None
    like: Integrator | None = None
    weights: Weights | None = None
    by_sums: Array | None = None
    terminal_multipliers: Array | None = None
    unit: float = 1.0
    swept: bool = False

    @property
    def warm(self) -> bool:
        """Whether an optimiser has already worked on the plan."""
        return self.weights is not None


@dataclass(frozen=True)
class Settings:
    """How to solve on one mesh.

    Attributes
    ----------
    fixed_mesh : bool
        Whether the user chose the mesh.
    gap : float
        The objective that may be left ungained, as a part of its size.
    useful_gap, useful_violation : float
        A gap and a violation below which the mesh's own errors hide any gain. A form whose last
        digits are dear may stop at these.
    """

    driver: str
    max_iterations: int
    fixed_mesh: bool
    gap: float
    useful_gap: float
    useful_violation: float

    @property
    def inner(self) -> float:
        """The tolerance of the collocation equations; above this, line searches chase noise."""
        return min(max(30 * self.gap, 1e-14), 1e-8)
