"""When Numba is imported, how its code is cached, and processes and threads."""

import multiprocessing
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import cfmimo_fast as cf
from plan_reference import plan_for
from systems import posix_only

PLAN = "print(cf.plan(cf.KroneckerStatistics([[1.0]], [[1, 0], [0, 1]]), 1, 1).antenna_power[0].round(6))"
# It compiles as the equations do, in a fraction of their time.
SMALL_KERNEL = """
import ctypes
from cfmimo_fast._plan.kernels.jit import for_the_core
from small_equations import equations
function = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3, ctypes.c_double, *[ctypes.c_void_p] * 5)
print(function(for_the_core(equations))(0, 0, 0, 1.0, 0, 0, 0, 0, 0))
"""
SMALL_EQUATIONS = """
from cfmimo_fast._plan.kernels.dense import has_settled
def equations(arrays, shapes, weights, accuracy, chosen, count, squared_slopes, hessian, error):
    return 0.5 * has_settled(0.0, 1.0, accuracy)
"""


@pytest.fixture(autouse=True)
def small_equations(tmp_path, monkeypatch):
    """The folder of their module, which child processes can import."""
    folder = tmp_path / "modules"
    folder.mkdir()
    (folder / "small_equations.py").write_text(SMALL_EQUATIONS)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    return folder


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", f"import sys, cfmimo_fast as cf\n{code}"],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def copied_kernels(tmp_path):
    """A private copy of the kernels, and code that makes a process use it."""
    source = Path(cf.__file__).parent / "_plan" / "kernels"
    copy = shutil.copytree(source, tmp_path / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    # An editable install has a finder of its own, which ignores a package's __path__.
    use_copy = f"""
from importlib.machinery import PathFinder
class Copy:
    def find_spec(name, path, target=None):
        if name.startswith("cfmimo_fast._plan.kernels."):
            return PathFinder.find_spec(name, [{str(copy)!r}])
sys.meta_path.insert(0, Copy)
"""
    return copy, use_copy


def watts(seed):
    return plan_for(cf.Scenario().draw(seed), minimize="network").consumption.network


def test_only_planning_imports_numba():
    code = """
drop = cf.Scenario(num_subcarriers=2).draw(0)
cf.solve(drop.channel, drop.target_snr, drop.noise_power), drop.statistics
print("numba" in sys.modules)
"""
    assert run(code).strip() == "False"


def test_a_second_process_compiles_nothing():
    watts(0)
    log = run(PLAN, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in log
    assert "saved" not in log


def test_only_compiling_is_announced_and_only_on_a_terminal(tmp_path):
    def said(folder, is_terminal):
        code = f"sys.stderr = sys.stdout\nsys.stderr.isatty = lambda: {is_terminal}\n{SMALL_KERNEL}"
        return run(code, NUMBA_CACHE_DIR=str(tmp_path / folder))

    assert "compiling the planner" in said("first", True)
    reset = "\x1b[0m"  # which colorama, if Numba finds it, writes to a terminal at exit
    assert said("first", True).removesuffix(reset) == said("second", False) == "0.5\n"


def test_only_the_public_api_of_numba_is_used():
    public = {"carray", "cfunc", "config", "extending", "njit"}
    sources = "\n".join(path.read_text() for path in Path(cf.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"numba\.(\w+)", sources)) == public
    assert not re.findall(
        r"from numba|numba as|numba\.\w+\._|llvm\w*\._|llvmlite\.(?!binding)|\b_nrt\b|pipeline_class", sources
    )


def test_planning_works_with_the_compiler_switched_off():
    assert run(PLAN, NUMBA_DISABLE_JIT="1").strip() == "128.0"


@posix_only
def test_kernels_need_no_writable_cache_folder(small_equations):
    blocked = small_equations / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(SMALL_KERNEL, NUMBA_DEBUG_CACHE="1", **folders).strip() == "0.5"


def test_kernels_run_when_the_cache_cannot_be_saved(tmp_path):
    full_disk = """
def refuse(event, arguments):
    if event == "open" and ".tmp." in str(arguments[0]):
        raise OSError(28, "No space left on device")
sys.addaudithook(refuse)
"""
    log = run(full_disk + SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1")
    assert log.strip() == "0.5"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: pickle.dumps(numba.__version__) * 2]
)
def test_a_damaged_cache_heals_itself(tmp_path, suffix, damage):
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "missing" / "folder"), "NUMBA_DEBUG_CACHE": "1"}
    run(SMALL_KERNEL, **environment)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    healing, healed = run(SMALL_KERNEL, **environment), run(SMALL_KERNEL, **environment)
    assert healing.split()[-1] == healed.split()[-1] == "0.5"
    assert "data saved" in healing
    assert "saved" not in healed


