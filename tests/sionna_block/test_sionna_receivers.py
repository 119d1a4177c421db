"""The block with users of several antennas, judged by Sionna's own channel and equaliser."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest

pytest.importorskip("sionna.phy", reason="Sionna is not installed")

import torch
from sionna.phy import config
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mapping import Demapper, QAMSource
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEEqualizer, ResourceGrid
from sionna.sys import PFSchedulerSUMIMO

import cfmimo_fast as cf
from cfmimo_fast.sionna import JointPrecoder
from doc_samples import marked_sample
from hosts import gaussian

USERS, ANTENNAS, NOISE = 3, 4, 0.25
RATES = np.array([0.2, 2.0, 5.0])
BUNDLES = cf.Receivers(bundle=4)


def grid_of(streams, symbols=2):
    """12 effective subcarriers."""
    return ResourceGrid(
        symbols, 16, 30e3, num_streams_per_tx=USERS * streams, num_guard_carriers=(1, 2), dc_null=True
    )


GRID = grid_of(2)
USED = GRID.effective_subcarrier_ind


def inputs(grid=GRID, batch=2, symbols=1):
    config.seed = 0
    x = QAMSource(2)([batch, 1, grid.num_streams_per_tx, grid.num_ofdm_symbols, 16])
    return x, torch.tensor(gaussian(batch, USERS, ANTENNAS, 3, 4, symbols, 16))


def rows(h):
    """(batch, symbol, Q, K, N)"""
    return h[..., USED].flatten(3, 4).flatten(1, 2).permute(0, 3, 4, 1, 2).numpy()


def rate_block(target=RATES, grid=GRID, **options):
    return JointPrecoder(grid, target, **{"solver": cf.solve_rate, "receivers": BUNDLES} | options)


def equalise(precoder, x, h, no=NOISE, grid=GRID, **arguments):
    """Sionna's estimates of the symbols and their error variances, as [batch, user, stream, element]."""
    sent, h_eff = precoder(x, h, no, **arguments)
    y = ApplyOFDMChannel(precision=precoder.precision)(sent, h.nan_to_num(), no)
    streams = StreamManagement(np.ones((USERS, 1), int), grid.num_streams_per_tx)
    found = LMMSEEqualizer(grid, streams, precision=precoder.precision)(y, h_eff, 0.0, no)
    return [each[:, 0].unflatten(1, (USERS, -1)) for each in found]


def rates_of(variance):
    return torch.log2(1 + 1 / variance).sum(dim=2).mean(dim=-1).numpy()


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("streams", "symbols"), [(1, 1), (2, 1), (2, 2), (3, 1), (4, 1)])
def test_sionnas_equaliser_sees_the_rates_that_were_asked_for(streams, symbols, precision):
    grid = grid_of(streams)
    x, h = inputs(grid, symbols=symbols)
    precoder = rate_block(grid=grid, precision=precision)
    _, variance = equalise(precoder, x, h, grid=grid)
    np.testing.assert_allclose(rates_of(variance), np.tile(RATES, (2, 1)), rtol=2e-3)
    solution = precoder.solution
    assert solution.receivers == cf.Receivers(ANTENNAS, streams, 4)
    sinr = solution.sinr(rows(h), NOISE).reshape(2, symbols, 12, USERS, ANTENNAS)[..., :streams]
    seen = (1 / variance).unflatten(-1, (2, 12)).permute(0, 3, 4, 1, 2)
    np.testing.assert_allclose(seen, np.broadcast_to(sinr, seen.shape), rtol=1e-3, atol=1e-6)


def test_the_symbols_arrive_with_the_errors_that_the_equaliser_expects():
    grid = grid_of(2, symbols=200)
    x, h = inputs(grid, batch=1)
    estimates, variance = equalise(rate_block(grid=grid), x, h, grid=grid)
    errors = estimates - x[:, 0][..., USED].reshape(estimates.shape)
    # 2400 symbols measure each stream's ratio with a standard deviation of 0.02.
    np.testing.assert_allclose((errors.abs().square() / variance).mean(dim=-1), 1, atol=0.1)


