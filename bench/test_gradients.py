"""What the sensitivities and PyTorch's backward pass cost beside the solve, at the paper's size."""

from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf
import sinr_cases

CALLS = {
    "solve": (cf.solve, 1.0, {}),
    "solve_sinr": (cf.solve_sinr, 1.0, {}),
    "local": (cf.solve_sinr, 1.0, {"processing": "local"}),
    "solve_rate": (cf.solve_rate, 1.0, {}),
    "min_sinr": (cf.maximize, "min_sinr", {"ap_power_limit": 0.25}),
    "receivers": (cf.maximize, "sum_rate", {"ap_power_limit": 0.25, "receivers": cf.Receivers()}),
}


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("call", CALLS)
def test_backward_over_solve(compare, call, dtype):
    torch = pytest.importorskip("torch")
    from cfmimo_fast.torch import optimum

    solver, target, keywords = CALLS[call]

    def pair(seed):
        known = sinr_cases.without_targets(sinr_cases.estimated(seed, 256)) | keywords | {"threads": 2}
        if solver is cf.solve:
            del known["error_covariance"]
        channel = np.asarray(known.pop("channel"), dtype)
        tensor = torch.tensor(channel, requires_grad=True)
        value = optimum(solver, tensor, target, **known)
        backward = partial(torch.autograd.grad, value, tensor, retain_graph=True)
        return backward, partial(solver, channel, target, **known)

    compare(map(pair, range(4)), at_most=2.5)


def test_backward_by_all_arguments_over_solve(compare, drops):
    torch = pytest.importorskip("torch")
    from cfmimo_fast.torch import optimum

    def pair(drop):
        limit = 0.8 * cf.solve(drop.channel, drop.target_snr, drop.noise_power).antenna_power.max()
        given = (np.asarray(drop.channel), drop.target_snr, drop.noise_power, limit)
        tensors = [torch.tensor(np.asarray(each), requires_grad=True) for each in given]
        value = optimum(cf.solve, *tensors[:3], power_limit=tensors[3])
        backward = partial(torch.autograd.grad, value, tensors, retain_graph=True)
        return backward, partial(cf.solve, *given[:3], power_limit=limit)

    compare(map(pair, drops(4)), at_most=2.5)
