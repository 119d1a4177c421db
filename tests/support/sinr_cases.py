"""Problems that the tests of solve_sinr share, as keywords."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_reference

few_samples = pytest.mark.filterwarnings("ignore:local processing has only")
each_processing = pytest.mark.parametrize("processing", ["central", "local"])


def small(seed, subcarriers=6, users=3, counts=(2, 3, 2), error=0.03, **options):
    """Rayleigh fading under 14 dB of path loss, with unequal APs, noises and targets, and covariances."""
    rng, counts = np.random.default_rng(seed), np.array(counts)
    gain = 10 ** rng.uniform(-0.7, 0, (users, len(counts)))
    factors = reference.random_channel(rng, users, len(counts), 2, counts.max())
    factors *= gain[..., None, None] * (np.arange(counts.max()) < counts[:, None])[:, None]
    return {
        "channel": gain.repeat(counts, axis=1)
        * reference.random_channel(rng, subcarriers, users, counts.sum()),
        "target_sinr": rng.uniform(0.4, 1.2, users),
        "noise_power": rng.uniform(0.5, 2, users),
        "error_covariance": error * reference.adjoint(factors) @ factors,
        "antennas_per_ap": counts,
    } | options


def estimated(seed, subcarriers=64, target_sinr=2.0, **options):
    """The paper's scenario with 100 mW pilots."""
    drop = cf.Scenario(num_subcarriers=subcarriers).draw(seed)
    estimate = drop.estimate(pilot_power=0.1)
    return {
        "channel": estimate.channel,
        "target_sinr": target_sinr,
        "noise_power": drop.noise_power,
        "error_covariance": estimate.error_covariance,
        "antennas_per_ap": 8,
    } | options


def stacked(items):
    batch = {name: np.stack([item[name] for item in items]) for name in items[0] if name != "antennas_per_ap"}
    return items[0] | batch | {name: batch[name][:, None] for name in ("target_sinr", "noise_power")}


def without_targets(arguments):
    return {name: value for name, value in arguments.items() if name != "target_sinr"}


def certified(arguments):
    """The solution, once NumPy has confirmed all that it claims."""
    solution = cf.solve_sinr(**arguments)
    problem = sinr_reference.Problem(**arguments | {"served": solution.served})
    sinr_reference.assert_certified(problem, solution, arguments.get("tol", 1e-6))
    return solution


def achieved(solution, arguments):
    return solution.hardening_sinr(
        *(arguments[name] for name in ("channel", "noise_power", "error_covariance"))
    )


def ap_power(solution):
    return np.add.reduceat(
        solution.antenna_power, np.cumsum(solution.antennas_per_ap) - solution.antennas_per_ap
    )
