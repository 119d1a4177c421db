"""The solvers' keywords, each defined once.

The command's flags, the options of a study's methods and the MATLAB function's names are made from
`Settings`, and from `RECEIVER_OPTIONS` for the fields of `Receivers`. A function's own signature says which
of the keywords it takes.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import DTypeLike

from ._radio.power import PowerModel
from ._radio.receivers import Receivers
from ._util import checks
from ._util.spelling import spelt
from ._util.warn import warn_caller

Method = Literal["newton", "fixed_point"]
Minimize = Literal["amplifiers", "network", "transmit"]
OnInfeasible = Literal["raise", "report", "exclude"]
Processing = Literal["central", "local"]

PAPER_MODEL = PowerModel()
# The "solve" command stands for the MATLAB function too, which calls it.
Interface = Literal["solve", "demo", "study"]


class Option(NamedTuple):
    """How a keyword is checked, and how it is offered outside Python."""

    kind: type | tuple[str, ...]  # bool, int, float, np.ndarray, or the choices
    help: str = ""
    metavar: str | None = None
    # Takes a value and the keyword. The kinds bool and int, and choices, need none. For an array it checks
    # the numbers that a study may give, since only the solver knows which shapes fit.
    check: Callable[[Any, str], Any] | None = None
    offered_in: tuple[Interface, ...] = get_args(Interface)

    def checked(self, value: Any, name: str) -> Any:
        if self.check is not None:
            return self.check(value, name)
        if isinstance(self.kind, tuple):
            return checks.choice(value, name, self.kind)
        return checks.boolean(value, name) if self.kind is bool else checks.whole_number(value, name)


def _power_model(value: Any, name: str) -> PowerModel:
    if not isinstance(value, PowerModel):
        raise ValueError(f"{name} must be a PowerModel, not {type(value).__name__}")
    if type(value).consumption is not PowerModel.consumption:
        warn_caller(
            f"{type(value).__name__} overrides consumption, which the solvers never call: they minimise and "
            "certify the formula of PowerModel with its fields. Describe the hardware by those fields"
        )
    return value


def _effort(value: Any, name: str) -> int:
    """A most of passes or sets. One that the core's integers cannot hold is as good as none."""
    return min(checks.whole_number(value, name), 2**62)


def _for_users(value: Any, name: str, **how: Any) -> Any:
    values = checks.positive_array(value, name, **how)
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number, or a list with one for each user")
    return values.tolist()


def _total_watts(value: Any, name: str) -> float | None:
    """Infinity is no limit, as it is for the other kinds."""
    return None if isinstance(value, float | np.floating) and value == np.inf else _watts(value, name)


_watts = partial(checks.positive_number, hint=checks.WATTS_HINT)
_solve_only = partial(Option, offered_in=("solve",))


@dataclass(slots=True)
class Settings:
    """The keywords of one call, which the C++ core reads too. A function that lacks one has its default."""

    antennas_per_ap: Annotated[
        Any,
        _solve_only(np.ndarray, "for all APs, or one for each (default: from the layout, or one AP)", "M"),
    ] = None
    served: Annotated[
        Any, _solve_only(np.ndarray, "who is scheduled: a 1 or 0 for each user, or a (Q, K) mask", "MASK")
    ] = None
    error_covariance: Annotated[
        Any, _solve_only(np.ndarray, "(K, L, M, M), (K, L) variances or one variance (default: none)", "NAME")
    ] = None
    clusters: Annotated[
        Any, Option(np.ndarray, "serve each user from their N strongest APs", "N", checks.whole_number)
    ] = None
    processing: Annotated[
        Processing, Option(get_args(Processing), "with local, each AP precodes from its own estimates")
    ] = "central"
    user_weights: Annotated[
        Any,
        Option(
            np.ndarray,
            "of each user's rate, or for min_sinr linear targets to scale (default: 1)",
            "WEIGHTS",
            _for_users,
            ("solve", "study"),
        ),
    ] = None
    sinr_floor: Annotated[
        Any,
        Option(
            np.ndarray,
            "the least linear SINR: for all users, or one for each; not for min_sinr",
            "RATIO",
            partial(_for_users, allow_zero=True),
            ("solve", "study"),
        ),
    ] = None
    power_limit: Annotated[Any, Option(np.ndarray, "for all antennas, or one for each", "W", _watts)] = None
    ap_power_limit: Annotated[
        Any, Option(np.ndarray, "for an AP's antennas together: for all APs, or one for each", "W", _watts)
    ] = None
    total_power_limit: Annotated[
        float | None, Option(float, "for all APs together, in place of a limit for each", "W", _total_watts)
    ] = None
    minimize: Annotated[
        Minimize,
        Option(
            get_args(Minimize),
            "network also counts what APs, antennas and links draw; transmit is the transmit power",
        ),
    ] = "amplifiers"
    max_sets: Annotated[
        int | None, Option(int, "to maximise, or with minimize network: the most sets to try", "N", _effort)
    ] = None
    power_model: Annotated[PowerModel, Option(PowerModel, check=_power_model, offered_in=())] = PAPER_MODEL
    method: Annotated[Method, Option(get_args(Method), "fixed_point is the paper's method")] = "newton"
    tol: Annotated[
        float,
        Option(
            float,
            "relative duality gap (default: 1e-8; 1e-6 for SINR targets; 1e-4 to maximise)",
            check=checks.tolerance,
        ),
    ] = 1e-8
    max_iter: Annotated[
        int | None,
        Option(
            int,
            "most passes of each exact solve; repeats of a pass at the same weights and the search for "
            "a back-off are not counted",
            "N",
            _effort,
        ),
    ] = None
    threshold: Annotated[
        float | None, Option(float, check=partial(_watts, allow_zero=True), offered_in=("study",))
    ] = None
    initial: Annotated[Any, Option(np.ndarray, offered_in=())] = None
    on_infeasible: Annotated[
        OnInfeasible,
        Option(
            get_args(OnInfeasible),
            "exclude serves those who can be served; raise ends a batch at an infeasible item",
            offered_in=("solve", "study"),
        ),
    ] = "raise"
    average_power: Annotated[
        bool, _solve_only(bool, "the subcarrier axis holds realisations, so powers are means over it")
    ] = False
    threads: Annotated[
        int | None, Option(int, "default: as cfmimo info says", "N", offered_in=("solve", "demo"))
    ] = None
    dtype: Annotated[
        DTypeLike, _solve_only(("complex128", "complex64"), "of the precoder", check=checks.complex_dtype)
    ] = np.complex128
    verbose: Annotated[bool, _solve_only(bool, "a line for each pass, on standard error")] = False
    progress: Annotated[
        bool, _solve_only(bool, "a bar over a batch or a network search, on standard error")
    ] = False


