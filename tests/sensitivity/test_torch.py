"""cfmimo_fast.torch.optimum. test_derivatives.py checks the numbers that it passes on."""

from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf
import derivative_cases
from doc_samples import marked_sample
from hosts import gaussian
from pictures import has_colour
from sinr_cases import few_samples

torch = pytest.importorskip("torch", reason="PyTorch is not installed")

from cfmimo_fast.torch import optimum  # noqa: E402


def tensor(values, dtype=None):
    return torch.tensor(np.asarray(values), dtype=dtype, requires_grad=True)


@few_samples
@pytest.mark.parametrize(
    ("goal", "twist", "limits"),
    [
        ("solve", "schedule", "antenna and AP"),
        ("solve", "network", "none"),
        ("solve_sinr", "local schedule", "total"),
        ("solve_rate", "exponents", "AP"),
        ("min_sinr", "clusters", "antenna"),
        ("sum_rate", "floors", "AP"),
        ("energy_efficiency", "pairs", "AP"),
    ],
)
def test_gradcheck_of_a_batch(goal, twist, limits):
    solver, given = derivative_cases.problem(goal, twist, limits)
    given |= {"channel": np.stack([given["channel"], 1.01 * given["channel"]]), "tol": 1e-11}
    if "error_covariance" in given:
        given["error_covariance"] = np.full((2, 3, 3), 0.01)
    names = [name for name, value in given.items() if np.asarray(value).dtype.kind in "fc" and name != "tol"]

    def call(*tensors):
        return optimum(solver, **given | dict(zip(names, tensors, strict=True)))

    inputs = [tensor(given[name]) for name in names]
    assert torch.autograd.gradcheck(call, inputs, eps=1e-4, rtol=1e-3, fast_mode=True)


def test_gradcheck_of_every_entry():
    factors = tensor(0.1 * gaussian(2, 2, 2, 2, seed=1))

    def call(channel, factors, noise):
        return optimum(cf.solve_sinr, channel, 0.5, noise, factors @ factors.mH, tol=1e-11)

    assert torch.autograd.gradcheck(
        call, (tensor(gaussian(3, 1, 2, 4)), factors, tensor([1.0, 2.0, 3.0])), eps=1e-5
    )


@pytest.mark.parametrize("dtype", ["complex64", "float32", "float64"])
def test_precisions_and_real_channels(dtype):
    double, other = (tensor(gaussian(3, 5).real, getattr(torch, each)) for each in ("complex128", dtype))
    values = [optimum(cf.solve, each, 2, 1) for each in (double, other)]
    sum(values).backward()
    assert (values[1].dtype, values[1].shape, other.grad.dtype) == (other.real.dtype, (), other.dtype)
    np.testing.assert_allclose(other.grad, double.grad, atol=1e-4)


def test_an_item_that_fails_is_nan_alone():
    channels = gaussian(3, 4, 2, 5) * np.array([1, np.nan, 1e-3])[:, None, None, None]
    channel, target, alone = tensor(channels), tensor([1.0, 2.0]), tensor([1.0, 2.0])
    with pytest.raises(ValueError, match="item"):
        optimum(cf.solve, channel, target, 1, power_limit=99)
    report = partial(optimum, partial(cf.solve, power_limit=99), on_infeasible="report")
    values = report(channel, target, 1)
    assert values.isnan().tolist() == [False, True, True]
    (values.log().nansum() + report(channel[0].detach(), alone, 1).log()).backward()
    torch.testing.assert_close(target.grad, alone.grad)
    assert channel.grad.flatten(1).any(dim=1).tolist() == [True, False, False]
    assert not torch.autograd.grad(report(channel[2], target, 1), target)[0].any()


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
def test_a_solve_that_has_not_converged_has_no_gradient():
    short = partial(optimum, cf.solve, tensor(gaussian(4, 3, 9)), 1, 1, max_iter=1)
    with pytest.raises(ValueError, match="ended as 'out_of_passes'"):
        short()
    assert short(on_infeasible="report").isnan()


def test_torch_func_agrees_with_autograd():
    channel, call = tensor(gaussian(2, 4, 3, 6)), lambda h: optimum(cf.solve_sinr, h, 1, 1)
    call(channel).sum().backward()
    torch.testing.assert_close(torch.func.grad(lambda h: call(h).sum())(channel.detach()), channel.grad)


def test_what_would_be_silently_wrong_is_refused():
    channel, target = tensor(gaussian(3, 6)), tensor(2.0)
    with pytest.raises(ValueError, match=r"torch\.stack"):
        optimum(cf.solve, channel, [target, target, target], 1)
    with pytest.raises(ValueError, match="not zero_forcing"):
        optimum(cf.zero_forcing, channel, 1, 1)
    (first,) = torch.autograd.grad(
        optimum(cf.solve, channel, target, 1) + target**2, target, create_graph=True
    )
    with pytest.raises(RuntimeError, match="first derivatives only"):
        first.backward()
    reused = channel * 1
    value = optimum(cf.solve_sinr, reused, 1, 1)
    reused *= 2
    with pytest.raises(RuntimeError, match="inplace"):
        value.backward()


def test_the_manuals_sample():
    exec(marked_sample(), namespace := {})
    assert namespace["channel"].grad.any()


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(marked_sample(), namespace := {})
    assert namespace["history"][-1] < 0.5 * namespace["history"][0]
    assert has_colour(tmp_path / "ap-paths.png")


@pytest.mark.parametrize(
    "goal", ["solve", "solve_sinr", "solve_rate", "min_sinr", "sum_rate", "energy_efficiency"]
)
def test_an_item_that_serves_nobody_has_zero_derivatives(goal):
    solver, given = derivative_cases.problem(goal, limits="AP")
    given |= {"channel": np.stack([given["channel"]] * 2), "served": np.array([True, False])[:, None, None]}
    assert not solver(**given).sensitivity.ap_power_limit[1].any()
    tensors = {name: tensor(given[name]) for name in ("channel", "noise_power", "ap_power_limit")}
    optimum(solver, **given | tensors).sum().backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in tensors.values())
    assert not tensors["channel"].grad[1].any()


@pytest.mark.parametrize("form", [np.array, torch.tensor])
def test_a_buffer_may_be_reused_before_the_backward_pass(form):
    channel, noise = form(gaussian(4, 3, 6)), tensor(1.0)
    value = optimum(cf.solve_sinr, channel, 1, noise)
    channel *= 3
    value.backward()
    assert noise.grad.item() == pytest.approx(value.item() / 2)  # class B draws the root of the power


def test_other_ways_to_lose_a_gradient_are_refused():
    channel, one = tensor(gaussian(2, 3, 6)), torch.ones(())
    with pytest.raises(ValueError, match="drops a tensor's gradient"):
        optimum(cf.solve, cf.as_channel(channel)[:1], 1, 1)
    with pytest.raises(ValueError, match="no forward-mode"):
        torch.func.jvp(lambda target: optimum(cf.solve, channel.detach(), target, 1), (one,), (one,))
    with pytest.raises(ValueError, match="give them a batch"):
        torch.vmap(lambda h: optimum(cf.solve, h, 1, 1))(channel.detach())
