import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from hosts import SIMULATORS, WRITERS, gaussian

NOT_FOUND = "" if os.name == "nt" else "No such file"  # Windows has words of its own, in the user's language
LINK = ["--snr-db", "10", "--noise-power", "0.1"]
CHANNEL = gaussian(6, 3, 8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", CHANNEL)
    return tmp_path


@pytest.fixture
def optimal(capsys):
    """Run the command, and return what its JSON says of the optimal precoder."""

    def run(*words, status=0):
        assert main(["solve", *map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["precoders"]["optimal"]

    return run


@pytest.mark.parametrize("name", [*SIMULATORS, "hermespy_a"])
def test_files_of_public_simulators_reach_their_optima(name, shared_channels, shared_optima, optimal):
    known = shared_optima[name]
    if name in SIMULATORS:
        (file, key, layout, index), _ = SIMULATORS[name]
        words = [shared_channels / file, "--layout", layout, *(f"--index={a}={i}" for a, i in index.items())]
        words += ["--key", key, "--antennas-per-ap", "N"] if key else []
    else:
        np.save("h.npy", np.fft.fft(np.load(shared_channels / f"{name}.npz")["cir"].astype(complex)))
        words = ["h.npy", "--layout", "user ap _ antenna _ subcarrier"]
    noise = known["noise_power"] / (64 if name == "deepmimo_a" else 1)  # DeepMIMO scales by 1 / sqrt(64)
    words += ["--snr-db", 10, "--noise-power", noise]

    free = optimal(*words, "--out", "result.npz")
    assert np.sqrt(free["antenna_power"]).sum() == pytest.approx(known["amplitude_sum"], rel=1e-6)
    assert set(cf.load_solution("result.npz").antennas_per_ap) == {known["antennas_per_ap"]}
    limited = optimal(*words, "--power-limit", known["power_limit"])
    assert np.sqrt(limited["antenna_power"]).sum() == pytest.approx(known["amplitude_sum_limited"], rel=1e-5)


def test_a_user_without_a_path_is_named(shared_channels, capsys):
    file = str(shared_channels / "sionna_rt_munich_nopath.npz")
    assert (
        main(["solve", file, "--layout", "sionna-rt", "--snr-db", "10", "--noise-power", "noise_power"]) == 1
    )
    assert "user 2" in capsys.readouterr().err


def test_the_table_sets_the_optimum_beside_conventional_zero_forcing(capsys):
    assert main(["solve", "h.npy", *LINK, "--antennas-per-ap", "2", "--p-max", "0.2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "array in h.npy: 6 subcarriers, 3 users, 4 APs, 8 antennas"
    solution = cf.solve(CHANNEL, 10, 0.1)
    powers = [np.sum(np.abs(np.linalg.pinv(CHANNEL)) ** 2, axis=(0, 2)), solution.antenna_power]
    (row,) = (line.split()[-2:] for line in lines if line.startswith("Amplifier power"))
    expected = [np.sqrt(0.2 * power).sum() / 0.34 for power in powers]
    assert list(map(float, row)) == pytest.approx(expected, rel=1e-3)
    above = " ".join(map(str, np.flatnonzero(solution.antenna_power > 0.2)))
    assert any(line.startswith(f"Above p_max (optimal): antennas {above}, up to") for line in lines)


@pytest.mark.parametrize(
    ("words", "target", "noise", "options"),
    [
        ("--snr-db -3,0,10 --noise-dbm -1e1", [10**-0.3, 1, 10], 1e-4, {}),
        ("--target-snr 5 --noise-power 2 --conjugate", 5, 2, {}),
        ("--snr-db 10 --noise-power 0.1 --power-limit 0.3", 10, 0.1, {"power_limit": 0.3}),
        ("--snr-db 10 --noise-power 0.1 --minimize network", 10, 0.1, {"minimize": "network"}),
        ("--snr-db 0 --noise-power 1 --eta-max 0.2,0.5", 1, 1, {"power_model": cf.PowerModel(3, (0.2, 0.5))}),
        (
            "--snr-db 0 --noise-power 1 --method fixed_point --tol 1e-2",
            1,
            1,
            {"method": "fixed_point", "tol": 0.01},
        ),
    ],
)
def test_flags_mean_what_the_arguments_of_solve_mean(optimal, words, target, noise, options):
    record = optimal("h.npy", *words.split(), "--antennas-per-ap", "3,5", "--threads", 1, "--out", "w.mat")
    channel = CHANNEL.conj() if "--conjugate" in words else CHANNEL
    expected = cf.solve(channel, target, noise, antennas_per_ap=[3, 5], **options)
    np.testing.assert_allclose(cf.load_solution("w.mat").precoder, expected.precoder, atol=1e-9)
    assert record["active_aps"] == expected.active_aps.tolist()
    assert record["gap_scope"] == expected.gap_scope
    network = options.get("power_model", cf.PowerModel()).consumption(expected).network
    assert record["network_power"] == pytest.approx(network)


@pytest.mark.parametrize("writer", ["npz", "v7", "v7.3"])
def test_flags_can_name_variables_in_the_file(optimal, writer):
    targets = np.random.default_rng(0).uniform(0, 10, (6, 3))
    WRITERS[writer]("problem", {"H": CHANNEL, "snr": targets, "no": 0.1, "M": np.array([3.0, 5])})
    record = optimal("problem", "--snr-db", "snr", "--noise-power", "no", "--antennas-per-ap", "M")
    expected = cf.solve(CHANNEL, 10 ** (targets / 10), 0.1, antennas_per_ap=[3, 5])
    np.testing.assert_allclose(record["antenna_power"], expected.antenna_power)


def test_the_result_can_hold_the_precoder_in_the_hosts_order(optimal):
    h = gaussian(8, 6, 3)
    scipy.io.savemat("book.mat", {"H": h})
    optimal("book.mat", "--layout", "cell-free-book", *LINK, "--out", "w.mat", "--host-order")
    received = np.einsum("nqk,nqj->qkj", h.conj(), scipy.io.loadmat("w.mat")["host_precoder"])
    np.testing.assert_allclose(received, np.tile(np.eye(3), (6, 1, 1)), atol=1e-9)


def test_one_infeasible_item_does_not_lose_the_batch(optimal, capsys):
    np.save("batch.npy", [CHANNEL, 0 * CHANNEL, CHANNEL])
    words = ["batch.npy", "--layout", "batch subcarrier user antenna", *LINK, "--p-max", "0.2"]
    record = optimal(*words, "--out", "w.npz", status=3)
    assert record["converged"] == [True, False, True]
    assert record["network_power"][1] is None
    assert [error["item"] for error in record["errors"]] == [[1]]
    assert cf.load_solution("w.npz")[2].converged

    assert main(["solve", *words]) == 3
    printed = capsys.readouterr()
    assert "no precoder for 1 of 3 items" in printed.err
    assert "means over the 2 feasible items" in printed.out
    assert f"{record['network_power'][0]:.2f}" in printed.out


@pytest.mark.filterwarnings("default::cfmimo_fast.ConvergenceWarning")
def test_a_result_that_is_not_certified_is_written_and_flagged(capsys):
    assert main(["solve", "h.npy", *LINK, "--max-iter", "2", "--out", "w.npz"]) == 3
    printed = capsys.readouterr()
    assert "NOT CERTIFIED (optimal)" in printed.out
    assert printed.err.startswith("cfmimo: warning:")
    assert not cf.load_solution("w.npz").converged


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.npy", f"absent.npy: {NOT_FOUND}"),
        ("cut.npy", "truncated"),
        ("nan.npz", "NaN"),
        ("h.npy --layout cell-free-book", "more users"),
        ("h.npy --layout sionna", "names 7 axes"),
        ("h.npy --key H", "has no 'H'"),
        ("h.npy --max-bytes 100", "size limit"),
        ("h.npy --index time", "such as time=0"),
        ("h.npy --index time=0 --index time=1", "twice"),
        ("h.npy --antennas-per-ap 3", "add up"),
        ("h.npy --noise-power -96", "dB"),
        ("h.npy --noise-power noise", "has no 'noise'"),
        ("h.npy --noise-dbm -96", "not allowed with"),
        ("h.npy --snr-db nan", "--snr-db must be between"),
        ("h.npy --snr-db 1;2", "numbers between commas"),
        ("h.npy --power-limit 1e-6", "dB"),
        ("h.npy --out w.txt", ".npz or .mat"),
        ("h.npy --out absent/w.npz", "No such folder"),
        ("nan.npz --out ./nan.npz", "would overwrite the channel"),
        ("h.npy --host-order", "needs --out"),
    ],
)
def test_a_fault_is_one_line_and_changes_no_file(folder, capsys, words, message):
    (folder / "cut.npy").write_bytes((folder / "h.npy").read_bytes()[:-1])
    np.savez("nan.npz", CHANNEL * np.nan)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert main(["solve", *LINK, *words.split()]) in (1, 2)
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert line.startswith("cfmimo: error: ")
    assert message in line
    assert not printed.out
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_the_command_starts_without_the_slow_imports():
    script = "import sys; from cfmimo_fast._cli import main; print(main(sys.argv[1:]), *sys.modules)"
    words = [sys.executable, "-c", script, "solve", "h.npy", *LINK, "--out", "w.npz"]
    status, *modules = subprocess.check_output(words, text=True).splitlines()[-1].split()
    assert status == "0"
    assert not {"scipy", "numba", "matplotlib", "h5py", "dask", "torch"} & set(modules)


@pytest.mark.parametrize("name", ["observed=3.npz", 'on_infeasible="exclude".npz', "or solve_sinr.npz"])
def test_a_file_name_that_looks_like_an_option_is_reported_as_it_is(name, capsys):
    assert main(["solve", name, *LINK]) == 1
    assert capsys.readouterr().err.startswith(f"cfmimo: error: {name}: ")


@pytest.mark.parametrize(("name", "shown"), [("信道", "??"), ("\udcff", "?")])
def test_names_that_the_terminal_cannot_encode(name, shown):
    def run(*words):
        command = [sys.executable, "-m", "cfmimo_fast", *words]
        return subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True)

    try:
        np.save(f"{name}.npy", CHANNEL)
    except OSError:
        pytest.skip("this file system refuses the name")
    solved = run("solve", f"{name}.npy", *LINK, "--out", f"{name}.mat")
    assert (solved.returncode, solved.stderr) == (0, b"")
    assert f"{shown}.npy".encode() in solved.stdout
    assert cf.load_solution(f"{name}.mat").converged

    Path(f"{name}.toml").write_text('drops = 1\nmethods = ["conventional"]\nscenario.num_subcarriers = 2\n')
    swept = run("sweep", f"{name}.toml", "--workers", "1")
    assert swept.returncode == 0, swept.stderr
    assert f"Results are in {shown}-results".encode() in swept.stdout
