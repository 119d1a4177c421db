"""The shapes that users bring, on two threads: against another commit, NumPy and zero forcing."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

import cfmimo_fast as cf
from baselines import best_blas_threads, numpy_zero_forcing
from solving import near_the_edge

NOISE = 1.25  # how much slower than any other commit a run may come out


class Shape(NamedTuple):
    subcarriers: int
    users: int
    aps: int
    antennas: int
    batch: int = 0
    dtype: type = np.complex128
    taps: int = 0
    minimize: str = "amplifiers"

    def draw(self, seed, quick):
        subcarriers = min(self.subcarriers, 32) if quick else self.subcarriers
        sizes = {"num_users": self.users, "num_aps": self.aps, "antennas_per_ap": self.antennas}
        return cf.Scenario(num_subcarriers=subcarriers, **sizes).draw(seed)

    def channel(self, drop, quick):
        if self.batch:
            return np.stack(
                [np.asarray(drop.draw_channel(seed)) for seed in range(2 if quick else self.batch)]
            )
        channel = np.asarray(drop.channel)
        if self.taps:
            channel = np.fft.fft(channel[: self.taps], len(channel), axis=0) / np.sqrt(self.taps)
        return np.ascontiguousarray(channel, dtype=self.dtype)


SHAPES = {
    "narrow": Shape(1, 8, 8, 8, batch=500),
    "narrow_large": Shape(1, 40, 100, 4, batch=20),
    "large_arrays": Shape(256, 16, 16, 64),
    "wide": Shape(3300, 8, 8, 8),
    "wide_24_taps": Shape(3300, 8, 8, 8, taps=24),
    "wide_complex64": Shape(3300, 8, 8, 8, dtype=np.complex64),
    "network": Shape(16, 40, 100, 4, minimize="network"),
    "paper": Shape(256, 8, 8, 8),
}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


@pytest.fixture
def cases(shape, quick):
    drops = [shape.draw(seed, quick) for seed in range(1 if quick else 8 if shape is SHAPES["paper"] else 3)]
    return [(drop, shape.channel(drop, quick)) for drop in drops]


def call(function, shape, drop, channel, **options):
    options |= {"antennas_per_ap": shape.antennas, "threads": 2}
    return partial(function, channel, drop.target_snr, drop.noise_power, **options)


def solver(shape, drop, channel):
    return call(cf.solve, shape, drop, channel, minimize=shape.minimize, dtype=shape.dtype)


@each_shape
def test_solve_over_other_commit(other, compare, shape, cases):
    pairs = [
        (solver(shape, *case), call(other.solve, shape, *case, minimize=shape.minimize)) for case in cases
    ]
    ours, theirs = (
        sum(np.sum(cf.PowerModel().consumption(pair[i]()).network) for pair in pairs) for i in (0, 1)
    )
    assert ours <= theirs * (1.02 if shape.minimize == "network" else 1 + 1e-6)  # a local search may differ
    compare(pairs, at_most=NOISE)


def against_numpy(compare, subjects, cases, at_most):
    baselines = [numpy_zero_forcing(channel.reshape(-1, *channel.shape[-2:])) for _, channel in cases]
    with best_blas_threads(baselines[0]):
        compare(zip(subjects, baselines, strict=True), at_most=at_most)


@each_shape
def test_solve_over_numpy(compare, shape, cases):
    against_numpy(compare, [solver(shape, *case) for case in cases], cases, None)


@each_shape
def test_zero_forcing_over_numpy(compare, shape, cases):
    against_numpy(
        compare, [call(cf.zero_forcing, shape, *case, dtype=shape.dtype) for case in cases], cases, 1.2
    )


@pytest.mark.parametrize("limit", ["power_limit", "ap_power_limit"])
@pytest.mark.parametrize(("subcarriers", "users", "antennas"), [(1, 8, 8), (16, 16, 8), (64, 8, 64)])
def test_crowded_limits_over_free(compare, quick, limit, subcarriers, users, antennas):
    """N=4096, and limits 0.2 dB above the least that fit, which hold over half of the antennas."""
    shape = Shape(subcarriers, users, (256 if quick else 4096) // antennas, antennas)

    def pair(drop):
        free = {
            "channel": drop.channel,
            "target_snr": drop.target_snr,
            "noise_power": drop.noise_power,
            "threads": 2,
        }
        limited = partial(cf.solve, **near_the_edge(free, 0.2, **{limit: 1.0}))
        assert quick or np.count_nonzero(limited().weights) > 2048
        return limited, partial(cf.solve, **free)

    compare((pair(shape.draw(seed, quick)) for seed in range(1 if quick else 3)), at_most=12)


@pytest.mark.parametrize("shape", list(SHAPES.values())[:4], ids=list(SHAPES)[:4])
def test_solve_sinr_over_solve(compare, shape, cases):
    """With error covariances of 100 mW pilots, and targets of 0 dB that every drop can reach."""

    def pair(drop, channel):
        error = drop.estimate(pilot_power=0.1).error_covariance
        subject = partial(
            cf.solve_sinr, channel, 1.0, drop.noise_power, error, threads=2, on_infeasible="report"
        )
        return subject, solver(shape, drop, channel)

    compare(pair(*case) for case in cases)


def test_narrow_solve_sinr_over_other_commit(other, compare, quick):
    shape = SHAPES["narrow"]

    def pair(drop):
        estimates = [drop.estimate(pilot_power=0.1, seed=seed) for seed in range(2 if quick else shape.batch)]
        known = (drop.noise_power, estimates[0].error_covariance)
        channel = np.stack([np.asarray(each.channel) for each in estimates])
        options = {"antennas_per_ap": shape.antennas, "threads": 2, "on_infeasible": "report"}
        return [partial(library.solve_sinr, channel, 1.0, *known, **options) for library in (cf, other)]

    compare((pair(shape.draw(seed, quick)) for seed in range(3)), at_most=NOISE)
