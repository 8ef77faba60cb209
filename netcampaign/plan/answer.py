"""What a solver hands back. What it is given is `ProblemData`, in `problem/data.py`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netcampaign.base.frozen import FrozenMapping, StaysFrozen, frozen
from netcampaign.base.piecewise import Array, Piecewise
from netcampaign.plan.control import ControlCurve
from netcampaign.plan.trajectory import Trajectory
from netcampaign.problem.data import ProblemData


class Iterate(NamedTuple):
    """One iteration: its objective, and the solver's own measure of what is left to do."""

    objective: float
    residual: float

    @property
    def method(self) -> str | None:
        """What took the step: "sweep" or "ipopt", or None where that was not recorded."""
        return {Sweep: "sweep", IpoptStep: "ipopt"}.get(type(self))


class Sweep(Iterate):
    """A round of the forward-backward sweep."""

    __slots__ = ()


class IpoptStep(Iterate):
    """An iterate of IPOPT."""

    __slots__ = ()


class Plan(NamedTuple):
    """The decisions: the controls, and the seed variables x of a `Seeding`, shape (S,)."""

    control: ControlCurve
    seeds: Array


class Losses(NamedTuple):
    """The value that a plan would lose without each named seed, in the order of ``seeding.named``.

    `estimated` is true where the network was too large to carry out the plan once per seed.
    """

    values: Array
    estimated: bool = False


class Later:
    """A value that is worked out when it is first read, or pickled."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        if callable(self._value):
            self._value = self._value()
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self(),)


class _WhenRead:
    """A field that may be given as a `Later`, and reads as its value. It is None by default."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        value = None if instance is None else vars(instance)[self._name]
        return value() if isinstance(value, Later) else value

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SolverResult(StaysFrozen):
    """A plan, what it achieves, and the checks that it passed.

    A solver returns one even when it stops short, with `converged` false and the reason in
    `message`. The attributes that are not listed here are those of `Solution`.

    Attributes
    ----------
    plan : Plan
    trajectory : Trajectory
        It also holds the `terms` that were solved, in which a `Pick` has become named seeds.
    losses : callable that returns Losses, or None
        For named seeds. If a solver leaves it out, the mean-field equations supply it.
    """

    plan: Plan
    trajectory: Trajectory
    objective: float
    reach: float
    cost: float
    value: float | None = None
    dynamics: str = "mean-field"
    interval: tuple[float, float] | None = None
    budget_price: float | None = None
    prices: Mapping[str, Any] = field(default_factory=FrozenMapping)
    multipliers: Mapping[str, float | Array | Piecewise] = field(default_factory=FrozenMapping)
    variables: Mapping[str, float] = field(default_factory=FrozenMapping)
    losses: Callable[[], Losses] | None = None
    degree_objective: float | None = None
    converged: bool
    message: str
    iterations: int = 0
    history: tuple[Iterate, ...] = ()
    kkt_residual: float | None = None
    error_estimate: float | None = None
    upper_bound: float | None = None
    step_loss: float | None = _WhenRead()  # type: ignore[assignment]
    method: str
    form: str | None = None
    driver: str | None = None
    scheme: str | None = None
    mesh: Array
    setup_time: float = 0.0
    solve_time: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            mesh=frozen(self.mesh), value=self.reach if self.value is None else self.value
        )
        if self.losses is not None and not isinstance(self.losses, Later):
            vars(self).update(losses=Later(self.losses))
        for name in ("prices", "multipliers", "variables"):
            items = vars(self)[name].items()
            vars(self)[name] = FrozenMapping((key, _settled(value)) for key, value in items)

    @property
    def sweeps(self) -> int:
        """How many entries of `history` are rounds of the sweep."""
        return sum(isinstance(step, Sweep) for step in self.history)

    @property
    def terms(self) -> ProblemData:
        """The terms that were solved."""
        return self.trajectory.terms


def _settled(value: Any) -> Any:
    if isinstance(value, Piecewise):
        return value
    array = frozen(value)
    return array if array.ndim else float(array)
