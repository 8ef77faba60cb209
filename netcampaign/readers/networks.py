"""The formats of network files, how each is recognised, and `read_network`."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network.edges import Edges, simplify
from netcampaign.network.network import Network, assemble
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.files.source import Source


class Format(NamedTuple):
    """A module of this package with a function ``read(source) -> Edges``, and when to use it."""

    module: str
    start: bytes = b""  # a pattern for how the text starts, after any comments
    magic: bytes = b""  # a pattern for how a binary file starts
    suffixes: tuple[str, ...] = ()  # count only where the content does not tell
    options: tuple[str, ...] = ()


_TABLE = ("columns", "header", "separator", "part")
_XML = rb"(?=<)(?s:.*?)<(\w+:)?"

FORMATS = {
    "table": Format("edge_tables.any_table", options=_TABLE),
    "edgelist": Format("edge_tables.edgelist", options=_TABLE),
    "matrix": Format("edge_tables.matrix", options=_TABLE[1:]),
    "mtx": Format("formats.matrix_market", rb"%+ ?MatrixMarket", suffixes=(".mtx",)),
    "graphml": Format(
        "formats.graphml", _XML + rb"graphml\b", suffixes=(".graphml",), options=("part",)
    ),
    "gexf": Format("formats.gexf", _XML + rb"gexf\b", suffixes=(".gexf",)),
    "gml": Format(
        "formats.gml",
        rb"((Creator|Version)\s.*\s+)*graph\s*\[",
        suffixes=(".gml",),
        options=("part",),
    ),
    "pajek": Format("formats.pajek", rb"\*(network|vertices)\b", options=("part",)),
    "dl": Format("formats.ucinet", rb"dl[\s,]+(n|nr|nc|nm|format)\s*[= ]\s*\w", options=("part",)),
    "npz": Format(
        "formats.npz", magic=rb"\x93NUMPY|PK\x03\x04.{26}[^/\0]{1,99}\.npy", options=("part",)
    ),
    "mat": Format("formats.matlab", magic=rb"MATLAB \d\.\d MAT", options=("part",)),
}
# The names that people know some of them by.
_ALIASES = {"csv": "table", "tsv": "table", "xlsx": "table", "net": "pajek"}


def read_network(
    path: str | os.PathLike[str],
    *,
    directed: bool = False,
    weighted: bool = False,
    columns: Sequence[int | str] | None = None,
    format: str | None = None,
    header: bool | None = None,
    separator: str | None = None,
    part: int | str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Network:
    """Read a network from a file, which may be compressed with gzip, bzip2, xz or zip.

    The format and the layout are found from the content. Where they are ambiguous, the error
    names the option that settles it. The network's ``notes`` list all that was left out.

    Parameters
    ----------
    path : str or path
        An edge list or an adjacency matrix (text or xlsx), or a Matrix Market, GML, GraphML, GEXF,
        Pajek, UCINET DL, SciPy ``.npz`` or MATLAB ``.mat`` file.
    directed : bool
        Whether an edge from a to b means only that a informs b.
    weighted : bool
        Whether to use the edges' weights. Otherwise every edge has weight 1.
    columns : two or three ints or names, optional
        The columns of an edge list that hold the source, the target and the weight, counted from 0.
    format : str, optional
        "edgelist", "matrix", "mtx", "gml", "graphml", "gexf", "pajek", "dl", "npz" or "mat"; or
        "table" (also "csv", "tsv", "xlsx") for either of the first two.
    header : bool, optional
        Whether a table's first row names its columns.
    separator : str, optional
        The character between a table's cells. " " stands for any run of spaces and tabs.
    part : int or str, optional
        The sheet, variable or relation to read from a file with several: its name, or its position
        counted from 0.
    encoding : str, optional
        The text's encoding, such as "cp1251", where it has no byte-order mark.
    limits : Limits, optional
        The sizes past which the file is refused.

    Returns
    -------
    Network
        Its labels are strings, in natural sorted order; those of ``.npz`` and ``.mat`` files are
        the integers 0 to N - 1.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or past a limit.
    """
    directed = checks.flag("directed", directed)
    if format is not None:
        checks.choice("format", format, [*FORMATS, *_ALIASES])
    source = Source(path, columns, header, separator, part, encoding, limits, weighted=weighted)
    name, weighted = source.name, source.weighted
    edges = _read(source, _ALIASES.get(format, format) if format else _recognise(source))
    del source  # frees the text before the matrix is built
    return assemble(**simplify(edges, name, directed=directed, weighted=weighted))


def _read(source: Source, name: str) -> Edges:
    format = FORMATS[name]
    for option in _TABLE:
        if getattr(source, option) is not None and option not in format.options:
            raise InputError(
                f"{option}= does not apply to {source.name}, which is read as {name}. Leave it "
                "out, or pass another format=."
            )
    edges: Edges = import_module(f"{__package__}.{format.module}").read(source)
    edges.notes[:0] = source.notes
    return edges


def _recognise(source: Source) -> str:
    for name, format in FORMATS.items():
        if format.magic and re.match(format.magic, source.data[:200], re.DOTALL):
            return name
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
    foreign = (
        rb"""<(\?xml|!doctype|html)|\{\s*["']|\[\s*[\[{]|(strict )?(di)?graph\b[^\n]*\{|%PDF"""
    )
    if re.match(foreign, body, re.IGNORECASE) or head.startswith(b"version https://git-lfs"):
        raise source.error(
            f"starts with {head[:30].decode(errors='ignore')!r}, so it is a web page, JSON or "
            "another format that is not read. Save the network as an edge list or as GraphML; if "
            "it is an edge list, pass format='edgelist'."
        )
    return "table"
