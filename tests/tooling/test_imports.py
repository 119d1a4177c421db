"""The package's modules, and the core's folders, depend on each other one way."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import cfmimo_fast as cf

PACKAGE = Path(cf.__file__).parent
CORE = Path(__file__).parents[2] / "src" / "cfcore_cpp"
LOWEST_FIRST = [
    "include",
    "runtime",
    "types.hpp",
    "kernels",
    "linalg",
    "cost",
    "models",
    "isa",
    "solver",
    "search",
    "goals",
    "api",
    "python",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def imported_by(path, modules):
    """Imports inside functions and under TYPE_CHECKING count too, since they only hide a circle."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name(
                "." * node.level + (node.module or ""), module_name(path.with_stem("__init__"))
            )
            for alias in node.names:
                if (submodule := f"{source}.{alias.name}") in modules:
                    yield submodule
                elif alias.name != "_core":  # the compiled module
                    yield source


def test_imports_have_no_circle():
    modules = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    graph = {name: set(imported_by(path, modules)) for name, path in modules.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # its error names a circle's modules
    assert order.index("cfmimo_fast._exact.run") < order.index("cfmimo_fast._exact.solve")


def test_the_core_includes_only_lower_folders():
    includes = [
        (path, header)
        for path in CORE.rglob("*.[ch]pp")
        for header in re.findall(r'#include "(.+)"', path.read_text(encoding="utf-8"))
    ]
    assert len(includes) > 100
    for path, header in includes:
        rank = LOWEST_FIRST.index(path.relative_to(CORE).parts[0])
        # The public structs are for everyone, and the public functions for the API's own callers.
        folder = {"cfcore/types.hpp": "include", "cfcore/cfcore.hpp": "api"}.get(header, header)
        assert LOWEST_FIRST.index(folder.split("/")[0]) <= rank, f"{path.name} includes {header}"
