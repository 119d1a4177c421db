"""No gradient through the Sionna block is silently wrong."""

import warnings

import pytest

pytest.importorskip("sionna.phy", reason="Sionna is not installed")

import torch
from sionna.phy.ofdm import ResourceGrid

import cfmimo_fast as cf
from cfmimo_fast.sionna import JointPrecoder
from hosts import gaussian

GRID = ResourceGrid(2, 5, 30e3, num_streams_per_tx=2, dc_null=True)
X = torch.tensor(gaussian(2, 1, 2, 2, 5, seed=1))
SCHEDULE = torch.tensor([[1, 1], [1, 0]], dtype=torch.bool)[None, None, :, :, None]


def channel(seed=0, symbols=2):
    return torch.tensor(gaussian(2, 2, 1, 2, 2, symbols, 5, seed=seed), requires_grad=True)


def block(solver, target=3.0, **options):
    return JointPrecoder(GRID, target, solver=solver, precision="double", **options)


@pytest.mark.parametrize("symbols", [1, 2])
@pytest.mark.parametrize("is_scheduled", [None, SCHEDULE])
def test_zero_forcing_has_true_gradients(is_scheduled, symbols):
    def call(h, h_hat, no, target, own):
        with_estimate = block(cf.zero_forcing)(
            X, h, no, h_hat=h_hat, target=target, is_scheduled=is_scheduled
        )
        return *with_estimate, *block(cf.zero_forcing, own)(X, h, 0.1, is_scheduled=is_scheduled)

    others = [
        torch.tensor(each, dtype=torch.double, requires_grad=True)
        for each in ([0.1, 0.2], [[1, 2], [3, 4]], [5, 6])
    ]
    assert torch.autograd.gradcheck(call, (channel(0, symbols), channel(1, symbols), *others), fast_mode=True)


@pytest.mark.parametrize("solver", [cf.zero_forcing, cf.solve])
def test_values_do_not_depend_on_whether_a_gradient_is_needed(solver):
    h = channel()
    torch.testing.assert_close(block(solver)(X, h, 0.1), block(solver)(X, h.detach(), 0.1), rtol=0, atol=0)


@pytest.mark.parametrize("name", ["h", "h_hat", "no"])
def test_a_precoder_that_is_held_fixed_warns_once(name):
    given = {"h": channel().detach(), "no": torch.tensor(0.1)}
    if name == "h_hat":
        given["h_hat"] = channel(1).detach()
    given[name].requires_grad_()
    precoder = block(cf.solve)
    losses = [precoder(X, **given)[1].abs().sum() for _ in range(2)]
    with pytest.warns(UserWarning, match=f"a gradient flows into {name},") as caught:
        sum(losses).backward()
    assert len(caught) == 1


@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr, cf.solve_rate])
def test_true_gradients_and_the_warnings_remedy_are_quiet(solver):
    x, h = X.clone().requires_grad_(), channel()
    with warnings.catch_warnings(action="error"):
        torch.autograd.grad(block(solver)(x, h, 0.1)[0].abs().sum(), x)
        exact = {} if solver is cf.solve else {"error_covariance": 0}
        block(solver, **exact)(x, h, 0.1, h_hat=h.detach())[1].abs().sum().backward()
    assert h.grad.any()


@pytest.mark.parametrize("solver", [cf.zero_forcing, cf.solve, cf.solve_sinr, cf.solve_rate])
def test_torch_func_grad_through_the_symbols(solver):
    def power(x):
        given = {"is_scheduled": SCHEDULE, "target": torch.ones(2)}
        return block(solver)(x, channel().detach(), torch.tensor(0.1), **given)[0].abs().square().sum()

    x = X.clone().requires_grad_()
    torch.testing.assert_close(torch.func.grad(power)(X), torch.autograd.grad(power(x), x)[0])


def test_forward_mode_is_true_or_warns():
    def slope(solver):
        h, change = channel().detach(), channel(1).detach()
        return torch.func.jvp(
            lambda own: block(solver)(X, own, 0.1)[1].abs().square().sum(), (h,), (change,)
        )[1]

    assert abs(slope(cf.zero_forcing)) < 1e-12  # every user gets their target, whatever the channel
    with pytest.warns(UserWarning, match="a gradient flows into h,"):
        slope(cf.solve)


def test_an_unknown_channel_of_an_unscheduled_user_spoils_no_gradient():
    h, h_hat, target = channel().detach(), channel(1), torch.tensor(2.0, requires_grad=True)
    h[:, 1] = torch.nan
    given = {"h_hat": h_hat, "is_scheduled": SCHEDULE[:, :, 1:], "target": [target, 1.0]}
    block(cf.zero_forcing)(X, h, 0.1, **given)[1].abs().sum().backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in (h_hat, target))
