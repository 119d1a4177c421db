"""What `plan` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._channels.intake import channel_array
from .._exact.solution import BatchSolution, Solution
from .._exact.solve import precode_with_weights
from .._options import OnInfeasible, read_settings
from .._radio.limits import Limits
from .._radio.power import LIMIT_SLACK, Consumption, PowerModel, prices
from .._util.arrays import Booleans, Floats, Integers, sum_per_ap
from .._util.warn import warn_caller
from .loads import user_rates_of

_ABOVE_LIMIT = (
    "a power passes the plan's limit on this channel: {worst} sends {power:.4g} W of {limit:.4g} W{others}. "
    "A plan limits only the mean power; plan with a lower {keyword}, or use solve"
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Active APs and powers that hold for as long as the statistics do.

    Attributes:
        antenna_power: (N,) predicted watts, summed over subcarriers. Zero for an antenna that is off.
        weights: (N,) the ``x`` in ``W = diag(x) h^H (h diag(x) h^H)^-1`` that `precode` uses.
        antennas_per_ap: (L,) antenna counts.
        converged: Whether the gap is at most ``tol`` and every limit is kept.
        gap: No powers have a predicted amplifier power below ``1 - gap`` times this plan's. After a
            threshold or a network search, that is among the APs which they left. With
            ``minimize="transmit"`` it speaks of the transmit power.
        iterations: Evaluations of the equations, those of a threshold or a search included.
        proven_best: With ``minimize="network"``, True if no other set of APs has a lower predicted network
            power, to a relative 1e-7; False if the set is only the best that was found. Otherwise None.
    """

    antenna_power: Floats = field(repr=False)
    weights: Floats = field(repr=False)
    antennas_per_ap: Integers
    converged: bool
    gap: float
    iterations: int
    proven_best: bool | None
    _target_snr: Floats = field(repr=False)
    _noise_power: float = field(repr=False)
    _subcarriers_and_users: tuple[int, int] = field(repr=False)
    _assumes_subcarriers: bool = field(repr=False)
    _limits: Floats | None = field(repr=False)
    _power_model: PowerModel = field(repr=False)
    # Plans that release 0.1.0 pickled lack these, and get the defaults.
    _ap_limits: Floats | None = field(default=None, repr=False)
    _served_share: float = field(default=1.0, repr=False)
    # And those of release 0.2.0 lack these.
    _served_shares: Floats | None = field(default=None, repr=False)
    _minimizes_transmit: bool = field(default=False, repr=False)
    # And those of release 0.3.0 lack this.
    _total_limit: float | None = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # For the transmit power, release 0.3.0 stored a model of ideal amplifiers beside the user's.
        if (minimised := state.pop("_minimised_model", None)) is not None:
            state["_minimizes_transmit"] = minimised != state["_power_model"]
        vars(self).update(state)

    @property
    def active_aps(self) -> Integers:
        """Indices of the APs that transmit."""
        return np.flatnonzero(sum_per_ap(self.antenna_power, self.antennas_per_ap))

    @property
    def columns(self) -> Integers:
        """Indices of the active APs' antennas: ``channel[..., columns]`` is all that `precode` needs."""
        is_active = sum_per_ap(self.antenna_power, self.antennas_per_ap) > 0
        return np.flatnonzero(is_active.repeat(self.antennas_per_ap))

    @property
    def consumption(self) -> Consumption:
        """What the plan is predicted to consume under its power model."""
        return self._power_model.consumption(self)

    @property
    def user_rates(self) -> Floats | None:
        """(K,) bit/s/Hz that the targets are worth: the mean of ``log2(1 + target)`` over all subcarriers,
        with zero where a user is not served. None for a plan with a schedule that release 0.2.0 stored."""
        if self._served_shares is None and self._served_share < 1:
            return None
        return user_rates_of(self._target_snr, self._served_shares, self._subcarriers_and_users)

    @property
    def fronthaul_load(self) -> int:
        """Channel coefficients that the active APs send in each coherence interval."""
        return self._served_links * len(self.columns)

    @property
    def fronthaul_saved(self) -> int:
        """Channel coefficients that the APs which are off need not send in each coherence interval."""
        return self._served_links * (len(self.weights) - len(self.columns))

    def precode(
        self,
        channel: Any,
        *,
        served: Any = None,
        noise_power: Any = None,
        threads: int | None = None,
        on_infeasible: OnInfeasible = "raise",
        dtype: DTypeLike = np.complex128,
    ) -> Solution | BatchSolution:
        """The zero-forcing precoder with the planned weights, in one pass over the channel.

        Args:
            channel: (Q, K, N), or only its `columns`. The columns of an AP that is off are never read.
                Leading batch axes give a `BatchSolution`.
            served: Who is scheduled where, as in `solve`. By default everyone, everywhere.
            noise_power: In place of the plan's, with any shape that `solve` takes.
            threads: As in `solve`.
            on_infeasible: As in `solve`.
            dtype: As in `solve`.

        Returns:
            A solution on all N antennas. It meets the plan's targets exactly if the channel is the true one.

        Warns:
            PowerLimitWarning: On this channel an antenna or an AP passes the plan's limit.

        Examples:
            >>> drop = cf.Scenario().draw(seed=0)
            >>> plan = cf.plan(drop.statistics, drop.target_snr, drop.noise_power, num_subcarriers=256)
            >>> plan.precode(drop.channel[..., plan.columns]).precoder.shape
            (256, 64, 8)
        """
        settings = read_settings(locals())
        if self._minimizes_transmit:
            settings.minimize = "transmit"
        channel = channel_array(channel)
        self._check_users(channel.shape)
        noise = self._noise_power if noise_power is None else noise_power
        solution = precode_with_weights(
            channel,
            self._target_snr,
            noise,
            settings,
            self.weights,
            self.antennas_per_ap,
            prices(self._power_model, self.antennas_per_ap),
        )
        planned, given = self._subcarriers_and_users[0], solution.precoder.shape[-3]
        if self._assumes_subcarriers and given != planned:
            warn_caller(
                f"the plan's powers and choices assume {planned} subcarriers, but this channel has {given}; "
                "give num_subcarriers to plan"
            )
        self._all_limits.warn_if_passed(solution, LIMIT_SLACK, _ABOVE_LIMIT)
        return solution

    def _check_users(self, shape: tuple[int, ...]) -> None:
        num_users = self._subcarriers_and_users[1]
        if len(shape) >= 2 and shape[-2] != num_users:
            raise ValueError(
                f"channel has shape {tuple(shape)}, but the plan is for {num_users} users; "
                "the axes must be (Q, K, N): subcarriers, users, antennas"
            )

    @property
    def _all_limits(self) -> Limits:
        return Limits(self._limits, self._ap_limits, self._total_limit)

    @property
    def _serving(self) -> Booleans:
        """(K, 1) whom an AP serves while it is on."""
        if (rates := self.user_rates) is None:
            raise ValueError(
                "p_link and p_traffic need the plan's schedule, which release 0.2.0 did not store; plan again"
            )
        return rates[:, None] > 0

    @property
    def _served_links(self) -> int:
        num_subcarriers, num_users = self._subcarriers_and_users
        return round(num_subcarriers * num_users * self._served_share)
