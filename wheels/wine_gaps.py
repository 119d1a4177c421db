"""Works around the ways in which Wine 8 differs from Windows. It is installed as sitecustomize."""

import _winapi
import sys
import time

# Wine aborts in these two.
vars(_winapi).pop("CopyFile2", None)
sys.modules["_wmi"] = None

# Dask waits until the clock gives five equal readings. Windows' clock ticks only 64 times a second, but
# Wine's is so fine that it never does.
time.time = lambda: time.time_ns() * 64 // 10**9 / 64
