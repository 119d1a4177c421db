"""An option has one definition, which the functions, the command, studies and MATLAB all follow."""

import dataclasses
import inspect
import pickle

import numpy as np
import pytest

import cfmimo_fast as cf
from cfmimo_fast._baselines.api import BASELINE_OPTIONS
from cfmimo_fast._cli import main, matlab
from cfmimo_fast._options import DEFAULTS, OPTIONS, Settings, offered_in, options_of
from cfmimo_fast._study.precoders import PRECODERS
from cfmimo_fast._util.errors import FewSamplesWarning
from hosts import gaussian

FUNCTIONS = [cf.maximize, cf.solve, cf.solve_sinr, cf.solve_rate, cf.zero_forcing, cf.plan, cf.Plan.precode]
CHANNEL = gaussian(2, 3, 8)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_keyword_is_an_option_with_the_same_default(function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords - set(OPTIONS) <= {"num_subcarriers", "noise_power", "receivers"}  # the problem itself
    own = {cf.solve_sinr: {"tol": 1e-6}, cf.maximize: {"tol": 1e-4}, cf.solve_rate: {"tol": 1e-4}}.get(
        function, {}
    )
    assert {name: value for name, value in options_of(function).items() if value != DEFAULTS[name]} == own


def test_every_option_is_taken_where_it_is_offered():
    assert set(OPTIONS) == {name for function in FUNCTIONS for name in options_of(function)}
    assert set(offered_in("demo")) <= set(options_of(cf.solve_sinr))
    assert set(offered_in("solve")) <= {*options_of(cf.solve_sinr), *options_of(cf.maximize)}
    in_studies = {name for entry in PRECODERS.values() for name in entry.options}
    assert set(offered_in("study")) == in_studies - set(BASELINE_OPTIONS)


def test_settings_refuse_an_unknown_name():
    with pytest.raises(TypeError, match="max_iters"):
        Settings(max_iters=3)
    with pytest.raises(AttributeError, match="max_iters"):
        Settings().max_iters = 3


@pytest.mark.parametrize("command", ["solve", "demo"])
def test_options_and_the_power_models_fields_are_flags_and_matlab_names(command, capsys):
    names = [*offered_in(command), *(field.name for field in dataclasses.fields(cf.PowerModel))]
    assert main([command, "--help"]) == 0
    assert {"--" + name.replace("_", "-") for name in names} <= set(capsys.readouterr().out.split())
    assert set(names) <= set(matlab.NAMES)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"power_model": {"p_max": 1}}, "power_model must be a PowerModel, not dict"),
        ({"average_power": "no"}, "average_power must be True or False"),
    ],
)
def test_a_wrong_value_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        cf.solve(CHANNEL, 1, 1, **keywords)


def test_each_caller_reads_advice_in_their_own_spelling(tmp_path, capsys):
    np.save(tmp_path / "h.npy", CHANNEL)
    assert (
        main(["solve", str(tmp_path / "h.npy"), "--snr-db=0", "--noise-power=1", "--power-limit=1e-9"]) == 1
    )
    printed = capsys.readouterr().err
    assert "fits --power-limit" in printed
    assert "--on-infeasible exclude serves" in printed

    with pytest.raises(cf.InfeasibleError, match=r'fits power_limit .*on_infeasible="exclude" serves'):
        cf.solve(CHANNEL, 1, 1, power_limit=1e-9)

    assert main(["demo", "--no-plot", "--num-subcarriers=2", "--power-limit=1e-12"]) == 1
    printed = capsys.readouterr().err
    assert "fits --power-limit" in printed
    assert "exclude" not in printed  # the demo has no such flag

    methods = {"exact": {"power_limit": 1e-12}}
    study = cf.sweep(scenario={"num_subcarriers": 2}, methods=methods, drops=1, workers=1)
    assert 'on_infeasible="exclude" serves' in study.table["message"][0]


def test_an_error_keeps_its_fields_through_a_pickle():
    with pytest.raises(cf.InfeasibleError) as raised:
        cf.solve([[1, 1j, 0], [0, 0, 0]], 10, 0.01)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), str(copy), copy.users) == (cf.InfeasibleError, str(raised.value), [1])
    assert copy._finding == "user 1 has no channel: it is all zero"


def test_the_warning_of_few_samples_is_still_a_user_warning():
    with pytest.warns(UserWarning, match="only 2 samples") as caught:
        cf.solve_sinr(CHANNEL, 0.1, 1, processing="local", antennas_per_ap=4)
    assert [each.category for each in caught] == [FewSamplesWarning]
