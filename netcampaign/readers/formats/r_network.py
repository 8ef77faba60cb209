"""A network of R's igraph or statnet, or a sparse matrix, with its attributes."""

from __future__ import annotations

from typing import Any

from netcampaign.network import headers
from netcampaign.network.conversion import with_weights
from netcampaign.network.edges import Edges
from netcampaign.readers.declared.frame import Column, as_list, is_gap
from netcampaign.readers.declared.spelling import shown, text_of
from netcampaign.readers.files.decoding import tidy
from netcampaign.readers.source import Source
from netcampaign.readers.tables.nodes import as_matrix, in_label_order, refuse_rounded


def read(source: Source) -> Edges:
    """Return the edges of the network object that the source holds."""
    assert source.graph is not None
    assert source.graph.ties is not None
    (names, *others), ties = source.graph.columns, source.graph.ties
    labels = [tidy(text_of(name)) for name in as_list(names.values)]
    refuse_rounded(source, labels)
    edges = Edges(labels, ties.sources, ties.targets, directed=ties.directed, parallel=True)
    edges.attributes = {column.name: _attribute(source, column) for column in others}
    known = [column.name for column in ties.attributes]
    weight = headers.weight(known, ())
    numeric = [k for k, column in enumerate(ties.attributes) if _is_numbers(column)]
    if weight is None and source.weighted and len(numeric) == 1:
        weight = numeric[0]
        source.notes.append(f"Took the weights from the attribute {known[weight]!r}.")
    if weight is not None:
        given = [None if is_gap(w) else w for w in as_list(ties.attributes[weight].values)]
        with_weights(edges, given, source.name, source.weighted)
        edges.has_weights &= ties.directed is not None or set(given) != {1}
    if ignored := [name for k, name in enumerate(known) if k != weight]:
        source.notes.append(f"Ignored the edge attributes {headers.some(ignored)}.")
    if ties.directed is None:
        as_matrix(edges, source.weighted)
    return in_label_order(edges)


def _is_numbers(column: Column) -> bool:
    return all(value is None or type(value) in (int, float) for value in as_list(column.values))


def _attribute(source: Source, column: Column) -> list[Any]:
    """Return numbers, truth values or text. Doubles that all are whole become ints."""
    values = [None if is_gap(v) else v for v in as_list(shown(source, column)[0].values)]
    if all(value is None or (type(value) is float and value.is_integer()) for value in values):
        return [None if value is None else int(value) for value in values]
    return [v if isinstance(v, int | float | None) else tidy(text_of(v)) for v in values]
