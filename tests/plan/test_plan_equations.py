"""The kernels against finite differences, plain NumPy, closed forms and simulated channels."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfmimo_fast as cf
from cfmimo_fast._options import Settings
from cfmimo_fast._plan.call import plan_call
from cfmimo_fast._plan.loads import Load
from plan_reference import plan_for, random_statistics, total_and_g, user_covariances

KINDS = ["kronecker", "covariance"]
MODEL = cf.PowerModel()


def derivatives(call, weights, chosen):
    """T, -dT/dx and the Hessian among the chosen weights, from the C function that the core calls."""
    (term,) = call.terms
    addresses = np.array([each.ctypes.data for each in term.arrays], np.uintp)
    shapes = np.array([each.shape for each in term.arrays], np.int64)
    squared_slopes, hessian, error = np.empty(len(weights)), np.empty((len(chosen),) * 2), np.empty(1)
    arguments = [addresses, shapes, weights, ctypes.c_double(1e-13), chosen, ctypes.c_int64(len(chosen))]
    arguments += [squared_slopes, hessian, error]
    values = [
        ctypes.c_void_p(each.ctypes.data) if isinstance(each, np.ndarray) else each for each in arguments
    ]
    trace = ctypes.CFUNCTYPE(ctypes.c_double, *map(type, values))(call.equations)(*values)
    assert error[0] <= 1e-13
    return trace, squared_slopes, hessian


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("first_ap_is_on", [True, False])
def test_derivatives_match_finite_differences_and_plain_numpy(kind, first_ap_is_on):
    statistics, demand = random_statistics(1, kind), np.array([1.0, 3.0, 0.5])
    call = plan_call(statistics, [Load(slice(None), demand)], Settings(), None, None, None)
    sharing = statistics.antennas_per_ap if kind == "kronecker" else np.ones(9, int)  # antennas of a weight
    x = np.random.default_rng(0).uniform(0.5, 2, len(sharing))
    x[: call.antennas_per_ap[0]] *= first_ap_is_on
    every = np.arange(len(x), dtype=np.int64)
    total, slope, hessian = derivatives(call, x, every)

    expected_total, g = total_and_g(user_covariances(statistics), demand, x.repeat(sharing))
    assert total == pytest.approx(expected_total, rel=1e-11)
    assert_allclose(slope, np.add.reduceat(g, np.cumsum(sharing) - sharing), rtol=1e-10)
    for i, step in enumerate(1e-6 * np.eye(len(x))):
        near, far = (derivatives(call, x + n * step, every) for n in (1, 2))
        assert (3 * total - 4 * near[0] + far[0]) / 2e-6 == pytest.approx(slope[i], rel=1e-6)
        assert_allclose((3 * slope - 4 * near[1] + far[1]) / 2e-6, hessian[i], rtol=1e-5, atol=1e-8)
    assert_allclose(derivatives(call, x, every[::2].copy())[2], hessian[::2, ::2], rtol=1e-10)


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
@pytest.mark.parametrize(("antennas", "users"), [(2, 1), (8, 3), (33, 32)])
def test_one_uncorrelated_ap_has_the_wishart_mean_power(antennas, users, method):
    gain, targets = np.geomspace(1e-9, 1e-12, users), np.linspace(1, 30, users)
    expected = 64 * np.sum(targets * 1e-14 / gain) / (antennas - users) / antennas
    for statistics in (
        cf.KroneckerStatistics(gain[:, None], np.eye(antennas)),
        cf.CovarianceStatistics(gain[:, None, None, None] * np.eye(antennas)),
    ):
        plan = cf.plan(statistics, targets, 1e-14, num_subcarriers=64, method=method)
        assert_allclose(plan.antenna_power, expected, rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_reported_gap_can_be_recomputed(kind, seed):
    statistics = random_statistics(seed, kind, counts=(3, 2, 4, 3, 1), spread_db=10)
    model = cf.PowerModel(eta_max=[0.2, 0.3, 0.4, 0.5, 0.6])
    counts = statistics.antennas_per_ap
    price = np.repeat(np.sqrt(3) / np.array(model.eta_max), counts)
    plan = cf.plan(statistics, 2.0, 0.5, power_model=model)
    total, g = total_and_g(user_covariances(statistics), np.full(3, 256.0), plan.weights)
    if kind == "kronecker":
        g = np.repeat(np.add.reduceat(g, np.cumsum(counts) - counts) / counts, counts)
    assert_allclose(plan.antenna_power, plan.weights**2 * g, rtol=1e-8)
    gap = 1 - total / np.max(np.sqrt(g) / price) / plan.consumption.amplifiers
    assert gap == pytest.approx(plan.gap, abs=1e-9)
    assert gap <= 1e-8


def realised_and_optimal(drop, plan):
    exact = cf.solve(drop.channel, drop.target_snr, drop.noise_power, antennas_per_ap=drop.antennas_per_ap)
    return MODEL.consumption(plan.precode(drop.channel)).amplifiers, MODEL.consumption(exact).amplifiers


@pytest.mark.parametrize(
    "options",
    [{}, {"antennas_per_ap": (4, 32, 8, 16, 4, 8, 32, 2)}, {"fading": "local_scattering"}],
    ids=["equal", "unequal", "local scattering"],
)
def test_plans_are_near_the_optimum_and_predict_their_consumption(options):
    ratios, errors = [], []
    for drop in map(cf.Scenario(**options).draw, range(20)):
        plan = plan_for(drop)
        realised, optimal = realised_and_optimal(drop, plan)
        ratios.append(realised / optimal)
        errors.append(abs(plan.consumption.amplifiers / realised - 1))
    assert min(ratios) >= 1 - 1e-8
    assert np.mean(ratios) <= 1.01
    assert np.mean(errors) <= 0.04


@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_the_prediction_improves_as_antennas_and_users_grow(fading):
    errors = []
    for size in (2, 6, 18):
        drops = list(map(cf.Scenario(4, size, 256, size, fading=fading).draw, range(6)))
        plans = map(plan_for, drops)
        ratios = [
            plan.consumption.amplifiers / MODEL.consumption(plan.precode(drop.channel)).amplifiers
            for plan, drop in zip(plans, drops, strict=True)
        ]
        errors.append(np.mean(np.abs(np.log(ratios))))
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < errors[0] / 4
