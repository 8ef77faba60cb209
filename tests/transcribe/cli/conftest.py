import json
import re
import shlex
from typing import NamedTuple

import networkx as nx
import pytest

from transcribe.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder that holds karate.txt."""
    monkeypatch.chdir(tmp_path)
    nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)

    def outcome(line):
        status, (out, err) = main(shlex.split(line)), capsys.readouterr()
        # Whichever test comes first on a machine is told of the compiling.
        return Outcome(status, out, re.sub("netcampaign: compiling .*\n", "", err))

    return outcome
