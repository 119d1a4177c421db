"""cf.baseline against the book's stored results, the formulas written out, CVXPY and a general optimiser."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.optimize

import cfmimo_fast as cf
import sinr_reference
from limit_reference import Limits
from sinr_cases import achieved, ap_power, each_processing, few_samples, small, stacked, without_targets

BOOK = Path(__file__).parents[3] / "shared" / "channels" / "cellfreebook_reuse_a.mat"
SCHEMES = ["mr", "zf", "rzf", "mmse", "p-rzf", "p-mmse"]
POWERS = ["equal", "fractional", "min_sinr", "sum_rate"]
LIMITS = [
    {"ap_power_limit": [30.0, 10.0, 20.0]},
    {"power_limit": 8.0},
    {"total_power_limit": 50.0},
    {"ap_power_limit": 20.0, "power_limit": 8.0},
    {"total_power_limit": 50.0, "power_limit": 9.0},
]
CLUSTERS = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1]], bool)


def known(seed=0, **options):
    return without_targets(small(seed, 12, 4, clusters=CLUSTERS)) | options


def load(solution, arguments):
    return Limits.of(arguments, solution.antennas_per_ap).load(np.sqrt(solution.antenna_power))


@pytest.mark.skipif(not BOOK.exists(), reason="the shared channels are absent")
@pytest.mark.parametrize(("name", "processing"), [("PMMSE", "central"), ("LPMMSE", "local")])
def test_the_books_own_results(name, processing):
    book = scipy.io.loadmat(BOOK)
    true, estimate = (book[key].transpose(1, 2, 0).conj() for key in ("H", "Hhat"))
    solution = cf.baseline(
        estimate,
        "p-mmse",
        1.0,
        book["C"].transpose(3, 2, 0, 1),
        book["D"].T,
        processing,
        power="fractional",
        gain=10 ** (book["gainOverNoisedB"].T / 10),
        uplink_power=100.0,
        ap_power_limit=200.0,
        average_power=True,
    )
    rates = book["preLogFactor"].item() * np.log2(1 + solution.hardening_sinr(true, 1.0))
    np.testing.assert_allclose(rates, book[f"SE_{name}"].ravel(), rtol=1e-9)
    np.testing.assert_allclose(ap_power(solution), book[f"APpower_{name}"].ravel(), rtol=1e-9)


@pytest.mark.skipif(not BOOK.exists(), reason="the shared channels are absent")
def test_the_books_own_pilots_and_clusters():
    book = scipy.io.loadmat(BOOK)
    pilots, clusters = cf.assign_pilots(10 ** (book["gainOverNoisedB"].T / 10), 4)
    np.testing.assert_array_equal(pilots, book["pilotIndex"].ravel() - 1)
    np.testing.assert_array_equal(clusters, book["D"].T)


def written_out(arguments, scheme, uplink):
    """For each link: its user, its antennas and its (Q, antennas) direction."""
    problem = sinr_reference.Problem(**arguments, target_sinr=1.0)
    scale = uplink / arguments["noise_power"]
    for user, cluster in enumerate(problem.clusters):
        for aps in np.diag(cluster)[cluster] if problem.local else [cluster]:
            own, found = aps.repeat(problem.counts), []
            for rows, served in zip(problem.h[..., own], problem.served, strict=True):
                heard = served & (problem.clusters[:, aps].any(axis=1) | (not scheme.startswith("p-")))
                system = rows.conj().T * (scale * heard) @ rows + np.eye(own.sum())
                if "mmse" in scheme:
                    system += np.tensordot(scale * heard, problem.errors[:, own][:, :, own], 1)
                if scheme == "zf":
                    found.append(np.linalg.pinv(np.sqrt(scale)[:, None] * rows)[:, user] * served[user])
                else:
                    found.append(
                        rows[user].conj() if scheme == "mr" else np.linalg.solve(system, rows[user].conj())
                    )
            yield user, own, np.array(found)


@each_processing
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("is_scheduled", [False, True])
def test_directions_follow_the_formula(processing, scheme, is_scheduled):
    served = np.random.default_rng(1).random((3, 4)).repeat(4, axis=0) < 0.7 if is_scheduled else None
    arguments, uplink = known(processing=processing, served=served), np.array([3.0, 10.0, 5.0, 20.0])
    solution = cf.baseline(scheme=scheme, uplink_power=uplink, ap_power_limit=1.0, **arguments)
    outside = np.ones(solution.precoder.shape[1:], bool)
    for user, own, expected in written_out(arguments, scheme, uplink):
        found = solution.precoder[:, own, user]
        np.testing.assert_allclose(
            found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-9
        )
        outside[own, user] = False
    assert not solution.precoder[:, outside].any()


@each_processing
@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("limits", LIMITS, ids=" and ".join)
def test_limits_are_kept_and_rates_are_true(processing, power, limits):
    arguments = known(2, processing=processing, **limits)
    solution = cf.baseline(scheme="p-mmse", power=power, **arguments)
    assert (0.5 if power == "fractional" else 1 - 1e-6) < load(solution, arguments) <= 1 + 1e-9
    np.testing.assert_allclose(solution.user_rates, np.log2(1 + achieved(solution, arguments)), atol=1e-12)
    assert (solution.status, solution.converged, solution.optimum) == ("baseline", False, None)
    assert "gap" not in repr(solution)
    assert (solution.fronthaul_load == 0) == (processing == "local")


def test_equal_powers():
    central = cf.baseline(scheme="rzf", **known(total_power_limit=8.0))
    np.testing.assert_allclose(central.stream_power.sum(axis=0), 2)
    local = cf.baseline(scheme="mr", **known(ap_power_limit=6.0, processing="local"))
    by_link = np.add.reduceat((np.abs(local.precoder) ** 2).sum(axis=0), [0, 2, 5])
    np.testing.assert_allclose(by_link, 3 * CLUSTERS.T)


def test_zero_forcing_with_the_fairest_powers_is_the_conventional_one():
    drop = cf.Scenario(num_subcarriers=1).draw(0)
    ours = cf.baseline(drop.channel, "zf", drop.noise_power, power="min_sinr", total_power_limit=1.0)
    conventional = cf.zero_forcing(drop.channel, 1.0, drop.noise_power)
    expected = conventional.precoder / np.sqrt(conventional.antenna_power.sum())
    np.testing.assert_allclose(ours.precoder, expected, atol=1e-8)


class PowerProblem:
    """The hardening bound in the links' amplitudes, for APs that fade independently."""

    def __init__(self, arguments, scheme):
        problem = sinr_reference.Problem(**arguments, target_sinr=1.0)
        links = list(written_out(arguments, scheme, 5.0))
        self.owner = np.array([user for user, _, _ in links])
        beams = np.zeros((*problem.h.shape[::2], len(links)), complex)
        for link, (_, own, direction) in enumerate(links):
            beams[:, own, link] = direction / np.linalg.norm(direction)
        heard, noise = problem.h @ beams, arguments["noise_power"][:, None]
        leakage = np.einsum("qml,kmn,qnl->kl", beams.conj(), problem.errors, beams).real / len(beams)
        self.mean, self.variance = heard.mean(axis=0) / np.sqrt(noise), (heard.var(axis=0) + leakage) / noise
        self.power, self.limits = (np.abs(beams) ** 2).sum(axis=0), problem.limits
        self.streams = self.owner == np.arange(len(noise))[:, None]

    def sinr(self, amplitudes):
        coherent = np.abs((self.mean * amplitudes) @ self.streams.T) ** 2
        return coherent.diagonal() / (
            coherent.sum(axis=1) - coherent.diagonal() + self.variance @ amplitudes**2 + 1
        )

    def amplitudes_of(self, solution):
        return np.array(
            [
                np.linalg.norm(solution.precoder[:, self.power[:, link] > 0, user])
                for link, user in enumerate(self.owner)
            ]
        )

    def least_load(self, sinr):
        """At most 1 if the limits allow this SINR for all."""
        amplitudes, load = cp.Variable(len(self.owner)), cp.Variable()
        constraints = []
        for user, own in enumerate(self.streams):
            others = np.delete(self.streams, user, axis=0) * self.mean[user]
            parts = [
                others.real @ amplitudes,
                others.imag @ amplitudes,
                cp.multiply(self.variance[user] ** 0.5, amplitudes),
                np.ones(1),
            ]
            constraints.append(
                sinr**0.5 * cp.norm(cp.hstack(parts)) <= (own * self.mean[user].real) @ amplitudes
            )
        of_aps = np.add.reduceat(self.power, np.cumsum(self.limits.counts) - self.limits.counts)
        for shares, limit in zip(
            [*self.power, *of_aps], [*self.limits.antenna, *self.limits.ap], strict=True
        ):
            if limit < np.inf:
                constraints.append(cp.norm(cp.multiply(shares**0.5, amplitudes)) <= load * limit)
        return cp.Problem(cp.Minimize(load), constraints).solve("CLARABEL")


