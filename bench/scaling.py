"""``python bench/scaling.py OUT.png`` plots time against the number of APs, at the book's density."""

import sys
import timeit
from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import book_network
import cfmimo_fast as cf

APS = np.array([100, 200, 400, 1000])
JOBS = {
    "solve_sinr, clusters of 10": partial(cf.solve_sinr, target_sinr=1.0, clusters=10),
    "solve_sinr, the book's clusters": partial(cf.solve_sinr, target_sinr=1.0),
    "max-min, the book's clusters": partial(cf.maximize, objective="min_sinr"),
}


def seconds(job, network):
    def solve():
        assert job(**network | job.keywords, threads=2).converged

    return min(timeit.repeat(solve, number=1, repeat=2))


def main(path):
    networks = [book_network.draw(0, aps, aps * 2 // 5) for aps in APS]
    figure, axes = plt.subplots(figsize=(7, 4.4), layout="constrained")
    for (name, job), marker in zip(JOBS.items(), "os^", strict=True):
        times = [seconds(job, network) for network in networks]
        print(f"{name:32}", *(f"{each:7.3f} s" for each in times), flush=True)
        axes.loglog(APS, times, marker=marker, label=name)
    axes.loglog(APS, times[0] * (APS / APS[0]) ** 2, "k:", label="growth of the channel's size")
    axes.set_xticks(APS, [f"L={aps}\nK={aps * 2 // 5}" for aps in APS])
    axes.set_xticks([], minor=True)
    axes.set(ylabel="seconds", title="Q=16, M=4")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
