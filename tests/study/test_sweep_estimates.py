"""Studies on estimated channels, and with the SINR solver."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from study_tools import SMALL, frame

SCENARIO = SMALL | {"num_subcarriers": 64, "area_side": 300, "target_snr_db": -5}
METHODS = {
    "conventional": {},
    "exact": {},
    "sinr": {},
    "clustered": {"precoder": "sinr", "clusters": 2, "processing": "local"},
    "mmse": {"precoder": "sinr", "minimize": "transmit"},
}
STUDY = {"scenario": SCENARIO | {"num_pilots": 2}, "methods": METHODS, "drops": 2, "workers": 1}
GRID = {"pilot_power": [0.01, 1]}


def test_a_row_is_designed_on_the_estimate_and_judged_on_the_truth():
    rows = frame(cf.sweep(GRID, **STUDY)).query("pilot_power == 0.01 and drop == 1").set_index("method")
    drop = cf.Scenario(**SCENARIO).draw((0, 1))
    estimate, noise = drop.estimate(0.01, 2), drop.noise_power
    problem, error = (estimate.channel, drop.target_snr, noise), estimate.error_covariance
    for label, solution in {
        "conventional": cf.zero_forcing(*problem),
        "exact": cf.solve(*problem),
        "sinr": cf.solve_sinr(*problem, error),
        "clustered": cf.solve_sinr(*problem, error, 2, "local"),
        "mmse": cf.solve_sinr(*problem, error, minimize="transmit"),
    }.items():
        row, worst = rows.loc[label], solution.hardening_sinr(drop.channel, noise).min()
        assert row.status == "ok"
        assert row.network_power == pytest.approx(cf.PowerModel().consumption(solution).network)
        assert row.rate == pytest.approx(solution.rate(drop.channel, noise).mean())
        assert row.shortfall_db == pytest.approx(max(0, -5 - 10 * np.log10(worst)))
        assert (row.fronthaul_load, row.fronthaul_links) == (
            solution.fronthaul_load,
            solution.fronthaul_links,
        )
    assert rows.shortfall_db["sinr"] < rows.shortfall_db["exact"]


def test_the_folder_resumes_and_knows_its_pilots(tmp_path, computed):
    first = cf.sweep(GRID, **STUDY, out=tmp_path)
    computed.clear()
    again = cf.sweep(GRID, **STUDY, out=tmp_path)
    assert computed == []
    pd.testing.assert_frame_equal(frame(again), frame(pickle.loads(pickle.dumps(first))))
    assert list(pd.read_csv(tmp_path / "rows.csv")) == list(first.table)
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 4
    with pytest.raises(ValueError, match="num_pilots is 2, not 3"):
        cf.sweep(GRID, **STUDY | {"scenario": SCENARIO | {"num_pilots": 3}}, out=tmp_path)


def test_workers_design_on_the_same_estimates():
    study = STUDY | {"methods": ["sinr"]}
    pd.testing.assert_frame_equal(
        frame(cf.sweep(GRID, **study | {"workers": 2})), frame(cf.sweep(GRID, **study))
    )


def test_more_users_than_antennas():
    methods = {"exact": {}, "sinr": {}, "some": {"precoder": "exact", "on_infeasible": "exclude"}}
    scenario = SMALL | {"num_users": 13, "target_snr_db": -10}
    result = cf.sweep({"target_snr_db": [-10, 20]}, scenario=scenario, methods=methods, drops=1, workers=1)
    rows = frame(result)
    assert rows.status.tolist() == ["infeasible", "ok", "ok", "infeasible", "infeasible", "ok"]
    assert rows.served_users[1] == 13 > rows.served_users[2]
    assert rows.rate[2] == pytest.approx(np.log2(1.1) * rows.served_users[2] / 13)
    assert "users are served" in rows.message[2]
    assert "must drop by" in rows.message[4]


@pytest.mark.parametrize("precoder", ["conventional", "exact", "sinr"])
def test_ap_budgets(precoder):
    drop = cf.Scenario(**SCENARIO).draw((0, 0))
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    solver = {"conventional": cf.zero_forcing, "exact": cf.solve, "sinr": cf.solve_sinr}[precoder]
    budget = 0.98 * solver(*problem).antenna_power.reshape(3, 4).sum(axis=1).max()
    methods = {precoder: {"ap_power_limit": budget}}
    row = frame(cf.sweep(scenario=SCENARIO, methods=methods, drops=1, workers=1)).iloc[0]
    assert row.status == ("over_limit" if precoder == "conventional" else "ok")
    if row.status == "ok":
        assert row.transmit_power == pytest.approx(
            solver(*problem, ap_power_limit=budget).antenna_power.sum()
        )


def test_few_samples_warn_once():
    with pytest.warns(UserWarning, match="local processing") as caught:
        cf.sweep(scenario=SMALL, methods={"sinr": {"processing": "local"}}, drops=3, workers=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": {"num_pilots": 2}}, "num_pilots needs a pilot_power"),
        ({"grid": {"pilot_power": [0.1, -20]}}, "not dBm"),
        ({"scenario": {"pilot_power": 0.1, "num_pilots": 0}}, "num_pilots"),
        ({"methods": {"sinr": {"pilot_power": 0.1}}}, "belongs under [scenario] or [grid]"),
        ({"methods": {"exact": {"clusters": 2}}}, "takes no clusters; that is for sinr"),
        ({"methods": {"sinr": {"processing": "remote"}}}, "processing"),
    ],
)
def test_a_mistake_shows_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        cf.sweep(**arguments)


def test_a_study_on_the_true_channel_says_why_it_has_no_shortfall():
    result = cf.sweep(scenario=SMALL, methods=["exact"], drops=1, workers=1)
    assert "shortfall_db" not in result.table
    with pytest.raises(ValueError, match="only a study with a pilot_power"):
        result.summary("shortfall_db")
