"""``cfmimo solve`` for receivers: ``--target-rate``, and objectives that count their rates."""

import json
import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from hosts import gaussian

HOST = gaussian(8, 3, 2, 8)
CHANNEL = HOST.reshape(8, 6, 8)
RATES, NOISE = np.array([1.0, 2, 3]), np.array([0.1, 0.2, 0.3])
CLUSTERS = np.array([[1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 1, 1]])
ERROR = np.linspace(0.01, 0.02, 12).reshape(3, 4)
AS_ROWS = "--key H --antennas-per-user 2"
WITH_AXIS = "--key host --layout subcarrier,user,rx_antenna,antenna"
PAIRS = cf.Receivers(antennas=2)


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    channels = {"H": CHANNEL, "host": HOST, "batch": np.stack([CHANNEL, 1e-2 * CHANNEL])}
    others = {"rates": RATES[:, None], "noise": NOISE, "D": CLUSTERS, "C": ERROR, "sizes": [1.0, 3, 2]}
    scipy.io.savemat("in.mat", channels | others | {"on": np.arange(24).reshape(8, 3) != 4})


def solve(flags):
    noise = [] if "--noise" in flags else ["--noise-power=0.1"]
    return main(["solve", "in.mat", "--antennas-per-ap=2", *noise, *flags.split()])


def precoder(flags):
    assert solve(f"{flags} --out out.npz") == 0
    return cf.load_solution("out.npz").precoder


@pytest.mark.parametrize("channel", [AS_ROWS, WITH_AXIS])
def test_variables_for_each_user_give_what_python_gets(channel):
    flags = "--target-rate rates --noise-power noise --clusters D --error-covariance C --served on"
    served = np.arange(24).reshape(8, 3) != 4
    expected = cf.solve_rate(CHANNEL, RATES, NOISE, ERROR, CLUSTERS, PAIRS, served=served, antennas_per_ap=2)
    assert_array_equal(precoder(f"{channel} {flags}"), expected.precoder)


def test_an_index_picks_users_with_their_antennas_and_rates():
    found = precoder(f"{WITH_AXIS} --index user=2,0 --target-rate rates --host-order")
    expected = cf.solve_rate(CHANNEL[:, [4, 5, 0, 1]], [3, 1], 0.1, receivers=PAIRS, antennas_per_ap=2)
    assert_array_equal(found, expected.precoder)
    assert np.load("out.npz")["host_precoder"].shape == (8, 2, 2, 8)


def test_a_schedule_goes_with_noise_in_dbm_and_with_calibration():
    scipy.io.savemat("in.mat", {"Z": 2j * gaussian(256, 4, 4), "H": gaussian(256, 4, 4)})
    flags = "--key Z --true-channel H --antennas-per-user 2 --target-rate 1 --served 0,1 --noise-dbm 10,20"
    assert precoder(flags).any(axis=(0, 1))[:3].tolist() == [False, False, True]


def test_the_json_and_the_file_hold_the_receivers_and_their_rates(capsys):
    flags = "--key H --antennas-per-user sizes --streams 1,2,2 --bundle 3 --target-rate 1,2,3"
    assert solve(f"{flags} --json --out out.mat") == 0
    printed = json.loads(capsys.readouterr().out)
    receivers = {"antennas": [1, 3, 2], "streams": [1, 2, 2], "bundles": [3, 3, 2], "max_sinr": None}
    assert [printed["problem"][key] for key in ("target", "num_users", "receivers")] == ["rate", 3, receivers]
    (record,) = printed["precoders"].values()
    assert record["optimum"] == "local"
    assert_allclose(record["user_rates"], RATES, rtol=1e-3)
    assert cf.load_solution("out.mat").receivers == cf.Receivers((1, 3, 2), (1, 2, 2), 3)


@pytest.mark.parametrize(
    "goal",
    [
        "--target-rate 2",
        "--target-rate 2 --minimize network",
        "--target-rate 2 --minimize transmit",
        "--target-rate 2 --max-iter 1",
        "--maximize min-rate",
        "--maximize sum-rate --max-sinr 30",
        "--maximize energy-efficiency",
    ],
)
@pytest.mark.filterwarnings("default::cfmimo_fast.ConvergenceWarning")
def test_the_table_says_that_the_optimum_is_local_and_claims_no_proof(goal, capsys):
    assert solve(f"{AS_ROWS} --ap-power-limit 1 {goal}") in (0, 3)
    out, err = capsys.readouterr()
    assert "3 users with 6 receive antennas" in out
    assert "A local optimum" in out
    assert re.search(r"Users' rates \(bit/s/Hz\):( \d+\.\d+){3}\n", out)
    assert not re.search("prove|certif|bound|excluded", out + err, re.IGNORECASE)


