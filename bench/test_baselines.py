"""cf.baseline at the size of the cell-free book's figures, beside max-min on two threads."""

from functools import partial

import pytest
from threadpoolctl import threadpool_limits

import book_network
import cfmimo_fast as cf


@pytest.mark.filterwarnings("ignore:local processing has only")
@pytest.mark.parametrize("processing", ["central", "local"])
@pytest.mark.parametrize(
    ("scheme", "power"),
    [
        *((scheme, "fractional") for scheme in ("mr", "zf", "rzf", "mmse", "p-rzf", "p-mmse")),
        *(("mmse", power) for power in ("equal", "min_sinr", "sum_rate")),
    ],
)
def test_baseline_over_max_min(compare, quick, processing, scheme, power):
    known = book_network.draw(0, 100, 40, samples=4 if quick else 100) | {"processing": processing}
    ours = partial(cf.maximize, objective="min_sinr", threads=2, **known)
    with threadpool_limits(1):  # its matrices are too small for more
        compare([(partial(cf.baseline, scheme=scheme, power=power, **known), ours)], at_most=2)
