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


def scattered(seed, subcarriers, aps, users=8, antennas=8):
    """What the SINR solvers need to know of APs on a square of 500 m, with errors of 1% of each gain."""
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(0, 500, (users, 1, 2)) - rng.uniform(0, 500, (aps, 2))
    gain = 10 ** ((-30.5 - 37.6 * np.log10(np.linalg.norm(offsets, axis=2).clip(10))) / 10)
    fading = reference.random_channel(rng, subcarriers, users, aps * antennas)
    return {
        "channel": fading * np.sqrt(gain).repeat(antennas, axis=1),
        "noise_power": 10**-12.6 / subcarriers,
        "error_covariance": 0.01 * gain,
        "antennas_per_ap": antennas,
    }


def sinr_near_the_edge(known, **limits):
    """The arguments of cf.solve_sinr, with a target 1 dB below the highest that the limits allow."""
    edge = cf.maximize(objective="min_sinr", tol=1e-3, **known, **limits).value
    return known | limits | {"target_sinr": edge / 10**0.1}
