"""What a precoder consumes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._util.arrays import Floats, Integers, sum_per_ap
from .._util.checks import WATTS_HINT, positive_array
from .._util.spelling import spelt

ARRAY_HINT = "; cf.as_solution makes one from a precoder of your own"
LIMIT_SLACK = 1e-9
"""How far, relatively, a power may pass a limit and still count as within it."""


class Allocation(Protocol):
    """A solution, a batch of solutions or a plan."""

    @property
    def antenna_power(self) -> Floats: ...
    @property
    def antennas_per_ap(self) -> Integers: ...


class Prices(NamedTuple):
    """A power model spelt out for one deployment, in the form that the solvers minimise."""

    amplitude: Floats  # (N,) an amplifier that sends p watts draws amplitude * p**exponent
    exponent: Floats  # (N,)
    fixed: Floats  # (L,) as in PowerModel, like all that follow
    # Released plans pickled a tuple of three, which these defaults let load. Nothing reads it.
    circuit: Floats = np.zeros(0)
    sleep: Floats = np.zeros(0)
    link: Floats = np.zeros(0)
    traffic: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Consumption:
    """Powers in watts. For a batch each is an array over the batch axes, infinite for infeasible items.

    Attributes:
        transmit: Radiated by all antennas.
        amplifiers: Drawn by the amplifiers.
        network: Drawn in all: ``amplifiers + fixed + circuits + fronthaul + sleep``.
        above_p_max: Indices of the antennas that are asked for more than ``p_max``.
            For a batch, one row ``(*item, antenna)`` for each.
        fixed: The fixed power of the APs that are on.
        circuits: Drawn by the circuits of the antennas that are on.
        fronthaul: Drawn for the links between users and active APs, and for their traffic.
        sleep: Drawn by the APs that are off.
    """

    transmit: Any
    amplifiers: Any
    network: Any
    above_p_max: Integers
    fixed: Any = 0.0
    circuits: Any = 0.0
    fronthaul: Any = 0.0
    sleep: Any = 0.0


_EXPONENTS = "it must be from 0.5 (a square root) to 1 (a linear amplifier)"


def _about(unit: str, help: str, *, allow_zero: bool = False, hint: str = WATTS_HINT) -> dict[str, Any]:
    """What the checks and the command's flag need to know of a field of `PowerModel`."""
    return {"unit": unit, "help": help, "check": {"allow_zero": allow_zero, "hint": hint}}


@dataclass(frozen=True)
class PowerModel:
    """What the hardware draws. Each value is one number, or one per AP. The defaults are the paper's.

    An amplifier that sends ``p`` watts draws ``p_max**(1 - exponent) * p**exponent / eta_max``. An AP that
    is on serves every scheduled user who has it in their cluster, and without clusters all of them.

    Attributes:
        p_max: An amplifier's greatest output in watts. It is enforced only through ``power_limit``.
        eta_max: An amplifier's efficiency at ``p_max``, above 0 and at most 1.
        p_fixed: Watts for an AP that is on.
        p_circuit: Watts for each antenna that is on.
        exponent: From 0.5, the paper's square root, to 1, an amplifier of constant efficiency.
        p_sleep: Watts for an AP that is off, at most its ``p_fixed``.
        p_link: Watts for each user whom an active AP serves.
        p_traffic: The same, for each bit/s/Hz of that user's rate.

    Examples:
        >>> cf.PowerModel(p_max=[1, 1, 10], exponent=0.75)  # two small APs and a large one
        PowerModel(p_max=(1.0, 1.0, 10.0), eta_max=0.34, p_fixed=15.0, p_circuit=0.7, exponent=0.75)
    """

    p_max: float | Sequence[float] | Floats = field(
        default=3.0, metadata=_about("W", "an amplifier's greatest output; only --power-limit enforces it")
    )
    eta_max: float | Sequence[float] | Floats = field(
        default=0.34, metadata=_about("FRACTION", "its efficiency at that output", hint="it is a fraction")
    )
    p_fixed: float | Sequence[float] | Floats = field(
        default=15.0, metadata=_about("W", "drawn by an AP that is on", allow_zero=True)
    )
    p_circuit: float | Sequence[float] | Floats = field(
        default=0.7, metadata=_about("W", "drawn by an antenna that is on", allow_zero=True)
    )
    exponent: float | Sequence[float] | Floats = field(
        default=0.5,
        metadata=_about(
            "E", "an amplifier's draw grows with its output to this power, from 0.5 to 1", hint=_EXPONENTS
        ),
    )
    p_sleep: float | Sequence[float] | Floats = field(
        default=0.0, metadata=_about("W", "drawn by an AP that is off", allow_zero=True)
    )
    p_link: float | Sequence[float] | Floats = field(
        default=0.0, metadata=_about("W", "drawn for each user whom an active AP serves", allow_zero=True)
    )
    p_traffic: float | Sequence[float] | Floats = field(
        default=0.0, metadata=_about("W", "the same, for each bit/s/Hz of that user", allow_zero=True)
    )

    def __post_init__(self) -> None:
        for each in fields(PowerModel):
            name = each.name
            values = positive_array(getattr(self, name), name, **each.metadata["check"])
            if values.ndim > 1 or values.size == 0:
                raise ValueError(f"{spelt(name)} has shape {values.shape}; it must be a scalar or one per AP")
            # Plain floats and tuples keep the model immutable and hashable.
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        if np.max(self.eta_max) > 1:
            raise ValueError(
                f"{spelt('eta_max')} is a fraction of at most 1, not a percentage: {self.eta_max}"
            )
        if np.min(self.exponent) < 0.5 or np.max(self.exponent) > 1:
            raise ValueError(f"{spelt('exponent')} is {self.exponent}, but {_EXPONENTS}")
        sleep, fixed = np.asarray(self.p_sleep), np.asarray(self.p_fixed)
        # Lists of different lengths are reported once the number of APs is known.
        if (sleep.shape == fixed.shape or 0 in (sleep.ndim, fixed.ndim)) and (sleep > fixed).any():
            raise ValueError(
                f"{spelt('p_sleep')} is {self.p_sleep}, above {spelt('p_fixed')} of {self.p_fixed}: "
                "an AP cannot draw more when it is off than when it is on"
            )

    def __repr__(self) -> str:
        """The paper's four values, and any other that is not at its default."""
        shown = [
            each.name
            for i, each in enumerate(fields(self))
            if i < 4 or getattr(self, each.name) != each.default
        ]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def consumption(self, solution: Allocation) -> Consumption:
        """What a solution or a batch consumes, or what a plan is predicted to.

        Args:
            solution: A `Solution`, a `BatchSolution` or a `Plan`. `as_solution` makes one from an array.

        Examples:
            >>> drop = cf.Scenario().draw(seed=0)
            >>> solution = cf.solve(drop.channel, drop.target_snr, drop.noise_power)
            >>> round(cf.PowerModel().consumption(solution).network)
            164
        """
        if not hasattr(solution, "antenna_power"):
            raise ValueError(
                f"solution must be a Solution or a Plan, not {type(solution).__name__}{ARRAY_HINT}"
            )
        power, counts = solution.antenna_power, solution.antennas_per_ap
        price = prices(self, counts)
        antennas_on = sum_per_ap(power > 0, counts)
        is_on = antennas_on > 0
        parts = {
            "amplifiers": power**price.exponent @ price.amplitude,
            "fixed": is_on @ price.fixed,
            "circuits": antennas_on @ price.circuit,
            "fronthaul": np.sum(is_on * _fronthaul_power(price, solution), axis=-1),
            "sleep": ~is_on @ price.sleep,
        }
        parts |= {"network": sum(parts.values()), "transmit": power.sum(axis=-1)}
        too_high = power > np.repeat(_per_ap(self, "p_max", counts), counts) * (1 + LIMIT_SLACK)
        if power.ndim == 1:
            watts = {name: float(part) for name, part in parts.items()}
            return Consumption(**watts, above_p_max=np.flatnonzero(too_high))
        feasible = getattr(solution, "feasible", is_on.any(axis=-1))
        per_item = {name: np.where(feasible, part, np.inf) for name, part in parts.items()}
        return Consumption(**per_item, above_p_max=np.argwhere(too_high))


