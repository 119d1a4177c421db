"""The powers that a baseline gives its directions.

A component has a power of its own. It is a user's whole direction, or under local processing one AP's share
of it. Arrays over components are (transmitters, K), where a transmitter is the whole network or one AP.
"""

from typing import Literal, NamedTuple

import numpy as np

from .._exact.call import Call
from .._exact.native import core
from .._options import Settings
from .._radio.grid import mean_where_served
from .._util.arrays import Complexes, Floats, Integers, ap_columns, divide_or_zero, sum_per_ap
from .directions import Knowledge

PowerRule = Literal["equal", "fractional", "min_sinr", "sum_rate"]


class PowerControl(NamedTuple):
    """All that the C++ core is told. src/cfcore_cpp/models/fixed_directions/model.hpp has the model."""

    settings: Settings
    quantity: PowerRule
    user_weights: Floats  # (K,)
    first_component: Integers  # (K + 1,)
    antennas: Integers  # (components, 2)
    mean: Complexes  # (components, K)
    variance: Floats  # (components, K)
    antenna_power: Floats  # (K, N)
    antennas_per_ap: Integers
    power_limit: Floats | None
    ap_power_limit: Floats | None
    prices: None = None


class Beams:
    """Directions that send one watt on each component, which is a unit mean norm up to a common factor."""

    def __init__(self, call: Call, known: Knowledge, directions: Complexes) -> None:
        self._call, self._known, self._counts = call, known, call.antennas_per_ap
        self._is_local = call.settings.processing == "local"
        self._bands = list(known.bands())
        # Powers are squares, which would overflow or vanish long before the directions do.
        axes = (1, 2) if self._is_local else (0, 1, 2)
        directions = divide_or_zero(directions, np.abs(directions).max(axis=axes, keepdims=True))
        power = (directions.real**2 + directions.imag**2).sum(axis=1, keepdims=True)
        power /= directions.shape[1] if call.settings.average_power else 1
        watts = power.sum(axis=axes, keepdims=True)
        self._directions = directions * np.sqrt(divide_or_zero(1, watts))
        self._antenna_power = divide_or_zero(power, watts)[:, 0][known.is_antenna]  # (N, K)
        self.is_used = watts[:, 0, 0] > 0

    def precoder(self, amplitudes: Floats) -> Complexes:
        """(Q, N, K)"""
        scaled = self._directions * amplitudes[:, None, None, :]
        return np.asarray(scaled.swapaxes(0, 1)[:, self._known.is_antenna])

    def equal(self) -> Floats:
        """Amplitudes for one power for all users, or for equal shares of each local AP's budget."""
        if self._is_local:
            return self._split_budgets(self.is_used.astype(float))
        return np.asarray(np.sqrt(self.is_used / self._highest_ratio(self.is_used.astype(float))))

    def fractional(self, gain: Floats) -> Floats:
        """Amplitudes by the book's heuristics, from the (K, L) large-scale gains."""
        if self._is_local:
            return self._split_budgets(np.sqrt(gain.T) * self.is_used)
        clusters = self._known.clusters & self.is_used.T
        largest_share = sum_per_ap(self._antenna_power.T, self._counts).max(axis=1)
        weights = divide_or_zero(1, np.sqrt(largest_share * (gain * clusters).sum(axis=1)))
        ap_loads = divide_or_zero((weights * largest_share) @ clusters, self._budgets())
        return self._within_limits(divide_or_zero(weights, (clusters * ap_loads).max(axis=1))[None])

    def optimal(self, quantity: PowerRule, user_weights: Floats) -> tuple[Floats, "core.PlanOutput"]:
        """Amplitudes, which are zero if the core found none. A few may be negative under local processing."""
        call, (users, transmitters) = self._call, np.nonzero(self.is_used.T)
        columns = ap_columns(self._counts) if self._is_local else [slice(0, self._counts.sum())]
        mean, variance = self._moments(users, transmitters)
        control = PowerControl(
            call.settings,
            quantity,
            user_weights,
            first_component=np.searchsorted(users, np.arange(len(user_weights) + 1)).astype(np.int64),
            antennas=np.array([(own.start, own.stop) for own in columns], np.int64)[transmitters],
            mean=mean,
            variance=variance,
            antenna_power=np.ascontiguousarray(self._antenna_power.T),
            antennas_per_ap=self._counts,
            power_limit=call.power_limit,
            ap_power_limit=call.ap_power_limit,
        )
        output, amplitudes = core.control_power(control), np.zeros(self.is_used.shape)
        if len(output["weights"]):
            amplitudes[transmitters, users] = output["weights"]
        return divide_or_zero(amplitudes, np.sqrt(self._highest_ratio(amplitudes**2))), output

    def _sent(self, powers: Floats) -> Floats:
        """(N,) watts."""
        of_antennas = powers.repeat(self._counts, axis=0) if self._is_local else powers
        return np.asarray((self._antenna_power * of_antennas).sum(axis=1))

    def _highest_ratio(self, powers: Floats) -> float:
        return self._call.limits.highest_ratio(self._sent(powers), self._counts)

    def _budgets(self) -> Floats:
        """(L,) the most that each AP may send. Those that are in use have equal shares of a total."""
        in_use = np.count_nonzero(sum_per_ap(self._antenna_power.sum(axis=1), self._counts))
        limits = self._call.limits
        return np.minimum(limits.most_of_aps(self._counts), (limits.total_power_limit or np.inf) / in_use)

    def _split_budgets(self, shares: Floats) -> Floats:
        powers = divide_or_zero(shares, shares.sum(axis=1, keepdims=True)) * self._budgets()[:, None]
        if (limits := self._call.power_limit) is not None:  # each AP backs off alone
            firsts = np.cumsum(self._counts) - self._counts
            powers /= np.maximum.reduceat(divide_or_zero(self._sent(powers), limits), firsts).clip(1)[:, None]
        return np.asarray(np.sqrt(powers))

    def _within_limits(self, powers: Floats) -> Floats:
        """The book's rule keeps AP budgets as it is. Without those, it is scaled to the other limits."""
        ratio = self._highest_ratio(powers)
        return np.sqrt(powers / (ratio if self._call.ap_power_limit is None else max(1, ratio)))

    def _moments(self, users: Integers, transmitters: Integers) -> tuple[Complexes, Floats]:
        """(components, K) the mean and the variance of what each user hears, over their own subcarriers."""
        channel, served = self._known.channel, self._known.served
        mean = np.empty((len(users), served.shape[1]), complex)
        variance = np.empty(mean.shape)
        for transmitter in np.unique(transmitters):
            aps, components = (
                slice(transmitter, transmitter + 1) if self._is_local else slice(None),
                transmitters == transmitter,
            )
            sent = self._directions[aps][..., users[components]]
            by_antenna = sent.swapaxes(0, 1).reshape(len(served), -1, sent.shape[-1])
            gains = (channel[aps].transpose(1, 2, 0, 3).reshape(*served.shape, -1) @ by_antenna).transpose(
                2, 0, 1
            )
            mean[components] = own = mean_where_served(gains, served)
            variance[components] = mean_where_served(
                np.abs(gains - own[:, None]) ** 2, served
            ) + self._leakage(aps, sent)
        return mean, variance

    def _leakage(self, aps: slice, sent: Complexes) -> Floats | float:
        """(components, K) the mean of v^H C v."""
        if (error := self._known.error) is None:
            return 0.0
        served = self._known.served
        total = np.zeros((sent.shape[-1], served.shape[1]))
        for users, subcarriers in self._bands:
            samples = sent[:, subcarriers].transpose(0, 3, 2, 1)
            outer = samples.conj() @ samples.swapaxes(-1, -2)
            total += users * np.tensordot(outer, error[aps], ((0, 2, 3), (0, 2, 3))).real.clip(0)
        return np.asarray(total / np.maximum(served.sum(axis=0), 1))
