"""GEXF, Gephi's format, in any of its versions."""

from __future__ import annotations

from typing import Any

from netcampaign.network.edges import Edges
from netcampaign.readers.files import markup
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source


def read(source: Source) -> Edges:
    """Return the edges of a GEXF file, whenever they exist. Nested nodes are flattened."""
    reader = _Reader(source)
    markup.walk(source, "gexf", reader.opened, reader.closed)
    return reader.listing.edges(("label",))


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.listing = source, Listing(source)
        self.direction = "undirected"
        self.declaring = "node"
        self.keys: dict[tuple[str, str], tuple[str, str]] = {}  # owner and id: name and type
        self.defaults: dict[str, dict[str, Any]] = {}
        self.default: str | None = None
        self.owners: list[tuple[str, dict[str, Any]]] = [("graph", {})]

    def opened(self, name: str, given: dict[str, str]) -> None:
        if name in ("node", "edge"):
            data = dict(self.defaults.get(name, {}))
            data.update({key: given[key] for key in ("label", "weight") if given.get(key)})
            self.owners.append((name, data))
        elif name == "attributes":
            self.declaring = given.get("class", "node")
        elif name == "graph":
            self.direction = given.get("defaultedgetype", "undirected")
            if given.get("mode") == "dynamic":
                self.source.notes.append("Ignored the times at which nodes and edges exist.")

    def closed(self, name: str, given: dict[str, str], text: str, line: int) -> None:
        if name == "attvalue":
            owner, data = self.owners[-1]
            key = given.get("for", given.get("id", ""))
            title, kind = self.keys.get((owner, key), (key, "string"))
            data[title] = markup.typed(given.get("value", ""), kind)
        elif name == "node":
            self.listing.node(given.get("id"), self.owners.pop()[1], line)
        elif name == "edge":
            directed = given.get("type", self.direction).lower() == "directed"
            data = self.owners.pop()[1]
            self.listing.edge(given.get("source"), given.get("target"), data, directed, line)
        elif name == "default":
            self.default = text
        elif name == "attribute":
            key = given.get("id", "")
            title, kind = given.get("title", key), given.get("type", "string")
            self.keys[self.declaring, key] = title, kind
            if self.default:
                self.defaults.setdefault(self.declaring, {})[title] = markup.typed(
                    self.default, kind
                )
            self.default = None
