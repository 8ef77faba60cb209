"""GML. Unlike networkx, this takes repeated edges, nodes without labels, and any characters."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import Any

from netcampaign.network.edges import Edges
from netcampaign.network.headers import some
from netcampaign.readers.formats.listing import Listing
from netcampaign.readers.source import Source

# A comment, the end of a list, a key with its value or the start of its list, or a fault.
_TOKEN = re.compile(
    r"""\s*+(?:\#.*|```.*|(?P<close>\])|(?P<key>[^\W\d][\w.-]*+)(?:\s|\#.*)*+"""
    r"""(?:(?P<open>\[)|"(?P<text>(?:[^"\\]++|\\"(?![ \t]*[\n\]])|\\)*+)"|(?P<bare>[^\s\[\]"]++))"""
    r"""|(?P<fault>\S++)|\Z)"""
)
_REFERENCE = re.compile(r"&#?\w{1,10};")
_INTEGER = re.compile(r"[-+]?\d{1,99}")


def read(source: Source) -> Edges:
    """Return the edges of a GML file."""
    listings = [Listing(source)]
    declared: list[bool | None] = []
    for path, record, line in _lists(source):
        if path == ["graph"]:
            declared.append(str(record.get("directed", 0)).lower() in ("1", "true"))
            listings.append(Listing(source))
        elif path == ["graph", "node"]:
            listings[-1].node(record.pop("id", None), record, line)
        elif path == ["graph", "edge"]:
            ends = record.pop("source", None), record.pop("target", None)
            directed = record.pop("directed") == 1 if "directed" in record else None
            listings[-1].edge(*ends, record, directed, line)
    if not declared:
        raise source.error("has no 'graph [ ... ]', so it is not GML. Pass another format=.")
    chosen = source.choose([str(k) for k in range(len(declared))], "graph")
    return listings[chosen].edges(("label", "name"), directed=bool(declared[chosen]))


def _lists(source: Source) -> Iterator[tuple[list[str], dict[str, Any], int]]:
    """Yield each list as it closes: the keys that lead to it, its plain values, and its line."""
    text = source.text.decode()
    path: list[str] = []
    records: list[dict[str, Any]] = [{}]
    line, counted = 1, 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "text":
            records[-1][token["key"]] = _unescape(token["text"])
        elif kind == "bare":
            records[-1][token["key"]] = _value(token["bare"])
        elif kind is not None:
            line, counted = line + text.count("\n", counted, token.end()), token.end()
            if kind == "open":
                if len(path) >= source.limits.depth:
                    raise source.too_much("depth", "nests its lists too deeply", line)
                path.append(token["key"].lower())
                records.append({})
            elif kind == "close" and path:
                yield path, records.pop(), line
                path.pop()
            else:
                raise source.error(
                    f"has {some([token[kind]])} where GML needs a key and its value. The file is "
                    "truncated or damaged: correct it, or save it again.",
                    line,
                )
    if path:
        raise source.error(
            f"ends the file inside '{path[-1]} ['. The file is truncated: save or fetch it again.",
            text.count("\n"),
        )


def _unescape(text: str) -> str:
    text = text.replace('\\"', '"')
    return _REFERENCE.sub(lambda found: html.unescape(found[0]), text) if "&" in text else text


def _value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return text if len(text) > 1 and text[0] == "0" else int(text)  # 007 is a name
    try:
        return float(text)
    except ValueError:
        return text
