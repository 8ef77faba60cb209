import warnings

import pytest

import netcampaign as nc


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="network.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read text or bytes as a network."""
    return lambda content, **options: nc.read_network(write(content), **options)


@pytest.fixture
def links():
    """Return a network's edges as {(source, target): weight}; an undirected one appears once."""

    def links(network):
        entries = network.adjacency.tocoo()
        return {
            (network.nodes[k], network.nodes[j]): weight
            for j, k, weight in zip(*entries.coords, entries.data.tolist(), strict=True)
            if network.directed or k < j
        }

    return links


@pytest.fixture(scope="session")
def heard():
    """Return a reader's result or None, and each warning or error that the user got."""

    def heard(read, *arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return read(*arguments, **options), [str(w.message) for w in caught]
            except nc.InputError as error:
                return None, [str(error)]

    return heard
