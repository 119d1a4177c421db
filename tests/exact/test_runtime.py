"""Threads, processes, signals, memory and instruction sets."""

import platform
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cfmimo_fast as cf
import soak
from cfmimo_fast._exact import native
from cfmimo_fast._study.local_pool import default_workers
from solving import paper_drop, run_python
from systems import linux_only


@pytest.mark.parametrize("options", [{}, {"power_limit": 0.5}, {"minimize": "network"}])
def test_results_do_not_depend_on_the_thread_count(options):
    link = paper_drop(0, num_subcarriers=203)
    first, *others = (cf.solve(*link, antennas_per_ap=8, threads=count, **options) for count in (1, 2, 3, 50))
    for other in others:
        np.testing.assert_array_equal(other.precoder, first.precoder)
        assert other.gap == first.gap


def test_several_python_threads():
    links = [paper_drop(seed, num_subcarriers=100) for seed in range(4)]
    expected = [cf.solve(*link).gap for link in links]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda link: cf.solve(*link, threads=2).gap, links * 5)) == expected * 5


@linux_only
def test_a_forked_child_can_solve():
    run_python("""
        import os
        link = paper_drop(0)
        gap = cf.solve(*link, threads=2).gap
        if (child := os.fork()) == 0:
            os._exit(cf.solve(*link, threads=2).gap != gap)
        assert os.waitpid(child, 0)[1] == 0
    """)


@linux_only
def test_forks_while_another_thread_solves():
    run_python("""
        import os, threading
        link = paper_drop(0, num_subcarriers=64)
        gap, done = cf.solve(*link, threads=2).gap, threading.Event()
        def keep_solving():
            while not done.is_set():
                cf.zero_forcing(*link, threads=3)
        threading.Thread(target=keep_solving, daemon=True).start()
        for _ in range(50):
            if (child := os.fork()) == 0:
                os._exit(cf.solve(*link, threads=2).gap != gap)
            assert os.waitpid(child, 0)[1] == 0
        done.set()
    """)


@pytest.mark.parametrize("max_iter", [1, 10**9])
def test_python_can_exit_while_a_daemon_thread_solves(max_iter):
    run_python(f"""
        import sys, threading, time
        def keep_solving(link=paper_drop(0)):
            while True:
                cf.solve(*link, method="fixed_point", tol=1e-16, max_iter={max_iter}, threads=2)
        class SlowExit:
            def __del__(self, sleep=time.sleep):
                sleep(0.3)
        sys.modules["slow_exit"] = SlowExit()
        threading.Thread(target=keep_solving, daemon=True).start()
        time.sleep(0.05)
    """)


@linux_only
def test_threads_end_when_idle_and_come_back():
    run_python("""
        import os, time
        link = paper_drop(0)
        count = lambda: len(os.listdir("/proc/self/task"))
        before, gap = count(), cf.solve(*link, threads=1).gap
        for _ in range(2):
            assert all(cf.solve(*link, threads=3).gap == gap and count() <= before + 4 for _ in range(20))
            while count() > before:
                time.sleep(0.01)
    """)


@linux_only
@pytest.mark.parametrize("shape", [(64, 8, 200), (3, 64, 8, 200), (8, 600, 1500), (1, 32, 20000)])
def test_ctrl_c_stops_a_long_solve(shape):
    # The timer's thread also shows that the GIL is free.
    done = run_python(f"""
        import os, signal, threading, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        channel = reference.random_channel(np.random.default_rng(0), *{shape})
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.process_time()
        try:
            cf.solve(channel, 1.0, 1.0, method="fixed_point", tol=1e-13, max_iter=10**9, threads=2)
        except KeyboardInterrupt:
            print(time.process_time() - start)
    """)
    assert float(done.stdout) < 2 * 1.3


@pytest.mark.parametrize("instruction_set", native.available_instruction_sets())
def test_short_soak_on_each_instruction_set(instruction_set):
    code = f"""
        import soak
        assert cf._exact.native.instruction_set() == "{instruction_set}"
        counts = soak.soak(range(800))
        assert soak.flagged_share(counts) < 1e-3, counts
        assert counts[True, "certified"] > 500 and counts[True, "limits too low"] > 50, counts
        assert counts[False, "certified"] > 20 and counts[False, "dependent users"] > 10, counts
        assert_certified(cf.solve(*paper_drop(0)), *paper_drop(0))
    """
    run_python(code, CFMIMO_ISA=instruction_set)


def test_the_soak_notices_a_wrong_answer(monkeypatch):
    problem = {"channel": paper_drop(0, num_subcarriers=4)[0], "target_snr": 1.0, "noise_power": 1e-12}
    problem["antennas_per_ap"] = [64]
    monkeypatch.setattr(cf, "solve", cf.zero_forcing)
    with pytest.raises(AssertionError):
        soak.judge(problem)


