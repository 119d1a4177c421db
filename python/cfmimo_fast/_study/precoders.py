"""The table of precoders that a study can compare. A new one is a function and an entry here."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast, get_args

from .._exact.call import Quantity
from .._exact.maximize import maximize
from .._exact.sinr import solve_sinr
from .._exact.solution import Solution
from .._exact.solve import solve, zero_forcing
from .._options import Settings, check_exact, offered_in, options_of
from .._plan import Plan, plan
from .._radio.power import PowerModel
from .._util.errors import InfeasibleError
from .pilots import Problem

Options = dict[str, Any]


class Design(NamedTuple):
    """What a method made for one drop."""

    solution: Solution
    optimiser: Solution | Plan  # whose gap, iterations and proof the row reports


class Precoder(NamedTuple):
    """An entry of the table."""

    design: Callable[[Problem, PowerModel, Options], Design]
    options: Mapping[str, Any]  # those that it takes, with their defaults
    check: Callable[[Settings], None] = lambda settings: None  # refuses some combinations of options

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


def _maximised(objective: Quantity, problem: Problem, model: PowerModel, options: Options) -> Design:
    known = (problem.noise_power, problem.error_covariance)
    return _solved(maximize(problem.channel, objective, *known, threads=1, power_model=model, **options))


def _check_objective(objective: Quantity, settings: Settings) -> None:
    """What `maximize` would refuse on every drop."""
    if objective != "energy_efficiency" and settings.power_limit is None and settings.ap_power_limit is None:
        raise ValueError(f"{objective} grows with the power, so it needs ap_power_limit or power_limit")
    if objective == "min_sinr" and settings.sinr_floor is not None:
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


BASELINE = "conventional"
OBJECTIVES = get_args(Quantity)  # each names the precoder that maximises it
PRECODERS = {
    BASELINE: Precoder(_conventional, {"power_limit": None, "ap_power_limit": None}),
    "plan": Precoder(_planned, _options(plan)),
    "exact": Precoder(_exact, _options(solve), check_exact),
    "sinr": Precoder(_for_sinr, _options(solve_sinr), check_exact),
    **{
        name: Precoder(partial(_maximised, name), _options(maximize), partial(_check_objective, name))
        for name in OBJECTIVES
    },
}
