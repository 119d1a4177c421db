"""The flags that ``cfmimo solve`` and ``cfmimo demo`` share, made from the solvers' keywords."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from .._exact.maximize import maximize
from .._exact.rate import solve_rate
from .._exact.sinr import SINR_ONLY, solve_sinr
from .._options import DEFAULTS, RECEIVER_OPTIONS, Interface, offered_in, options_of
from .._radio.power import PowerModel
from .._util.arrays import Floats
from .._util.spelling import spelling, spelt
from .summary import T

POWER_MODEL = {field.name: field for field in dataclasses.fields(PowerModel)}
_FOR_BUDGETS, _FOR_TARGETS = options_of(maximize), options_of(solve_sinr)
MAXIMIZE_ONLY = tuple(name for name in _FOR_BUDGETS if name not in _FOR_TARGETS)
TARGETS_ONLY = tuple(name for name in _FOR_TARGETS if name not in _FOR_BUDGETS)
NOT_FOR_RATES = tuple(name for name in _FOR_TARGETS if name not in options_of(solve_rate))


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spelling_as_flags(names: Iterable[str], **others: str) -> AbstractContextManager[None]:
    return spelling({name: flag(name) for name in names} | others, _with_value)


def _with_value(name: str, value: object) -> str:
    return f'{name} "{value}"' if " " in str(value) else f"{name} {value}"


def numbers(text: str) -> Floats:
    """One number, or several between commas."""
    try:
        return np.array([float(part) for part in text.split(",")]).squeeze()
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or numbers between commas") from None


def add_solver_flags(
    parser: argparse.ArgumentParser, command: Interface, arrays: Callable[[str], Any]
) -> None:
    """``arrays`` reads the text of a flag that may have many values. A flag that is left out is None."""
    for_all = parser.add_argument_group("solver")
    for_sinr = parser.add_argument_group("with SINR targets" + ", rates or --maximize" * (command == "solve"))
    groups = dict.fromkeys(SINR_ONLY, for_sinr)
    groups |= dict.fromkeys(MAXIMIZE_ONLY, parser.add_argument_group("with --maximize"))
    of_receivers = {name: each for name, each in RECEIVER_OPTIONS.items() if command in each.offered_in}
    title = "receivers, with --target-rate or --maximize (any of these replaces the hardening bound)"
    groups |= dict.fromkeys(of_receivers, parser.add_argument_group(title))
    for name, option in (offered_in(command) | of_receivers).items():
        how: dict[str, Any] = {"help": option.help}
        if option.kind is bool:
            how |= {"action": "store_true"}
        elif isinstance(option.kind, tuple):
            default = parser.get_default(name) or DEFAULTS[name]
            how |= {"type": str.lower, "choices": option.kind, "help": f"{option.help} (default: {default})"}
        else:
            how |= {"type": arrays if option.kind is np.ndarray else option.kind, "metavar": option.metavar}
        groups.get(name, for_all).add_argument(flag(name), **how)
    model = parser.add_argument_group("power model (each for all APs, or one for each)")
    for name, field in POWER_MODEL.items():
        unit, meaning = field.metadata["unit"], f"{field.metadata['help']} (default: %(default)g)"
        model.add_argument(flag(name), type=arrays, metavar=unit, default=field.default, help=meaning)


def add_output_flags(parser: argparse.ArgumentParser) -> Any:
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print the summary as JSON")
    output.add_argument("--out", metavar="RESULT", help="write the optimal precoder to a .npz or .mat file")
    return output


def sinr_options_among(given: Mapping[str, Any], *others: str) -> list[str]:
    """Those of the given options, spelt out, that only SINR targets can have."""
    return [spelt(name) for name in (*others, *SINR_ONLY) if given.get(name) is not None]


def refuse_sinr_flags(arguments: argparse.Namespace, needed: str, *others: str) -> None:
    """Zero forcing must not pass for a design that counts errors or keeps to clusters."""
    if found := sinr_options_among(vars(arguments), *others):
        raise ValueError(f"{found[0]} is for SINR targets, so it needs {needed}")


def refuse_flags_of_other_goal(arguments: argparse.Namespace) -> None:
    """A flag that is passed over in silence would make this the answer to another problem."""
    for name in TARGETS_ONLY if arguments.maximize else MAXIMIZE_ONLY:
        if getattr(arguments, name) is not None:
            remedy = "is for targets, and does not go with" if arguments.maximize else "needs"
            raise ValueError(f"{spelt(name)} {remedy} {spelt('objective')}")
    has_rates = arguments.target_rate is not None
    for name in NOT_FOR_RATES if has_rates else ():
        if getattr(arguments, name) is not None:
            raise ValueError(f"{spelt(name)} does not go with {spelt('solve_rate')}")
    for name in () if has_rates or arguments.maximize else RECEIVER_OPTIONS:
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"{spelt(name)} describes receivers, so it needs {spelt('solve_rate')} or "
                f"{spelt('objective')}"
            )


def solver_keywords(arguments: argparse.Namespace, command: Interface) -> dict[str, Any]:
    """The keywords that the flags of `add_solver_flags` stand for."""
    given = {name: value for name in offered_in(command) if (value := getattr(arguments, name)) is not None}
    if np.ndim(count := given.get("clusters", [])) == 0:  # flags, files and MATLAB hold a count as a float
        given["clusters"] = int(count) if float(count).is_integer() else float(count)
    return given | {"power_model": PowerModel(**{name: getattr(arguments, name) for name in POWER_MODEL})}


def with_keywords(function: Callable[..., T], keywords: Mapping[str, Any], *but: str) -> Callable[..., T]:
    """The function with those of the keywords that it takes."""
    taken = [name for name in options_of(function) if name in keywords and name not in but]
    return partial(function, **{name: keywords[name] for name in taken})
