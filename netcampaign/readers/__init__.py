"""Read networks, groups and weights from files.

A file is unpacked and decoded once (`source`), its format is recognised (`formats`), and that
format's module lists its edges. All tables share `cells`, `layout` and `table`.
"""

from netcampaign.readers.formats import read_network
from netcampaign.readers.limits import Limits
from netcampaign.readers.node_values import read_groups, read_weights

__all__ = ["Limits", "read_groups", "read_network", "read_weights"]
