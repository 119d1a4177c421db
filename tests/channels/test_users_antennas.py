"""A channel remembers which rows are one user's antennas."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cfmimo_fast as cf
from cfmimo_fast._channels.channel import _remembering
from hosts import gaussian

LAYOUT, ALL = "subcarrier user rx_antenna ap antenna", {"rx_antenna": "all"}
HOST = gaussian(6, 3, 2, 4, 2)


def read(host=HOST, **index):
    return cf.as_channel(host, LAYOUT, index=ALL | index)


def test_the_axis_and_what_is_picked_from_it_give_the_count(tmp_path):
    np.save(tmp_path / "h.npy", gaussian(6, 3, 4, 4, 2))
    for picks, count in (("all", 4), ([3, 0], 2), (1, 1)):
        index = {"rx_antenna": picks, "user": [2, 0]}
        assert cf.load_channel(tmp_path / "h.npy", layout=LAYOUT, index=index).antennas_per_user == count
    assert cf.as_channel(gaussian(6, 3, 8)).antennas_per_user is None
    assert cf.Scenario(num_subcarriers=2).draw(0).channel.antennas_per_user is None
    unequal_aps = [gaussian(3, 2, size) for size in (2, 5)]
    assert cf.as_channel(unequal_aps, "ap user rx_antenna antenna", index=ALL).antennas_per_user == 2


@pytest.mark.parametrize(
    "keep",
    [
        copy.deepcopy,
        cf.as_channel,
        lambda h: pickle.loads(pickle.dumps(h)),
        lambda h: 2 * h.conj().astype("c8"),
        lambda h: h[0],
        lambda h: h[None, ::2, 2:],
        lambda h: h[:, [4, 5, 1, 0]],
        lambda h: h[..., :4],
        lambda h: h @ np.eye(8),
        lambda h: np.roll(h, 2, axis=1),
        lambda h: np.delete(h, [2, 3], axis=1),
        lambda h: np.stack([h, h]),
        lambda h: np.concatenate([h, h], axis=-1),
        lambda h: cf.as_channel(h, index={"user": [2, 3]}),
    ],
)
def test_whole_users_are_remembered(keep):
    assert keep(read()).antennas_per_user == 2


@pytest.mark.parametrize(
    "split",
    [
        lambda h: h[:, 1:5],
        lambda h: h[:, ::2],
        lambda h: h[:, 0],
        lambda h: h[:, [0, 2, 1, 3, 4, 5]],
        lambda h: h[:, [0, 0]],
        lambda h: h[:, :0],
        lambda h: h.swapaxes(0, 1),
        lambda h: h.reshape(12, 3, 8),
        lambda h: np.ones((6, 6)) @ h,
        lambda h: np.dot(np.ones((6, 6)), h[0]),
        lambda h: np.roll(h, 1, axis=1),
        lambda h: np.delete(h, [1, 2], axis=1),
        lambda h: np.stack([h] * 6, axis=-2),
        lambda h: np.concatenate([h, np.asarray(h)], axis=1),
        lambda h: np.stack([h, np.roll(h, 1, axis=1)]),
        lambda h: cf.as_channel(h, index={"user": [1, 2]}),
        lambda h: pickle.loads(pickle.dumps(h[:, 1:5])),
    ],
)
def test_split_users_are_forgotten(split):
    assert getattr(split(read()), "antennas_per_user", None) is None


def test_joined_channels_have_a_count_for_each_user():
    joined = np.concatenate([read(), read(gaussian(6, 1, 3, 4, 2))], axis=-2)
    assert joined.antennas_per_user == (2, 2, 2, 3)
    assert joined[:, [6, 7, 8, 0, 1]].antennas_per_user == (3, 2)


def test_an_earlier_releases_pickle_tells_its_users_unless_they_were_picked():
    def as_pickled(channel):
        return _remembering(np.asarray(channel), channel._host)

    assert as_pickled(read()).antennas_per_user == 2
    for changed in (read()[:, 1:5], np.roll(read(), 1, axis=1), read()[:2, [1, 2, 3, 4, 5, 0]]):
        assert as_pickled(changed).antennas_per_user is None


def test_only_calls_with_receivers_take_the_rows_together():
    channel = read()
    assert cf.solve(channel, 2, 0.1).user_rates.shape == (6,)
    assert cf.solve_rate(channel, 2, 0.1).receivers.antennas == 2
    assert cf.solve_rate(channel, 1, 0.1, receivers=cf.Receivers(antennas=1)).user_rates.shape == (6,)


@pytest.mark.parametrize("antennas", [3, [4, 2], [1, 2, 1, 2]], ids=str)
def test_receivers_that_join_antennas_of_different_users_are_pointed_out(antennas):
    with pytest.warns(UserWarning, match="belong to different users") as caught:
        cf.solve_rate(read(), 1, 0.1, receivers=cf.Receivers(antennas))
    assert len(caught) == 1


def test_to_host_follows_whole_users():
    channel = read()
    assert_array_equal(channel.to_host(channel.swapaxes(-1, -2)), HOST)
    assert_array_equal(channel[:, 2:].to_host(channel[:, 2:].swapaxes(-1, -2)), HOST[:, 1:])
    with pytest.raises(ValueError, match="no longer fits"):
        channel[:, 1:5].to_host(np.ones((6, 8, 4)))
