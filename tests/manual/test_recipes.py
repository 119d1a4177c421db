"""Recipes that the manual gives in words."""

import numpy as np

import cfmimo_fast as cf
from hosts import gaussian


def test_mimodiums_vectors_and_powers_meet_the_targets():
    h = gaussian(4, 6, 2, 50)
    channel = cf.as_channel(h, "mimodium")
    w = channel.to_host(cf.solve(channel, 10, 0.01, average_power=True).precoder)
    rho = (abs(w) ** 2).sum(2).mean(-1)
    vector = w[0].reshape(12, -1) / np.sqrt(rho[0].sum())
    np.testing.assert_allclose(np.mean(np.linalg.norm(vector, axis=0) ** 2), 1)
    np.testing.assert_allclose(
        rho[0].sum() * abs(np.sum(h[0].reshape(12, -1).conj() * vector, axis=0)) ** 2, 0.1
    )


def test_estimates_without_pairs_meet_the_targets():
    drop = cf.Scenario(num_subcarriers=2048, num_users=4, num_aps=6, antennas_per_ap=4, correlation=0).draw(0)
    true, gain, nmse, rho = drop.channel, drop.gain.repeat(4, axis=1), 0.2, 0.9
    other = drop.draw_channel(1)
    covariance = cf.CovarianceStatistics.from_samples(true).covariance
    shared, total = true + np.sqrt(0.5) * other, 1.5 * gain
    for estimate, error, truth in [
        ((true + np.sqrt(nmse) * other) / (1 + nmse), nmse / (1 + nmse) * gain, true),
        (shared * gain / total, (1 - gain / total) * gain, true),
        (rho * true, (1 - rho**2) * covariance, rho * true + np.sqrt(1 - rho**2) * other),
    ]:
        design = cf.solve_sinr(estimate, 1.0, drop.noise_power, error, antennas_per_ap=4)
        np.testing.assert_allclose(design.hardening_sinr(truth, drop.noise_power), 1, rtol=0.1)
