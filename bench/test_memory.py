"""Peak memory, each case in a process of its own. Input and output are included."""

import json

from solving import run_python
from systems import linux_only

pytestmark = linux_only


def peak_bytes(subcarriers, users, antennas, dtype="complex128"):
    """What a certified solve adds to an idle process at its peak, and the solve's seconds."""
    code = f"""
        import time
        drop = cf.Scenario(num_subcarriers=8, num_users={users}, num_aps={antennas // 8}).draw(0)
        cf.solve(drop.channel[:1, :1, :8], 1.0, 1.0)
        idle = memory("VmRSS")
        channel = np.empty(({subcarriers}, {users}, {antennas}), np.{dtype})
        for first in range(0, {subcarriers}, 8):  # in pieces, so that drawing it sets no peak
            channel[first : first + 8] = drop.draw_channel(first)[: {subcarriers} - first]
        start = time.perf_counter()
        assert cf.solve(channel, drop.target_snr, drop.noise_power, threads=2, dtype=np.{dtype}).converged
        print([memory("VmHWM") - idle, time.perf_counter() - start])
    """
    return json.loads(run_python(code).stdout)


def test_peak_over_channel(record, quick):
    shape = (16 if quick else 3300, 32, 512)
    record(lambda: peak_bytes(*shape), 16 * shape[0] * shape[1] * shape[2], at_most=2.5)


def test_peak_in_single_precision_over_double(record, quick):
    shape = (16 if quick else 3300, 32, 512)
    record(lambda: peak_bytes(*shape, "complex64"), peak_bytes(*shape)[0], at_most=0.6)


def test_peak_for_4096_antennas_over_their_square(record):
    record(lambda: peak_bytes(16, 16, 4096), 8 * 4096**2, at_most=1)


def test_peak_for_ten_times_the_subcarriers(record):
    record(lambda: peak_bytes(2560, 8, 64), peak_bytes(256, 8, 64)[0], at_most=12)
