"""The whole cf.solve call on two threads, to a gap of 1e-8."""

from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cfmimo_fast as cf
import reference
from baselines import best_blas_threads, numpy_zero_forcing, zgemm

LARGE = {"num_subcarriers": 1024, "num_users": 32, "num_aps": 32}


def call(function, drop, channel=None, **options):
    channel = drop.channel if channel is None else channel
    options = {"antennas_per_ap": 8, "threads": 2} | options
    return partial(function, channel, drop.target_snr, drop.noise_power, **options)


solver = partial(call, cf.solve)


def normalised(drop):
    return reference.normalise(drop.channel, drop.target_snr, drop.noise_power)


@pytest.fixture
def against_numpy_zf(compare):
    def run(make_subject, drops, at_most):
        with best_blas_threads(numpy_zero_forcing(drops[0].channel)):
            compare([(make_subject(d), numpy_zero_forcing(d.channel)) for d in drops], at_most=at_most)

    return run


def test_solve_over_numpy_fixed_point(compare, drops, quick):
    fixed_point = partial(reference.fixed_point, tol=1e-6, max_passes=10 if quick else 4000)
    with best_blas_threads(partial(reference.fixed_point, normalised(drops(1)[0]), max_passes=5)):
        compare([(solver(d), partial(fixed_point, normalised(d))) for d in drops(16)], at_most=1 / 400)


def test_solve_over_numpy_newton(compare, drops):
    with threadpool_limits(1):
        compare((solver(d), partial(reference.newton, normalised(d))) for d in drops())


def test_solve_over_numpy_zf(against_numpy_zf, drops):
    against_numpy_zf(solver, drops(16), 2)


def test_large_solve_over_numpy_zf(against_numpy_zf, drops, quick):
    against_numpy_zf(solver, drops(4, **LARGE | ({"num_subcarriers": 16} if quick else {})), 5)


def test_zero_forcing_over_numpy_zf(against_numpy_zf, drops):
    against_numpy_zf(partial(call, cf.zero_forcing), drops(), 1 / 3)


def test_plan_precode_over_numpy_zf(against_numpy_zf, drops):
    def precoder(drop):
        plan = cf.plan(drop.statistics, drop.target_snr, drop.noise_power, num_subcarriers=256)
        return partial(plan.precode, drop.channel, threads=2)

    against_numpy_zf(precoder, drops(), 1 / 3)


def test_warm_over_cold(compare, drops):
    def pair(drop):
        change = 0.01 * reference.random_channel(np.random.default_rng(0), *drop.channel.shape)
        later = drop.channel * (1 + change)
        return solver(drop, later, initial=solver(drop)()), solver(drop, later)

    compare(map(pair, drops(16)), at_most=0.75)


def test_limited_over_unlimited(compare, drops):
    def pair(drop):
        return solver(drop, power_limit=0.7 * solver(drop)().antenna_power.max()), solver(drop)

    compare(map(pair, drops()), at_most=2.2)


@pytest.mark.parametrize(("exponent", "at_most"), [(0.55, 2), (0.75, 0.9), (1, 0.75)])
@pytest.mark.parametrize("function", [cf.solve, cf.solve_sinr], ids=lambda function: function.__name__)
def test_exponent_over_square_root(compare, drops, function, exponent, at_most):
    model = cf.PowerModel(exponent=exponent)
    compare([(call(function, d, power_model=model), call(function, d)) for d in drops()], at_most=at_most)


def test_network_over_amplifiers(compare, drops):
    compare([(solver(d, minimize="network"), solver(d)) for d in drops()], at_most=12)


def test_ten_times_the_subcarriers(compare, drops):
    compare(zip(map(solver, drops(num_subcarriers=2560)), map(solver, drops()), strict=True), at_most=14)


def test_batch_over_loop(compare, drops):
    (drop,) = drops(1, num_subcarriers=16)
    batch = np.stack([drop.draw_channel(seed) for seed in range(200)])
    compare([(solver(drop, batch), lambda: [solver(drop, channel)() for channel in batch])])


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
@pytest.mark.parametrize(("subcarriers", "users", "aps"), [(256, 8, 8), (256, 20, 10), (1024, 32, 32)])
def test_time_per_flop_over_zgemm(compare, drops, quick, subcarriers, users, aps):
    """Passes in double precision on one thread, each counted as Q (12 K^2 N + 4 K^3) flops."""
    subcarriers, passes = (8, 2) if quick else (subcarriers, 50)
    (drop,) = drops(1, num_subcarriers=subcarriers, num_users=users, num_aps=aps)
    flops = passes * subcarriers * (12 * users**2 * 8 * aps + 4 * users**3)
    product, product_flops = zgemm()
    with threadpool_limits(1):
        pair = solver(drop, method="fixed_point", max_iter=passes, threads=1), product
        compare([pair] * 3, at_most=1.9, scale=product_flops / flops)
