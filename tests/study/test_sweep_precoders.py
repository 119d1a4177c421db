"""One entry in the table makes a precoder a study's method, with a status of its own."""

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from cfmimo_fast._study.precoders import PRECODERS, Design, Precoder
from study_tools import SMALL, frame

STUDY = {"scenario": SMALL, "methods": ["conventional", "first_user", "exact"], "drops": 2, "workers": 1}


def serve_the_first_user(drop):
    return cf.solve(drop.channel[:, :1], drop.target_snr[0], drop.noise_power, antennas_per_ap=4)


@pytest.fixture(autouse=True)
def precoder_for_any_number_of_users(monkeypatch):
    entry = Precoder(lambda drop, model, options: Design(*[serve_the_first_user(drop)] * 2), {"tol": 1e-6})
    monkeypatch.setitem(PRECODERS, "first_user", entry)


def test_a_drop_without_zero_forcing_keeps_the_other_methods_rows(tmp_path):
    result = cf.sweep({"num_users": [3, 13]}, **STUDY, out=tmp_path)
    rows = frame(result).query("drop == 1").set_index(["num_users", "method"])
    assert rows.status.tolist() == ["ok", "ok", "ok", "infeasible", "ok", "infeasible"]
    served, alone = rows.loc[3, "first_user"], rows.loc[13, "first_user"]
    assert served.network_gain == rows.network_power[3, "conventional"] / served.network_power
    expected = serve_the_first_user(cf.Scenario(**SMALL | {"num_users": 13}).draw((0, 1)))
    assert alone.network_power == cf.PowerModel().consumption(expected).network
    assert np.isnan([alone.network_gain, alone.amplifier_gain]).all()
    assert "zero forcing has no precoder: 13 users need more than the 12 antennas" in alone.message
    pd.testing.assert_frame_equal(
        frame(cf.sweep({"num_users": [3, 13]}, **STUDY, out=tmp_path)), frame(result)
    )


def test_summaries_count_the_drops_without_a_reference():
    result = cf.sweep({"num_users": [3, 13]}, **STUDY)
    for summary in (result.summary(), result.summary("network_power", relative_to="exact")):
        assert summary["no_reference"].tolist() == [0, 0, 0, 0, 2, 0]
        assert summary["count"].tolist() == [2, 2, 2, 0, 0, 0]
    assert result.summary("network_power")["no_reference"].tolist() == [0] * 6
    assert "want of a reference" in " ".join(cf.plot_sweep(result).get_supxlabel().split())


def test_the_command_says_why_a_gain_is_missing(tmp_path, capsys):
    study = tmp_path / "study.toml"
    study.write_text(
        'methods = ["first_user"]\ndrops = 2\n[scenario]\nnum_users = 5\nnum_aps = 1\nantennas_per_ap = 4'
    )
    assert main(["sweep", str(study), "--out", str(tmp_path / "out"), "--workers", "1"]) == 0
    header, row = capsys.readouterr().out.splitlines()[:2]
    assert (header.split()[-2:], row.split()) == (["ok", "no_reference"], ["first_user", "-", "0", "2", "2"])


def test_an_entry_takes_only_its_own_options():
    with pytest.raises(ValueError, match="the first_user precoder takes no threshold"):
        cf.sweep(methods={"first_user": {"threshold": 1}})
