"""Problems whose limits keep hundreds or thousands of antennas on, as keywords of solve."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
from solving import near_the_edge, paper_drop

each_limit = pytest.mark.parametrize("limit", ["power_limit", "ap_power_limit"])
each_shape = pytest.mark.parametrize(
    ("subcarriers", "users", "antennas"), [(1, 8, 8), (4, 4, 64), (16, 8, 16)]
)
each_twist = pytest.mark.parametrize(
    "twist", ["both limits", "uneven", "schedule", "flat", "wide", "complex64"]
)


def network(seed, subcarriers, users, aps, antennas):
    sizes = {"num_users": users, "num_aps": aps, "antennas_per_ap": antennas}
    channel, targets, noise = paper_drop(seed, num_subcarriers=subcarriers, **sizes)
    return {
        "channel": np.array(channel),
        "target_snr": targets,
        "noise_power": noise,
        "antennas_per_ap": np.full(aps, antennas),
    }


def thousands(limit, subcarriers, users, antennas):
    return near_the_edge(network(0, subcarriers, users, 4096 // antennas, antennas), 0.2, **{limit: 1.0})


def twisted(twist):
    rng = np.random.default_rng(1)
    problem = network(1, 160 if twist == "wide" else 8, 6, 64, 8)
    limits = {"power_limit": 10 ** rng.uniform(-1, 0, 512) if twist == "uneven" else 1.0}
    if twist == "both limits":
        limits["ap_power_limit"] = 6.0
    elif twist == "schedule":
        problem["served"] = (rng.random((8, 6)) < 0.6) & (np.arange(6) != 2)
        problem["channel"][~problem["served"]] = np.nan
    elif twist == "flat":
        problem["channel"] = problem["channel"][:1] + 0.01 * problem["channel"]
    elif twist == "complex64":
        problem["channel"] = problem["channel"].astype(np.complex64)
    return near_the_edge(problem, 0.3, **limits)


def slightly_changed():
    """A problem, and the solution from before its channel changed."""
    problem = near_the_edge(network(2, 8, 4, 64, 8), 0.3, power_limit=1.0)
    first = cf.solve(**problem)
    problem["channel"] *= 1 + 1e-4 * reference.random_channel(np.random.default_rng(0), 8, 4, 512)
    return problem, first
