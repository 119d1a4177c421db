"""What solve_rate and maximize with receivers refuse, and numbers at the ends of their range."""

import copy
import pickle

import numpy as np
import pytest

import cfmimo_fast as cf
import soak_rates
from rate_cases import checked, each_goal, small
from soak_rates import solve
from soak_tools import attempt


@pytest.mark.parametrize("name", ["antennas", "streams", "bundle"])
@pytest.mark.parametrize("value", [0, -1, 1.5, np.nan, np.inf, [], [2, 0], [[2]], "two"], ids=str)
def test_counts_must_be_whole_and_positive(name, value):
    with pytest.raises(ValueError, match=name):
        cf.Receivers(**{name: value})


@pytest.mark.parametrize("value", [0, -3, np.nan, [1, 2], "high"], ids=str)
def test_the_highest_sinr_must_be_one_positive_number(value):
    with pytest.raises(ValueError, match="max_sinr"):
        cf.Receivers(max_sinr=value)


def test_receivers_are_values():
    assert {cf.Receivers(np.array([2, 1]), bundle=4)} == {cf.Receivers([2, 1], bundle=np.int64(4))}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_antennas_that_were_left_out_differ_from_one(clone):
    left_out, one = cf.Receivers(), cf.Receivers(1)
    assert left_out != one
    for receivers in (left_out, one):
        assert {clone(receivers)} == {receivers} == {eval(f"cf.{receivers!r}")}


@pytest.mark.parametrize("goal", ["target_rate", "sum_rate"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"processing": "local"}, "no meaning"),
        ({"served": np.arange(24).reshape(8, 3) != 4}, "user 1 at subcarrier 1, within the bundle"),
        ({"served": np.ones(6, bool)}, "for each of the 3 users"),
        ({"clusters": np.ones((6, 3), bool)}, "for each of the 3 users"),
        ({"receivers": 2}, "must be a cf.Receivers"),
        ({"receivers": cf.Receivers(4)}, "has 6 rows"),
        ({"receivers": cf.Receivers([2, 2])}, "has 6 rows"),
        ({"receivers": cf.Receivers(2, [1, 1])}, "there are 3 users"),
        ({"receivers": cf.Receivers(2, [1, 3, 1])}, "more than their antennas"),
        ({"receivers": cf.Receivers(2, 3)}, "more than their antennas"),
        ({"receivers": cf.Receivers([1, 2, 3], 4)}, "more than their antennas"),
        ({"receivers": cf.Receivers(2, bundle=[4, 3])}, "add up to 7"),
        ({"noise_power": np.ones(4)}, "noise_power"),
        ({"noise_power": np.nan}, "noise_power"),
        ({"noise_power": 0}, "noise_power"),
        ({"error_covariance": np.ones((4, 3))}, "error_covariance"),
        ({"error_covariance": np.full((3, 3), np.nan)}, "error_covariance"),
        ({"error_covariance": -1.0}, "error_covariance"),
        ({"ap_power_limit": np.nan}, "ap_power_limit"),
        ({"ap_power_limit": 0}, "ap_power_limit"),
        ({"tol": 0}, "tol"),
    ],
)
def test_refusals(goal, options, words):
    with pytest.raises(ValueError, match=words):
        solve(**small(goal, **options))


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, np.ones(6), np.arange(1, 25).reshape(8, 3)])
@pytest.mark.parametrize(("goal", "name"), [("target_rate", "target_rate"), ("sum_rate", "user_weights")])
def test_targets_and_weights_are_positive_and_for_each_user(goal, name, value):
    with pytest.raises(ValueError, match=name):
        solve(**small(goal, **{name: value}))


@pytest.mark.parametrize(
    ("objective", "options", "words"),
    [
        ("min_rate", {"receivers": None}, "needs receivers"),
        ("min_sinr", {}, "for the hardening bound"),
        ("sum_rate", {"sinr_floor": 1.0}, "for the hardening bound"),
        ("sum_rate", {"ap_power_limit": None}, "needs a limit"),
        ("min_rate", {"ap_power_limit": [1, np.inf, 1]}, "needs a limit"),
    ],
)
def test_objectives_that_have_no_meaning(objective, options, words):
    with pytest.raises(ValueError, match=words):
        solve(**small(objective, **options))


def test_there_is_no_rule_for_another_channel():
    with pytest.raises(ValueError, match="initial=solution"):
        solve(**small()).precode(small()["channel"])


@each_goal
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_entry_that_is_not_finite_is_named(goal, value):
    arguments = small(goal)
    arguments["channel"][5, 3, 7] = value
    with pytest.raises(ValueError, match=r"channel has.*5"):
        solve(**arguments)


@each_goal
@pytest.mark.parametrize("scale", [1e-100, 1e-15, 1e15, 1e100])
def test_the_channels_unit_changes_nothing(goal, scale):
    arguments = small(goal)
    scaled = checked(arguments | {"channel": scale * arguments["channel"], "noise_power": 0.5 * scale**2})
    np.testing.assert_allclose(scaled.antenna_power.sum(), checked(arguments).antenna_power.sum(), rtol=1e-2)


@pytest.mark.parametrize("goal", ["target_rate", "sum_rate", "min_rate"])
@pytest.mark.parametrize("scale", [1e-60, 1e-12, 1e12, 1e60])
def test_the_unit_of_power_changes_nothing(goal, scale):
    plain, scaled = (checked(small(goal, noise_power=0.5 * x, ap_power_limit=10 * x)) for x in (1, scale))
    np.testing.assert_allclose(scaled.user_rates, plain.user_rates, rtol=1e-2)
    costs = np.sqrt(scaled.antenna_power / scale).sum(), np.sqrt(plain.antenna_power).sum()
    np.testing.assert_allclose(*costs, rtol=5e-3)


@pytest.mark.parametrize("objective", soak_rates.OBJECTIVES)
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_weights_changes_nothing(objective, scale):
    plain, scaled = (checked(small(objective, user_weights=weight)) for weight in (1, scale))
    np.testing.assert_allclose(scaled.user_rates, plain.user_rates, rtol=1e-2)


@pytest.mark.parametrize(
    ("goal", "options"),
    [
        *(("target_rate", {"target_rate": rate}) for rate in (1e-300, 1e-9, 1e-3, 40, 200, 1e4, 1e300)),
        *((goal, {"noise_power": x}) for goal in soak_rates.GOALS for x in (1e-300, 1e-12, 1e12, 1e300)),
        *((goal, {"max_sinr": x}) for goal in soak_rates.GOALS for x in (1e-12, 1e300)),
    ],
    ids=str,
)
def test_extreme_numbers_give_an_honest_result_or_a_reason(goal, options):
    arguments = small(goal, **options)
    try:
        result = attempt(solve, arguments)
    except ValueError as error:
        result = error
    if isinstance(result, cf.Solution):
        soak_rates.assert_honest(arguments, result)
    elif isinstance(result, cf.InfeasibleError):
        soak_rates.judge_refusal(arguments, result)
    else:
        assert "beyond the range" in str(result)
