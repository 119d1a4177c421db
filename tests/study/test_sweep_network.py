"""What a study says of the choice of APs."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from study_tools import frame

STUDY = {"scenario": {"num_subcarriers": 8, "target_snr_db": 3}, "drops": 2, "workers": 1}


def version(folder):
    return json.loads((folder / "study.json").read_text())["format_version"]


@pytest.mark.parametrize("precoder", ["exact", "plan", "sinr"])
def test_rows_say_whether_the_choice_is_proved(precoder, tmp_path, computed):
    search = {"precoder": precoder, "minimize": "network"}
    methods = {precoder: {}, "full": search, "short": search | {"max_sets": 1}}
    result = cf.sweep(**STUDY, methods=methods, out=tmp_path)
    np.testing.assert_array_equal(result.summary("proven_best")["mean"], [np.nan, 1, 0])
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "rows.csv").proven_best, [np.nan, 1, 0] * 2)
    assert "proved" in cf.plot_sweep(result, "proven_best").axes[0].get_ylabel()
    assert version(tmp_path) == (4 if precoder == "sinr" else 3)  # which has the hardening rates
    computed.clear()
    pd.testing.assert_frame_equal(frame(cf.sweep(**STUDY, methods=methods, out=tmp_path)), frame(result))
    assert computed == []


def test_without_a_search_there_is_no_column_and_no_effort():
    with pytest.raises(ValueError, match="a method has minimize='network'"):
        cf.sweep(**STUDY, methods=["exact"]).summary("proven_best")
    for precoder in ("exact", "plan"):
        with pytest.raises(ValueError, match=f"method '{precoder}': max_sets needs minimize='network'"):
            cf.sweep(**STUDY, methods={precoder: {"max_sets": 10}})


def test_a_released_folder_gains_the_column_only_with_new_drops(tmp_path):
    written = Path(__file__).parents[1] / "release/v0_2_0/written/studies/known_channels"
    folder = shutil.copytree(written / "finished", tmp_path / "study")
    study = tomllib.loads((written / "study.toml").read_text()) | {"out": folder, "workers": 1}
    del study["format_version"]
    assert frame(cf.sweep(**study)).proven_best.isna().all()
    assert (folder / "rows.csv").read_text() == (written / "finished/rows.csv").read_text()
    assert version(folder) == 1

    rows = frame(cf.sweep(**study | {"drops": 4}))
    assert set(rows["drop"][rows.proven_best == 1]) == {3}
    assert version(folder) == 3
    pd.testing.assert_frame_equal(frame(cf.sweep(**study | {"drops": 4})), rows)
