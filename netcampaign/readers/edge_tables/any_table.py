"""A table that does not say whether it is a list of edges, a matrix, or lists of neighbours."""

from __future__ import annotations

from netcampaign.network.edges import Edges
from netcampaign.readers.edge_tables import adjacency, counts, edgelist, matrix, surveys
from netcampaign.readers.source import Source
from netcampaign.readers.tables.table import Table


def read(source: Source) -> Edges:
    """Return the edges of a table of any kind."""
    if source.columns:
        return (read_lists if len(source.columns) > 3 else edgelist.read)(source)
    table = matrix.with_codes(Table(source))
    if not (source.has_groups or source.contacts) and (square := matrix.within(table)):
        return matrix.with_attributes(table, square)
    if survey := surveys.find(table):
        return surveys.edges(table, survey)
    if source.has_groups or source.contacts:
        return edgelist.from_table(table.skip_title())
    rows, listed = table.rows, adjacency.is_list(table)
    table.skip(adjacency.title_rows(table) if listed else table.title_rows)
    declared = counts.take(table)
    if listed if table.rows is rows else adjacency.is_list(table):
        edges = adjacency.from_table(table)
    elif matrix.is_matrix(table):
        return matrix.from_table(table)
    else:
        adjacency.refuse_if_possible(table)
        edges = edgelist.from_table(table)
    return counts.completed(source, edges, declared)


def read_lists(source: Source) -> Edges:
    """Return the edges of a table that is said to have a node and its neighbours in each row."""
    table = Table(source)
    if survey := surveys.find(table, declared=True):
        return surveys.edges(table, survey)
    if source.has_groups or source.contacts:
        raise source.error("needs columns= for the respondent and the people named. Give them.")
    table.skip(adjacency.title_rows(table))
    return adjacency.from_table(table, declared=True)
