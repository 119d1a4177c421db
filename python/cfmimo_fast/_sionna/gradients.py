"""How gradients pass through a precoder that the core has computed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._torch.tensors import torch
from .._util.arrays import Booleans, Floats

HELD_FIXED = (
    "a gradient flows into {name}, from which JointPrecoder made its precoder. That precoder is held fixed, "
    "so this is not the true gradient. Use solver=cf.zero_forcing, which is differentiable, or "
    "cfmimo_fast.torch.optimum for the optimum's gradient. To hold the precoder fixed on purpose, {remedy}"
)


def with_zero_forcing_gradient(precoder: Any, rows: Any, served: Booleans, gains: Any) -> Any:
    """The same values, with the derivatives of ``H^H (H H^H)^-1 diag(gains)``.

    Args:
        precoder: (..., Q, N, K)
        rows: (..., Q, K, N), from which it was made.
        served: (..., Q, K)
        gains: They broadcast to (..., Q, K).
    """
    # The core's values stay. PyTorch computes the formula again, only so that it can differentiate it.
    is_served = torch.tensor(served, device=rows.device)
    own = torch.where(is_served[..., None], rows, 0).to(torch.complex128)
    gram = own @ own.mH + torch.diag_embed(~is_served)
    differentiable = torch.linalg.solve(gram, own).mH * torch.where(is_served, gains, 0)[..., None, :]
    return precoder + (differentiable - differentiable.detach()).to(precoder.dtype)


def arranged_like(tensor: Any, arrange: Callable[[Floats], Any]) -> Any:
    """Applies to a tensor a NumPy function that only moves and repeats entries, and keeps its gradient."""
    numbers = np.arange(1.0, tensor.numel() + 1).reshape(tensor.shape)
    return tensor.flatten()[torch.tensor(np.asarray(arrange(numbers)) - 1, dtype=torch.long)].double()


class OnGradient(torch.autograd.Function):  # type: ignore[name-defined, misc]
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
