"""The quick paths for some shapes give the same certified answers, also on channels that do not suit them."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
from solving import amplitude_sum, assert_certified, faded_channel, paper_drop


@pytest.mark.parametrize("subcarriers", [256, 1600])
@pytest.mark.parametrize("place", [0.3, 0.55, 0.8, 1])
def test_an_antenna_that_only_one_subcarrier_needs_survives_sampling(subcarriers, place):
    channel, lonely = faded_channel(0, subcarriers, 2, 8), round(place * (subcarriers - 1))
    channel[:, :, 7] = 0
    channel[lonely, 1] = np.eye(8)[7]
    assert_certified(cf.solve(channel, 1.0, 1.0), channel)
    with pytest.warns(cf.ConvergenceWarning, match="max_iter=3"):
        assert reference.residual(channel, cf.solve(channel, 1.0, 1.0, max_iter=3).precoder) < 1e-7


@pytest.mark.parametrize("place", [0, 700, 1599])
def test_a_fault_outside_the_sample_is_named(place):
    channel = faded_channel(0, 1600, 2, 8)
    channel[place, 1] = channel[place, 0]
    with pytest.raises(cf.InfeasibleError, match=f"dependent on subcarrier {place},"):
        cf.solve(channel, 1.0, 1.0)


@pytest.mark.parametrize("flat", [False, True])
def test_large_arrays_whether_or_not_the_aps_fade_independently(flat):
    channel, *link = paper_drop(0, num_subcarriers=64, num_users=8, num_aps=12, antennas_per_ap=32)
    if flat:
        channel = channel[:1] + 0.3 * channel
    assert_certified(cf.solve(channel, *link, antennas_per_ap=32), channel, *link)


@pytest.mark.parametrize("subcarriers", [1, 2, 3])
@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (2, 9), (5, 5), (8, 64), (17, 33), (40, 400)])
def test_a_few_subcarriers_are_solved_like_nine_copies_of_them(subcarriers, users, antennas):
    channel = faded_channel(1, subcarriers, users, antennas)
    alone, copied = cf.solve(channel, 1.0, 1.0), cf.solve(channel.repeat(9, axis=0), 1.0, 1.0)
    assert_certified(alone, channel)
    assert amplitude_sum(copied) == pytest.approx(3 * amplitude_sum(alone), rel=2e-8)


@pytest.mark.parametrize("subcarriers", [3, 5, 16])
@pytest.mark.parametrize("limited", [False, True])
def test_threads_that_share_a_block_change_no_digit(subcarriers, limited):
    channel = faded_channel(2, subcarriers, 23, 301)
    limit = cf.zero_forcing(channel, 1.0, 1.0).antenna_power.max() if limited else None
    alone, *shared = (cf.solve(channel, 1.0, 1.0, power_limit=limit, threads=count) for count in (1, 2, 5))
    assert_certified(alone, channel, power_limit=limit)
    for solution in shared:
        np.testing.assert_array_equal(solution.precoder, alone.precoder)


@pytest.mark.parametrize("subcarriers", [1, 16])
@pytest.mark.parametrize("seed", range(4))
def test_a_start_that_meets_the_gap_but_has_traces_of_power_loses_them(subcarriers, seed):
    channel = faded_channel(seed, subcarriers, 3, 24)
    exact = cf.solve(channel, 1.0, 1.0)
    traces = np.where(exact.weights > 0, exact.weights, 1e-10 * exact.weights.max())
    solution = cf.solve(channel, 1.0, 1.0, initial=traces**2, tol=1e-7)
    assert not exact.weights.all()
    np.testing.assert_array_equal(solution.weights > 0, exact.weights > 0)
