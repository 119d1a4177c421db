"""A list or cells with an array for each user, where users differ in antennas."""

import json
import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from hosts import WRITERS, cell, gaussian

H, COUNTS = gaussian(4, 7, 9), (2, 1, 4)
USERS = [rows.swapaxes(1, 2) for rows in np.split(H, [2, 3], axis=1)]
LAYOUT, ALL = "user subcarrier antenna rx_antenna", {"rx_antenna": "all"}


@pytest.mark.parametrize("writer", ["list", "v7", "v7.3"])
@pytest.mark.parametrize(
    ("index", "rows", "counts"),
    [
        (ALL, range(7), COUNTS),
        ({"rx_antenna": 0}, [0, 2, 3], 1),
        ({"rx_antenna": slice(2)}, [0, 1, 2, 3, 4], (2, 1, 2)),
        ({"rx_antenna": 1, "user": [0, 2]}, [1, 4], 1),
        (ALL | {"user": [2, 1]}, [3, 4, 5, 6, 2], (4, 1)),
    ],
)
def test_each_user_gets_their_own_rows(tmp_path, writer, index, rows, counts):
    if writer == "list":
        channel = cf.as_channel(USERS, LAYOUT, index=index)
    else:
        WRITERS[writer](tmp_path / "h.mat", {"H": cell([USERS[0], USERS[1][..., 0], USERS[2]])})
        channel = cf.load_channel(tmp_path / "h.mat", layout=LAYOUT, index=index)
    assert_array_equal(channel, H[:, rows])
    assert channel.antennas_per_user == counts


def test_the_way_back_gives_an_array_for_each_user():
    channel = pickle.loads(pickle.dumps(cf.as_channel(USERS, LAYOUT, index=ALL)))
    for back, own in zip(channel.to_host(channel.swapaxes(1, 2)), USERS, strict=True):
        assert_array_equal(back, own)
    assert cf.solve_rate(channel, 1, 1).user_rates.shape == (3,)
    with pytest.raises(ValueError, match="lost or moved users"):
        channel[:, :3].to_host(channel[:, :3].swapaxes(1, 2))


def test_aps_may_differ_too():
    links = [np.split(own, [2, 5], axis=1) for own in USERS]
    channel = cf.as_channel(links, "user ap subcarrier antenna rx_antenna", index=ALL)
    assert_array_equal(channel, H)
    assert (channel.antennas_per_user, channel.antennas_per_ap) == (COUNTS, (2, 3, 4))
    assert_array_equal(channel.to_host(channel.swapaxes(1, 2))[1][2], links[2][1])


@pytest.mark.parametrize(
    ("layout", "index", "message"),
    [
        (LAYOUT, None, "a user has 4 antennas"),
        (LAYOUT, {"rx_antenna": 1}, "for user 1, index rx_antenna=1 is outside"),
        (LAYOUT, {"rx_antenna": -1}, "must count from the first"),
        ("time subcarrier antenna user", None, "users of unequal antennas"),
    ],
)
def test_what_cannot_be_meant_is_named(layout, index, message):
    with pytest.raises(ValueError, match=message):
        cf.as_channel(USERS, layout, index=index)


@pytest.mark.parametrize("sizes", [(4, 6, 8), (4, 4, 4)])
@pytest.mark.parametrize("layout", [None, "antenna user"])
def test_cells_of_alternative_arrays_are_told_of_a_key(tmp_path, layout, sizes):
    scipy.io.savemat(tmp_path / "h.mat", {"H": cell([gaussian(size, 3) for size in sizes])})
    with pytest.raises(ValueError, match=r"such as H\{2\}"):
        cf.load_channel(tmp_path / "h.mat", layout=layout)


def test_the_command_repeats_each_users_values(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("h.mat", {"H": cell(USERS), "noise": [1.0, 2.0, 3.0]})
    flags = "--key H --target-rate 1 --noise-power noise --host-order --json --out w.mat"
    assert main(["solve", "h.mat", "--layout", LAYOUT, *flags.split()]) == 0
    expected = cf.solve_rate(H, 1, [1, 2, 3], receivers=cf.Receivers(COUNTS))
    assert json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(cf.load_solution("w.mat").precoder, expected.precoder)
    assert [each.shape for each in scipy.io.loadmat("w.mat")["host_precoder"].flat] == [
        each.shape for each in USERS
    ]