@pytest.mark.parametrize("objective", ["min_rate", "sum_rate"])
def test_objectives_take_weights_for_each_user(objective):
    found = precoder(f"{WITH_AXIS} --maximize {objective} --bundle 2 --user-weights rates --power-limit 1")
    options = {"receivers": cf.Receivers(2, bundle=2), "power_limit": 1, "antennas_per_ap": 2}
    assert_array_equal(found, cf.maximize(CHANNEL, objective, 0.1, user_weights=RATES, **options).precoder)


def test_without_a_flag_of_receivers_each_row_is_still_a_user(capsys):
    assert solve(f"{WITH_AXIS} --index rx_antenna=all --maximize sum_rate --power-limit 1 --json") == 0
    assert json.loads(capsys.readouterr().out)["problem"]["num_users"] == 6


def test_rates_out_of_reach_give_a_factor_at_which_a_retry_succeeds(capsys):
    assert solve(f"{AS_ROWS} --power-limit 0.01 --target-rate 20 --json") == 1
    out, err = capsys.readouterr()
    (error,) = json.loads(out)["errors"]
    assert "within --power-limit, though one may exist" in err
    assert solve(f"{AS_ROWS} --power-limit 0.01 --target-rate {20 * error['rate_factor']}") == 0


def test_a_batch_out_of_reach_quotes_the_least_factor(capsys):
    flags = "--key batch --layout batch,subcarrier,user,antenna --power-limit 1 --target-rate 20"
    assert solve(flags) == 1
    assert "the hardest: item (1,)" in capsys.readouterr().err


@pytest.mark.filterwarnings("default:there is no precoder")
def test_a_batch_gives_the_factor_of_each_item_out_of_reach(capsys):
    flags = "--key batch --layout batch,subcarrier,user,antenna --power-limit 1 --target-rate 1"
    assert solve(flags) == 3
    assert "Rates not reached: 1 item, with a rate_factor of 0." in capsys.readouterr().out
    assert solve(f"{flags} --json") == 3
    (error,) = json.loads(capsys.readouterr().out)["precoders"]["optimal"]["errors"]
    assert error["item"] == [1]
    assert 0 < error["rate_factor"] < 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--snr-db 3 --bundle 2", "--bundle describes receivers, so it needs --target-rate or --maximize"),
        ("--sinr-db 3 --max-sinr 9", "--max-sinr describes receivers"),
        ("--target-rate 1 --method newton", "--method does not go with --target-rate"),
        ("--target-rate 1 --user-weights 2", "--user-weights needs --maximize"),
        ("--target-rate 1 --processing local", "--processing local has no meaning"),
        ("--target-rate 1 --antennas-per-user 4", "--antennas-per-user are 4, but the channel has 6 rows"),
        ("--target-rate 1 --antennas-per-user 1.5", "--antennas-per-user must be an integer"),
        ("--target-rate 1 --streams D", "--streams has shape (3, 4)"),
        ("--target-rate 1 --bundle 3,3", "--bundle add up to 6"),
        ("--target-rate 1 --bundle nan", "--bundle must be an integer"),
        ("--target-rate 1 --max-sinr 0", "--max-sinr must be"),
        ("--target-rate -1", "--target-rate must be"),
        ("--target-rate 1,2", "--target-rate has shape (2,)"),
        ("--target-rate 1 --antennas-per-user 2 --served on --bundle 2", "give sizes in --bundle"),
        ("--target-rate 1 --antennas-per-user 2 --served 1,0 --noise-dbm 0", "one per user (3,)"),
        ("--maximize min-sinr --power-limit 1 --bundle 2", "With --bundle it differs"),
        ("--maximize min-rate", "--maximize min_rate grows with the power"),
    ],
)
def test_a_mistake_names_its_flag(flags, message, capsys):
    assert solve(f"--key H {flags}") == 1
    assert message in capsys.readouterr().err
