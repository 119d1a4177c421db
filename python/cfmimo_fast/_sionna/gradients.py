"""How gradients pass through a precoder that the core has computed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._torch.tensors import holds_gradient, torch
from .._util.arrays import Booleans

HELD_FIXED = (
    "a gradient flows into {name}, from which JointPrecoder made its precoder. That precoder is held fixed, "
    "so this is not the true gradient. Use solver=cf.zero_forcing, which is differentiable, or "
    "cfmimo_fast.torch.optimum for the optimum's gradient. To hold the precoder fixed on purpose, {remedy}"
)


class Argument(NamedTuple):
    """An argument from which the precoder was made."""

    given: Any
    arrange: Callable[[Any], Any]  # takes it to the solver's axes, and only moves or repeats entries
    numbers: Any  # as the solver had it

    def as_tensor(self, device: Any) -> Any:
        given = _stacked(self.given)
        if not holds_gradient(given):
            return torch.tensor(np.asarray(self.numbers, float), device=device)
        # Arranging the entries' numbers shows where each one goes.
        places = np.asarray(self.arrange(np.arange(1.0, given.numel() + 1).reshape(given.shape))) - 1
        return given.flatten()[torch.tensor(places, dtype=torch.long)].to(device, torch.double)


def with_zero_forcing_gradient(
    precoder: Any, rows: Any, served: Booleans, noise: Argument, snr: Argument
) -> Any:
    """The same (..., Q, N, K) values, with the derivatives of ``H^H (H H^H)^-1 diag(sqrt(noise * snr))``."""
    if not holds_gradient([rows, noise.given, snr.given]):
        return precoder
    # The core's values stay. PyTorch computes the formula again, only so that it can differentiate it.
    is_served = torch.tensor(served, device=rows.device)
    own = torch.where(is_served[..., None], rows, 0).to(torch.complex128)
    noises, snrs = (torch.where(is_served, each.as_tensor(rows.device), 1) for each in (noise, snr))
    inverse = torch.linalg.solve(own @ own.mH + torch.diag_embed(~is_served), own).mH
    differentiable = inverse * (noises * snrs).sqrt()[..., None, :]
    return precoder + (differentiable - differentiable.detach()).to(precoder.dtype)


def held_fixed(precoder: Any, sources: dict[str, Any], on_gradient: Callable[[str], None]) -> Any:
    """The same values. A gradient by one of the sources calls back with its name."""
    for name, source in sources.items():
        if holds_gradient(source):
            precoder = precoder + _OnGradient.apply(_stacked(source), partial(on_gradient, name)).to(precoder)
    return precoder


def _stacked(value: Any) -> Any:
    """A list that holds tensors with gradients becomes one tensor."""
    if isinstance(value, list | tuple) and holds_gradient(value):
        return torch.stack([torch.as_tensor(_stacked(each)).double() for each in value])
    return value


class _OnGradient(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """A zero that depends on ``source``. It passes no gradient, but calls back when one is asked for."""

    generate_vmap_rule = True

    @staticmethod
    def forward(source: Any, callback: Callable[[], None]) -> Any:
        return source.new_zeros(()).real.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        source, ctx.callback = inputs
        ctx.real_dtype, ctx.device = source.real.dtype, source.device

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        ctx.callback()
        return None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        ctx.callback()
        return torch.zeros((), dtype=ctx.real_dtype, device=ctx.device)