def test_an_unknown_instruction_set_is_named():
    assert "CFMIMO_ISA is 'sse9'" in run_python("", check=False, CFMIMO_ISA="sse9").stderr


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu-user on x86-64"
)
def test_a_processor_without_avx():
    code = """
        assert cf._exact.native.instruction_set() == "baseline"
        channel = faded_channel(0, 20, 4, 16)
        assert_certified(cf.solve(channel, 1.0, 1.0, power_limit=100), channel, power_limit=100)
    """
    # The host may have pinned NumPy's BLAS to a newer processor.
    run_python(code, prefix=("qemu-x86_64", "-cpu", "Nehalem"), CFMIMO_ISA="", OPENBLAS_CORETYPE="Nehalem")


def test_solving_imports_nothing_heavy():
    run_python("""
        import sys
        cf.solve(*paper_drop(0))
        assert not {"numba", "scipy", "matplotlib", "h5py", "dask", "torch"} & set(sys.modules)
    """)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="asks glibc's malloc")
@pytest.mark.memory
def test_memory_does_not_grow():
    code = """
        small, threaded = faded_channel(0, 9, 3, 12), faded_channel(0, 40, 8, 50)
        def solve_many(count):
            for index in range(count):
                channel = small if index % 10 else threaded
                try:
                    cf.solve(channel, 1.0, 1.0, threads=2, power_limit=[None, 50.0, 1e-3][index % 3])
                except cf.InfeasibleError:
                    pass
        def count_mappings():
            return len(Path("/proc/self/maps").read_text().splitlines())
        solve_many(300)
        held, mappings = allocated_bytes(), count_mappings()
        solve_many(10_000)
        # Caches take about 25 kB. Losing the smallest block in each call would take 320 kB.
        assert (growth := allocated_bytes() - held) < 100_000, growth
        assert (growth := count_mappings() - mappings) < 50, growth  # such as the stacks of threads
    """
    run_python(code, PYTHONMALLOC="malloc")  # so that Python's objects count too


@linux_only
@pytest.mark.memory
def test_thousands_of_antennas_need_no_matrix_over_all_of_them():
    run_python("""
        channel = reference.random_channel(np.random.default_rng(0), 16, 16, 4096)
        before = memory("VmRSS")
        solution = cf.solve(channel, 1.0, 1.0, threads=2)
        assert memory("VmHWM") - before < 4096**2 * 8
        assert_certified(solution, channel)
    """)


@linux_only
@pytest.mark.memory
def test_every_entry_point_says_what_was_too_large(tmp_path):
    run_python(f"""
        import contextlib, io, resource
        import pytest
        from cfmimo_fast._cli import main
        channel = reference.random_channel(np.random.default_rng(0), 1, 20_000, 2)
        np.save(path := {str(tmp_path / "h.npy")!r}, channel)
        cf.plan(cf.KroneckerStatistics(np.ones((2, 2)), [np.eye(4)] * 2), 1.0, 1.0)  # loads Numba
        statistics = cf.KroneckerStatistics(np.ones((2, 20_000)), [np.eye(1)] * 20_000)
        room = memory("VmSize") + 500_000_000
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
        users = "matrices over the 20,000 users who share a subcarrier, at 6.4 GB"
        with pytest.raises(MemoryError, match=users):
            cf.solve_sinr(channel, 1e-6, 1.0, threads=1)
        with pytest.raises(MemoryError, match="matrices over the 20,000 APs, at 3.2 GB"):
            cf.plan(statistics, 1.0, 1.0)
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            assert main(["solve", path, "--sinr-db=-60", "--noise-power=1", "--threads=1"]) == 1
        assert users in printed.getvalue()
    """)


@linux_only
@pytest.mark.parametrize("batch", [(), (4,)])
@pytest.mark.memory
def test_running_out_of_memory_is_a_memory_error(batch):
    # The precoder fits, and the scratch space does not. In a batch the workers run out too.
    run_python(f"""
        import resource
        channel = reference.random_channel(np.random.default_rng(0), *{batch}, 1, 300, 3000)
        room = memory("VmSize") + channel.nbytes + 60_000_000
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
        try:
            cf.solve(channel, 1.0, 1.0, threads=2)
        except MemoryError as error:
            assert "matrices over the 3,000 antennas, at 0.072 GB" in str(error)
        else:
            raise AssertionError("no MemoryError")
        assert np.all(cf.solve(channel[..., :2, :9], 1.0, 1.0).converged)
    """)


@pytest.mark.parametrize(("given", "most"), [("1", 1), ("999", 999), ("", 999), ("0", 999), ("many", 999)])
def test_threads_and_workers_keep_to_what_slurm_gave(monkeypatch, given, most):
    for name in ("SLURM_CPUS_PER_TASK", "CFMIMO_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    usual = np.array([native.default_threads(), default_workers()])
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
    assert [native.default_threads(), default_workers()] == np.minimum(usual, most).tolist()
