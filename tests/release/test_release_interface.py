"""The names, parameters, flags and MATLAB options of every release are all still there."""

import dataclasses
import operator
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from releases import RELEASES, cases, flags, members, parameters, sionna_block

import cfmimo_fast as cf

CURRENT_MATLAB = Path(__file__).parents[2] / "matlab"
RELEASED = {release: release.read_json("interface.json") for release in RELEASES}
OCTAVE = shutil.which("octave-cli")


@pytest.fixture(scope="module")
def public():
    return SimpleNamespace(**{name: getattr(cf, name) for name in cf.__all__}, JointPrecoder=sionna_block())


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_names(release):
    assert set(RELEASED[release]["names"]) <= set(cf.__all__) <= set(dir(cf))


@pytest.mark.parametrize(("release", "name"), cases(lambda each: RELEASED[each]["signatures"]), ids=str)
def test_a_call_that_worked_means_the_same(release, name, public):
    old, new = RELEASED[release]["signatures"][name], parameters(operator.attrgetter(name)(public))
    positional = [parameter for parameter in old if parameter[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
    assert [parameter[:2] for parameter in new[: len(positional)]] == [each[:2] for each in positional]
    old_defaults, new_defaults = ({key: default for key, _, default in each} for each in (old, new))
    assert old_defaults.keys() <= new_defaults.keys()
    assert {key: default for key, default in old_defaults.items() if default}.items() <= new_defaults.items()
    assert {key for key, default in new_defaults.items() if not default} <= old_defaults.keys()
    assert any(each[1] == "VAR_KEYWORD" for each in new) or all(each[1] != "VAR_KEYWORD" for each in old)


def test_the_sionna_block_takes_the_arguments_of_the_first_release(public):
    made = [name for name, _, _ in parameters(public.JointPrecoder.__init__)]
    assert made[1:3] == ["resource_grid", "target_snr"]
    assert {"solver", "precision", "device", "options"} <= set(made)
    assert [name for name, _, _ in parameters(public.JointPrecoder.call)][1:4] == ["x", "h", "no"]


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_members(release):
    for label, each in release.programs.picklable().items():
        assert set(RELEASED[release]["members"][label]) <= set(members(each)), label


def test_errors_are_caught_as_before():
    assert issubclass(cf.InfeasibleError, ValueError)
    assert issubclass(cf.ConvergenceWarning, RuntimeWarning)
    assert issubclass(cf.PowerLimitWarning, RuntimeWarning)


@pytest.mark.parametrize(("release", "command"), cases(lambda each: RELEASED[each]["flags"]), ids=str)
def test_flags(release, command):
    assert set(RELEASED[release]["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize(
    ("release", "name"), cases(lambda each: RELEASED[each].get("variables", ())), ids=str
)
def test_variables_of_the_commands_result_files(release, name):
    assert set(RELEASED[release]["variables"][name]) <= set(release.variables(name))


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_matlab_calls_use_every_option(release):
    assert {"command"}.union(*release.programs.MATLAB_CALLS.values()) == set(RELEASED[release]["matlab"])


def solved_in_python(host, options):
    """The channel and the solution that the MATLAB function's options stand for."""
    options = {name: value for name, value in options.items() if name != "max_bytes"}
    reading, model = (
        {name: options.pop(name) for name in names if name in options}
        for names in (("layout", "conjugate"), [field.name for field in dataclasses.fields(cf.PowerModel)])
    )
    solver = cf.solve_sinr if options.pop("target", "snr") == "sinr" else cf.solve
    if "objective" in options:
        solver = cf.maximize
    goal = options.pop("objective", [2, 4])
    known = channel = cf.as_channel(host, **reading)
    if options.pop("link_axes", "").endswith("ap user"):
        options["error_covariance"] = options["error_covariance"].T
    if "true_channel" in options:
        true = cf.as_channel(options.pop("true_channel"), **reading)
        with pytest.warns(UserWarning, match="pairs"):
            fit = cf.calibrate(channel, true, options["antennas_per_ap"])
        solver, known, options["error_covariance"] = cf.solve_sinr, fit.apply(channel), fit.error_covariance
    return channel, solver(known, goal, 0.1, power_model=cf.PowerModel(**model), **options)


def host_channel(release):
    return np.load(release.written / "channel.npz")["H"].reshape(2, 6, 4)


def solved_in_octave(release, function, options, outputs, tmp_path):
    """The outputs of the MATLAB function, by the names given to them."""
    command = tmp_path / "cfmimo"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m cfmimo_fast "$@"\n')
    command.chmod(0o755)
    options = options | {"command": str(command)}
    goal = options.pop("objective", [2.0, 4.0])
    scipy.io.savemat(tmp_path / "in.mat", {"H": host_channel(release), "goal": goal, "options": options})
    script = f"""load in.mat; pairs = [fieldnames(options) struct2cell(options)]';
                 [{outputs}] = cfmimo_solve(H, goal, 0.1, pairs{{:}}); save -v7 out.mat {outputs}"""
    folder = release.folder / "matlab" if function == "released" else CURRENT_MATLAB
    words = [OCTAVE, "--norc", "--no-history", "--quiet", "--path", folder, "--eval", script]
    subprocess.run(words, cwd=tmp_path, check=True)
    return scipy.io.loadmat(tmp_path / "out.mat", simplify_cells=True)


needs_octave = pytest.mark.skipif(not OCTAVE or os.name != "posix", reason="Octave is not installed")
either_function = pytest.mark.parametrize("function", ["released", "current"])


@needs_octave
@either_function
@pytest.mark.parametrize(("release", "call"), cases(lambda each: each.programs.MATLAB_CALLS), ids=str)
def test_every_matlab_option_works_through_either_function(release, call, function, tmp_path):
    options = release.programs.MATLAB_CALLS[call]
    found = solved_in_octave(release, function, options, "s", tmp_path)["s"]
    channel, expected = solved_in_python(host_channel(release), options)
    np.testing.assert_array_equal(found["host_precoder"], channel.to_host(expected.precoder))
    np.testing.assert_array_equal(found["active_aps"], expected.active_aps + 1)
    assert set(np.load(release.written / ("sinr.npz" if expected.rule else "solution.npz"))) <= set(found)
    if expected.objective:
        assert set(RELEASED[release]["variables"][expected.objective]) <= set(found)
        assert (found["value"], found["optimum"]) == (expected.value, expected.optimum)
    if expected.proven_best is not None:
        assert found["proven_best"] == expected.proven_best


@needs_octave
@either_function
@pytest.mark.parametrize(
    ("release", "call"), cases(lambda each: getattr(each.programs, "MATLAB_REFUSALS", ())), ids=str
)
def test_matlab_gets_a_refusal_through_either_function(release, call, function, tmp_path):
    options = release.programs.MATLAB_REFUSALS[call]
    found = solved_in_octave(release, function, options, "s refusal", tmp_path)
    with pytest.raises(cf.InfeasibleError) as expected:
        solved_in_python(host_channel(release), options)
    assert found["s"].size == 0
    assert {"item", "message", "backoff_db", "users"} <= set(found["refusal"])
    assert found["refusal"]["backoff_db"] == expected.value.backoff_db
