"""The rows and summaries of `cf.sweep`."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cfmimo_fast as cf
from study_tools import SMALL, frame


def sweep(grid=None, **arguments):
    return cf.sweep(grid, **{"scenario": SMALL, "drops": 3, "workers": 1} | arguments)


def network_power(antenna_power, p_fixed=15):
    aps = antenna_power.reshape(-1, 4).any(axis=1).sum()
    return np.sqrt(3 * antenna_power).sum() / 0.34 + 0.7 * np.count_nonzero(antenna_power) + p_fixed * aps


def test_there_is_one_row_for_each_point_drop_and_method():
    rows = frame(sweep({"num_users": [1, 2], "correlation": np.array([0.0, 0.5])}))
    assert list(rows.columns[:5]) == ["num_users", "correlation", "drop", "method", "status"]
    assert list(rows.iloc[:, :4].itertuples(index=False, name=None)) == [
        (users, correlation, drop, method)
        for users in (1, 2)
        for correlation in (0, 0.5)
        for drop in range(3)
        for method in ("conventional", "plan", "exact")
    ]
    assert set(rows.status) == {"ok"}


def test_a_row_is_what_the_library_gives_for_that_drop():
    model = cf.PowerModel(p_fixed=40)
    methods = {"conventional": {}, "plan": {}, "best": {"precoder": "exact", "minimize": "network"}}
    rows = frame(sweep(methods=methods, seed=7, power_model=model)).set_index(["drop", "method"])
    drop = cf.Scenario(**SMALL).draw((7, 2))
    problem = (drop.target_snr, drop.noise_power)
    pseudo_inverse = np.linalg.pinv(drop.channel) * np.sqrt(drop.target_snr * drop.noise_power)
    best = cf.solve(drop.channel, *problem, antennas_per_ap=4, minimize="network", power_model=model)
    powers = {
        "conventional": np.sum(abs(pseudo_inverse) ** 2, axis=(0, 2)),
        "plan": cf.plan(drop.statistics, *problem, num_subcarriers=4).precode(drop.channel).antenna_power,
        "best": best.antenna_power,
    }
    for label, power in powers.items():
        expected = {
            "network_power": network_power(power, 40),
            "network_gain": network_power(powers["conventional"], 40) / network_power(power, 40),
            "amplifier_power": np.sqrt(3 * power).sum() / 0.34,
            "amplifier_gain": np.sqrt(powers["conventional"]).sum() / np.sqrt(power).sum(),
            "transmit_power": power.sum(),
            "peak_antenna_power": power.max(),
            "active_antennas": np.count_nonzero(power),
            "active_aps": power.reshape(3, 4).any(axis=1).sum(),
        }
        assert dict(rows.loc[2, label][list(expected)]) == pytest.approx(expected, rel=1e-9)


def test_one_user_on_one_subcarrier_is_served_by_the_strongest_antenna():
    scenario = cf.Scenario(num_users=1, num_subcarriers=1)
    rows = frame(sweep(scenario=scenario, methods=["exact"]))
    drops = [scenario.draw((0, number)) for number in range(3)]
    expected = [d.target_snr[0] * d.noise_power / abs(d.channel).max() ** 2 for d in drops]
    np.testing.assert_allclose(rows.transmit_power, expected, rtol=1e-6)


def test_a_drop_does_not_depend_on_the_rest_of_the_study():
    large = frame(sweep({"num_users": [4, 2], "num_aps": [2, 3]}, drops=4))
    small = frame(sweep({"num_aps": 3, "num_users": 2}, drops=2, methods=["exact"]))
    same = large.query("num_users == 2 and num_aps == 3 and drop < 2 and method == 'exact'")
    pd.testing.assert_frame_equal(same.reset_index(drop=True), small, check_like=True, check_exact=True)
    other_seed = frame(sweep({"num_aps": 3, "num_users": 2}, drops=2, methods=["exact"], seed=1))
    assert not set(other_seed.network_power) & set(small.network_power)


def test_several_grids_give_all_their_points():
    result = sweep([{"num_aps": 2, "num_users": [1, 2]}, {"num_users": 3, "num_aps": 4}], methods=["exact"])
    summary = result.summary()
    assert list(zip(summary["num_aps"], summary["num_users"], strict=True)) == [(2, 1), (2, 2), (4, 3)]


def test_lists_and_words_can_be_swept():
    grid = {"antennas_per_ap": [4, [2, 4, 6]], "fading": ["kronecker", "local_scattering"]}
    rows = frame(sweep(grid, drops=1, methods=["plan"]))
    assert list(rows.antennas_per_ap) == ["4", "4", "[2, 4, 6]", "[2, 4, 6]"]
    assert set(rows.status) == {"ok"}
    assert rows.network_power.nunique() == 4


def test_each_way_to_fall_short_is_a_row_and_a_count():
    methods = {
        "exact": {},
        "hurried": {"precoder": "exact", "max_iter": 2},
        "hurried plan": {"precoder": "plan", "method": "fixed_point", "max_iter": 1},
        "starved": {"precoder": "exact", "power_limit": 1e-12},
        "watched": {"precoder": "conventional", "power_limit": 1e-12},
    }
    result = sweep({"num_users": [3, 13]}, methods=methods)
    rows, summary = frame(result), pd.DataFrame(result.summary())
    expected = ["ok", "unconverged", "unconverged", "infeasible", "over_limit"] + ["infeasible"] * 5
    assert [row[status] for (_, row), status in zip(summary.iterrows(), expected, strict=True)] == [3] * 10
    assert list(summary["count"]) == [3, 3, 3, 0, 3] + [0] * 5
    assert list(summary["mean"].isna()) == list(summary["count"] == 0)
    assert list(rows.network_power.isna()) == list(rows.message != "") == list(rows.status == "infeasible")
    assert rows.message.iloc[-1] == "13 users need more than the 12 antennas"
    assert "3 ok, 3 over_limit, 6 unconverged, 18 infeasible" in repr(result)


def test_a_drop_that_cannot_be_drawn_is_a_failed_row():
    rows = frame(sweep({"min_distance": [10, 5000]}, drops=1, methods=["exact"]))
    assert list(rows.status) == ["ok", "failed"]
    assert "no room for users" in rows.message[1]


@pytest.mark.parametrize("relative_to", [None, "conventional"])
def test_the_summary_agrees_with_pandas_and_scipy(relative_to):
    methods = {"conventional": {}, "exact": {"power_limit": 1.0}}
    result = sweep(methods=methods, drops=30)
    power = frame(result).pivot(index="drop", columns="method", values="amplifier_power")
    values = (power.exact / power.conventional if relative_to else power.exact).dropna()
    assert 2 < len(values) < 30
    row = pd.DataFrame(result.summary("amplifier_power", relative_to=relative_to)).iloc[1]
    interval = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (row["count"], row["infeasible"]) == (len(values), 30 - len(values))
    assert list(row[["mean", "stderr", "low", "high"]]) == pytest.approx(
        [values.mean(), values.sem(), *interval]
    )


def test_one_drop_has_a_mean_and_no_interval():
    summary = sweep(drops=1).summary()
    assert len(summary["mean"])
    assert np.isfinite(summary["mean"]).all()
    assert np.isnan([summary["stderr"], summary["low"], summary["high"]]).all()


def test_solved_channels_are_not_kept():
    def peak(drops):
        tracemalloc.start()
        try:
            sweep(scenario={"num_subcarriers": 256}, methods=["conventional"], drops=drops)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(3)
    assert peak(40) < few + 256 * 8 * 64 * 16


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"num_user": [1]}}, "unknown key 'num_user' in grid; did you mean 'num_users'"),
        ({"scenario": {"subcarriers": 4}}, "did you mean 'num_subcarriers'"),
        ({"power_model": {"pmax": 4}}, "did you mean 'p_max'"),
        ({"methods": ["exakt"]}, "did you mean 'exact'"),
        ({"methods": {"exact": {"minimise": "network"}}}, "did you mean 'minimize'"),
        ({"methods": {"mine": {"power_limit": 3}}}, "method 'mine' needs the key 'precoder'"),
        ({"methods": {"exact": {"threshold": 0.1}}}, "the exact precoder takes no threshold"),
        ({"methods": {"plan": {"power_limit": -3}}}, "method 'plan': power_limit must be positive"),
        ({"methods": {"two\nlines": {"precoder": "plan"}}}, "one line of text"),
        ({"methods": ["plan", "plan"]}, "twice"),
        ({"methods": {"exact": {"minimize": "network", "method": "fixed_point"}}}, "needs method='newton'"),
        ({"methods": []}, "at least one"),
        ({"grid": {"num_users": []}}, "num_users is an empty list"),
        ({"grid": {"num_users": [2, 0]}}, r"num_users must be an integer.*\(at num_users=0\)"),
        ({"grid": {"correlation": [0, 0.0]}}, "same point twice"),
        ({"grid": [{"num_users": 1}, {"num_aps": 1}]}, "same keys"),
        ({"grid": {"num_users": range(1, 10**12)}}, "more than 1,000,000 points"),
        ({"grid": "num_users"}, "grid must map names to values"),
        ({"grid": {"num_aps": [3, 4]}, "power_model": {"p_fixed": [1, 2, 3]}}, r"3 values.*num_aps=4"),
        ({"drops": 0}, "drops must be an integer of at least 1"),
        ({"drops": 10**12}, "at most 100,000,000 rows"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "client": object()}, "cannot go with a Dask cluster"),
        ({"workers": None, "client": 8786}, "Dask Client or a scheduler's address"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep(**arguments)
