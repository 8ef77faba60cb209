"""The edges of other libraries' objects. None of those libraries is imported here."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from netcampaign.base.errors import InputError, outside_level
from netcampaign.network import headers, labels
from netcampaign.network.edges import FROM_ZERO, Edges, counted, is_symmetric


def edges_of(graph: Any, weighted: bool) -> Edges:
    """Return the edges of anything that `Network` takes."""
    if _is(graph, "networkx", "Graph"):
        return _networkx(graph, weighted)
    if _is(graph, "igraph", "Graph"):
        return _igraph(graph, weighted)
    if _is(graph, "pandas", "DataFrame"):
        return _table(graph, weighted)
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return _checked_matrix(graph, weighted)
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"graph is a file name. Use read_network({str(graph)!r}).")
    if _is(graph, "polars", "DataFrame"):
        raise InputError("graph is a polars data frame. Use read_network(graph).")
    raise InputError(
        "graph must be a networkx or igraph graph, a SciPy sparse or NumPy matrix, or a pandas "
        f"edge table, not {type(graph).__name__}. For a list of pairs, use networkx.Graph(pairs)."
    )


def _is(graph: Any, module: str, name: str) -> bool:
    return isinstance(graph, getattr(sys.modules.get(module), name, ()))


def matrix_edges(matrix: Any, name: str, weighted: bool) -> Edges:
    """Return the non-zero entries of a square matrix as edges between the nodes 0 to N - 1."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} must be a square adjacency matrix, but its shape is {matrix.shape}."
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {matrix.dtype}.")
    if sparse.issparse(matrix):
        entries = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        (rows, columns), values = entries.tocoo().coords, entries.data
    else:
        dense = np.asarray(np.ma.filled(matrix, 0))
        rows, columns = np.nonzero(dense)
        values = dense[rows, columns].astype(np.float64)
    if len(missing := np.flatnonzero(np.isnan(values))):
        raise InputError(
            f"{name} has NaN at [{rows[missing[0]]}, {columns[missing[0]]}]. "
            "Write 0 where there is no edge."
        )
    edges = Edges(range(matrix.shape[0]), rows, columns, values, mirrored=True)
    edges.columns = {"rows": FROM_ZERO}
    edges.directed = None if is_symmetric(edges, weighted) else True
    return edges


def _checked_matrix(matrix: Any, weighted: bool) -> Edges:
    edges = matrix_edges(matrix, "graph", weighted)
    assert edges.weights is not None
    if len(bad := np.flatnonzero((edges.weights < 0) | np.isinf(edges.weights))):
        k = bad[0]
        raise InputError(
            f"graph has {edges.weights[k]:g} at [{edges.sources[k]}, {edges.targets[k]}], but "
            "weights must be finite and at least 0. To take every such entry as an edge, pass "
            "graph != 0."
        )
    return edges


def _networkx(graph: Any, weighted: bool) -> Edges:
    nodes = list(graph)
    index = {node: k for k, node in enumerate(nodes)}
    listed = list(iter(graph.edges(data="weight")))  # iter() spares a pass that counts them
    edges = Edges(
        nodes,
        np.array([index[edge[0]] for edge in listed], dtype=np.intp),
        np.array([index[edge[1]] for edge in listed], dtype=np.intp),
        directed=graph.is_directed(),
        parallel=graph.is_multigraph(),
        attributes=by_name([data for _, data in graph.nodes(data=True)]),
    )
    return with_weights(edges, [edge[2] for edge in listed], "graph", weighted)


def _igraph(graph: Any, weighted: bool) -> Edges:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    nodes: Sequence[Any] = range(graph.vcount())
    notes = []
    for key in ("name", "_nx_name"):
        if key in attributes:
            if None not in attributes[key] and len(set(attributes[key])) == len(nodes):
                nodes = attributes.pop(key)
                break
            notes.append("Numbered the nodes, as their names are not all given and distinct.")
    pairs = np.array(graph.get_edgelist(), dtype=np.intp).reshape(-1, 2)
    edges = Edges(nodes, pairs[:, 0], pairs[:, 1], directed=graph.is_directed(), parallel=True)
    edges.attributes, edges.notes = attributes, notes
    given = graph.es["weight"] if "weight" in graph.es.attributes() else []
    return with_weights(edges, given, "graph", weighted)


