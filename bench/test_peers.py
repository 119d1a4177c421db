"""Beside what a user would otherwise call: conic solvers through CVXPY, and Sionna's precoder."""

from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_reference
from cfmimo_fast._sionna.estimates import shrink_least_squares

each_conic_solver = pytest.mark.parametrize("solver", ["CLARABEL", "ECOS"])


@each_conic_solver
def test_solve_over_cvxpy(compare, drops, quick, solver):
    def pair(drop):
        link = (drop.channel, drop.target_snr, drop.noise_power)
        theirs = partial(reference.cvxpy_precoder, reference.normalise(*link), solver=solver)
        return partial(cf.solve, *link, threads=2), theirs

    compare(map(pair, drops(2, num_subcarriers=2 if quick else 32)), at_most=1 / 5000)


@each_conic_solver
def test_sinr_over_cvxpy(compare, drops, quick, solver):
    (drop,) = drops(1, num_subcarriers=2 if quick else 8, num_users=4, num_aps=4, antennas_per_ap=4)
    estimate = drop.estimate(pilot_power=0.1)
    arguments = (estimate.channel, 1.0, drop.noise_power, estimate.error_covariance)
    theirs = partial(
        sinr_reference.cvxpy_precoder, sinr_reference.Problem(*arguments, antennas_per_ap=4), solver
    )
    compare([(partial(cf.solve_sinr, *arguments), theirs)], at_most=1 / 400)


@pytest.mark.parametrize("solver", [cf.zero_forcing, cf.solve], ids=lambda solver: solver.__name__)
def test_block_over_sionnas_rzf_precoder(compare, drops, solver):
    """Both precode one symbol of the paper's size in single precision, and give the effective channel."""
    phy = pytest.importorskip("sionna.phy", reason="Sionna is not installed")
    import torch

    from cfmimo_fast.sionna import JointPrecoder

    grid = phy.ofdm.ResourceGrid(1, 256, 30e3, num_streams_per_tx=8)
    streams = phy.mimo.StreamManagement(np.ones((8, 1), int), 8)
    theirs = phy.ofdm.RZFPrecoder(grid, streams, return_effective_channel=True)
    symbols = torch.ones(1, 1, 8, 1, 256, dtype=torch.complex64)

    def pair(drop):
        by_user = np.asarray(drop.channel / np.sqrt(drop.noise_power), np.complex64).transpose(1, 2, 0)
        channel = torch.tensor(np.ascontiguousarray(by_user)).reshape(1, 8, 1, 8, 8, 1, 256)
        ours = JointPrecoder(grid, drop.target_snr, solver=solver)
        return partial(ours, symbols, channel, 1.0), partial(
            theirs, symbols, channel.reshape(1, 8, 1, 1, 64, 1, 256)
        )

    compare(map(pair, drops(4)))


@pytest.mark.parametrize(("aps", "antennas", "users", "subcarriers"), [(8, 8, 8, 256), (16, 4, 8, 64)])
def test_block_with_least_squares_over_shrunk(compare, drops, aps, antennas, users, subcarriers):
    """What shrinking a least-squares estimate adds. The baseline is given an estimate that needs none."""
    phy = pytest.importorskip("sionna.phy", reason="Sionna is not installed")
    import torch

    from cfmimo_fast.sionna import JointPrecoder

    grid = phy.ofdm.ResourceGrid(1, subcarriers, 30e3, num_streams_per_tx=users)
    symbols = torch.ones(1, 1, users, 1, subcarriers, dtype=torch.complex64)

    def tensor(rows):
        by_user = np.ascontiguousarray(rows.transpose(1, 2, 0), np.complex64)
        return torch.tensor(by_user).reshape(1, users, 1, aps, antennas, 1, subcarriers)

    def pair(drop):
        channel = np.asarray(drop.channel) / np.sqrt(drop.noise_power)
        variance = 0.1 * float(np.median(np.abs(channel) ** 2))
        parts = np.random.default_rng(0).standard_normal((*channel.shape, 2))
        noisy = channel + np.sqrt(variance / 2) * (parts @ [1, 1j])
        block = JointPrecoder(grid, 1.0, solver=cf.solve_sinr, estimator="ls")
        ours = partial(block, symbols, tensor(channel), 1.0, h_hat=tensor(noisy), err_var=variance)
        # The same problem for the solver, so that only the shrinking differs.
        shrunk = noisy.reshape(1, 1, subcarriers, users, aps, antennas).astype(np.complex64)
        served = np.ones(shrunk.shape[:4], bool)
        error = shrink_least_squares(shrunk, np.full((1, 1, *shrunk.shape[3:]), variance), served)
        plain = JointPrecoder(grid, 1.0, solver=cf.solve_sinr, error_covariance=error[0, 0])
        return ours, partial(
            plain, symbols, tensor(channel), 1.0, h_hat=tensor(shrunk.reshape(channel.shape))
        )

    sizes = {"num_aps": aps, "antennas_per_ap": antennas, "num_users": users, "num_subcarriers": subcarriers}
    compare(map(pair, drops(4, **sizes)), at_most=2.2)
