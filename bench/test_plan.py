"""Planning from statistics, against solving on a channel of the same drop."""

import subprocess
import sys
from functools import partial

import pytest

import cfmimo_fast as cf


def planner(drop, **options):
    return partial(
        cf.plan,
        drop.statistics,
        drop.target_snr,
        drop.noise_power,
        num_subcarriers=drop.scenario.num_subcarriers,
        **options,
    )


def solver(drop):
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    return partial(cf.solve, *problem, antennas_per_ap=drop.antennas_per_ap, threads=2)


@pytest.mark.parametrize("num_subcarriers", [256, 4096])
def test_kronecker_plan(compare, drops, num_subcarriers):
    """The baseline stays at Q=256: a plan costs the same whatever Q is."""
    pairs = [(partial(planner(drop), num_subcarriers=num_subcarriers), solver(drop)) for drop in drops()]
    compare(pairs, at_most=0.1)


def test_kronecker_plan_from_new_statistics(compare, drops):
    def check_and_plan(drop, correlation):
        statistics = cf.KroneckerStatistics(drop.gain, correlation)
        return cf.plan(statistics, drop.target_snr, drop.noise_power, num_subcarriers=256)

    compare((partial(check_and_plan, d, d.statistics.correlation[0]), solver(d)) for d in drops())


def test_covariance_plan(compare, drops):
    compare((planner(drop), solver(drop)) for drop in drops(fading="local_scattering"))


def test_covariance_plan_for_1024_antennas(compare, drops, quick):
    size = {"num_aps": 64, "num_users": 16, "antennas_per_ap": 16, "num_subcarriers": 8 if quick else 256}
    compare((planner(drop), solver(drop)) for drop in drops(2, fading="local_scattering", **size))


@pytest.mark.parametrize("exponent", [0.55, 0.75, 1])
@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_plan_for_another_amplifier_law(compare, drops, fading, exponent):
    """The baseline is the plan for an exponent of 0.5."""
    model = cf.PowerModel(exponent=exponent)
    compare(((planner(drop, power_model=model), planner(drop)) for drop in drops(fading=fading)), at_most=2.3)


def test_network_plan(compare, drops):
    compare([(planner(drop, minimize="network"), solver(drop)) for drop in drops()], at_most=0.7)


def test_network_plan_from_covariances(compare, drops):
    compare((planner(drop, minimize="network"), solver(drop)) for drop in drops(4, fading="local_scattering"))


@pytest.mark.parametrize(
    ("fading", "minimize"), [("local_scattering", "amplifiers"), (cf.Scenario().fading, "network")]
)
def test_plan_with_a_power_limit(compare, drops, fading, minimize):
    def limited(drop):
        free = planner(drop, minimize=minimize)
        return partial(free, power_limit=0.8 * free().antenna_power.max())

    compare((limited(drop), solver(drop)) for drop in drops(4, fading=fading))


@pytest.mark.parametrize(("num_users", "minimize"), [(64, "amplifiers"), (32, "network")])
def test_plan_for_100_aps(compare, drops, quick, num_users, minimize):
    large = drops(2, num_aps=100, num_users=num_users, num_subcarriers=8 if quick else 256)
    compare((planner(drop, minimize=minimize), solver(drop)) for drop in large)


def test_first_plan_of_a_second_process(benchmark, drops):
    planner(drops(1)[0])()
    code = "import cfmimo_fast as cf; d = cf.Scenario().draw(0); cf.plan(d.statistics, 10, d.noise_power)"
    benchmark.pedantic(subprocess.run, ([sys.executable, "-c", code],), {"check": True}, rounds=3)
