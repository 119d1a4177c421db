"""What the solvers return."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._channels.intake import channel_array
from .._options import read_settings
from .._radio import link
from .._radio.limits import Limits
from .._radio.power import LIMIT_SLACK
from .._radio.receivers import ReceiverLayout, layout_of
from .._util.arrays import Booleans, Complexes, Floats, Integers, sum_per_ap
from .fields import KEYS, PER_ITEM, SHARED, Bool, Fields, Float, Int, Str
from .multipliers import Multipliers, problem_data
from .rule import Rule, apply_rule
from .run import Outcome
from .sensitivity import Sensitivity, sensitivity_of

UNOPTIMISED = ("baseline", "given")
"""The statuses of precoders that claim no optimum."""

_ABOVE_LIMIT = (
    "on these estimates {a_sender} sends {ratio:.4g} times its limit. A rule keeps limits only on the "
    "estimates that it was designed on; design with lower limits, or solve again"
)


class _Precoding(Fields[Bool, Float, Int, Str]):
    """What a single solution and a batch have in common."""

    @property
    def optimum(self) -> Literal["global", "local"] | None:
        """Which kind of optimum `maximize` or `solve_rate` seeks. None for other solvers."""
        if self.receivers:
            return "local"
        return self.objective and ("global" if self.objective == "min_sinr" else "local")

    @property
    def served(self) -> Booleans:
        """(Q, K) who is served on each subcarrier: the schedule, less those who were excluded.

        With `receivers` it has a column for each user, and `stream_power` shows which streams are in use."""
        layout = self._layout
        return self._served_rows if layout is None else layout.for_users(self._served_rows)

    @property
    def _layout(self) -> ReceiverLayout | None:
        subcarriers, _, rows = self.precoder.shape[-3:]
        return layout_of(self.receivers, subcarriers, rows) if self.receivers else None

    @property
    def _served_rows(self) -> Booleans:
        grid = (*self.precoder.shape[:-2], self.precoder.shape[-1])
        return np.ones(grid, bool) if self._served is None else self._served

    @property
    def user_rates(self) -> Floats | None:
        """(K,) bit/s/Hz that the targets are worth: the mean of ``log2(1 + target)`` over all subcarriers,
        with zero where a user is not served. With `receivers`, each user's rate as it is delivered.

        For a baseline, what the hardening bound gives on its estimates. None from `as_solution` unless they
        are given, and for zero forcing that release 0.2.0 or earlier stored."""
        if self._user_rates is not None or (targets := self._of_rules("target_sinr")) is None:
            return self._user_rates
        return np.asarray(self.served.mean(axis=-2) * np.log2(1 + targets))

    @property
    def _serving(self) -> Booleans:
        """(K, L), or (K, 1) without clusters: whom each AP serves while it is on."""
        is_served, clusters = np.asarray(self.served.any(axis=-2))[..., None], self._of_rules("clusters")
        clusters = self._clusters if clusters is None else clusters
        return is_served if clusters is None else is_served & clusters

    def _of_rules(self, name: str) -> NDArray[Any] | None:
        """That field of each item's rule, with zeros for an item that has none. None for zero forcing."""
        values = [rule and getattr(rule, name) for rule in getattr(self, "_rules", ())]
        if (first := next((value for value in values if value is not None), None)) is None:
            return None
        stacked = np.stack([np.zeros_like(first) if value is None else value for value in values])
        return stacked.reshape(self.weights.shape[:-1] + first.shape)

    @property
    def _proof_note(self) -> str:
        """Where antennas were chosen within an AP, a proof of the APs would read as one of that choice."""
        on, counts = sum_per_ap(self.antenna_power > 0, self.antennas_per_ap), self.antennas_per_ap
        has_chosen = ((on > 0) & (on < counts)).any() or (len(counts) == 1 and counts[0] > 1)
        is_proved = bool(np.any(np.asarray(self.proven_best)))
        return (
            " (for whole APs; antennas_per_ap=1 proves single antennas)" if has_chosen and is_proved else ""
        )

    @property
    def _local_note(self) -> str:
        return "optimum='local', " if self.receivers else ""

    @property
    def sensitivity(self) -> Sensitivity | None:
        """The optimum's derivatives by each target and limit. They are computed when this is first read.

        None unless it is a converged result of `solve`, `solve_sinr`, `solve_rate` or `maximize`, or a batch
        of those. Release 0.3.0 and earlier did not store them.

        Examples:
            >>> drop = cf.Scenario(num_users=3).draw(seed=0)
            >>> solution = cf.solve(drop.channel, [3, 3, 3], drop.noise_power)
            >>> solution.sensitivity.target.round(2)  # watts for one more of each linear SNR
            array([0.14, 0.56, 0.71])
        """
        if self.weights.ndim == 1 and not self.converged:
            return None
        if self._sensitivity is None and self._problem is not None:
            vars(self)["_sensitivity"] = sensitivity_of(Multipliers(self, self._problem))
        return self._sensitivity

    @property
    def stream_power(self) -> Floats:
        """(Q, K) watts sent to each user on each subcarrier."""
        power: Floats = np.sum(self.precoder.real**2 + self.precoder.imag**2, axis=-2)
        return power

    @property
    def directions(self) -> Complexes:
        """(Q, N, K) unit-norm columns: ``precoder = directions * sqrt(stream_power)[:, None, :]``."""
        norm = np.sqrt(self.stream_power)[..., None, :]
        unit: Complexes = np.divide(self.precoder, norm, out=np.zeros_like(self.precoder), where=norm > 0)
        return unit

    def sinr(self, channel: Any, noise_power: Any) -> Floats:
        """(Q, K) linear SINR that this precoder achieves, for receivers that know their channel.

        With `receivers`, it is that of each column's stream after its user's linear MMSE receiver.

        Args:
            channel: (Q, K, N), which may differ from the one that it was made for.
            noise_power: Watts, as in `solve`.

        Examples:
            >>> drop = cf.Scenario(num_users=2).draw(seed=0)
            >>> solution = cf.solve(drop.channel, [3, 7], drop.noise_power)
            >>> solution.sinr(drop.channel, 2 * drop.noise_power)[0].round(6)
            array([1.5, 3.5])
        """
        if layout := self._layout:
            return link.mmse_sinr(
                channel_array(channel), self.precoder, self._served_rows, noise_power, layout
            )
        return link.sinr(channel_array(channel), self.precoder, self.served, noise_power)

    def hardening_sinr(self, channel: Any, noise_power: Any, error_covariance: Any = None) -> Floats:
        """(K,) linear SINR of the hardening bound, with means over each user's own subcarriers.

        Args:
            channel: (Q, K, N): the true channel, or estimates.
            noise_power: Watts, as in `solve`.
            error_covariance: With estimates, that of their error, as in `solve_sinr`.

        Raises:
            ValueError: It is for `receivers` with several antennas.

        Examples:
            >>> drop = cf.Scenario(num_users=2).draw(seed=0)
            >>> estimate = drop.estimate(pilot_power=0.1)
            >>> trusting = cf.solve(estimate.channel, 10, drop.noise_power)
            >>> trusting.hardening_sinr(estimate.true_channel, drop.noise_power) < 10
            array([ True,  True])
        """
        if (layout := self._layout) and layout.antennas.max() > 1:
            raise ValueError(
                "the hardening bound is for users with one antenna, but these receivers combine several, so "
                "no stream is meant for one row alone; use the solution's sinr or rate"
            )
        rows = channel_array(channel)
        return link.hardening_sinr(
            rows, self.precoder, self._served_rows, noise_power, error_covariance, self.antennas_per_ap
        )

    def rate(self, channel: Any, noise_power: Any) -> Floats:
        """(Q, K) ``log2(1 + sinr)``, in bits per channel use. No SINR counts above a ``max_sinr``.

        Args:
            channel: (Q, K, N), as in `sinr`.
            noise_power: Watts, as in `solve`.

        Examples:
            >>> drop = cf.Scenario(num_users=2).draw(seed=0)
            >>> solution = cf.solve(drop.channel, [3, 7], drop.noise_power)
            >>> solution.rate(drop.channel, drop.noise_power).mean(axis=0).round(6)
            array([2., 3.])
        """
        highest = self.receivers and self.receivers.max_sinr
        rate: Floats = np.log1p(np.minimum(self.sinr(channel, noise_power), highest or np.inf)) / np.log(2)
        return rate


