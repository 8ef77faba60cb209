"""The network objects of R: igraph's, statnet's, and the sparse matrices of the Matrix package."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from netcampaign.readers.declared.frame import Column, Frame, Ties, as_list, is_gap
from netcampaign.readers.declared.r_columns import cell, column
from netcampaign.readers.declared.r_objects import RObject
from netcampaign.readers.files.file import File

# Doubles, logicals or a pattern; general, symmetric or triangular; by columns, rows or triplets.
_SPARSE = re.compile(r"[dln][gst][CRT]Matrix")


def is_network(found: RObject) -> bool:
    """Say whether `read` takes an object."""
    listed = found.kind == "VEC" and bool(found.classes & {"igraph", "network"})
    return listed or any(map(_SPARSE.fullmatch, found.classes))


def read(file: File, found: RObject) -> Frame:
    """Return the table of a network's nodes, with its ties."""
    if "igraph" in found.classes:
        return _igraph(file, found)
    return _statnet(file, found) if "network" in found.classes else _sparse(file, found)


def _igraph(file: File, graph: RObject) -> Frame:
    """It is a list: the size, the direction, the ends from 0, four indexes, and the attributes."""
    parts = [part for _, part in graph.items()]
    size, directed, sources, targets = (part.values() for part in parts[:4])
    _, _, of_nodes, of_edges = (part for _, part in parts[8].items())
    attributes = [column(name, values) for name, values in of_edges.items()]
    ties = Ties(sources.astype(np.intp), targets.astype(np.intp), bool(directed[0]), attributes)
    columns = [column(name, values) for name, values in of_nodes.items()]
    return _nodes(file, int(size[0]), columns, "name", ties)


def _statnet(file: File, network: RObject) -> Frame:
    """It has a record for each edge in mel and for each node in val, and its own in gal."""
    parts = dict(network.items())
    settings = {name: cell(value) for name, value in parts["gal"].items()}
    if settings.get("hyper"):
        raise file.error("holds a hypergraph. Save a network whose edges have two ends.")
    edges = [dict(edge.items()) for _, edge in parts["mel"].items() if edge.kind == "VEC"]
    records = [_record(edge["atl"]) for edge in edges]
    known = [k for k, record in enumerate(records) if not record.get("na")]
    if len(known) < len(edges):
        file.notes.append(f"Left out the edges marked as missing, {len(edges) - len(known):,}.")
    sources, targets = (
        np.array([cell(edges[k][end]) for k in known], dtype=np.intp) - 1 for end in ("outl", "inl")
    )
    attributes = _by_name([records[k] for k in known])
    ties = Ties(sources, targets, bool(settings["directed"]), attributes)
    columns = _by_name([_record(node) for _, node in parts["val"].items()])
    return _nodes(file, int(settings["n"]), columns, "vertex.names", ties)


def _record(listed: RObject) -> dict[str, Any]:
    return {name: cell(value) for name, value in listed.items()}


def _by_name(records: list[dict[str, Any]]) -> list[Column]:
    names = dict.fromkeys(name for record in records for name in record if name != "na")
    return [Column(name, [record.get(name) for record in records]) for name in names]


def _sparse(file: File, matrix: RObject) -> Frame:
    slots, (kind,) = matrix.attributes, matrix.classes
    size, width = matrix.attribute("Dim")
    down, across = (n.as_list() if n.is_vector else [] for _, n in slots["Dimnames"].items())
    if size != width or (down and across and down != across):
        raise file.error(
            "holds a sparse matrix whose rows and columns are not the same nodes. Save a square "
            "one with both in one order, or a table of edges."
        )
    ends = {name: slots[name].values() for name in "ij" if name in slots}
    if "p" in slots:  # where the entries of each column, or row, start
        counts = np.diff(slots["p"].values())
        ends["j" if "i" in ends else "i"] = np.repeat(np.arange(size), counts)
    rows, columns = ends["i"], ends["j"]
    values = np.array(matrix.attribute("x") or np.ones(len(rows)), dtype=float)
    if kind[1] == "s":  # only one triangle is stored
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, values[off]]
    if gaps := int(np.isnan(values).sum()):
        file.notes.append(f"Took the matrix's missing values for no tie, {gaps:,}.")
    tied = np.nan_to_num(values) != 0
    ties = Ties(rows[tied], columns[tied], None, [Column("weight", values[tied])])
    names = [Column("name", down or across)] if down or across else []
    return _nodes(file, size, names, "name", ties)


def _nodes(file: File, size: int, columns: list[Column], key: str, ties: Ties) -> Frame:
    """Put the labels first: the attribute `key`, or else R's own numbers from 1."""
    file.check_nodes(size)
    file.take_size(size)
    ends = np.r_[ties.sources, ties.targets]
    if len(ends) and not 0 <= ends.min() <= ends.max() < size:
        raise ValueError("an edge ends at no node")
    columns = [found for found in columns if len(found.values) == size]
    for given in (found for found in columns if found.name == key):
        names = as_list(given.values)
        if len({str(name) for name in names if not is_gap(name) and name != ""}) == size:
            others = [found for found in columns if found is not given]
            return Frame([Column("name", names), *others], ties=ties)
        file.notes.append("Named the nodes by number, as not each has a name of its own.")
    return Frame([Column("node", np.arange(1, size + 1)), *columns], ties=ties)
