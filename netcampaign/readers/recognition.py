"""The formats of network files, and how each is recognised. Some only so as to name them."""

from __future__ import annotations

import re
from typing import NamedTuple

from netcampaign.readers.formats import tgf
from netcampaign.readers.source import Source


class Format(NamedTuple):
    """A module of this package with a function ``read(source) -> Edges``, and when to use it."""

    module: str
    start: bytes = b""  # a pattern for how the text starts, after any comments
    magic: bytes = b""  # a pattern for how a binary file starts
    suffixes: tuple[str, ...] = ()  # count only where the content does not tell
    options: tuple[str, ...] = ()
    function: str = "read"


TABLE_OPTIONS = ("columns", "ids_within", "contacts", "header", "separator", "part")
_PART = ("part",)
_XML = rb"(?=<)(?s:.*?)<(\w+:)?"
_TITLE = rb"(?:.*+\n){0,20}?[ \t]*+"

FORMATS = {
    "table": Format("edge_tables.any_table", options=TABLE_OPTIONS),
    "edgelist": Format("edge_tables.edgelist", options=TABLE_OPTIONS),
    "adjlist": Format("edge_tables.any_table", options=TABLE_OPTIONS, function="read_lists"),
    "matrix": Format("edge_tables.matrix", options=TABLE_OPTIONS[3:]),
    "mtx": Format("formats.matrix_market", rb"%+ ?MatrixMarket", suffixes=(".mtx",)),
    "graphml": Format("formats.graphml", _XML + rb"graphml\b", b"", (".graphml",), _PART),
    "gexf": Format("formats.gexf", _XML + rb"gexf\b", suffixes=(".gexf",)),
    "gml": Format("formats.gml", rb"((Creator|Version)\s.*\s+)*graph\s*\[", b"", (".gml",), _PART),
    "pajek": Format(
        "formats.pajek", rb"\*(network|vertices)\b|" + _TITLE + rb"\*vertices\s+\d", options=_PART
    ),
    "dl": Format("formats.ucinet", rb"dl[\s,]+(n|nr|nc|nm|format)\s*[= ]\s*\w", options=_PART),
    "gdf": Format("formats.gdf", _TITLE + rb'"?(node|edge)def>'),
    "tgf": Format("formats.tgf"),
    "json": Format(
        "formats.node_link",
        rb"""\{\s*["'}]|\[\s*[\[{]|""" + _TITLE + rb'\{\s*"(directed|nodes|graph)"',
    ),
    "npz": Format(
        "formats.npz", magic=rb"\x93NUMPY|PK\x03\x04.{26}[^/\0]{1,99}\.npy", options=_PART
    ),
    "r": Format("formats.r_network", options=_PART),
    "mat": Format("formats.matlab", magic=rb"MATLAB \d\.\d MAT", options=_PART),
}
#: The names that people know some of them by.
ALIASES = {
    **dict.fromkeys(("csv", "tsv", "xlsx"), "table"),
    **dict.fromkeys(("nominations", "survey"), "adjlist"),
    "net": "pajek",
    "npy": "npz",
}

_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password. Save it as xlsx or CSV.",
    rb"FEA1|\xff{4}.{4}\x10\0\0\0": "an old Feather file or an Arrow stream. Save it as Parquet.",
    rb"\*\*COMPRESSED\*\*": "of SAS's PROC CPORT. Save it with the XPORT engine, or as CSV.",
    rb"\x89HDF|SQLite format 3|Obj\x01": "an HDF5, SQLite or Avro file. Save the table as CSV.",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with: zstd -d FILE",
    rb"\x80[\x02-\x05]": "a pickle. Load it yourself if you trust it, and pass it to Network.",
}
_TEXT = {
    rb"(?:c(?:[ \t].*+)?\n\s*+)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s+[acen]\s": (
        "a DIMACS graph. Convert it with: awk '/^[ae] / {print $2, $3, $4}' FILE > edges.txt"
    ),
    rb"(?s:/\*.*?\*/\s*)?(strict\s+)?(di)?graph\b[^\n]*\s*\{": (
        "in Graphviz's DOT language. Convert it with: gv2gml FILE -o network.gml"
    ),
    rb"(?:[^\n{]*\d\s*\n){1,200}[^\s{,;]+[ \t,;]\{.*\}\s*\n": (
        "a multiline adjacency list of networkx. Convert it with "
        "networkx.write_graphml(networkx.read_multiline_adjlist(FILE), 'network.graphml')."
    ),
    rb"\*(node data|tie data)": "in NetDraw's VNA format. Export it as Pajek or DL.",
    rb"version https://git-lfs": "a pointer of Git LFS. Fetch the data with git lfs pull.",
    rb"<(\?xml|!doctype|html)|%PDF": (
        "a web page, a PDF, or XML of another kind. Save the network as an edge list or GraphML."
    ),
}


def recognise(source: Source) -> str:
    """Return the name of a file's format, or refuse a format that is not read."""
    if source.is_frame:
        return "r" if source.graph else "table"
    for name, format in FORMATS.items():
        if format.magic and re.match(format.magic, source.data[:200], re.DOTALL):
            return name
    for magic, what in _BINARY.items():
        if re.match(magic, source.data, re.DOTALL):
            raise source.error(f"is not read, as it is {what}")
    if source.is_workbook:
        return "table"
    head = source.text[: 2**16].lstrip()
    body = re.sub(rb"\A(\s*+(#|%|//|```).*+)*+\s*+", b"", head)
    for name, format in FORMATS.items():
        if format.start and any(re.match(format.start, t, re.IGNORECASE) for t in (head, body)):
            return name
    for name, format in FORMATS.items():
        if source.suffix in format.suffixes:
            return name
    for start, what in _TEXT.items():
        if any(re.match(start, text, re.IGNORECASE) for text in (head, body)):
            raise source.error(f"is not read, as it is {what}")
    return "tgf" if source.suffix == ".tgf" or tgf.fits(source.text) else "table"
