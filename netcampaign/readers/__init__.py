"""Read networks, and what is known of their nodes, from files.

Each folder builds on those before it:

- `files`: from a path to text, unpacked and decoded within the limits.
- `declared`: data frames and the files of statistics programs, as typed columns.
- `source`: either of those, with the user's options.
- `tables`: from text or a sheet to rows of cells, and from cells to labels, numbers and dates.
- `roles`: what each column of a table means.
- `edge_tables`: the tables that hold a network, told apart by their content.
- `formats`: the network formats that declare what they are, such as GraphML and Pajek.
- `node_tables`: the tables that have a row for each node.

`networks` recognises a file's format and hands it to its module, and `several` joins files.
`rates` reads a rate over time, and `populations` sizes and a contact matrix.
"""

from typing import TYPE_CHECKING

from netcampaign.base.exports import lazy

if TYPE_CHECKING:
    from netcampaign.readers.files.limits import Limits
    from netcampaign.readers.networks import read_network
    from netcampaign.readers.node_tables.adoptions import read_adoptions
    from netcampaign.readers.node_tables.lists import read_nodes
    from netcampaign.readers.node_tables.values import read_groups, read_weights
    from netcampaign.readers.rates import read_rate
else:
    __getattr__ = lazy(__name__)

__all__ = [
    "Limits",
    "read_adoptions",
    "read_groups",
    "read_network",
    "read_nodes",
    "read_rate",
    "read_weights",
]
