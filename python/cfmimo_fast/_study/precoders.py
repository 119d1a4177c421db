"""The table of precoders that a study can compare. A new one is a function and an entry here."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from .._baselines.api import BASELINE_OPTIONS, baseline, check_weights
from .._baselines.directions import Scheme
from .._exact.call import Quantity
from .._exact.maximize import maximize
from .._exact.rate import solve_rate
from .._exact.sinr import solve_sinr
from .._exact.solution import Solution
from .._exact.solve import solve, zero_forcing
from .._options import (
    RECEIVER_OPTIONS,
    TARGET_RATE,
    Option,
    check_exact,
    offered_in,
    options_of,
    read_settings,
    receivers_among,
)
from .._plan import Plan, plan
from .._radio.limits import Limits
from .._radio.power import PowerModel
from .._radio.receivers import Receivers, layout_of
from .._util.arrays import Floats
from .._util.errors import InfeasibleError
from .own_method import solution_from
from .pilots import Problem

Options = dict[str, Any]


class Design(NamedTuple):
    """What a method made for one drop."""

    solution: Solution
    optimiser: Solution | Plan  # whose gap, iterations and proof the row reports
    target_rates: Floats | None = None  # of each user, if it was asked for rates


class Precoder(NamedTuple):
    """An entry of the table."""

    design: Callable[[Problem, PowerModel, Options], Design]
    options: Mapping[str, Any]  # those that it takes, with their defaults
    check: Callable[[Options], None] = lambda options: None  # refuses some combinations of options
    extras: Mapping[str, Option] = {}  # options that are no keywords of its solver

    def takes(self, name: str) -> bool:
        return name in self.options or name in self.extras

    @property
    def defaults(self) -> Options:
        """A method spells these out, so that a study is the same whether or not its author names them."""
        return {name: value for name, value in self.options.items() if value is not None}


def _conventional(problem: Problem, model: PowerModel, options: Options) -> Design:
    _need_an_antenna_for_each_user(problem)
    return _solved(zero_forcing(*problem[:3], threads=1))


def _planned(problem: Problem, model: PowerModel, options: Options) -> Design:
    _need_an_antenna_for_each_user(problem)
    known = (problem.drop.statistics, problem.target_snr, problem.noise_power)
    planned = plan(*known, num_subcarriers=len(problem.channel), power_model=model, **options)
    return Design(cast(Solution, planned.precode(problem.channel, threads=1)), planned)


def _exact(problem: Problem, model: PowerModel, options: Options) -> Design:
    if "on_infeasible" not in options:
        _need_an_antenna_for_each_user(problem)
    return _solved(solve(*problem[:3], threads=1, power_model=model, **options))


def _for_sinr(problem: Problem, model: PowerModel, options: Options) -> Design:
    return _solved(solve_sinr(*problem[:4], threads=1, power_model=model, **options))


def _for_rates(problem: Problem, model: PowerModel, options: Options) -> Design:
    receivers, keywords = receivers_among(options, "rate") or Receivers(), _keywords(options)
    subcarriers, rows, _ = problem.channel.shape
    # By default a user asks for what zero forcing would give their rows, so that the powers compare.
    of_rows = np.broadcast_to(np.log2(1 + problem.target_snr), rows)
    worth = layout_of(receivers, subcarriers, rows).for_users(of_rows)
    rates = np.broadcast_to(options.get("target_rate", worth), worth.shape)
    known = (problem.noise_power, problem.error_covariance)
    solution = solve_rate(
        problem.channel, rates, *known, receivers=receivers, threads=1, power_model=model, **keywords
    )
    return _solved(solution)._replace(target_rates=rates)


def _keywords(options: Options) -> Options:
    return {name: value for name, value in options.items() if name not in _FOR_RATES}


def _maximised(objective: Quantity, problem: Problem, model: PowerModel, options: Options) -> Design:
    known = (problem.noise_power, problem.error_covariance)
    keywords: Options = _keywords(options) | {"receivers": receivers_among(options, objective)}
    return _solved(maximize(problem.channel, objective, *known, threads=1, power_model=model, **keywords))


def _baseline(problem: Problem, model: PowerModel, options: Options) -> Design:
    if "uplink_power" in options:  # a study counts it over all subcarriers, like the pilots' power
        options = options | {"uplink_power": options["uplink_power"] / len(problem.channel)}
    known: Options = {"noise_power": problem.noise_power, "error_covariance": problem.error_covariance}
    return _solved(baseline(problem.channel, gain=problem.drop.gain, **known, **options))


def _own(problem: Problem, model: PowerModel, options: Options) -> Design:
    return _solved(solution_from(options["function"], problem))


def _check_exact(options: Options) -> None:
    check_exact(read_settings(options))


def _need_a_limit(options: Options, reason: str) -> None:
    if not any(name in options for name in Limits._fields):
        raise ValueError(f"{reason}, so it needs ap_power_limit or power_limit, or total_power_limit")


def _check_baseline(options: Options) -> None:
    if "scheme" not in options:
        raise ValueError(f"a baseline needs a scheme: one of {', '.join(get_args(Scheme))}")
    _need_a_limit(options, "a baseline uses all the power that it may")
    check_weights(options["power"], options.get("user_weights"))


def _check_objective(objective: Quantity, options: Options) -> None:
    """What `maximize` would refuse on every drop."""
    if objective != "energy_efficiency":
        _need_a_limit(options, f"{objective} grows with the power")
    if objective == "min_sinr" and "sinr_floor" in options:
        raise ValueError("sinr_floor is for sum_rate and energy_efficiency; min_sinr takes user_weights")


def _solved(solution: Any) -> Design:
    return Design(solution, solution)


def _need_an_antenna_for_each_user(problem: Problem) -> None:
    """The solvers' own message speaks of axes and schedules, which a study does not have."""
    users, antennas = problem.channel.shape[-2:]
    if users > antennas:
        raise InfeasibleError(f"{users} users need more than the {antennas} antennas")


def _options(solver: Callable[..., Any]) -> Options:
    own = {name: default for name, default in options_of(solver).items() if name in offered_in("study")}
    return own | {"on_infeasible": None} if "on_infeasible" in own else own


_FOR_RATES = {"target_rate": TARGET_RATE, **RECEIVER_OPTIONS}
_LIMITS = dict.fromkeys(Limits._fields)  # which a precoder that cannot keep them is only judged by
CONVENTIONAL, OWN = "conventional", "function"
OBJECTIVES = get_args(Quantity)  # each names the precoder that maximises it
PRECODERS = {
    CONVENTIONAL: Precoder(_conventional, _LIMITS),
    "plan": Precoder(_planned, _options(plan)),
    "exact": Precoder(_exact, _options(solve), _check_exact),
    "sinr": Precoder(_for_sinr, _options(solve_sinr), _check_exact),
    "rate": Precoder(_for_rates, _options(solve_rate), extras=_FOR_RATES),
    **{
        name: Precoder(
            partial(_maximised, name),
            _options(maximize),
            partial(_check_objective, name),
            {} if name == "min_sinr" else RECEIVER_OPTIONS,
        )
        for name in OBJECTIVES
    },
    "baseline": Precoder(
        _baseline, _options(baseline) | {"power": "equal"}, _check_baseline, BASELINE_OPTIONS
    ),
}
OWN_PRECODER = Precoder(_own, _LIMITS)  # it has no name that a file could give