def _fronthaul_power(price: Prices, solution: Any) -> Floats:
    """(..., L) what each AP's links draw while it is on."""
    if not (price.link.any() or price.traffic.any()):
        return price.link
    if not hasattr(solution, "_serving"):
        raise ValueError(f"p_link and p_traffic need a solution or a plan, not {type(solution).__name__}")
    rates = solution.user_rates if price.traffic.any() else np.zeros(1)
    if rates is None:
        if np.any(getattr(solution, "status", None) == "given"):
            raise ValueError("p_traffic needs the users' rates; give user_rates to as_solution")
        raise ValueError(
            "p_traffic needs the users' rates, which release 0.2.0 and earlier did not store with a "
            "zero-forcing result; solve it again"
        )
    return np.asarray(np.sum(solution._serving * (price.link + price.traffic * rates[..., None]), axis=-2))


def prices(model: PowerModel, antennas_per_ap: Integers, *, whole_aps: bool = False) -> Prices:
    """The arrays are shared between calls, and must not be changed.

    With ``whole_aps``, an AP's M antennas have equal powers, and count as one antenna that sends their sum.
    """
    # A subclass may not be hashable, nor immutable.
    spell_out = _remembered_prices if type(model) is PowerModel else _spelt_out
    return spell_out(model, np.asarray(antennas_per_ap, np.int64).tobytes(), whole_aps)


def _spelt_out(model: PowerModel, packed_counts: bytes, whole_aps: bool) -> Prices:
    counts = np.frombuffer(packed_counts, dtype=np.int64)
    value = functools.partial(_per_ap, model, antennas_per_ap=counts)
    exponent, joined = value("exponent"), counts if whole_aps else np.ones_like(counts)
    amplitude = (joined * value("p_max")) ** (1 - exponent) / value("eta_max")
    amplitude, exponent = amplitude.repeat(counts // joined), exponent.repeat(counts // joined)
    others = map(value, ("p_sleep", "p_link", "p_traffic"))
    return Prices(amplitude, exponent, value("p_fixed"), joined * value("p_circuit"), *others)


_remembered_prices = functools.lru_cache(maxsize=32)(_spelt_out)


def _per_ap(model: PowerModel, name: str, antennas_per_ap: Integers) -> Floats:
    value = getattr(model, name)
    if isinstance(value, tuple) and len(value) != len(antennas_per_ap):
        raise ValueError(
            f"the power model's {spelt(name)} has {len(value)} values, but there are {len(antennas_per_ap)} "
            f"APs (is {spelt('antennas_per_ap')} set?)"
        )
    return np.full(len(antennas_per_ap), value)
