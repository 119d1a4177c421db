"""The docstrings, from which the API reference is made, give every argument and examples that run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import cfmimo_fast as cf

# Users build these; the other classes are results, errors and warnings.
INPUTS = (cf.Scenario, cf.PowerModel, cf.KroneckerStatistics, cf.CovarianceStatistics)


def own_methods(owner):
    for name, member in inspect.getmembers(owner, inspect.isroutine):
        is_ours = str(getattr(member, "__module__", "")).startswith("cfmimo_fast")
        is_numpys = issubclass(owner, np.ndarray) and hasattr(np.ndarray, name)
        if is_ours and callable(member) and not (name.startswith("_") or is_numpys):
            yield member


PUBLIC = [getattr(cf, name) for name in cf.__all__ if name != "__version__"]
CLASSES = [each for each in PUBLIC if inspect.isclass(each)]
METHODS = dict.fromkeys(method for each in CLASSES for method in own_methods(each))
CALLS = [*filter(inspect.isfunction, PUBLIC), *INPUTS, *METHODS]
WITH_EXAMPLES = dict.fromkeys([*CALLS, *(each for each in CLASSES if ">>>" in each.__doc__)])


def name_of(member):
    return member.__qualname__


def undescribed(call):
    section = re.search(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(call), re.MULTILINE)
    described = re.findall(r"^    \**(\w+): \S", section[1], re.MULTILINE) if section else []
    return set(inspect.signature(call).parameters) - {"self", *described}


def check_example(member):
    names = {"cf": cf, "np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(member), names, name_of(member), None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


def test_functions_and_methods_are_found():
    assert {cf.solve, cf.Scenario.draw, cf.Solution.hardening_sinr} <= set(CALLS)


@pytest.mark.parametrize("call", CALLS, ids=name_of)
def test_every_argument_is_described(call):
    assert not undescribed(call)


@pytest.mark.parametrize("member", WITH_EXAMPLES, ids=name_of)
def test_example_runs(member, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_example(member)


@pytest.mark.sionna
def test_the_sionna_block():
    pytest.importorskip("sionna.phy")
    from cfmimo_fast.sionna import JointPrecoder

    assert not undescribed(JointPrecoder)
    assert not undescribed(JointPrecoder.call)
    check_example(JointPrecoder)


@pytest.mark.sionna
def test_the_pytorch_function():
    from cfmimo_fast.torch import optimum

    check_example(optimum)
