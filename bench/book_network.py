"""Networks of any size at the density of the cell-free book, with its pilots and clusters."""

import numpy as np

import cfmimo_fast as cf

USERS_PER_SQUARE_KM, PILOTS = 40, 10
PILOT_POWER, AP_BUDGET = 0.1, 0.2  # watts


def draw(seed, aps, users, antennas=4, samples=16):
    """The keywords of a solver for MMSE estimates, in the book's clusters and under its budgets."""
    scenario = cf.Scenario(
        aps,
        users,
        samples,
        antennas,
        area_side=1000 * np.sqrt(users / USERS_PER_SQUARE_KM),
        ap_placement="uniform",
        ap_height=10,
        wrap_around=True,
        path_loss_exponent=3.67,
        shadowing_distance=9,
        noise_dbm=-94,
        fading="local_scattering",
    )
    drop = scenario.draw(seed)
    pilots, clusters = cf.assign_pilots(drop.gain, PILOTS)
    estimate = drop.estimate(PILOT_POWER, pilots=pilots)
    return {
        "channel": np.asarray(estimate.channel),
        "noise_power": drop.noise_power,
        "error_covariance": estimate.error_covariance,
        "clusters": clusters,
        "antennas_per_ap": antennas,
        "ap_power_limit": AP_BUDGET,
    }
