"""A digest of everything that a result depends on, the same in every process and every release.

Study folders are named by these digests, so what counts for a given input must never change.
An argument that a later release adds counts only where it is not at its default.
"""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from netcampaign.formulas.of_control import Formula
from netcampaign.network.groups import Groups
from netcampaign.network.labels import sort_key
from netcampaign.network.network import Network, label_ranks
from netcampaign.problem.costs import Cost, LinearQuadratic, PowerLaw, Quadratic
from netcampaign.problem.models import Model, Transition
from netcampaign.problem.problem import Problem, terms_of
from netcampaign.problem.seeds import Named, Pick

# Raise this only if finished points are no longer to be trusted: every older folder is refused.
EDITION = "0.1.0"
# The fields that count even at their defaults, because they did so in the first release.
_ALWAYS = {
    Problem: "network groups model cost horizon seed_fraction seeds budget max_control weights "
    "control_effect seed_price max_seeds steps",
    Model: "states transitions seeded control reached parameters",
    Transition: "source target rate by outgoing name",
    Quadratic: "b",
    PowerLaw: "b exponent",
    LinearQuadratic: "a b",
    Cost: "function b up_to",
}


@dataclasses.dataclass(frozen=True)
class Labels:
    """Marks a value that holds labels, whose long numbers must not be rounded to floats."""

    value: Any


def fingerprint(value: Any, horizon: float) -> str:
    """Return a digest of `value`. A function of time counts by its values up to `horizon`."""
    digest = hashlib.sha256()
    for part in _parts(value, horizon, exact=False):
        data = part if isinstance(part, bytes) else repr(part).encode("utf-8", "backslashreplace")
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()[:32]


def _parts(value: Any, horizon: float, *, exact: bool) -> Iterator[Any]:
    exact = exact or isinstance(value, Labels | Named | Pick)
    if exact and hasattr(value, "to_numpy"):  # of pandas, whose repr leaves rows out
        value = list(value.items()) if hasattr(value, "items") else value.tolist()
    if isinstance(value, np.ndarray) and value.dtype.kind in ("bf" if exact else "biuf"):
        yield value.astype("<f8").tobytes()
    elif exact and isinstance(value, int | np.integer):
        yield int(value)
    elif isinstance(value, int | float | np.integer | np.floating):
        yield float(value)
    elif isinstance(value, list | tuple | range | np.ndarray):
        yield len(value)
        for item in value:
            yield from _parts(item, horizon, exact=exact)
    elif (inside := _contents(value, horizon)) is not None:
        yield from _parts(inside, horizon, exact=exact)
    else:
        yield value


def _contents(value: Any, horizon: float) -> Any:
    if isinstance(value, Network):  # labels count only by their order, which breaks ties
        matrix = value.adjacency
        return [
            matrix.indptr,
            matrix.indices,
            matrix.data if value.weighted else None,
            label_ranks(value),
            *([] if value.sizes is None else [value.sizes]),
        ]
    if isinstance(value, Groups):
        return [value.index, value.names, value.scores]
    if isinstance(value, Labels):
        return [value.value]
    if isinstance(value, Formula):
        return [value.tree]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(value, key=sort_key)
    if callable(value):
        try:
            return np.array([value(t) for t in np.linspace(0, horizon, 4099).tolist()], dtype=float)
        except Exception as error:  # its points will fail, and say why
            return [repr(error)]
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, _fields(value)]
    return None


def _fields(value: Any) -> dict[str, Any]:
    kind = type(value)
    always = next((names.split() for base, names in _ALWAYS.items() if issubclass(kind, base)), [])
    fields = {name: getattr(value, name) for name in always}
    arguments = inspect.signature(kind).parameters
    for field in sorted(dataclasses.fields(value), key=lambda field: field.name):
        default = arguments[field.name].default if field.name in arguments else field.default
        given = getattr(value, field.name)
        if field.name not in fields and not (type(given) is type(default) and given == default):
            fields[field.name] = Labels(given)
    if isinstance(value, Problem):
        fields["weights"] = terms_of(value).weights
    return fields
