import copy
import itertools
import pickle

import numpy as np
import pytest
import scipy.io

import cfmimo_fast as cf
from hosts import SIMULATORS, gaussian

LETTERS = {"time": "t", "subcarrier": "q", "user": "k", "ap": "l", "antenna": "m"}
SIZES = {"time": 2, "subcarrier": 5, "user": 3, "ap": 6, "antenna": 4}


def test_every_order_of_axes_gives_the_same_channel_and_goes_back():
    ours = gaussian(*SIZES.values())
    for order in itertools.permutations(SIZES):
        host = np.einsum("tqklm->" + "".join(LETTERS[name] for name in order), ours)
        channel = cf.as_channel(host, " ".join(order))
        np.testing.assert_array_equal(channel, ours.reshape(2, 5, 3, 24))
        assert channel.antennas_per_ap == 4
        np.testing.assert_array_equal(channel.to_host(channel.swapaxes(-1, -2)), host)


@pytest.mark.parametrize("name", SIMULATORS)
def test_files_of_public_simulators(name, shared_channels, shared_optima):
    (file, key, layout, index), by_numpy = SIMULATORS[name]
    path = shared_channels / file
    channel = cf.load_channel(path, key, layout, index=index)
    np.testing.assert_array_equal(channel, by_numpy((scipy.io.loadmat if key else np.load)(path)))
    shown = None if layout == "cell-free-book" else shared_optima[name]["antennas_per_ap"]
    assert channel.antennas_per_ap == shown


@pytest.mark.parametrize(
    ("preset", "shape", "product", "conjugates"),
    [
        ("sionna", (2, 3, 1, 4, 2, 2, 5), "bkrlmtq,bjrlmtq->btqkj", False),
        ("sionna-rt", (3, 1, 4, 2, 1, 5), "krlmtq,jrlmtq->qkj", False),
        ("cell-free-book", (8, 5, 3), "nqk,nqj->qkj", True),
        ("mimodium", (3, 4, 2, 5), "klmq,jlmq->qkj", True),
        ("deepmimo", (4, 3, 1, 2, 5), "lkrmq,ljrmq->qkj", False),
    ],
)
def test_the_precoder_nulls_interference_in_the_hosts_own_product(preset, shape, product, conjugates):
    h = gaussian(*shape)
    channel = cf.as_channel(h, preset)
    w = channel.to_host(np.linalg.pinv(channel))
    assert w.shape == h.shape
    assert type(w) is np.ndarray
    received = np.einsum(product, h.conj() if conjugates else h, w)
    np.testing.assert_allclose(received, np.broadcast_to(np.eye(3), received.shape), atol=1e-12)


def test_conjugation_is_only_what_was_asked_for_and_leaves_the_input_alone():
    h = gaussian(5, 3, 8)
    h.flags.writeable = False
    np.testing.assert_array_equal(cf.as_channel(h), h)
    np.testing.assert_array_equal(cf.as_channel(h, conjugate=True), h.conj())
    book = cf.as_channel(h, "cell-free-book")
    np.testing.assert_array_equal(cf.as_channel(h, "cell-free-book", conjugate=True), book)


def test_an_index_picks_and_the_other_batch_axes_lead():
    h = gaussian(2, 3, 2, 4, 2, 7, 5)
    whole = h.transpose(2, 0, 5, 6, 1, 3, 4).reshape(2, 2, 7, 5, 3, 8)
    np.testing.assert_array_equal(cf.as_channel(h, "sionna", index={"rx_antenna": 1}), whole[1])
    np.testing.assert_array_equal(cf.as_channel(h[:1, :, :1], "sionna"), whole[0, 0])
    picked = cf.as_channel(h, "sionna", index={"rx_antenna": 0, "time": -1})
    np.testing.assert_array_equal(picked, whole[0, :, 6])
    np.testing.assert_array_equal(picked.to_host(picked.swapaxes(-1, -2)), h[:, :, :1, :, :, 6:])
    np.testing.assert_array_equal(picked[1].to_host(picked[1].swapaxes(-1, -2)), h[1:, :, :1, :, :, 6:])


