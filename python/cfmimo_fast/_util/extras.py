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
            + _install_command(extra),
            name=module_name,
        ) from error


def _install_command(extra: str) -> str:
    """It names the extra's own packages, which works after installing from a wheel as from a clone."""
    from importlib import metadata

    try:
        requirements = [each.partition(";") for each in metadata.requires("cfmimo-fast") or ()]
    except metadata.PackageNotFoundError:
        return ""
    own = [f'"{name.strip()}"' for name, _, marker in requirements if f'"{extra}"' in marker]
    return f": pip install {' '.join(own)}" if own else ""
