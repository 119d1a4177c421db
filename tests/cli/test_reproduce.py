"""``cfmimo reproduce``, by the manual's command with fewer drops."""

import contextlib
import io
import json
import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from doc_samples import marked_sample
from pictures import assert_shows, has_colour, saved_figures

FIGURES = ["antenna_power", "subcarriers", "network_gain", "network_minimisation"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    _, _, *words = shlex.split(marked_sample())
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        saved_figures() as figures,
    ):
        assert main([*words, "--drops", "2", "--seed", "3", "--workers", "1"]) == 0
    out = folder / words[words.index("--out") + 1]
    return SimpleNamespace(
        out=out,
        figures=dict(zip(FIGURES, figures, strict=True)),
        printed=printed.getvalue(),
        table=lambda name: pd.read_csv(out / f"{name}.csv"),
    )


def consumptions(number, **parameters):
    drop = cf.Scenario(**parameters).draw((3, number))
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    plan = cf.plan(drop.statistics, *problem[1:], num_subcarriers=len(drop.channel))
    solutions = (
        cf.zero_forcing(*problem, antennas_per_ap=8),
        plan.precode(drop.channel),
        cf.solve(*problem, antennas_per_ap=8),
    )
    return [cf.PowerModel().consumption(solution) for solution in solutions]


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_a_picture_and_a_table(run, name):
    assert has_colour(run.out / f"{name}.png")
    table = run.table(name)
    assert np.isfinite(table.select_dtypes("number")).any().all()
    shown = table[["conventional", "plan", "exact"]] if name == "antenna_power" else table["mean"].dropna()
    assert_shows(run.figures[name], shown)


def test_power_per_antenna(run):
    table = run.table("antenna_power")
    assert list(table.ap) == [antenna // 8 for antenna in range(64)]
    expected = [consumption.transmit for consumption in consumptions(0)]
    assert list(table[["conventional", "plan", "exact"]].sum()) == pytest.approx(expected)


def test_plan_over_optimum(run):
    ratio = run.table("subcarriers").set_index("num_subcarriers")["mean"]
    assert ratio[1] > ratio[16] > ratio[256] > 1
    drops = [consumptions(number, num_subcarriers=4) for number in range(2)]
    assert ratio[4] == pytest.approx(np.mean([plan.amplifiers / best.amplifiers for _, plan, best in drops]))


def test_network_gain_covers_every_point_with_enough_antennas_and_says_so(run):
    table = run.table("network_gain").set_index(["num_aps", "num_users"])
    every = {(aps, users) for aps in range(2, 11) for users in range(1, 20)}
    assert every - set(table.index) == {(2, 16), (2, 17), (2, 18), (2, 19)}
    assert (table.ok == 2).all()
    drops = [consumptions(number, num_aps=10, num_users=7) for number in range(2)]
    assert table["mean"][10, 7] == pytest.approx(
        np.mean([zf.network / plan.network for zf, plan, _ in drops])
    )
    about = json.loads((run.out / "reproduce.json").read_text())
    assert (about["format_version"], about["drops"], about["seed"]) == (1, 2, 3)
    assert "L=2 with K>=16" in about["note"]
    assert about["note"] in run.printed


def test_network_minimisation_beats_the_papers_method(run):
    gain = run.table("network_minimisation").groupby("method")["mean"].mean()
    assert gain["network plan"] > gain["plan"] > 1


def test_printed_values_stand_beside_the_same_means_as_the_figure(run):
    table = run.table("printed_values").query("method == 'plan' and metric == 'network_gain'")
    both = table.merge(run.table("network_gain"), on=["num_aps", "num_users"])
    assert list(both.printed) == [9, 2, 1.5, 1.78]
    assert list(both.mean_x) == list(both.mean_y)


def test_the_authors_points_are_drawn_with_their_credit_and_distance(run):
    table = run.table("drawn_gains")
    assert len(table) == 48
    assert table.set_index(["num_aps", "num_users"]).drawn[[(2, 1), (2, 15), (4, 3)]].tolist() == [
        1.715,
        1,
        1.6768,
    ]
    assert_shows(run.figures["network_gain"], table.drawn)
    assert "Peschiera" in run.figures["network_gain"].get_supxlabel()
    assert f"a mean of {np.mean(table['mean'] / table.drawn - 1):+.1%}" in run.printed
