"""Who answered a survey, and who was only named in it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from netcampaign.network.network import Network

# The node attribute that is False for those whom a survey only names.
INTERVIEWED = "interviewed"


def not_covered(
    network: Network, listed: NDArray[np.bool_], adopted: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Return those of whom a record of adoptions says nothing, since nobody asked them.

    `listed` marks the nodes that have an entry in the record, and `adopted` those with a time. All
    three have shape (N,).
    """
    answers = network.attributes.get(INTERVIEWED)
    if answers is None:
        return np.zeros(network.n_nodes, bool)
    only_named = np.array([answer is False for answer in answers])
    # A list of adopters alone that includes such people comes from elsewhere, such as sales. It
    # covers them all: to count those who adopted and drop the rest would inflate the rates.
    if (only_named & adopted).any() and not (listed & ~adopted).any():
        return np.zeros(network.n_nodes, bool)
    return only_named & ~listed
