"""Campaigns on networks: what a problem and an answer are.

Solve a `Problem` with `transcribe.solve` (direct collocation) or `pmp.solve` (Pontryagin's sweep).
"""

from typing import TYPE_CHECKING

from netcampaign.base.exports import lazy
from netcampaign.base.version import __version__ as __version__

if TYPE_CHECKING:
    from netcampaign import plot
    from netcampaign.base.errors import AccuracyWarning, ConvergenceError, Error, InputError
    from netcampaign.fitting.backtest import Backtest
    from netcampaign.fitting.calibration import calibrate
    from netcampaign.fitting.fit import Fit, fit
    from netcampaign.fitting.forecast import Forecast
    from netcampaign.meanfield.evaluation import Evaluation, evaluate
    from netcampaign.network.group_by import group_by
    from netcampaign.network.groups import Groups
    from netcampaign.network.network import Network
    from netcampaign.problem.controls import Channel, Control
    from netcampaign.problem.costs import Cost, Linear, LinearQuadratic, PowerLaw, Quadratic
    from netcampaign.problem.equations import Equations, neighbours
    from netcampaign.problem.models import SI, SIR, SIRS, SIS, MakiThompson, Model, Transition
    from netcampaign.problem.problem import Problem
    from netcampaign.problem.seeds import Named, Pick
    from netcampaign.process.judging import Judgement, judge
    from netcampaign.process.simulation import Simulation, simulate
    from netcampaign.readers import (
        Limits,
        read_adoptions,
        read_groups,
        read_network,
        read_nodes,
        read_weights,
    )
    from netcampaign.readers.populations import Populations
    from netcampaign.solution.loading import load
    from netcampaign.solution.solution import Solution
else:
    __getattr__ = lazy(__name__)

__all__ = [
    "SI",
    "SIR",
    "SIRS",
    "SIS",
    "AccuracyWarning",
    "Backtest",
    "Channel",
    "Control",
    "ConvergenceError",
    "Cost",
    "Equations",
    "Error",
    "Evaluation",
    "Fit",
    "Forecast",
    "Groups",
    "InputError",
    "Judgement",
    "Limits",
    "Linear",
    "LinearQuadratic",
    "MakiThompson",
    "Model",
    "Named",
    "Network",
    "Pick",
    "Populations",
    "PowerLaw",
    "Problem",
    "Quadratic",
    "Simulation",
    "Solution",
    "Transition",
    "calibrate",
    "evaluate",
    "fit",
    "group_by",
    "judge",
    "load",
    "neighbours",
    "plot",
    "read_adoptions",
    "read_groups",
    "read_network",
    "read_nodes",
    "read_weights",
    "simulate",
]


def __dir__() -> list[str]:
    return list(__all__)
