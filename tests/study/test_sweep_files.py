"""A study beside spreadsheets, typists, and file systems without locks."""

import csv
import errno
import json
import os
import socket
import sys

import pytest

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from cfmimo_fast._study import dispatch
from cfmimo_fast._study.study_file import read_study
from solving import run_python
from study_tools import SMALL, running, saved_rows, wait_until
from systems import linux_only

STUDY = {"scenario": SMALL, "methods": ["conventional"], "drops": 2, "workers": 1}


def methods_in(path):
    with path.open(newline="") as file:
        return [row["method"] for row in csv.DictReader(file)]


def test_no_label_becomes_a_formula(tmp_path):
    labels = ["=1+1", "+3 dB", "-a", "@b", " =c", "'=1+1", "-3", "a=b"]
    safe = ["'=1+1", "'+3 dB", "'-a", "'@b", "' =c", "''=1+1", "-3", "a=b"]
    tables = "".join(f'[methods."{label}"]\nprecoder = "conventional"\n' for label in labels)
    (tmp_path / "study.toml").write_text(f"drops = 1\n[scenario]\nnum_subcarriers = 2\n{tables}")
    for _ in ("run", "resume"):
        assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path), "--workers", "1"]) == 0
        assert methods_in(tmp_path / "rows.csv") == methods_in(tmp_path / "summary.csv") == safe


def test_rows_with_a_bare_label_are_still_read(tmp_path, monkeypatch):
    study = STUDY | {"methods": {"=1+1": {"precoder": "conventional"}}, "out": tmp_path}
    cf.sweep(**study)
    (tmp_path / "rows.csv").write_text((tmp_path / "rows.csv").read_text().replace("'=", "="))
    monkeypatch.setattr(dispatch, "evaluate", pytest.fail)
    assert cf.sweep(**study).table["method"].tolist() == ["=1+1"] * 2


@pytest.mark.parametrize(
    "text",
    [
        'methods = ["Exact", "PLAN"]\n[grid]\nfading = ["Kronecker", "Local_Scattering"]',
        '[methods.a]\nprecoder = "Exact"\nminimize = "Network"\nmethod = "NEWTON"',
        'methods = "Plan"\n[scenario]\nfading = "KRONECKER"',
    ],
)
def test_choices_in_any_letter_case(tmp_path, text):
    (tmp_path / "typed").write_text(text)
    (tmp_path / "lower").write_text(text.lower())
    assert read_study(tmp_path / "typed").description() == read_study(tmp_path / "lower").description()


def test_a_label_in_another_case_names_its_precoder_and_keeps_its_spelling(tmp_path):
    (tmp_path / "typed").write_text("[methods.Exact]")
    (method,) = read_study(tmp_path / "typed").recipe.methods
    assert (method.label, method.precoder) == ("Exact", "exact")


@pytest.fixture(params=["ENOLCK", "ENOSYS", "ENOTSUP"])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), request.param)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_a_study_runs_without_locks_and_alone(tmp_path, no_locks, monkeypatch):
    evaluate = dispatch.evaluate

    def with_a_rival(*arguments):
        with pytest.raises(OSError, match="still running"):
            cf.sweep(out=tmp_path, **STUDY)
        return evaluate(*arguments)

    monkeypatch.setattr(dispatch, "evaluate", with_a_rival)
    cf.sweep(out=tmp_path, **STUDY)
    assert len(saved_rows(tmp_path)) == 2
    assert sorted(os.listdir(tmp_path)) == ["rows.csv", "study.json"]


@pytest.mark.parametrize("no_locks", ["ENOLCK"], indirect=True)
def test_resuming_without_locks_after_a_kill(tmp_path, no_locks, monkeypatch):
    script = f"""
import fcntl, time, cfmimo_fast as cf, cfmimo_fast._study.dispatch as dispatch
def refuse(*_): raise OSError({errno.ENOLCK}, "no locks")
fcntl.flock, dispatch.evaluate = refuse, lambda *_: time.sleep(90)
cf.sweep(out={str(tmp_path)!r}, **{STUDY!r})
"""
    with running([sys.executable, "-c", script]):
        wait_until((tmp_path / "rows.csv").exists)
    owner = tmp_path / ".owner"
    left = owner.read_text()

    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(socket, "gethostname", lambda: "another-node")
        with pytest.raises(OSError, match="if it has ended") as raised:
            cf.sweep(out=tmp_path, **STUDY)
        assert f"process {json.loads(left)['pid']}" in str(raised.value)
        assert f"remove {owner} " in str(raised.value)
        owner.unlink()
        cf.sweep(out=tmp_path, **STUDY)

    owner.write_text(left)
    cf.sweep(out=tmp_path, **STUDY | {"drops": 3})
    assert len(saved_rows(tmp_path)) == 3


@pytest.mark.parametrize("separator", [",", ";", "|", "\t"])
def test_no_cell_is_a_formula_whatever_the_separator(tmp_path, monkeypatch, separator):
    labels = ["a;=1+1;", "b|+1|", 'c;"=1"', "d;-3", "e;'=1", "f,=1", "g;h"]
    study = STUDY | {"methods": {label: {"precoder": "conventional"} for label in labels}, "out": tmp_path}
    cf.sweep(**study)
    rows = csv.reader((tmp_path / "rows.csv").read_text().splitlines(), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.lstrip('" ').startswith(tuple("=+-@"))]
    monkeypatch.setattr(dispatch, "evaluate", pytest.fail)
    assert cf.sweep(**study).table["method"].tolist() == labels * 2


def test_rows_that_marked_only_a_labels_beginning_are_still_read(tmp_path, monkeypatch):
    study = STUDY | {"methods": {"=a;=b": {"precoder": "conventional"}}, "out": tmp_path}
    cf.sweep(**study)
    (tmp_path / "rows.csv").write_text((tmp_path / "rows.csv").read_text().replace(";'=", ";="))
    monkeypatch.setattr(dispatch, "evaluate", pytest.fail)
    assert cf.sweep(**study).table["method"].tolist() == ["=a;=b"] * 2


@linux_only
def test_a_failed_write_names_the_rows(tmp_path):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    sweep = f"cf.sweep(methods=['exact'], drops=99, workers=1, out={str(tmp_path)!r})"
    failed = run_python(
        f"import sys; sys.dont_write_bytecode = True; import cfmimo_fast as cf; {limited}; {sweep}",
        check=False,
    )
    assert "rows.csv" in failed.stderr.splitlines()[-1]
