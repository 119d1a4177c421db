"""``cfmimo matlab``: ``cfmimo solve`` with the names and values that matlab/cfmimo_solve.m passes on."""

import argparse
from functools import partial
from typing import Any, get_args

import numpy as np

from .._exact.call import Quantity
from .._options import RECEIVER_OPTIONS, offered_in
from .._util.checks import choice
from .._util.errors import InfeasibleError
from .._util.spelling import spelling
from .options import POWER_MODEL, flag, sinr_options_among
from .solve import Refusals, objective_name, solve_file

REFUSED = 4  # the exit status where there is no result, and the file of refusals says why

# With the kind of value that each takes, as in `Option`.
NAMES: dict[str, type | tuple[str, ...]] = {
    "layout": str,
    "true_channel": str,
    "link_axes": str,
    "conjugate": bool,
    "max_bytes": float,
    **{name: option.kind for name, option in (offered_in("solve") | RECEIVER_OPTIONS).items()},
    **dict.fromkeys(POWER_MODEL, np.ndarray),
}


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("matlab")  # without a help text it is not listed
    parser.add_argument("problem", help="a .mat file with channel, target_snr and noise_power")
    parser.add_argument("result")
    parser.add_argument("options", nargs="*", metavar="NAME=VALUE", help="an array is a variable's name")
    parser.add_argument("--refusals", help="a .mat file for what has no precoder, which is then no error")
    parser.set_defaults(run=partial(run, subparsers.choices["solve"]))


def run(solve_parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    given = {name: value for name, _, value in (option.partition("=") for option in arguments.options)}
    names = {name: name for name in NAMES} | {"solve_sinr": "'target', 'sinr'", "target_sinr": "target_snr"}
    names |= {
        "solve_rate": "'target', 'rate'",
        "target_rate": "target_rate",
        "antennas": "antennas_per_user",
    }
    names["objective"] = "objective" if "objective" in given else "an objective in place of the targets"
    with spelling(names, "{!r}, {!r}".format):
        try:
            flags = _flags(given)
        except ValueError as error:
            solve_parser.exit(2, f"{error}\n")
        parsed = solve_parser.parse_args([arguments.problem, f"--out={arguments.result}", *flags])
        if arguments.refusals is None:
            return solve_file(parsed)
        refusals: Refusals = {}
        try:
            status = solve_file(parsed, refusals)
        except InfeasibleError as error:
            status, refusals = REFUSED, refusals or {(): error}
        _write_refusals(arguments.refusals, refusals)
        return status


def _write_refusals(path: str, refusals: Refusals) -> None:
    """As a struct array, with indices from 1 and NaN for a remedy that an error lacks."""
    from scipy.io import savemat

    fields = [(name, object) for name in ("item", "message", "backoff_db", "users", "rate_factor")]
    rows = [
        (
            np.array(item, float) + 1,
            str(error),
            getattr(error, "backoff_db", None) or np.nan,
            np.array(getattr(error, "users", ()), float) + 1,
            getattr(error, "rate_factor", None) or np.nan,
        )
        for item, error in refusals.items()
    ]
    savemat(path, {"refusals": np.array(rows, fields)})


def _flags(given: dict[str, str]) -> list[str]:
    # Scripts for release 0.2.0 count on minimize "transmit" to mean SINR targets.
    is_sinr = sinr_options_among(given, "true_channel") or given.get("minimize", "").lower() == "transmit"
    if "objective" in given:
        goal = "--maximize=" + choice(objective_name(given.pop("objective")), "objective", get_args(Quantity))
        if (
            choice(given.pop("target", "sinr").lower(), "with an objective, target", ("sinr", "rate"))
            == "rate"
        ):
            given.setdefault("bundle", "1")  # asks for receivers, and changes nothing else
    else:
        target = given.pop("target", "").lower() or ("sinr" if is_sinr else "snr")
        goal = f"--target-{choice(target, 'target', ('snr', 'sinr', 'rate'))}=target_snr"
    fixed = ["--key=channel", goal, "--noise-power=noise_power", "--host-order"]
    return fixed + [word for name, value in given.items() for word in _as_flag(name, value)]


def _as_flag(name: str, value: str) -> list[str]:
    """Refuses what the parser would, since the parser's message would name a flag."""
    if name not in NAMES:
        raise ValueError(f'There is no option "{name}"; see help cfmimo_solve.')
    kind = NAMES[name]
    if kind is bool:
        if value not in ("0", "1"):
            raise ValueError(f"{name} must be true or false.")
        return [flag(name)] if value == "1" else []
    if isinstance(kind, tuple):
        choice(value.lower(), name, kind)
    elif kind in (int, float):
        try:
            kind(value)
        except ValueError:
            raise ValueError(f"{name} must be one {'integer' if kind is int else 'real number'}.") from None
    return [f"{flag(name)}={value}"]
