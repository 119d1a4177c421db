"""Studies whose methods make the most of a budget."""

import json

import numpy as np
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main

SIZE = {"num_aps": 4, "num_users": 3, "num_subcarriers": 32, "antennas_per_ap": 2, "area_side": 300}
METHODS = {
    "min_sinr": {"ap_power_limit": 0.2, "user_weights": [1, 2, 4]},
    "sum_rate": {"power_limit": 0.1, "sinr_floor": 0.1, "clusters": 3},
    "energy_efficiency": {},
}


def sweep(methods, **options):
    return cf.sweep(scenario=SIZE | {"pilot_power": 0.1}, methods=methods, workers=1, **options)


def test_rows_hold_the_value_and_what_the_true_channel_delivers():
    table = sweep(METHODS | {"exact": {}}, drops=1).table
    drop = cf.Scenario(**SIZE).draw((0, 0))
    estimate, noise = drop.estimate(0.1), drop.noise_power
    for row, (objective, options) in enumerate(METHODS.items()):
        solution = cf.maximize(estimate.channel, objective, noise, estimate.error_covariance, **options)
        on = solution.served.any(axis=0)
        short = solution.rule.target_sinr[on] / solution.hardening_sinr(drop.channel, noise)[on]
        assert table["value"][row] == pytest.approx(solution.value)
        assert table["shortfall_db"][row] == pytest.approx(max(0, 10 * np.log10(short.max())))
        assert table["rate"][row] == pytest.approx(solution.rate(drop.channel, noise).mean())
    assert set(table["status"]) == {"ok"}
    assert np.isnan(table["network_gain"]).tolist() == [True, True, True, False]
    assert np.isnan(table["value"][3])


def test_a_folder_is_version_4_and_resumes(tmp_path):
    sweep(METHODS, drops=1, out=tmp_path)
    resumed = sweep(METHODS, drops=2, out=tmp_path)
    np.testing.assert_array_equal(resumed.table["value"], sweep(METHODS, drops=2).table["value"])
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 4
    with pytest.raises(ValueError, match="methods without targets have no network_gain"):
        resumed.summary()


def test_the_command_summarises_the_rate(tmp_path, capsys):
    study = tmp_path / "budget.toml"
    study.write_text("drops = 2\n[scenario]\nnum_subcarriers = 4\n[methods.Sum_Rate]\nap_power_limit = 1")
    assert main(["sweep", str(study), "--out", str(tmp_path / "out"), "--workers=1"]) == 0
    assert capsys.readouterr().out.split()[:2] == ["method", "rate"]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (["sum_rate"], "needs ap_power_limit or power_limit"),
        ({"min_sinr": {"power_limit": 1, "sinr_floor": 1}}, "sinr_floor is for sum_rate"),
        ({"energy_efficiency": {"user_weights": [1, 2]}}, "user_weights has 2 values for 3 users"),
        ({"energy_efficiency": {"minimize": "network"}}, "takes no minimize"),
        ({"sinr": {"sinr_floor": 1}}, "that is for min_sinr, sum_rate, energy_efficiency and min_rate"),
    ],
)
def test_a_mistake_shows_before_any_work(methods, message):
    with pytest.raises(ValueError, match=message):
        sweep(methods)
