"""Leading batch axes, and tensors."""

import numpy as np
import pytest

import cfmimo_fast as cf
from solving import faded_channel

BATCH = faded_channel(0, 2 * 3 * 9, 3, 8).reshape(2, 3, 9, 3, 8)


@pytest.mark.parametrize("solver", [cf.solve, cf.zero_forcing])
@pytest.mark.parametrize("target_shape", [(), (3,), (9, 3), (3, 1, 3), (2, 3, 9, 3)])
def test_each_item_is_solved_as_if_alone(solver, target_shape):
    targets = np.random.default_rng(0).uniform(1, 9, target_shape)
    batch = solver(BATCH, targets, 0.5, antennas_per_ap=2, threads=3)
    assert batch.precoder.shape == (2, 3, 9, 8, 3)
    assert batch.converged.all()
    for index in np.ndindex(2, 3):
        alone = solver(BATCH[index], np.broadcast_to(targets, (2, 3, 9, 3))[index], 0.5, antennas_per_ap=2)
        np.testing.assert_array_equal(batch[index].precoder, alone.precoder)
        np.testing.assert_array_equal(batch.active_aps[index], alone.active_aps)
        assert cf.PowerModel().consumption(batch).network[index] == pytest.approx(
            cf.PowerModel().consumption(alone).network
        )


def test_an_infeasible_item_is_reported_without_losing_the_others():
    channel = BATCH.copy()
    channel[1, 0, :, 2] = 0
    channel[0, 2] *= 1e-3
    with pytest.raises(cf.InfeasibleError, match=r"item \(1, 0\): user 2"):
        cf.solve(channel, 1.0, 1.0)
    batch = cf.solve(channel, 1.0, 1.0, power_limit=1e3, on_infeasible="report")
    assert batch.feasible.tolist() == batch.converged.tolist() == [[True, True, False], [False, True, True]]
    assert batch.errors[0, 2].backoff_db > 0
    assert not batch.precoder[~batch.feasible].any()
    with pytest.raises(cf.InfeasibleError, match="user 2"):
        batch[1, 0]
    warm = cf.solve(BATCH, 1.0, 1.0, initial=batch)
    assert warm.converged.all()


@pytest.mark.parametrize("on_infeasible", ["report", "exclude"])
def test_a_nan_costs_only_its_own_item(on_infeasible):
    channel = BATCH.copy()
    channel[1, 1, 4, 0, 0] = np.nan
    batch = cf.solve(channel, 1.0, 1.0, on_infeasible=on_infeasible)
    assert list(batch.errors) == [(1, 1)]
    assert batch.status[1, 1] == "out_of_range"
    assert batch.converged.sum() == batch.converged.size - 1
    for call in (lambda: batch[1, 1], lambda: cf.solve(channel, 1.0, 1.0)):
        with pytest.raises(ValueError, match=r"item \(1, 1\): channel has NaN"):
            call()


def test_one_warning_counts_the_unconverged_items():
    with pytest.warns(cf.ConvergenceWarning, match="6 of 6 items") as caught:
        cf.solve(BATCH, 1.0, 1.0, max_iter=2)
    assert len(caught) == 1


@pytest.mark.sionna
def test_torch_tensors():
    torch = pytest.importorskip("torch")
    view = torch.tensor(BATCH[0].conj().swapaxes(-1, -2), requires_grad=True).mH
    solution = cf.solve(view, torch.tensor(2.0), torch.tensor(0.5))
    np.testing.assert_array_equal(solution.precoder, cf.solve(BATCH[0], 2.0, 0.5).precoder)


def test_shape_errors_name_the_batch():
    batch = cf.solve(BATCH, 1.0, 1.0)
    with pytest.raises(IndexError, match=r"outside a batch of shape \(2, 3\)"):
        batch[2, 0]
    with pytest.raises(ValueError, match=r"or \(3, 8\) with a start for each item"):
        cf.solve(BATCH[0], 1.0, 1.0, initial=batch)
    with pytest.raises(ValueError, match=r"one per item and user is \(3, 1, 3\)"):
        cf.solve(BATCH[0], np.ones((3, 3)), 1.0)


@pytest.mark.parametrize("weights", [np.ones((1, 1, 3)), np.ones((3, 1, 2)).T])
def test_values_for_each_user_may_lie_in_any_order_in_memory(weights):
    channel = np.random.default_rng(0).standard_normal((2, 4, 3, 6, 2)) @ [1, 1j]
    assert cf.solve_rate(channel, weights, 1).converged.all()
    assert cf.maximize(channel, "sum_rate", 1, user_weights=weights, power_limit=1).converged.all()
