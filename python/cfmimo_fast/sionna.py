"""Joint transmission in Sionna PHY. Importing this module imports Sionna and PyTorch."""

# ruff: noqa: E402
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ._util.extras import require

_phy = require("sionna.phy", "sionna")  # before the imports below, which would only ask for PyTorch
_torch = require("torch", "sionna")

from ._channels.intake import as_channel
from ._exact.maximize import maximize
from ._exact.rate import solve_rate
from ._exact.sinr import SINR_ONLY, solve_sinr
from ._exact.solution import BatchSolution
from ._exact.solve import solve, zero_forcing
from ._options import OPTIONS
from ._radio.calibration import Calibration
from ._radio.grid import schedule
from ._radio.receivers import ReceiverLayout, Receivers, layout_of, run_sizes
from ._sionna import misfit
from ._sionna.arguments import (
    OWN_SOLVERS,
    both_schedules,
    check_target,
    receivers_of,
    varies_by_item,
    warn_of_one_batch_axis,
)
from ._sionna.axes import CHANNEL_ORDER, Slot
from ._sionna.estimates import diagonal_covariance, mean_variance, shrink_least_squares
from ._sionna.gradients import HELD_FIXED, Argument, held_fixed, with_zero_forcing_gradient
from ._sionna.streams import layout_on_grid, stream_columns, with_idle_streams
from ._torch.tensors import as_numpy
from ._util.arrays import Floats
from ._util.checks import choice, whole_numbers
from ._util.warn import warn_caller

__all__ = ["JointPrecoder"]

