"""How many cores this process may keep busy.

loky counts them too, but is slow to import and misses the quota of a nested control group, such as a
systemd service's.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PROCESS = Path("/proc/self")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Slurm only says how many a task was given, unless the cluster is set up to bind them.
    return min(cores, _quota(PROCESS) or cores, count_in_variable("SLURM_CPUS_PER_TASK") or cores)


def count_in_variable(name: str) -> int:
    """Or 0 if it holds none, since a value that is meant for another program is not ours to refuse."""
    first = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP allows one for each level of nesting
    return int(first) if first.isdecimal() else 0


@cache  # reading the files takes longer than a small solve
def _quota(process: Path) -> int | None:
    """The tightest CPU quota of Linux's control groups, rounded up to whole cores."""
    quotas = []
    with suppress(OSError, ValueError):
        for folder in _group_folders(process):
            for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
                with suppress(OSError, ValueError):  # a group without a quota has no file, "max" or -1
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    if quota > 0 and period > 0:
                        quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _group_folders(process: Path) -> Iterator[Path]:
    """Those of the process's group and of the groups above it, as far as they are mounted."""
    groups, mounts = (os.fsdecode((process / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    for controllers, group in re.findall(r"^\d+:((?:[^:]*\bcpu\b[^:]*)?):(.*)$", groups, re.MULTILINE):
        kind = r"cgroup \S* \S*\bcpu\b" if controllers else "cgroup2 "
        for paths in re.findall(rf"^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}", mounts, re.MULTILINE):
            # A container may see only a part of the tree. Spaces and backslashes are written in octal.
            top, mount = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), each) for each in paths)
            if Path(group).is_relative_to(top):
                own = Path(group).relative_to(top)
                yield from (mount / each for each in (own, *own.parents))
