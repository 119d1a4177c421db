"""Times a subject and its baseline in the same run, and records the ratio. One past its bound fails."""

import math
import statistics
import time

import pytest

import cfmimo_fast as cf
import earlier

ROUNDS, LONGEST_PAIR = 7, 3.0
RESULTS = {}


def pytest_addoption(parser):
    parser.addoption("--against", metavar="COMMIT", help="also time that commit, built beside this one")


def _wait_until_idle(nap=0.005, most_naps=100):
    """BLAS threads spin on after their turn, and would take a core from the other side's."""
    for _ in range(most_naps):
        before = time.process_time()
        time.sleep(nap)
        if time.process_time() - before < nap / 10:
            return


def _seconds(call, budget):
    """The median of as many calls as fit in the budget, without the first, which warms the caches."""
    _wait_until_idle()
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:] or times)


def _time_in_turns(subject, baseline, budget):
    """The seconds of both in the round of median ratio. Short turns let them meet the same noise."""
    rounds = []
    while len(rounds) < ROUNDS and sum(map(sum, rounds)) < LONGEST_PAIR:
        rounds.append((_seconds(subject, budget / ROUNDS), _seconds(baseline, budget / ROUNDS)))
    return sorted(rounds, key=lambda times: times[0] / times[1])[len(rounds) // 2]


@pytest.fixture
def quick(benchmark):
    """True under --benchmark-disable, where each benchmark runs once and may shrink its problem."""
    return benchmark.disabled


@pytest.fixture
def drops(quick):
    return lambda count=8, **options: list(map(cf.Scenario(**options).draw, range(1 if quick else count)))


@pytest.fixture(scope="session")
def other(request):
    """The library at the commit that --against names."""
    revision = request.config.getoption("against")
    if not revision:
        pytest.skip("name a commit to compare with, as in: make bench AGAINST=HEAD~1")
    return earlier.load(earlier.commit_of(revision))


def _note(benchmark, **figures):
    benchmark.extra_info.update(figures)
    RESULTS[benchmark.name] = figures
    assert figures["ratio"] <= (figures["at_most"] or math.inf), "the ratio is past its bound"


@pytest.fixture
def compare(benchmark):
    """``compare(pairs, at_most=...)`` records the geometric mean of subject time over baseline time.

    ``pairs`` holds one ``(subject, baseline)`` pair of callables for each drop.
    ``scale`` multiplies the ratio.
    """

    def run(pairs, *, at_most=None, budget=0.2, scale=1):
        pairs = list(pairs)
        if benchmark.disabled:
            subject, baseline = pairs[0]
            baseline()
            benchmark(subject)
            return
        pairs[0][0]()  # a first call may compile, and would then be the only one timed
        times = [_time_in_turns(subject, baseline, budget) for subject, baseline in pairs]
        ours, theirs = map(statistics.geometric_mean, zip(*times, strict=True))
        benchmark.pedantic(pairs[0][0], rounds=max(1, min(50, int(budget / ours))))
        ratios = [scale * subject / baseline for subject, baseline in times]
        figures = {"ratio": scale * ours / theirs, "range": (min(ratios), max(ratios)), "at_most": at_most}
        _note(benchmark, seconds=ours, baseline_seconds=theirs, **figures)

    return run


@pytest.fixture
def record(benchmark):
    """For a ratio that is not of times. ``measure()`` returns the amount and its seconds.

    With ``always`` the bound holds in a quick run too, so the problem must not shrink there.
    """

    def run(measure, baseline_amount, *, at_most, always=False):
        amount, seconds = benchmark.pedantic(measure)
        if always or not benchmark.disabled:
            _note(benchmark, seconds=seconds, ratio=amount / baseline_amount, at_most=at_most)

    return run


def pytest_terminal_summary(terminalreporter):
    if RESULTS:
        terminalreporter.section("ratios: lower is better")
    for name, figures in RESULTS.items():
        ratio, target, baseline = figures["ratio"], figures["at_most"], figures.get("baseline_seconds")
        line = f"{name:50} {ratio:9.3g} {1e3 * figures['seconds']:10.3f} ms"
        line += f" against {1e3 * baseline:10.3f} ms" if baseline else " " * 22
        line += f"  {'within' if ratio <= target else 'PAST'} {target:.3g}" if target else ""
        if len(set(figures.get("range", ()))) > 1:
            line += "  drops from {:.3g} to {:.3g}".format(*figures["range"])
        terminalreporter.line(line)