def test_a_change_to_a_kernel_in_another_file_is_seen(copied_kernels, tmp_path):
    copy, use_copy = copied_kernels
    for value in ("1", "22"):
        (copy / "dense.py").write_text(
            f"from .jit import kernel\n@kernel\ndef has_settled(a, b, c): return 2 * {value}"
        )
        assert float(run(use_copy + SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "cache"))) == float(value)


def test_unlike_processors_share_no_cache_file(tmp_path):
    other_host = "import llvmlite.binding\nllvmlite.binding.get_host_cpu_name = lambda: 'generic'\n"
    cache = tmp_path / "cache"
    for code, environment in (("", {}), (other_host, {}), ("", {"NUMBA_CPU_NAME": "generic"}), ("", {})):
        assert run(code + SMALL_KERNEL, NUMBA_CACHE_DIR=str(cache), **environment).strip() == "0.5"
    assert len(list(cache.rglob("*.nbi"))) == len(list(cache.rglob("*.nbc"))) == 3


@pytest.mark.parametrize("error", ["TimeoutError", "KeyboardInterrupt"])
def test_an_interruption_while_compiling_or_loading_reaches_the_user(tmp_path, error):
    code = f"""
import signal
def handler(number, frame):
    raise {error}
signal.signal(signal.SIGINT, handler)
waiting = [True]
def interrupt():
    return waiting and waiting.pop() and signal.raise_signal(signal.SIGINT)
sys.stderr.isatty = interrupt  # which is asked in the midst of compiling
sys.addaudithook(lambda event, details: event == "open" and str(details[0]).endswith(".nbc") and interrupt())
for attempt in range(2):
    try:
        exec({SMALL_KERNEL!r})
    except {error}:
        print("stopped")
assert signal.getsignal(signal.SIGINT) is handler
"""
    for _stage in ("compiling", "loading"):
        assert run(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["stopped", "0.5"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform does not fork")
def test_planning_after_fork():
    expected = [watts(seed) for seed in range(4)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(watts, range(4)).get(timeout=60) == expected


def test_planning_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(watts, range(16))) == [watts(seed) for seed in range(16)]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this platform has no interval timer")
@pytest.mark.parametrize("error", ["TimeoutError", "KeyboardInterrupt"])
def test_an_interruption_inside_a_kernel_reaches_the_user(error):
    code = f"""
import signal
drop = cf.Scenario(num_aps=32, num_users=16, fading="local_scattering").draw(0)
cf.plan(drop.statistics, 10, drop.noise_power)
def handler(number, frame):
    raise {error}
signal.signal(signal.SIGALRM, handler)
for attempt in range(50):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.005)
        while True:
            cf.plan(drop.statistics, 10, drop.noise_power)
    except {error}:
        print("stopped")
"""
    assert run(code).split() == ["stopped"] * 50


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this platform has no interval timer")
@pytest.mark.parametrize("jit_is_off", ["0", "1"])
def test_a_search_without_end_can_be_interrupted(jit_is_off):
    code = """
import signal
drop = cf.Scenario(num_aps=100, num_users=32).draw(0)
cf.plan(cf.KroneckerStatistics([[1.0]], [[1, 0], [0, 1]]), 1, 1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.2)
try:
    cf.plan(drop.statistics, 10, drop.noise_power, minimize="network", max_sets=10**30)
except KeyboardInterrupt:
    print("stopped")
"""
    assert run(code, NUMBA_DISABLE_JIT=jit_is_off).strip() == "stopped"


def test_other_threads_run_during_a_plan():
    """Without a switch of threads, this one runs again only when the planning one gives up the GIL."""
    drop, interval, ticks = cf.Scenario(num_aps=100, num_users=32).draw(0), sys.getswitchinterval(), 0
    plan_for(drop)
    sys.setswitchinterval(1000)
    try:
        with ThreadPoolExecutor(1) as pool:
            planning = pool.submit(plan_for, drop, minimize="network")
            while not planning.done():
                ticks += 1
                time.sleep(1e-4)
    finally:
        sys.setswitchinterval(interval)
    assert planning.result().converged
    assert ticks > 20
