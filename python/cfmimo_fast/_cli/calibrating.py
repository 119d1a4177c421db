"""``cfmimo solve --true-channel``: the estimates and their error, from pairs with the true channel."""

import argparse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.channel import Channel
from .._radio.calibration import calibrate
from .._radio.grid import schedule
from .._util.spelling import spelt
from .._util.warn import warn_caller


def calibrated(
    estimates: Channel, arguments: argparse.Namespace, served: Any
) -> tuple[NDArray[Any], NDArray[Any]]:
    """What the solver takes as its channel and its error covariance. ``served`` is for each row."""
    true, counts = arguments.true_channel, arguments.antennas_per_ap
    if arguments.error_covariance is not None:
        raise ValueError(f"{spelt('true_channel')} gives the error, so leave out {spelt('error_covariance')}")
    if true.shape != estimates.shape:
        raise ValueError(
            f"{spelt('true_channel')} has the shape {true.shape} once its layout is applied, but the "
            f"estimates have {estimates.shape}"
        )
    if counts is None and estimates.antennas_per_ap is None and np.ndim(arguments.clusters) >= 2:
        counts = estimates.shape[-1] // arguments.clusters.shape[-1]
    mask = schedule(served, estimates.shape[:-1])
    # A spoilt estimate stays so, and the solver refuses only its own item of a batch.
    usable = np.isfinite(np.asarray(estimates)).all(axis=-1) & (True if mask is None else mask)
    if (unknown := usable & ~np.isfinite(np.asarray(true)).all(axis=-1)).any():
        warn_caller(f"{spelt('true_channel')} is not finite in {unknown.sum()} pairs, which are left out")
    fit = calibrate(estimates, true, counts, usable & ~unknown)
    return fit.apply(estimates), fit.error_covariance