@pytest.mark.parametrize("scale", [1.0, 1e-7])
def test_a_stream_without_power_is_erased_and_not_nan(scale):
    x, h = inputs()
    precoder = rate_block(receivers=cf.Receivers(streams=[1, 2, 2], bundle=4))
    estimates, variance = equalise(precoder, x, scale * h, scale**2 * NOISE)
    assert not precoder.solution.stream_power[..., 1].any()
    llr = Demapper("app", "qam", 6)(estimates, variance)
    assert llr.isfinite().all()
    assert llr[:, 0, 1].abs().max() < 0.01
    np.testing.assert_allclose(rates_of(variance), np.tile(RATES, (2, 1)), rtol=2e-3)


def test_bundles_count_effective_subcarriers_and_carry_the_solutions_power():
    x, h = inputs()
    precoder = rate_block(receivers=cf.Receivers(bundle=5))
    sent, _ = precoder(torch.ones_like(x), h, NOISE)
    assert not np.delete(sent.numpy(), USED, axis=-1).any()
    sent = sent[..., USED]
    torch.testing.assert_close(sent, sent[..., [0] * 5 + [5] * 5 + [10] * 2])
    expected = precoder.solution.precoder.sum(axis=-1)[:, 0].swapaxes(1, 2)
    np.testing.assert_allclose(sent.flatten(1, 2)[:, :, 0], expected, atol=1e-6)


def test_copied_receivers_still_leave_the_antennas_to_the_channel():
    for receivers in (copy.deepcopy(BUNDLES), pickle.loads(pickle.dumps(BUNDLES))):
        precoder = rate_block(receivers=receivers)
        precoder(*inputs(), NOISE)
        assert precoder.solution.receivers.antennas == ANTENNAS


def test_noise_for_each_user_and_no_receivers_given():
    x, h = inputs()
    _, variance = equalise(rate_block(receivers=None), x, h, torch.tensor([[0.1, 1.0, 3.0]]))
    np.testing.assert_allclose(rates_of(variance), np.tile(RATES, (2, 1)), rtol=2e-3)


@pytest.mark.parametrize("solver", [cf.solve_rate, partial(cf.solve_rate, threads=1)])
def test_a_calls_targets_hold_for_that_call_alone(solver):
    x, h = inputs()
    precoder = rate_block(solver=solver)
    for target in (torch.tensor([[1.0, 0.0, 3.0], [0.0, 0.0, 0.0]]), [3, 2, 1], 1.5, None):
        _, variance = equalise(precoder, x, h, target=target)
        expected = np.broadcast_to(RATES if target is None else target, (2, USERS))
        np.testing.assert_allclose(rates_of(variance), expected, rtol=2e-3, atol=1e-6)
        assert (precoder.solution.served.any(axis=(1, 2)) == (expected > 0)).all()


@pytest.mark.parametrize("solver", [cf.solve, cf.zero_forcing, cf.solve_sinr])
def test_solvers_without_receivers_take_a_calls_targets_too(solver):
    grid = grid_of(1)
    x, h = inputs(grid)
    h, target = h[:, :, :1], np.array([[1.0, 0.0, 3.0], [4.0, 5.0, 6.0]])
    precoder = JointPrecoder(grid, solver=solver, served=[True, True, False])
    precoder(x, h, NOISE, target=target)
    sinr = precoder.solution.hardening_sinr(rows(h), NOISE)[:, 0]
    np.testing.assert_allclose(sinr, target * [1, 1, 0], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "target"), ({"target_snr": "sum_rate", "solver": cf.maximize, "power_limit": 1}, "user_weights")],
)
def test_without_receivers_a_user_with_nothing_to_send_is_erased_and_not_nan(options, name):
    grid = grid_of(1)
    x, h = inputs(grid)
    h, values = h[:, :, :1], torch.tensor([[1.0, 0.0, 1.0], [1.0, 1.0, 0.0]])
    estimates, variance = equalise(JointPrecoder(grid, **options), x, h, grid=grid, **{name: values})
    assert estimates.isfinite().all()
    assert torch.equal(variance.amin(dim=(2, 3)) > 1e6, values == 0)


