"""Checks a scenario's parameters, and turns them into plain numbers and tuples."""

from typing import Any

import numpy as np

from .._util.arrays import first_index
from .._util.checks import boolean, choice, positive_number, real_array, whole_number

_LARGEST_DB = 1000  # beyond this, a linear value was given


class Unset(int):
    """A default count, which gives way to the length of a list of positions or antenna counts."""


def plain_values(given: Any) -> dict[str, Any]:
    antennas = _antennas(given.antennas_per_ap)
    aps = _positions(given.ap_positions, "ap_positions")
    users = _positions(given.user_positions, "user_positions")
    values = {
        "num_aps": _count(given.num_aps, "num_aps", ap_positions=aps, antennas_per_ap=antennas),
        "num_users": _count(given.num_users, "num_users", user_positions=users),
        "num_subcarriers": whole_number(given.num_subcarriers, "num_subcarriers"),
        "antennas_per_ap": antennas,
        "grid_size": None if given.grid_size is None else whole_number(given.grid_size, "grid_size"),
        "ap_positions": aps,
        "user_positions": users,
        "gain_at_1m_db": _number(given.gain_at_1m_db, "gain_at_1m_db", _LARGEST_DB),
        "target_snr_db": _target_range(given.target_snr_db),
        "noise_dbm": _number(given.noise_dbm, "noise_dbm", _LARGEST_DB),
        "fading": _choice(given.fading, "fading", ("kronecker", "local_scattering")),
        "ap_placement": _choice(given.ap_placement, "ap_placement", ("grid", "uniform")),
        "wrap_around": boolean(given.wrap_around, "wrap_around"),
        "correlation": _number(given.correlation, "correlation", 1),
    }
    for name, allow_zero, hint in (
        ("area_side", False, "it is in metres"),
        ("min_distance", False, "it is in metres"),
        ("ap_height", True, "it is in metres"),
        ("shadowing_distance", True, "it is in metres"),
        ("path_loss_exponent", True, "the paper's is 3.76"),
        ("shadowing_db", True, "it is a standard deviation"),
        ("angular_spread_deg", True, "it is a standard deviation"),
        ("antenna_spacing", False, "it is in wavelengths"),
    ):
        values[name] = positive_number(getattr(given, name), name, allow_zero=allow_zero, hint=hint)
    return values


def _choice(value: Any, name: str, choices: tuple[str, ...]) -> Any:
    return choice(value.lower() if isinstance(value, str) else value, name, choices)


def _count(value: Any, name: str, **lists: Any) -> int:
    lengths = {other: len(items) for other, items in lists.items() if isinstance(items, tuple)}
    if isinstance(value, Unset):
        value = next(iter(lengths.values()), value)
    count = int(whole_number(value, name))
    for other, length in lengths.items():
        if length != count:
            raise ValueError(f"{other} has {length} entries, but {name} is {count}")
    return count


def _antennas(value: Any) -> int | tuple[int, ...]:
    if real_array(value, "antennas_per_ap").ndim == 0:
        return whole_number(value, "antennas_per_ap")
    return tuple(whole_number(count, f"antennas_per_ap[{ap}]") for ap, count in enumerate(value))


def _positions(value: Any, name: str) -> tuple[tuple[float, ...], ...] | None:
    if value is None:
        return None
    points = real_array(value, name)
    if points.ndim != 2 or points.shape[1] != 2 or points.size == 0:
        raise ValueError(f"{name} has shape {points.shape}; it must hold one (x, y) in metres a row")
    if not np.isfinite(points).all():
        raise ValueError(f"{name}{list(first_index(~np.isfinite(points)))} is NaN or infinite")
    return tuple(map(tuple, points.tolist()))


def _number(value: Any, name: str, largest: float) -> float:
    number = real_array(value, name)
    if number.ndim or not abs(number) <= largest:
        raise ValueError(f"{name} must be one number from {-largest} to {largest}, not {number.tolist()}")
    return float(number)


def _target_range(value: Any) -> float | tuple[float, ...]:
    bounds = real_array(value, "target_snr_db")
    if bounds.ndim == 0:
        return _number(bounds, "target_snr_db", _LARGEST_DB)
    if bounds.shape != (2,) or bounds[0] > bounds[1]:
        raise ValueError(f"target_snr_db must be one number or (lowest, highest), not {bounds.tolist()}")
    return tuple(_number(bound, "target_snr_db", _LARGEST_DB) for bound in bounds)
