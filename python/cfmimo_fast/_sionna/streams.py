"""Which columns of the precoder are a resource grid's streams, and how receivers see the idle ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._radio.receivers import ReceiverLayout, Receivers, layout_of
from .._torch.tensors import torch
from .._util.arrays import Floats, Integers
from .axes import Slot

# Sionna's equalisers divide by each stream's gain, so a stream without power would come out as NaN. It is
# shown to them at this SNR, which yields LLRs near zero and is below what single precision adds to the noise.
IDLE_SNR = 1e-8


def layout_on_grid(receivers: Receivers, slot: Slot, users: int, antennas: int) -> ReceiverLayout:
    """What the receivers leave open comes from the channel's shape and the resource grid."""
    if receivers._has_antennas and receivers.antennas not in (antennas, (antennas,) * users):
        raise ValueError(
            f"receivers has antennas={receivers.antennas}, but h has {users} users with "
            f"num_rx_ant={antennas}; leave antennas out, and the block reads them from h"
        )
    on_grid = slot.streams // users
    filled = replace(receivers, antennas=antennas, streams=receivers.streams or on_grid)
    layout = layout_of(filled, len(slot.used), users * antennas)
    if layout.streams.max() > on_grid:
        raise ValueError(
            f"receivers has streams={receivers.streams}, but the resource grid's {slot.streams} streams are "
            f"only {on_grid} for each of the {users} users"
        )
    return layout


def stream_columns(layout: ReceiverLayout, streams: int) -> Integers:
    """``StreamManagement`` gives each user an equal run of the streams. These are their first columns."""
    return np.add.outer(layout.first_rows, np.arange(streams // layout.users)).ravel()


def with_idle_streams(gains: Any, noise: Floats, layout: ReceiverLayout) -> Any:
    """Gains, by batch, receive antenna, stream, symbol and subcarrier, with no stream below `IDLE_SNR`."""
    batch, rows, streams, *grid = gains.shape
    columns = stream_columns(layout, streams)
    own_rows = (columns - columns % layout.antennas[0])[:, None] + np.arange(layout.antennas[0])
    # A user who is not served may have any noise, even NaN.
    deviation = np.sqrt(IDLE_SNR * np.where((noise > 0) & (noise < np.inf), noise, 0))
    faint = np.broadcast_to(deviation, (batch, *grid, rows))[..., columns].transpose(0, 3, 1, 2)
    faint_gain = torch.as_tensor(faint, dtype=gains.dtype, device=gains.device)
    stream = np.arange(streams)
    is_idle = gains.detach()[:, own_rows, stream[:, None]].abs().amax(dim=2) < faint_gain.real
    # Each stream takes an antenna of its own, so that a user's idle streams stay independent.
    marked = gains.clone()
    marked[:, columns, stream] = torch.where(is_idle, faint_gain, gains[:, columns, stream])
    return marked
