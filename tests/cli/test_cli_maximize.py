"""``cfmimo solve --maximize``."""

import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from hosts import gaussian

CHANNEL = gaussian(16, 3, 8)
WEIGHTS = np.array([1.0, 2.0, 4.0])
BUDGET = "--key H --noise-power 0.1 --antennas-per-ap 2 --ap-power-limit 1"
KNOWN = {"noise_power": 0.1, "antennas_per_ap": 2, "ap_power_limit": 1}


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    batch = np.stack([CHANNEL, CHANNEL * np.array([[1], [0], [1]]), 2 * CHANNEL])
    lone = np.array([[3, 4j, 0, 0, 1, 0, 0, 0]])
    scipy.io.savemat("in.mat", {"H": CHANNEL, "batch": batch, "lone": lone, "w": WEIGHTS[:, None]})


def solve(flags, *words):
    return main(["solve", "in.mat", *BUDGET.split(), *flags.split(), *words])


def test_a_lone_user_gets_the_sinr_of_coherent_transmission(capsys):
    assert solve("--key lone --maximize MIN-SINR") == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("Least SINR"))
    assert float(row.split()[-1]) == pytest.approx(10 * np.log10((5 + 1) ** 2 / 0.1), abs=0.006)


@pytest.mark.parametrize(
    ("objective", "optimum", "floor"),
    [("min_sinr", "global", None), ("sum_rate", "local", 0.5), ("energy_efficiency", "local", 0.5)],
)
def test_the_table_the_json_and_the_file_hold_what_python_gets(objective, optimum, floor, capsys):
    flags = f"--maximize {objective} --user-weights w --error-covariance 0.05 --p-fixed 1"
    flags += f" --sinr-floor {floor}" * bool(floor)
    options = {"user_weights": WEIGHTS, "sinr_floor": floor, "power_model": cf.PowerModel(p_fixed=1)}
    expected = cf.maximize(CHANNEL, objective, error_covariance=0.05, **KNOWN, **options)
    assert solve(f"{flags} --json --out out.mat") == 0
    printed = json.loads(capsys.readouterr().out)
    (record,) = printed["precoders"].values()
    assert (printed["problem"]["objective"], record["optimum"]) == (objective, optimum)
    assert record["value"] == cf.load_solution("out.mat").value == pytest.approx(expected.value)
    assert_allclose(record["sinr"], expected.hardening_sinr(CHANNEL, 0.1, 0.05), rtol=1e-6)
    assert_allclose(record["user_rates"], np.log2(1 + np.array(record["sinr"])))
    assert max(record["shortfall_db"]) < 1e-5
    assert solve(flags) == 0
    assert f"A {optimum} optimum" in capsys.readouterr().out


def test_an_index_picks_the_weights_of_its_users(capsys):
    assert solve("--maximize min_sinr --user-weights w --index user=2,0 --json") == 0
    first, second = json.loads(capsys.readouterr().out)["precoders"]["optimal"]["sinr"]
    assert first / second == pytest.approx(4, rel=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("objective", ["min_sinr", "sum_rate"])
def test_an_item_without_a_precoder_costs_only_itself(objective, capsys):
    words = (f"--key batch --maximize {objective} --out out.npz", "--layout", "batch subcarrier user antenna")
    assert solve(*words) == 3
    printed = capsys.readouterr()
    assert "user 1 has no channel" in printed.err
    assert "nan" not in printed.out
    assert np.load("out.npz")["sinr"].any(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--maximize rate", 2, "invalid choice"),
        ("--maximize sum_rate --sinr-db 3", 2, "not allowed with"),
        ("--maximize sum_rate --ap-power-limit inf", 1, "give --ap-power-limit"),
        ("--maximize sum_rate --minimize network", 1, "--minimize is for targets"),
        ("--maximize energy_efficiency --max-sets 0", 1, "--max-sets must"),
        ("--maximize min_sinr --sinr-floor 1", 1, "--sinr-floor is for the sum rate"),
        ("--maximize sum_rate --sinr-floor 1e4", 1, "all floors must drop by"),
        ("--maximize sum_rate --user-weights 1,2", 1, "--user-weights has shape (2,)"),
        ("--sinr-db 0 --user-weights w", 1, "--user-weights needs --maximize"),
        ("--snr-db 0 --sinr-floor 1", 1, "--sinr-floor needs --maximize"),
    ],
)
def test_a_fault_names_its_flag(flags, status, message, capsys):
    assert solve(flags) == status
    assert message in capsys.readouterr().err
