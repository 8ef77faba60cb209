"""Read networks from files."""

from __future__ import annotations

import gzip
import os
from pathlib import Path

import numpy as np

from netcampaign import labels
from netcampaign.edges import Edges, simplify
from netcampaign.network import Network


def read_network(
    path: str | os.PathLike[str], *, directed: bool = False, weighted: bool = False, **_: object
) -> Network:
    """Read a plain or gzipped edge list."""
    data = Path(path).read_bytes()
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
    rows = [line.split() for line in text.splitlines() if line.strip() and line[0] not in "#%"]
    nodes = sorted({label for row in rows for label in row[:2]}, key=labels.sort_key)
    index = {label: k for k, label in enumerate(nodes)}
    sources, targets = (np.array([index[row[k]] for row in rows]) for k in (0, 1))
    weights = np.array([float(row[2]) for row in rows]) if weighted else None
    edges = Edges(nodes, sources, targets, weights)
    return Network._assemble(**simplify(edges, str(path), directed=directed, weighted=weighted))
