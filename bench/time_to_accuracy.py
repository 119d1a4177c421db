"""``python bench/time_to_accuracy.py OUT.png`` plots time against accuracy for five solvers on one drop."""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

import cfmimo_fast as cf
import reference

SUBCARRIERS = 256
TOLERANCES = [1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8]


def clarabel(h, tol):
    return reference.cvxpy_precoder(h, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)


SOLVERS = {
    "cfmimo-fast": (lambda h, tol: cf.solve(h, 1.0, 1.0, tol=tol, threads=2).precoder, TOLERANCES),
    "Newton in NumPy": (reference.newton, TOLERANCES),
    "fixed point in NumPy": (lambda h, tol: reference.fixed_point(h, tol, 20_000), TOLERANCES),
    "CVXPY with SCS": (lambda h, tol: reference.cvxpy_precoder(h, solver="SCS", eps=tol), [1e-2, 1e-4, 1e-6]),
    "CVXPY with Clarabel": (clarabel, [1e-2, 1e-5, 1e-8]),
}


def timed(solver, h, tol):
    """The precoder, and the median seconds of a few runs, since the first may import modules."""
    times = []
    while sum(times) < (10 if len(times) < 3 else 0.5):
        start = time.perf_counter()
        precoder = solver(h, tol)
        times.append(time.perf_counter() - start)
    return precoder, np.median(times)


def main(path):
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    drop = cf.Scenario(num_subcarriers=SUBCARRIERS).draw(0)
    h = reference.normalise(drop.channel, drop.target_snr, drop.noise_power)
    optimum = reference.lower_bound(h, cf.solve(h, 1.0, 1.0, tol=1e-13).weights)
    figure, axes = plt.subplots(figsize=(7, 4.4), layout="constrained")
    for (name, (solver, tolerances)), marker in zip(SOLVERS.items(), "os^vD", strict=True):
        points = []
        for tol in tolerances:
            precoder, seconds = timed(solver, h, tol)
            excess = abs(reference.amplitudes(precoder).sum() / optimum - 1)
            points.append((seconds, max(excess, reference.residual(h, precoder), 1e-13)))
            print(f"{name:22} tol {tol:7.0e} {seconds:9.4f} s  error {points[-1][1]:.1e}", flush=True)
        axes.loglog(*zip(*points, strict=True), marker=marker, label=name)
    axes.set(xlabel="seconds", ylabel="error in amplifier power or in zero forcing")
    axes.set_title(f"Q={SUBCARRIERS}, K=8, L=8, M=8")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1])
