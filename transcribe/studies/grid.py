"""A study's grid: its points, the solves that they need, and a good order for those."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

import netcampaign as nc
from netcampaign.base import checks
from netcampaign.network.group_by import CENTRALITIES
from netcampaign.problem.models import Model, named_rates
from netcampaign.problem.problem import Problem
from transcribe.studies.fingerprints import EDITION, Labels, fingerprint
from transcribe.studies.solving import PICKING, Job
from transcribe.studies.strategies import BASELINES, STRATEGIES

_MOST_POINTS = 1_000_000
_SETTINGS = (
    "cost", "budget", "seed_fraction", "horizon", "steps", "max_control", "control_effect",
    "seed_price", "max_seeds", "model", "seeds", "initial", "max_spending_rate", "min_reach",
    "target", "chance", "controls", "state_value", "reach_value", "max_share", "worth",
)  # fmt: skip
_GROUPING = ("groups", "centrality")


class Level(NamedTuple):
    """One value of a parameter, what the table calls it, and its fingerprint."""

    label: Any
    value: Any
    digest: str


Point = dict[str, Level]


class Grid:
    """All combinations of the values in `vary`.

    A job's key is a digest of the problem, the point and the options, so a result on disk is
    found again by exactly the studies that it is valid for.
    """

    def __init__(
        self, problem: Problem, vary: Any, options: Any, rng: int, samples: int | str | None
    ) -> None:
        self._problem, self._rng, self._samples = problem, rng, samples
        labelled = _checked(problem, vary)
        horizons = [value for _, value in labelled.get("horizon", []) if _is_number(value)]
        longest = max(filter(math.isfinite, [problem.horizon, *horizons]))
        seeds = [problem.seeds, *(value for _, value in labelled.get("seeds", []))]
        self.has_persons = any(isinstance(value, nc.Named | nc.Pick) for value in seeds) or (
            "count" in labelled or any(s == "degree" for _, s in labelled.get("strategy", []))
        )
        base = [EDITION, problem, options, rng, samples]
        named = isinstance(problem.seeds, nc.Named | nc.Pick) or problem.initial is not None
        if named or labelled.keys() & {"seeds", "initial"}:  # then it matters who bears which label
            base.append(Labels(problem.network.nodes))
        self._base = fingerprint(base, longest)
        self.axes = {
            name: [
                Level(label, value, fingerprint([value, self._attribute(name, value)], longest))
                for label, value in pairs
            ]
            for name, pairs in labelled.items()
        }
        self.points: list[Point] = [
            dict(zip(self.axes, levels, strict=True))
            for levels in itertools.product(*self.axes.values())
        ]
        self._groups: dict[str, Any] = {}

    def _attribute(self, name: str, value: Any) -> Any:
        """What counts beside a value: the node attribute that it groups by, or its labels."""
        if name == "initial":
            return Labels(value)
        by = {"centrality": value, "groups": self._problem.groups.by}.get(name)
        return self._problem.network.attributes.get(by) if isinstance(by, str) else None

    def key(self, point: Point) -> str:
        """Return the name of the solve that `point` needs."""
        return fingerprint([self._base, _digests(self._essential(point))], 0)

    def static(self, point: Point) -> Point:
        """Return the point that holds the static baseline of `point`."""
        return point | {"strategy": Level("static", "static", fingerprint(["static", None], 0))}

    def _essential(self, point: Point) -> Point:
        """A baseline treats all groups alike, so one solve serves every grouping."""
        if "strategy" not in point or point["strategy"].value not in BASELINES:
            return point
        problem = self._problem
        varied = {name: level.value for name, level in point.items() if name in _SETTINGS}
        settings = {name: getattr(problem, name) for name in _SETTINGS} | varied
        if settings["min_reach"] is not None:
            return point
        parts = list(settings.values())
        for cost in (problem.cost, settings["cost"]):
            if dataclasses.is_dataclass(cost):
                parts += [getattr(cost, field.name) for field in dataclasses.fields(cost)]
        if any(isinstance(part, Mapping | list | tuple | np.ndarray) for part in parts):
            return point
        return {name: level for name, level in point.items() if name not in _GROUPING}

    def chains(self, points: Iterable[Point]) -> list[list[Job]]:
        """Return the jobs of `points` in runs along one parameter, each a start for the next."""
        smooth = [
            name
            for name, levels in self.axes.items()
            if name not in _GROUPING and all(_is_number(level.value) for level in levels)
        ]
        along = max(smooth, key=lambda name: len(self.axes[name]), default=None)
        chains: dict[Any, list[Job]] = {}
        for point in sorted(points, key=lambda point: point[along].value if along else 0):
            essential = self._essential(point)
            rest = _digests({name: level for name, level in essential.items() if name != along})
            chains.setdefault(rest, []).append(self._job(essential))
        return list(chains.values())

    def _job(self, point: Point) -> Job:
        changes = {name: level.value for name, level in point.items() if name not in _GROUPING}
        strategy, grouping = changes.pop("strategy", None), None
        if named := {name: point[name] for name in _GROUPING if name in point}:
            grouping = str(_digests(named))
            self._groups.setdefault(grouping, {name: level.value for name, level in named.items()})
        return Job(self.key(point), strategy, changes, grouping)

    def groupings(self) -> dict[str, nc.Groups | str]:
        """Make the groups that the jobs so far refer to, or say why they cannot be made."""
        made: dict[str, nc.Groups | str] = {}
        for name, arguments in self._groups.items():
            try:
                made[name] = self._regroup(**arguments)
            except nc.InputError as error:
                made[name] = str(error)
        return made

    def _regroup(self, groups: Any = None, centrality: Any = None) -> nc.Groups:
        if isinstance(groups, nc.Groups):
            return groups
        network, base = self._problem.network, self._problem.groups
        own = base.by.partition(" (estimated")[0] if base.by else None
        by: Any = own if centrality is None else centrality
        sizes: dict[str, Any] = {"n_groups": len(base) if groups is None else groups}
        name = by if isinstance(by, str) else None
        if groups is None and base.scores is not None and name in (*CENTRALITIES, None):
            sizes = {"shares": base.sizes}
        if name == own and base.scores is not None and own not in network.attributes:
            if groups is None:
                return base
            if base.by not in CENTRALITIES:  # an estimate or a score, which cannot be made again
                return nc.group_by(network, base.scores, rng=self._rng, **sizes)
        if name in ("closeness", "betweenness"):
            sizes["samples"] = self._samples
        return nc.group_by(network, by, rng=self._rng, **sizes)


def _digests(point: Point) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((name, level.digest) for name, level in point.items()))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def _checked(problem: Problem, vary: Any) -> dict[str, list[tuple[Any, Any]]]:
    """Return each parameter's (label, value) pairs. Misspellings are refused before any solve."""
    if not isinstance(vary, Mapping) or not vary:
        raise nc.InputError('vary must give each parameter its values: {"cost": [1, 5, 25]}.')
    models = [problem.model]
    if "model" in vary:
        models = [model for _, model in _labelled("model", vary["model"])]
    rates = dict.fromkeys(
        n for m in models if isinstance(m, Model | nc.Equations) for n in named_rates(m)
    )
    for name in vary:
        checks.choice(
            "A name in vary", name, [*_SETTINGS, *PICKING, *rates, *_GROUPING, "strategy"]
        )
    axes = {name: _labelled(name, values) for name, values in vary.items()}
    if (size := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise nc.InputError(f"vary makes {size:,} points. Keep it to {_MOST_POINTS:,}.")
    _check_seeds([value for _, value in axes.get("seeds", [(None, problem.seeds)])], axes)
    for _, value in axes.get("strategy", []):
        checks.choice("strategy", value, STRATEGIES)
    for _, value in axes.get("centrality", []):
        if isinstance(value, str):
            names = [*CENTRALITIES, "community", *problem.network.attributes]
            checks.choice("centrality", value, names)
    ready = [isinstance(value, nc.Groups) for _, value in axes.get("groups", [])]
    if "centrality" in axes and any(ready):
        raise nc.InputError("vary cannot combine centrality with ready-made Groups. Give counts.")
    if "centrality" not in axes and not all(ready) and problem.groups.by is None:
        raise nc.InputError(
            "To vary the number of groups, make them with group_by, or vary centrality too."
        )
    return axes


def _check_seeds(seeds: list[Any], names: Collection[str]) -> None:
    """Refuse to vary what these seeds would ignore."""
    if "count" in names and "allowance" in names:
        raise nc.InputError("A Pick has a count or an allowance. Vary just one of them.")
    if "allowance" in names and any(getattr(value, "price", None) is None for value in seeds):
        raise nc.InputError(
            "To vary allowance, the seeds need fees: seeds=nc.Pick(allowance=..., price=...)."
        )
    persons = "count" in names or all(isinstance(value, nc.Named | nc.Pick) for value in seeds)
    if persons and "seed_fraction" in names:
        raise nc.InputError("seed_fraction does not apply to named seeds. Vary count instead.")


def _labelled(name: str, values: Any) -> list[tuple[Any, Any]]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise nc.InputError(f"vary[{name!r}] must be a list of values, such as [{values!r}].")
    if isinstance(values, Mapping):
        pairs = list(values.items())
    else:
        plain = [v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values]
        pairs = [
            (v if v is None or isinstance(v, str | int | float) else repr(v), v) for v in plain
        ]
    if not pairs:
        raise nc.InputError(f"vary[{name!r}] is empty. Give it at least one value.")
    if len({label for label, _ in pairs}) < len(pairs):
        raise nc.InputError(
            f"vary[{name!r}] has values that look the same in the table. Remove the repeats, or "
            'name them: {"slow": value, "fast": value}.'
        )
    return pairs
