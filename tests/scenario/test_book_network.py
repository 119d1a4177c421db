"""The cell-free book's deployments and pilots, and estimates that are drawn from statistics."""

import numpy as np
import pytest

import cfmimo_fast as cf

CORNERS = {"ap_positions": [[10, 10]], "user_positions": [[990, 10], [10, 40]], "shadowing_db": 0}


def test_height_and_wrapping_count_in_the_distance():
    drop = cf.Scenario(**CORNERS, ap_height=15, wrap_around=True, path_loss_exponent=2, gain_at_1m_db=0).draw(
        0
    )
    np.testing.assert_allclose(drop.gain[:, 0], [1 / (20**2 + 15**2), 1 / (30**2 + 15**2)])


def test_wrapping_counts_in_the_bearing():
    scattering = {"fading": "local_scattering", "ap_positions": [[10, 10]]}
    wrapped = cf.Scenario(**scattering, user_positions=[[990, 980]], wrap_around=True).draw(0)
    near = cf.Scenario(**scattering, user_positions=[[-10, -20]]).draw(0)
    np.testing.assert_allclose(wrapped.statistics.covariance, near.statistics.covariance)


def test_uniform_aps():
    positions = cf.Scenario(4000, 1, ap_placement="uniform", area_side=100, ap_height=10).draw(0).ap_positions
    counts, *_ = np.histogram2d(*positions.T, bins=2, range=[[0, 100]] * 2)
    np.testing.assert_allclose(counts, 1000, rtol=0.1)
    assert len(np.unique(positions)) == 8000


def test_shadowing_is_correlated_between_users_and_not_between_aps():
    users = [[0, 0], [9, 0], [18, 0], [0, 0]]
    scenario = cf.Scenario(
        20000,
        user_positions=users,
        ap_placement="uniform",
        ap_height=10,
        path_loss_exponent=0,
        shadowing_distance=9,
    )
    shadowing = 10 * np.log10(scenario.draw(0).gain)
    np.testing.assert_allclose(np.cov(shadowing)[0], 16 * np.array([1, 0.5, 0.25, 1]), atol=0.5)
    assert abs(np.corrcoef(shadowing[0, 1:], shadowing[0, :-1])[0, 1]) < 0.03


@pytest.mark.parametrize(
    "options",
    [
        {"ap_placement": "random"},
        {"ap_height": -1},
        {"wrap_around": "yes"},
        {"shadowing_distance": np.nan},
        {"grid_size": 5, "ap_placement": "uniform"},
    ],
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cf.Scenario(**options)


def test_assigned_pilots_keep_neighbours_apart():
    gain = np.array([[9, 1, 0.1], [1, 9, 0.2], [8, 2, 0.3], [2, 8, 0.1]])
    pilots, clusters = cf.assign_pilots(gain, 2)
    assert pilots.tolist() == [0, 1, 1, 0]
    assert clusters.astype(int).tolist() == [[1, 0, 1], [0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert cf.assign_pilots(gain, 9)[1].all()


def test_given_pilots_contaminate_their_sharers_only():
    drop = cf.Scenario(num_users=4).draw(0)
    in_turn = drop.estimate(num_pilots=2)
    np.testing.assert_array_equal(drop.estimate(pilots=[0, 1, 0, 1]).channel, in_turn.channel)
    shared, own = drop.estimate(num_pilots=4, pilots=[3, 0, 3, 1]), drop.estimate(num_pilots=4)
    same = [
        np.allclose(a, b, rtol=1e-9, atol=0)
        for a, b in zip(shared.error_covariance, own.error_covariance, strict=True)
    ]
    assert same == [False, True, False, True]


@pytest.mark.parametrize(
    ("pilots", "message"),
    [([0, 1], "one pilot for each"), ([0, 1, -1], "whole numbers"), ([1, 2, 3], "count from zero")],
)
def test_bad_pilots(pilots, message):
    with pytest.raises(ValueError, match=message):
        cf.Scenario(num_users=3).draw(0).estimate(num_pilots=3, pilots=pilots)


@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_estimates_from_statistics_are_like_the_drops_own(fading):
    drop = cf.Scenario(num_users=3, antennas_per_ap=(2, 3), fading=fading, num_subcarriers=1).draw(0)
    drawn = drop.statistics.estimate(40000, 2 * 0.01 / drop.noise_power, pilots=[0, 1, 0], seed=3)
    expected = drop.estimate(0.01, num_pilots=2).error_covariance
    np.testing.assert_allclose(
        drawn.error_covariance, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max()
    )
    error = cf.CovarianceStatistics.from_samples(drawn.true_channel - drawn.channel, (2, 3)).covariance
    assert np.all(
        np.linalg.norm(error - expected, axis=(2, 3)) < 0.03 * np.linalg.norm(expected, axis=(2, 3))
    )
    gain = cf.KroneckerStatistics.from_samples(drawn.true_channel).gain
    np.testing.assert_allclose(gain, drop.gain, rtol=0.03)


def test_a_design_from_statistics_meets_its_targets_on_real_estimates():
    drop = cf.Scenario(num_subcarriers=4000, area_side=500).draw(1)
    drawn = drop.statistics.estimate(4000, 8 * 0.1 / (4000 * drop.noise_power))
    design = cf.solve_sinr(drawn.channel, 2.0, drop.noise_power, drawn.error_covariance)
    real = drop.estimate(0.1)
    np.testing.assert_allclose(
        design.precode(real.channel).hardening_sinr(drop.channel, drop.noise_power), 2, rtol=0.1
    )
