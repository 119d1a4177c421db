"""Studies of baselines and of the user's own functions, with each user's rate."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from study_tools import SMALL, frame

PILOTS = SMALL | {"pilot_power": 0.1, "num_pilots": 2, "pilots": "assigned"}
P_MMSE = {
    "precoder": "baseline",
    "scheme": "p-mmse",
    "power": "fractional",
    "clusters": "assigned",
    "ap_power_limit": 0.2,
}


def sweep(methods, scenario=PILOTS, **options):
    return cf.sweep(scenario=scenario, methods=methods, **{"drops": 3, "workers": 1} | options)


def matched(problem, watts=1.0):
    precoder = np.asarray(problem.channel).conj().swapaxes(1, 2)
    return precoder * np.sqrt(watts) / np.linalg.norm(precoder)


def test_a_baselines_row_is_that_of_the_calls():
    result = sweep({"P-MMSE": P_MMSE | {"uplink_power": 0.1}})
    drop = cf.Scenario(**SMALL).draw((0, 2))
    pilots, clusters = cf.assign_pilots(drop.gain, 2)
    estimate = drop.estimate(0.1, pilots=pilots)
    known = (drop.noise_power, estimate.error_covariance, clusters)
    solution = cf.baseline(
        estimate.channel,
        "p-mmse",
        *known,
        power="fractional",
        gain=drop.gain,
        uplink_power=0.1 / 4,
        ap_power_limit=0.2,
    )
    expected = {
        "rate": solution.rate(drop.channel, drop.noise_power).mean(axis=0),
        "hardening_rate": np.log2(1 + solution.hardening_sinr(drop.channel, drop.noise_power)),
    }
    assert frame(result).status.eq("ok").all()
    assert frame(result)[["gap", "network_gain"]].isna().all(axis=None)
    for metric, rates in expected.items():
        users = pd.DataFrame(result.user_rates(metric))
        np.testing.assert_allclose(users[users["drop"] == 2][metric], rates, atol=1e-6)
        assert result.table[metric][2] == pytest.approx(rates.mean())
        assert result.summary(metric)["user_5_percent"] == pytest.approx([np.percentile(users[metric], 5)])


def test_given_pilots_and_clusters():
    mask = [[1, 0, 0], [0, 1, 1], [1, 0, 1]]
    given = sweep({"own": P_MMSE | {"clusters": mask}}, PILOTS | {"pilots": [0, 1, 0]})
    in_turn = sweep({"own": P_MMSE | {"clusters": np.array(mask)}}, PILOTS | {"pilots": None})
    pd.testing.assert_frame_equal(frame(given), frame(in_turn))
    assert frame(given).fronthaul_links.eq(5).all()


def test_a_function_is_measured_like_a_baseline_wherever_it_runs():
    def as_baseline(problem):
        known = (problem.noise_power, problem.error_covariance, problem.clusters)
        return cf.baseline(
            problem.channel, "p-mmse", *known, power="fractional", gain=problem.drop.gain, ap_power_limit=0.2
        )

    methods = {
        "built in": P_MMSE,
        "solution": as_baseline,
        "array": lambda problem: as_baseline(problem).precoder,
    }
    rows = frame(sweep(methods, workers=2))
    for column in ("network_power", "user_rates", "user_hardening_rates", "status"):
        assert rows.groupby("drop")[column].nunique().eq(1).all()


def test_a_function_is_judged_by_limits_and_cannot_change_the_drop():
    def vandal(problem):
        precoder = matched(problem)
        problem.channel[:] = problem.drop.channel[:] = 0
        return precoder

    methods = {"vandal": vandal, "held": {"precoder": matched, "total_power_limit": 0.5}}
    rows = frame(sweep(methods, SMALL))
    assert rows.status.tolist() == ["ok", "over_limit"] * 3
    assert rows.groupby("drop").rate.nunique().eq(1).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda problem: None, "returned None"),
        (lambda problem: problem.channel, r"shape \(4, 3, 12\), not \(Q, N, K\)"),
        (lambda problem: np.nan * matched(problem), "NaN"),
        (lambda problem: cf.as_solution(matched(problem), 12), "other APs"),
        (lambda p: cf.as_solution(matched(p), p.drop.antennas_per_ap, average_power=True), "sums over them"),
    ],
)
def test_what_a_function_gets_wrong_is_in_its_rows(function, message):
    rows = frame(sweep([function]))
    assert rows.status.eq("failed").all()
    assert rows.message.str.contains(message).all()


def test_a_folder_knows_a_function_by_its_name(tmp_path):
    first = sweep({"mine": functools.partial(matched, watts=2.0)}, out=tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 4
    more = sweep({"mine": functools.partial(matched, watts=2.0)}, out=tmp_path, drops=4)
    pd.testing.assert_frame_equal(frame(more)[:3], frame(first))
    for other in (matched, functools.partial(matched, watts=3.0)):
        with pytest.raises(ValueError, match=r"methods.mine.function is matched\(watts=2.0\), not matched"):
            sweep({"mine": other}, out=tmp_path, drops=4)


@pytest.mark.parametrize("form", [np.int64, np.array, lambda watts: [watts]])
def test_a_folder_tells_the_arguments_of_a_partial_apart(tmp_path, form):
    sweep({"mine": functools.partial(matched, watts=form(2))}, out=tmp_path)
    with pytest.raises(ValueError, match="different study"):
        sweep({"mine": functools.partial(matched, watts=form(3))}, out=tmp_path, drops=4)


def test_a_folder_warns_that_it_cannot_know_a_lambda(tmp_path):
    sweep([lambda problem: matched(problem)], out=tmp_path)
    with pytest.warns(UserWarning, match="is a lambda"):
        sweep([lambda problem: 2 * matched(problem)], out=tmp_path, drops=4)


def test_a_baseline_whose_powers_have_not_settled_is_unconverged():
    rows = frame(sweep({"short": P_MMSE | {"power": "sum_rate", "max_iter": 1, "tol": 1e-9}}))
    assert rows.status.eq("unconverged").all()


def test_the_cdf_shows_every_user():
    result = cf.sweep(
        {"num_users": [2, 3]},
        scenario=PILOTS,
        methods={"mine": matched, "P-MMSE": P_MMSE},
        drops=4,
        workers=1,
    )
    users = pd.DataFrame(result.user_rates("hardening_rate")).query("num_users == 3 and method == 'mine'")
    curve, marker, *_ = cf.plot_rate_cdf(result, "hardening_rate").axes[1].lines
    np.testing.assert_array_equal(curve.get_xdata()[1:], np.sort(users.hardening_rate))
    assert marker.get_xydata()[0] == pytest.approx([np.percentile(users.hardening_rate, 5), 0.05])


@pytest.mark.parametrize(
    ("method", "scenario", "message"),
    [
        ({"precoder": "baseline", "ap_power_limit": 1}, SMALL, "needs a scheme"),
        ({"precoder": "baseline", "scheme": "mr"}, SMALL, "needs ap_power_limit"),
        (P_MMSE, SMALL, "need a pilot_power"),
        (P_MMSE | {"clusters": "nearest"}, PILOTS, "a count of APs"),
        (P_MMSE | {"clusters": [[1, 0]]}, PILOTS, r"not \(K, L\)"),
        (P_MMSE | {"total_power_limit": 1}, PILOTS, "cannot go with"),
        (P_MMSE, PILOTS | {"pilots": [0, 1]}, "one pilot for each user"),
        (P_MMSE, SMALL | {"pilots": "assigned"}, "pilots needs a pilot_power"),
        ({"precoder": matched, "tol": 0.1}, SMALL, "takes no tol"),
    ],
)
def test_mistakes_show_before_any_work(method, scenario, message):
    with pytest.raises(ValueError, match=message):
        sweep({"method": method}, scenario)
