"""cf.solve_sinr on two threads, to a gap of 1e-6, with the full error covariances of 100 mW pilots."""

from functools import partial

import pytest

import cfmimo_fast as cf

LARGE = {"num_aps": 100, "antennas_per_ap": 4, "num_users": 40, "num_subcarriers": 100}
pytestmark = pytest.mark.filterwarnings("ignore:local processing has only")


def designer(drop, **options):
    """For the scenario's targets; or where they are out of reach, for 1 dB less than the most that is not."""
    estimate = drop.estimate(pilot_power=0.1)

    def design(targets):
        return cf.solve_sinr(
            estimate.channel, targets, drop.noise_power, estimate.error_covariance, threads=2, **options
        )

    try:
        design(drop.target_snr)
    except cf.InfeasibleError as error:
        return partial(design, drop.target_snr / 10 ** ((error.backoff_db + 1) / 10))
    return partial(design, drop.target_snr)


def zero_forcer(drop):
    return partial(cf.solve, drop.channel, drop.target_snr, drop.noise_power, threads=2)


@pytest.mark.parametrize(
    ("options", "at_most"),
    [({}, 7.5), ({"clusters": 4}, 9), ({"processing": "local"}, 15)],
    ids=["central", "clusters", "local"],
)
def test_sinr_over_solve(compare, drops, options, at_most):
    compare([(designer(drop, **options), zero_forcer(drop)) for drop in drops()], at_most=at_most)


@pytest.mark.parametrize(
    "options",
    [{}, {"clusters": 10}, {"clusters": 10, "processing": "local"}],
    ids=["central", "clusters", "local"],
)
def test_large_sinr_over_solve(compare, drops, quick, options):
    chosen = drops(2, **LARGE | ({"num_subcarriers": 8} if quick else {}))
    compare((designer(drop, **options), zero_forcer(drop)) for drop in chosen)


def test_ten_times_the_aps_of_local_processing(compare, drops, quick):
    def local(aps):
        sizes = LARGE | {"num_aps": aps, "num_users": 10, "num_subcarriers": 8 if quick else 100}
        return [designer(drop, processing="local") for drop in drops(3, **sizes)]

    compare(zip(local(20 if quick else 200), local(20), strict=True), at_most=5)
