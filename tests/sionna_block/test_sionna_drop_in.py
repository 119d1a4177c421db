"""Calls that Sionna's RZFPrecoder takes, 5G's resource block groups, and arguments that are set later."""

import warnings

import numpy as np
import pytest

pytest.importorskip("sionna.phy", reason="Sionna is not installed")

import torch
from sionna.phy.ofdm import ResourceGrid

import cfmimo_fast as cf
from cfmimo_fast.sionna import JointPrecoder
from hosts import gaussian

GRID = ResourceGrid(2, 8, 30e3, num_streams_per_tx=2)
X, H = torch.tensor(gaussian(3, 1, 2, 2, 8, seed=1)), torch.tensor(gaussian(1, 2, 1, 2, 2, 1, 8))


def block(target=2.0, grid=GRID, **options):
    return JointPrecoder(grid, target, precision="double", **options)


@pytest.mark.parametrize("solver", [cf.solve, cf.solve_rate])
@pytest.mark.parametrize(
    ("options", "given", "items"),
    [
        ({}, {}, 1),
        ({}, {"target": torch.tensor([1.0, 0.0])}, 1),
        ({}, {"no": torch.tensor([0.1, 0.2, 0.3])}, 3),
        ({}, {"target": torch.arange(6.0).reshape(3, 2)}, 3),
        ({}, {"is_scheduled": torch.arange(6).reshape(3, 1, 1, 2, 1) > 0}, 3),
        ({"target": np.arange(1.0, 4).reshape(3, 1, 1, 1)}, {}, 3),
    ],
)
def test_one_channel_stands_for_a_batch(solver, options, given, items):
    precoder, given = block(solver=solver, **options), {"no": 0.1} | given
    expected = precoder(X, H.expand(3, *H.shape[1:]), **given)
    sent, h_eff = precoder(X, H, **given)
    assert len(h_eff) == len(precoder.solution) == items
    torch.testing.assert_close((sent, h_eff.expand_as(expected[1])), expected)


def test_one_true_channel_for_a_batch_of_estimates():
    h_hat = H + 0.1 * torch.tensor(gaussian(3, *H.shape[1:], seed=2))
    torch.testing.assert_close(
        block()(X, H, 0.1, h_hat=h_hat), block()(X, H.expand_as(h_hat), 0.1, h_hat=h_hat)
    )


def test_the_effective_channel_can_be_written():
    h_eff = block()(X, H, 0.1)[1]
    h_eff[..., 0, :] *= 2
    torch.testing.assert_close(h_eff[..., 0, :], 2 * h_eff[..., 1, :])


def test_a_target_that_is_set_later_counts():
    precoder = block()
    precoder.target_snr = 100
    assert precoder.target_snr == 100
    assert precoder(X, H, 0.01)[1][0, 0, 0, 0, 0].abs().numpy() == pytest.approx(1)
    with pytest.raises(ValueError, match="takes an objective"):
        precoder.target_snr = "sum_rate"
    with pytest.raises(ValueError, match="other receivers"):
        block("sum_rate", solver=cf.maximize).target_snr = "min_rate"
    with pytest.warns(UserWarning, match="setting ap_power_limit has no effect"):
        precoder.ap_power_limit = 1.0


@pytest.mark.parametrize("group_size", [192, [192] * 17 + [12]])
def test_273_resource_blocks_in_groups_of_16(group_size):
    grid, mask = (
        ResourceGrid(1, 3276, 30e3, num_streams_per_tx=2),
        torch.arange(18)[:, None] % 2 == torch.arange(2),
    )
    given = (torch.ones(1, 1, 2, 1, 3276) + 0j, torch.tensor(gaussian(1, 2, 1, 1, 2, 1, 3276)), 0.1)
    precoder = block(grid=grid, group_size=group_size)
    with warnings.catch_warnings(action="error"):
        precoder(*given, is_scheduled=mask[None, None, :, :, None])
    np.testing.assert_array_equal(precoder.solution.served[0, 0], mask.numpy().repeat(192, axis=0)[:3276])
    with pytest.raises(ValueError, match="17 frequency resources, but group_size makes 18"):
        precoder(*given, is_scheduled=mask[None, None, :17, :, None])
    with pytest.warns(UserWarning, match="18 equal blocks of 182 subcarriers.*group_size"):
        block(grid=grid)(*given, is_scheduled=mask[None, None, :, :, None])


def test_135_resource_blocks_warn_although_equal_blocks_would_be_whole():
    grid = ResourceGrid(1, 1620, 60e3, num_streams_per_tx=2)
    given = (torch.ones(1, 1, 2, 1, 1620) + 0j, torch.tensor(gaussian(1, 2, 1, 1, 2, 1, 1620)), 0.1)
    with pytest.warns(UserWarning, match="9 equal blocks of 180 subcarriers"):
        block(grid=grid)(*given, is_scheduled=torch.ones(1, 1, 9, 2, 1))
    each_subcarrier = torch.arange(2 * 1620).reshape(1, 1, 1620, 2, 1) % 3 > 0
    (precoder := block(grid=grid, group_size=192))(*given, is_scheduled=each_subcarrier)
    np.testing.assert_array_equal(precoder.solution.served, each_subcarrier[..., 0])