def test_the_least_rate_has_receivers_by_default():
    precoder = JointPrecoder(GRID, "min_rate", solver=cf.maximize, ap_power_limit=1.0)
    precoder(*inputs(), NOISE)
    assert precoder.solution.receivers == cf.Receivers(ANTENNAS, 2)


def test_error_variances_are_for_each_row_though_the_batch_fits_the_users():
    # With as many symbols as APs, and as many rows as an AP has antennas, they have the shape (U, L, M, M).
    grid = ResourceGrid(4, 16, 30e3, num_streams_per_tx=2)
    x, h = torch.zeros(2, 1, 2, 4, 16), torch.tensor(gaussian(2, 2, 2, 4, 4, 4, 16))
    estimated = rate_block(1.0, grid, estimator="lmmse")
    expected = rate_block(1.0, grid, error_covariance=0.01)(x, h, NOISE)
    torch.testing.assert_close(estimated(x, h, NOISE, h_hat=h, err_var=0.01), expected)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "energy_efficiency"])
def test_maximize_follows_a_calls_weights(objective):
    x, h = inputs()
    h[1] = h[0]
    precoder = rate_block(objective, solver=cf.maximize, ap_power_limit=1.0, user_weights=[1, 1, 9])
    _, variance = equalise(precoder, x, h, user_weights=torch.tensor([[3.0, 1, 0], [1, 3, 1]]))
    rates = rates_of(variance)
    np.testing.assert_allclose(rates, precoder.solution.user_rates[:, 0], rtol=1e-3, atol=1e-6)
    assert rates[0, 0] > rates[1, 0]
    assert rates[0, 1] < rates[1, 1]
    assert rates[0, 2] < 1e-6


def test_a_schedule_of_sionna_sys_and_an_unknown_channel():
    x, h = inputs()
    h[:, 2] = torch.nan
    scheduler = PFSchedulerSUMIMO(USERS, 3, 1, batch_size=2, num_streams_per_ut=2)
    is_scheduled = scheduler(torch.ones(2, USERS), torch.eye(USERS)[[0, 1, 0]].expand(2, 1, 3, USERS))
    precoder = rate_block(1.0)
    for mask in (is_scheduled, is_scheduled[..., :1]):
        _, variance = equalise(precoder, x, h, is_scheduled=mask)
        np.testing.assert_allclose(rates_of(variance), [[1, 1, 0]] * 2, rtol=2e-3, atol=1e-6)
        assert (variance[:, 1, :, :4] > 1e6).all()
    with pytest.raises(ValueError, match="h is not finite for user 2"):
        rate_block(error_covariance=0.01)(x, h, NOISE, h_hat=h.nan_to_num(1.0))


@pytest.mark.parametrize("kind", ["ls", "lmmse", "calibration"])
def test_on_estimates_the_rates_hold_on_the_true_channel(kind):
    # The batch is as long as the users, and the APs are as many as the rows, so no axis shows by its length.
    grid = ResourceGrid(1, 256, 30e3, num_streams_per_tx=USERS)
    h, error = (torch.tensor(gaussian(USERS, USERS, 2, 6, 2, 1, 256, seed=seed)) for seed in (0, 1))
    h, error = h / 2**0.5, error / 2**0.5  # of unit variance
    noisy, x = h + 0.5 * error, torch.zeros(USERS, 1, USERS, 1, 256)
    options, known = {"estimator": kind}, {"h_hat": noisy, "err_var": 0.25}
    if kind == "lmmse":
        known = {"h_hat": 0.8 * noisy, "err_var": 0.2}
    if kind == "calibration":
        pairs = (each.permute(0, 5, 6, 1, 2, 3, 4).reshape(-1, 2 * USERS, 12) for each in (noisy, h))
        options, known = {"calibration": cf.calibrate(*pairs, antennas_per_ap=2)}, {"h_hat": noisy}
    precoder = rate_block(None, grid, receivers=None, **options)
    _, variance = equalise(precoder, x, h, grid=grid, target=[2, 0, 3], **known)
    np.testing.assert_allclose(rates_of(variance), [[2, 0, 3]] * USERS, rtol=0.15, atol=1e-6)
    # The solver counts the error as noise, but these users know what it brings them, and so get more.
    assert (rates_of(variance)[:, ::2].mean(axis=0) > [1.98, 2.97]).all()


