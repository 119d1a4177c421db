"""Large networks on two threads: their growth, their memory, and another commit's time."""

import json
from functools import partial

import numpy as np
import pytest

import book_network
import cfmimo_fast as cf
import crowd_cases
import reference
from baselines import best_blas_threads, reduced_wmmse
from solving import run_python
from systems import linux_only

IN_CLUSTERS_OF_10 = {"target_sinr": 1.0, "clusters": 10}


def book(aps, users, antennas=4, samples=16, **options):
    return lambda: book_network.draw(0, aps, users, antennas, samples) | options


def near_the_edge():
    return crowd_cases.sinr_near_the_edge(crowd_cases.scattered(0, 16, aps=160), ap_power_limit=0.01)


def one_budget():
    channel = reference.random_channel(np.random.default_rng(0), 1, 64, 256)
    return {
        "channel": channel,
        "objective": "sum_rate",
        "noise_power": 1.0,
        "ap_power_limit": 10.0,
        "antennas_per_ap": 256,
    }


JOBS = {
    "targets": ("solve_sinr", book(400, 160, target_sinr=1.0)),
    "targets in clusters of 10": ("solve_sinr", book(400, 160, **IN_CLUSTERS_OF_10)),
    "max-min": ("maximize", book(400, 160, objective="min_sinr")),
    "local sum rate": ("maximize", book(400, 40, 1, 64, objective="sum_rate", processing="local")),
    "network": ("solve_sinr", book(100, 40, target_sinr=1.0, minimize="network")),
    "near the edge": ("solve_sinr", near_the_edge),
    "one budget": ("maximize", one_budget),
}


@pytest.mark.filterwarnings("ignore:local processing has only")
@pytest.mark.parametrize("job", JOBS)
def test_large_job_over_other_commit(other, compare, job):
    function, make_arguments = JOBS[job]
    arguments = make_arguments()
    compare([[partial(getattr(each, function), **arguments, threads=2) for each in (cf, other)]], at_most=1.5)


def test_sum_rate_over_reduced_wmmse(compare):
    arguments = one_budget()
    ours, channel = partial(cf.maximize, **arguments, threads=2), arguments["channel"][0]
    theirs = partial(reduced_wmmse, channel, arguments["noise_power"], arguments["ap_power_limit"])
    received = np.abs(channel @ theirs()) ** 2
    sinr = received.diagonal() / (received.sum(axis=1) - received.diagonal() + arguments["noise_power"])
    assert np.log2(1 + sinr).sum() == pytest.approx(ours().value, rel=1e-3)
    with best_blas_threads(theirs):
        compare([(ours, theirs)], at_most=4)


def test_1000_aps_over_400(compare, quick):
    def solver(aps):
        return partial(cf.solve_sinr, **book(aps, aps * 2 // 5, **IN_CLUSTERS_OF_10)(), threads=2)

    compare([(solver(100 if quick else 1000), solver(40 if quick else 400))], at_most=10)


@linux_only
def test_peak_for_1000_aps_over_channel(record, quick, tmp_path):
    """Input and output are included. The input comes from a file, since drawing it would set the peak."""
    arguments = book(*((100, 40) if quick else (1000, 400)), **IN_CLUSTERS_OF_10)()
    np.savez(tmp_path / "input.npz", **arguments)
    code = f"""
        import time
        idle = memory("VmRSS")
        stored = np.load({str(tmp_path / "input.npz")!r})
        arguments = {{name: value if value.ndim else value.item() for name, value in stored.items()}}
        start = time.perf_counter()
        assert cf.solve_sinr(**arguments, threads=2).converged
        print([memory("VmHWM") - idle, time.perf_counter() - start])
    """
    record(lambda: json.loads(run_python(code).stdout), arguments["channel"].nbytes, at_most=4.5)


@crowd_cases.each_limit
@pytest.mark.parametrize("exponent", [0.51, 0.75])
def test_crowd_under_another_law_over_class_b(compare, limit, exponent):
    solve = partial(cf.solve, **crowd_cases.thousands(limit, 16, 8, 16), threads=2)
    compare([(partial(solve, power_model=cf.PowerModel(exponent=exponent)), solve)], at_most=4)
