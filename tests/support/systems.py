"""Marks for tests that need what only some systems have."""

import os
import sys

import pytest

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, terminals, links or modes")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")
