"""Rates of receivers on two threads, beside the hardening bound's solvers and WMMSE in NumPy."""

import json
from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf
import rate_reference
from solving import run_python
from systems import linux_only

BUDGET = 0.25  # watts for each AP
RATE = 2.0  # bit/s/Hz
each_goal = pytest.mark.parametrize("goal", ["sum_rate", "target_rate"])


@pytest.fixture
def paper(drops, quick):
    return partial(drops, num_subcarriers=8 if quick else 256)


def ours(goal, drop, antennas=1, bundle=1, **options):
    options = {"receivers": cf.Receivers(antennas, bundle=bundle), "threads": 2} | options
    if goal == "sum_rate":
        return partial(cf.maximize, drop.channel, goal, drop.noise_power, ap_power_limit=BUDGET, **options)
    return partial(cf.solve_rate, drop.channel, antennas * RATE, drop.noise_power, **options)


def wmmse(goal, drop, antennas=1, bundle=1):
    known, layout = (np.asarray(drop.channel), drop.noise_power), {"antennas": antennas, "bundle": bundle}
    if goal == "sum_rate":
        return partial(rate_reference.wmmse_sum_rate, *known, BUDGET, 8, **layout)
    return partial(rate_reference.wmmse_rates, *known, antennas * RATE, **layout)


def test_sum_rate_over_hardening(compare, paper):
    compare(((ours("sum_rate", drop), ours("sum_rate", drop, receivers=None)) for drop in paper()), at_most=2)


def test_rates_over_sinr(compare, paper):
    def hardened(drop):
        return partial(cf.solve_sinr, drop.channel, 2**RATE - 1, drop.noise_power, threads=2)

    compare(((ours("target_rate", drop), hardened(drop)) for drop in paper()), at_most=5)


@each_goal
def test_receivers_over_wmmse(compare, paper, goal):
    compare(((ours(goal, drop), wmmse(goal, drop)) for drop in paper(8)), at_most=1 / 15)


@each_goal
def test_full_carrier_over_wmmse(compare, drops, quick, goal):
    """273 resource blocks in bundles of 4, for 8 users of 2 antennas."""
    chosen = drops(2, num_subcarriers=5 if quick else 273, num_users=16)
    compare(((ours(goal, drop, 2, 4), wmmse(goal, drop, 2, 4)) for drop in chosen), at_most=1 / 5)


@each_goal
def test_rates_for_ten_times_the_subcarriers(compare, drops, quick, goal):
    many, few = (drops(4, num_subcarriers=times * (4 if quick else 256)) for times in (10, 1))
    compare(((ours(goal, one), ours(goal, other)) for one, other in zip(many, few, strict=True)), at_most=18)


def peak_bytes(subcarriers):
    """What the channel and a solve add to an idle process at its peak, and the solve's seconds."""
    code = f"""
        import time
        drop = cf.Scenario(num_subcarriers=8, num_users=16).draw(0)
        cf.solve_rate(drop.channel[:1, :1, :8], 1.0, 1.0)
        idle = memory("VmRSS")
        channel = np.empty(({subcarriers}, 16, 64), complex)
        for first in range(0, {subcarriers}, 8):  # in pieces, so that drawing it sets no peak
            channel[first : first + 8] = drop.draw_channel(first)
        start = time.perf_counter()
        cf.solve_rate(channel, 4.0, drop.noise_power, receivers=cf.Receivers(2, bundle=4), threads=2)
        print([memory("VmHWM") - idle, time.perf_counter() - start])
    """
    return json.loads(run_python(code).stdout)


@linux_only
def test_peak_of_rates_for_ten_times_the_subcarriers(record, quick):
    few = 8 if quick else 256
    record(lambda: peak_bytes(10 * few), peak_bytes(few)[0], at_most=12)
