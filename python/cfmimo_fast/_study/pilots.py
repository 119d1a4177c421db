"""Studies whose precoders are designed on estimates."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._channels.channel import Channel
from .._radio.grid import booleans
from .._radio.pilots import assign_pilots, checked_pilots, clusters_for
from .._scenario import Drop, Scenario
from .._util.arrays import Booleans, Complexes, Floats, Integers
from .._util.checks import WATTS_HINT, choice, positive_number, whole_number

PILOT_KEYS = ("pilot_power", "num_pilots", "pilots")
ASSIGNED = "assigned"  # in place of pilots or clusters: those of `assign_pilots` on each drop


@dataclass(frozen=True)
class ScenarioWithPilots(Scenario):
    """With the arguments of `Drop.estimate`, so that a grid can vary them like any other parameter."""

    pilot_power: float = field(kw_only=True)
    num_pilots: int | None = field(default=None, kw_only=True)
    pilots: str | tuple[int, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        power = positive_number(self.pilot_power, "pilot_power", hint=WATTS_HINT)
        object.__setattr__(self, "pilot_power", power)
        if self.num_pilots is not None:
            object.__setattr__(self, "num_pilots", whole_number(self.num_pilots, "num_pilots"))
        if isinstance(self.pilots, str):
            object.__setattr__(self, "pilots", choice(self.pilots.lower(), "pilots", (ASSIGNED,)))
        elif self.pilots is not None:
            pilots = checked_pilots(self.pilots, self.num_users, self.num_pilots)
            object.__setattr__(self, "pilots", tuple(pilots.tolist()))

    def pilots_on(self, drop: Drop) -> Integers:
        if self.pilots == ASSIGNED:
            return assign_pilots(drop.gain, self.num_pilots or self.num_users)[0]
        return checked_pilots(self.pilots, self.num_users, self.num_pilots)


def checked_clusters(value: Any, name: str) -> Any:
    """A method's: a count of APs, `ASSIGNED`, or a mask as nested lists."""
    if isinstance(value, str):
        if value.lower() != ASSIGNED:
            raise ValueError(f"{name} must be a count of APs, a (K, L) mask or {ASSIGNED!r}, not {value!r}")
        return ASSIGNED
    is_mask = isinstance(value, list | tuple) or np.ndim(value) > 0
    return booleans(value, name).tolist() if is_mask else whole_number(value, name)


class Problem(NamedTuple):
    """What a method may know of a drop. The fields before ``drop`` are the solvers' first arguments."""

    channel: Channel
    target_snr: Floats
    noise_power: float
    error_covariance: Complexes | None
    drop: Drop
    pilots: Integers | None = None
    clusters: Booleans | None = None  # by the rule of `assign_pilots`, for these pilots


def draw_problem(scenario: Scenario, seed: tuple[int, int]) -> Problem:
    drop = scenario.draw(seed)
    if not isinstance(scenario, ScenarioWithPilots):
        return Problem(drop.channel, drop.target_snr, drop.noise_power, None, drop)
    pilots = scenario.pilots_on(drop)
    estimate = drop.estimate(scenario.pilot_power, scenario.num_pilots, pilots=pilots)
    known = (estimate.channel, drop.target_snr, drop.noise_power, estimate.error_covariance)
    return Problem(*known, drop, pilots, clusters_for(drop.gain, pilots))
