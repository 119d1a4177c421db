"""Files that a spreadsheet has open, and a reader that leaves."""

import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main

STUDY = 'methods = ["exact"]\ndrops = {}\n[scenario]\nnum_subcarriers = 4\nnum_users = 2\n'
SOLVE = ["solve", "h.npy", "--snr-db", "10", "--noise-power", "1"]


@pytest.fixture
def held_open(tmp_path, monkeypatch):
    """Only Windows refuses to replace an open file, so elsewhere its refusal is imitated."""
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.random.default_rng(0).standard_normal((4, 2, 6, 2)) @ [1, 1j])
    replace, held = os.replace, set()

    def refuse(source, target):
        if Path(target).resolve() in held:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    if os.name != "nt":
        monkeypatch.setattr(os, "replace", refuse)

    @contextmanager
    def hold(name):
        held.add(Path(name).resolve())
        with open(name, "rb"):
            yield
        held.clear()

    return hold


def sweep(drops, *flags):
    Path("study.toml").write_text(STUDY.format(drops))
    return main(["sweep", "study.toml", "--workers", "1", *flags])


def test_solve_keeps_its_result_and_prints_its_table(held_open, capsys):
    Path("w.npz").write_bytes(b"earlier")
    with held_open("w.npz"):
        assert main([*SOLVE, "--out", "w.npz"]) == main([*SOLVE, "--out", "w.npz"]) == 1
    printed = capsys.readouterr()
    assert "optimal" in printed.out
    assert "w.npz seems to be open in another program, such as Excel; close it" in printed.err
    assert "w-2.npz" in printed.err
    assert Path("w.npz").read_bytes() == b"earlier"
    assert cf.load_solution("w-2.npz").converged
    assert sorted(os.listdir()) == ["h.npy", "w-2.npz", "w-3.npz", "w.npz"]


def test_the_library_raises_and_keeps_the_result(held_open):
    solution = cf.solve(np.load("h.npy"), 10, 1)
    Path("w.npz").touch()
    with held_open("w.npz"), pytest.raises(PermissionError, match=r"close it.*w-2\.npz"):
        cf.save_solution("w.npz", solution)
    np.testing.assert_array_equal(cf.load_solution("w-2.npz").precoder, solution.precoder)


def test_a_sweep_keeps_its_summary_and_prints_it(held_open, capsys):
    assert sweep(2) == 0
    capsys.readouterr()
    with held_open("study-results/summary.csv"):
        assert sweep(3) == 1
    printed = capsys.readouterr()
    assert "exact" in printed.out
    assert "summary-2.csv" in printed.err
    assert sweep(3) == 0
    assert Path("study-results/summary-2.csv").read_text() == Path("study-results/summary.csv").read_text()


@pytest.mark.parametrize("name", ["rows.csv", "study.json"])
def test_an_open_file_stops_a_sweep_only_if_it_has_drops_to_add(held_open, capsys, name):
    assert sweep(2) == 0
    described = Path("study-results/study.json").read_text()
    with held_open(f"study-results/{name}"):
        assert sweep(2, "--metric", "network_power") == 0
        assert sweep(3) == 1
    assert "close it and run again" in capsys.readouterr().err
    assert Path("study-results/study.json").read_text() == described
    assert not list(Path("study-results").glob("*-2.*"))
    assert sweep(3) == 0


def test_a_closed_pipe_is_no_error_to_report():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        ended = subprocess.run(
            [sys.executable, "-m", "cfmimo_fast", "info"], stdout=pipe, stderr=subprocess.PIPE
        )
    assert (ended.returncode, ended.stderr) == (1, b"")
