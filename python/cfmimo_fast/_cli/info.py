"""``cfmimo info``: what is installed, and how it will run."""

import argparse
import platform
from pathlib import Path
from typing import Any

import numpy as np

from .._exact import native
from .._version import __version__


def register(subparsers: Any) -> None:
    summary = "print the version, the instruction set, the number of threads and where the MATLAB function is"
    subparsers.add_parser("info", help=summary, description=summary).set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    facts = {
        "version": __version__,
        "instruction set": native.instruction_set(),
        "threads": native.default_threads(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "platform": platform.platform(),
        "MATLAB function": Path(native.core.__file__).parent / "matlab" / "cfmimo_solve.m",
    }
    for name, value in facts.items():
        print(f"{name + ':':<17}{value}")
