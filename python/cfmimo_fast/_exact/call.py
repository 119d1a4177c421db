"""All that the C++ core is told. It reads these fields by name, in src/cfcore_cpp/python/batch.hpp.

B is the number of items in the batch, and B1 is either that or 1 for all of them. Arrays are contiguous.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._options import Settings
from .._radio.limits import Limits
from .._radio.power import Prices
from .._radio.receivers import ReceiverLayout
from .._util.arrays import Booleans, Complexes, Floats, Integers
from .inputs import Inputs

Function = Literal["solve", "solve_sinr", "solve_rate", "maximize", "precode", "precode_sinr", "baseline"]
Quantity = Literal["min_sinr", "sum_rate", "energy_efficiency", "min_rate"]


class Objective(NamedTuple):
    """What `maximize` is to maximise."""

    quantity: Quantity
    user_weights: Floats  # (B1, K)
    sinr_floor: Floats | None  # (B1, K)


class Design(NamedTuple):
    """What fixes a precoder on any channel. A solve may start from it, and precoding applies it."""

    weights: Floats | None = None  # (B1, N)
    uplink_power: Floats | None = None  # (B1, K)
    downlink_power: Floats | None = None  # (B1, K)
    mixing: Complexes | None = None  # (B1, any)
    antenna_power: Floats | None = None  # (B1, N) to start from, in place of the weights
    precoder: Complexes | None = None  # (B1, Q, N, K), from which a solve for receivers starts
    curvature: Floats | None = None  # an earlier solve's Hessian, which spares the next one its own


class Call(NamedTuple):
    """One call of a function of cfcore.hpp for each item, with arguments that are already checked."""

    function: Function
    settings: Settings
    inputs: Inputs
    antennas_per_ap: Integers  # (L,)
    design: Design
    prices: Prices | None = None  # None for equal amplifiers, or for the transmit power
    power_limit: Floats | None = None  # (N,)
    ap_power_limit: Floats | None = None  # (L,)
    error_covariance: Complexes | None = None  # (B1, K, L, M, M)
    error_variance: Floats | None = None  # (B1, K, L), in its place
    clusters: Booleans | None = None  # (B1, K, L)
    columns_read: Booleans | None = None  # which of the channel's columns have weight in a plan or a rule
    objective: Objective | None = None
    # With receivers, K counts their antennas, but the target rates and the user weights are for the U users.
    receivers: ReceiverLayout | None = None
    target_rates: Floats | None = None  # (B1, U)

    def with_error(self, per_item: NDArray[Any]) -> "Call":
        values = np.ascontiguousarray(per_item)
        if values.ndim == 5:
            return self._replace(error_covariance=values)
        return self._replace(error_variance=values)

    @property
    def limits(self) -> Limits:
        return Limits(self.power_limit, self.ap_power_limit, self.settings.total_power_limit)

    @property
    def is_sinr(self) -> bool:
        return self.function in ("solve_sinr", "solve_rate", "maximize", "precode_sinr")

    @property
    def channel(self) -> NDArray[Any]:
        """With a column for every antenna, or else with only those that are read."""
        channel, read, weights = self.inputs.channel, self.columns_read, self.design.weights
        if read is None or weights is None or len(read) == weights.shape[1] or read.all():
            return channel
        return np.ascontiguousarray(channel[..., read])
