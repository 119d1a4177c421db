import json

import numpy as np
import pandas as pd
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from hardware import HARDWARE, expected_watts
from study_tools import SMALL, frame


def sweep(grid=None, **arguments):
    return cf.sweep(grid, **{"scenario": SMALL, "methods": ["exact"], "drops": 2, "workers": 1} | arguments)


def header(folder):
    return json.loads((folder / "study.json").read_text())


def test_a_study_file_gives_every_term_to_its_methods(tmp_path):
    lines = ["drops = 2", "methods.exact.minimize = 'network'"]
    for table, values in (("scenario", SMALL), ("power_model", HARDWARE)):
        lines += [f"{table}.{name} = {value}" for name, value in values.items()]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path), "--workers", "1"]) == 0
    for number, watts in zip(range(2), pd.read_csv(tmp_path / "rows.csv").network_power, strict=True):
        drop = cf.Scenario(**SMALL).draw((0, number))
        problem = (drop.channel, drop.target_snr, drop.noise_power)
        solution = cf.solve(*problem, power_model=cf.PowerModel(**HARDWARE), minimize="network")
        expected = expected_watts(solution.antenna_power, np.log2(1 + drop.target_snr))
        assert watts == pytest.approx(expected["network_power"])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("p_max", [1, 10]),
        ("eta_max", [0.2, [0.2, 0.3, 0.4]]),
        ("p_fixed", [5, 20]),
        ("p_circuit", [0, 1]),
        ("exponent", [0.5, 0.75, 1]),
        ("p_sleep", [0, 10]),
        ("p_link", [0, 1]),
        ("p_traffic", [0, 1]),
    ],
)
def test_a_swept_value_gives_the_rows_of_a_fixed_one(name, values, tmp_path, computed):
    study = {"methods": {"exact": {"minimize": "network"}}, "power_model": {"p_sleep": 1.0}}
    result = sweep({name: values}, **study, out=tmp_path)
    apart = [frame(sweep(**study | {"power_model": {"p_sleep": 1.0, name: value}})) for value in values]
    pd.testing.assert_frame_equal(frame(result).drop(columns=name), pd.concat(apart, ignore_index=True))
    assert cf.plot_sweep(result).axes[0].get_xlabel() not in ("", name)
    computed.clear()
    pd.testing.assert_frame_equal(frame(sweep({name: values}, **study, out=tmp_path)), frame(result))
    assert computed == []


def test_workers_get_the_model_of_each_point():
    grid = {"exponent": [0.5, 1], "num_users": [2, 3]}
    pd.testing.assert_frame_equal(frame(sweep(grid, workers=2)), frame(sweep(grid)))


def test_a_model_is_checked_with_the_values_of_each_point():
    assert set(sweep({"p_fixed": [30, 40]}, power_model={"p_sleep": 20}).table["status"]) == {"ok"}
    with pytest.raises(ValueError, match=r"cannot draw more when it is off.*at p_fixed=10"):
        sweep({"p_fixed": [30, 10]}, power_model={"p_sleep": 20})
    with pytest.raises(ValueError, match=r"from 0\.5 .* to 1 .*at exponent=2"):
        sweep({"exponent": [1, 2]})
    with pytest.raises(ValueError, match="the same point twice"):
        sweep({"exponent": [1, 1.0]})


def test_only_a_folder_that_needs_it_has_version_3(tmp_path):
    sweep(power_model={"p_fixed": 10, "exponent": 0.5}, out=tmp_path / "old")
    assert header(tmp_path / "old")["format_version"] == 1
    assert list(header(tmp_path / "old")["study"]["power_model"]) == [
        "p_max",
        "eta_max",
        "p_fixed",
        "p_circuit",
    ]
    with pytest.raises(ValueError, match=r"power_model\.exponent is 0\.5, not 0\.75"):
        sweep(power_model={"p_fixed": 10, "exponent": 0.75}, out=tmp_path / "old")
    sweep(power_model={"p_link": 1}, out=tmp_path / "fixed")
    sweep({"p_link": [1]}, out=tmp_path / "swept")
    assert header(tmp_path / "fixed")["format_version"] == header(tmp_path / "swept")["format_version"] == 3
    with pytest.raises(ValueError, match=r"power_model\.p_link is 1\.0, not 0\.0"):
        sweep(out=tmp_path / "fixed")


@pytest.mark.parametrize("precoder", ["exact", "plan"])
def test_the_least_transmit_power_is_that_of_conventional_zero_forcing(precoder):
    rows = frame(sweep(methods={"conventional": {}, precoder: {"minimize": "transmit"}}))
    conventional, least = (rows.transmit_power[rows.method == name] for name in ("conventional", precoder))
    np.testing.assert_allclose(least, conventional, rtol=1e-6)


def test_a_subclass_with_its_own_consumption_warns_once():
    class Own(cf.PowerModel):
        def consumption(self, solution):
            raise AssertionError("a study must not call this")

    with pytest.warns(UserWarning, match="Own overrides consumption") as caught:
        sweep(power_model=Own())
    assert [each.filename for each in caught] == [__file__]
