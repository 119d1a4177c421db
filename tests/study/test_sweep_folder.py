"""Saving and resuming a study."""

import json

import filelock
import pandas as pd
import pytest

import cfmimo_fast as cf
from study_tools import SMALL, frame

STUDY = {
    "grid": {"num_users": [2, 13], "target_snr_db": [[1, 20]]},
    "scenario": SMALL,
    "methods": {"conventional": {}, 'é, "quoted"': {"precoder": "exact"}},
    "drops": 3,
    "workers": 1,
}


def sweep(out, **changes):
    return cf.sweep(out=out, **STUDY | changes)


def edit_header(folder, **changes):
    path = folder / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_pandas_reads_the_saved_table(tmp_path):
    result = sweep(tmp_path / "new" / "folder")
    saved = pd.read_csv(tmp_path / "new" / "folder" / "rows.csv")
    pd.testing.assert_frame_equal(saved.fillna({"message": ""}), frame(result), rtol=1e-12, atol=0)


def test_the_folder_says_what_was_run(tmp_path):
    sweep(tmp_path, seed=5)
    header = json.loads((tmp_path / "study.json").read_text())
    assert (header["format_version"], header["library_version"]) == (1, cf.__version__)
    assert header["study"]["seed"] == 5
    assert header["study"]["grid"]["points"] == [[2, [1, 20]], [13, [1, 20]]]
    assert header["study"]["scenario"]["noise_dbm"] == -96


def test_a_finished_study_is_read_and_not_computed(tmp_path, computed):
    first = sweep(tmp_path)
    computed.clear()
    again = sweep(tmp_path, scenario=cf.Scenario(**SMALL, noise_dbm=-96), power_model=cf.PowerModel(p_max=3))
    assert computed == []
    pd.testing.assert_frame_equal(frame(again), frame(first), check_exact=True)


def test_a_file_cut_anywhere_resumes_to_the_same_bytes(tmp_path, computed):
    sweep(tmp_path)
    path = tmp_path / "rows.csv"
    whole = path.read_bytes()
    line_ends = [index + 1 for index, byte in enumerate(whole) if byte == ord("\n")]
    inside_a_character = whole.index("é".encode()) + 1
    for cut in {
        0,
        inside_a_character,
        *line_ends,
        *(end - 1 for end in line_ends),
        *range(0, len(whole), 97),
    }:
        path.write_bytes(whole[:cut])
        computed.clear()
        sweep(tmp_path)
        assert path.read_bytes() == whole
        assert len(computed) == 6 - max(whole[:cut].count(b"\n") - 1, 0) // 2


def test_doubled_and_shuffled_rows_are_put_right(tmp_path):
    sweep(tmp_path)
    path = tmp_path / "rows.csv"
    whole = path.read_bytes()
    header, *rows = whole.splitlines(keepends=True)
    path.write_bytes(b"\xef\xbb\xbf" + b"".join([header, *rows[::-1], *rows[:3]]).replace(b"\n", b"\r\n"))
    sweep(tmp_path)
    assert path.read_bytes() == whole


def test_a_damaged_line_is_named_and_can_be_deleted(tmp_path, computed):
    sweep(tmp_path)
    path = tmp_path / "rows.csv"
    whole = path.read_bytes()
    lines = whole.splitlines(keepends=True)
    damaged = b"".join([*lines[:3], lines[3].replace(b",ok,", b",ok,x"), *lines[4:]])
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match=r"line 4 of .*rows\.csv is not a row of this study"):
        sweep(tmp_path)
    assert path.read_bytes() == damaged
    path.write_bytes(b"".join(lines[:3] + lines[4:]))
    computed.clear()
    sweep(tmp_path)
    assert (computed, path.read_bytes()) == ([(2, 1)], whole)


def test_more_drops_extend_a_study(tmp_path, computed):
    sweep(tmp_path / "extended")
    computed.clear()
    sweep(tmp_path / "extended", drops=4)
    assert computed == [(2, 3), (13, 3)]
    sweep(tmp_path / "whole", drops=4)
    for name in ("rows.csv", "study.json"):
        assert (tmp_path / "extended" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"drops": 2}, "more drops than 2"),
        ({"scenario": SMALL | {"noise_dbm": -90}}, "its scenario.noise_dbm is -96.0, not -90.0"),
        ({"grid": STUDY["grid"] | {"num_users": [2]}}, "grid.points"),
        ({"methods": ["conventional"]}, "methods"),
        (
            {"methods": STUDY["methods"] | {"conventional": {"power_limit": 3}}},
            "power_limit is absent, not 3",
        ),
        ({"power_model": {"p_fixed": 1}}, "power_model.p_fixed"),
    ],
)
def test_a_different_study_is_refused_and_nothing_changes(tmp_path, changes, difference):
    sweep(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"holds a different study .*{difference}"):
        sweep(tmp_path, **changes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_another_library_version_is_read_but_not_continued(tmp_path):
    sweep(tmp_path)
    edit_header(tmp_path, library_version="0.0.1")
    assert len(frame(sweep(tmp_path))) == 12
    with pytest.raises(ValueError, match=r"started with cfmimo-fast 0\.0\.1"):
        sweep(tmp_path, drops=4)


def test_a_later_format_is_refused(tmp_path):
    sweep(tmp_path)
    edit_header(tmp_path, format_version=5)
    with pytest.raises(ValueError, match="format version 5"):
        sweep(tmp_path)


@pytest.mark.parametrize(("name", "message"), [("rows.csv", "no study.json"), ("study.json", "damaged")])
def test_someone_elses_file_is_left_alone(tmp_path, name, message):
    (tmp_path / name).write_text("mine\n")
    with pytest.raises(ValueError, match=message):
        sweep(tmp_path)
    with pytest.raises(NotADirectoryError, match="results go in a folder"):
        sweep(tmp_path / name)
    assert (tmp_path / name).read_text() == "mine\n"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(OSError, match="still running"):
        sweep(tmp_path)


def test_naming_a_default_makes_no_other_study(tmp_path, computed):
    sweep(tmp_path, methods=["exact"])
    computed.clear()
    sweep(tmp_path, methods={"exact": {"tol": 1e-8, "method": "newton", "minimize": "amplifiers"}})
    assert not computed


def test_a_study_from_before_an_option_existed_is_resumed(tmp_path, computed):
    study = {"scenario": {"num_subcarriers": 2}, "methods": ["exact"], "workers": 1, "out": tmp_path}
    cf.sweep(drops=1, **study)
    saved = json.loads((tmp_path / "study.json").read_text())
    del saved["study"]["power_model"]["p_circuit"], saved["study"]["methods"]["exact"]["tol"]
    (tmp_path / "study.json").write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="holds a different study"):
        cf.sweep(drops=2, power_model={"p_circuit": 1}, **study)
    cf.sweep(drops=2, **study)
    assert computed == [(8, 0), (8, 1)]
