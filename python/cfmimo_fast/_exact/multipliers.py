"""The Lagrange multipliers of a solution, in the caller's units.

Every solver's precoder has the least trace ``T = sum(antenna_power / weights)`` among those that give the
users the same SNRs, SINRs or rates. So whatever changes the problem changes the optimum by one factor times
the change of T. See "Sensitivities" in docs/how-it-works/certificates.md.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._radio.limits import Limits
from .._radio.power import Prices
from .._util.arrays import Booleans, Floats, as_numeric, divide_or_zero, sum_per_ap
from .run import Outcome

# A limit or a floor counts as active from this ratio on. One that is not active then gets about zero anyway.
ACTIVE_RATIO = 0.99
Shape = tuple[int, ...]
Result = Any  # a Solution or a BatchSolution, whose module imports this one


class ProblemData(NamedTuple):
    """What the multipliers need besides a solution. It is cheap to keep, and holds no channel.

    The first axis of an array counts the items of the flat batch, or has one entry for all.
    """

    minimize: str
    tol: float
    prices: Prices | None  # None for the transmit power
    limits: Limits
    target_shape: Shape | None  # as the caller gave it, like the next two
    power_limit_shape: Shape | None
    ap_power_limit_shape: Shape | None
    targets: Floats  # of zero forcing
    user_weights: Floats | None
    floors: Floats | None
    watts_by_log_noise: list[float]  # these three are the core's, as in types.hpp
    rate_prices: dict[int, Floats]
    rate_shares: dict[int, Floats]

    def of_item(self, item: int) -> "ProblemData":
        def own(values: Any) -> Any:
            if isinstance(values, dict):
                return {0: values[item]} if item in values else {}
            return None if values is None else values[item % len(values)][None]

        per_item = ("targets", "user_weights", "floors", "rate_prices", "rate_shares")
        own_values = {name: own(getattr(self, name)) for name in per_item}
        return self._replace(watts_by_log_noise=[self.watts_by_log_noise[item]], **own_values)


def problem_data(outcome: Outcome) -> ProblemData | None:
    """None after a call that optimises nothing."""
    call, output = outcome.call, outcome.output
    if call.function in ("precode", "precode_sinr"):
        return None
    settings, objective = call.settings, call.objective
    return ProblemData(
        settings.minimize,
        settings.tol,
        call.prices,
        call.limits,
        call.inputs.target_shape,
        shape_of(settings.power_limit),
        shape_of(settings.ap_power_limit),
        call.inputs.targets.copy(),  # they may be the caller's own array
        objective and objective.user_weights,
        objective and objective.sinr_floor,
        output["watts_by_log_noise"],
        output["rate_prices"],
        output["rate_shares"],
    )


def shape_of(argument: Any) -> Shape | None:
    """Of an argument that has been checked."""
    return None if argument is None else as_numeric(argument, "").shape


class Multipliers:
    """Of a solution or a batch. They may be NaN for an item that has not converged, or that serves nobody.

    A user's level is their SNR on each subcarrier, their SINR, or with receivers their rate. After the
    batch's axes, an array for the users is (Q, K) for zero forcing and otherwise (1, users). One for the item
    is (1,).
    """

    def __init__(self, solution: Result, problem: ProblemData) -> None:
        self.solution, self.problem = solution, problem
        self._batch, self._power = solution.weights.shape[:-1], solution.antenna_power
        self.inverse_weights = divide_or_zero(self._power > 0, solution.weights)
        self.trace = _dot(self._power, self.inverse_weights)
        self._shares = solution.served.mean(axis=-2, keepdims=True)
        self._is_max_min = solution.objective in ("min_sinr", "min_rate")
        sinr = solution._of_rules("target_sinr")
        self.is_zero_forcing = sinr is None and not solution.receivers
        if solution.receivers:
            self.levels = np.asarray(solution.user_rates)[..., None, :]
        elif sinr is not None:
            self.levels = sinr[..., None, :] * (self._shares > 0)
        else:
            targets, users = self.in_batch(problem.targets), self._shares.shape[-1]
            self.levels = targets.reshape(*targets.shape[:-1], -1, min(users, targets.shape[-1]))

    def in_batch(self, values: Any) -> Floats:
        """A per-item field of `ProblemData`, with axes that broadcast to the batch's, and one more."""
        if isinstance(values, dict):
            missing = np.zeros(max(map(len, values.values()), default=1))
            values = [values.get(item, missing) for item in range(math.prod(self._batch))]
        array = np.asarray(values).reshape(len(values), -1)
        return array.reshape(*(self._batch if len(array) > 1 else ()), -1)

    @cached_property
    def trace_by_level(self) -> Floats:
        """The derivative of T by each level."""
        if self.solution.receivers:
            return self.in_batch(self.problem.rate_prices)[..., None, :] * (self.levels > 0)
        if not self.is_zero_forcing:
            return self._trace_by_sinr()
        # A stream's part of T is in proportion to its target.
        return np.asarray(self.stream_traces * self.stream_scale() / self.levels)

    @cached_property
    def by_trace(self) -> Floats:
        """The manual's kappa, the optimum's derivative by T: positive for watts, and negative for a value."""
        if self.solution.objective is None:
            return self._watts_by_trace()
        slopes = self.trace_by_level
        if self._is_max_min:
            # The value rises until the levels, value * weights, need all the trace that the limits allow.
            return np.asarray(
                np.where(self._is_capped().any(axis=-1), 0, -1 / _dot(slopes, self._weights)[..., 0])
            )
        # A user above their floor gains as much from a higher level as its trace costs. If there is none, the
        # factor is the least that leaves no multiplier negative.
        gains, free = self._value_by_level(), np.where(self._is_at_floor(), 0, self.levels)
        least = np.maximum(
            divide_or_zero(gains, slopes).max(axis=-1), self._power_price() * self._watts_by_trace()
        )
        cost = _dot(free, slopes)[..., 0]
        return -np.where(cost > 0, _dot(free, gains)[..., 0] / cost, least)

    def by_target(self) -> Floats:
        """The optimum's derivative by the targets, by the weights of a max-min, or by the floors."""
        by_level = self.by_trace[..., None] * self.trace_by_level
        if self.solution.objective is None:
            counts_traffic = self.problem.minimize == "network"
            return by_level + self._traffic_watts() * self._rate_by_level() if counts_traffic else by_level
        if self._is_max_min:
            is_capped = self._is_capped()
            slopes = np.where(is_capped.any(axis=-1, keepdims=True), is_capped, self.trace_by_level)
            return -self._value[..., None] * slopes / _dot(slopes, self._weights)
        return np.where(
            self._is_at_floor() & (self.levels > 0), np.minimum(self._value_by_level() + by_level, 0), 0
        )

    def limit_multipliers(self) -> Floats:
        """(N,) what a watt on an antenna costs the optimum because of the limits."""
        prices = np.abs(self.by_trace) * self.inverse_weights
        return np.asarray(prices - self._power_price() * self._marginal_watts()).clip(0)

    @property
    def _value(self) -> Floats:
        return np.asarray(self.solution.value)[..., None]

    @property
    def _weights(self) -> Floats:
        return self.in_batch(self.problem.user_weights)[..., None, :]

    def value_by_weighted_rate(self) -> Floats:
        """1 for the sum rate, and one over the network's watts for bits per joule."""
        return divide_or_zero(
            self._value, _dot(self._weights[..., 0, :], np.asarray(self.solution.user_rates))
        )

    def _power_price(self) -> Floats:
        """By how much the optimum gets worse for each watt that the network draws."""
        if self.solution.objective == "energy_efficiency":
            return self._value * self.value_by_weighted_rate()
        return np.full(1, float(self.solution.objective is None))

    def _value_by_level(self) -> Floats:
        """Of the sum rate or bits per joule, at fixed powers."""
        by_rate = self.value_by_weighted_rate()[..., None] * self._weights
        if self.solution.objective == "sum_rate":
            by_rate = by_rate * (self._value[..., None] < _dot(self._weights, self._capped_rates()))
        return (by_rate - self._power_price()[..., None] * self._traffic_watts()) * self._rate_by_level()

    def _rate_by_level(self) -> Floats:
        if self.solution.receivers:
            return np.ones(1)
        served = self.solution.served
        shares = served / served.shape[-2] if self.is_zero_forcing else self._shares
        return np.asarray(shares / (np.log(2) * (1 + self.levels)))

    def _is_at_floor(self) -> Booleans:
        floors = 0.0 if self.problem.floors is None else self.in_batch(self.problem.floors)[..., None, :]
        return np.asarray(floors > ACTIVE_RATIO * self.levels)

    def _is_capped(self) -> Booleans:
        """Whether max_sinr stops this user, and so a max-min, whatever the power."""
        has_reached = self._value[..., None] * self._weights >= self._capped_rates()
        return np.asarray(has_reached & (self._shares > 0))

    def _watts_by_trace(self) -> Floats:
        """The least watts' derivative by T."""
        if self.solution.receivers:  # their weights are the inverse prices in watts
            return np.ones(1)
        # More noise raises T in proportion. While no limit holds, it raises every power alike.
        is_active: Booleans = np.zeros(1, bool)
        for use in self.problem.limits.uses(self._power, self.solution.antennas_per_ap):
            is_active = is_active | (use.ratio > ACTIVE_RATIO).any(axis=-1, keepdims=True)
        limited, free = (
            self.in_batch(self.problem.watts_by_log_noise),
            _dot(self._power, self._marginal_watts()),
        )
        return np.asarray(np.maximum(is_active * limited, free) / self.trace)

    def _capped_rates(self) -> Floats:
        """The most that max_sinr allows, less the tolerance within which a solver stops there."""
        layout = self.solution._layout
        highest = np.inf if layout is None else layout.streams * np.log2(1 + layout.max_sinr)
        return np.where(self._shares > 0, (1 - self.problem.tol) * self._shares * highest, 0)

    def _marginal_watts(self) -> Floats:
        """What one more watt draws on each antenna that is on."""
        if (prices := self.problem.prices) is None:
            return np.asarray(self._power > 0, float)
        return divide_or_zero(prices.exponent * prices.amplitude * self._power**prices.exponent, self._power)

    def _traffic_watts(self) -> Floats:
        """What one more bit/s/Hz of each user draws on the fronthaul."""
        assert self.problem.prices is not None
        is_on = sum_per_ap(self._power, self.solution.antennas_per_ap) > 0
        of_aps = (is_on * self.problem.prices.traffic)[..., None, :]
        return np.asarray((self.solution._serving * of_aps).sum(axis=-1)[..., None, :])

    @cached_property
    def stream_traces(self) -> Floats:
        """(Q, K) ``w^H X^-1 w`` of each stream."""
        precoder = np.ascontiguousarray(self.solution.precoder)
        squares = np.square(precoder.view(precoder.real.dtype), dtype=float)
        summed = (self.inverse_weights[..., None, None, :] @ squares)[..., 0, :]
        return np.asarray(summed[..., ::2] + summed[..., 1::2])

    def stream_scale(self) -> Floats:
        """(1, 1) with which the `stream_traces` add up to T: 1, or 1 / Q under ``average_power``."""
        return np.asarray(self.trace[..., None] / self.stream_traces.sum(axis=(-2, -1), keepdims=True))

    def _trace_by_sinr(self) -> Floats:
        """A user's multiplier times their squared mean gain, over the square of their target."""
        uplink, downlink, noise = (
            np.asarray(self.solution._of_rules(name))[..., None, :]
            for name in ("uplink_power", "downlink_power", "noise_power")
        )
        scale = self.trace[..., None] / _dot(self._shares * uplink, noise)
        return np.asarray(scale * self._shares * divide_or_zero(downlink, uplink * (1 + self.levels) ** 2))


def _dot(left: Floats, right: Floats) -> Floats:
    """Along the last axis, which stays."""
    return np.asarray((left * right).sum(axis=-1, keepdims=True))
