"""All that the C++ core is told of a plan. It reads these fields by name, in src/cfcore_cpp/python/plan.hpp.

Under Kronecker statistics an AP's M antennas share a weight and a power. The core then takes the AP for one
antenna that sends their sum, so its N is L.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._options import Settings
from .._radio.power import Prices, prices
from .._radio.statistics import KroneckerStatistics, Statistics
from .._util.arrays import Floats, Integers
from .loads import Load


class Term(NamedTuple):
    """The part of T for one set of users who are served together."""

    arrays: tuple[NDArray[Any], ...]  # what the kernels' `equations` read: contiguous, each with two axes
    ranks: Integers  # (users, L) of each link's covariance


class PlanCall(NamedTuple):
    """One solve or search, with arguments that are already checked."""

    settings: Settings
    users: int
    equations: int | Callable[..., float]  # as `jit.for_the_core` gives them
    terms: list[Term]
    has_enough_antennas: Callable[[Integers], bool]  # for these APs
    antennas_per_weight: float  # in the mean
    antennas_per_ap: Integers  # (L,)
    prices: Prices
    power_limit: Floats | None  # (N,)
    ap_power_limit: Floats | None  # (L,)
    aps: Integers | None = None  # those that may be on, in ascending order, if not all
    user_rates: Floats | None = None  # (K,) for a network search


def plan_call(
    statistics: Statistics,
    loads: list[Load],
    settings: Settings,
    limits: Floats | None,
    ap_limits: Floats | None,
    has_enough_antennas: Callable[[Integers], bool],
) -> PlanCall:
    counts, whole_aps = statistics.antennas_per_ap, isinstance(statistics, KroneckerStatistics)
    price = prices(settings.power_model, counts, whole_aps=whole_aps)
    sharing = 1.0
    if whole_aps:
        sharing = sum(counts.tolist()) / len(counts)
        if limits is not None:
            limits = np.minimum.reduceat(limits * counts.repeat(counts), np.cumsum(counts) - counts)
        counts = np.ones(len(counts), np.int64)
    kernels, equations = _compiled(whole_aps)
    return PlanCall(
        settings=settings,
        users=len(statistics._ranks),
        equations=equations,
        terms=_terms(statistics, loads, kernels),
        has_enough_antennas=has_enough_antennas,
        antennas_per_weight=sharing,
        antennas_per_ap=counts,
        prices=price,
        power_limit=limits,
        ap_power_limit=ap_limits,
    )


@functools.cache
def _compiled(is_kronecker: bool) -> tuple[ModuleType, int | Callable[..., float]]:
    """Imported on first use, so that those who only solve do not wait for Numba."""
    from .kernels import covariance, jit, kronecker

    kernels = kronecker if is_kronecker else covariance
    return kernels, jit.for_the_core(kernels.equations)


def _terms(statistics: Statistics, loads: list[Load], kernels: ModuleType) -> list[Term]:
    antennas: NDArray[Any]
    if isinstance(statistics, KroneckerStatistics):
        antennas = np.ascontiguousarray(statistics._eigenvalues)
        links = [np.divide(statistics.gain[load.users].T, load.demand, order="C") for load in loads]
    else:
        antennas = statistics.antennas_per_ap[None]
        is_real = np.arange(antennas.max()) < antennas.T
        blocks = statistics.covariance[:, is_real[:, :, None] & is_real[:, None, :]]
        links = [np.divide(blocks[load.users], np.reshape(load.demand, (-1, 1)), order="C") for load in loads]
    terms, workspaces = [], {}
    for load, own in zip(loads, links, strict=True):
        if own.shape not in workspaces:  # one for each term could take gigabytes
            workspaces[own.shape] = kernels.workspace(own, antennas)
        last = np.ones((1, len(own)))  # each evaluation starts from the last solution
        ranks = np.ascontiguousarray(statistics._ranks[load.users], np.int64)
        terms.append(Term((own, antennas, last, *workspaces[own.shape]), ranks))
    return terms
