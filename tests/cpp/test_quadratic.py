"""The core's box and ball QPs meet their optimality conditions. ``make test-cpp`` builds their driver."""

import os
import subprocess

import numpy as np
import pytest
import scipy.optimize

DRIVER = os.environ["CFCORE_QUADRATIC"]
RIDGE = 1e-11


def solve(hessian, gradient, lower, upper, offset=None, balls=()):
    """The step and the multipliers. A ball is its radius, a guess of its multiplier, and its variables."""
    offset = np.zeros_like(gradient) if offset is None else offset
    numbers = [RIDGE, len(gradient), *hessian.ravel(), *gradient, *lower, *upper, *offset, len(balls)]
    for radius, guess, variables in balls:
        numbers += [radius, guess, len(variables), *variables]
    text = " ".join(repr(float(number)) for number in numbers)
    done = subprocess.run([DRIVER], input=text, capture_output=True, text=True, check=True, timeout=60)
    return np.split(np.array(done.stdout.split(), float), [len(gradient)])


def draw(seed):
    """One Hessian in three is singular, and one problem in ten is large. Variables differ in scale."""
    rng = np.random.default_rng(seed)
    size = rng.integers(100, 300) if seed % 10 == 9 else rng.integers(1, 30)
    factor = rng.standard_normal((size // 2 + 1 if seed % 3 == 0 else size + 3, size))
    factor *= 10 ** rng.uniform(-1, 1, size) / np.sqrt(len(factor))
    room = rng.random(size) * (rng.random(size) < 0.7)
    return rng, factor.T @ factor, 3 * rng.standard_normal(len(factor)) @ factor, room


def assert_stationary(hessian, gradient, lower, upper, step):
    """What is left of the gradient may only press against a bound that the step is exactly at."""
    assert ((lower <= step) & (step <= upper)).all()
    left = (hessian @ step + gradient) / (np.abs(hessian) @ np.abs(step) + np.abs(gradient))
    assert left[step > lower].max(initial=0) < 1e-7
    assert left[step < upper].min(initial=0) > -1e-7


@pytest.mark.parametrize("seed", range(60))
def test_box(seed):
    rng, hessian, gradient, room = draw(seed)
    # Limits that are passed already give upper bounds below zero.
    upper = np.where(rng.random(len(room)) < 0.6, rng.uniform(0, 1.5, len(room)) - room, np.inf)
    assert_stationary(hessian, gradient, -room, upper, solve(hessian, gradient, -room, upper)[0])


@pytest.mark.parametrize("seed", range(20))
def test_box_matches_nonnegative_least_squares(seed):
    rng = np.random.default_rng(seed)
    root, wanted = rng.standard_normal((14, 12)) + seed % 3, rng.standard_normal(14)
    start = rng.random(12) * (rng.random(12) < 0.6)
    step, _ = solve(root.T @ root, root.T @ (root @ start - wanted), -start, start + np.inf)
    expected, _ = scipy.optimize.nnls(root, wanted)
    np.testing.assert_allclose(start + step, expected, atol=1e-7)
    np.testing.assert_array_equal(start + step == 0, expected == 0)


@pytest.mark.parametrize("seed", range(60))
def test_balls(seed):
    rng, hessian, gradient, offset = draw(seed)
    upper = np.where(rng.random(len(offset)) < 0.3, rng.uniform(0.1, 1.5, len(offset)) - offset, np.inf)
    groups = [each for each in np.array_split(np.arange(len(offset)), rng.integers(1, 9)) if len(each)]
    balls = [(rng.uniform(0.1, 1) * len(each) ** 0.5, rng.choice([0, 1.0]), each) for each in groups[:6]]
    step, multipliers = solve(hessian, gradient, -offset, upper, offset, balls)
    pull = np.zeros(len(step))
    for (radius, _, variables), multiplier in zip(balls, multipliers, strict=True):
        load = np.linalg.norm((offset + step)[variables]) / radius
        assert multiplier >= 0
        assert load <= 1 + 1e-9
        assert multiplier == 0 or load >= 1 - 1e-9
        pull[variables] = multiplier
    assert_stationary(hessian + np.diag(pull), gradient + pull * offset, -offset, upper, step)
