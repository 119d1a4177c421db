"""matlab/cfmimo_solve.m under Octave, with every path full of what a shell would act on."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cfmimo_fast as cf
from doc_samples import marked_sample
from hardware import HARDWARE, expected_watts
from hosts import cell, gaussian

OCTAVE = shutil.which("octave-cli")
pytestmark = pytest.mark.skipif(not OCTAVE or os.name != "posix", reason="Octave is not installed")


@pytest.fixture
def octave(tmp_path):
    """Run a script on some variables, and return the variables that it leaves."""
    folder = tmp_path / 'it\'s a "folder" $HOME `pwd` [1] & é !x'
    temporary, command = folder / "temp files", folder / "cfmimo"
    temporary.mkdir(parents=True)
    shutil.copy(Path(__file__).parents[2] / "matlab" / "cfmimo_solve.m", folder)
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m cfmimo_fast "$@"\n')
    command.chmod(0o755)
    paths = {"TMPDIR": str(temporary), "COMMAND": str(command), "PATH": f"{folder}:{os.environ['PATH']}"}

    def run(script, files=(), **variables):
        for name, text in dict(files).items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        scipy.io.savemat(folder / "in.mat", {"unused": 0, **variables})
        (folder / "script_under_test.m").write_text(f"load in.mat\n{script}\nsave -v7 out.mat\n")
        words = [OCTAVE, "--norc", "--no-history", "--quiet", "script_under_test.m"]
        done = subprocess.run(words, cwd=folder, env=os.environ | paths, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert not list(temporary.iterdir())
        return scipy.io.loadmat(folder / "out.mat", simplify_cells=True)

    return run


def test_octave_gets_the_precoder_that_python_gets(octave):
    channel, targets, limits = gaussian(3, 3, 8), np.array([2.0, 5, 10]), np.linspace(0.1, 0.5, 8)
    channel[..., :2] = 0
    script = """s = cfmimo_solve(H, targets(:), 0.1, 'antennas_per_ap', [2 3 3], 'power_limit', limits, ...
                                 'eta_max', [0.3 0.4 0.5], 'tol', 1e-9, 'command', getenv('COMMAND'));"""
    found = octave(script, H=channel, targets=targets, limits=limits)["s"]
    model = cf.PowerModel(eta_max=(0.3, 0.4, 0.5))
    expected = cf.solve(
        channel, targets, 0.1, antennas_per_ap=[2, 3, 3], power_limit=limits, power_model=model, tol=1e-9
    )
    np.testing.assert_array_equal(found["precoder"], expected.precoder)
    assert found["active_aps"].tolist() == [2, 3]
    assert found["eta_max"].tolist() == [0.3, 0.4, 0.5]
    assert found["network_power"] == model.consumption(expected).network


def test_every_term_of_the_power_model(octave):
    script = """
        s = cfmimo_solve(H, [3 7], 0.01, 'antennas_per_ap', 3, 'minimize', 'network', ...
                         'exponent', exponent, 'p_sleep', p_sleep, 'p_link', p_link, ...
                         'p_traffic', p_traffic(:));
        nulling = cfmimo_solve(H, 100, 0.01, 'minimize', 'transmit', 'target', 'snr').transmit_power;
        has_rule = isfield(cfmimo_solve(H, 100, 0.01, 'minimize', 'transmit'), 'rule_present');
        try, cfmimo_solve(H, 10, 1, 'exponent', 2); catch, refused = lasterr(); end
    """
    channel, model = gaussian(6, 2, 9), cf.PowerModel(**HARDWARE)
    found = octave(script, H=channel, **HARDWARE)
    direct = cf.solve(channel, [3, 7], 0.01, antennas_per_ap=3, power_model=model, minimize="network")
    expected = expected_watts(direct.antenna_power, [2, 3])
    assert {part: found["s"][part] for part in expected} == pytest.approx(expected)
    assert found["s"]["user_rates"] == pytest.approx([2, 3])
    assert found["nulling"] == pytest.approx(np.sum(np.abs(np.linalg.pinv(channel)) ** 2))
    assert found["has_rule"]
    assert "exponent is 2.0, but" in found["refused"]


def test_the_result_says_whether_the_choice_of_aps_is_proved(octave):
    script = """
        search = {H, 2, noise, 'antennas_per_ap', 8, 'minimize', 'network'};
        proofs = {cfmimo_solve(search{:}).proven_best, cfmimo_solve(search{:}, 'max_sets', 1).proven_best};
        is_right = isequal(proofs, {true, false}) && all(cellfun(@islogical, proofs));
        try, cfmimo_solve(H, 2, noise, 'max_sets', 9); catch, refused = lasterr(); end
    """
    drop = cf.Scenario(num_subcarriers=4).draw(1)
    found = octave(script, H=np.asarray(drop.channel), noise=drop.noise_power)
    assert found["is_right"]
    assert "max_sets needs 'minimize', 'network'" in found["refused"]


def test_the_temporary_files_are_in_the_awkward_folder(octave):
    assert 'it\'s a "folder"' in octave("stem = tempname();")["stem"]


def test_layouts_and_the_shapes_that_octave_shortens(octave):
    script = """
        s = cfmimo_solve(single(book), 4, 1, 'layout', 'cell-free-book');
        gains = double(single(book(:, 2, :)))(:, :)' * s.host_precoder(:, 2, :)(:, :);
        s = cfmimo_solve(book(:, :, 1), (1:5)', 1, 'layout', 'antenna subcarrier user', 'conjugate', true);
        one_user = sum(conj(book(:, :, 1)) .* s.host_precoder);
        s = cfmimo_solve(flat, 9, 1, 'conjugate', false);
        one_subcarrier = flat * s.host_precoder.';
    """
    found = octave(script, book=gaussian(8, 5, 3), flat=gaussian(2, 4))
    np.testing.assert_allclose(found["gains"], 2 * np.eye(3), atol=1e-9)
    np.testing.assert_allclose(found["one_user"], np.sqrt([1, 2, 3, 4, 5]), atol=1e-9)
    np.testing.assert_allclose(found["one_subcarrier"], 3 * np.eye(2), atol=1e-9)


def test_faults_become_errors_and_warnings(octave):
    script = """
        try, cfmimo_solve([H; 0 * H(1, :)], 10, 1); catch, infeasible = lasterr(); end
        try, cfmimo_solve(H, 10, 1, 'layout', "user'; antenna"); catch, layout = lasterr(); end
        try, cfmimo_solve(H, 10, 1, 'limit', 3); catch, option = lasterr(); end
        try, cfmimo_solve(H, 10, 1, 'max_iter', [1 2]); catch, [kind, id] = lasterr(); end
        try, cfmimo_solve(H, 10, 1, 'power_limit', 1e-9); catch, limited = lasterr(); end
        try, cfmimo_solve(H, 10, 1, 'command', [getenv('COMMAND') '-absent']); catch, absent = lasterr(); end
        converged = cfmimo_solve(H, 10, 1, 'max_iter', 2).converged;
        [~, warned] = lastwarn();
    """
    found = octave(script, H=gaussian(2, 8))
    assert "user 2" in found["infeasible"]
    assert 'unknown word "user\';"' in found["layout"]
    assert 'no option "limit"' in found["option"]
    assert (found["kind"], found["id"]) == ("max_iter must be one integer.", "cfmimo:options")
    assert "fits power_limit" in found["limited"]
    assert "'on_infeasible', 'exclude' serves" in found["limited"]
    assert "not found" in found["absent"]
    assert (found["converged"], found["warned"]) == (False, "cfmimo:warning")


def test_the_sample_in_the_docs(octave):
    sample = marked_sample()
    found = octave(sample)
    np.testing.assert_allclose(found["gains"], np.sqrt(10) * np.eye(4), atol=1e-9)
    np.testing.assert_array_equal(found["design"]["rule_clusters"], found["D"].T)


def test_a_column_of_targets_is_per_user_and_cells_are_aps(octave):
    h = gaussian(3, 3, 8)
    script = "s = cfmimo_solve(H, [1; 4; 9], 1, 'layout', 'ap subcarrier user antenna');"
    found = octave(script, H=cell(np.split(h, [3], axis=-1)))["s"]
    np.testing.assert_allclose(h @ found["precoder"], np.tile(np.diag([1, 2, 3]), (3, 1, 1)), atol=1e-9)
    assert [block.shape for block in found["host_precoder"]] == [(3, 3, 3), (3, 3, 5)]


def test_matlabs_strings(octave):
    """Octave has none, so a class stands in that is no text until ``char`` makes it so."""
    files = {
        "@quoted/quoted.m": "function s = quoted(t)\ns = class(struct('t', t), 'quoted');",
        "@quoted/isstring.m": "function yes = isstring(s)\nyes = true;",
        "@quoted/char.m": "function t = char(s)\nt = s.t;",
    }
    script = "W = cfmimo_solve(H, 4, 1, quoted('layout'), quoted('antenna user')).host_precoder;"
    h = gaussian(8, 2)
    np.testing.assert_allclose(h.T @ octave(script, files, H=h)["W"], 2 * np.eye(2), atol=1e-9)


def test_matlabs_libraries_are_not_passed_on(octave):
    files = {"matlabroot.m": "function root = matlabroot()\nroot = '/opt/MATLAB (R2024a)';"}
    script = """
        added = '/opt/MATLAB (R2024a)/sys/os/glnxa64:/opt/MATLAB (R2024a)/bin/glnxa64';
        setenv('LD_LIBRARY_PATH', [added ':/opt/python/lib']);
        system('chmod +x show');
        try, cfmimo_solve(1, 1, 1, 'command', './show'); catch, passed = lasterr(); end
    """
    found = octave(script, files | {"show": '#!/bin/sh\necho "$LD_LIBRARY_PATH"; exit 1\n'})
    assert found["passed"] == "/opt/python/lib"


@pytest.mark.skipif(not shutil.which("tcsh"), reason="tcsh is not installed")
def test_under_tcsh(octave):
    """MATLAB runs the user's shell. Octave always runs sh, so ``system`` is replaced."""
    files = {
        "system.m": """function [status, output] = system(line)
            setenv('LINE', line);
            [status, output] = builtin('system', 'tcsh -f -c "$LINE"');"""
    }
    script = """
        W = cfmimo_solve(H, 4, 1, 'command', getenv('COMMAND')).host_precoder;
        try, cfmimo_solve(0 * H, 4, 1); catch, message = lasterr(); end
    """
    h = gaussian(2, 8)
    found = octave(script, files, H=h)
    np.testing.assert_allclose(h @ found["W"].T, 2 * np.eye(2), atol=1e-9)
    assert found["message"].startswith("cfmimo: error:")


def test_a_channel_too_large_for_a_mat_file(octave):
    script = "try, cfmimo_solve(sparse(2^14, 2^14), 1, 1); catch, message = lasterr(); end"
    assert "over 2 GiB" in octave(script)["message"]


def test_the_books_estimates_covariances_and_clusters(octave):
    drop = cf.Scenario(3, 3, 8, 3, area_side=300, fading="local_scattering").draw(0)
    estimate, clusters = drop.estimate(1e-2), np.array([[1, 1, 0], [1, 1, 1], [1, 0, 1]])
    script = """s = cfmimo_solve(Hhat, 0.5, no, 'layout', 'cell-free-book', 'error_covariance', C, ...
                                 'clusters', sparse(D > 0), 'average_power', true, 'dtype', 'single');
                kinds = {class(s.served), class(s.precoder), class(s.fronthaul_links)};"""
    h, c = np.asarray(estimate.channel).transpose(2, 0, 1).conj(), estimate.error_covariance
    found = octave(script, Hhat=h, C=c.transpose(2, 3, 1, 0), D=clusters.T * 1.0, no=drop.noise_power)
    expected = cf.solve_sinr(estimate.channel, 0.5, drop.noise_power, c, clusters, average_power=True)
    np.testing.assert_allclose(found["s"]["antenna_power"], expected.antenna_power, rtol=1e-5)
    assert found["s"]["status"] == "converged"
    assert found["kinds"].tolist() == ["logical", "single", "double"]


def test_who_is_served_and_each_items_status(octave):
    h = gaussian(2, 3, 4, 3, 8)
    h[0, 1], h[1, 2, :, 1] = np.nan, 0
    script = """
        s = cfmimo_solve(H, 1, [1 2 3], 'layout', 'batch time subcarrier user antenna', 'target', 'sinr', ...
                         'served', [false true true], 'on_infeasible', 'exclude', 'progress', true);
        try, cfmimo_solve(H, 1, 1, 'target', 'snr', 'clusters', 2); catch, conflict = lasterr(); end
    """
    found = octave(script, H=h)
    assert found["s"]["status"].tolist() == [["converged", "out_of_range", "converged"], ["converged"] * 3]
    assert found["s"]["served"][1, :, 0].tolist() == [[0, 1, 1], [0, 1, 1], [0, 0, 1]]
    assert found["s"]["shortfall_db"].max() < 1e-6
    assert "clusters is for SINR targets, so it needs 'target', 'sinr'" in found["conflict"]


def test_an_objective_stands_in_place_of_the_targets(octave):
    script = """
        s = cfmimo_solve(H, 'sum_rate', 0.1, 'power_limit', 1, 'user_weights', [1; 2; 4], 'sinr_floor', 0.5);
        try, cfmimo_solve(H, 'rate', 0.1); catch fault, unknown = fault.identifier; end
        try, cfmimo_solve(H, 2, 0.1, 'sinr_floor', 1); catch fault, stray = fault.message; end
        clear fault"""
    channel = gaussian(4, 3, 8)
    found = octave(script, H=channel)
    expected = cf.maximize(channel, "sum_rate", 0.1, user_weights=[1, 2, 4], sinr_floor=0.5, power_limit=1)
    assert (found["s"]["value"], found["s"]["optimum"]) == (expected.value, "local")
    np.testing.assert_allclose(found["s"]["sinr"], expected.hardening_sinr(channel, 0.1), rtol=1e-6)
    assert found["unknown"] == "cfmimo:options"
    assert "sinr_floor needs an objective" in found["stray"]


def test_a_refusal_gives_its_backoff_as_a_number(octave):
    script = """
        limit = {'power_limit', 1};
        [none, refusal] = cfmimo_solve(H, 1e4, 1, limit{:});
        [met, no_refusal] = cfmimo_solve(H, 1e4 / 10^(refusal.backoff_db / 10), 1, limit{:});
        sizes = [numel(none), numel(no_refusal), met.converged];
        [batch, items] = cfmimo_solve([H; 1e3 * H; 0 * H], 1e4, 1, limit{:}, 'layout', 'batch antenna user');
        places = [items.item]; drops = [items.backoff_db]; silent = items(2).users;
        try, [~, ~] = cfmimo_solve(H, -1, 1); catch fault, malformed = fault.identifier; end
        clear fault no_refusal items"""
    found = octave(script, H=np.array([[3, 4j, 3]]))
    # One user gets at most (3 + 4 + 3)^2 from antennas of 1 W each, which is 20 dB short.
    assert 20 <= found["refusal"]["backoff_db"] <= 20.1
    assert found["sizes"].tolist() == [0, 0, 1]
    assert (found["places"].tolist(), found["silent"]) == ([1, 3], 1)
    np.testing.assert_allclose(found["drops"], [found["refusal"]["backoff_db"], np.nan])
    assert found["malformed"] == "cfmimo:failed"


def test_a_true_channel_calibrates_the_estimates(octave):
    true = gaussian(512, 2, 6)
    raw = 5j * (true + gaussian(512, 2, 6, seed=1))
    script = "s = cfmimo_solve(Z, 1, 1, 'antennas_per_ap', 2, 'true_channel', H);"
    gains = true @ octave(script, Z=raw, H=true)["s"]["precoder"]
    signal = np.abs(np.einsum("qkk->k", gains) / 512) ** 2
    sinr = signal / ((np.abs(gains) ** 2).sum(axis=2).mean(axis=0) - signal + 1)
    assert np.abs(10 * np.log10(sinr)).max() < 0.5


def test_rates_for_receivers(octave):
    script = """
        s = cfmimo_solve(H, [1; 2], 0.1, 'target', 'rate', 'antennas_per_user', [1 3], 'bundle', 2, ...
                         'antennas_per_ap', 4, 'clusters', [1 0; 1 1]);
        kinds = {class(s.receivers_bundles), class(s.clusters)};
        fair = cfmimo_solve(G, 'min_rate', 0.1, 'layout', 'user rx_antenna antenna', 'power_limit', 1);
        low = {'target', 'rate', 'power_limit', 0.01};
        counts = cellfun(@(goal) numel(cfmimo_solve(H, goal, 0.1, low{:}).receivers_antennas), ...
                         {'min_rate', 'sum_rate'});
        try, cfmimo_solve(H, 0, 0.1, low{:}); catch fault, zero = fault.message; end
        [~, refusal] = cfmimo_solve(H, 20, 0.1, low{:});
        retry = cfmimo_solve(H, 20 * refusal.rate_factor, 0.1, low{:});
        try, cfmimo_solve(H, 2, 0.1, 'streams', 1); catch fault, stray = fault.message; end
        clear fault"""
    channel, host = gaussian(4, 4, 8), gaussian(3, 2, 8)
    found = octave(script, H=channel, G=host)
    receivers, clusters = cf.Receivers([1, 3], bundle=2), [[1, 0], [1, 1]]
    expected = cf.solve_rate(channel, [1, 2], 0.1, None, clusters, receivers, antennas_per_ap=4)
    np.testing.assert_array_equal(found["s"]["precoder"], expected.precoder)
    assert (found["s"]["optimum"], list(found["kinds"])) == ("local", ["double", "logical"])
    assert (found["fair"]["user_rates"].shape, found["fair"]["host_precoder"].shape) == ((3,), host.shape)
    assert np.isnan(found["refusal"]["backoff_db"])
    assert found["retry"]["user_rates"].min() >= 20 * found["refusal"]["rate_factor"] * (1 - 1e-6)
    assert list(found["counts"]) == [4, 4]
    assert "target_rate must be positive" in found["zero"]
    assert "streams describes receivers, so it needs 'target', 'rate'" in found["stray"]
