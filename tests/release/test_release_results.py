"""Seeds keep their drops, and programs their results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from releases import OBJECTIVE, POINT, RELEASES, assert_close, cases

MAY_CHANGE = ("library_version", "seconds", "plan_seconds", "iterations")
# The figure that the gap fixes, by the first of these words in a label. Otherwise it is "amplifiers".
CERTIFIED = dict.fromkeys(("precode", "network", "transmit", "sum_rate", "energy_efficiency"))
CERTIFIED |= {"hardware": "hardware_amplifiers", "min_sinr": "value"}


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_seed_keeps_its_drop(release):
    found = release.programs.drawn()
    for name, released in np.load(release.written / "drawn.npz").items():
        assert_allclose(found[name], released, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(("release", "label"), cases(lambda each: each.programs.ALLOCATIONS), ids=str)
def test_results_are_the_releases(release, label):
    programs, released = release.programs, np.load(release.written / "figures.npz")
    certified = next((figure for word, figure in CERTIFIED.items() if word in label), "amplifiers")
    found = programs.figures(programs.ALLOCATIONS[label]())
    assert {f"{label}.{name}" for name in found} == {key for key in released if key.startswith(f"{label}.")}
    for name, value in found.items():
        accuracy = OBJECTIVE if name == certified else POINT
        assert_close(value, released[f"{label}.{name}"], accuracy, name)


def assert_holds(found, released, key=""):
    """Everything that was released is there, with the same type and about the same value."""
    assert type(found) is type(released), key
    if isinstance(released, dict):
        for name, value in released.items():
            assert_holds(found[name], value, name)
    elif key in MAY_CHANGE or released is None:
        return
    elif key == "shortfall_db":  # it is rounding alone where a target is met
        assert_allclose(found, released, rtol=POINT, atol=POINT, err_msg=key)
    elif isinstance(released, list) and key != "antenna_power":
        for pair in zip(found, released, strict=True):
            assert_holds(*pair, key)
    elif key in ("gap", "residual") and released < 1e-7:
        assert found < 1e-7
    elif isinstance(released, float) or key == "antenna_power":
        assert_close(found, released, POINT, key)
    else:
        assert found == released, key


@pytest.mark.parametrize(("release", "name"), cases(lambda each: each.programs.COMMANDS), ids=str)
def test_commands_print_the_releases_summary(release, name):
    assert_holds(release.summary(name), release.read_json("summaries.json")[name])
