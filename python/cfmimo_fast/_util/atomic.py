"""Writing a file so that readers see the old one or the whole new one."""

import errno
import itertools
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

IN_USE = "seems to be open in another program, such as Excel; close it"

_collected: ContextVar[list[str] | None] = ContextVar("files_in_use", default=None)


@contextmanager
def collect_files_in_use() -> Iterator[list[str]]:
    """Inside the block, a file that is in use adds a message and raises no error, so output goes on."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def is_in_use(path: Path) -> bool:
    """Windows also refuses to move an open file onto itself."""
    try:
        os.replace(path, path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that writing would, so that a command can fail before its long work."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EEXIST, "Not a regular file", os.fspath(path))
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, "No such folder", os.path.dirname(path) or str(target.parent))
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "Not writable", os.fspath(path))


@contextmanager
def errors_naming(path: str | os.PathLike[str], temporary: Path | None = None) -> Iterator[None]:
    """A failed write, as on a full disk, names no file or the temporary one. This names the user's."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to ``path`` if the block succeeds."""
    check_writable(path)
    target = Path(os.path.realpath(path))  # write through a symbolic link, as open() would
    temporary = target.with_name(f".partial-{os.urandom(8).hex()}{Path(path).suffix}")
    try:
        with errors_naming(path, temporary):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            _replace(target, temporary, os.fspath(path))
    finally:
        temporary.unlink(missing_ok=True)


def _replace(target: Path, temporary: Path, name: str) -> None:
    """On Windows, a file cannot be replaced while another program has it open."""
    try:
        os.replace(temporary, target)
    except PermissionError as error:
        if not target.exists():
            raise
        numbered = (target.with_stem(f"{target.stem}-{number}") for number in itertools.count(2))
        kept = temporary.rename(next(each for each in numbered if not os.path.lexists(each)))
        message = f"{name} {IN_USE}. The new content is in {kept.name}, in the same folder"
        if (messages := _collected.get()) is None:
            raise PermissionError(message) from error
        messages.append(message)
