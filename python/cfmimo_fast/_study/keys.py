"""Checks of names that a person typed."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from typing import Any

from .._baselines.api import BASELINE_OPTIONS
from .._options import RECEIVER_OPTIONS, offered_in
from .._radio.power import PowerModel
from .._scenario import Scenario
from .pilots import PILOT_KEYS

STUDY_KEYS = ("format_version", "grid", "scenario", "methods", "drops", "seed", "power_model")
SCENARIO_KEYS = tuple(field.name for field in dataclasses.fields(Scenario))
POINT_KEYS = (*SCENARIO_KEYS, *PILOT_KEYS)
POWER_MODEL_KEYS = tuple(field.name for field in dataclasses.fields(PowerModel))
GRID_KEYS = (*POINT_KEYS, *POWER_MODEL_KEYS)
METHOD_KEYS = ("precoder", *offered_in("study"), "target_rate", *RECEIVER_OPTIONS, *BASELINE_OPTIONS)
SYMBOLS = {"num_aps": "L", "num_users": "K", "num_subcarriers": "Q", "antennas_per_ap": "M"}

_HOMES = {
    STUDY_KEYS: "at the top level, above the first [table]",
    POINT_KEYS: "under [scenario] or [grid]",
    POWER_MODEL_KEYS: "under [power_model] or [grid]",
    METHOD_KEYS: "under a method, such as [methods.exact]",
}


def nearest_name(name: Any, options: Collection[str], likeness: float = 0) -> str | None:
    typed = str(name).lower()
    meant = [option for option in options if SYMBOLS.get(option) == typed.upper()]
    meant = meant or [option for option in options if len(typed) > 2 and typed in option.lower()]
    matches = difflib.get_close_matches(typed, meant or options, n=1, cutoff=0 if meant else likeness)
    return matches[0] if matches else None


def known_name(name: Any, options: Collection[str], kind: str, place: str = "") -> str:
    """``name`` if it is one of the options; otherwise an error that offers the nearest."""
    if isinstance(name, str) and name in options:
        return name
    raise ValueError(
        f"unknown {kind} {name!r}{place and ' in ' + place}; did you mean {nearest_name(name, options)!r}? "
        f"(choose from {', '.join(options)})"
    )


def known_keys(table: Any, options: Collection[str], place: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{place} must map names to values, not be {table!r}")
    for key in table:
        # A right key in the wrong table is better told where it belongs than what it resembles.
        home = next((home for keys, home in _HOMES.items() if key in keys), None)
        if home and key not in options:
            hint = "; or did you mean 'methods'?" if key == "method" and "methods" in options else ""
            raise ValueError(f"{key!r} is in {place}, but belongs {home}{hint}")
    return {known_name(key, options, "key", place): value for key, value in table.items()}
