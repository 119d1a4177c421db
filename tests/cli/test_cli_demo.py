import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from cfmimo_fast._cli.demo import draw_map
from pictures import assert_shows, has_colour, saved_figures

SMALL = ["demo", "--num-subcarriers", "32", "--seed", "1"]
DROP = cf.Scenario(num_subcarriers=32).draw(1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def precoders(capsys):
    def run(*words):
        assert main([*SMALL, "--json", "--no-plot", *map(str, words)]) == 0
        return json.loads(capsys.readouterr().out)["precoders"]

    return run


def test_the_demo_prints_three_precoders_and_draws_them(folder, capsys):
    with saved_figures() as figures:
        assert main(["demo"]) == 0
    printed = capsys.readouterr()
    lines = printed.out.splitlines()
    assert "256 subcarriers, 8 users, 8 APs, 64 antennas" in lines[0]
    assert lines[2].split() == ["conventional", "planned", "optimal"]
    (row,) = (line.split()[-3:] for line in lines if line.startswith("Amplifier power"))
    conventional, planned, optimal = map(float, row)
    assert optimal <= planned < conventional
    assert not printed.err
    assert has_colour(folder / "cfmimo-demo.png")
    drop = cf.Scenario().draw(0)
    link = (drop.target_snr, drop.noise_power)
    for solution in (
        cf.zero_forcing(drop.channel, *link),
        cf.plan(drop.statistics, *link).precode(drop.channel),
        cf.solve(drop.channel, *link),
    ):
        assert_shows(*figures, solution.antenna_power)


def test_empty_axes_do_not_pass_for_a_picture(folder):
    figure = Figure()
    figure.subplots().grid()
    figure.savefig(folder / "empty.png")
    assert not has_colour(folder / "empty.png")
    with pytest.raises(AssertionError):
        assert_shows(figure, [0.5])


def test_the_demo_solves_the_drop_of_its_seed(folder, precoders):
    expected = cf.solve(DROP.channel, DROP.target_snr, DROP.noise_power, antennas_per_ap=8)
    assert precoders("--out", "w.npz")["optimal"]["active_aps"] == expected.active_aps.tolist()
    np.testing.assert_array_equal(cf.load_solution("w.npz").precoder, expected.precoder)
    assert [file.name for file in folder.iterdir()] == ["w.npz"]


def test_network_minimisation_reaches_the_plan_and_the_solver(precoders):
    before, after = precoders(), precoders("--minimize", "network")
    for name in ("planned", "optimal"):
        assert after[name]["network_power"] < before[name]["network_power"]
        assert after[name]["gap_scope"] == "chosen antennas"


@pytest.mark.filterwarnings("default::cfmimo_fast.PowerLimitWarning")
def test_a_power_limit_reaches_the_plan_and_the_solver(precoders):
    before = precoders()
    limit = 0.7 * max(before["planned"]["antenna_power"])
    after = precoders("--power-limit", limit)
    assert max(after["optimal"]["antenna_power"]) == pytest.approx(limit, rel=1e-6)
    assert max(after["planned"]["antenna_power"]) < max(before["planned"]["antenna_power"])


def test_a_drop_without_a_plan_still_shows_the_others(precoders):
    as_many_users_as_antennas = ["--num-aps", 2, "--antennas-per-ap", 2, "--num-users", 4]
    assert list(precoders(*as_many_users_as_antennas)) == ["conventional", "optimal"]


def test_without_matplotlib_the_demo_names_the_extra(folder, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(SMALL) == 0
    assert "'plot' extra: pip install \"matplotlib>=" in capsys.readouterr().out
    assert not list(folder.iterdir())


def test_the_map_shows_which_aps_are_on():
    solution = cf.solve(
        DROP.channel, DROP.target_snr, DROP.noise_power, antennas_per_ap=8, minimize="network"
    )
    axes = Figure().subplots()
    draw_map(axes, DROP, solution)
    shown = {points.get_label(): points.get_xydata() for points in axes.lines}
    np.testing.assert_array_equal(shown["AP on"], DROP.ap_positions[solution.active_aps])
    np.testing.assert_array_equal(shown["AP off"], np.delete(DROP.ap_positions, solution.active_aps, axis=0))
    np.testing.assert_array_equal(shown["User"], DROP.user_positions)


def test_info_says_how_the_solver_will_run(capsys):
    assert main(["info"]) == 0
    facts = dict(line.split(":", 1) for line in capsys.readouterr().out.splitlines())
    assert facts["version"].strip() == cf.__version__
    assert facts["instruction set"].strip()
    assert int(facts["threads"]) >= 1
    assert "function" in Path(facts["MATLAB function"].strip()).read_text()


def test_an_ap_budget_reaches_the_solver(precoders):
    def busiest(record):
        return np.reshape(record["antenna_power"], (8, 8)).sum(axis=1).max()

    budget = 0.9 * busiest(precoders()["optimal"])
    with warnings.catch_warnings(action="ignore"):  # the plan may pass it on this channel
        assert busiest(precoders("--ap-power-limit", budget)["optimal"]) == pytest.approx(budget, rel=1e-6)


@pytest.mark.parametrize(("pilot_power", "is_lowered"), [(0.1, True), (1000, False)])
def test_pilots_set_both_solvers_side_by_side(capsys, pilot_power, is_lowered):
    words = [*SMALL, "--pilot-power", str(pilot_power)]
    assert main([*words, "--json", "--no-plot"]) == 0
    printed = json.loads(capsys.readouterr().out)
    backoff, estimate = printed["problem"]["backoff_db"], DROP.estimate(pilot_power)
    assert (backoff > 0) == is_lowered
    targets, noise = DROP.target_snr / 10 ** (backoff / 10), DROP.noise_power
    for name, solution in {
        "optimal_zf": cf.solve(estimate.channel, targets, noise),
        "optimal": cf.solve_sinr(estimate.channel, targets, noise, estimate.error_covariance),
    }.items():
        short = 10 * np.log10(targets / solution.hardening_sinr(DROP.channel, noise))
        np.testing.assert_allclose(printed["precoders"][name]["shortfall_db"], short.clip(0), atol=1e-6)

    assert main([*words, "--no-plot"]) == 0
    text = capsys.readouterr().out
    assert text.splitlines()[2].split() == ["conventional", "optimal_zf", "optimal"]
    assert "Worst shortfall (dB)" in text
    assert (f"LOWERED BY {backoff} dB" in text) == is_lowered


def test_flags_for_estimates_need_pilots(capsys):
    assert main(["demo", "--num-pilots", "4"]) == 1
    assert "needs --pilot-power" in capsys.readouterr().err
