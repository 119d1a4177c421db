"""Statistics, targets and prices in the form that the kernels take."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._radio.power import PowerModel, prices
from .._radio.statistics import KroneckerStatistics, Statistics
from .._util.arrays import Booleans, Floats, Integers
from .._util.spelling import spelt
from .feasibility import AntennaSupply
from .kernels.certificate import AMPLITUDE_SLACK, Found
from .kernels.model import Model, derivatives, model_of
from .limit_set import Limits
from .loads import Load

# A certificate of infeasibility needs every limit finite, so "none" stands 140 dB above conventional power,
# and higher by as much as its antenna is weaker than the strongest.
_UNLIMITED, _WEAKEST = 1e7, 1e30
_NEGLIGIBLE = 1e-15  # of the conventional precoder's amplitude; see `kernels.law`


class Powers(NamedTuple):
    """The end of a solve on one set of APs. Arrays have one entry per group of antennas."""

    weights: Floats
    slopes: Floats  # sqrt(g), also for groups that are off or barred
    trace: float  # T; infinite if rounding defeated the equations, which voids the rest
    lower: float  # bound on the set's least amplifier watts; infinite if no powers meet the targets
    cost: float  # amplifier watts with these weights
    iterations: int
    converged: bool

    @property
    def amplitudes(self) -> Floats:
        return self.weights * self.slopes

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower / self.cost)


class Groups(NamedTuple):
    """The antennas that share a weight: an AP's under Kronecker statistics, otherwise each alone."""

    antennas: Integers  # antennas in each
    size: Floats  # the same, as the kernels take it
    first_antenna: Integers
    ap: Integers
    price: Floats  # with `rise`, the law of one antenna's amplifier, as in `kernels.law`
    rise: Floats
    has_rise: bool  # whether any exponent is above 0.5
    circuit: Floats  # watts for a group that is on
    zeros: Floats
    ones: Floats


class PlanInputs:
    """``power_limit`` is (N,) and ``ap_power_limit`` (L,), in watts."""

    def __init__(
        self,
        statistics: Statistics,
        loads: list[Load],
        model: PowerModel,
        power_limit: Floats | None = None,
        ap_power_limit: Floats | None = None,
    ) -> None:
        counts, whole_aps = statistics.antennas_per_ap, isinstance(statistics, KroneckerStatistics)
        self.num_aps = len(counts)
        self.supplies = [AntennaSupply(statistics, load.users) for load in loads]
        self.groups = _groups(model, tuple(counts.tolist()), whole_aps)
        self.model = _kernel_model(statistics, loads)
        self.negligible = 0.0
        if self.groups.has_rise:
            self.negligible = _NEGLIGIBLE * math.sqrt(derivatives(self.model, self.groups.ones)[0])
        self.limits: Limits | None = None
        if power_limit is not None or ap_power_limit is not None:
            self.limits = self._limits(power_limit, ap_power_limit, whole_aps)
            kinds = (("antenna", "power_limit", power_limit), ("AP", "ap_power_limit", ap_power_limit))
            self.limits_in_words = " and ".join(
                f"every {sender} within {spelt(name)}" for sender, name, limit in kinds if limit is not None
            )

    def has_enough_antennas(self, allowed: Booleans) -> bool:
        return all([supply.suffices(allowed) for supply in self.supplies])

    def price(self, allowed: Booleans) -> Floats:
        return np.where(allowed[self.groups.ap], self.groups.price, math.inf)

    def marginal(self, amplitudes: Floats | float) -> Floats:
        """Each group's watts for a unit more of one antenna's amplitude."""
        return self.groups.price * np.maximum(amplitudes, self.negligible) ** self.groups.rise

    def per_antenna(self, values: Floats) -> Floats:
        return values.repeat(self.groups.antennas)

    def per_ap(self, values: Floats) -> Floats:
        """Sums over each AP's antennas."""
        return np.asarray(np.bincount(self.groups.ap, values * self.groups.size), dtype=np.float64)

    def judge(self, found: Found, tol: float, earlier: int = 0) -> Powers:
        """What a kernel found, after ``earlier`` iterations elsewhere."""
        weights, slopes, trace, lower, cost, iterations = found
        converged = 0 < cost * (1 - tol) <= lower < math.inf and self.keeps_limits(weights, slopes)
        return Powers(weights, slopes, trace, lower, cost, earlier + iterations, converged)

    def keeps_limits(self, weights: Floats, slopes: Floats) -> bool:
        return self.limits is None or bool(self.limits.usage(weights * slopes).max() - 1 <= AMPLITUDE_SLACK)

    def _limits(self, power_limit: Floats | None, ap_power_limit: Floats | None, whole_aps: bool) -> Limits:
        groups = self.groups
        watts = np.full(len(groups.size), math.inf)
        if power_limit is not None:
            watts = np.minimum.reduceat(power_limit, groups.first_antenna)
        if ap_power_limit is not None and whole_aps:  # an AP's antennas have equal shares
            watts, ap_power_limit = np.minimum(watts, ap_power_limit / groups.size), None
        ap_limits = None if ap_power_limit is None else np.sqrt(ap_power_limit)
        return Limits(self._finite(np.sqrt(watts)), groups.size, groups.ap, ap_limits)

    def _finite(self, limits: Floats) -> Floats:
        if np.isinf(limits).any():
            trace, squared_slopes, _ = derivatives(self.model, self.groups.ones)
            slopes = np.sqrt(squared_slopes / self.groups.size)
            weakness = np.where(slopes > 0, np.minimum(slopes.max() / slopes, _WEAKEST), 1)
            limits = np.where(np.isinf(limits), _UNLIMITED * math.sqrt(trace) * weakness, limits)
        return limits


@lru_cache(maxsize=32)
def _groups(model: PowerModel, antennas_per_ap: tuple[int, ...], whole_aps: bool) -> Groups:
    counts = np.array(antennas_per_ap, np.int64)
    price = prices(model, counts)
    count = counts.copy() if whole_aps else np.ones(counts.sum(), dtype=np.int64)
    first = np.cumsum(count) - count
    ap = np.arange(len(counts), dtype=np.int64).repeat(counts)[first]
    exponent = price.exponent[first]
    return Groups(
        count,
        count.astype(float),
        first,
        ap,
        2 * exponent * price.amplitude[first],
        2 * exponent - 1,
        bool(exponent.max() > 0.5),
        count * price.circuit.repeat(counts)[first],
        np.zeros(len(ap)),
        np.ones(len(ap)),
    )


def _kernel_model(statistics: Statistics, loads: list[Load]) -> Model:
    # Fresh C-ordered arrays: any other kind would make Numba compile a second version.
    shape: Floats | Integers
    if isinstance(statistics, KroneckerStatistics):
        shape = statistics._eigenvalues.copy()
        parts = [np.divide(statistics.gain[load.users].T, load.demand, order="C") for load in loads]
    else:
        shape = statistics.antennas_per_ap.copy()
        is_real = np.arange(shape.max()) < shape[:, None]
        blocks = statistics.covariance[:, is_real[:, :, None] & is_real[:, None, :]]
        parts = [np.divide(blocks[load.users], np.reshape(load.demand, (-1, 1)), order="C") for load in loads]
    return model_of(parts, shape)