OPTIONS: dict[str, Option] = {field.name: get_args(field.type)[1] for field in fields(Settings)}
DEFAULTS = {field.name: field.default for field in fields(Settings)}

_of_receivers = partial(
    Option, np.ndarray, metavar="N", check=checks.whole_numbers, offered_in=("solve", "study")
)
# Python has one object for these. Elsewhere, giving any of them asks for receivers.
RECEIVER_OPTIONS: dict[str, Option] = {
    "antennas_per_user": _of_receivers("for all users, or one for each (default: from the layout, or 1)"),
    "streams": _of_receivers("the most of a user: for all, or one for each (default: their antennas)"),
    "bundle": _of_receivers("subcarriers that share a precoder: one size, or all the sizes (default: 1)"),
    "max_sinr": Option(
        float,
        "the linear SINR above which a stream gains no rate (default: none)",
        "RATIO",
        checks.positive_number,
        ("solve", "study"),
    ),
}
# The command and MATLAB take it as they take other targets.
TARGET_RATE = Option(
    np.ndarray,
    "mean bit/s/Hz of receivers: for all users, or one for each",
    "RATE",
    partial(_for_users, hint=checks.RATE_HINT),
    ("study",),
)


def receivers_among(given: Mapping[str, Any], goal: str | None) -> Receivers | None:
    """The receivers that these options describe. None if neither they nor the goal ask for any."""
    values = {
        "antennas" if name == "antennas_per_user" else name: option.checked(given[name], name)
        for name, option in RECEIVER_OPTIONS.items()
        if given.get(name) is not None
    }
    return Receivers(**values) if values or goal in ("rate", "min_rate") else None


def read_settings(arguments: Mapping[str, Any]) -> Settings:
    """Check the keywords among a function's arguments, which it passes as ``locals()``."""
    settings = Settings()
    for name, value in arguments.items():
        if value is not DEFAULTS.get(name, value):
            option = OPTIONS[name]
            setattr(settings, name, value if option.kind is np.ndarray else option.checked(value, name))
    if settings.max_sets is not None and arguments.get("minimize", "network") != "network":
        raise ValueError(f"{spelt('max_sets')} needs {spelt('minimize', 'network')}, whose search it bounds")
    if settings.total_power_limit is not None and settings.ap_power_limit is not None:
        raise ValueError(
            f"{spelt('total_power_limit')} cannot go with {spelt('ap_power_limit')}, since one budget may "
            f"not lie within another; either goes with {spelt('power_limit')}"
        )
    return settings


def options_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The keywords that a function takes, with its own defaults."""
    return {
        name: each.default for name, each in inspect.signature(function).parameters.items() if name in OPTIONS
    }


def offered_in(interface: Interface) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if interface in option.offered_in}


def check_exact(settings: Settings) -> None:
    if settings.minimize == "network" and settings.method != "newton":
        raise ValueError(
            f"{spelt('minimize', 'network')} needs {spelt('method', 'newton')}: the fixed point switches "
            "nothing off"
        )
