"""What `solve_sinr` and `maximize` keep of a design, and how that is applied to other estimates."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.intake import channel_array
from .._options import Processing, Settings
from .._util.arrays import Booleans, Complexes, Floats, Integers
from .._util.checks import whole_number
from .call import Call, Design
from .fields import Item
from .inputs import read_inputs
from .run import Outcome, run


@dataclass(frozen=True, eq=False)
class Rule:
    """What `Solution.precode` applies to later estimates. Get it from ``solution.rule``.

    With ``X = diag(solution.weights)`` and ``Z = sum_j uplink_power[j] * (h_j^H h_j + C_j)``, central
    processing sends user k along ``sqrt(downlink_power[k]) * X (I + Z X)^-1 h_k^H`` on their cluster.

    Attributes:
        processing: "central" or "local".
        uplink_power: (K,) the powers of the virtual uplink, in which antenna n hears the noise ``1 /
            weights[n]``. Zero for a user who is served nowhere. They are the targets' multipliers only for
            that weighted transmit power; `Solution.sensitivity` has what a target costs in watts.
        downlink_power: (K,)
        clusters: (K, L) who may serve whom.
        target_sinr: (K,)
        noise_power: (K,) means over each user's subcarriers.
        error_covariance: (K, L, M, M), or (K, L) variances.
        mixing: For local processing, how each AP combines its own MMSE directions. Otherwise empty.
        power_limit: (N,) of the design, infinite where there was none.
        ap_power_limit: (L,) likewise.
        average_power: Whether powers are means over the first axis.
        total_power_limit: Of the design, or infinite.

    Examples:
        >>> drop = cf.Scenario(num_users=2).draw(seed=0)
        >>> rule = cf.solve_sinr(drop.channel, [3, 7], drop.noise_power).rule
        >>> rule.processing, rule.target_sinr
        ('central', array([3., 7.]))
    """

    processing: Processing
    uplink_power: Floats = field(repr=False, metadata={"item": Item(float, "K")})
    downlink_power: Floats = field(repr=False, metadata={"item": Item(float, "K")})
    clusters: Booleans = field(repr=False, metadata={"item": Item(bool, "KL")})
    target_sinr: Floats = field(repr=False, metadata={"item": Item(float, "K")})
    noise_power: Floats = field(repr=False, metadata={"item": Item(float, "K")})
    error_covariance: NDArray[Any] = field(repr=False, metadata={"item": Item(float, "KL")})  # or covariances
    mixing: Complexes = field(repr=False)
    power_limit: Floats = field(repr=False, metadata={"item": Item(float, "N")})
    ap_power_limit: Floats = field(repr=False, metadata={"item": Item(float, "L")})
    average_power: bool = False
    total_power_limit: float = field(default=np.inf, repr=False)


def bands(served: Booleans) -> tuple[Booleans, NDArray[np.intp]]:
    """The sets of users that share a subcarrier, the smallest first, and how many subcarriers each has."""
    if served.all():
        return served[:1], np.array([len(served)], np.intp)
    patterns, sizes = np.unique(served[served.any(axis=1)], axis=0, return_counts=True)
    order = np.argsort(patterns.sum(axis=1), kind="stable")
    return patterns[order], sizes[order]


def apply_rule(
    rule: Rule, weights: Floats, counts: Integers, served: Booleans, channel: Any, ap: Any, settings: Settings
) -> tuple[Outcome, Rule]:
    """The outcome, and the rule that gave it, which with ``ap`` is that AP's part."""
    if ap is not None:
        rule, weights, counts = _of_one_ap(rule, weights, counts, served, ap)
    array = channel_array(channel)
    same_everywhere = bool((served == served[0]).all())
    shape = (1, *array.shape) if array.ndim == 2 else array.shape
    if shape[-2:] != (served.shape[1], len(weights)) or not (same_everywhere or shape[-3] == len(served)):
        subcarriers = "Q" if same_everywhere else len(served)
        raise ValueError(
            f"channel has shape {array.shape}, but this rule is for "
            f"({subcarriers}, {served.shape[1]}, {len(weights)})"
        )
    inputs = read_inputs(array, rule.target_sinr, rule.noise_power, served[0] if same_everywhere else served)
    settings.processing, settings.average_power = rule.processing, rule.average_power
    call = Call(
        "precode_sinr",
        settings,
        inputs,
        counts,
        Design(weights[None], rule.uplink_power[None], rule.downlink_power[None], rule.mixing[None]),
        clusters=np.ascontiguousarray(rule.clusters[None]),
        columns_read=weights > 0,
    )
    return run(call.with_error(rule.error_covariance[None])), rule


def _of_one_ap(
    rule: Rule, weights: Floats, counts: Integers, served: Booleans, ap: Any
) -> tuple[Rule, Floats, Integers]:
    if rule.processing != "local":
        raise ValueError("one AP can be precoded alone only with processing='local'")
    if whole_number(ap, "ap", minimum=0) >= len(counts):
        raise ValueError(f"ap={ap} is not one of the {len(counts)} APs")
    size, own = counts[ap], slice(ap, ap + 1)
    columns = slice(counts[:ap].sum(), counts[:ap].sum() + size)
    ends = np.cumsum(len(counts) * bands(served)[0].sum(axis=1) ** 2)
    mixing = [band.reshape(len(counts), -1)[ap] for band in np.split(rule.mixing, ends[:-1])]
    errors = rule.error_covariance[:, own]
    alone = replace(
        rule,
        clusters=rule.clusters[:, own],
        error_covariance=errors[..., :size, :size] if errors.ndim == 4 else errors,
        mixing=np.concatenate(mixing),
        power_limit=rule.power_limit[columns],
        ap_power_limit=rule.ap_power_limit[own],
    )
    return alone, weights[columns], counts[own]
