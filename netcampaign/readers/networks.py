"""`read_network`: from a file of any format, and perhaps a table of nodes, to a network."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import import_module

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network.edges import Edges, simplify
from netcampaign.network.headers import some
from netcampaign.network.network import Network, assemble
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.files.source import Source, pick_member
from netcampaign.readers.recognition import ALIASES, FORMATS, TABLE_OPTIONS, recognise
from netcampaign.readers.tables.nodes import likely_slips

# What the files of one zip archive are called.
_EDGES = r"edge|link|(?<![a-z])ties|relation|arcs"
_NODES = r"node|vert(ex|ices)|people|actors|attributes"


def read_network(
    path: str | os.PathLike[str],
    *,
    directed: bool = False,
    weighted: bool = False,
    nodes: str | os.PathLike[str] | None = None,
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
        An edge list, adjacency list, nomination survey or adjacency matrix (text or xlsx), or a
        Matrix Market, GML, GraphML, GEXF, GDF, TGF, JSON, Pajek, UCINET DL, NumPy, SciPy or MATLAB
        file. A zip archive may hold a table of edges and one of nodes.
    directed : bool
        Whether an edge from a to b means only that a informs b.
    weighted : bool
        Whether to use the edges' weights. Otherwise every edge has weight 1.
    nodes : str or path, optional
        A table with a row for each node. It adds the nodes without edges, and its further columns
        become ``attributes``, by which `group_by` can group.
    columns : ints or names, optional
        The columns of an edge list that hold the source, the target and the weight, counted from 0.
        In a survey, those of the respondent and of the people named.
    format : str, optional
        "edgelist", "adjlist" (also "survey"), "matrix", "mtx", "gml", "graphml", "gexf", "gdf",
        "tgf", "json", "pajek", "dl", "npz" or "mat"; or "table" for any of the first three.
    header : bool, optional
        Whether a table's first row names its columns, or counts the nodes and edges.
    separator : str, optional
        The character between a table's cells. " " stands for any run of spaces and tabs.
    part : int or str, optional
        The sheet, variable, relation or question to read from a file with several: its name, or
        its position counted from 0.
    encoding : str, optional
        The text's encoding, such as "cp1251", where it has no byte-order mark.
    limits : Limits, optional
        The sizes past which the file is refused.

    Returns
    -------
    Network
        Its labels are strings, in natural sorted order; those of NumPy and MATLAB files are
        integers.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or past a limit.
    """
    directed = checks.flag("directed", directed)
    if format is not None:
        checks.choice("format", format, [*FORMATS, *ALIASES])
    if not isinstance(nodes, str | os.PathLike | None):
        raise InputError(f"nodes must be the name of a file, not {type(nodes).__name__}.")
    options = columns, header, separator, part, encoding, limits
    source = Source(path, *options, weighted=weighted, member=(_EDGES, _NODES))
    name, weighted = source.name, source.weighted
    edges = _read(source, ALIASES.get(format, format) if format else recognise(source))
    others = source.other_members
    del source  # frees the text before the matrix is built
    if nodes is None and (table := pick_member(others, _NODES, _EDGES)):
        nodes, others = path, [other for other in others if other != table]
    if others:
        edges.notes.append(f"Ignored the archive's other files: {some(others)}.")
    if nodes is not None:
        from netcampaign.readers.node_tables.beside import joined

        beside = Source(nodes, encoding=encoding, limits=limits, member=(_NODES, _EDGES))
        edges = joined(edges, beside)
    edges.notes += likely_slips(edges)
    return assemble(**simplify(edges, name, directed=directed, weighted=weighted))


def _read(source: Source, name: str) -> Edges:
    format = FORMATS[name]
    for option in TABLE_OPTIONS:
        if getattr(source, option) is not None and option not in format.options:
            raise InputError(
                f"{option}= does not apply to {source.name}, which is read as {name}. Leave it "
                "out, or pass another format=."
            )
    edges: Edges = getattr(import_module(f"{__package__}.{format.module}"), format.function)(source)
    source.check_part()
    edges.notes[:0] = source.notes
    return edges
