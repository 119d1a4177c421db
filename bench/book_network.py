"""Networks of any size at the density of the cell-free book, with its pilots and clusters."""

import numpy as np

USERS_PER_SQUARE_KM, PILOTS = 40, 10
PILOT_POWER, NOISE_POWER, AP_BUDGET = 0.1, 10**-12.4, 0.2  # watts
AP_HEIGHT, ANGULAR_SPREAD = 10, np.radians(15)


def _links(rng, aps, users, antennas):
    """The (K, L) gains and the (K, L, M, M) covariances, on a square that wraps around."""
    side = 1000 * np.sqrt(users / USERS_PER_SQUARE_KM)
    offset = rng.uniform(0, side, (users, 1, 2)) - rng.uniform(0, side, (aps, 2))
    east, north = np.moveaxis(offset - side * np.round(offset / side), -1, 0)
    distance = np.sqrt(east**2 + north**2 + AP_HEIGHT**2)
    gain = 10 ** ((-30.5 - 36.7 * np.log10(distance) + 4 * rng.standard_normal(distance.shape)) / 10)
    angle = np.arctan2(north, east)[..., None, None]
    apart = np.pi * np.subtract.outer(np.arange(antennas), np.arange(antennas))
    correlation = np.exp(1j * apart * np.sin(angle) - (ANGULAR_SPREAD * apart * np.cos(angle)) ** 2 / 2)
    return gain, gain[..., None, None] * correlation


def _pilots_and_clusters(gain):
    pilots, strongest = np.arange(len(gain)) % PILOTS, gain.argmax(axis=1)
    for user in range(PILOTS, len(gain)):
        pilots[user] = np.bincount(pilots[:user], gain[:user, strongest[user]]).argmin()
    clusters = np.arange(gain.shape[1]) == strongest[:, None]
    for pilot in np.unique(pilots):
        clusters[np.where(pilots[:, None] == pilot, gain, 0).argmax(axis=0), np.arange(gain.shape[1])] = True
    return pilots, clusters


def draw(seed, aps, users, antennas=4, samples=16):
    """The keywords of a solver for MMSE estimates, in the book's clusters and under its budgets."""
    rng = np.random.default_rng(seed)
    gain, covariance = _links(rng, aps, users, antennas)
    pilots, clusters = _pilots_and_clusters(gain)
    channel, error = np.empty((samples, users, aps, antennas), complex), np.empty_like(covariance)
    for pilot in np.unique(pilots):
        own = covariance[pilots == pilot]
        heard = own.sum(axis=0) + NOISE_POWER / (PILOTS * PILOT_POWER) * np.eye(antennas)
        white = rng.standard_normal((samples, aps, 1, 2 * antennas)).view(complex) / np.sqrt(2)
        received = white @ np.linalg.cholesky(heard).conj().swapaxes(1, 2)
        filters = np.linalg.solve(heard, own)
        channel[:, pilots == pilot] = (received[:, None] @ filters)[..., 0, :]
        error[pilots == pilot] = (heard - own) @ filters
    return {
        "channel": channel.reshape(samples, users, -1),
        "noise_power": NOISE_POWER,
        "error_covariance": (error + error.conj().swapaxes(2, 3)) / 2,
        "clusters": clusters,
        "antennas_per_ap": antennas,
        "ap_power_limit": AP_BUDGET,
        "average_power": True,
    }
