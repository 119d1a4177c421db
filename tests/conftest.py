import json
from importlib.util import find_spec
from pathlib import Path

import pytest
import threadpoolctl

from cfmimo_fast._exact.cores import usable_cores
from cfmimo_fast._study import dispatch

SHARED_CHANNELS = Path(__file__).resolve().parents[2] / "shared" / "channels"

# make test-sionna installs Sionna and PyTorch and runs their tests, so without them those are not skips.
HAS_SIONNA = find_spec("sionna") is not None
collect_ignore = [] if HAS_SIONNA else ["sionna_block/test_sionna.py", "sionna_block/test_sionna_examples.py"]


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if HAS_SIONNA or not item.get_closest_marker("sionna")]
    items.sort(key=lambda item: not item.get_closest_marker("long"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """xdist's own count ignores a CPU quota. More than 8 would mostly compile the same Numba kernels."""
    return min(usable_cores(), 8)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Here and in child processes. The references' matrices are small, so more threads would only spin."""
    with threadpoolctl.threadpool_limits(1, "blas"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def shared_channels():
    """The folder of simulator channels, which is not part of the project."""
    if not SHARED_CHANNELS.is_dir():
        pytest.skip("the simulator channels are not beside this checkout")
    return SHARED_CHANNELS


@pytest.fixture(scope="session")
def shared_optima(shared_channels):
    return json.loads((shared_channels / "reference.json").read_text())


@pytest.fixture
def computed(monkeypatch):
    """The users and number of each drop that is computed."""
    seen, evaluate = [], dispatch.evaluate

    def recording(recipe, drops):
        seen.extend((scenario.num_users, number) for scenario, _, number in drops)
        return evaluate(recipe, drops)

    monkeypatch.setattr(dispatch, "evaluate", recording)
    return seen
