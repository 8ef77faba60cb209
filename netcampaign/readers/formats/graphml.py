"""GraphML, as networkx, igraph, Gephi and yEd write it."""

from __future__ import annotations

import re
from typing import Any

from netcampaign.network.edges import Edges
from netcampaign.readers.files import markup
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source


def read(source: Source) -> Edges:
    """Return the edges of a GraphML file. Nested graphs are flattened."""
    reader = _Reader(source)
    markup.walk(source, "graphml", reader.opened, reader.closed)
    if not reader.graphs:
        raise source.error("has no <graph>. Export the network again.")
    names, listings = zip(*reader.graphs, strict=True)
    listing = listings[source.choose(names, "graph")]
    # igraph and yEd make up the ids n0, n1, ..., and keep the real names in an attribute.
    made_up = all(re.fullmatch(r"n\d+(::n\d+)*", key) for key in listing.nodes)
    return listing.edges(("name", "label") if made_up else ())


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.graphs: list[tuple[str, Listing]] = []
        self.keys: dict[str, tuple[str, str]] = {}  # id: name and type
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.default: str | None = None
        self.directed: list[bool] = []  # of each graph that is open
        self.owners: list[dict[str, Any]] = [{}]  # the data of each element that is open

    def opened(self, name: str, given: dict[str, str]) -> None:
        if name == "graph":
            if not self.directed:
                self.graphs.append((given.get("id", str(len(self.graphs))), Listing(self.source)))
            self.directed.append(given.get("edgedefault", "").lower() == "directed")
        if name in ("graph", "node", "edge", "port"):
            self.owners.append(dict(self.defaults.get(name, {})))

    def closed(self, name: str, given: dict[str, str], text: str, line: int) -> None:
        if name == "data":
            key = given.get("key", "")
            title, kind = self.keys.get(key, (key, "string"))
            if title and text.strip():
                self.owners[-1][title] = markup.typed(text, kind)
        elif name in ("node", "edge") and self.directed:
            data, listing = self.owners.pop(), self.graphs[-1][1]
            if name == "node":
                listing.node(given.get("id"), data, line)
                return
            directed = given.get("directed", str(self.directed[-1])).lower() in ("true", "1")
            if "weight" in given:
                data.setdefault("weight", given["weight"])
            listing.edge(given.get("source"), given.get("target"), data, directed, line)
        elif name in ("graph", "port", "node", "edge"):
            self.owners.pop()
            if name == "graph":
                self.directed.pop()
        elif name == "NodeLabel" and text.strip():
            self.owners[-1].setdefault("label", text.strip())
        elif name == "default":
            self.default = text
        elif name == "key":
            self._declare(given)
        elif name == "hyperedge":
            raise self.source.error("has a hyperedge. Write it as edges between pairs.", line)

    def _declare(self, given: dict[str, str]) -> None:
        key, kind = given.get("id", ""), given.get("attr.type", "string")
        title = given.get("attr.name", "" if "yfiles.type" in given else key)
        self.keys[key] = title, kind
        for owner, defaults in self.defaults.items():
            if title and self.default and given.get("for", "all") in (owner, "all"):
                defaults[title] = markup.typed(self.default, kind)
        self.default = None
