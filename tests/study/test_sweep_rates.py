"""Studies whose users are receivers that track their channel."""

import numpy as np
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main

SIZE = {"num_aps": 4, "num_users": 4, "num_subcarriers": 8, "antennas_per_ap": 2, "area_side": 300}
PAIRS = {"antennas_per_user": 2, "bundle": 2}
METHODS = {
    "rate": PAIRS | {"target_rate": [1, 2]},
    "min_rate": PAIRS | {"ap_power_limit": 0.2, "user_weights": [1, 2]},
    "sum_rate": PAIRS | {"ap_power_limit": 0.2, "streams": 1, "max_sinr": 30},
}


def sweep(methods, scenario=SIZE, drops=1, **options):
    return cf.sweep(scenario=scenario, methods=methods, workers=1, drops=drops, **options)


def log_det_rates(channel, precoder, noise):
    """Of users with two antennas and one stream, for whom the MMSE receiver reaches this bound."""
    rates = []
    for rows in (slice(0, 2), slice(2, 4)):
        heard = np.asarray(channel)[:, rows] @ precoder / np.sqrt(noise)
        total, rest = (
            np.linalg.slogdet(np.eye(2) + part @ part.conj().swapaxes(1, 2))[1]
            for part in (heard, np.delete(heard, rows, axis=2))
        )
        rates.append((total - rest).mean() / np.log(2))
    return np.array(rates)


def test_a_row_has_the_receivers_own_rates_on_the_true_channel():
    methods = {"rate": PAIRS | {"streams": 1, "target_rate": [1, 2]}}
    table = sweep(methods, SIZE | {"pilot_power": 1e-3}).table
    drop = cf.Scenario(**SIZE).draw((0, 0))
    estimate, noise = drop.estimate(1e-3), drop.noise_power
    receivers = cf.Receivers(2, 1, 2)
    solution = cf.solve_rate(estimate.channel, [1, 2], noise, estimate.error_covariance, receivers=receivers)
    rates = log_det_rates(drop.channel, solution.precoder, noise)
    short = 10 * np.log10(np.array([1, 3]) / (2**rates - 1))
    assert table["rate"][0] == pytest.approx(rates.mean())
    assert table["shortfall_db"][0] == pytest.approx(max(0, short.max()))
    assert table["served_users"][0] == 2
    assert np.isnan(table["network_gain"][0])


def test_objectives_count_the_receivers_rates():
    table = sweep(METHODS).table
    drop = cf.Scenario(**SIZE).draw((0, 0))
    options = {"receivers": cf.Receivers(2, bundle=2), "ap_power_limit": 0.2, "user_weights": [1, 2]}
    fair = cf.maximize(drop.channel, "min_rate", drop.noise_power, **options)
    assert table["value"][1] == pytest.approx(fair.value)
    assert table["rate"] == pytest.approx([1.5, fair.user_rates.mean(), table["value"][2] / 2], rel=1e-3)
    assert table["rate"][2] <= np.log2(31) + 1e-9
    assert table["shortfall_db"].max() < 0.01


def test_by_default_users_ask_for_what_their_targets_are_worth():
    methods = {"exact": {}, "rate": {}, "pairs": {"precoder": "rate", "antennas_per_user": 2}}
    table = sweep(methods, SIZE | {"target_snr_db": 5}).table
    assert table["rate"] == pytest.approx(np.log2(1 + 10**0.5) * np.array([1, 1, 2]), rel=1e-3)
    assert (table["amplifier_gain"][1:] > table["amplifier_gain"][0]).all()


def test_rates_out_of_reach_are_a_row_with_their_factor():
    table = sweep({"rate": {"target_rate": 30, "ap_power_limit": 1e-3}}).table
    assert table["status"][0] == "infeasible"
    assert "times all rates can be reached" in table["message"][0]


def test_a_folder_resumes_and_refuses_other_receivers(tmp_path):
    sweep(METHODS, out=tmp_path)
    resumed = sweep(METHODS, drops=2, out=tmp_path)
    np.testing.assert_array_equal(resumed.table["rate"], sweep(METHODS, drops=2).table["rate"])
    with pytest.raises(ValueError, match=r"methods\.rate\.bundle is 2, not 4"):
        sweep(METHODS | {"rate": METHODS["rate"] | {"bundle": 4}}, drops=2, out=tmp_path)
    with pytest.raises(ValueError, match="own target_rate has no network_gain"):
        resumed.summary()


def test_the_command_summarises_the_power_of_target_rates(tmp_path, capsys):
    study = tmp_path / "rates.toml"
    study.write_text("drops = 2\n[scenario]\nnum_subcarriers = 4\n[methods.rate]\ntarget_rate = 1")
    assert main(["sweep", str(study), "--workers=1", f"--out={tmp_path / 'out'}"]) == 0
    assert "network_power" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (
            {"sinr": {"bundle": 2}},
            "takes no bundle; that is for rate, sum_rate, energy_efficiency and min_rate",
        ),
        ({"min_sinr": {"streams": 1}}, "takes no streams"),
        ({"sum_rate": {"target_rate": 1}}, "takes no target_rate; that is for rate"),
        ({"rate": {"antennas_per_user": 3}}, "method 'rate': .*antennas_per_user are 3, but .* 4 rows"),
        ({"rate": {"bundle": [4, 3]}}, "bundle add up to 7"),
        ({"rate": {"bundle": True}}, "bundle"),
        ({"rate": {"streams": 0}}, "streams must be an integer of at least 1"),
        ({"rate": {"target_rate": 0}}, "target_rate must be"),
        ({"rate": PAIRS | {"target_rate": [1, 2, 3, 4]}}, "target_rate has 4 values for 2 users"),
        ({"rate": {"processing": "local"}}, "processing='local' has no meaning"),
        ({"min_rate": {}}, "needs ap_power_limit"),
        ({"energy_efficiency": {"bundle": 2, "sinr_floor": 1}}, "sinr_floor is for the hardening bound"),
    ],
)
def test_a_mistake_shows_before_any_work(methods, message):
    with pytest.raises(ValueError, match=message):
        sweep(methods)
