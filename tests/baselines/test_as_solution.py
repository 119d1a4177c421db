"""A user's own precoder as a Solution."""

import numpy as np
import pytest

import cfmimo_fast as cf

DROP = cf.Scenario(num_subcarriers=8).draw(0)
BEST = cf.solve(DROP.channel, DROP.target_snr, DROP.noise_power)


def test_it_is_measured_like_the_solution_that_it_came_from(tmp_path):
    mine = cf.as_solution(BEST.precoder, 8, user_rates=BEST.user_rates)
    model = cf.PowerModel(p_link=0.1, p_traffic=0.02)
    assert model.consumption(mine).network == pytest.approx(model.consumption(BEST).network)
    np.testing.assert_allclose(mine.sinr(DROP.channel, DROP.noise_power)[0], DROP.target_snr)
    assert (mine.status, mine.converged, mine.fronthaul_links) == ("given", False, BEST.fronthaul_links)
    assert cf.plot_antenna_power({"mine": mine, "best": BEST}).axes
    assert cf.plot_ap_map(mine, DROP.ap_positions).axes
    cf.save_solution(tmp_path / "mine.npz", mine)
    assert repr(cf.load_solution(tmp_path / "mine.npz")) == repr(mine)
    assert cf.solve(DROP.channel, DROP.target_snr, DROP.noise_power, initial=mine).iterations <= 3


def test_shapes_precisions_and_means():
    assert cf.as_solution(np.ones((4, 2)), 2).antenna_power.tolist() == [2, 2, 2, 2]
    batch = cf.as_solution(np.ones((3, 5, 4, 2), np.complex64), [1, 3], average_power=True)
    assert batch.precoder.dtype == np.complex64
    np.testing.assert_allclose(cf.PowerModel().consumption(batch).transmit, [8, 8, 8])
    assert batch[2].status == "given"


def test_the_array_is_copied():
    precoder = BEST.precoder.copy()
    mine = cf.as_solution(precoder, 8)
    precoder[:] = 0
    assert mine.precoder.any()


@pytest.mark.parametrize(
    "use", [cf.PowerModel().consumption, cf.plot_antenna_power, lambda w: cf.save_solution("w.npz", w)]
)
def test_a_bare_array_is_told_of_as_solution(use):
    with pytest.raises(ValueError, match="as_solution"):
        use(BEST.precoder)


@pytest.mark.parametrize(
    ("precoder", "options", "message"),
    [
        (np.ones(8), {}, r"must be \(Q, N, K\)"),
        (np.ones((2, 3, 8)), {}, r"is read as \(Q, N, K\)"),
        (np.full((8, 2), np.inf), {}, "NaN or infinity"),
        (np.ones((8, 2)), {"served": [True, False]}, "sends to user 1"),
        (np.ones((8, 2)), {"user_rates": [1, 2, 3]}, "one per user"),
    ],
)
def test_bad_input(precoder, options, message):
    with pytest.raises(ValueError, match=message):
        cf.as_solution(precoder, 8, **options)


def test_traffic_needs_rates():
    with pytest.raises(ValueError, match="give user_rates"):
        cf.PowerModel(p_traffic=1).consumption(cf.as_solution(BEST.precoder, 8))


def test_a_transposed_precoder_warns():
    with pytest.warns(UserWarning, match="swap its last axes"):
        cf.as_solution(BEST.precoder.swapaxes(1, 2), 8)
