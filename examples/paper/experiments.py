"""What is solved for each figure."""

from dataclasses import dataclass
from pathlib import Path

import netcampaign as nc
import transcribe

CENTRALITIES = ("degree", "closeness", "betweenness", "pagerank")
BASELINES = ("two-stage", "static")

Plans = dict[str, nc.Solution]


def plans(problems: dict[str, nc.Problem]) -> dict[int, tuple[str, Plans]]:
    """Return the network's name and two labelled plans for each of figures 1 to 3."""
    costs = {f"b = {b}": {"cost": nc.Quadratic(b)} for b in (25, 0.1)}
    seeds = {f"seed fraction {x}": {"seeds": "optimal", "seed_fraction": x} for x in (0.01, 0.4)}
    figures = {}
    for number, wanted, centrality, variants in [
        (1, "ca-CondMat", "degree", costs),
        (2, "Slashdot", "closeness", costs),
        (3, "Slashdot", "pagerank", seeds),
    ]:
        name = wanted if wanted in problems else next(iter(problems))
        groups = nc.group_by(problems[name].network, centrality, 10)
        solved = {
            label: transcribe.solve(problems[name].replace(groups=groups, **changes))
            for label, changes in variants.items()
        }
        figures[number] = name, solved
    return figures


@dataclass(frozen=True)
class Scan:
    """A pair of figures: the objective against `parameter` for one centrality, then all gains."""

    figure: int
    parameter: str
    values: tuple[float, ...]  # for beta, multiples of the network's own
    centrality: str
    strategies: tuple[str, ...] = ("joint", "uniform")

    def run(self, problem: nc.Problem, folder: Path, quick: bool, fresh: bool) -> transcribe.Study:
        """Solve every point for every centrality and strategy, and the baselines."""
        values = self.values[::4] if quick else self.values
        if self.parameter == "beta":
            values = tuple(factor * problem.model.beta for factor in values)
        vary = {
            "strategy": [*self.strategies, *BASELINES],
            "centrality": CENTRALITIES,
            self.parameter: values,
        }
        out = folder / self.parameter
        return transcribe.study(problem, vary, gain=True, out=out, overwrite=fresh)


SCANS = (
    Scan(4, "cost", (0.01, 0.1, 1, 3, 10, 25, 100, 300, 1000), "pagerank"),
    Scan(6, "beta", (0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4), "degree"),
    Scan(8, "groups", (1, 2, 3, 4, 5, 7, 10, 15, 20), "closeness"),
    Scan(10, "budget", (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 10, 100), "betweenness", ("uniform",)),
)
