"""What the formats that declare each node and each edge have in common."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from netcampaign.network.conversion import by_name, with_weights
from netcampaign.network.edges import Edges, counted
from netcampaign.network.headers import some
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.source import Source
from netcampaign.readers.tables.nodes import in_label_order, refuse_rounded


class Listing:
    """The nodes and edges of a format that declares them one by one, with ids and attributes."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.nodes: dict[str, dict[str, Any]] = {}
        self.ends: list[str] = []
        self.weights: list[Any] = []
        self.directed: list[bool | None] = []
        self.ignored: set[str] = set()

    def node(self, key: Any, attributes: dict[str, Any], line: int | None) -> None:
        """Add a node."""
        if key is None or (key := tidy(str(key))) in self.nodes:
            fault = (
                "without an id" if key is None else f"with the id {some([key])} of an earlier one"
            )
            raise self.source.error(f"has a node {fault}. Give each its own.", line)
        self.nodes[key] = {k: tidy(v) if isinstance(v, str) else v for k, v in attributes.items()}
        self.source.check_nodes(len(self.nodes), line)

    def edge(
        self, a: Any, b: Any, attributes: dict[str, Any], directed: bool | None, line: int | None
    ) -> None:
        """Add an edge, whose weight is among its `attributes`, if it has one."""
        source = self.source
        if a is None or b is None:
            raise source.error("has an edge without a source or target. Complete it.", line)
        self.ends += tidy(str(a)), tidy(str(b))
        self.directed.append(directed)
        named = {name.lower(): value for name, value in attributes.items()}
        weight = named.pop("weight") if "weight" in named else named.pop("value", None)
        if weight is not None and source.weighted:
            weight = _weight(source, weight, line)
        self.weights.append(weight)
        self.ignored.update(named)

    def edges(self, label_keys: Sequence[str], *, directed: bool = False) -> Edges:
        """Return all. The first of `label_keys` that tells the nodes apart gives their labels."""
        source, declared = self.source, len(self.nodes)
        index = {key: k for k, key in enumerate(self.nodes)}
        ends = np.array([index.setdefault(key, len(index)) for key in self.ends], dtype=np.intp)
        source.check_nodes(len(index))
        nodes = ids = list(index)
        refuse_rounded(source, ids)
        if (extra := ids[declared:]) and declared:
            source.notes.append(
                f"Added {counted(len(extra), 'node')} that only edges name: {some(extra)}."
            )
        attributes = by_name([*self.nodes.values(), *[{}] * len(extra)])
        for key in (key for key in label_keys if key in attributes):
            names = ["" if name is None else tidy(str(name)) for name in attributes[key]]
            if all(names) and len(set(names)) == len(names):
                nodes = names
                del attributes[key]
                if names != ids:
                    attributes.setdefault("id", ids)
                break
            source.notes.append(f"Named the nodes by id, as not each has a {key} of its own.")
        if ignored := sorted(self.ignored - {"id", "key", "networkx_key"}):
            source.notes.append(f"Ignored the edge attributes {some(ignored)}.")
        one_way = np.array([directed if d is None else d for d in self.directed], dtype=bool)
        edges = Edges(nodes, ends[::2], ends[1::2], directed=one_way, attributes=attributes)
        return in_label_order(with_weights(edges, self.weights, source.name, source.weighted))


def _weight(source: Source, given: Any, line: int | None) -> float:
    try:
        weight = float(given)
    except (TypeError, ValueError, OverflowError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise source.error(
            f"has the weight {some([given])}, but a weight must be a finite number of at least 0. "
            "Correct it, or leave out weighted=True.",
            line,
        )
    return weight
