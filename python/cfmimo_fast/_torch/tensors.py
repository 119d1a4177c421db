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
    return bool(torch.is_tensor(value) and value.requires_grad and torch.is_grad_enabled())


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
