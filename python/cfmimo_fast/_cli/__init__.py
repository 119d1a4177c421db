"""The ``cfmimo`` command.

Each subcommand is a module whose ``register(subparsers)`` sets ``run``, a function of the parsed arguments
that returns the exit status, or None for success.
"""

import argparse
import errno
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._util.atomic import collect_files_in_use
from .._util.extras import MissingExtraError
from .._version import __version__
from . import demo, info, matlab, reproduce, solve, sweep
from .options import spelling_as_flags

SUBCOMMANDS = [demo, solve, sweep, reproduce, info, matlab]

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.14 argparse takes "-1e2" and "-3,5" for unknown flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(MISUSED, f"cfmimo: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    # A file's name or a label may hold what the terminal cannot encode.
    for stream, errors in ((sys.stdout, "replace"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=errors)
    parser = _Parser(prog="cfmimo", description="Energy-saving precoders for cell-free massive MIMO.")
    parser.add_argument("--version", action="version", version=f"cfmimo-fast {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in SUBCOMMANDS:
        subcommand.register(subparsers)
    with collect_files_in_use() as in_use:
        status = _run(parser, argv)
    for message in in_use:
        _say("error", message)
    return FAILED if in_use and status != INTERRUPTED else status


def _run(parser: _Parser, argv: Sequence[str] | None) -> int:
    try:
        arguments = parser.parse_args(argv)
        with warnings.catch_warnings(), spelling_as_flags(vars(arguments)):
            warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
            status = arguments.run(arguments)
        sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except (ValueError, OSError, MemoryError, MissingExtraError) as error:
        if _is_closed_pipe(error):
            # The reader has left. Without this Python complains again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            _say("error", _describe(error))
        return FAILED
    except KeyboardInterrupt:
        print("cfmimo: interrupted", file=sys.stderr)
        return INTERRUPTED
    return int(status or 0)


def _is_closed_pipe(error: Exception) -> bool:
    """Windows calls writing to one an invalid argument, so there the output is tried once more."""
    if os.name == "nt" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            print(flush=True)
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}" if error.args else "out of memory"
    return str(error)


def _say(kind: str, message: str) -> None:
    print(f"cfmimo: {kind}:", *message.strip().splitlines(), file=sys.stderr)
