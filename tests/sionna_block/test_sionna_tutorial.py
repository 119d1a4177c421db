"""The tutorial's coded link runs, and shows what its text says. Each fixture runs one of its blocks."""

import numpy as np
import pytest

pytest.importorskip("sionna.phy", reason="Sionna is not installed")

from matplotlib.image import imread

from doc_samples import ROOT, marked_sample, pictures, samples
from pictures import has_colour

PAGE = ROOT / "docs" / "tutorials" / "coded-link.md"


def after(sample, namespace):
    exec(sample, namespace)
    return namespace


@pytest.fixture
def channels():
    return after(marked_sample(), {})


@pytest.fixture
def joint_precoders(channels):
    return after(marked_sample(), channels)


@pytest.fixture
def rzf_precoder(joint_precoders):
    return after(marked_sample(), joint_precoders)


@pytest.fixture
def link(rzf_precoder):
    return after(marked_sample(), rzf_precoder)


def test_the_tutorial(link, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(marked_sample(), link)
    (picture,) = pictures(PAGE)
    assert has_colour(picture.name)
    assert imread(picture.name).shape == imread(picture).shape

    (table,) = (sample.text for sample in samples(PAGE) if sample.language == "text")
    rows = (line.replace("%", "").replace(" W", "").split()[-3:] for line in table.splitlines()[1:])
    shown, found = np.array(list(rows), float), np.concatenate(list(link["results"].values()))
    # Another processor may end at another local optimum, and decode a few blocks differently.
    np.testing.assert_allclose(100 * found[:, 0], shown[:, 0], atol=8)
    np.testing.assert_allclose(found[:, 1:], shown[:, 1:], rtol=0.05)

    rzf, least_transmit, least_amplifiers = (
        curve[curve[:, 0] < 0.05][0] for curve in link["results"].values()
    )
    assert least_transmit[1] < 0.8 * rzf[1]
    assert least_amplifiers[2] < 0.72 * rzf[2]
