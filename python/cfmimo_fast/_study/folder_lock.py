"""One run at a time in a study's folder, also on file systems that have no locks."""

import errno
import json
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import filelock
import psutil

from .._util.atomic import errors_naming

LOCK_FILE, OWNER_FILE = ".lock", ".owner"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_CLOCK_SLACK = 5.0  # seconds by which a process's start may seem to move


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    _clear_dead_owner(folder)  # also where locks work: another host's mount may lack them
    with _system_lock(folder) if _has_locks(folder) else _owner_file(folder):
        yield


def _has_locks(folder: Path) -> bool:
    """Asked directly, since filelock's releases variously raise, fall back, or report a holder."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            return False
    return True


def _system_lock(folder: Path) -> AbstractContextManager[object]:
    try:
        return filelock.FileLock(folder / LOCK_FILE).acquire(timeout=0)
    except filelock.Timeout:
        raise _in_use(folder) from None


@contextmanager
def _owner_file(folder: Path) -> Iterator[None]:
    """Unlike a lock, the file outlives a kill, so it says whose it is."""
    path = folder / OWNER_FILE
    owner = {"format_version": 1, "host": socket.gethostname(), "pid": os.getpid()}
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise _in_use(folder) from None
    try:
        with errors_naming(path), file:
            json.dump(owner | {"started": psutil.Process().create_time()}, file)
        yield
    finally:
        path.unlink(missing_ok=True)


def _clear_dead_owner(folder: Path) -> None:
    path = folder / OWNER_FILE
    try:
        owner = json.loads(path.read_bytes())
        host, pid, started = str(owner["host"]), int(owner["pid"]), float(owner["started"])
    except FileNotFoundError:
        return
    except (ValueError, TypeError, KeyError):
        raise _perhaps_in_use(path, "another study") from None
    if host != socket.gethostname():
        raise _perhaps_in_use(path, f"process {pid} on {host}")
    if _is_running(pid, started):
        raise _in_use(folder)
    path.unlink(missing_ok=True)


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        is_same = abs(process.create_time() - started) < _CLOCK_SLACK  # numbers are used again
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _in_use(folder: Path) -> OSError:
    return BlockingIOError(f"{folder} is in use by a study that is still running")


def _perhaps_in_use(path: Path, owner: str) -> OSError:
    return BlockingIOError(
        f"{path.parent} was taken by {owner}, and this file system cannot tell whether that still runs; "
        f"if it has ended, remove {path.absolute()} and run again"
    )
