"""Solution.sensitivity: its shapes, batches and files, and the results that have none."""

import pickle

import numpy as np
import pytest

import cfmimo_fast as cf
from derivative_cases import problem
from hosts import gaussian

CHANNEL = gaussian(2, 4, 3, 6)
LIMITED = {"antennas_per_ap": 2, "power_limit": 0.8, "ap_power_limit": np.full(3, 1.3)}


def assert_same(one, other):
    for name, values in vars(one).items():
        np.testing.assert_array_equal(getattr(other, name), values, strict=True, err_msg=name)


@pytest.mark.parametrize("shape", [(), (3,), (1, 3), (4, 1), (4, 3)])
@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
def test_each_has_its_arguments_shape_and_a_shared_entry_gets_the_sum(solver, shape):
    full, given = (solver(CHANNEL[0], np.ones(each), 0.3, **LIMITED).sensitivity for each in ((4, 3), shape))
    assert (given.target.shape, given.power_limit.shape, given.ap_power_limit.shape) == (shape, (), (3,))
    assert given.total_power_limit is None
    assert given.target.sum() == pytest.approx(full.target.sum())


def test_what_does_not_hold_the_optimum_back_gets_zero():
    limits = {"power_limit": [0, np.inf, 99, 99, 99, 99], "total_power_limit": 99}
    found = cf.solve(CHANNEL[0], np.ones(3), 0.3, served=[True, False, True], **limits).sensitivity
    assert not found.power_limit.any()
    assert found.total_power_limit == 0
    assert (found.target > 0).tolist() == [True, False, True]


def test_the_callers_targets_may_change_afterwards():
    targets = np.ones(3)
    solution, expected = cf.solve(CHANNEL[0], targets, 1), cf.solve(CHANNEL[0], np.ones(3), 1).sensitivity
    targets *= 2
    assert_same(expected, solution.sensitivity)


@pytest.mark.parametrize("ending", ["npz", "mat"])
@pytest.mark.parametrize(
    ("goal", "twist"),
    [
        ("solve", "schedule"),
        ("solve_sinr", "network"),
        ("solve_rate", "max_sinr"),
        ("min_sinr", "plain"),
        ("sum_rate", "floors"),
        ("energy_efficiency", "pairs"),
    ],
)
def test_alone_in_a_batch_from_a_file_and_from_a_pickle(tmp_path, goal, twist, ending):
    solver, given = problem(goal, twist, "antenna and AP")
    alone = solver(**given)
    channels = np.stack([np.nan * given["channel"], given["channel"]])[:, None]
    batch = solver(**given | {"channel": channels}, on_infeasible="report")
    assert np.isnan(batch.sensitivity.ap_power_limit[0]).all()
    assert batch.sensitivity.ap_power_limit.shape == (2, 1, 3)
    fresh = solver(**given | {"channel": channels}, on_infeasible="report")
    for number, result in enumerate((alone, batch, fresh[1, 0])):
        cf.save_solution(path := tmp_path / f"{number}.{ending}", result)
        for each in (result, cf.load_solution(path), pickle.loads(pickle.dumps(result))):
            found = (each[1, 0] if result is batch else each).sensitivity
            for name, values in vars(alone.sensitivity).items():
                assert np.shape(getattr(found, name)) == np.shape(values)
                assert getattr(found, name) == (None if values is None else pytest.approx(values))


def test_targets_for_each_item():
    targets = np.array([1.0, 2.0])[:, None, None]
    found = cf.solve(CHANNEL, targets, 1).sensitivity.target
    assert found.shape == targets.shape
    assert found[1].item() == pytest.approx(cf.solve(CHANNEL[1], 2.0, 1).sensitivity.target)


def test_only_an_optimum_has_one():
    with pytest.warns(cf.ConvergenceWarning):
        short = cf.solve(CHANNEL[0], 1, 1, max_iter=1)
    assert short.sensitivity is None
    applied = cf.solve_sinr(CHANNEL[0], 1, 1).precode(CHANNEL[1])
    for result in (applied, cf.zero_forcing(CHANNEL, 1, 1), cf.baseline(CHANNEL, "mr", 1, power_limit=1)):
        assert result.sensitivity is None