@each_processing
@pytest.mark.parametrize("scheme", ["mr", "p-mmse"])
@pytest.mark.parametrize("limits", LIMITS[:3], ids=" and ".join)
def test_max_min_powers_agree_with_clarabel(processing, scheme, limits):
    arguments = known(3, processing=processing, **limits)
    solution = cf.baseline(scheme=scheme, power="min_sinr", uplink_power=5.0, **arguments)
    problem = PowerProblem(arguments, scheme)
    reached = problem.sinr(problem.amplitudes_of(solution)).min()
    assert problem.least_load(1.001 * reached) > 1


@each_processing
@pytest.mark.parametrize("seed", range(3))
def test_sum_rate_powers_are_as_good_as_a_general_optimisers(processing, seed):
    arguments = known(seed, processing=processing, ap_power_limit=20.0)
    weights = np.array([1.0, 2.0, 1.0, 0.5])
    solution = cf.baseline(
        scheme="rzf", power="sum_rate", uplink_power=5.0, user_weights=weights, **arguments
    )
    problem = PowerProblem(arguments, "rzf")
    of_aps = np.add.reduceat(problem.power, [0, 2, 5])
    best = scipy.optimize.minimize(
        lambda amplitudes: -weights @ np.log1p(problem.sinr(amplitudes)),
        np.ones(len(problem.owner)),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda amplitudes: 20 - of_aps @ amplitudes**2},
    )
    assert weights @ np.log1p(problem.sinr(problem.amplitudes_of(solution))) > -0.999 * best.fun


