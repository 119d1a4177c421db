"""What is done with a design: other estimates, batches, warm starts, pickles and files."""

import dataclasses
import pickle

import numpy as np
import pytest

import cfmimo_fast as cf
from sinr_cases import achieved, certified, each_processing, estimated, few_samples, small, stacked
from solving import amplitude_sum, run_python
from systems import linux_only

pytestmark = few_samples
SCHEDULE = np.array([[1, 1, 1], [0, 1, 1], [0, 0, 0], [1, 1, 0], [0, 1, 1], [1, 0, 0]], bool)
RULES = {
    "plain": {},
    "clusters": {"clusters": np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]], bool), "target_sinr": 0.4},
    "schedule": {"served": SCHEDULE, "noise_power": np.arange(1, 19).reshape(6, 3)},
    "means": {"average_power": True, "error_covariance": 0.01, "power_limit": 100.0},
    "prices": {"power_model": cf.PowerModel(eta_max=(0.2, 0.5, 0.35)), "minimize": "network"},
    "excluded": {"target_sinr": [1, 1e4, 1], "on_infeasible": "exclude", "error": 0.2},
    "single": {"dtype": np.complex64, "minimize": "transmit"},
}
each_rule = pytest.mark.parametrize("kind", RULES)


def assert_close(precoder, expected):
    assert precoder.dtype == expected.dtype
    np.testing.assert_allclose(
        precoder, expected, atol=1e3 * np.finfo(expected.dtype).eps * abs(expected).max(), rtol=0
    )


@pytest.mark.parametrize("options", [{}, {"minimize": "network"}, {"processing": "local"}])
def test_a_design_on_256_estimates_delivers_on_fresh_ones(options):
    """Within 0.6 dB on a typical drop. What remains is sampling error, which has tails but no bias."""
    target, deviations = 10**0.5, []
    for seed in (0, 2, 3, 4):  # no power reaches the target on drop 1
        drop = cf.Scenario().draw(seed)
        # The measurement gets more samples, lest its own error be counted against the design.
        first, *fresh = (drop.estimate(seed=each) for each in range(5))
        design = cf.solve_sinr(first.channel, target, drop.noise_power, first.error_covariance, **options)
        applied = design.precode(np.concatenate([each.channel for each in fresh]))
        true = np.concatenate([each.true_channel for each in fresh])
        deviations.append(10 * np.log10(applied.hardening_sinr(true, drop.noise_power) / target))
    assert np.median(np.abs(deviations).max(axis=1)) < 0.6
    assert np.abs(deviations).max() < 1
    assert abs(np.mean(deviations)) < 0.1


@each_processing
@each_rule
def test_the_rule_gives_the_design_on_its_own_estimates(processing, kind):
    arguments = small(0, processing=processing, **RULES[kind])
    design = certified(arguments)
    again = design.precode(arguments["channel"])
    assert_close(again.precoder, design.precoder)
    np.testing.assert_allclose(again.antenna_power, design.antenna_power, rtol=1e-9)
    np.testing.assert_array_equal(again.served, design.served)
    assert (again.status, again.converged, again.iterations) == ("applied", False, 1)
    assert again.residual < 1e-6


@each_processing
def test_each_subcarrier_is_precoded_by_itself(processing):
    design, fresh = certified(small(0, processing=processing)), small(1, 11)["channel"]
    whole = design.precode(fresh)
    assert_close(design.precode(fresh[4]).precoder, whole.precoder[4:5])
    assert_close(design.precode(fresh[:10].reshape(2, 5, 3, 7))[1].precoder, whole.precoder[5:10])


def test_the_residual_of_an_applied_rule_is_its_shortfall():
    arguments = small(0)
    fresh = arguments | {"channel": small(1)["channel"] / 2}
    applied = certified(arguments).precode(fresh["channel"])
    assert applied.residual == pytest.approx(1 - (achieved(applied, fresh) / arguments["target_sinr"]).min())


