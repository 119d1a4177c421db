"""Studies in real worker processes, and what is left when they are stopped."""

import multiprocessing.util
import os
import re
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest
import threadpoolctl

import cfmimo_fast as cf
from cfmimo_fast._study.local_pool import local_pool
from study_tools import CFMIMO, SMALL, frame, is_alive, running, saved_rows, wait_until
from systems import posix_only

ENDLESS = 'drops = 100000\nmethods = ["conventional", "exact"]\n[scenario]\nnum_subcarriers = 16\n'


def test_workers_do_not_change_the_results():
    study = {"grid": {"num_users": [2, 5, 13]}, "scenario": SMALL, "drops": 20}
    alone, together = (frame(cf.sweep(**study, workers=workers)) for workers in (1, 3))
    pd.testing.assert_frame_equal(alone, together, check_exact=True)
    assert not [child for child in psutil.Process().children() if "LokyProcess" in " ".join(child.cmdline())]


@pytest.mark.parametrize(
    "from_file", [True, False], ids=["script without a guard", "no file, as in a notebook"]
)
def test_the_callers_code_runs_once(tmp_path, from_file):
    code = (
        "import cfmimo_fast as cf\nprint('start', flush=True)\n"
        f"print(cf.sweep(scenario={SMALL}, methods=['exact'], drops=4, workers=2))"
    )
    (tmp_path / "script.py").write_text(code)
    command = [sys.executable, "script.py" if from_file else "-"]
    done = subprocess.run(command, input=code, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("start\n<SweepResult: 1 points x 4 drops x 1 methods; 4 ok>\n", "")


def test_no_thread_outlives_the_pool(monkeypatch):
    def dawdle(*_):
        if threading.current_thread().daemon:
            time.sleep(0.05)

    monkeypatch.setattr(multiprocessing.util, "debug", dawdle)  # loky's threads call it as they end
    before = set(threading.enumerate())
    with local_pool(1, preload=()) as pool:
        assert pool.submit(abs, -1).result() == 1
    assert set(threading.enumerate()) <= before


def test_a_worker_starts_no_blas_threads(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with local_pool(1, preload=("numpy",)) as pool:
        libraries = pool.submit(threadpoolctl.threadpool_info).result()
    assert {library["num_threads"] for library in libraries} == {1}


def test_a_drop_uses_one_thread_and_the_callers_setting_returns(monkeypatch):
    def blas_threads():
        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    def recording(*arguments, **options):
        seen.append((options["threads"], blas_threads()))
        return cf.solve(*arguments, **options)

    seen = []
    monkeypatch.setattr("cfmimo_fast._study.precoders.solve", recording)
    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        cf.sweep(scenario=SMALL, methods=["exact"], drops=1, workers=1)
        assert (seen, blas_threads()) == ([(1, {1})], before)


def ctrl_c(process, workers):
    os.killpg(process.pid, signal.SIGINT)


def kill(process, workers):
    process.kill()


def kill_a_worker(process, workers):
    workers[0].kill()


@posix_only
@pytest.mark.parametrize(
    ("stop", "status", "last_line"),
    [
        (ctrl_c, 130, "cfmimo: interrupted"),
        (kill, -9, None),
        (kill_a_worker, 1, "cfmimo: error: a worker process died"),
    ],
)
def test_a_stopped_study_leaves_no_process_and_resumes(tmp_path, stop, status, last_line):
    (tmp_path / "study.toml").write_text(ENDLESS)
    out = tmp_path / "study-results"
    with running([*CFMIMO, "sweep", "study.toml", "--workers", "2"], cwd=tmp_path) as process:
        wait_until(lambda: len(saved_rows(out)) >= 40)
        children = psutil.Process(process.pid).children(recursive=True)
        workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
        assert len(workers) == 2
        stop(process, workers)
        errors = process.communicate(timeout=30)[1]
    wait_until(lambda: not any(map(is_alive, children)), seconds=10)
    assert process.returncode == status
    if last_line:
        assert errors.splitlines()[-1].startswith(last_line)
        assert all(line.startswith("cfmimo: ") for line in errors.splitlines())

    before = saved_rows(out)
    drops = max(int(row[0]) for row in before) + 5
    study = {"scenario": {"num_subcarriers": 16}, "methods": ["conventional", "exact"], "drops": drops}
    cf.sweep(**study, out=out, workers=1)
    cf.sweep(**study, out=tmp_path / "unbroken", workers=1)
    assert saved_rows(out) == saved_rows(tmp_path / "unbroken")
    assert set(map(tuple, before)) < set(map(tuple, saved_rows(out)))


@posix_only
def test_a_terminal_shows_a_progress_bar():
    import termios

    code = f"import cfmimo_fast as cf; cf.sweep(scenario={SMALL}, methods=['exact'], drops=4, workers=1)"
    screen, terminal = os.openpty()
    try:
        termios.tcsetwinsize(terminal, (24, 80))
        subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True, timeout=60)
        assert "4/4" in os.read(screen, 10000).decode()
    finally:
        os.close(screen)
        os.close(terminal)


@pytest.mark.long
def test_each_planner_kernel_is_compiled_once_for_all_workers(tmp_path):
    code = (
        "import cfmimo_fast as cf\n"
        f"cf.sweep(scenario={SMALL}, methods={{'plan': {{'power_limit': 1.0}}}}, drops=40, workers=3)"
    )
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    log = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables, text=True)
    saved = re.findall(r"data saved to '(.*?)'", log)
    assert 0 < len(saved) == len(set(saved))
    # Only a worker that meets a refusal loads the kernel for its back-off.
    loaded = set(re.findall(r"data loaded from '(.*?)'", log))
    assert {name for name in saved if "greatest_trace" not in name} <= loaded <= set(saved)
