"""The three kinds of power limit, and how much of them a precoder uses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats, Integers, first_index, sum_per_ap
from .._util.errors import PowerLimitWarning
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .power import Allocation

_SENDERS = {"power_limit": "antenna", "ap_power_limit": "AP", "total_power_limit": "network"}


class Use(NamedTuple):
    """Of one kind of limit. The last axis of each array counts the senders."""

    keyword: str
    power: Floats
    limit: Floats
    ratio: Floats


class Limits(NamedTuple):
    """In watts, under the names of their keywords. None is no limit."""

    power_limit: Floats | None = None  # (N,)
    ap_power_limit: Floats | None = None  # (L,)
    total_power_limit: float | None = None

    def uses(self, antenna_power: Floats, antennas_per_ap: Integers) -> Iterator[Use]:
        powers = (
            antenna_power,
            sum_per_ap(antenna_power, antennas_per_ap),
            antenna_power.sum(-1, keepdims=True),
        )
        for keyword, given, power in zip(self._fields, self, powers, strict=True):
            if given is not None:
                limit = np.broadcast_to(given, power.shape[-1])
                # A limit of zero has left no weight there.
                yield Use(keyword, power, limit, power / np.where(limit > 0, limit, np.inf))

    def most_of_aps(self, antennas_per_ap: Integers) -> Floats:
        """(L,) what each AP may send under its budget and the limits of its antennas."""
        most = np.full(len(antennas_per_ap), np.inf) if self.ap_power_limit is None else self.ap_power_limit
        if self.power_limit is None:
            return most
        return np.asarray(np.minimum(most, sum_per_ap(self.power_limit, antennas_per_ap)))

    def highest_ratio(self, antenna_power: Floats, antennas_per_ap: Integers) -> float:
        """Of any power to its limit, or zero without limits."""
        return max((float(use.ratio.max()) for use in self.uses(antenna_power, antennas_per_ap)), default=0.0)

    def warn_if_passed(self, allocation: Allocation, slack: float, message: str) -> None:
        """For a plan or a rule on a later channel. ``message`` is a format string."""
        for keyword, power, limit, ratio in self.uses(allocation.antenna_power, allocation.antennas_per_ap):
            if ratio.max() > 1 + slack:
                worst, sender = first_index(ratio == ratio.max()), _SENDERS[keyword]
                count = np.count_nonzero(ratio > 1 + slack)
                text = message.format(
                    a_sender="the network" if sender == "network" else f"an {sender}",
                    worst="the network" if sender == "network" else f"{sender} {worst[-1]}",
                    keyword=spelt(keyword),
                    others=f", and {count - 1} more pass theirs" if count > 1 else "",
                    power=power[worst],
                    limit=limit[worst[-1]],
                    ratio=ratio[worst],
                )
                warn_caller(text, PowerLimitWarning)

    def spelt_out(self) -> str:
        """For a message, such as "every AP within ap_power_limit"."""
        return " and ".join(
            f"{'the' if sender == 'network' else 'every'} {sender} within {spelt(keyword)}"
            for (keyword, sender), limit in zip(_SENDERS.items(), self, strict=True)
            if limit is not None
        )
