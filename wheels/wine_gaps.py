"""Keeps Python from two functions in which Wine 8 aborts. It is installed as sitecustomize."""

import _winapi
import sys

vars(_winapi).pop("CopyFile2", None)
sys.modules["_wmi"] = None
