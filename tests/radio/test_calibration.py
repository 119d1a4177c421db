"""cf.calibrate, against NumPy's least squares and the true channel."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cfmimo_fast as cf
import estimate_cases
from reference import random_channel

COUNTS = (2, 3, 1)


def pairs(*shape, seed=0):
    rng = np.random.default_rng(seed)
    true = random_channel(rng, *shape, 3, 6) + random_channel(rng, 3, 6)
    return true @ random_channel(rng, 6, 6) + random_channel(rng, *true.shape) + 2, true


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", estimate_cases.KINDS)
def test_every_user_is_within_half_a_db_on_fresh_true_channels(kind, seed):
    assert abs(estimate_cases.shortfall_db(kind, seed)).max() < 0.5


def test_it_is_least_squares_on_each_links_own_pairs():
    known, true = pairs(600)
    served = np.random.default_rng(1).random((600, 3)) < 0.7
    known[~served], true[~served] = np.nan, np.inf
    fit = cf.calibrate(known, true, COUNTS, served)
    assert_array_equal(fit.samples, served.sum(axis=0))
    for user in range(3):
        for ap, own in enumerate(np.split(np.arange(6), [2, 5])):
            z, h, estimate = (a[served[:, user], user][:, own] for a in (known, true, fit.apply(known)))
            regressors = np.c_[z, np.ones(len(z))]
            error = h - regressors @ np.linalg.lstsq(regressors, h, rcond=None)[0]
            assert_allclose(estimate, h - error, atol=1e-10)
            expected = np.pad(error.conj().T @ error / (len(z) - len(own) - 1), (0, 3 - len(own)))
            assert_allclose(fit.error_covariance[user, ap], expected, atol=1e-12)
    solution = cf.solve_sinr(fit.apply(known), 0.3, 1, fit.error_covariance, served=served)
    assert solution.converged
    assert tuple(solution.antennas_per_ap) == COUNTS


def test_each_item_of_a_batch_has_its_own_fit_and_one_fit_serves_a_batch():
    known, true = pairs(2, 300)
    true[1] *= 3
    both, second = cf.calibrate(known, true, COUNTS), cf.calibrate(known[1], true[1], COUNTS)
    assert_allclose(both.error_covariance[1], second.error_covariance)
    assert_allclose(both.apply(known)[1], second.apply(known)[1])
    assert_allclose(second.apply(known[1, 7]), both.apply(known)[1, 7])
    assert cf.solve_sinr(both.apply(known), 0.3, 1, both.error_covariance).converged.all()
    assert repr(both) == "Calibration(shape=(2,), users=3, aps=3, antennas=6, samples=300)"
    with pytest.raises(ValueError, match=r"is for \(2, Q, 3, 6\)"):
        both.apply(known[0])


def test_a_layout_and_single_precision_are_kept():
    known, true = (a.astype(np.complex64).reshape(300, 3, 2, 3).T for a in pairs(300))
    channels = [cf.as_channel(a, "antenna ap user subcarrier") for a in (known, true)]
    estimate = cf.calibrate(*channels).apply(channels[0])
    assert (estimate.dtype, estimate.antennas_per_ap) == (np.complex64, 3)
    assert estimate.to_host(cf.solve(estimate, 1, 1).precoder).shape == known.shape


def test_a_layout_without_an_axis_of_aps_is_kept():
    known, true = (cf.as_channel(a.T, "antenna user subcarrier") for a in pairs(300))
    estimate = cf.calibrate(known, true, COUNTS).apply(known)
    precoder = cf.solve(estimate, 1, 1).precoder
    assert estimate.antennas_per_ap == COUNTS
    assert_array_equal(estimate.to_host(precoder), precoder.transpose(1, 2, 0))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_estimates_that_do_not_vary_in_every_direction(scale):
    known, true = pairs(400)
    bits = np.sign(known.real[..., :1])
    feedback = scale * np.concatenate([bits, -bits, 0.1 + 0 * bits, 0 * bits, 0.3 + 0 * bits, 0 * bits], -1)
    fit = cf.calibrate(feedback, true, 3)
    estimate = np.asarray(fit.apply(feedback))
    assert_allclose(estimate[..., 3:], np.broadcast_to(true.mean(axis=0)[:, 3:], (400, 3, 3)))
    assert_allclose(fit.error_covariance[0, 1], np.cov(true[:, 0, 3:], rowvar=False).conj())
    for bit in (-1, 1):
        alike = bits[:, 0, 0] == bit
        assert_allclose(estimate[alike, 0, :3][0], true[alike, 0, :3].mean(axis=0))


def test_a_user_without_pairs_cannot_be_served_later():
    known, true = pairs(300)
    fit = pickle.loads(pickle.dumps(cf.calibrate(known, true, COUNTS, served=[1, 0, 1])))
    assert cf.solve_sinr(fit.apply(known), 0.3, 1, fit.error_covariance, served=[1, 0, 1]).converged
    with pytest.raises(cf.InfeasibleError, match="user 1 has no channel"):
        cf.solve_sinr(fit.apply(known), 0.3, 1, fit.error_covariance)


def test_few_pairs_get_a_warning():
    served = np.arange(300)[:, None] < [300, 100, 300]
    with pytest.warns(UserWarning, match="user 1 has only 100 pairs"):
        cf.calibrate(*pairs(300), COUNTS, served)
    with pytest.warns(UserWarning, match="to pool items"):
        cf.calibrate(*pairs(4, 100), COUNTS)


def test_bad_input_is_named():
    known, true = pairs(300)
    halves, thirds = (
        cf.as_channel(true.reshape(300, 3, n, -1), "subcarrier user ap antenna") for n in (2, 3)
    )
    spoilt = true.copy()
    spoilt[5, 1, 2] = np.nan
    for arguments, message in (
        ((known, true[1:]), "both must be the same"),
        ((known[0], true[0]), "both must be the same"),
        ((known, spoilt), r"true_channel has NaN or infinity at index \(5, 1, 2\)"),
        ((known[:4], true[:4], COUNTS), "needs at least 5"),
        ((known, true, 4), "does not divide"),
        ((known, true, 2, [0, 0, 0]), "leaves no pair"),
        ((halves, thirds), "has APs of"),
    ):
        with pytest.raises(ValueError, match=message):
            cf.calibrate(*arguments)
    with pytest.raises(ValueError, match="has APs of"):
        cf.calibrate(halves, halves).apply(thirds)


@pytest.mark.parametrize("of_true", [1e-320, 1e-200, 1e-100, 1e100, 1e200, 1e307])
@pytest.mark.parametrize("of_known", [1e-320, 1e-250, 1, 1e250, 1e307])
def test_any_scale_gives_the_same_fit_or_a_clear_error(of_known, of_true):
    known, true = pairs(300)
    usual = cf.calibrate(known, true, COUNTS)
    known, true = known / np.abs(known).max() * of_known, true * of_true
    if 1e-101 < of_true < 1e101 and of_known == 1:
        fit = cf.calibrate(known, true, COUNTS)
        assert_allclose(fit.error_covariance / of_true**2, usual.error_covariance, atol=1e-12)
    elif 1e-101 < of_true < 1e101 and 1e-300 < of_true / of_known < 1e300 and 1e-300 < of_known < 1e300:
        assert np.isfinite(cf.calibrate(known, true, COUNTS).apply(known)).all()
    else:
        with pytest.raises(ValueError, match="beyond the range of double precision"):
            cf.calibrate(known, true, COUNTS)


def accurate_pairs(shadowing_db=0):
    rng = np.random.default_rng(0)
    true = random_channel(rng, 512, 3, 6) * 10 ** (shadowing_db * rng.standard_normal((512, 3, 1)) / 20)
    return {"estimates": true + 0.1 * random_channel(rng, 512, 3, 6), "true_channel": true}


@pytest.mark.parametrize("factor", [-4, 100, 1e7, 1e100])
@pytest.mark.parametrize("name", ["estimates", "true_channel"])
def test_a_wild_pair_is_named(name, factor):
    given = accurate_pairs()
    given[name][17, 1, 2:5] *= factor
    with pytest.warns(UserWarning, match=r"index \(17, 1\) is wild at AP 1"):
        cf.calibrate(**given, antennas_per_ap=COUNTS)
    with warnings.catch_warnings(action="error"):
        cf.calibrate(**given, antennas_per_ap=COUNTS, served=(np.arange(512) != 17)[:, None])


@pytest.mark.filterwarnings("error")
def test_strong_pairs_that_fit_are_not_wild():
    fit = cf.calibrate(**accurate_pairs(shadowing_db=8), antennas_per_ap=COUNTS)
    assert fit.error_covariance.max().real < 0.03
