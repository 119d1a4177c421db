"""The default counts of threads and workers under a CPU quota, on made-up /proc and cgroup files."""

import os

import loky
import pytest

from cfmimo_fast._exact import cores, native
from cfmimo_fast._study.local_pool import default_workers
from systems import linux_only

pytestmark = linux_only

V2, V1 = "cgroup2 cgroup2 rw,nsdelegate", "cgroup cgroup rw,cpu,cpuacct"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine of 16 cores, with the part `top` of a cgroup tree mounted and holding `files`."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(loky, "cpu_count", lambda: 16)
    monkeypatch.setattr(cores, "PROCESS", tmp_path)
    for name in ("CFMIMO_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def make(groups, kind, files, top="/"):
        mount = str(tmp_path / "the groups").replace("\\", r"\134").replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(groups + "\n")
        (tmp_path / "mountinfo").write_bytes(
            b"20 1 8:1 / /caf\xe9 rw - ext4 /dev/sda1 rw\n"
            + f"33 20 0:30 {top} {mount} rw,relatime shared:9 - {kind}\n".encode()
        )
        for name, text in files.items():
            path = tmp_path / "the groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return make


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "kind", "files", "expected"),
    [
        ("0::/", V2, {"cpu.max": "200000 100000"}, 2),
        ("0::/", V2, {"cpu.max": "125000 50000"}, 3),
        ("0::/", V2, {"cpu.max": "1000 100000"}, 1),
        ("0::/", V2, {"cpu.max": "6400000 100000"}, 16),
        ("0::/", V2, {"cpu.max": "max 100000"}, 16),
        ("0::/a/b:c", V2, {"a/cpu.max": "500000 100000", "a/b:c/cpu.max": "300000 100000"}, 3),
        ("0::/a/b/c", V2, {"a/cpu.max": "200000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("0::/a", V2, {"other/cpu.max": "100000 100000", "a/below/cpu.max": "100000 100000"}, 16),
        ("0::/a/b", V2, {"cpu.max": "400000 100000", "a/cpu.max": "", "a/b/cpu.max": "5 0"}, 4),
        ("4:cpu,cpuacct:/", V1, version_1(".", 400000), 4),
        ("4:cpu,cpuacct:/", V1, version_1(".", -1), 16),
        ("5:memory:/\n4:cpuacct,cpu:/a/b\n0::/", V1, version_1("a", 300000) | version_1("a/b", -1), 3),
        ("5:cpuset:/a\n4:cpu:/b", V1, version_1("a", 100000) | version_1("b", 500000), 5),
        ("not a group", V2, {"cpu.max": "200000 100000"}, 16),
    ],
)
def test_the_tightest_quota_above_the_process_counts(machine, groups, kind, files, expected):
    machine(groups, kind, files)
    assert (native.default_threads(), default_workers()) == (expected, expected)


@pytest.mark.parametrize(("group", "expected"), [(r"/pod\x2d1", 4), (r"/pod\x2d1/job", 2), ("/other", 16)])
def test_a_container_that_sees_only_its_part_of_the_tree(machine, group, expected):
    machine(f"4:cpu:{group}", V1, version_1(".", 400000) | version_1("job", 200000), top=r"/pod\134x2d1")
    assert native.default_threads() == expected


def test_a_system_without_control_groups(machine):
    assert native.default_threads() == 16


def test_the_user_may_ask_for_more_than_the_quota(machine, monkeypatch):
    machine("0::/", V2, {"cpu.max": "200000 100000"})
    assert native.thread_count(5) == 5
    monkeypatch.setenv("CFMIMO_NUM_THREADS", "8")
    assert (native.default_threads(), default_workers()) == (8, 2)


def test_the_quota_is_read_once(machine):
    for quota in (200000, 400000):
        machine("0::/", V2, {"cpu.max": f"{quota} 100000"})
        assert native.default_threads() == 2


@pytest.mark.parametrize(
    ("own", "shared", "expected"),
    [("", "", 16), ("", "2,1", 2), ("", "64", 16), ("", "x", 16), ("19", "2", 19)],
)
def test_thread_variables(machine, monkeypatch, own, shared, expected):
    monkeypatch.setenv("CFMIMO_NUM_THREADS", own)
    monkeypatch.setenv("OMP_NUM_THREADS", shared)
    assert native.default_threads() == expected


def test_a_thread_variable_that_is_no_number(monkeypatch):
    monkeypatch.setenv("CFMIMO_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="CFMIMO_NUM_THREADS"):
        native.default_threads()
