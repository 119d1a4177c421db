"""The calls of the core that make a plan: the choice of APs, their powers, and the paper's threshold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._exact.native import core
from .._options import Settings
from .._radio.limits import Limits
from .._radio.statistics import KroneckerStatistics, Statistics
from .._util.arrays import Floats, Integers, sum_per_ap
from .._util.errors import InfeasibleError, backoff_error, unproved
from .call import PlanCall, plan_call
from .feasibility import AntennaSupply
from .loads import Load

_SEARCH_TOL = 1e-8  # the gap at which sets of APs are compared, whatever the caller asks of the powers


class Powers(NamedTuple):
    """The end of a solve on one set of APs, with an entry for each antenna."""

    antenna_power: Floats
    weights: Floats
    converged: bool
    gap: float
    iterations: int
    proven_best: bool | None = None


class Planner:
    """``limits`` is (N,) and ``ap_limits`` (L,), in watts."""

    def __init__(
        self,
        statistics: Statistics,
        loads: list[Load],
        settings: Settings,
        limits: Floats | None,
        ap_limits: Floats | None,
    ) -> None:
        self._statistics, self._counts = statistics, statistics.antennas_per_ap
        supplies = self._supplies = [AntennaSupply(statistics, load.users) for load in loads]
        self._call = plan_call(
            statistics, loads, settings, limits, ap_limits, lambda aps: all(s.suffices(aps) for s in supplies)
        )

    def optimise(self, user_rates: Floats | None) -> Powers:
        """``user_rates`` is for ``minimize="network"``, whose links draw power by them."""
        call, settings, search = self._call, self._call.settings, None
        if settings.minimize == "network":
            search = self._search(user_rates, _SEARCH_TOL)
            if not search.converged and settings.tol > _SEARCH_TOL:  # rounding may allow no more
                search = self._search(user_rates, settings.tol)
            aps = self._active_aps(search) if search.converged else None
            call = call._replace(settings=replace(settings, minimize="amplifiers"), aps=aps)
        powers = pruned = self._feasible(core.plan(call))
        if settings.threshold is not None:
            pruned = self._drop_weak_aps(call, powers, settings.threshold)
        if search is None:
            return pruned._replace(proven_best=None)
        # Powers that are short of their set's optimum may lose to another set.
        has_same_aps = len(self._active_aps(pruned)) == len(self._active_aps(powers))
        is_proved = search.proven_best and pruned.converged and has_same_aps
        return pruned._replace(iterations=search.iterations + pruned.iterations, proven_best=is_proved)

    def _search(self, user_rates: Floats | None, tol: float) -> Powers:
        settings = replace(self._call.settings, method="newton", tol=tol, max_iter=None)
        return self._feasible(core.plan(self._call._replace(settings=settings, user_rates=user_rates)))

    def _drop_weak_aps(self, call: PlanCall, powers: Powers, threshold: float) -> Powers:
        """Drop all weak APs at once or, if the users cannot do without them, the weakest that they can."""
        spent = powers.iterations
        while True:
            power = sum_per_ap(powers.antenna_power, self._counts) / self._counts
            weak = [ap for ap in np.argsort(power).tolist() if 0 < power[ap] <= threshold]
            singles = [[ap] for ap in weak]
            for dropped in [weak, *singles] if len(weak) > 1 else singles:
                if not len(aps := np.setdiff1d(self._active_aps(powers), dropped)):
                    continue
                output = core.plan(call._replace(aps=aps))
                spent += output["iterations"]
                if (trial := self._powers(output)) and (trial.converged or not powers.converged):
                    powers = trial
                    break
            else:
                return powers._replace(iterations=spent)

    def _active_aps(self, powers: Powers) -> Integers:
        return np.flatnonzero(sum_per_ap(powers.antenna_power, self._counts)).astype(np.int64)

    def _powers(self, output: "core.PlanOutput") -> Powers | None:
        stop, power, weights = core.STOPS[output["stop"]], output["antenna_power"], output["weights"]
        if stop in ("infeasible", "out_of_range"):
            return None
        if isinstance(self._statistics, KroneckerStatistics):
            power, weights = (power / self._counts).repeat(self._counts), weights.repeat(self._counts)
        return Powers(
            power, weights, stop == "converged", output["gap"], output["iterations"], output["proven_best"]
        )

    def _feasible(self, output: "core.PlanOutput") -> Powers:
        """The powers, or else the error that says why no plan exists."""
        if powers := self._powers(output):
            return powers
        for supply in self._supplies:
            if not supply.suffices(np.arange(len(self._counts))):
                raise supply.error()
        if not output["backoff_db"]:
            raise unproved(
                InfeasibleError(
                    "the statistics do not separate the users in double precision: some users have antennas "
                    "only through vanishing gains or eigenvalues, or the gains are out of all proportion to "
                    "noise_power"
                )
            )
        call = self._call
        limits = Limits(call.power_limit, call.ap_power_limit, call.settings.total_power_limit)
        raise backoff_error(f"no plan keeps {limits.spelt_out()}", output["backoff_db"])
