"""Joint transmission in Sionna PHY. Importing this module imports Sionna and PyTorch."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ._channels.intake import as_channel
from ._exact.maximize import maximize
from ._exact.rate import solve_rate
from ._exact.sinr import SINR_ONLY, solve_sinr
from ._exact.solution import BatchSolution
from ._exact.solve import solve, zero_forcing
from ._options import receivers_among
from ._radio.calibration import Calibration
from ._radio.grid import booleans, schedule
from ._radio.receivers import ReceiverLayout, Receivers, checked_receivers, layout_of
from ._sionna import misfit
from ._sionna.axes import CHANNEL_ORDER, Slot
from ._sionna.estimates import diagonal_covariance, mean_variance, shrink_least_squares
from ._sionna.gradients import HELD_FIXED, OnGradient, arranged_like, with_zero_forcing_gradient
from ._sionna.streams import IDLE_SNR, layout_on_grid, stream_columns
from ._torch.tensors import as_numpy, holds_gradient, needs_gradient
from ._util.arrays import Floats, broadcasts
from ._util.checks import choice
from ._util.extras import require
from ._util.warn import warn_caller

__all__ = ["JointPrecoder"]

_phy = require("sionna.phy", "sionna")
_torch = require("torch", "sionna")


class JointPrecoder(_phy.Block):  # type: ignore[name-defined, misc]
    """A Sionna block in which all APs serve all users together.

    It stands where ``RZFPrecoder`` would. Every batch item and OFDM symbol is solved on its own, over the
    effective subcarriers. Each receive antenna gets one stream, so there are ``K = num_rx * num_rx_ant``.
    The precoder carries the power: under zero forcing, stream ``k`` arrives as
    ``sqrt(target_snr[k] * no) * x[k]`` plus noise.

    With `solve_rate`, "min_rate", or `maximize` and ``receivers``, each of the ``num_rx`` users combines
    their antennas as Sionna's ``LMMSEEqualizer`` does, and the optimum is local. The grid's K streams are
    then shared equally by the users, and may be fewer than their antennas. The solver may give a stream no
    power on some bundles, so code each user's bits across all their streams and subcarriers.

    Args:
        resource_grid: A ``ResourceGrid`` with ``num_tx=1`` and ``num_streams_per_tx=K``.
        target_snr: Linear. A scalar, ``(K,)``, ``(num_effective_subcarriers, K)``, or ``(batch_size, 1, 1,
            K)`` for each batch item. For `solve_sinr` it is the SINR of the hardening bound. For `solve_rate`
            it is the rate in bit/s/Hz, with ``num_rx`` in place of K. For `maximize` the objective stands
            here, such as "sum_rate". Leave it out if every call has a ``target``.
        solver: `cfmimo_fast.solve`; `cfmimo_fast.solve_sinr`, which counts estimation errors;
            `cfmimo_fast.solve_rate` and `cfmimo_fast.maximize`, which do too; or
            `cfmimo_fast.zero_forcing` for the conventional precoder.
        estimator: What makes ``h_hat`` and ``err_var``; it is required with ``err_var``. "ls" is for an
            estimate that is the channel plus noise, which the block shrinks. "lmmse" is for one whose error
            is uncorrelated with it, which is taken as it is. Sionna's ``LMMSEChannelEstimator`` gives that
            only if its one prior fits every link.
        calibration: From `cfmimo_fast.calibrate`, for an ``h_hat`` of any kind. It takes the place of
            ``estimator`` and ``err_var``.
        precision: As for any Sionna block. The solver computes in double precision.
        device: As for any Sionna block. The solver runs on the CPU.
        **options: For the solver, such as ``power_model``, ``minimize``, ``ap_power_limit`` or ``clusters``.
            ``receivers`` needs only its bundles, which count effective subcarriers: the antennas are those
            of ``h``, and the streams those of the grid.

    Attributes:
        solution: The `BatchSolution` of the last call, with batch axes ``(batch_size, num_ofdm_symbols)``.

    Examples:
        >>> import torch
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> from cfmimo_fast.sionna import JointPrecoder
        >>> precoder = JointPrecoder(ResourceGrid(14, 32, 30e3, num_streams_per_tx=2), target_snr=10)
        >>> x = torch.randn(1, 1, 2, 14, 32, dtype=torch.complex64)
        >>> h = torch.randn(1, 2, 1, 3, 4, 1, 32, dtype=torch.complex64)  # 2 users, 3 APs of 4 antennas
        >>> x_precoded, h_eff = precoder(x, h, no=0.01)
        >>> x_precoded.shape
        torch.Size([1, 3, 4, 14, 32])
    """

    def __init__(
        self,
        resource_grid: Any,
        target_snr: Any = None,
        *,
        solver: Callable[..., Any] = solve,
        estimator: Literal["ls", "lmmse"] | None = None,
        calibration: Calibration | None = None,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if not isinstance(resource_grid, _phy.ofdm.ResourceGrid):
            raise ValueError(f"resource_grid must be a ResourceGrid, not {type(resource_grid).__name__}")
        if resource_grid.num_tx != 1:
            raise ValueError(
                f"resource_grid has num_tx={resource_grid.num_tx}, but the APs send jointly: "
                "give it num_tx=1 and one stream for each user"
            )
        if estimator is not None:
            choice(estimator, "estimator", ("ls", "lmmse"))
            if "error_covariance" in options:
                raise ValueError("give estimator, with err_var in each call, or error_covariance; not both")
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                raise ValueError(
                    f"calibration must come from cf.calibrate, not be {type(calibration).__name__}"
                )
            if estimator is not None or options.get("error_covariance") is not None:
                raise ValueError("a calibration gives the error, so leave out estimator and error_covariance")
        given = {"estimator": estimator, "calibration": calibration, **options}
        for name in ("estimator", "calibration", *SINR_ONLY):
            if solver in (solve, zero_forcing) and given.get(name) is not None:
                raise ValueError(f"{name} needs solver=cf.solve_sinr; zero forcing has no use for it")
        receivers = _receivers_of(solver, target_snr, options)
        if solver in (solve, zero_forcing, solve_sinr, solve_rate, maximize):
            if isinstance(target_snr, str) != (solver is maximize):
                raise ValueError(
                    "solver=cf.maximize takes an objective, such as 'sum_rate', in place of target_snr, and "
                    "the other solvers take numbers"
                )
            options.setdefault("dtype", np.complex64 if self.precision == "single" else np.complex128)
        if calibration is not None:
            options["error_covariance"] = calibration.error_covariance
        self._slot = Slot(
            resource_grid.num_streams_per_tx,
            resource_grid.num_ofdm_symbols,
            resource_grid.fft_size,
            np.asarray(resource_grid.effective_subcarrier_ind),
            has_receivers=receivers is not None,
        )
        self._receivers = receivers
        self._target_snr = target_snr
        self._solver = solver
        self._estimator = estimator
        self._calibration = calibration
        self._options = options
        self._has_warned_of_gradient = False
        self.solution: BatchSolution | None = None

    @_torch.compiler.disable  # type: ignore[untyped-decorator]  # the solver cannot be traced
    def call(
        self,
        x: Any,
        h: Any,
        no: Any,
        *,
        h_hat: Any = None,
        err_var: Any = None,
        is_scheduled: Any = None,
        target: Any = None,
        user_weights: Any = None,
    ) -> tuple[Any, Any]:
        """Precode resource grids.

        With `zero_forcing`, all gradients are true ones. The other solvers' precoder is held fixed, and the
        block warns once if a gradient flows into what it was made from.

        Args:
            x: ``[batch_size, 1, K, num_ofdm_symbols, fft_size]`` symbols of unit mean energy.
            h: ``[batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]``, with
                one transmitter for each AP. It may lack the guard and DC carriers. A single OFDM symbol
                stands for all, and is solved once.
            no: The users' noise variance on one subcarrier: a scalar, or the first axes of ``[batch_size,
                num_rx, num_rx_ant, num_ofdm_symbols, fft_size]``, as for ``ApplyOFDMChannel``.
            h_hat: What the APs know of ``h``, in the same form. The precoder is then made from it alone.
            err_var: The estimator's error variance: the shape of ``h_hat``, or a scalar.
            is_scheduled: ``[batch_size, num_ofdm_symbols, num_freq_res, num_rx, num_rx_ant]`` booleans, as
                from a scheduler of Sionna SYS. A frequency resource is a subcarrier, or one of equal blocks
                of the effective subcarriers. With receivers, the last axis is a user's streams, or one.
            target: SNRs or rates for this call, in place of the block's: a scalar, ``[users]`` or
                ``[batch_size, users]``. There are ``num_rx`` users with receivers, and otherwise K. A user
                whose target is zero is not served.
            user_weights: For `maximize`, the weights of this call, in the form of ``target``.

        Returns:
            ``[batch_size, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`` for ``ApplyOFDMChannel``, and
            the effective channel through ``h`` for the receivers, ``[batch_size, num_rx, num_rx_ant, 1, K,
            num_ofdm_symbols, num_effective_subcarriers]``. A user whose target or weight is zero has an SNR
            of -80 dB in it, because Sionna's equalisers turn a gain of zero into NaN. With receivers, so has
            every stream without power.

        Raises:
            InfeasibleError: As from the solver.
            ValueError: An argument is malformed.
        """
        self.solution = None
        self._check(x, h, h_hat, err_var)
        rows, rx_shape = self._rows(h), tuple(h.shape[:3])
        layout = layout_on_grid(self._receivers, self._slot, *h.shape[1:3]) if self._receivers else None
        noise = self._slot.noise(as_numpy(no), rx_shape)
        aim, options, has_data = self._arguments(rx_shape, is_scheduled, target, user_weights)
        # Only the hardening bound makes a promise that one slot of the true channel is checked against.
        checks_truth = (
            self._estimator == "lmmse" and layout is None and h_hat is not None and not _torch.equal(h, h_hat)
        )
        known_rows = rows if h_hat is None else self._rows(h_hat)
        weights = self._weights(known_rows, aim, noise, options, layout, h_hat, err_var, checks_truth)
        if self._solver is zero_forcing:
            weights = self._differentiable(weights, known_rows, no, target, noise, aim, rx_shape)
        else:
            sources = {"h": h} if h_hat is None else {"h_hat": h_hat}
            sources |= {"no": no, "err_var": err_var, "target": target, "user_weights": user_weights}
            weights = self._held_fixed(weights, {"target_snr": self._target_snr, **self._options, **sources})
        used = _torch.as_tensor(self._slot.used, dtype=_torch.long, device=h.device)
        x_precoded = weights.new_zeros((len(x), *h.shape[3:5], *x.shape[3:]))
        x_precoded[..., used] = _torch.einsum(
            "btqnk,bktq->bntq", weights, x[:, 0][..., used].to(self.cdtype)
        ).unflatten(1, h.shape[3:5])
        gains = self._gains(rows.flatten(-2), weights)
        if checks_truth and self.solution is not None:
            delivered = as_numpy(gains.permute(0, 3, 4, 1, 2))
            misfit.warn(misfit.short_on_true_channel(self.solution, delivered))
        if layout:
            gains = _with_idle_streams(gains, noise, layout)
        elif has_data is not None:
            # Without receivers, a user whom only a schedule leaves out keeps a gain of exactly zero.
            singles = layout_of(Receivers(1), len(self._slot.used), self._slot.streams)
            kept = _torch.as_tensor(has_data[:, 0, 0, :, None, None, None], device=gains.device)
            gains = _torch.where(kept, gains, _with_idle_streams(gains, noise, singles))
        h_eff = gains.unflatten(1, h.shape[1:3]).unsqueeze(3)
        return x_precoded, h_eff.expand(*h_eff.shape[:5], x.shape[3], -1)

    def _check(self, x: Any, h: Any, h_hat: Any, err_var: Any) -> None:
        slot = self._slot
        slot.check_channel(tuple(h.shape), "h")
        if tuple(x.shape) != (expected := (len(h), 1, slot.streams, slot.symbols, slot.fft_size)):
            raise ValueError(f"x has shape {tuple(x.shape)}, but the resource grid and h need {expected}")
        if self._calibration is not None and (h_hat is None or err_var is not None):
            raise ValueError("a block with a calibration takes h_hat, and no err_var")
        if err_var is not None and self._estimator is None:
            raise ValueError(
                "err_var needs a block with solver=cf.solve_sinr and estimator='ls' or 'lmmse': "
                "the two kinds of estimate are not treated alike"
            )
        if self._estimator is not None and (h_hat is None or err_var is None):
            raise ValueError(f"a block with estimator={self._estimator!r} takes both h_hat and err_var")
        if h_hat is None:
            return
        knows_error = err_var is not None or self._options.get("error_covariance") is not None
        if self._solver in (solve_sinr, solve_rate, maximize) and not knows_error:
            raise ValueError(
                f"{self._solver.__name__} would take h_hat for the truth; give the block an estimator, and "
                "pass err_var, or give it a calibration"
            )
        slot.check_channel(tuple(h_hat.shape), "h_hat")
        if h_hat.shape[:5] != h.shape[:5]:
            raise ValueError(
                f"h_hat has shape {tuple(h_hat.shape)}, but its first axes must be those of h, "
                f"{tuple(h.shape[:5])}"
            )

    def _rows(self, h: Any) -> Any:
        """The one copy of a channel: batch, symbol, effective subcarrier, receive antenna, AP, antenna."""
        view = h.to(self.cdtype).permute(CHANNEL_ORDER)
        return _torch.cat([view[:, :, run] for run in self._slot.runs(h.shape[6])], dim=2).flatten(3, 4)

    def _arguments(
        self, rx_shape: tuple[int, ...], is_scheduled: Any, target: Any, user_weights: Any
    ) -> tuple[Any, dict[str, Any], NDArray[Any] | None]:
        """The solver's targets or objective, and its keywords: the block's, unless the call has its own.

        Last comes whose target or weight in this call is above zero, or None if everyone's is.
        """
        if target is not None and isinstance(self._target_snr, str):
            raise ValueError(f"a block that maximises {self._target_snr!r} takes user_weights, and no target")
        if target is None and self._target_snr is None:
            raise ValueError("the block was made without targets, so each call needs a target")
        if user_weights is not None and self._solver in (solve, zero_forcing, solve_sinr, solve_rate):
            raise ValueError(f"user_weights needs solver=cf.maximize; {self._solver.__name__} takes a target")
        options = {
            name: as_numpy(value) for name, value in {**self._options, "target": self._target_snr}.items()
        }
        if is_scheduled is not None:
            if options.get("served") is not None:
                raise ValueError("give served to the block or is_scheduled to the call, not both")
            options["served"] = self._slot.schedule(as_numpy(is_scheduled), rx_shape)
        has_data = None
        for name, given in (("target", target), ("user_weights", user_weights)):
            if given is None:
                continue
            values = self._slot.for_users(as_numpy(given), name, rx_shape)
            # The solvers refuse a zero, which for a scheduler is a user with nothing to send.
            options[name] = np.where(values > 0, values, 1.0)
            if not values.all():
                has_data = values > 0
                options["served"] = _both_schedules(options.get("served"), has_data)
        return options.pop("target"), options, has_data

    def _weights(
        self,
        known_rows: Any,
        target: Any,
        noise: Floats,
        options: dict[str, Any],
        layout: ReceiverLayout | None,
        h_hat: Any,
        err_var: Any,
        checks_truth: bool,
    ) -> Any:
        """The precoder: batch, symbol, effective subcarrier, antenna, stream."""
        slot, served = self._slot, options.get("served")
        known = as_numpy(known_rows)
        links = np.broadcast_shapes(known.shape[:4], noise.shape)
        if served is not None and self._options.get("served") is None:  # the call's, with all four axes
            links = np.broadcast_shapes(links, (*served.shape[:3], 1))
        if links != known.shape[:4]:
            known = known.repeat(slot.symbols, axis=1)
        _warn_of_one_batch_axis({"target_snr": target, **options}, links)
        if err_var is not None:
            variance = slot.error_variance(as_numpy(err_var), tuple(h_hat.shape))
            options["error_covariance"] = self._error(known, variance, served, layout, checks_truth)
        if layout:
            options["receivers"] = layout.as_receivers()
        # A batch or a slot of one keeps its axis, so that `solution` always has the same form.
        channel = as_channel(known, "batch time subcarrier user ap antenna").reshape(*links, -1)
        if self._calibration is not None:
            channel = self._calibration.apply(channel)
        self.solution = solution = self._solver(channel, target, noise, **options)
        precoder = solution.precoder
        if layout:
            precoder = precoder[..., stream_columns(layout, slot.streams)]
        return _torch.as_tensor(precoder, dtype=self.cdtype, device=known_rows.device)

    def _differentiable(
        self,
        weights: Any,
        rows: Any,
        no: Any,
        target: Any,
        noise: Floats,
        snr: Any,
        rx_shape: tuple[int, ...],
    ) -> Any:
        """Zero forcing's precoder. ``noise`` and ``snr`` are ``no`` and the target as the solver had them."""
        given = self._target_snr if target is None else target
        no, given = _stacked(no), _stacked(given)
        if self.solution is None or not any(map(needs_gradient, (rows, no, given))):
            return weights
        if needs_gradient(no):
            noise = arranged_like(no, lambda entries: self._slot.noise(entries, rx_shape))
        if needs_gradient(given):
            for_users = partial(self._slot.for_users, name="target", rx_shape=rx_shape)
            snr = arranged_like(given, np.asarray if target is None else for_users)
        served = self.solution.served
        is_served = _torch.tensor(served, device=rows.device)
        factors = (_torch.as_tensor(each, dtype=_torch.double, device=rows.device) for each in (noise, snr))
        gains = math.prod(_torch.where(is_served, each, 1) for each in factors) ** 0.5
        return with_zero_forcing_gradient(weights, rows.flatten(-2), served, gains)

    def _held_fixed(self, weights: Any, sources: dict[str, Any]) -> Any:
        for name, source in sources.items():
            if needs_gradient(source := _stacked(source)):
                weights = weights + OnGradient.apply(source, partial(self._warn_of_gradient, name)).to(
                    weights
                )
        return weights

    def _warn_of_gradient(self, name: str) -> None:
        if not self._has_warned_of_gradient:
            self._has_warned_of_gradient = True
            remedy = "pass h_hat=h.detach()" if name == "h" else f"detach {name}"
            if name == "h" and self._solver is not solve and self._options.get("error_covariance") is None:
                remedy += " to a block with error_covariance=0"
            warn_caller(HELD_FIXED.format(name=name, remedy=remedy))

    def _error(
        self,
        estimate: NDArray[Any],
        variance: NDArray[Any],
        served: Any,
        layout: ReceiverLayout | None,
        checks_truth: bool,
    ) -> NDArray[Any]:
        """The solver's ``error_covariance``. A least-squares estimate is shrunk in place."""
        links = estimate.shape[:4]
        users = (*links[:3], layout.users) if layout else links
        mask = schedule(served, users)
        mask = np.broadcast_to(True if mask is None else mask, users)
        if layout:
            mask = layout.for_rows(mask)
        row = "row" if layout else "user"
        variance = mean_variance(variance, mask, row)
        if self._estimator == "ls":
            return shrink_least_squares(estimate, variance, mask, row)
        if not checks_truth:
            misfit.warn(misfit.one_prior(estimate, variance, mask, row))
        return diagonal_covariance(variance)

    def _gains(self, rows: Any, weights: Any) -> Any:
        """By batch, row, stream, symbol and subcarrier. An unserved user's unknown row counts as zero."""
        gains = _torch.einsum("btqjn,btqnk->bjktq", rows, weights)
        if gains.detach().sum().isfinite() or self.solution is None:
            return gains
        unknown = ~gains.isfinite()
        served = _torch.tensor(self.solution.served, device=gains.device).permute(0, 3, 1, 2)
        of_users = unknown.unflatten(1, (served.shape[1], -1)).flatten(2, 3).any(dim=2)
        if len(spoilt := (of_users & served).nonzero()):
            item, user = spoilt[0, :2].tolist()
            raise ValueError(f"h is not finite for user {user} of batch item {item}, who is served")
        # Masking the product would leave NaN in its gradient.
        known_rows = rows.where(rows.isfinite().all(dim=-1, keepdim=True), 0)
        return _torch.einsum("btqjn,btqnk->bjktq", known_rows, weights)


def _receivers_of(solver: Callable[..., Any], target: Any, options: dict[str, Any]) -> Receivers | None:
    receivers = options.get("receivers")
    if receivers is None:
        objective = target if isinstance(target, str) else None
        return receivers_among({}, "rate" if solver is solve_rate else objective)
    if solver in (solve, zero_forcing, solve_sinr):
        raise ValueError(f"receivers needs solver=cf.solve_rate or cf.maximize, not {solver.__name__}")
    return checked_receivers(receivers)


def _both_schedules(served: Any, has_data: NDArray[Any]) -> NDArray[Any]:
    if served is None:
        return has_data
    mask, (batch, *_, users) = booleans(served, "served"), has_data.shape
    if not broadcasts((*mask.shape[:-3], *mask.shape[-1:]), (batch, users)):
        raise ValueError(f"served has shape {mask.shape}, but there are {users} users in a batch of {batch}")
    return np.asarray(mask & has_data)


def _with_idle_streams(gains: Any, noise: Floats, layout: ReceiverLayout) -> Any:
    """Gains, by batch, receive antenna, stream, symbol and subcarrier, with no stream below `IDLE_SNR`."""
    batch, rows, streams, *grid = gains.shape
    columns = stream_columns(layout, streams)
    own_rows = (columns - columns % layout.antennas[0])[:, None] + np.arange(layout.antennas[0])
    # A user who is not served may have any noise, even NaN.
    deviation = np.sqrt(IDLE_SNR * np.where((noise > 0) & (noise < np.inf), noise, 0))
    faint = np.broadcast_to(deviation, (batch, *grid, rows))[..., columns].transpose(0, 3, 1, 2)
    faint_gain = _torch.as_tensor(faint, dtype=gains.dtype, device=gains.device)
    stream = np.arange(streams)
    is_idle = gains.detach()[:, own_rows, stream[:, None]].abs().amax(dim=2) < faint_gain.real
    # Each stream takes an antenna of its own, so that a user's idle streams stay independent.
    marked = gains.clone()
    marked[:, columns, stream] = _torch.where(is_idle, faint_gain, gains[:, columns, stream])
    return marked


def _stacked(value: Any) -> Any:
    """A list that holds tensors with gradients becomes one tensor."""
    if isinstance(value, list | tuple) and holds_gradient(value):
        return _torch.stack([_torch.as_tensor(_stacked(each)).double() for each in value])
    return value


def _warn_of_one_batch_axis(arguments: dict[str, Any], links: tuple[int, ...]) -> None:
    """The solver aligns axes from the right, and so reads one that is meant for the batch as the symbols."""
    for name in ("target_snr", "user_weights", "sinr_floor", "served", "clusters", "error_covariance"):
        shape = tuple(getattr(arguments.get(name), "shape", ()))
        if len(shape) in (3, 5) and shape[0] == links[0] == links[1] > 1:
            warn_caller(
                f"{name} of shape {shape} is read as one for each OFDM symbol; "
                f"one for each batch item is {(shape[0], 1, *shape[1:])}"
            )
