"""What every release wrote still opens."""

import functools
import json
import pickle
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from releases import POINT, RELEASES, assert_close, cases, members, printed
from v0_1_0 import programs as first_programs

import cfmimo_fast as cf

STORED = (
    "precoder",
    "antenna_power",
    "weights",
    "antennas_per_ap",
    "converged",
    "gap",
    "residual",
    "iterations",
)
DROP = first_programs.drop()

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)
each_result = pytest.mark.parametrize(("release", "kind"), cases(lambda each: each.programs.RESULTS), ids=str)
each_study = pytest.mark.parametrize(
    ("release", "name"),
    cases(lambda each: sorted(path.parent.name for path in each.written.glob("studies/*/study.toml"))),
    ids=str,
)


def unpickled(release):
    if int(np.__version__.split(".")[0]) < 2:
        pytest.skip("the pickles hold arrays of NumPy 2")
    return pickle.loads((release.written / "objects.pickle").read_bytes())


@functools.cache
def made_today(release):
    return release.programs.picklable()


def assert_whole(each):
    """Members that came after the release have a value too."""
    assert repr(each)
    assert [name for name in members(each) if not hasattr(each, name)] == []


def assert_is_the_stored_result(result, release, kind, tmp_path):
    assert_whole(result)
    cf.save_solution(tmp_path / "again.npz", result)
    raw, again = np.load(release.written / f"{kind}.npz"), np.load(tmp_path / "again.npz")
    assert set(raw) <= set(again)
    for name in STORED:
        assert_array_equal(getattr(result, name), raw[name], strict=True)
    for name in set(raw) - {"format_version", "library_version", "errors"}:
        assert_array_equal(again[name], raw[name], err_msg=name)
    for now, then in zip(*(json.loads(file["errors"].item()) for file in (again, raw)), strict=True):
        assert {key: now[key] for key in then} == then

    found = release.programs.figures(result)
    for name, expected in release.programs.figures(made_today(release)[kind]).items():
        assert_close(found[name], expected, POINT, name)
    if kind == "batch":
        assert result.feasible.tolist() == [True, False, False]
        assert result.errors[1,].backoff_db is None
        assert result.errors[2,].backoff_db == json.loads(raw["errors"].item())[1]["backoff_db"] > 0
        with pytest.raises(cf.InfeasibleError, match="must drop"):
            result[2]
    if isinstance(result, cf.BatchSolution):
        result = result[0]
    if kind in first_programs.RESULTS:
        assert_allclose(result.sinr(DROP.channel, DROP.noise_power), np.tile(DROP.target_snr, (4, 1)))
    assert first_programs.solve(initial=result).converged


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@each_result
def test_result_files(release, kind, suffix, tmp_path):
    result = cf.load_solution(release.written / f"{kind}.{suffix}")
    assert_is_the_stored_result(result, release, kind, tmp_path)


@each_result
def test_pickled_results(release, kind, tmp_path):
    assert_is_the_stored_result(unpickled(release)[kind], release, kind, tmp_path)


@each_release
def test_pickles_have_todays_classes_and_members(release):
    pickled = unpickled(release)
    for label, today in made_today(release).items():
        assert type(pickled[label]) is type(today), label
        if not isinstance(today, cf.Channel):  # some of NumPy's own members raise
            assert_whole(pickled[label])


@each_release
def test_pickles_give_the_numbers_of_todays_objects(release):
    found = release.programs.uses(unpickled(release))
    for label, figures in release.programs.uses(made_today(release)).items():
        for name, expected in figures.items():
            assert_close(found[label][name], expected, POINT, f"{label}.{name}")


@each_release
def test_pickles_work(release):
    pickled = unpickled(release)
    assert pickled["function"] is cf.zero_forcing
    assert (pickled["power_model"], pickled["scenario"]) == (first_programs.MODEL, DROP.scenario)
    assert (str(pickled["error"]), pickled["error"].backoff_db) == ("too low", 2.5)
    assert_allclose(pickled["drop"].draw_channel(5), DROP.draw_channel(5))
    channel = pickled["channel"]
    assert channel.antennas_per_ap == 2
    assert_array_equal(channel.to_host(channel.swapaxes(1, 2)).real.ravel(), np.arange(24))
    assert_allclose(
        pickled["plan"].precode(DROP.channel).sinr(DROP.channel, DROP.noise_power)[0], DROP.target_snr
    )
    for label, fading in (("kronecker", "kronecker"), ("covariance", "local_scattering")):
        plan = cf.plan(pickled[label], DROP.target_snr, DROP.noise_power, num_subcarriers=4)
        assert_allclose(plan.antenna_power, first_programs.plan(fading).antenna_power, rtol=1e-6)
    assert pickled["sweep"].summary()["ok"].tolist() == [2] * 6


def study_copy(release, name, tmp_path):
    """A copy of a study's folders, and the arguments of `sweep` that its file holds."""
    folder = shutil.copytree(release.written / "studies" / name, tmp_path / name)
    study = tomllib.loads((folder / "study.toml").read_text())
    del study["format_version"]
    return folder, study


def assert_same_table(found, path, **accuracy):
    released = pd.read_csv(path)
    columns = released.columns.drop(["message", "gap", "iterations"], errors="ignore")
    pd.testing.assert_frame_equal(found[columns], released[columns], check_dtype=False, **accuracy)


@each_study
def test_a_finished_study_is_read_and_not_computed(release, name, tmp_path, computed):
    folder, study = study_copy(release, name, tmp_path)
    table = pd.DataFrame(cf.sweep(**study, out=folder / "finished", workers=1).table)
    assert_same_table(table, release.written / "studies" / name / "finished/rows.csv", rtol=1e-13, atol=0)
    assert computed == []
    assert json.loads((folder / "finished/study.json").read_text())["library_version"] == release.version


@each_study
def test_a_stopped_study_goes_on_from_its_study_file(release, name, tmp_path, computed):
    folder, study = study_copy(release, name, tmp_path)
    stopped = folder / "half_finished"
    printed("sweep", folder / "study.toml", "--out", stopped, "--workers", 1)
    assert sorted(computed) == [(users, drop) for users in study["grid"]["num_users"] for drop in (1, 2)]
    for table in ("rows.csv", "summary.csv"):
        assert_same_table(pd.read_csv(stopped / table), folder / "finished" / table, rtol=1e-4, atol=0)
    if "user_5_percent" in (summary := pd.read_csv(stopped / "summary.csv")):
        assert summary.user_5_percent.isna().all(), "the first drop did not keep its users' rates"
    header = json.loads((stopped / "study.json").read_text())
    assert (header["library_version"], header["continued_with"]) == (release.version, cf.__version__)


@each_study
def test_a_finished_study_takes_more_drops(release, name, tmp_path, computed):
    folder, study = study_copy(release, name, tmp_path)
    table = cf.sweep(**study | {"drops": 4}, out=folder / "finished", workers=1).table
    assert len(table["drop"]) == 2 * 4 * len(study["methods"])
    assert sorted(computed) == [(users, 3) for users in study["grid"]["num_users"]]
