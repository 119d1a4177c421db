"""solve_sinr finds the optimum, and proves when there is none."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_reference
import soak_sinr
from cfmimo_fast._exact import native
from sinr_cases import achieved, ap_power, certified, each_processing, estimated, few_samples, small
from solving import amplitude_sum, run_python

pytestmark = few_samples
CLUSTERS = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
SCHEDULE = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 0], [1, 1, 0], [0, 1, 1]], bool)
VARIANTS = {
    "plain": {},
    "clusters": {"clusters": CLUSTERS},
    "schedule": {"subcarriers": 5, "served": SCHEDULE, "noise_power": np.arange(1, 16).reshape(5, 3)},
    "variances": {"error_covariance": np.arange(9).reshape(3, 3) / 1000, "average_power": True},
    "prices": {"power_model": cf.PowerModel(eta_max=(0.2, 0.5, 0.35)), "error_covariance": None},
    "transmit": {"minimize": "transmit"},
}


def agrees_with_clarabel(arguments):
    """Whether both found a precoder; if not, both found that there is none."""
    problem = sinr_reference.Problem(**arguments)
    optimum = sinr_reference.cvxpy_precoder(problem)
    if optimum is None:
        with pytest.raises(cf.InfeasibleError, match="dB"):
            cf.solve_sinr(**arguments)
        return False
    assert problem.cost(certified(arguments).precoder) == pytest.approx(problem.cost(optimum), rel=1e-5)
    return True


@each_processing
@pytest.mark.parametrize("variant", VARIANTS)
def test_agrees_with_clarabel(processing, variant):
    arguments = small(len(variant), processing=processing, **{"subcarriers": 3} | VARIANTS[variant])
    assert agrees_with_clarabel(arguments)
    free = cf.solve_sinr(**arguments)
    for name, power in (("power_limit", free.antenna_power), ("ap_power_limit", ap_power(free))):
        assert agrees_with_clarabel(arguments | {name: 0.93 * power.max()})


@each_processing
def test_agrees_with_clarabel_on_what_is_infeasible(processing):
    verdicts = []
    for seed in range(12):
        arguments = small(seed, 2, counts=(2, 2), error=0.1, processing=processing)
        if seed % 2:
            arguments["target_sinr"] *= 1 + seed / 2
        else:
            free = cf.solve_sinr(**arguments)
            arguments["power_limit"] = free.antenna_power.max() * (0.3 + seed / 15)
            arguments["ap_power_limit"] = ap_power(free).max() * 0.95
        verdicts.append(agrees_with_clarabel(arguments))
    assert set(verdicts[::2]) == set(verdicts[1::2]) == {True, False}


@each_processing
@pytest.mark.parametrize("limits", [{}, {"power_limit": 0.05}, {"ap_power_limit": 0.1}])
def test_the_backoff_fits_and_is_nearly_the_least(processing, limits):
    arguments = estimated(1, 16, 1000.0, processing=processing, **limits)
    with pytest.raises(cf.InfeasibleError, match=r'"exclude".*must drop by about') as caught:
        cf.solve_sinr(**arguments)
    assert len(caught.value.users) == 1
    assert soak_sinr.judge_refusal(arguments, caught.value) == (
        "limits too low" if limits else "targets too high"
    )


def test_two_users_with_one_channel_reach_any_product_of_targets_below_one():
    channel = np.array([[[1, 0.5j], [1, 0.5j]]])
    arguments = {"channel": channel, "target_sinr": [1.8, 0.5], "noise_power": 1.0}
    # On the better antenna, p_1 = 1.8 (p_2 + 1) and p_2 = 0.5 (p_1 + 1).
    np.testing.assert_allclose(certified(arguments).antenna_power, [27 + 14, 0], rtol=1e-6)
    with pytest.raises(cf.InfeasibleError, match="interference keeps the targets out of reach") as caught:
        cf.solve_sinr(channel, [8, 0.5], 1.0)
    assert 0 < caught.value.backoff_db - 10 * np.log10(2) < 0.2


def test_a_search_that_runs_into_rounding_still_ends_in_a_proof():
    # Five users share duplicated antennas, and their covariances have a low rank.
    arguments = soak_sinr.draw_links(np.random.default_rng([11, 3477]), "duplicates")
    assert soak_sinr.judge(arguments) == "targets too high"


def test_a_search_that_retreats_from_rounding_names_the_least_back_off_that_it_found():
    # At any power the users cannot all have an SINR above 1, which is 0.5 dB under the target.
    arguments = soak_sinr.draw_problem(12686)
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.solve_sinr(**arguments)
    assert caught.value.backoff_db == pytest.approx(0.6, abs=0.1)
    assert soak_sinr.judge_refusal(arguments, caught.value) == "targets too high"


def test_more_users_than_antennas():
    assert agrees_with_clarabel(small(0, 2, users=7, counts=(2, 2), target_sinr=0.3))


def test_transmit_is_the_mmse_design_and_amplifiers_draw_less():
    arguments = estimated(0)
    conventional, lean = certified(arguments | {"minimize": "transmit"}), certified(arguments)
    assert np.ptp(conventional.weights) == 0
    assert conventional.antenna_power.sum() < lean.antenna_power.sum()
    assert amplitude_sum(lean) < amplitude_sum(conventional)
    np.testing.assert_allclose(achieved(conventional, arguments), 2, rtol=1e-7)


@each_processing
def test_antennas_that_are_off_and_weights_outside_a_cluster_are_exactly_zero(processing):
    arguments = estimated(0, processing=processing)
    solution = cf.solve_sinr(**arguments, clusters=3)
    gains = (np.abs(np.asarray(arguments["channel"])) ** 2).reshape(64, 8, 8, 8).sum(axis=(0, 3))
    strongest = gains >= np.sort(gains)[:, -3:-2]
    np.testing.assert_array_equal(solution.precoder, certified(arguments | {"clusters": strongest}).precoder)
    is_off = solution.antenna_power < 1e-9 * solution.antenna_power.max()
    assert is_off.any()
    assert not solution.precoder[:, is_off].any()


@each_processing
def test_the_network_search_switches_aps_off_within_clusters(processing):
    arguments = estimated(0, 32, 1.0, processing=processing, power_limit=3.0)
    arguments["clusters"] = cf.solve_sinr(**arguments, clusters=5).rule.clusters
    plain, lean = certified(arguments), certified(arguments | {"minimize": "network"})
    assert (plain.gap_scope, lean.gap_scope) == ("all antennas", "chosen antennas")
    assert len(lean.active_aps) < len(plain.active_aps)
    assert cf.PowerModel().consumption(lean).network < cf.PowerModel().consumption(plain).network


def test_variances_are_multiples_of_the_identity():
    variances = np.arange(9).reshape(3, 3) / 1000
    full = variances[..., None, None] * np.eye(2)
    first, second = (certified(small(0, counts=[2] * 3, error_covariance=each)) for each in (variances, full))
    assert amplitude_sum(first) == pytest.approx(amplitude_sum(second), rel=2e-6)


def test_without_errors_it_needs_no_more_than_zero_forcing():
    arguments = small(1, error_covariance=None)
    link = (arguments["channel"], arguments["target_sinr"], arguments["noise_power"])
    assert amplitude_sum(certified(arguments)) < amplitude_sum(cf.solve(*link))


def test_hardening_sinr_is_what_random_errors_deliver():
    arguments = small(2, error=0.3, served=np.r_[SCHEDULE, [[True] * 3]])
    solution, problem = certified(arguments), sinr_reference.Problem(**arguments)
    values, vectors = np.linalg.eigh(problem.errors)
    roots = np.sqrt(values.clip(0))[..., None] * reference.adjoint(vectors)
    errors = reference.random_channel(np.random.default_rng(0), 20_000, 6, 3, 1, 7) @ roots
    received = (arguments["channel"] + errors[..., 0, :]) @ solution.precoder
    for user, own in enumerate(problem.served.T):
        signal = abs(received[:, own, user, user].mean()) ** 2
        rest = (
            (abs(received[:, own, user]) ** 2).sum(axis=-1).mean() - signal + arguments["noise_power"][user]
        )
        assert achieved(solution, arguments)[user] == pytest.approx(signal / rest, rel=0.01)
    np.testing.assert_allclose(achieved(solution, arguments), arguments["target_sinr"], rtol=1e-7)


def test_the_fixed_point_finds_the_same_optimum():
    slow = certified(small(3, method="fixed_point", tol=1e-4))
    assert amplitude_sum(slow) == pytest.approx(amplitude_sum(certified(small(3))), rel=1e-4)


@pytest.mark.parametrize("instruction_set", native.available_instruction_sets())
def test_short_soak_on_each_instruction_set(instruction_set):
    code = """
        import soak_sinr
        counts = soak_sinr.soak(range(200))
        assert soak_sinr.flagged_share(counts) < 5e-3, counts
        assert counts["certified"] > 150 and counts["limits too low"] and counts["targets too high"], counts
    """
    run_python(code, CFMIMO_ISA=instruction_set)


@pytest.mark.parametrize(
    "change",
    [{"error_covariance": None}, {"target_sinr": 1.3}, {"processing": "local"}, {"minimize": "transmit"}],
)
def test_the_soak_notices_an_answer_to_another_problem(monkeypatch, change):
    solve = cf.solve_sinr
    monkeypatch.setattr(cf, "solve_sinr", lambda **arguments: solve(**arguments | change))
    with pytest.raises(AssertionError):
        soak_sinr.judge(small(0, minimize="amplifiers"))


@pytest.mark.parametrize(("extra_db", "message"), [(0.3, "fits, not only"), (-0.3, "does not fit")])
def test_the_soak_notices_a_wrong_backoff(extra_db, message):
    arguments = small(0, power_limit=0.1)
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.solve_sinr(**arguments)
    caught.value.backoff_db += extra_db
    with pytest.raises(AssertionError, match=message):
        soak_sinr.judge_refusal(arguments, caught.value)


def test_the_residual_covers_rounding_in_a_beam_that_avoids_the_estimation_error():
    arguments = soak_sinr.draw_problem(11558)
    solution = cf.solve_sinr(**arguments)
    precoder, covariance = solution.precoder, arguments["error_covariance"][:, 0]
    terms = np.einsum("qaj,kab,qbj->k", abs(precoder), abs(covariance), abs(precoder)) / len(precoder)
    signal = abs(np.einsum("qkn,qnk->k", arguments["channel"], precoder) / len(precoder)) ** 2
    rounding = 2**-53 * (terms * arguments["target_sinr"] / signal).max()
    assert 1e-9 < rounding <= solution.residual <= 1e-7