@each_rule
def test_one_ap_is_precoded_from_its_own_columns(kind):
    design, fresh = certified(small(0, processing="local", **RULES[kind])), small(1)["channel"]
    whole = design.precode(fresh).precoder
    for ap, own in enumerate([slice(0, 2), slice(2, 5), slice(5, 7)]):
        assert_close(design.precode(fresh[..., own], ap=ap).precoder, whole[:, own])
        others_changed = small(2)["channel"]
        others_changed[..., own] = fresh[..., own]
        np.testing.assert_array_equal(design.precode(others_changed).precoder[:, own], whole[:, own])


def test_a_rule_warns_when_other_estimates_pass_its_limits():
    arguments = small(0)
    design = certified(arguments | {"power_limit": cf.solve_sinr(**arguments).antenna_power.max()})
    with pytest.warns(cf.PowerLimitWarning, match="an antenna sends 2 times its limit"):
        design.precode(np.tile(arguments["channel"], (2, 1, 1)))


def test_what_a_rule_cannot_be_applied_to():
    channel = small(0)["channel"]
    central, local = certified(small(0)), certified(small(0, processing="local", served=SCHEDULE))
    for apply, message in [
        (lambda: cf.solve(channel, 1, 1).precode(channel), "only the hardening bound"),
        (lambda: central.precode(channel[:, :2]), r"this rule is for \(Q, 3, 7\)"),
        (lambda: local.precode(channel[:4]), r"this rule is for \(6, 3, 7\)"),
        (lambda: central.precode(channel[..., :2], ap=0), "only with processing='local'"),
        (lambda: local.precode(channel[..., :2], ap=3), "not one of the 3 APs"),
        (lambda: central.precode(channel * np.nan), "channel has NaN at subcarrier 0"),
        (lambda: central.precode(channel[:1] * np.nan), "channel has NaN at subcarrier 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            apply()


def through_file(name):
    def copy(solution, folder):
        cf.save_solution(folder / name, solution)
        return cf.load_solution(folder / name)

    return copy


each_copy = pytest.mark.parametrize(
    "copy",
    [lambda solution, _: pickle.loads(pickle.dumps(solution)), through_file("a.npz"), through_file("a.mat")],
    ids=["pickle", "npz", "mat"],
)


def assert_same_design(copied, design):
    for field in dataclasses.fields(design.rule):
        np.testing.assert_array_equal(
            *(getattr(each.rule, field.name) for each in (copied, design)), strict=True
        )
    assert repr(copied) == repr(design)
    fresh = small(1)
    np.testing.assert_array_equal(
        *(each.precode(fresh["channel"]).precoder for each in (copied, design)), strict=True
    )
    np.testing.assert_array_equal(achieved(copied, fresh), achieved(design, fresh))


@each_copy
@each_processing
def test_a_copy_keeps_the_rule(tmp_path, copy, processing):
    for options in RULES.values():
        design = cf.solve_sinr(**small(0, processing=processing, **options))
        assert_same_design(copy(design, tmp_path), design)


@each_copy
@each_processing
def test_a_batch_is_its_items_and_a_failure_costs_one_of_them(tmp_path, copy, processing):
    masks = np.random.default_rng(0).random((4, 3, 3)) < 0.7
    items = [
        small(i, clusters=masks[i] | np.eye(3, dtype=bool), served=np.roll(SCHEDULE, i, 1)) for i in range(4)
    ]
    items[1]["target_sinr"] *= 1e4
    items[2]["channel"][0, 1, 3] = np.nan
    solved = cf.solve_sinr(**stacked(items), processing=processing, on_infeasible="report")
    batch = copy(solved, tmp_path)
    assert batch.status.tolist() == ["converged", "infeasible", "out_of_range", "converged"]
    assert batch.errors[1,].backoff_db == solved.errors[1,].backoff_db > 0
    assert batch.errors[1,].users == solved.errors[1,].users
    assert "NaN at subcarrier 0, user 1, antenna 3" in str(batch.errors[2,])
    assert not batch.precoder[1:3].any()
    for index in (0, 3):
        assert_same_design(batch[index], certified(items[index] | {"processing": processing}))


@each_processing
def test_a_warm_start_keeps_the_answer(processing):
    arguments = estimated(0, processing=processing)
    cold = certified(arguments)
    certified(arguments | {"initial": cold})
    moved = arguments | {"target_sinr": 2.05}
    warm, expected = certified(moved | {"initial": cold}), certified(moved)
    useless = certified(moved | {"initial": np.eye(64)[0]})
    for solution in (warm, useless):
        assert amplitude_sum(solution) == pytest.approx(amplitude_sum(expected), rel=2e-6)


def test_a_batch_starts_from_a_batch():
    arguments = stacked([small(0), small(1)])
    cold = cf.solve_sinr(**arguments)
    warm = cf.solve_sinr(**arguments, initial=cold)
    assert warm.converged.all()


@each_processing
@pytest.mark.parametrize("options", [{}, {"clusters": 4, "ap_power_limit": 2.0}, {"minimize": "network"}])
def test_results_do_not_depend_on_the_thread_count(processing, options):
    arguments = estimated(0, 67, 1.0, processing=processing, **options)
    first, other = (cf.solve_sinr(**arguments, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(other.precoder, first.precoder)
    assert other.gap == first.gap


@linux_only
def test_ctrl_c_stops_a_solve_that_would_not_end():
    done = run_python("""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        channel = reference.random_channel(np.random.default_rng(0), 2, 64, 8, 400)
        for processing, given in (("central", channel), ("local", channel[0])):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                cf.solve_sinr(given, 1.0, 1.0, 0.01, processing=processing, antennas_per_ap=4,
                              method="fixed_point", tol=1e-13, max_iter=10**9, threads=2)
            except KeyboardInterrupt:
                print("stopped")
    """)
    assert done.stdout.split() == ["stopped"] * 2


def test_fronthaul():
    clusters = np.array([[1, 1, 0], [0, 1, 0], [0, 1, 1]], bool)
    arguments = small(0, minimize="transmit", target_sinr=0.3)
    loads = [
        (solution.fronthaul_load, solution.fronthaul_links)
        for solution in (
            certified(arguments),
            certified(arguments | {"clusters": clusters, "processing": "local"}),
            certified(arguments | {"clusters": clusters, "served": [True, True, False]}),
            cf.zero_forcing(arguments["channel"], 1, 1, antennas_per_ap=[2, 3, 2], served=SCHEDULE),
        )
    ]
    assert loads == [(6 * 3 * 7, 9), (0, 5), (6 * 2 * 5, 3), (SCHEDULE.sum() * 7, 9)]


@pytest.mark.parametrize("users", [1, 3, 9])
def test_one_subcarrier_is_designed_and_precoded_like_two_that_are_the_same(users):
    problem = small(0, subcarriers=1, users=users, counts=(5, 3, 4, 5))
    channel = problem["channel"].repeat(2, axis=0)
    alone, twice = certified(problem), certified(problem | {"channel": channel})
    np.testing.assert_allclose(2 * alone.antenna_power, twice.antenna_power, rtol=1e-3)
    np.testing.assert_allclose(
        twice.precode(channel[:1]).precoder, twice.precode(channel).precoder[:1], rtol=1e-9, atol=1e-12
    )


def test_a_rule_whose_covariance_is_negative_is_refused():
    drop = cf.Scenario(num_subcarriers=4, num_users=2, num_aps=2).draw(0)
    estimate = drop.estimate(pilot_power=0.1)
    solution = cf.solve_sinr(estimate.channel, 0.1, drop.noise_power, estimate.error_covariance)
    rule = dataclasses.replace(solution.rule, error_covariance=-solution.rule.error_covariance)
    with pytest.raises(ValueError, match="positive semidefinite"):
        dataclasses.replace(solution, rule=rule).precode(estimate.channel)
