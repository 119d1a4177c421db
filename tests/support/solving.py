"""What the tests of the exact solver share."""

import ctypes
import gc
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

import cfmimo_fast as cf
import reference


def faded_channel(seed, subcarriers, users, antennas):
    """Rayleigh fading under 20 dB of path loss between pairs of antennas."""
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1, 0, (users, antennas))[:, np.arange(antennas) // 2]
    return gain * reference.random_channel(rng, subcarriers, users, antennas)


def paper_drop(seed, **parameters):
    drop = cf.Scenario(**parameters).draw(seed)
    return drop.channel, drop.target_snr, drop.noise_power


def drifted(channel, rng):
    return channel * (1 + 0.01 * reference.random_channel(rng, *channel.shape))


def near_the_edge(problem, decibels, **limits):
    """The arguments of cf.solve, with the limits scaled to this far above the least that fit."""
    tiny = {name: 1e-12 * np.asarray(limit) for name, limit in limits.items()}
    try:
        cf.solve(**problem, **tiny)
    except cf.InfeasibleError as error:
        factor = 10 ** ((error.backoff_db + decibels) / 10)
        return problem | {name: factor * limit for name, limit in tiny.items()}
    raise AssertionError("picowatts are enough")


def amplitude_sum(solution):
    return np.sqrt(solution.antenna_power).sum()


def assert_certified(solution, channel, target_snr=1.0, noise_power=1.0, power_limit=None, tol=1e-8):
    """Recomputes every claim of a converged result."""
    h = reference.normalise(channel, target_snr, noise_power)
    h = h[None] if h.ndim == 2 else h
    amplitudes = reference.amplitudes(solution.precoder)
    limits = None if power_limit is None else np.sqrt(power_limit) * np.ones(len(amplitudes))
    assert solution.converged
    assert reference.residual(h, solution.precoder) < 1e-7
    np.testing.assert_allclose(solution.antenna_power, amplitudes**2, rtol=1e-11)
    assert limits is None or (amplitudes**2 <= limits**2 * (1 + 1e-9)).all()
    assert solution.gap <= tol
    assert (
        abs(1 - reference.lower_bound(h, solution.weights, limits) / amplitudes.sum()) <= solution.gap + 1e-11
    )


def memory(field):
    """Bytes of this process on Linux: VmRSS resident, VmHWM at the peak, VmSize mapped."""
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])


def allocated_bytes():
    """What glibc's malloc has handed out. Resident memory would also count the holes in between."""

    class Usage(ctypes.Structure):
        _fields_ = [("counts", ctypes.c_int * 10)]

    mallinfo = ctypes.CDLL(None).mallinfo
    mallinfo.restype = Usage
    gc.collect()
    counts = mallinfo().counts
    mapped, in_heaps = counts[4], counts[7]
    return mapped + in_heaps


def run_python(code, *, prefix=(), check=True, **environment):
    """Runs code in a new process that has np, cf and these helpers."""
    preamble = "import numpy as np, cfmimo_fast as cf\nfrom solving import *\n"
    done = subprocess.run(
        [*prefix, sys.executable, "-c", preamble + textwrap.dedent(code)],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert not check or done.returncode == 0, done.stderr
    return done
