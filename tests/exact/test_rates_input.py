"""What solve_rate and maximize with receivers refuse, and numbers at the ends of their range."""

import copy
import pickle
import re

import numpy as np
import pytest

import cfmimo_fast as cf
import soak_rates
from hosts import gaussian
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


def with_entry(shape, index, value):
    array = np.full(shape, 0.01)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("noise_power", [1, -1, 1], "noise_power[1] is -1"),
        ("noise_power", np.ones(4), "one per user (3,)"),
        ("noise_power", np.ones((5, 3)), "shape (5, 3)"),
        ("noise_power", np.ones((5, 6)), "one per subcarrier and row (8, 6)"),
        ("served", np.ones(6), "not for each receive antenna: it must be (3,) or (8, 3)"),
        ("served", np.ones(8), "shape (8,); it must be a scalar, one per user (3,)"),
        ("served", np.ones((5, 3)), "shape (5, 3); it must be"),
        ("clusters", np.ones((6, 3)), "not for each receive antenna: it must be (U, L) = (3, 3)"),
        ("clusters", np.ones((4, 3)), "shape (4, 3); it must be (U, L) = (3, 3)"),
        ("clusters", np.ones((3, 2)), "shape (3, 2); it must be (U, L) = (3, 3)"),
        ("error_covariance", np.ones((3, 5)), "shape (3, 5); it must be (U, L, M, M) = (3, 3, 5, 5)"),
        ("error_covariance", with_entry((3, 3), (2, 1), np.nan), "error_covariance[2, 1] is nan"),
        ("error_covariance", with_entry((3, 3, 1, 1), (2, 1), np.nan) * np.diag([1, 1, 1, 0, 0]), "[2, 1, "),
    ],
)
def test_a_message_quotes_the_shape_and_index_that_were_given(name, value, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        solve(**small(**{name: value}))


@pytest.mark.parametrize(
    ("name", "shape", "index", "words"),
    [
        ("noise_power", (2, 1, 3), (1, 0, 2), "user 2"),
        ("noise_power", (2, 1, 6), (1, 0, 5), "row 5"),
        ("error_covariance", (2, 3, 3), (1, 2, 0), "user 2"),
        ("error_covariance", (2, 6, 3), (1, 5, 0), "row 5"),
    ],
)
def test_a_spoilt_item_names_its_user_or_row(name, shape, index, words):
    arguments = small(on_infeasible="report", **{name: with_entry(shape, index, np.nan)})
    batch = solve(**arguments | {"channel": np.stack([arguments["channel"]] * 2)})
    assert list(batch.errors) == [(1,)]
    assert f"{name} has NaN or infinity for {words}" in str(batch.errors[1,])


PAIRS = cf.Receivers(2, bundle=4)


def test_noise_that_fits_both_the_batch_and_the_users_is_pointed_out():
    channel = gaussian(2, 8, 4, 8)
    with pytest.warns(UserWarning, match=r"\(Q, U\), though it also fits the batch"):
        solution = cf.solve_rate(channel, 1, [0.01, 1], receivers=PAIRS)
    with pytest.warns(UserWarning, match="also fits the batch"):
        solution.sinr(channel, [0.01, 1])
    # Here only the rows are as many as the items, and the noise was not given for those.
    cf.solve_rate(gaussian(4, 8, 4, 8), 1, [0.01, 1], receivers=PAIRS)


@pytest.mark.parametrize(
    ("batch", "users", "aps", "own"),
    [
        ((2,), 2, 2, (2, 8, 8)),
        ((4,), 2, 2, (2, 8, 8)),
        ((2,), 2, 2, (2, 2, 4, 4)),
        ((2,), 2, 2, (2, 8)),
        ((2, 3), 2, 2, (2, 2)),
        ((4, 1), 4, 4, (4, 4)),
        ((2, 3), 2, 4, (4, 4)),
    ],
    ids=str,
)
def test_batch_axes_of_an_error_are_not_taken_for_the_users(batch, users, aps, own):
    channel, rng = gaussian(*batch, 8, 2 * users, 8), np.random.default_rng(0)
    if len(own) == 2:
        error = rng.uniform(0.001, 0.1, batch + own)
    else:
        error = rng.uniform(0.001, 0.1, batch + own[:-1])[..., None] * np.eye(own[-1])
    options = {"receivers": PAIRS, "antennas_per_ap": 8 // aps}
    together = cf.solve_rate(channel, 1, 0.01, error, **options)
    for item in np.ndindex(batch):
        for_rows = error[item].repeat(2 * users // own[0], axis=0)
        alone = cf.solve_rate(channel[item], 1, 0.01, for_rows, **options)
        np.testing.assert_array_equal(together.precoder[item], alone.precoder)


def test_an_error_whose_shape_fits_rows_and_users_goes_by_its_values():
    # (2, 4, 4) is both variances (B, K, N) and matrices (U, N, N).
    channel, matrices = gaussian(2, 8, 4, 4), 0.01 * np.stack([np.eye(4)] * 2)

    def precoder(error):
        return cf.solve_rate(channel, 0.5, 0.01, error, receivers=PAIRS, antennas_per_ap=2).precoder

    for error in (matrices.astype(complex), np.full((2, 4, 4), 0.01)):
        np.testing.assert_allclose(precoder(error), precoder(0.01), atol=1e-6)
    with pytest.warns(UserWarning, match="read for each row, though it also fits the users"):
        precoder(matrices)


@pytest.mark.parametrize(("name", "shape"), [("error_covariance", (2, 2)), ("clusters", (2, 2))])
def test_an_array_for_each_user_shows_the_aps(name, shape):
    solution = cf.solve_rate(gaussian(8, 4, 8), 0.1, 0.01, receivers=PAIRS, **{name: np.ones(shape)})
    assert solution.antennas_per_ap.tolist() == [4, 4]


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
    with pytest.raises(ValueError, match="at subcarrier 5, row 3, antenna 7"):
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


def test_a_batch_raises_with_the_factor_that_suits_every_item():
    arguments = small(ap_power_limit=10.0)
    arguments["channel"] = np.multiply.outer([1, 1e-2, 1e-3], arguments["channel"])
    with pytest.raises(cf.InfeasibleError, match=r"item \(2,\)") as caught:
        solve(**arguments)
    lower = caught.value.rate_factor * arguments["target_rate"]
    assert solve(**arguments | {"target_rate": lower}).converged.all()
    arguments["channel"][2, :, :2] = 0
    with pytest.raises(cf.InfeasibleError, match="user 0 has no channel"):
        solve(**arguments)


def test_rates_above_what_max_sinr_allows_name_the_ceiling():
    served = np.ones((8, 3), bool)
    served[4:, 1] = served[:, 2] = False
    arguments = small(target_rate=np.array([2, 3, 9]), max_sinr=3, served=served, ap_power_limit=100.0)
    words = "user 1 asks for 3 bit/s/Hz, but max_sinr=3.0 puts a ceiling of 2 "
    with pytest.raises(cf.InfeasibleError, match=words) as caught:
        solve(**arguments)
    assert "may exist" not in str(caught.value)
    assert (caught.value.proved, caught.value.users) == (False, [1])
    assert 0.5 < caught.value.rate_factor <= 2 / 3


@pytest.mark.parametrize(
    ("goal", "words"),
    [("target_rate", r"a rate is [\d.]+% below its target"), ("sum_rate", "may change the result by")],
)
def test_a_warning_says_what_is_unsettled(goal, words):
    with pytest.warns(cf.ConvergenceWarning, match=words):
        solve(**small(goal, max_iter=1))


def test_a_zero_rate_is_for_a_user_who_is_left_out():
    with pytest.raises(ValueError, match=r"\(it is in bit/s/Hz\); to leave a user out, use served="):
        solve(**small(target_rate=[1, 0, 1]))
    solution = solve(**small(target_rate=[1, 0, 1], served=[1, 0, 1]))
    np.testing.assert_allclose(solution.user_rates, [1, 0, 1], rtol=1e-3)


def test_the_hardening_bound_is_only_for_receivers_with_one_antenna():
    single, several = small(antennas=1), small(antennas=[1, 2, 1])
    assert solve(**single).hardening_sinr(single["channel"], 0.5).shape == (3,)
    with pytest.raises(ValueError, match="users with one antenna"):
        solve(**several).hardening_sinr(several["channel"], 0.5)
    with pytest.warns(UserWarning, match="of user 0 has entries outside.*check the solution's rate"):
        solve(**several, error_covariance=np.full((3, 12, 12), 0.001))
