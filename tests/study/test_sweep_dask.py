"""Studies on a Dask scheduler and two worker processes on loopback, started with the manual's commands."""

import functools
import itertools
import json
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import dask
import distributed
import pandas as pd
import psutil
import pytest

import cfmimo_fast as cf
from cfmimo_fast._study import dask_cluster, definition, evaluation
from doc_samples import marked_sample
from study_tools import CFMIMO, SMALL, frame, running, saved_rows, wait_until
from systems import posix_only

ADDRESS = "tcp://HOST:8786"
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SILENT = {"stderr": subprocess.DEVNULL}


def documented(start, address=ADDRESS):
    lines = marked_sample().splitlines()
    (line,) = (line for line in lines if line.startswith(f"$ {start}") and "HOST" in line)
    program, *words = shlex.split(line[2:].replace(ADDRESS, address), comments=True)
    return [*(CFMIMO if program == "cfmimo" else [sys.executable, "-m", program]), *words]


def start_scheduler(stack, folder):
    contact = folder / "scheduler.json"
    command = [*documented("dask scheduler"), *ON_LOOPBACK, "--port", "0", "--scheduler-file", contact]
    process = stack.enter_context(running(command, **SILENT))
    wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    return process, json.loads(contact.read_text())["address"]


def start_worker(stack, folder, address):
    alone = ["--nworkers", "1", "--no-nanny", "--local-directory", folder]
    return stack.enter_context(running([*documented("dask worker", address), *ON_LOOPBACK, *alone], **SILENT))


def doom_a_worker(client, moment):
    """Have one worker killed the second time it reaches a moment, which a kill from outside rarely hits."""

    def arm(dask_worker):
        calls = itertools.count(1)

        def deadly(function):
            def call(*arguments, **options):
                if next(calls) == 2:
                    psutil.Process().kill()
                return function(*arguments, **options)

            return functools.wraps(function)(call)

        if moment == "computing":
            dask_worker.execute = deadly(dask_worker.execute)
        else:
            dask_worker.handlers["get_data"] = deadly(dask_worker.handlers["get_data"])

    client.run(arm, workers=[min(client.nthreads())])


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:
        _, address = start_scheduler(stack, folder)
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        yield SimpleNamespace(
            address=address, client=client, add_worker=lambda: start_worker(stack, folder, address)
        )


@pytest.fixture
def cluster(shared_cluster):
    """The scheduler with two workers, however many the last test killed."""
    for _ in range(2 - len(shared_cluster.client.nthreads())):
        shared_cluster.add_worker()
    shared_cluster.client.wait_for_workers(2, timeout=60)
    return shared_cluster


def test_a_cluster_gives_the_same_rows_and_keeps_nothing(cluster):
    study = {"grid": {"num_users": [2, 5, 13]}, "scenario": SMALL, "drops": 10}
    remote, local = cf.sweep(**study, client=cluster.client), cf.sweep(**study, workers=1)
    pd.testing.assert_frame_equal(frame(remote), frame(local), check_exact=True)
    wait_until(lambda: not any(cluster.client.has_what().values()), seconds=10)


def test_a_function_runs_on_a_cluster(cluster):
    study = {
        "scenario": SMALL,
        "methods": {"mine": lambda problem: problem.channel.conj().swapaxes(1, 2)},
        "drops": 3,
    }
    remote, local = cf.sweep(**study, client=cluster.client), cf.sweep(**study, workers=1)
    assert frame(remote).status.eq("ok").all()
    pd.testing.assert_frame_equal(frame(remote), frame(local), check_exact=True)


def test_the_manuals_python_sample(cluster):
    sample = marked_sample()
    names = {"cf": cf}
    exec(sample.replace(ADDRESS, cluster.address), names)
    assert set(names["result"].table["status"]) == {"ok"}


def test_an_error_on_a_worker_reaches_the_caller(cluster):
    with dask_cluster.dask_cluster(cluster.client) as engine, pytest.raises(ValueError, match="'many'"):
        engine.submit(int, "many").result(timeout=60)


def stopped_study(folder, address, stop):
    """The exit status and last message of a study stopped mid-run. Dask may also log a broken connection."""
    (folder / "users.toml").write_text('drops = 100000\nmethods = ["exact"]\n')
    with running(documented("cfmimo sweep", address), cwd=folder) as process:
        wait_until(lambda: len(saved_rows(folder / "users-results")) >= 20)
        stop(process)
        errors = process.communicate(timeout=90)[1]
    assert "distributed.client" not in errors
    return process.returncode, [line for line in errors.splitlines() if line.startswith("cfmimo: ")][-1]


@posix_only
def test_ctrl_c_stops_a_study_and_leaves_the_cluster_idle(cluster, tmp_path):
    ending = stopped_study(tmp_path, cluster.address, lambda process: process.send_signal(signal.SIGINT))
    assert ending == (130, "cfmimo: interrupted")
    wait_until(lambda: not any(cluster.client.processing().values()))


def test_a_scheduler_lost_mid_run_is_named(tmp_path):
    with ExitStack() as stack:
        scheduler, address = start_scheduler(stack, tmp_path)
        start_worker(stack, tmp_path, address)
        status, line = stopped_study(tmp_path, address, lambda _: scheduler.kill())
    assert status == 1
    assert "Dask scheduler" in line


@pytest.fixture(scope="module")
def unbroken_rows(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    cf.sweep(scenario={"num_subcarriers": 16}, methods=["exact"], drops=400, workers=1, out=out)
    return saved_rows(out)


@pytest.mark.parametrize("moment", ["computing", "handing over a result"])
def test_a_worker_killed_mid_run_loses_no_row(cluster, unbroken_rows, tmp_path, moment):
    (tmp_path / "users.toml").write_text('drops = 400\nmethods = ["exact"]\nscenario.num_subcarriers = 16\n')
    out = tmp_path / "users-results"
    doom_a_worker(cluster.client, moment)
    with running(documented("cfmimo sweep", cluster.address), cwd=tmp_path) as process:
        assert (process.communicate(timeout=90)[1], process.returncode) == ("", 0)
    assert len(cluster.client.nthreads()) == 1
    assert saved_rows(out) == unbroken_rows


@pytest.mark.parametrize("had_a_worker", [False, True])
def test_waiting_for_workers_is_announced_and_a_lost_scheduler_is_an_error(
    tmp_path, monkeypatch, had_a_worker
):
    monkeypatch.setattr(dask_cluster, "PATIENCE_SECONDS", 0.1)
    with ExitStack() as stack:
        scheduler, address = start_scheduler(stack, tmp_path)
        if had_a_worker:
            start_worker(stack, tmp_path, address)
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=60)
                doom_a_worker(client, "handing over a result")
        notices = []

        def kill_on_notice(message, **_):
            notices.append(message)
            scheduler.kill()

        monkeypatch.setattr(dask_cluster, "warnings", SimpleNamespace(warn=kill_on_notice))
        # Dask tries this long to reconnect. The first connection must fit in it too, even on a busy machine.
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "5s"}))
        with pytest.raises(ConnectionError, match="Dask scheduler"):
            cf.sweep(scenario=SMALL, methods=["exact"], client=address)
    assert notices == ["the Dask scheduler has no workers; the study waits for one"]


def test_an_address_with_no_scheduler_is_named():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            cf.sweep(scenario=SMALL, client=address)


def test_a_worker_with_another_version_refuses():
    recipe = definition.Recipe((), 0, library_version="0.0.1")
    with pytest.raises(ValueError, match="install the same version everywhere"):
        evaluation.evaluate(recipe, [])
