"""JSON: nodes and links as networkx, D3 and Cytoscape write them, pairs, or lists of neighbours."""

from __future__ import annotations

import json
import re
from typing import Any

from netcampaign.network import headers
from netcampaign.network.edges import Edges
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source

_START = re.compile(r"(?m)^[ \t]*(\{|\[\s*[\[{\]])")
_GAP = re.compile(r"(?:\s|```)*+")
_IDS = ("id", "key", "name", "label")
_FORMS = (
    'The forms that are read are {"nodes": [...], "links": [...]}, [[a, b], ...] and {a: [b, c]}.'
)


def read(source: Source) -> Edges:
    """Return the edges of a JSON file."""
    graph = _load(source)
    if (
        isinstance(graph, dict)
        and isinstance(listed := graph.get("graphs"), list)
        and len(listed) == 1
    ):
        graph = {"graph": listed[0]}
    if isinstance(graph, dict) and "nodes" not in graph and isinstance(graph.get("graph"), dict):
        graph = {"directed": True} | graph  # the default of the JSON Graph Format
    for outer in ("graph", "elements"):  # as the JSON Graph Format and Cytoscape wrap them
        inner = graph.get(outer) if isinstance(graph, dict) and "nodes" not in graph else None
        graph = graph | inner if isinstance(inner, dict) and "nodes" in inner else graph
    if isinstance(graph, list):
        rows = [row for row in graph if isinstance(row, list) and len(row) == len(graph) > 2]
        if graph and rows == graph and all(type(x) in (int, float) for row in rows for x in row):
            raise source.error("looks like a matrix in JSON. Save it as CSV, or with numpy.save.")
        graph = {"links": graph}
    key = next((key for key in ("links", "edges") if key in graph), None)
    nodes = graph.get("nodes", [])
    if key is None and ("nodes" in graph or not all(map(_is_neighbours, graph.values()))):
        raise source.error(
            f"is JSON without 'links' or 'edges', only {headers.some(list(graph))}. {_FORMS}"
        )
    if key is None:
        nodes, links = list(graph), _links_of_lists(graph)
    else:
        links = graph[key]
    if isinstance(nodes, dict):
        nodes = [{**_flat(node), "id": name} for name, node in nodes.items()]
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise source.error(f"has nodes or links that are not a list. {_FORMS}")

    records = [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    ends = [_link(source, link, k) for k, link in enumerate(links)]
    ids, by_place = _ids(source, records, [end for a, b, _ in ends for end in (a, b)])
    listing = Listing(source)
    for name, record in zip(ids, records, strict=True):
        plain = {
            k: tidy(v) if isinstance(v, str) else v
            for k, v in record.items()
            if not isinstance(v, list | dict)
        }
        listing.node(name, plain, None)
    for a, b, data in ends:
        tail, head = (ids[a], ids[b]) if by_place else (_label(a), _label(b))
        listing.edge(tail, head, data, None, None)
    declared = graph.get("directed") if key else None
    edges = listing.edges((), directed=str(declared).lower() in ("true", "1"))
    if declared is None:
        edges.directed = None
    edges.mirrored = key is None
    return edges


def _load(source: Source) -> Any:
    """Return the file's value, or the list of its values if it has one in each line."""
    text = source.text.decode()
    at = start.start(1) if (start := _START.search(text)) else 0
    values, decoder = [], json.JSONDecoder(strict=False)
    try:
        while at < len(text):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
            at = _GAP.match(text, at).end()  # type: ignore[union-attr]
    except RecursionError:
        raise source.error("nests its values too deeply to be a network. " + _FORMS) from None
    except ValueError as error:
        raise source.error(
            f"is not valid JSON ({getattr(error, 'msg', error)}). The file is truncated or "
            "damaged: correct it, or save it again.",
            getattr(error, "lineno", None),
        ) from None
    return values[0] if len(values) == 1 and isinstance(values[0], list | dict) else values


def _is_neighbours(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(data, dict) for data in value.values())
    return isinstance(value, list) and all(isinstance(node, str | int) for node in value)


def _links_of_lists(lists: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {**(others[other] if isinstance(others, dict) else {}), "source": node, "target": other}
        for node, others in lists.items()
        for other in others
    ]


def _flat(record: Any) -> dict[str, Any]:
    """Return a node's or a link's values, also those that it keeps one level down."""
    found = dict(record) if isinstance(record, dict) else {}
    for key in ("data", "attributes", "metadata"):
        if isinstance(found.get(key), dict):
            found |= found.pop(key)
    return found


def _link(source: Source, link: Any, k: int) -> tuple[Any, Any, dict[str, Any]]:
    """Return a link's two ends, and its other values."""
    a = b = None
    if isinstance(link, list):
        data = _flat(link[2]) or {"weight": link[2]} if link[2:] and link[2] != {} else {}
        a, b = link[:2] if len(link) in (2, 3) else (None, None)
    elif data := _flat(link):
        keys = ["source", "target"] if "source" in data and "target" in data else list(data)
        if found := (0, 1) if keys == ["source", "target"] else headers.endpoints(keys):
            a, b = (data.pop(keys[j]) for j in found)
    # D3 replaces the ends by the nodes themselves.
    a, b = (
        next((e[i] for i in _IDS if i in e), None) if isinstance(e, dict) else e for e in (a, b)
    )
    if a in (None, "") or b in (None, ""):
        raise source.error(
            f"has {headers.some([link])} as link {k + 1}, not a source and a target. {_FORMS}"
        )
    return a, b, data


def _label(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(tuple(value) if isinstance(value, list) else value)


def _ids(source: Source, records: list[dict[str, Any]], ends: list[Any]) -> tuple[list[str], bool]:
    """Take the nodes' ids out of `records`. Say too whether the `ends` are positions instead."""
    keys = [key for key in _IDS if all(record.get(key) not in (None, "") for record in records)]
    named = set(map(_label, ends))
    found = {key: [_label(record[key]) for record in records] for key in keys}
    key = max(keys, key=lambda key: len(named.intersection(found[key])), default=None)
    places = all(type(end) is int and 0 <= end < len(records) for end in ends)
    # Without ids, D3's links count the nodes, even if the names are numbers.
    unmatched = key is None or (bool(named) and not named.intersection(found[key]))
    by_place = places and (unmatched or (key in _IDS[2:] and not named <= set(found[key])))
    if key is None and not by_place:
        k = next(k for k, record in enumerate(records) if record.get("id") in (None, ""))
        raise source.error(
            f"has no id for node {k + 1}, {headers.some([records[k]])}. Give each one."
        )
    if key is None or (by_place and len(set(found[key])) < len(records)):
        return list(map(str, range(len(records)))), True
    for record in records:
        del record[key]
    return found[key], by_place
