"""From the axes of Sionna's tensors to the solvers': batch, symbol, effective subcarrier, receive antenna."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._radio.grid import booleans
from .._util.arrays import Booleans, Floats, Integers, broadcasts
from .._util.checks import LINEAR_HINT, RATE_HINT, positive_array, real_array
from .._util.warn import warn_caller

RESOURCE_BLOCK = 12  # subcarriers
GROUP_SIZES = (2, 4, 8, 16)  # 5G's, in resource blocks
CHANNEL_ORDER = (0, 5, 6, 1, 2, 3, 4)
_FROM_UPLINK = "an uplink estimator's output needs .permute(0, 3, 4, 1, 2, 5, 6)"


@dataclass(frozen=True)
class Slot:
    """The sizes of a resource grid. What it returns keeps an axis of length one where its input had one.

    ``rx_shape`` is always the channel's ``(batch_size, num_rx, num_rx_ant)``.
    """

    streams: int
    symbols: int
    fft_size: int
    used: Integers  # the effective subcarriers
    has_receivers: bool = False  # if not, each receive antenna is a user with one stream
    groups: Integers | None = None  # the subcarriers of each frequency resource, if the user has said

    def fits(self, grid: Any) -> bool:
        """Whether a ``ResourceGrid`` has these sizes."""
        sizes = (getattr(grid, name, None) for name in ("num_streams_per_tx", "num_ofdm_symbols", "fft_size"))
        return tuple(sizes) == (self.streams, self.symbols, self.fft_size) and np.array_equal(
            grid.effective_subcarrier_ind, self.used
        )

    def runs(self, length: int) -> list[slice]:
        """Where the effective subcarriers lie on an axis that may or may not have the null carriers."""
        if length != self.fft_size:
            return [slice(None)]
        stretches = np.split(self.used, np.flatnonzero(np.diff(self.used) > 1) + 1)
        return [slice(int(stretch[0]), int(stretch[-1]) + 1) for stretch in stretches]

    def check_channel(self, shape: tuple[int, ...], name: str) -> None:
        widths = sorted({self.fft_size, len(self.used)}, reverse=True)
        is_grid = len(shape) == 7 and shape[5] in (1, self.symbols) and shape[6] in widths
        if is_grid and self._can_receive(*shape[1:3]):
            return
        if self.has_receivers:
            rule = f"its {self.streams} streams shared equally by num_rx users, and at most num_rx_ant each"
        else:
            rule = f"num_rx * num_rx_ant = {self.streams}"
        if is_grid and self._can_receive(*shape[3:5]):
            rule += f"; {_FROM_UPLINK}"
        if is_grid and not self.has_receivers and shape[1] * shape[2] > self.streams:
            rule += "; fewer streams than antennas need solver=cf.solve_rate, or cf.maximize with receivers"
        raise ValueError(
            f"{name} has shape {shape}; the resource grid needs [batch_size, num_rx, num_rx_ant, num_tx, "
            f"num_tx_ant, {self.symbols} or 1, {' or '.join(map(str, widths))}] with {rule}"
        )

    def _can_receive(self, users: int, antennas: int) -> bool:
        if self.has_receivers:
            return users * antennas >= self.streams and self.streams % users == 0
        return users * antennas == self.streams

    def for_users(self, values: Any, name: str, rx_shape: tuple[int, ...]) -> Floats:
        """Targets or weights as a scheduler has them, with the batch first. They may be zero."""
        hint = RATE_HINT if self.has_receivers and name == "target" else LINEAR_HINT
        given = positive_array(values, name, allow_zero=True, hint=hint)
        batch, users = rx_shape[0], rx_shape[1] if self.has_receivers else self.streams
        if not broadcasts(given.shape, (batch, users)):
            axis = "num_rx" if self.has_receivers else "num_rx * num_rx_ant"
            raise ValueError(
                f"{name} has shape {given.shape}; in a call it must be a scalar, [{axis}] = [{users}], "
                f"or [batch_size, {axis}] = [{batch}, {users}]"
            )
        return np.broadcast_to(given, (len(given) if given.ndim == 2 else 1, users))[:, None, None]

    def noise(self, no: Any, rx_shape: tuple[int, ...]) -> Floats:
        """As ``ApplyOFDMChannel`` reads it: axes that are left out are the last ones."""
        given = real_array(no, "no")
        if given.size == 1:
            return given.reshape(())
        noise = self._effective(given.reshape(given.shape + (1,) * (5 - given.ndim)))
        if not broadcasts(noise.shape, (*rx_shape, self.symbols, len(self.used))):
            raise ValueError(
                f"no has shape {given.shape}; it must broadcast to the first axes of [batch_size, num_rx, "
                f"num_rx_ant, num_ofdm_symbols, fft_size] = {[*rx_shape, self.symbols, self.fft_size]}, "
                f"so one for each user is (1, {rx_shape[1]})"
            )
        noise = noise.transpose(0, 3, 4, 1, 2)
        return np.broadcast_to(noise, (*noise.shape[:3], *rx_shape[1:])).reshape(*noise.shape[:3], -1)

    def schedule(self, is_scheduled: Any, rx_shape: tuple[int, ...]) -> Booleans:
        """From a scheduler of Sionna SYS, whose frequency resources may be blocks of subcarriers."""
        given = booleans(is_scheduled, "is_scheduled")
        mask = given[None] if given.ndim == 4 else given
        streams = self.streams // rx_shape[1]
        has_users = mask.shape[3:] == (rx_shape[1], streams)
        if self.has_receivers:
            has_users |= mask.shape[3:] == (rx_shape[1], 1)
        if not has_users or not broadcasts(mask.shape[:2], (rx_shape[0], self.symbols)):
            last = " or 1]" if self.has_receivers else "], with a stream for each receive antenna"
            raise ValueError(
                f"is_scheduled has shape {given.shape}; it must be [batch_size, num_ofdm_sym, num_freq_res, "
                f"num_ut, num_streams_per_ut] = [{rx_shape[0]} or 1, {self.symbols} or 1, any, "
                f"{rx_shape[1]}, {streams}{last}"
            )
        if self.has_receivers:
            if (mask != mask[..., :1]).any():
                raise ValueError(
                    "is_scheduled differs between the streams of one user, but the solver chooses how many "
                    "streams to use; schedule whole users, and cap their streams in cf.Receivers"
                )
            mask = mask[..., :1]
        if self.groups is None or mask.shape[2] != len(self.groups):
            mask = self._effective(mask, axis=2)
        return mask.reshape(*mask.shape[:3], math.prod(mask.shape[3:])).repeat(
            self._group_sizes(mask.shape[2]), axis=2
        )

    def _group_sizes(self, resources: int) -> Integers | int:
        subcarriers = len(self.used)
        if self.groups is not None and resources not in (1, subcarriers):
            if resources != len(self.groups):
                raise ValueError(
                    f"is_scheduled has {resources} frequency resources, but group_size makes "
                    f"{len(self.groups)} of the {subcarriers} effective subcarriers"
                )
            return self.groups
        remedy = "give the block group_size, the subcarriers in each"
        if not resources or subcarriers % resources:
            raise ValueError(
                f"is_scheduled has {resources} frequency resources, which are not equal blocks of the "
                f"{subcarriers} effective subcarriers; {remedy}"
            )
        size = subcarriers // resources
        usual = [RESOURCE_BLOCK * each for each in GROUP_SIZES]
        may_be_5g = size not in usual and any(math.ceil(subcarriers / each) == resources for each in usual)
        if (size % RESOURCE_BLOCK or may_be_5g) and 1 < resources < subcarriers:
            doubt = (
                "whole resource blocks"
                if size % RESOURCE_BLOCK
                else "groups of 2, 4, 8 or 16 resource blocks"
            )
            warn_caller(
                f"is_scheduled is read as {resources} equal blocks of {size} subcarriers, which are not "
                f"{doubt}. In 5G, groups have a fixed size and a shorter last one; {remedy}"
            )
        return size

    def error_variance(self, err_var: Any, estimate: tuple[int, ...]) -> Floats:
        """With an axis for the APs and one for their antennas after those of the solvers."""
        given = real_array(err_var, "err_var")
        variance = given.reshape((1,) * 7) if given.size == 1 else given
        if variance.ndim != 7 or not broadcasts(variance.shape, estimate):
            raise ValueError(
                f"err_var has shape {given.shape}; it must be one value, or have the axes of h_hat, "
                f"{estimate}, of which any may have length one; {_FROM_UPLINK}"
            )
        variance = self._effective(variance).transpose(CHANNEL_ORDER)
        grid = variance.shape[:3]
        return np.broadcast_to(variance, (*grid, *estimate[1:5])).reshape(*grid, -1, *estimate[3:5])

    def _effective(self, values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
        has_nulls = values.shape[axis] == self.fft_size > len(self.used)
        return values.take(self.used, axis=axis) if has_nulls else values
