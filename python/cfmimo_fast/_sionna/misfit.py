"""Signs that an "lmmse" estimate is none, as when the estimator has one prior for links of unequal gain.

The axes are those of `estimates`. Each check returns its finding in words, or None.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._exact.solution import BatchSolution
from .._radio.link import gain_and_interference, hardening_bound
from .._util.arrays import Booleans, Floats, first_index
from .._util.warn import warn_caller

_LEAST_SHORTFALL_DB = 1.0
_MOST_NOISE_RATIO = 1.25
_DEVIATIONS = 4  # of sampling error, which is no misfit


def warn(finding: str | None) -> None:
    if finding:
        warn_caller(
            f"h_hat does not fit its err_var: {finding}. An LMMSE estimator needs each link's own gain, and "
            "Sionna's has one prior for all links; give the block a calibration from cf.calibrate"
        )


def short_on_true_channel(solution: BatchSolution, gains: NDArray[Any]) -> str | None:
    """From what each stream, on the last axis, delivers to each user through the true channel."""
    promised, noise = solution._of_rules("target_sinr"), solution._of_rules("noise_power")
    if promised is None or noise is None:
        return None
    served = solution.served
    gain, interference = gain_and_interference(gains.astype(complex))
    delivered = hardening_bound(gain, interference + noise[..., None, :], 0.0, served)
    with np.errstate(all="ignore"):  # for users who are not served, and so are never short
        short_db = 10 * np.log10(np.where(served.any(axis=-2), promised / delivered, 0))
        sampling_db = _DEVIATIONS * 10 / np.log(10) * np.sqrt((1 + 2 / promised) / served.sum(axis=-2))
    if not (is_short := short_db > np.maximum(sampling_db, _LEAST_SHORTFALL_DB)).any():
        return None
    item, _, user = where = first_index(is_short & (short_db == short_db[is_short].max()))
    return f"on h, user {user} of batch item {item} is {short_db[where]:.1f} dB short"


def one_prior(estimate: NDArray[Any], variance: Floats, served: Booleans, row: str) -> str | None:
    """Without the true channel: links whose estimates differ in power, but whose errors do not.

    An LMMSE estimate of power p with an error variance v comes from noise of variance ``v (1 + v / p)``. So
    where all links have the same v, a p that is not far above it must be the same for all too.
    """
    samples, error = served.sum(axis=2), variance.mean(axis=-1)
    on = (samples > 0)[..., None]
    largest = error.max(axis=(2, 3), keepdims=True)
    is_shared = ((error >= 0.9 * largest) | ~on).all(axis=(2, 3))[..., None]
    if not is_shared.any():
        return None
    powers = np.square(np.abs(estimate), dtype=float).mean(axis=-1)
    power = powers.sum(axis=2, where=served[..., None]) / np.maximum(samples, 1)[..., None]
    with np.errstate(all="ignore"):
        noise = 1 + (error / power).min(axis=-1)  # at each user's best AP
        ratio = noise / np.where(samples > 0, noise, np.inf).min(axis=-1, keepdims=True)
        bound = _MOST_NOISE_RATIO + _DEVIATIONS / np.sqrt(samples * estimate.shape[-1])
    if not (is_weak := is_shared & (ratio > bound)).any():
        return None
    item, _, user = first_index(is_weak)
    return (
        f"all links have the same err_var, though {row} {user} of batch item {item} is far weaker than others"
    )
