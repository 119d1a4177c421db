"""Fast, certified energy-saving precoders for cell-free massive MIMO."""

from . import _moved_modules
from ._baselines.api import baseline
from ._channels.channel import Channel
from ._channels.intake import as_channel
from ._exact.given import as_solution
from ._exact.maximize import maximize
from ._exact.rate import solve_rate
from ._exact.rule import Rule
from ._exact.sensitivity import Sensitivity
from ._exact.sinr import solve_sinr
from ._exact.solution import BatchSolution, Solution
from ._exact.solve import solve, zero_forcing
from ._files.channels import load_channel
from ._files.solutions import load_solution, save_solution
from ._plan import Plan, plan
from ._plots.curves import plot_sweep
from ._plots.rates import plot_rate_cdf
from ._plots.solutions import plot_antenna_power, plot_ap_map
from ._radio.calibration import Calibration, calibrate
from ._radio.estimation import Estimate
from ._radio.pilots import assign_pilots
from ._radio.power import Consumption, PowerModel
from ._radio.receivers import Receivers
from ._radio.statistics import CovarianceStatistics, KroneckerStatistics
from ._scenario import Drop, Scenario
from ._study.result import SweepResult
from ._study.sweep import sweep
from ._util.errors import ConvergenceWarning, InfeasibleError, PowerLimitWarning
from ._version import __version__

__all__ = [
    "BatchSolution",
    "Calibration",
    "Channel",
    "Consumption",
    "ConvergenceWarning",
    "CovarianceStatistics",
    "Drop",
    "Estimate",
    "InfeasibleError",
    "KroneckerStatistics",
    "Plan",
    "PowerLimitWarning",
    "PowerModel",
    "Receivers",
    "Rule",
    "Scenario",
    "Sensitivity",
    "Solution",
    "SweepResult",
    "__version__",
    "as_channel",
    "as_solution",
    "assign_pilots",
    "baseline",
    "calibrate",
    "load_channel",
    "load_solution",
    "maximize",
    "plan",
    "plot_antenna_power",
    "plot_ap_map",
    "plot_rate_cdf",
    "plot_sweep",
    "save_solution",
    "solve",
    "solve_rate",
    "solve_sinr",
    "sweep",
    "zero_forcing",
]

_moved_modules.keep_old_names()
