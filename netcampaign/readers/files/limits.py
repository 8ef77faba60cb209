"""How much a file may ask of the machine."""

from __future__ import annotations

from dataclasses import dataclass, fields

from netcampaign.base import checks


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The sizes past which a file is refused, before its memory is taken.

    Parameters
    ----------
    size : int
        Bytes in the file, once decompressed.
    nodes : int
        Nodes that the file holds or declares.
    line_length : int
        Bytes in one line, in the formats that are made of lines.
    depth : int
        Levels of nesting in XML, GML, MATLAB structs and R's lists.

    Examples
    --------
    >>> Limits(size=8 * 2**30).nodes
    20000000
    """

    size: int = 2**30
    nodes: int = 20_000_000
    line_length: int = 2**24
    depth: int = 100

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(
                self, field.name, checks.count(field.name, getattr(self, field.name))
            )
