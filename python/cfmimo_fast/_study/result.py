"""A study's outcomes in memory, and what a sweep returns."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.arrays import Booleans, Floats
from .definition import Study
from .keys import known_name
from .measurement import (
    DELIVERY_METRICS,
    MEASUREMENT_DTYPE,
    STATUSES,
    USER_COLUMNS,
    WITH_PRECODER,
    Measurement,
)
from .precoders import OBJECTIVES
from .tables import Table, column

CONFIDENCE = 0.95
WEAK_SHARE = 0.05  # of the users, who stay below the rate in a summary
Job = tuple[int, int]  # a point's index and a drop's number
Finished = list[tuple[Job, list[Measurement]]]


class Records:
    """Each outcome has a fixed place, so none can be doubled and the order of arrival does not matter."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.done = np.zeros((len(study.points), study.drops), dtype=bool)
        self.outcomes = np.empty((*self.done.shape, len(study.recipe.methods)), dtype=MEASUREMENT_DTYPE)

    def add(self, finished: Finished) -> None:
        for job, outcomes in finished:
            self.outcomes[job] = [tuple(outcome) for outcome in outcomes]
            self.done[job] = True

    def missing(self) -> Iterator[Job]:
        """Drop 0 of every point comes first, so a study that is stopped early still covers its grid."""
        for number in range(self.study.drops):
            for point in np.flatnonzero(~self.done[:, number]).tolist():
                yield point, number


class SweepResult:
    """The rows of a study. Its tables map column names to arrays: ``pandas.DataFrame(result.table)``."""

    def __init__(self, records: Records) -> None:
        self._study = records.study
        self._outcomes = records.outcomes  # (points, drops, methods)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names in the grid."""
        return self._study.parameters

    @property
    def table(self) -> Table:
        """One row for each point, drop and method, in that order, with the columns of rows.csv."""
        point, drop, method = np.indices(self._outcomes.shape).reshape(3, -1)
        outcomes = {
            name: self._outcomes[name].flatten() for name in ("status", *self._study.columns, "message")
        }
        return self._grid(point) | {"drop": drop, "method": column(self._study.labels)[method]} | outcomes

    def user_rates(self, metric: str = "rate") -> Table:
        """One row for each user of each row of `table` that has their rates, in bit/s/Hz on the true channel.

        Args:
            metric: "rate", for receivers that know their channel on each subcarrier, or "hardening_rate",
                for those that know only its mean.

        Returns:
            The grid's columns, ``drop``, ``method``, ``user``, and a column with the metric's name.

        Examples:
            >>> result = cf.sweep(methods=["sinr"], scenario={"num_users": 2}, drops=3, workers=1)
            >>> result.user_rates()["user"]
            array([0, 1, 0, 1, 0, 1])
        """
        check_metric(known_name(metric, USER_COLUMNS, "metric"), None, self._study)
        of_rows = [text.split() for text in self._outcomes[USER_COLUMNS[metric]].flat]
        counts = np.array([len(rates) for rates in of_rows])
        point, drop, method = np.indices(self._outcomes.shape).reshape(3, -1).repeat(counts, axis=1)
        return self._grid(point) | {
            "drop": drop,
            "method": column(self._study.labels)[method],
            "user": np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts),
            metric: np.array([rate for rates in of_rows for rate in rates], float),
        }

    def summary(self, metric: str = "network_gain", *, relative_to: str | None = None) -> Table:
        """One row for each point and method: the mean of a column, and how many drops had each status.

        The mean covers the drops that have a precoder, and is NaN where none has.

        Args:
            metric: A numeric column of `table`.
            relative_to: A method's label. Each value is first divided by that method's on the same drop.

        Returns:
            The grid's columns, ``method``, ``mean``, its standard error ``stderr``, its 95% confidence
            interval ``low`` and ``high``, the ``count`` of values in it, and one count for each status.
            Then ``no_reference`` counts the drops that have a precoder but no value, as when conventional
            zero forcing or ``relative_to`` has no precoder. For "rate" and "hardening_rate" without
            ``relative_to``, ``user_5_percent`` is the rate that 5% of the users of all drops stay below. It
            is NaN if release 0.3.0 or earlier wrote some of those drops.

        Examples:
            >>> result = cf.sweep({"num_users": [2, 4]}, methods=["exact"], drops=3, workers=1)
            >>> result.summary("network_power")["count"]
            array([3, 3])
        """
        labels = column(self._study.labels)
        check_metric(metric, relative_to, self._study)
        values = self._outcomes[metric]
        if relative_to is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = values / values[..., labels == relative_to]
        statuses = {status: np.sum(self._outcomes["status"] == status, axis=1) for status in STATUSES}
        figures = _estimate(values) | statuses
        figures["no_reference"] = sum(statuses[status] for status in WITH_PRECODER) - figures["count"]
        if metric in USER_COLUMNS and relative_to is None:
            weak = np.apply_along_axis(_weak_rate, 1, self._outcomes[USER_COLUMNS[metric]])
            figures["user_5_percent"] = np.where(self._lacks_user_rates().any(axis=1), np.nan, weak)
        point, method = np.indices(figures["mean"].shape).reshape(2, -1)
        flat = {name: figure.ravel() for name, figure in figures.items()}
        return self._grid(point) | {"method": labels[method]} | flat

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release pickled lacks the later columns, which stay empty."""
        stored = state["_outcomes"]
        outcomes = np.empty(stored.shape, MEASUREMENT_DTYPE)
        for name in Measurement._fields:
            outcomes[name] = stored[name] if name in stored.dtype.names else Measurement._field_defaults[name]
        vars(self).update(state, _outcomes=outcomes)

    def __repr__(self) -> str:
        points, drops, methods = self._outcomes.shape
        counts = Counter(self._outcomes["status"].flat)
        statuses = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        return f"<SweepResult: {points} points x {drops} drops x {methods} methods; {statuses}>"

    def _lacks_user_rates(self) -> Booleans:
        """The rows that a release wrote before studies kept each user's rate."""
        return np.asarray(np.isfinite(self._outcomes["rate"]) & (self._outcomes["user_rates"] == ""))

    def _grid(self, point: np.ndarray) -> Table:
        values = zip(*self._study.points, strict=True)
        return {name: column(each)[point] for name, each in zip(self.parameters, values, strict=True)}


