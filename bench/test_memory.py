"""Peak memory, each case in a process of its own. Input and output are included."""

import json
import sys

import pytest

from solving import run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def peak_bytes(subcarriers, users, antennas):
    """What a certified solve adds to an idle process at its peak, and the solve's seconds."""
    code = f"""
        import time
        drop = cf.Scenario(num_subcarriers=8, num_users={users}, num_aps={antennas // 8}).draw(0)
        cf.solve(drop.channel[:1, :1, :8], 1.0, 1.0)
        idle = memory("VmRSS")
        channel = np.empty(({subcarriers}, {users}, {antennas}), complex)
        for first in range(0, {subcarriers}, 8):  # in pieces, so that drawing it sets no peak
            channel[first : first + 8] = drop.draw_channel(first)[: {subcarriers} - first]
        start = time.perf_counter()
        assert cf.solve(channel, drop.target_snr, drop.noise_power, threads=2).converged
        print([memory("VmHWM") - idle, time.perf_counter() - start])
    """
    return json.loads(run_python(code).stdout)


def test_peak_over_channel(record, quick):
    shape = (16 if quick else 3300, 32, 512)
    record(lambda: peak_bytes(*shape), 16 * shape[0] * shape[1] * shape[2], at_most=2.5)


def test_peak_for_4096_antennas_over_their_square(record):
    record(lambda: peak_bytes(16, 16, 4096), 8 * 4096**2, at_most=1)


def test_peak_for_ten_times_the_subcarriers(record):
    record(lambda: peak_bytes(2560, 8, 64), peak_bytes(256, 8, 64)[0], at_most=12)