@few_samples
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_baseline_beats_the_optimum(scheme):
    arguments = known(4, ap_power_limit=20.0)
    best = cf.maximize(objective="min_sinr", **arguments)
    assert cf.baseline(scheme=scheme, power="min_sinr", **arguments).user_rates.min() < best.user_rates.min()


@each_processing
@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("scheme", ["mr", "zf", "mmse"])
def test_what_is_off_or_unheard_gets_nothing(processing, power, scheme):
    arguments = known(5, processing=processing, ap_power_limit=[9.0, 9.0, 0.0], power_limit=[0, *[5.0] * 6])
    solution = cf.baseline(scheme=scheme, power=power, **arguments)
    assert not solution.antenna_power[[0, 5, 6]].any()
    assert not solution.served[:, 2].any()
    assert solution.user_rates[2] == 0 < solution.user_rates.max()
    assert np.all(ap_power(solution) <= 9 * (1 + 1e-9))


@pytest.mark.parametrize("power", POWERS)
def test_units_do_not_matter(power):
    arguments = known(6, ap_power_limit=20.0)
    scaled = arguments | {
        "channel": 1e-9 * arguments["channel"],
        "error_covariance": 1e-18 * arguments["error_covariance"],
        "noise_power": 1e-21 * arguments["noise_power"],
        "ap_power_limit": 20e-3 / 12,
        "average_power": True,
    }
    first, second = (
        cf.baseline(scheme="mmse", power=power, **each).user_rates for each in (arguments, scaled)
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_batch_and_its_file(tmp_path):
    batch = without_targets(stacked([small(0), small(1)]))
    options = {"scheme": "p-mmse", "power": "fractional", "ap_power_limit": 5.0, "processing": "local"}
    cf.save_solution(tmp_path / "result.mat", cf.baseline(**batch, **options))
    loaded, alone = (
        cf.load_solution(tmp_path / "result.mat")[1],
        cf.baseline(**without_targets(small(1)), **options),
    )
    np.testing.assert_allclose(loaded.precoder, alone.precoder)
    np.testing.assert_allclose(loaded.user_rates, alone.user_rates)
    assert (loaded.status, loaded.fronthaul_load) == ("baseline", 0)


def test_powers_that_have_not_settled_warn_and_keep_the_limits():
    arguments = known(processing="local", ap_power_limit=20.0)
    with pytest.warns(cf.ConvergenceWarning, match="keep the limits"):
        assert (
            load(cf.baseline(scheme="mr", power="min_sinr", max_iter=1, **arguments), arguments) <= 1 + 1e-9
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": "wiener"}, "scheme must be"),
        ({"power": 0.2}, "power must be"),
        ({"ap_power_limit": None}, "needs a limit"),
        ({"gain": np.ones((3, 4))}, "transpose it"),
        ({"uplink_power": -1}, "uplink_power"),
        ({"user_weights": 2}, "user_weights needs"),
        ({"channel": np.full((12, 4, 7), np.nan)}, "NaN or infinity at subcarrier 0"),
        ({"channel": np.zeros((12, 4, 7), complex)}, "no user has a channel"),
        (
            {"power": "min_sinr", "processing": "local", "served": ~np.eye(12, 4, dtype=bool)},
            "schedule that varies",
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        cf.baseline(**known(scheme="mr", ap_power_limit=1.0) | change)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("options", [{"processing": "local"}, {"clusters": 1}], ids=["local", "one AP"])
@pytest.mark.parametrize("seed", [2, 5])
def test_zero_forcing_on_shared_pilots_is_the_limit_of_rzf(seed, options, dtype):
    drop = cf.Scenario(area_side=500, antennas_per_ap=16, correlation=0.9).draw(seed)
    estimate = drop.estimate(0.1, 2)
    given = {"noise_power": drop.noise_power, "error_covariance": estimate.error_covariance} | options
    limit = cf.baseline(estimate.channel, "rzf", **given, ap_power_limit=0.2, uplink_power=1e3)
    forced = cf.baseline(estimate.channel.astype(dtype), "zf", **given, ap_power_limit=0.2)
    np.testing.assert_allclose(forced.user_rates, limit.user_rates, rtol=2e-3, atol=1e-5)


def test_advice_on_a_local_scheme_and_on_a_gain_of_zero():
    with pytest.raises(ValueError, match="scheme='p-mmse' with processing='local'"):
        cf.baseline(np.eye(2, 3), "lp-mmse", 1, power_limit=1)
    with pytest.raises(ValueError, match="gain is zero for user 1"):
        cf.baseline(np.eye(2, 3), "mr", 1, power="fractional", gain=[[1], [0]], power_limit=1)