@dataclass(frozen=True, eq=False, repr=False)
class Solution(_Precoding[bool, float, int, str]):
    """A precoder and its certificate.

    Attributes:
        precoder: (Q, N, K), carrying the power.
            Zero forcing makes ``H_q @ W_q = diag(sqrt(target_snr * noise_power))``.
        antenna_power: (N,) watts, summed over subcarriers, or their mean with ``average_power``.
            Zero for an antenna that is off.
        weights: (N,) the ``x`` in ``W = diag(x) h^H (h diag(x) h^H)^-1``, or in `rule`, from which anyone
            can recompute the certificate.
        antennas_per_ap: (L,) antenna counts.
        converged (bool): Whether the result is certified: residual at most 1e-7 and, from `solve` and
            `solve_sinr`, gap at most ``tol`` and every limit kept, before any rounding to complex64.
        gap (float): The least possible amplifier power is at least ``1 - gap`` times this precoder's.
        gap_scope: Which precoders the gap speaks of: those on "all antennas", or only those on the
            "chosen antennas" of a plan or a network search.
        residual (float): ``max |h W - I|``, with ``h`` the channel over ``sqrt(target_snr * noise_power)``.
            From `solve_sinr`, the worst relative shortfall of an SINR.
        iterations (int): Passes over the channel at new weights, in all solves of a network search or an
            exclusion together. Repeating a pass more accurately is not counted.
        rule: From `solve_sinr` and `maximize`, what `precode` applies. Otherwise None.
        proven_best (bool | None): After a network search, True if no set of whole APs, with all their
            circuits on, consumes less, to a relative 1e-4; False if this is only the best that was found.
            Otherwise None. The choice among an AP's antennas is not proved; ``antennas_per_ap=1`` proves it.
        receivers: Those that it is for, or None. With receivers the optimum is local, and nothing is
            certified: ``converged`` means that the rates and limits hold, ``gap`` is the share by which
            further steps promise to improve it, and ``residual`` is the worst relative shortfall of a rate.
        objective: From `maximize`, what was maximised. Otherwise None.
        value (float | None): From `maximize`, the objective's value; that function also says what ``gap``
            then means.
    """

    # Spares a warm start its Hessian. It is no part of the answer, and result files leave it out.
    _curvature: Floats | None = None
    rule: Rule | None = field(default=None, kw_only=True)

    @property
    def status(self) -> str:
        """Why the work ended: "converged", "out_of_passes", "stalled" or "lost_in_rounding".

        It is "applied" after `precode`, "baseline" from `baseline`, "given" from `as_solution`, and
        "not_converged" where a file of version 1 does not say.
        """
        return self._status or ("converged" if self.converged else "not_converged")

    @property
    def active_aps(self) -> Integers:
        """Indices of the APs that transmit."""
        return np.flatnonzero(sum_per_ap(self.antenna_power, self.antennas_per_ap))

    @property
    def fronthaul_load(self) -> int:
        """Channel coefficients that the active APs send over the fronthaul: none with local processing."""
        if self._is_local or (self.rule and self.rule.processing == "local"):
            return 0
        served, active = self._served_rows, self.active_aps
        clusters = self.rule.clusters if self.rule else self._clusters
        if clusters is not None and (layout := self._layout):
            clusters = layout.for_rows(clusters, 0)
        needed = (
            np.ones((len(served), len(active)), bool) if clusters is None else served @ clusters[:, active]
        )
        return int(served.sum(axis=1) @ needed @ self.antennas_per_ap[active])

    @property
    def fronthaul_links(self) -> int:
        """The pairs of a user and an AP over which data flows."""
        used = np.asarray(self.precoder.any(axis=0)).T
        if layout := self._layout:
            used = layout.for_users(used, 0)
        return int(np.count_nonzero(sum_per_ap(used, self.antennas_per_ap)))

    def precode(
        self, channel: Any, *, ap: int | None = None, threads: int | None = None
    ) -> "Solution | BatchSolution":
        """Apply the rule of `solve_sinr` or `maximize` to other estimates of the same users, in one pass.

        Args:
            channel: (Q, K, N) or a batch. Q may differ from the design's, unless its schedule varies.
            ap: With local processing, precode this AP alone, from its own (Q, K, M) columns.
            threads: As in `solve`.

        Returns:
            A solution with the status "applied" and no certificate. Its ``residual`` is the worst relative
            shortfall of an SINR on these estimates.

        Warns:
            PowerLimitWarning: On these estimates a limit of the design is passed.

        Examples:
            >>> drop = cf.Scenario().draw(seed=0)
            >>> first, later = drop.estimate(seed=0), drop.estimate(seed=1)
            >>> design = cf.solve_sinr(first.channel, 2.0, drop.noise_power, first.error_covariance)
            >>> design.precode(later.channel).precoder.shape
            (256, 64, 8)
        """
        if self.rule is None:
            raise ValueError(
                "only the hardening bound gives a rule to apply, from solve_sinr or maximize; for zero "
                "forcing or receivers on another channel, solve again with initial=solution, or use a plan"
            )
        settings = read_settings({"threads": threads, "dtype": self.precoder.dtype})
        outcome, rule = apply_rule(
            self.rule, self.weights, self.antennas_per_ap, self.served, channel, ap, settings
        )
        result = solution_of(outcome, (rule,) * len(outcome.statuses))
        limits = Limits(rule.power_limit, rule.ap_power_limit, rule.total_power_limit)
        limits.warn_if_passed(result, 100 * LIMIT_SLACK, _ABOVE_LIMIT)
        return result

    @property
    def _rules(self) -> tuple[Rule | None, ...]:
        return (self.rule,)

    def __repr__(self) -> str:
        power, served = self.antenna_power, np.asarray(self.served.any(axis=0))
        users = "" if served.all() else f"users_served={served.sum()} of {len(served)}, "
        proven = "" if self.proven_best is None else f"proven_best={self.proven_best}{self._proof_note}, "
        gap = "" if self.status in UNOPTIMISED else f", gap={self.gap:.1e}"
        kind = f"{self.optimum} optimum" if self.converged else "not converged"
        reached = f"{self.objective}={self.value:.5g} ({kind}), " if self.objective else self._local_note
        return (
            f"Solution(status={self.status!r}, {reached}"
            f"active_aps={len(self.active_aps)} of {len(self.antennas_per_ap)}, {proven}{users}"
            f"total_power={power.sum():.4g} W, peak_antenna_power={power.max():.4g} W{gap})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class BatchSolution(_Precoding[Booleans, Floats, Integers, NDArray[np.str_]]):
    """The solutions of a ``(..., Q, K, N)`` channel: the fields of `Solution` with the batch axes in front.

    ``batch[i]`` is one item's `Solution`, or raises its error.

    Attributes:
        errors: The error of each infeasible or spoilt item, by index.
            Such an item has a zero precoder,
            ``converged=False`` and an infinite gap and residual.
    """

    errors: Mapping[tuple[int, ...], ValueError]
    _rules: tuple[Rule | None, ...] = field(default=(), kw_only=True)

    @property
    def status(self) -> NDArray[np.str_]:
        """Each item's status. For those in ``errors`` it is "infeasible" or "out_of_range"."""
        if self._status is not None:
            return self._status
        return np.where(self.converged, "converged", np.where(self.feasible, "not_converged", "infeasible"))

    @property
    def feasible(self) -> Booleans:
        """Which items have a precoder."""
        feasible = np.ones(self.gap.shape, bool)
        for item in self.errors:
            feasible[item] = False
        return feasible

    @property
    def active_aps(self) -> np.ndarray[Any, np.dtype[np.object_]]:
        """An array over the batch axes that holds each item's indices."""
        ap_power = sum_per_ap(self.antenna_power, self.antennas_per_ap)
        indices = np.empty(self.gap.shape, dtype=object)
        for item in np.ndindex(self.gap.shape):
            indices[item] = np.flatnonzero(ap_power[item])
        return indices

    def __repr__(self) -> str:
        names, counts = np.unique(self.status, return_counts=True)
        statuses = dict(zip(names.tolist(), counts.tolist(), strict=True))
        proven = (
            ""
            if self.proven_best is None
            else f"proven_best={self.proven_best.sum()} of {len(self)}{self._proof_note}, "
        )
        kind = f"{self.optimum} optima" + ("" if self.converged.all() else " where converged")
        sought = f"objective={self.objective!r} ({kind}), " if self.objective else self._local_note
        return (
            f"BatchSolution(shape={self.gap.shape}, status={statuses}, {sought}{proven}"
            f"peak_antenna_power={self.antenna_power.max():.4g} W)"
        )

    def __len__(self) -> int:
        return self.gap.size

    def __iter__(self) -> Iterator[Solution]:
        """Every item, the last batch axis fastest."""
        return (self[item] for item in np.ndindex(self.gap.shape))

    def __getitem__(self, index: int | tuple[int, ...]) -> Solution:
        positions = index if isinstance(index, tuple) else (index,)
        if len(positions) != self.gap.ndim or not all(isinstance(i, int | np.integer) for i in positions):
            raise IndexError(f"a batch of shape {self.gap.shape} takes one integer per axis, not {index!r}")
        if not all(-size <= i < size for size, i in zip(self.gap.shape, positions, strict=True)):
            raise IndexError(f"index {index!r} is outside a batch of shape {self.gap.shape}")
        item = tuple(range(size)[i] for size, i in zip(self.gap.shape, positions, strict=True))
        if item in self.errors:
            raise self.errors[item]
        fields = {name: getattr(self, name) for name in SHARED}
        for name, each in PER_ITEM.items():
            values = getattr(self, name)
            fields[name] = None if values is None else values[item] if each.axes else values.item(item)
        number = int(np.ravel_multi_index(item, self.gap.shape)) if item else 0
        fields["rule"] = self._rules[number] if self._rules else None
        fields["_problem"] = self._problem and self._problem.of_item(number)
        fields["_sensitivity"] = self._sensitivity and self._sensitivity._of_item(item)
        return Solution._of(fields)


def solution_of(outcome: Outcome, rules: tuple[Rule | None, ...] = ()) -> Solution | BatchSolution:
    call, output, shape = outcome.call, outcome.output, outcome.call.inputs.batch_shape
    has_chosen = call.columns_read is not None or call.settings.minimize == "network"
    fields: dict[str, Any] = {
        "antennas_per_ap": call.antennas_per_ap,
        "gap_scope": "chosen antennas" if has_chosen else "all antennas",
        "objective": call.objective and call.objective.quantity,
        "receivers": call.receivers and call.receivers.as_receivers(),
        "_problem": problem_data(outcome),
    }
    given: dict[str, Any] = {**output, "served": outcome.served, "status": outcome.statuses}
    given["clusters"] = given["is_local"] = None
    if call.receivers and call.clusters is not None:
        of_users = call.receivers.for_users(call.clusters, -2)
        given["clusters"] = np.broadcast_to(of_users, (len(outcome.statuses), *of_users.shape[1:]))
    for name, (dtype, _, only_if, _) in PER_ITEM.items():
        if (values := given[KEYS[name]]) is None or (only_if and not only_if(call)):
            fields[name] = None
        elif shape:
            values = np.asarray(values, dtype)
            fields[name] = values.reshape(shape + values.shape[1:])
        else:
            fields[name] = values[0]
    if shape:
        return BatchSolution._of(fields | {"errors": outcome.errors, "_rules": rules})
    fields["_curvature"], fields["rule"] = output["curvature"].get(0), rules[0] if rules else None
    return Solution._of(fields)
