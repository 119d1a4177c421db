"""The field's standard size with its budgets: near the edge of reach, beyond it, and with a choice of APs."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf

PROCESSING = {
    "clusters": {"clusters": 10},
    "central": {},
    "local": {"clusters": 10, "processing": "local"},
}
# Targets in dB from the edge of reach, or None for 0 dB; the keywords; and the bound over a free solve.
JOBS = {
    "below_the_edge": (-1, {}, 4.5),
    "refusal": (3, {}, 4),
    "close_refusal": (0.02, {}, 13),
    "exclusion": (3, {"on_infeasible": "exclude"}, 18),
    "network": (None, {"minimize": "network"}, 22),
}
each_processing = pytest.mark.parametrize("processing", PROCESSING.values(), ids=PROCESSING)
each_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
pytestmark = pytest.mark.filterwarnings("ignore:.*local")


def large_problems(drops, quick, processing, subcarriers=64):
    sizes = {"num_aps": 20, "num_users": 6} if quick else {"num_aps": 100, "num_users": 40}
    for drop in drops(2, antennas_per_ap=4, num_subcarriers=subcarriers, **sizes):
        estimate = drop.estimate(pilot_power=0.1)
        yield processing | {
            "channel": np.asarray(estimate.channel),
            "noise_power": drop.noise_power,
            "error_covariance": estimate.error_covariance,
            "antennas_per_ap": 4,
            "threads": 2,
        }


def job_call(library, problem, job):
    decibels, options, _ = job
    limited = problem | {"ap_power_limit": 0.2}
    edge = 1 if decibels is None else cf.maximize(objective="min_sinr", **limited).value

    solve = partial(library.solve_sinr, target_sinr=edge * 10 ** ((decibels or 0) / 10), **limited, **options)
    is_refused = (decibels or 0) > 0 and "on_infeasible" not in options

    def call():
        with pytest.raises(library.InfeasibleError) if is_refused else nullcontext():
            return solve()

    return call


@each_processing
@each_job
def test_job_over_a_free_solve(compare, drops, quick, processing, job):
    pairs = (
        (job_call(cf, problem, job), partial(cf.solve_sinr, target_sinr=1.0, **problem))
        for problem in large_problems(drops, quick, processing)
    )
    compare(pairs, at_most=job[2])


@each_processing
@each_job
def test_job_over_other_commit(other, compare, drops, quick, processing, job):
    problems = large_problems(drops, quick, processing)
    compare(((job_call(cf, each, job), job_call(other, each, job)) for each in problems), at_most=1.25)


def test_search_on_ten_times_the_realisations(compare, drops, quick):
    def searches(realisations):
        options = {
            "target_sinr": 1.0,
            "minimize": "network",
            "ap_power_limit": 0.2 / 64,
            "average_power": True,
        }
        for problem in large_problems(drops, quick, PROCESSING["clusters"], realisations):
            yield partial(cf.solve_sinr, **problem, **options)

    compare(zip(searches(640), searches(64), strict=True), at_most=6.5)
