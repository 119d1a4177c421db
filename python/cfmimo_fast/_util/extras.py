"""Optional dependencies."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module_name: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name or module_name} is not installed; it comes with the '{extra}' extra"
            + f": pip install {_requirements(extra) or module_name.partition('.')[0]}",
            name=module_name,
        ) from error


def _requirements(extra: str) -> str:
    """The extra's own packages, which can be installed after a wheel as after a clone."""
    from importlib import metadata

    try:
        listed = [each.partition(";") for each in metadata.requires("cfmimo-fast") or ()]
    except metadata.PackageNotFoundError:
        return ""
    return " ".join(f'"{name.strip()}"' for name, _, marker in listed if f'"{extra}"' in marker)
