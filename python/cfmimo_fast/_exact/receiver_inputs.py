"""The arguments of a call for receivers, which `solve_rate` and `maximize` share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.intake import channel_array
from .._options import Settings
from .._radio.estimation_error import as_error_array
from .._radio.grid import booleans, noise_for_rows
from .._radio.receivers import ReceiverLayout, Receivers, checked_receivers, layout_of
from .._util.arrays import first_index
from .._util.spelling import spelt
from .call import Call, Function, Objective
from .inputs import Inputs, grid_shape, read_inputs
from .prepare import is_count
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
    """The inputs with values for each row, as the core takes them. The settings' arrays become so too."""
    array = channel_array(channel)
    subcarriers, rows, antennas = grid_shape(array)[-3:]
    layout = layout_of(
        checked_receivers(receivers), subcarriers, rows, getattr(array, "antennas_per_user", None)
    )
    served = None if settings.served is None else _mask_for_rows(settings.served, "served", layout, -1)
    if settings.clusters is not None and not is_count(settings.clusters):
        settings.clusters = _mask_for_rows(settings.clusters, "clusters", layout, -2)
    if settings.error_covariance is not None:
        settings.error_covariance = _error_for_rows(
            as_error_array(settings.error_covariance), layout, antennas
        )
    inputs = read_inputs(array, 1.0, noise_for_rows(noise_power, layout.antennas), served)
    if inputs.served is not None:
        _check_whole_bundles(inputs.served_grid()[..., layout.first_rows], layout)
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


def _mask_for_rows(given: Any, name: str, layout: ReceiverLayout, axis: int) -> NDArray[Any]:
    mask, users = booleans(given, name), len(layout.antennas)
    if mask.ndim < -axis or (mask.shape[axis] == 1 and name == "served"):
        return mask
    if mask.shape[axis] != users:
        raise ValueError(
            f"{spelt(name)} has shape {mask.shape}, but it is for each of the {users} users, "
            "not for each receive antenna"
        )
    return layout.for_rows(mask, axis)


def _error_for_rows(error: NDArray[Any], layout: ReceiverLayout, antennas: int) -> NDArray[Any]:
    """The users are the first axis of (U, L, M, M), (U, N, N), (U, L), (U, N) or (U,)."""
    shape, users, rows = error.shape, len(layout.antennas), layout.antennas.sum()
    forms = {
        -4: shape[-1:] == shape[-2:-1],
        -3: shape[-2:] == (antennas, antennas),
        -2: True,
        -1: len(shape) == 1,
    }
    for axis, fits in forms.items():
        if fits and len(shape) >= -axis and shape[axis] in (users, rows):
            return error if shape[axis] == rows else layout.for_rows(error, axis)
    return error


def _check_whole_bundles(served: NDArray[Any], layout: ReceiverLayout) -> None:
    firsts = (np.cumsum(layout.bundles) - layout.bundles).repeat(layout.bundles)
    if (splits := served != served[:, firsts]).any():
        _, subcarrier, user = first_index(splits)
        raise ValueError(
            f"{spelt('served')} changes for user {user} at subcarrier {subcarrier}, within the bundle that "
            f"starts at {firsts[subcarrier]}. A bundle has one precoder, "
            f"so give sizes in {spelt('bundle')} that end there"
        )
