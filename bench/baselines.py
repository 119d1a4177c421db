"""NumPy at its best, to measure against."""

import timeit

import numpy as np
from threadpoolctl import threadpool_limits

import reference


def numpy_zero_forcing(channel):
    """``H^H @ inv(H @ H^H)`` into arrays made beforehand, so that it takes no page faults for them."""
    subcarriers, users, antennas = channel.shape
    conjugate = np.zeros_like(channel)
    hermitian = conjugate.swapaxes(1, 2)
    gram, precoder = (
        np.zeros((subcarriers, users, users), complex),
        np.zeros((subcarriers, antennas, users), complex),
    )

    def run():
        np.conjugate(channel, out=conjugate)
        return np.matmul(hermitian, np.linalg.inv(np.matmul(channel, hermitian, out=gram)), out=precoder)

    return run


def best_blas_threads(call):
    """A context in which BLAS has whichever of one or two threads is faster for the call."""

    def seconds(threads):
        with threadpool_limits(threads):
            return min(timeit.repeat(call, number=1, repeat=4))

    return threadpool_limits(min((1, 2), key=seconds))


def zgemm(size=768):
    """A matrix product, and its flops."""
    a, b, product = reference.random_channel(np.random.default_rng(0), 3, size, size)
    return lambda: np.matmul(a, b, out=product), 8 * size**3


def reduced_wmmse(channel, noise_power, total_power, tol=1e-4):
    """The sum-rate precoder for one (K, N) channel and one budget, found on the K by K Gram matrix.

    This is R-WMMSE, from "Rethinking WMMSE: Can Its Complexity Scale Linearly With the Number of BS
    Antennas?" by Zhao et al. It starts from RZF, and stops once a step gains less than ``tol``.
    """
    gram, load, rate = channel @ channel.conj().T, noise_power / total_power, 0.0
    mixing = np.linalg.inv(gram + len(gram) * load * np.eye(len(gram)))
    while True:
        received = gram @ mixing
        power = np.vdot(mixing, received).real
        signal, heard = received.diagonal(), (np.abs(received) ** 2).sum(axis=1) + load * power
        weights = heard / (heard - np.abs(signal) ** 2)
        rate, last_rate = np.log(weights).sum(), rate
        if rate - last_rate < tol * rate:
            return channel.conj().T @ (mixing * np.sqrt(total_power / power))
        receivers = signal / heard
        prices = weights * np.abs(receivers) ** 2
        mixing = np.linalg.inv(gram + np.diag(load * prices.sum() / prices)) / receivers.conj()
