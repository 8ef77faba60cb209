"""A table that does not say whether it is a list of edges or a matrix."""

from __future__ import annotations

from netcampaign.network.edges import Edges
from netcampaign.readers.edge_tables import edgelist, matrix
from netcampaign.readers.files.source import Source
from netcampaign.readers.tables.table import Table


def read(source: Source) -> Edges:
    """Return the edges of a table of either kind."""
    table = Table(source)
    if source.columns is None and matrix.is_matrix(table):
        return matrix.from_table(table)
    return edgelist.from_table(table)
