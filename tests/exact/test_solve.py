"""The exact solver against independent answers."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
from law_reference import Law
from solving import amplitude_sum, assert_certified, drifted, faded_channel, paper_drop


@pytest.mark.parametrize("shape", [(1, 2, 7), (3, 1, 6), (5, 3, 8), (9, 4, 10), (4, 3, 3)])
def test_agrees_with_clarabel(shape):
    channel = faded_channel(1, *shape)
    targets = np.random.default_rng(2).uniform(1, 30, shape[:2])
    optimum = reference.amplitudes(reference.cvxpy_precoder(reference.normalise(channel, targets, 0.1)))
    solution = cf.solve(channel, targets, 0.1)
    assert_certified(solution, channel, targets, 0.1)
    assert amplitude_sum(solution) == pytest.approx(optimum.sum(), rel=1e-7)
    np.testing.assert_array_equal(solution.antenna_power > 0, optimum > 1e-5 * optimum.max())


def test_one_user_on_one_subcarrier_uses_the_best_antenna_alone():
    row = faded_channel(3, 1, 1, 12)[0]
    best = np.abs(row).argmax()
    solution = cf.solve(row, 5.0, 0.2, antennas_per_ap=3)
    expected = np.zeros((1, 12, 1), complex)
    expected[0, best] = np.sqrt(5.0 * 0.2) / row[0, best]
    np.testing.assert_allclose(solution.precoder, expected, rtol=1e-12)
    assert solution.active_aps.tolist() == [best // 3]


def test_amplifiers_that_differ_are_optimised_for():
    channel = faded_channel(4, 5, 2, 9)
    model = cf.PowerModel(p_max=[1, 3, 20], eta_max=[0.5, 0.2, 0.34])
    prices = np.repeat(np.sqrt(model.p_max) / model.eta_max, [2, 3, 4])
    solution = cf.solve(channel, 1.0, 1.0, antennas_per_ap=[2, 3, 4], power_model=model)
    optimum = prices @ reference.amplitudes(reference.cvxpy_precoder(channel, law=Law(prices, 1)))
    assert model.consumption(solution).amplifiers == pytest.approx(optimum, rel=1e-7)
    assert reference.residual(channel, solution.precoder) < 1e-10


@pytest.mark.parametrize("subcarriers", [1, 2, 3, 4, 5, 7, 8, 9, 17, 33])
def test_any_shape(subcarriers):
    for users, antennas in [(1, 1), (1, 5), (2, 3), (3, 33), (5, 11), (7, 7), (9, 67)]:
        channel = faded_channel(subcarriers, subcarriers, users, antennas)
        assert_certified(cf.solve(channel, 1.0, 1.0), channel)


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6, 1e-10, 1e-12])
def test_any_tolerance(tol):
    link = paper_drop(0, num_subcarriers=40)
    assert_certified(cf.solve(*link, tol=tol), *link, tol=tol)


def test_fixed_point_reaches_the_same_point():
    channel = faded_channel(5, 12, 3, 14)
    newton, slow = (cf.solve(channel, 1.0, 1.0, method=method) for method in ("newton", "fixed_point"))
    assert_certified(slow, channel)
    np.testing.assert_allclose(
        slow.antenna_power, newton.antenna_power, atol=1e-5 * newton.antenna_power.max()
    )
    assert (newton.antenna_power == 0).any()
    assert (slow.antenna_power > 0).all()


def test_fixed_point_is_the_papers_iteration():
    channel = faded_channel(6, 6, 3, 10)
    with pytest.warns(cf.ConvergenceWarning):
        solution = cf.solve(channel, 1.0, 1.0, method="fixed_point", max_iter=7)
    np.testing.assert_allclose(solution.precoder, reference.fixed_point(channel, max_passes=7), atol=1e-10)


def test_zero_forcing_is_the_pseudoinverse():
    channel, targets = faded_channel(7, 13, 5, 12), np.arange(1.0, 6.0)
    h = reference.normalise(channel, targets, 0.3)
    solution = cf.zero_forcing(channel, targets, 0.3, antennas_per_ap=4)
    np.testing.assert_allclose(solution.precoder, np.linalg.pinv(h), atol=1e-11)
    assert solution.converged
    assert solution.active_aps.tolist() == [0, 1, 2]
    assert solution.gap == pytest.approx(1 - reference.lower_bound(h, np.ones(12)) / amplitude_sum(solution))


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
def test_stopping_short_gives_the_best_valid_precoder(method):
    link = paper_drop(1, num_subcarriers=24)
    h = reference.normalise(*link)
    least, previous = amplitude_sum(cf.solve(*link)), np.inf
    for passes in range(1, 10):
        with pytest.warns(cf.ConvergenceWarning, match=f"max_iter={passes}") as caught:
            solution = cf.solve(*link, method=method, max_iter=passes)
        assert caught[0].filename == __file__
        assert not solution.converged
        assert solution.iterations == passes
        assert reference.residual(h, solution.precoder) < 1e-7
        assert (1 - solution.gap) * amplitude_sum(solution) <= least <= amplitude_sum(solution) <= previous
        previous = amplitude_sum(solution)


def test_a_tolerance_below_rounding_ends_with_a_warning():
    with pytest.warns(cf.ConvergenceWarning, match="double precision"):
        solution = cf.solve(faded_channel(9, 9, 4, 12), 1.0, 1.0, tol=1e-18)
    assert solution.gap < 1e-13


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
def test_warm_start_from_another_set_of_antennas(method):
    channel = faded_channel(10, 6, 2, 12)
    cold = cf.solve(channel, 1.0, 1.0)
    off = (cold.antenna_power == 0) * 1.0
    for initial in (off, 1e20 * off, np.eye(12)[0], np.zeros(12), cf.zero_forcing(channel, 1.0, 1.0)):
        assert_certified(cf.solve(channel, 1.0, 1.0, initial=initial, method=method), channel)


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_start_on_a_channel_that_has_drifted(seed):
    channel, *link = paper_drop(seed)
    changed = drifted(channel, np.random.default_rng(seed))
    assert_certified(cf.solve(changed, *link, initial=cf.solve(channel, *link)), changed, *link)


def test_consumption_follows_the_papers_model():
    solution = cf.solve(np.diag([1.0, 0.5, 0, 0])[:2], 1.0, 1.0, antennas_per_ap=[1, 2, 1])
    use = cf.PowerModel().consumption(solution)
    assert use.transmit == pytest.approx(1 + 4)
    assert use.amplifiers == pytest.approx((1 + 2) * np.sqrt(3) / 0.34)
    assert use.network == pytest.approx(use.amplifiers + 2 * 15 + 2 * 0.7)
    assert use.above_p_max.tolist() == [1]


def test_a_warm_start_from_an_unrelated_solution_of_the_same_size():
    for seed in range(20):
        channel = faded_channel(seed, 40, 3, 6)
        other = cf.solve(faded_channel(seed + 100, 40, 1 + seed % 4, 6), 1.0, 1e-3)
        assert_certified(cf.solve(channel, 1.0, 1.0, initial=other), channel)


def test_a_chain_of_warm_starts_stays_right():
    channel, *link = paper_drop(0, num_subcarriers=64)
    solution, rng = cf.solve(channel, *link), np.random.default_rng(0)
    for _ in range(30):
        channel = drifted(channel, rng)
        solution = cf.solve(channel, *link, initial=solution)
        assert_certified(solution, channel, *link)


def test_a_tolerance_below_rounding_does_not_blame_the_channel():
    with pytest.warns(cf.ConvergenceWarning, match="tol is below the rounding error"):
        assert cf.solve(*paper_drop(0, num_subcarriers=16), tol=1e-17).gap < 1e-12
