"""The pinned releases, and the ways to look at the library that the tests and the writer of data share."""

import contextlib
import importlib
import inspect
import io
import json
import re
import runpy
import shlex
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from cfmimo_fast._cli import main

# A gap of 1e-8 fixes the objective that closely, and the point that reaches it to about the root of that.
OBJECTIVE, POINT = 2e-8, 1e-4


class Release:
    """A folder such as v0_2_0, with the programs of that release and what it wrote for them."""

    def __init__(self, folder):
        self.folder = folder
        self.version = folder.name.removeprefix("v").replace("_", ".")
        self.written = folder / "written"
        self.programs = importlib.import_module(f"{folder.name}.programs")

    def __str__(self):
        return self.version

    def read_json(self, name):
        return json.loads((self.written / name).read_text())

    def summary(self, name, *more):
        """What one of the release's commands prints now."""
        with contextlib.chdir(self.written):
            return json.loads(printed(*shlex.split(self.programs.COMMANDS[name]), *more))

    def variables(self, name):
        """The names in the result file that it writes now."""
        with tempfile.TemporaryDirectory() as folder:
            self.summary(name, "--out", path := Path(folder, "result.npz"))
            with np.load(path) as file:
                return sorted(file)


RELEASES = [Release(path.parent) for path in sorted(Path(__file__).parent.glob("v*/programs.py"))]


def cases(names_of):
    """Test parameters: each release with each of its names."""
    return [(release, name) for release in RELEASES for name in names_of(release)]


def assert_close(found, expected, accuracy, name):
    """To a share of the largest entry."""
    expected = np.asarray(expected) * 1.0
    assert np.shape(found) == expected.shape, name
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=accuracy * largest, err_msg=name)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([str(word) for word in words]) == 0
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"(?<![\w-])--[a-z-]*[a-z]", printed(*command.split(), "--help"))))


def parameters(function):
    """Name, kind and default of each. A default of None is a required parameter."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _text(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _text(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def members(instance):
    return [name for name in dir(instance) if not name.startswith("_")]


def sionna_block():
    """The class JointPrecoder on mocks of Sionna and PyTorch, so that its signatures need neither."""
    torch = mock.Mock(**{"compiler.disable": lambda function: function})
    with mock.patch.dict(sys.modules, {"torch": torch, "sionna.phy": mock.Mock(Block=object)}):
        sys.modules.pop("cfmimo_fast.sionna", None)  # another test may have imported the real one
        return runpy.run_module("cfmimo_fast.sionna")["JointPrecoder"]
