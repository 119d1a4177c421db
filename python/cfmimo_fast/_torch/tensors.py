"""The way from tensors to NumPy."""

from typing import Any

from .._util.arrays import as_numeric
from .._util.extras import require

torch = require("torch", "torch")


def as_numpy(value: Any) -> Any:
    """A tensor's numbers as an array, on any device and within ``torch.func.grad``. Anything else stays."""
    if not torch.is_tensor(value):
        return value
    found: list[Any] = []
    _Read.apply(value.detach(), found.append)
    return found[0]


def needs_gradient(value: Any) -> bool:
    """In backward or in forward mode."""
    return bool(torch.is_tensor(value)) and (
        (value.requires_grad and torch.is_grad_enabled()) or has_tangent(value)
    )


def has_tangent(tensor: Any) -> bool:
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def refuse_lost_gradient(value: Any, name: str) -> None:
    """For an argument whose gradient would silently be left out."""
    if isinstance(value, list | tuple) and holds_gradient(value):
        raise ValueError(
            f"{name} is a list of tensors, which would get no gradient; join them by torch.stack"
        )
    if getattr(value, "_lost_gradient", False) and torch.is_grad_enabled():
        raise ValueError(
            f"{name} comes from cf.as_channel, which drops a tensor's gradient; bring the tensor to (..., "
            "Q, K, N) by permute and reshape, or detach it"
        )


def holds_gradient(value: Any) -> bool:
    return any(map(holds_gradient, value)) if isinstance(value, list | tuple) else needs_gradient(value)


class _Read(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """Under ``torch.func`` a tensor is a wrapper without memory, but a Function is given what it wraps."""

    @staticmethod
    def forward(tensor: Any, keep: Any) -> Any:
        on_cpu = tensor.cpu()
        keep(on_cpu.numpy() if on_cpu.dtype == torch.bool else as_numeric(on_cpu, "a tensor"))
        return tensor.new_zeros(())

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """No gradient passes, so there is nothing to keep."""

    @staticmethod
    def vmap(info: Any, in_dims: Any, tensor: Any, keep: Any) -> Any:
        raise ValueError("the solvers cannot run under torch.vmap; give them a batch instead")
