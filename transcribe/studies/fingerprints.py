"""A digest of everything that a result depends on, the same in every process."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from netcampaign.network.groups import Groups
from netcampaign.network.network import Network, label_ranks
from netcampaign.problem.expression import Expression
from netcampaign.problem.problem import Problem, terms_of


def fingerprint(value: Any, horizon: float) -> str:
    """Return a digest of `value`. A function of time counts by its values up to `horizon`."""
    digest = hashlib.sha256()
    for part in _parts(value, horizon):
        data = part if isinstance(part, bytes) else repr(part).encode("utf-8", "backslashreplace")
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()[:32]


def _parts(value: Any, horizon: float) -> Iterator[Any]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield value.astype("<f8").tobytes()
    elif isinstance(value, int | float | np.integer | np.floating):
        yield float(value)
    elif isinstance(value, list | tuple | range | np.ndarray):
        yield len(value)
        for item in value:
            yield from _parts(item, horizon)
    elif (inside := _contents(value, horizon)) is not None:
        yield from _parts(inside, horizon)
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
        ]
    if isinstance(value, Groups):
        return [value.index, value.names, value.scores]
    if isinstance(value, Expression):
        return [value.tree]
    if isinstance(value, Mapping):
        return list(value.items())
    if callable(value):
        try:
            return np.array([value(t) for t in np.linspace(0, horizon, 4099).tolist()], dtype=float)
        except Exception as error:  # its points will fail, and say why
            return [repr(error)]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, Problem):
            fields["weights"] = terms_of(value).worth
        return [type(value).__name__, fields]
    return None
