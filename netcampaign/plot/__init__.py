"""Plots. Each draws on the matplotlib axes `ax`, or on new ones, and returns them.

They need no display: save one with ``ax.figure.savefig("name.png")``.
"""

from netcampaign.plot.adoptions import adoptions, backtest
from netcampaign.plot.drawing import network
from netcampaign.plot.plans import controls, resource, seeds, spread
from netcampaign.plot.solvers import comparison, convergence
from netcampaign.plot.studies import study

__all__ = [
    "adoptions",
    "backtest",
    "comparison",
    "controls",
    "convergence",
    "network",
    "resource",
    "seeds",
    "spread",
    "study",
]
