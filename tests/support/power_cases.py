"""Problems with unequal amplifiers and other exponents, as keywords of solve."""

import numpy as np
import pytest

import cfmimo_fast as cf
import sinr_cases
from solving import faded_channel, paper_drop

EXPONENTS = {"0.55": 0.55, "0.75": 0.75, "1": 1.0, "mixed": (0.5, 1.0, 0.7)}
each_exponent = pytest.mark.parametrize("exponent", EXPONENTS.values(), ids=EXPONENTS)
each_exponent_near_a_half = pytest.mark.parametrize("exponent", [0.5 + 1e-12, 0.5001, 0.505, 0.52, 0.53])
LIMITS = [(), ("power_limit",), ("ap_power_limit",), ("power_limit", "ap_power_limit")]
each_limit = pytest.mark.parametrize("limits", LIMITS, ids="+".join)
COUNTS = np.array([3, 4, 2])


def unequal(exponent, **others):
    return cf.PowerModel(p_max=(1, 4, 2), eta_max=(0.2, 0.4, 0.3), exponent=exponent, **others)


def binding(limits, free):
    peaks = {"power_limit": free.antenna_power.max(), "ap_power_limit": sinr_cases.ap_power(free).max()}
    return {name: 0.85 * peaks[name] for name in limits}


def small(seed, **options):
    channel = faded_channel(seed, 3, 2, COUNTS.sum())
    return {"channel": channel, "target_snr": 1.0, "noise_power": 1.0, "antennas_per_ap": COUNTS} | options


def limited_drop(exponent, subcarriers, limits):
    channel, target, noise = paper_drop(1, num_subcarriers=subcarriers)
    arguments = {"channel": np.asarray(channel), "target_snr": target, "noise_power": noise}
    arguments |= {"antennas_per_ap": np.full(8, 8), "power_model": cf.PowerModel(exponent=exponent)}
    return arguments | binding(limits, cf.solve(**arguments))