def test_axes_that_may_be_left_out():
    h = gaussian(6, 3)
    single_antenna_aps = cf.as_channel(h, "ap user")
    np.testing.assert_array_equal(single_antenna_aps, h.T[None])
    assert single_antenna_aps.antennas_per_ap == 1
    assert cf.as_channel(h, "antenna user").antennas_per_ap is None
    assert cf.as_channel(h.T).shape == (1, 3, 6)


def test_a_channel_is_an_array_that_keeps_its_aps_while_it_keeps_its_antennas():
    channel = cf.as_channel(gaussian(3, 4, 2, 5), "mimodium")
    same_antennas = [8 * channel, channel[:2], channel[0], channel[:, [0, 2]], channel.astype("c8")]
    for kept in [*same_antennas, copy.deepcopy(channel), pickle.loads(pickle.dumps(channel))]:
        assert kept.antennas_per_ap == 2
    assert channel[..., :4].antennas_per_ap is None
    assert type(channel @ np.linalg.pinv(channel)) is np.ndarray
    assert type(np.abs(channel).max()) is np.float64
    assert type(np.isfinite(channel)) is np.ndarray


def test_solve_takes_the_aps_from_the_layout():
    channel = cf.as_channel(gaussian(3, 4, 2, 5), "mimodium")
    assert cf.solve(channel, 10, 1).antennas_per_ap.tolist() == [2, 2, 2, 2]
    assert cf.zero_forcing(channel, 10, 1, antennas_per_ap=4).antennas_per_ap.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 3, 4, 5), {}, r"\(2, 3, 4, 5\), but without a layout"),
        ((2, 3, 4), {"layout": "sionna"}, "names 7 axes, not 3"),
        ((2, 3, 4), {"layout": "siona"}, "did you mean 'sionna'"),
        ((2, 3, 4), {"layout": "subcarriers user antenna"}, "did you mean 'subcarrier'"),
        ((2, 3, 4), {"layout": "re_im re_im user antenna"}, "re_im axis twice"),
        ((2, 3, 4), {"layout": "time subcarrier antenna"}, "needs a user axis"),
        ((2, 3, 4), {"layout": ""}, "needs a user axis"),
        ((2, 3, 4), {"layout": ["user", "antenna"]}, "must be a preset or axis names"),
        ((2, 3, 4), {"layout": "_ user antenna"}, "axis 0 has length 2"),
        ((2, 0, 4), {}, "user axis is empty"),
        ((2, 3, 4), {"conjugate": "no"}, "True or False"),
        ((2, 3, 4), {"layout": "user rx_antenna antenna"}, "each user has 3 antennas.*Receivers combine"),
        ((2, 3, 4), {"index": {"time": 0}}, "needs a layout"),
        ((2, 3, 4), {"layout": "time user antenna", "index": 0}, "must map axis names"),
        ((2, 3, 4), {"layout": "time user antenna", "index": {"batch": 0}}, "must be 'time', not 'batch'"),
        ((2, 3, 4), {"layout": "time user antenna", "index": {"time": 2}}, "outside an axis of length 2"),
        ((2, 3, 4), {"layout": "time user antenna", "index": {"time": 0.5}}, "must be an integer"),
        ((2, 3, 1, 4, 2, 1, 5), {"layout": "sionna-rt"}, r"\(real, imaginary\) pair"),
    ],
)
def test_what_does_not_fit_is_named(shape, options, message):
    with pytest.raises(ValueError, match=message):
        cf.as_channel(np.ones(shape), **options)


def test_to_host_refuses_another_channels_precoder():
    channel = cf.as_channel(gaussian(3, 4, 2, 5), "mimodium")
    with pytest.raises(ValueError, match=r"one for this channel has \(5, 8, 3\)"):
        channel.to_host(np.ones((5, 3, 8)))
    with pytest.raises(ValueError, match="lost antennas"):
        channel[..., :4].to_host(np.ones((5, 4, 3)))
