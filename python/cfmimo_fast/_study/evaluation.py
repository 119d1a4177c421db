"""The work done for a drop, the same in this process, a pool's worker or a Dask worker."""

import json
import threading
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._exact.solution import UNOPTIMISED
from .._plan import plan
from .._radio.limits import Limits
from .._radio.power import LIMIT_SLACK, PowerModel
from .._scenario import Scenario
from .._util.errors import ConvergenceWarning, FewSamplesWarning, InfeasibleError, PowerLimitWarning
from .._util.spelling import spelling
from .._version import __version__
from .definition import Recipe
from .measurement import (
    WITH_PRECODER,
    Measurement,
    promised_sinr,
    rate_shortfall_db,
    rates_text,
    receiver_rates,
    sinr_shortfall_db,
)
from .methods import Method
from .pilots import ASSIGNED, Problem, draw_problem
from .precoders import CONVENTIONAL, Design, Options

Task = tuple[Scenario, PowerModel, int]  # a point's scenario and power model, and a drop's number


class _OneQuietThread:
    """Holds BLAS to one thread, and silences the warnings that the study or a row's status replaces.

    Both settings belong to the process, so the threads of a Dask worker share one hold on them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._settings = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._settings.enter_context(threadpool_limits(1))
                self._settings.enter_context(warnings.catch_warnings())
                for kind in (ConvergenceWarning, PowerLimitWarning, FewSamplesWarning):
                    warnings.simplefilter("ignore", kind)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._settings.close()


_one_quiet_thread = _OneQuietThread()


def evaluate(recipe: Recipe, drops: Sequence[Task]) -> list[list[Measurement]]:
    """For each drop, one measurement for each method."""
    if recipe.library_version != __version__:
        raise ValueError(
            f"a worker has cfmimo-fast {__version__}, but the study runs on "
            f"{recipe.library_version}; install the same version everywhere"
        )
    with _one_quiet_thread:
        return [_compare(recipe, *drop) for drop in drops]


def compile_planner(fadings: Iterable[Any]) -> None:
    """Each kind of fading has kernels of its own."""
    with _one_quiet_thread:
        for fading in fadings:
            drop = Scenario(num_aps=4, num_users=2, antennas_per_ap=4, fading=fading).draw(0)
            plan(drop.statistics, drop.target_snr, drop.noise_power)


def _compare(recipe: Recipe, scenario: Scenario, model: PowerModel, number: int) -> list[Measurement]:
    try:
        problem = draw_problem(scenario, (recipe.seed, number))
    except ValueError as error:
        return [_without_precoder(error)] * len(recipe.methods)
    conventional = _attempt(Method(CONVENTIONAL, CONVENTIONAL), problem, model)
    reference = _measure(conventional, model, {})
    rows = []
    for method in recipe.methods:
        design = conventional if method.precoder == CONVENTIONAL else _attempt(method, problem, model)
        row = _measure(design, model, method.options)
        if isinstance(design, Design) and row.status in WITH_PRECODER and recipe.measures_delivery(scenario):
            row = _with_delivery(row, design, problem, method)
        if isinstance(design, Design) and method.has_gains:
            row = _with_gains(row, reference, design.solution.served.shape[-1])
        rows.append(row)
    return rows


def _attempt(method: Method, problem: Problem, model: PowerModel) -> Design | ValueError:
    entry, options = method.entry, method.options
    if options.get("clusters") == ASSIGNED:
        options = options | {"clusters": problem.clusters}
    try:
        with spelling(
            {name: name for name in (*entry.options, *entry.extras)},
            lambda name, value: f"{name}={json.dumps(value)}",
        ):
            return entry.design(problem, model, options)
    except ValueError as error:
        return error.with_traceback(None)  # its frames would hold on to the channel


def _measure(design: Design | ValueError, model: PowerModel, options: Options) -> Measurement:
    if isinstance(design, ValueError):
        return _without_precoder(design)
    solution, optimiser = design.solution, design.optimiser
    try:
        used = model.consumption(solution)
    except ValueError as error:  # a function's precoder may lack the rates that traffic is priced by
        return _without_precoder(error)
    peak = float(solution.antenna_power.max())
    limits = Limits(*map(options.get, Limits._fields))
    claims_nothing = solution.status in (*UNOPTIMISED, "applied")
    if not (claims_nothing or (optimiser.converged and solution.converged)):
        status = "unconverged"
    elif limits.highest_ratio(solution.antenna_power, solution.antennas_per_ap) > 1 + LIMIT_SLACK:
        status = "over_limit"
    else:
        status = "ok"
    return Measurement(
        status,
        network_power=used.network,
        amplifier_power=used.amplifiers,
        transmit_power=used.transmit,
        peak_antenna_power=peak,
        active_aps=len(solution.active_aps),
        active_antennas=int(np.count_nonzero(solution.antenna_power)),
        gap=np.nan if claims_nothing else optimiser.gap,
        iterations=optimiser.iterations,
        proven_best=np.nan if optimiser.proven_best is None else float(optimiser.proven_best),
        value=np.nan if solution.value is None else solution.value,
    )


def _with_delivery(row: Measurement, design: Design, problem: Problem, method: Method) -> Measurement:
    solution, truth, noise = design.solution, problem.drop.channel, problem.noise_power
    if solution.receivers:
        rates = receiver_rates(solution, truth, noise)
        wanted = solution.user_rates if design.target_rates is None else design.target_rates
        short = rate_shortfall_db(solution, np.asarray(wanted), rates).max()
    else:
        rates = solution.rate(truth, noise).mean(axis=0)
    if len(rates) == truth.shape[1]:  # the hardening bound is for users of one antenna
        sinr = solution.hardening_sinr(truth, noise)
        hardened = solution.served.mean(axis=0) * np.log2(1 + sinr)
        row = row._replace(hardening_rate=float(hardened.mean()), user_hardening_rates=rates_text(hardened))
    if not solution.receivers:
        short = np.nan
        if solution.user_rates is not None:  # a function's precoder need not promise anything
            target = problem.target_snr if method.has_targets else promised_sinr(solution)
            short = sinr_shortfall_db(solution, target, sinr).max()
    return row._replace(
        rate=float(rates.mean()),
        user_rates=rates_text(rates),
        shortfall_db=float(short),
        served_users=int(np.count_nonzero(solution.served.any(axis=0))),
        fronthaul_load=solution.fronthaul_load,
        fronthaul_links=solution.fronthaul_links,
    )


def _with_gains(row: Measurement, reference: Measurement, users: int) -> Measurement:
    if row.served_users < users:
        return row._replace(message=f"no gains, as only {row.served_users} of {users} users are served")
    if reference.status not in WITH_PRECODER:
        return row._replace(
            message=f"no gains, as conventional zero forcing has no precoder: {reference.message}"
        )
    return row._replace(
        network_gain=reference.network_power / row.network_power,
        amplifier_gain=reference.amplifier_power / row.amplifier_power,
    )


def _without_precoder(error: ValueError) -> Measurement:
    status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
    return Measurement(status, message=" ".join(str(error).split()))
