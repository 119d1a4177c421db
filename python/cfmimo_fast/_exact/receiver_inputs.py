"""The arguments of a call for receivers, which `solve_rate` and `maximize` share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.intake import channel_array
from .._options import Settings
from .._radio.receivers import ReceiverLayout, Receivers, checked_receivers, layout_of
from .._radio.rows import noise_for_rows, served_for_rows
from .._util.arrays import first_index
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .call import Call, Function, Objective
from .inputs import Inputs, grid_shape, packed_inputs
from .sinr import sinr_call
from .solution import BatchSolution, Solution


def check_for_receivers(settings: Settings, objective: str | None = None) -> None:
    """Refuses what only the hardening bound has."""
    if settings.processing == "local":
        raise ValueError(
            f"{spelt('processing', 'local')} has no meaning for receivers that track their channel: "
            "each bundle's precoder is designed on its channel at all APs"
        )
    if objective == "min_sinr" or settings.sinr_floor is not None:
        asked = spelt("objective", objective) if settings.sinr_floor is None else spelt("sinr_floor")
        raise ValueError(
            f"{asked} is for the hardening bound, which gives each user one SINR. With "
            f"{spelt('receivers')} it differs between streams and subcarriers; "
            f"for fairness use {spelt('objective', 'min_rate')}"
        )


def read_receivers(
    channel: Any, noise_power: Any, receivers: Receivers, settings: Settings
) -> tuple[Inputs, ReceiverLayout]:
    """The inputs with values for each row, as the core takes them."""
    array = channel_array(channel)
    links, remembered = grid_shape(array)[:-1], getattr(array, "antennas_per_user", None)
    subcarriers, rows = links[-2:]
    layout = layout_of(checked_receivers(receivers), subcarriers, rows, remembered)
    if remembered is not None:
        _warn_of_mixed_users(layout, remembered, rows)
    served = served_for_rows(settings.served, links, layout)
    noise, spoilt = noise_for_rows(noise_power, links, served, layout)
    inputs = packed_inputs(array, np.array(1.0), noise, served, spoilt)
    if served is not None:
        _check_whole_bundles(layout.for_users(inputs.served_grid()), layout)
    return inputs, layout


def receiver_call(
    function: Function,
    settings: Settings,
    inputs: Inputs,
    layout: ReceiverLayout,
    objective: Objective | None = None,
) -> Call:
    call = sinr_call(function, settings, inputs, objective, layout)
    initial, (subcarriers, rows, antennas) = settings.initial, inputs.channel.shape[1:]
    shapes = (subcarriers, antennas, rows), (*inputs.batch_shape, subcarriers, antennas, rows)
    # Of any other start, such as a result for another band, only the antennas' weights are of use.
    if isinstance(initial, Solution | BatchSolution) and initial.precoder.shape in shapes:
        precoder = np.ascontiguousarray(initial.precoder, complex).reshape(-1, *shapes[0])
        call = call._replace(design=call.design._replace(precoder=precoder))
    return call


def _warn_of_mixed_users(layout: ReceiverLayout, remembered: Any, rows: int) -> None:
    """Splitting a user's antennas is a common baseline, but a receiver cannot combine those of two users."""
    known = layout_of(Receivers(remembered), 1, rows)
    if len(inside := np.setdiff1d(known.first_rows, layout.first_rows)):
        warn_caller(
            f"the receivers' {spelt('antennas')} join rows {inside[0] - 1} and {inside[0]}, which belong to "
            f"different users in the channel's layout; leave {spelt('antennas')} out to keep its users"
        )


def _check_whole_bundles(served: NDArray[Any], layout: ReceiverLayout) -> None:
    firsts = (np.cumsum(layout.bundles) - layout.bundles).repeat(layout.bundles)
    if (splits := served != served[:, firsts]).any():
        _, subcarrier, user = first_index(splits)
        raise ValueError(
            f"{spelt('served')} changes for user {user} at subcarrier {subcarrier}, within the bundle that "
            f"starts at {firsts[subcarrier]}. A bundle has one precoder, "
            f"so give sizes in {spelt('bundle')} that end there"
        )