def check_metric(metric: str, relative_to: str | None, study: Study) -> None:
    if metric in DELIVERY_METRICS and metric not in study.metrics:
        raise ValueError(
            "only a study with a pilot_power, a sinr, rate or baseline precoder, a function, an objective or "
            f"on_infeasible='exclude' measures {metric}"
        )
    if metric == "proven_best" and metric not in study.metrics:
        raise ValueError("only a study in which a method has minimize='network' measures proven_best")
    if metric == "value" and metric not in study.metrics:
        raise ValueError(f"only a study with one of the precoders {', '.join(OBJECTIVES)} measures value")
    if (
        metric.endswith("_gain")
        and metric in study.metrics
        and not any(m.has_targets for m in study.recipe.methods)
    ):
        raise ValueError(f"methods without targets have no {metric}; give a metric such as 'value' or 'rate'")
    if (
        metric.endswith("_gain")
        and metric in study.metrics
        and not any(m.has_gains for m in study.recipe.methods)
    ):
        raise ValueError(
            f"a method with its own target_rate has no {metric}; give a metric such as 'network_power'"
        )
    known_name(metric, study.metrics, "metric")
    if relative_to is not None:
        known_name(relative_to, study.labels, "method")


def _weak_rate(of_drops: np.ndarray) -> float:
    rates = np.array(" ".join(of_drops).split(), float)
    return float(np.quantile(rates, WEAK_SHARE)) if len(rates) else np.nan


def _estimate(values: Floats) -> Table:
    """The mean over the drops' axis of the finite values, with Student's confidence interval."""
    from scipy.special import stdtrit

    present = np.isfinite(values)
    count = present.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # too few values give NaN, and the count says so
        mean = values.sum(axis=1, where=present) / count
        squares = np.square(values - mean[:, None]).sum(axis=1, where=present)
        stderr = np.sqrt(squares / (count * (count - 1)))
    margin = stderr * stdtrit(np.maximum(count - 1, 1), (1 + CONFIDENCE) / 2)
    return {"mean": mean, "stderr": stderr, "low": mean - margin, "high": mean + margin, "count": count}
