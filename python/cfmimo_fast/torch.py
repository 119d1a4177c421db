"""The optimum as a differentiable tensor. Importing this module imports PyTorch."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ._exact.maximize import maximize
from ._exact.rate import solve_rate
from ._exact.sinr import solve_sinr
from ._exact.solution import BatchSolution, Solution
from ._exact.solve import solve
from ._options import PAPER_MODEL
from ._torch.derivatives import DIFFERENTIABLE, READ_AGAIN, Derivatives
from ._torch.tensors import as_numpy, has_tangent, needs_gradient, refuse_lost_gradient, torch
from ._util.arrays import first_index
from ._util.errors import InfeasibleError

__all__ = ["optimum"]

_SIGNATURES = {solver: inspect.signature(solver) for solver in (solve, solve_sinr, solve_rate, maximize)}


def optimum(solver: Callable[..., Any], channel: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a solver, and return its optimum as a tensor: the watts that it minimises, or its ``value``.

    The result is differentiable, once, in the channel, the targets, the noise, the error covariance, the
    limits, and the weights and floors of `maximize`. The backward pass needs no further solve. A search's
    choice of APs, antennas and users is held fixed, and so are clusters of the strongest APs.

    Args:
        solver: `cfmimo_fast.solve`, `solve_sinr`, `solve_rate` or `maximize`.
        channel: (Q, K, N), (K, N) or a batch, in either precision and on any device. The solver runs on the
            CPU.
        *arguments: The solver's, as tensors or as anything else that it takes.
        **keywords: Likewise. With ``on_infeasible="report"``, an item without a converged solution is NaN,
            and passes no gradient.

    Returns:
        A real tensor with the batch's axes, in the channel's precision and on its device.

    Raises:
        InfeasibleError: As from the solver.
        ValueError: An argument is malformed, or the solver has not converged.

    Examples:
        >>> import torch
        >>> from cfmimo_fast.torch import optimum
        >>> channel = torch.tensor([[2.0 + 0j]], requires_grad=True)
        >>> optimum(cf.solve, channel, 8.0, 1.0, minimize="transmit").backward()  # 8 / |h|^2 watts
        >>> channel.grad.real
        tensor([[-2.]])
    """
    if isinstance(solver, partial) and not solver.args:
        return optimum(solver.func, channel, *arguments, **solver.keywords | keywords)
    if not callable(solver) or solver not in _SIGNATURES:
        name = getattr(solver, "__name__", type(solver).__name__)
        raise ValueError(f"solver must be cf.solve, cf.solve_sinr, cf.solve_rate or cf.maximize, not {name}")
    given = _SIGNATURES[solver].bind(channel, *arguments, **keywords).arguments
    for name, value in given.items():
        refuse_lost_gradient(value, name)
    numbers = {name: as_numpy(value) for name, value in given.items()}
    tensors = {name: given[name] for name in DIFFERENTIABLE if needs_gradient(given.get(name))}
    if any(map(has_tangent, tensors.values())):
        raise ValueError("optimum has no forward-mode derivative; use backward, torch.func.grad or jacrev")
    if tensors:  # the backward pass reads these again, and PyTorch guards only those that need a gradient
        numbers |= {
            name: copy.deepcopy(numbers[name]) for name in READ_AGAIN if name in numbers.keys() - tensors
        }
    solution = _solved(solver, numbers)
    values = (
        np.nan if solution is None else np.where(solution.converged, _optimum_of(solution, numbers), np.nan)
    )
    is_single = getattr(channel, "dtype", None) in (torch.complex64, torch.float32, np.complex64, np.float32)
    result = torch.tensor(
        values,
        dtype=torch.float32 if is_single else torch.float64,
        device=channel.device if torch.is_tensor(channel) else None,
    )
    if not tensors:
        return result
    find = partial(_derivatives, solution, numbers, tuple(tensors))
    return _Optimum.apply(result, find, *tensors.values())


def _solved(solver: Callable[..., Any], numbers: dict[str, Any]) -> Solution | BatchSolution | None:
    """None where a single problem is infeasible, and that is to be reported."""
    reports = numbers.get("on_infeasible") == "report"
    try:
        solution: Solution | BatchSolution = solver(**numbers)
    except InfeasibleError:
        if reports:
            return None
        raise
    if not reports and not np.all(solution.converged):
        item = first_index(~np.asarray(solution.converged))
        status = solution[item].status if isinstance(solution, BatchSolution) else solution.status
        raise ValueError(
            f"{f'item {item}' if item else 'the solver'} ended as {status!r}, and only a converged optimum "
            "has a gradient; see the solver's warning, or give on_infeasible='report' for NaN"
        )
    return solution


def _optimum_of(solution: Solution | BatchSolution, numbers: dict[str, Any]) -> Any:
    if solution.objective:
        return solution.value
    consumption = numbers.get("power_model", PAPER_MODEL).consumption(solution)
    return getattr(consumption, numbers.get("minimize", "amplifiers"))


def _derivatives(
    solution: Solution | BatchSolution | None, numbers: dict[str, Any], names: tuple[str, ...]
) -> list[Any]:
    """Of each item by these arguments, with zeros for an item that has not converged or serves nobody."""
    if solution is None or not np.any(solution.converged):
        batch = () if solution is None else np.shape(solution.gap)
        return [np.zeros(batch + numbers[name].shape) for name in names]
    found = list(map(Derivatives(solution, numbers).by, names))
    if (is_left_out := ~(solution.converged & solution.antenna_power.any(axis=-1))).any():
        for each in found:
            each[is_left_out] = 0
    return found


class _Optimum(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """Ties the values to the tensors that they depend on."""

    @staticmethod
    def forward(values: Any, find_derivatives: Any, *tensors: Any) -> Any:
        return values.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        values, ctx.find_derivatives, *tensors = inputs
        ctx.save_for_backward(values, *tensors)  # so that PyTorch refuses if one has been changed in place

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        values, *tensors = ctx.saved_tensors
        upstream = torch.where(values.isnan(), 0, upstream)
        gradients = [
            _chained(upstream, torch.as_tensor(derivative, device=upstream.device), tensor)
            for derivative, tensor in zip(ctx.find_derivatives(), tensors, strict=True)
        ]
        if torch.is_grad_enabled():
            gradients = [_FirstOrder.apply(gradient, *tensors) for gradient in gradients]
        return None, None, *gradients


def _chained(upstream: Any, derivative: Any, tensor: Any) -> Any:
    """The gradient by a tensor, summed over the items and the axes that share its entries."""
    if derivative.is_complex() and not tensor.is_complex():
        derivative = derivative.real
    product = upstream.reshape(upstream.shape + (1,) * (derivative.ndim - upstream.ndim)) * derivative
    summed = product.sum().reshape(tensor.shape) if tensor.numel() == 1 else product.sum_to_size(tensor.shape)
    return summed.to(tensor.device, tensor.dtype)


class _FirstOrder(torch.autograd.Function):  # type: ignore[name-defined, misc]
    """Passes a gradient on. Without this, its own derivative would silently come out as zero."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Any, *tensors: Any) -> Any:
        return gradient.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """Nothing needs keeping."""

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        raise RuntimeError("cfmimo_fast.torch.optimum has first derivatives only")