_FIXED_ARGUMENTS = {
    "resource_grid",
    "solver",
    "estimator",
    "calibration",
    "group_size",
    "receivers",
    *OPTIONS,
} - {"dtype"}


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
        group_size: The effective subcarriers in each frequency resource of ``is_scheduled``: one size, of
            which the last may fall short as in 5G, or all the sizes. By default the resources are equal.
        precision: As for any Sionna block. The solver computes in double precision.
        device: As for any Sionna block. The solver runs on the CPU.
        **options: For the solver, such as ``power_model``, ``minimize``, ``ap_power_limit`` or ``clusters``.
            ``receivers`` needs only its bundles, which count effective subcarriers: the antennas are those
            of ``h``, and the streams those of the grid.

    Attributes:
        target_snr: It may be set to another, for later calls. The other arguments are fixed.
        solution: The `BatchSolution` of the last call, with batch axes ``(batch_size, num_ofdm_symbols)``.
            What was solved once for all has an axis of length one there, and a batch of one in ``h_eff``.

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

    _has_warned_of_gradient = False

    def __init__(
        self,
        resource_grid: Any,
        target_snr: Any = None,
        *,
        solver: Callable[..., Any] = solve,
        estimator: Literal["ls", "lmmse"] | None = None,
        calibration: Calibration | None = None,
        group_size: Any = None,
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
        receivers = receivers_of(solver, target_snr, options)
        check_target(solver, target_snr)
        if solver in OWN_SOLVERS:
            options.setdefault("dtype", np.complex64 if self.precision == "single" else np.complex128)
        if calibration is not None:
            options["error_covariance"] = calibration.error_covariance
        used = np.asarray(resource_grid.effective_subcarrier_ind)
        self._slot = Slot(
            resource_grid.num_streams_per_tx,
            resource_grid.num_ofdm_symbols,
            resource_grid.fft_size,
            used,
            has_receivers=receivers is not None,
            groups=None
            if group_size is None
            else run_sizes(whole_numbers(group_size, "group_size"), len(used), "group_size"),
        )
        self._receivers = receivers
        self._target_snr = target_snr
        self._solver = solver
        self._estimator = estimator
        self._calibration = calibration
        self._options = options
        self.solution: BatchSolution | None = None

    @property
    def target_snr(self) -> Any:
        return self._target_snr

    def __setattr__(self, name: str, value: Any) -> None:
        """A module takes any attribute, so setting an argument's name would silently do nothing."""
        if name == "target_snr" and "_solver" in vars(self):
            check_target(self._solver, value)
            if (receivers_of(self._solver, value, self._options) is None) != (self._receivers is None):
                raise ValueError(f"{value!r} needs other receivers than this block has; build a new block")
        elif name in _FIXED_ARGUMENTS and "_options" in vars(self):
            in_use = self._options.get(name, vars(self).get(f"_{name}"))
            # A subclass may keep its grid under that name.
            if value is not in_use and (name != "resource_grid" or not self._slot.fits(value)):
                warn_caller(f"setting {name} has no effect on a JointPrecoder that is built; build a new one")
        super().__setattr__("_target_snr" if name == "target_snr" else name, value)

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
                stands for all, and is solved once. So does a single batch item.
            no: The users' noise variance on one subcarrier: a scalar, or the first axes of ``[batch_size,
                num_rx, num_rx_ant, num_ofdm_symbols, fft_size]``, as for ``ApplyOFDMChannel``.
            h_hat: What the APs know of ``h``, in the same form. The precoder is then made from it alone.
            err_var: The estimator's error variance: the shape of ``h_hat``, or a scalar.
            is_scheduled: ``[batch_size, num_ofdm_symbols, num_freq_res, num_rx, num_rx_ant]`` booleans, as
                from a scheduler of Sionna SYS. A frequency resource is a subcarrier, or a group of them;
                see ``group_size``. With receivers, the last axis is a user's streams, or one.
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
        rows, rx_shape = self._rows(h), (len(x), *h.shape[1:3])
        layout = layout_on_grid(self._receivers, self._slot, *h.shape[1:3]) if self._receivers else None
        noise = self._slot.noise(as_numpy(no), rx_shape)
        aim, options, has_data = self._arguments(rx_shape, is_scheduled, target, user_weights)
        # Only the hardening bound makes a promise that one slot of the true channel is checked against.
        checks_truth = (
            self._estimator == "lmmse" and layout is None and h_hat is not None and not _torch.equal(h, h_hat)
        )
        known_rows = rows if h_hat is None else self._rows(h_hat)
        if len(known_rows) < len(x) and varies_by_item(
            len(x), options | {"noise_power": noise, "target_snr": aim}
        ):
            known_rows = known_rows.expand(len(x), *known_rows.shape[1:]).clone()
        weights = self._weights(known_rows, aim, noise, options, layout, h_hat, err_var, checks_truth)
        if self._solver is zero_forcing and self.solution is not None:
            for_users = partial(self._slot.for_users, name="target", rx_shape=rx_shape)
            weights = with_zero_forcing_gradient(
                weights,
                known_rows.flatten(-2),
                self.solution.served,
                Argument(no, partial(self._slot.noise, rx_shape=rx_shape), noise),
                Argument(self._target_snr, np.asarray, aim)
                if target is None
                else Argument(target, for_users, aim),
            )
        else:
            sources = {"h": h} if h_hat is None else {"h_hat": h_hat}
            sources |= {"no": no, "err_var": err_var, "target": target, "user_weights": user_weights}
            own = {"target_snr": self._target_snr, **self._options}
            weights = held_fixed(
                weights,
                own | {name: each for name, each in sources.items() if each is not None},
                self._warn_of_gradient,
            )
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
            gains = with_idle_streams(gains, noise, layout)
        elif has_data is not None:
            # Without receivers, a user whom only a schedule leaves out keeps a gain of exactly zero.
            singles = layout_of(Receivers(1), len(self._slot.used), self._slot.streams)
            kept = _torch.as_tensor(has_data[:, 0, 0, :, None, None, None], device=gains.device)
            gains = _torch.where(kept, gains, with_idle_streams(gains, noise, singles))
        h_eff = gains.unflatten(1, h.shape[1:3]).unsqueeze(3)
        if h_eff.shape[5] < x.shape[3]:  # a copy, since a view that repeats its entries cannot be written
            h_eff = h_eff.expand(*h_eff.shape[:5], x.shape[3], -1).contiguous()
        return x_precoded, h_eff

    def _check(self, x: Any, h: Any, h_hat: Any, err_var: Any) -> None:
        slot = self._slot
        slot.check_channel(tuple(h.shape), "h")
        batch = len(x) if len(h) == 1 and x.ndim == 5 else len(h)
        if tuple(x.shape) != (expected := (batch, 1, slot.streams, slot.symbols, slot.fft_size)):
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
        if h_hat.shape[1:5] != h.shape[1:5] or len(h_hat) not in (len(h), batch):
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
                options["served"] = both_schedules(options.get("served"), has_data, rx_shape[0])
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
        warn_of_one_batch_axis({"target_snr": target, **options}, links)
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
