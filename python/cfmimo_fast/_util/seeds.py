"""Random generators that a seed fixes for good."""

import enum
from collections.abc import Sequence

import numpy as np

Seed = int | Sequence[int] | np.random.SeedSequence


class Stream(enum.IntEnum):
    """Each quantity has its own stream, so that changing one parameter leaves the others' draws alone."""

    APS = 0
    USERS = 1
    SHADOWING = 2
    TARGETS = 3
    CHANNEL = 4
    LATER_CHANNELS = 5
    PILOT_NOISE = 6
    SAMPLES = 7  # of statistics, which are then independent of a drop with the same seed


def seed_words(seed: Seed) -> tuple[int, ...]:
    """128 bits that stand for the seed. A SeedSequence is left unchanged."""
    if not isinstance(seed, np.random.SeedSequence):
        message = f"seed must be a non-negative integer, a sequence of them or a SeedSequence, not {seed!r}"
        if seed is None or isinstance(seed, str):
            raise ValueError(message)
        try:
            seed = np.random.SeedSequence(seed)
        except (TypeError, ValueError):
            raise ValueError(message) from None
    return tuple(seed.generate_state(4).tolist())


def generator(words: tuple[int, ...], stream: Stream) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(words, spawn_key=(int(stream),))))