def _table(table: Any, weighted: bool) -> Edges:
    names = [str(name) for name in table.columns]
    rows = [str(name) for name in table.index] if len(table) == len(names) else []
    numbered = names == [str(k) for k in range(len(names))]
    if rows and set(rows) == set(names) and len(set(rows)) == len(rows):
        if numbered and len(names) <= 3:
            raise InputError(
                "graph could be an edge table or an adjacency matrix. Name its columns 'source' "
                "and 'target', or pass graph.to_numpy()."
            )
        place = {name: k for k, name in enumerate(names)}
        square = table.iloc[:, [place[name] for name in rows]].infer_objects().to_numpy()
        edges = _checked_matrix(square, weighted)
        edges.nodes, edges.columns = table.index.tolist(), {}
        return edges

    ends = headers.endpoints(names)
    if ends is None and _index_holds_ends(table, names):
        return _table(table.reset_index(), weighted)
    weight = headers.weight(names, ends or (0, 1))
    if ends is None:
        if not (len(names) == 2 or (len(names) == 3 and (numbered or weight == 2))):
            raise InputError(
                f"graph has the columns {names[:12]}, and it is not clear which hold the ends of "
                "an edge. Name them 'source' and 'target', and any weights 'weight'."
            )
        ends, weight = (0, 1), 2 if len(names) == 3 else None
    codes, distinct = sys.modules["pandas"].factorize(_ids(table, ends))
    if (codes < 0).any():
        row = table.index[int(np.argmin(codes)) % len(table)]
        raise InputError(
            f"graph lacks a node in row {row}. Drop such rows; if a node is called NA, read the "
            "table with keep_default_na=False."
        )
    found = distinct.tolist()
    rank = labels.ranks(found)
    nodes = [found[k] for k in np.argsort(rank).tolist()]
    edges = Edges(nodes, rank[codes[: len(table)]], rank[codes[len(table) :]])
    if others := [name for k, name in enumerate(names) if k not in (*ends, weight)]:
        edges.notes.append(f"Ignored {counted(len(others), 'column')}: {headers.some(others)}.")
    for k in {*range(len(names))} - {*ends, weight if weighted else None}:
        said = {
            headers.ANSWERS.get(str(v).lower().removesuffix(".0")) for v in table.iloc[:2000, k]
        }
        if said == {True, False}:
            warnings.warn(
                f"graph has a yes or no in {names[k]!r}, yet every row was taken as a tie. Drop "
                "the rows that are none, or use read_network(graph), which gives each column its "
                "role.",
                stacklevel=outside_level(),
            )
    if weight is not None and weighted:
        edges.weights = _floats(table.iloc[:, weight], "graph")
    edges.has_weights = weight is not None
    return edges


def _index_holds_ends(table: Any, names: list[str]) -> bool:
    """Say whether a named index has an end of the edges, which the columns then lack."""
    levels = [str(name) for name in table.index.names if name is not None]
    if len(levels) < table.index.nlevels or set(levels) & set(names):
        return False
    others = len(names) - (headers.weight(names, ()) is not None)
    return others < 2 or headers.endpoints(levels + names) is not None


def _ids(table: Any, ends: tuple[int, int]) -> Any:
    """Return the sources and then the targets, and warn if floats have rounded them."""
    columns = [table.iloc[:, k] for k in ends]
    for column in columns:
        values = column.cat.categories if column.dtype.name == "category" else column
        kind = getattr(values.dtype, "numpy_dtype", values.dtype)
        if kind.kind == "f" and (abs(values) >= 2.0 ** (np.finfo(kind).nmant + 1)).any():
            warnings.warn(
                f"graph has ids in {column.name!r} that are too long for its floats, so different "
                "people may share one. Read the ids again as text or as integers, such as with "
                "dtype=str.",
                stacklevel=outside_level(),
            )
            break
    if columns[0].dtype != columns[1].dtype:  # their common type may be a float, with fewer digits
        columns = [column.astype(object) for column in columns]
    return sys.modules["pandas"].concat(columns)


def with_weights(edges: Edges, given: Sequence[Any], name: str, weighted: bool) -> Edges:
    """Give `edges` their weights, of which those that are None count as 1."""
    missing = sum(weight is None for weight in given)
    edges.has_weights = missing < len(given)
    if weighted and edges.has_weights:
        edges.weights = _floats([1 if weight is None else weight for weight in given], name)
        if missing:
            edges.notes.append(f"Gave weight 1 to {counted(missing, 'edge')} without a weight.")
    return edges


def _floats(values: Iterable[Any], name: str) -> NDArray[np.float64]:
    try:
        weights = np.array(values, dtype=np.float64)
        if weights.ndim != 1:
            raise ValueError("it is a sequence")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} has an edge weight that is not a number ({error}). Correct it, or ignore "
            "the weights with weighted=False."
        ) from None
    return weights


def by_name(records: Sequence[Mapping[Any, Any]]) -> dict[str, Sequence[Any]]:
    """Turn one mapping per node into one list per attribute, with None where a node lacks it."""
    names = dict.fromkeys(name for record in records for name in record)
    return {str(name): [record.get(name) for record in records] for name in names}
