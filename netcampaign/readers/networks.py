"""`read_network`: from a file of any format, and perhaps a table of nodes, to a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from netcampaign.base import checks
from netcampaign.base.errors import InputError
from netcampaign.network.edges import Edges, simplify
from netcampaign.network.headers import some
from netcampaign.network.network import Network, assemble
from netcampaign.readers.files.file import EDGES, NODES, pick_member
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.recognition import ALIASES, FORMATS, TABLE_OPTIONS, recognise
from netcampaign.readers.several import files_in, united, warn_once_each
from netcampaign.readers.source import Source, Tabular
from netcampaign.readers.tables.nodes import likely_slips


def read_network(
    path: Tabular,
    *,
    directed: bool = False,
    weighted: bool = False,
    nodes: Tabular = None,
    nodes_options: Mapping[str, Any] | None = None,
    columns: Sequence[int | str] | None = None,
    ids_within: int | str | None = None,
    contacts: bool = False,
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
    path : str, path, list of them, or data frame
        A table (text, xlsx, Stata, SPSS, SAS, R, Parquet, pandas or polars) with an edge list,
        adjacency list, nomination survey or adjacency matrix; an R file with a network of igraph
        or statnet; or a Matrix Market, GML, GraphML, GEXF, GDF, TGF, JSON, Pajek, UCINET DL, NumPy,
        SciPy or MATLAB file. A zip archive may hold a table of edges and one of nodes. A list, a
        folder or a pattern with ``*`` gives one network of all its files, with the attribute
        ``file``. A folder of Parquet parts is one table.
    directed : bool
        Whether an edge from a to b means only that a informs b.
    weighted : bool
        Whether to use the edges' weights. Otherwise every edge has weight 1.
    nodes : str, path or data frame, optional
        A table with a row for each node. It adds the nodes without edges, and its further columns
        become ``attributes``, by which `group_by` can group.
    nodes_options : dict, optional
        ``part``, ``columns``, ``header``, ``separator`` and ``ids_within`` for that table. The
        keywords of these names are for the edges.
    columns : ints or names, optional
        The columns of an edge list that hold the source, the target and the weight, counted from 0.
        A weight of 0 or no means no tie. In a survey, those of the respondent and the people named.
    ids_within : int or str, optional
        The column, such as the village, within which ids count. Labels are then like "3:17". False
        says that an id is the same person throughout.
    contacts : bool
        Whether each row is one contact, so that an edge's weight counts them.
    format : str, optional
        "edgelist", "adjlist" (also "survey"), "matrix", "mtx", "gml", "graphml", "gexf", "gdf",
        "tgf", "json", "pajek", "dl", "npz" or "mat"; or "table" for any of the first three.
    header : bool, optional
        Whether a table's first row names its columns, or counts the nodes and edges.
    separator : str, optional
        The character between a table's cells. " " stands for any run of spaces and tabs.
    part : int or str, optional
        The sheet, object, relation or question to read from a file with several: its name, or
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

    Warns
    -----
    UserWarning
        If a column that was not used could change the meaning.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or past a limit.
    """
    directed = checks.flag("directed", directed)
    if format is not None:
        checks.choice("format", format, [*FORMATS, *ALIASES])
    contacts, files = checks.flag("contacts", contacts), files_in(path)
    weighted = checks.flag("weighted", weighted) or contacts
    by_file = files is not None and (ids_within is False or ids_within == "file")
    within = None if by_file and ids_within else ids_within
    options = columns, header, separator, part, encoding, limits
    parts, others = list[Edges](), list[str]()
    doubts: list[tuple[str, str]] = []
    for file in files or [path]:
        source = Source(
            file,
            *options,
            weighted=weighted,
            contacts=contacts,
            ids_within=within,
            member=(EDGES, NODES),
        )
        source.warns = files is None
        parts.append(_read(source, ALIASES.get(format, format) if format else recognise(source)))
        source.check_nodes(sum(len(edges.nodes) for edges in parts))
        name, others = source.name, others + source.other_members
        doubts += [(name, doubt) for doubt in source.doubts if not source.warns]
        del source  # frees the text before the matrix is built
    warn_once_each(doubts)
    edges = (
        parts.pop()
        if files is None
        else united(files, parts, apart=bool(ids_within) if by_file else None)
    )
    if nodes is None and files is None and (table := pick_member(others, NODES, EDGES)):
        nodes, others = path, [other for other in others if other != table]
    if others:
        edges.notes.append(f"Ignored the archive's other files: {some(others)}.")
    if nodes is not None:
        from netcampaign.readers.node_tables.beside import with_nodes

        edges = with_nodes(edges, nodes, nodes_options, encoding, limits)
    elif nodes_options:
        raise InputError("nodes_options needs a table as nodes=. Give both, or neither.")
    edges.notes += likely_slips(edges)
    return assemble(**simplify(edges, name, directed=directed, weighted=weighted))


def _read(source: Source, name: str) -> Edges:
    format = FORMATS[name]
    if (name == "r") != (source.graph is not None):
        holds = "a network" if source.graph else "no network"
        raise source.error(f"holds {holds} of R's, so it is not read as {name}. Leave out format=.")
    for option in TABLE_OPTIONS:
        given = source.has_groups if option == "ids_within" else getattr(source, option) is not None
        is_own = source.is_frame and option in ("header", "separator")  # as the frame has set it
        if given and not is_own and option not in format.options:
            raise InputError(
                f"{option}= does not apply to {source.name}, which is read as {name}. Leave it "
                "out, or pass another format=."
            )
    edges: Edges = getattr(import_module(f"{__package__}.{format.module}"), format.function)(source)
    source.check_part()
    edges.notes[:0] = source.notes
    return edges