def test_gradients_flow_through_the_symbols_and_the_channel():
    x, h = (each.requires_grad_() for each in inputs())
    sum(each.abs().square().sum() for each in rate_block()(x, h, NOISE)).backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in (x, h))


def test_the_sample_on_receivers():
    namespace = {}
    exec(marked_sample(), namespace)
    np.testing.assert_allclose(namespace["rates"], [[4, 2, 1], [3, 0, 3]], rtol=2e-3, atol=1e-6)


def test_the_sample_on_weights():
    namespace = {}
    exec(marked_sample(), namespace)
    mean = namespace["mean_rate"]
    # The first rate of 1 has decayed to 0.12, so even the weakest user was served.
    assert mean.min() > 0.3


MAXIMIZE = {"target": "sum_rate", "solver": cf.maximize, "ap_power_limit": 1.0}
ONE_STREAM = torch.tensor([True, False]).expand(2, 1, 1, USERS, 2)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"solver": cf.solve_sinr}, {}, "receivers needs solver=cf.solve_rate"),
        ({"solver": cf.solve_sinr, "receivers": None}, {}, "fewer streams than antennas need"),
        ({"receivers": 4}, {}, "must be a cf.Receivers"),
        ({"receivers": cf.Receivers(antennas=1)}, {}, "antennas=1, but h has 3 users with num_rx_ant=4"),
        ({"receivers": cf.Receivers(streams=3)}, {}, "only 2 for each of the 3 users"),
        ({"receivers": cf.Receivers(bundle=[8, 8])}, {}, "add up to 16, but the channel has 12"),
        ({"grid": grid_of(5)}, {}, "at most num_rx_ant each"),
        ({"grid": ResourceGrid(2, 16, 30e3, num_streams_per_tx=4)}, {}, "4 streams shared equally"),
        ({"target": None}, {}, "each call needs a target"),
        ({"target": "sum_rate"}, {}, "the other solvers take numbers"),
        ({}, {"target": [1.0] * 6}, r"target has shape \(6,\).*\[2, 3\]"),
        ({}, {"target": -1.0}, "target must.*bit/s/Hz"),
        ({"estimator": "ls"}, {"h_hat": inputs()[1], "err_var": -1.0}, "for row 0 and AP 0"),
        ({}, {"target": np.nan}, "target must"),
        ({"served": [True] * 12}, {"target": [0, 1, 1]}, r"served has shape \(12,\)"),
        ({}, {"user_weights": 1.0}, "user_weights needs solver=cf.maximize"),
        (MAXIMIZE, {"target": 1.0}, "takes user_weights, and no target"),
        ({}, {"h_hat": inputs()[1]}, "solve_rate would take h_hat for the truth"),
        ({}, {"is_scheduled": ONE_STREAM}, "schedule whole users"),
        ({}, {"is_scheduled": torch.ones(2, 1, 1, USERS, 4)}, r"3, 2 or 1\]"),
        ({}, {"is_scheduled": torch.eye(USERS)[:2, :, None][None, None]}, "within the bundle"),
    ],
)
def test_bad_input_names_its_cause(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        rate_block(**options)(*inputs(options.get("grid", GRID)), NOISE, **arguments)
