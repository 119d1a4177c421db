"""Small problems for checking every derivative of the optimum, and their finite differences."""

import numpy as np

import cfmimo_fast as cf
from sinr_cases import ap_power, small

COUNTS = (2, 3, 2)
SCHEDULE = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1]], bool).repeat([4, 2, 2], axis=0)
CLUSTERS = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
MIXED = cf.PowerModel(exponent=[0.6, 1.0, 0.75], eta_max=[0.3, 0.5, 0.4])
NETWORK = cf.PowerModel(p_fixed=4, p_circuit=0.1, p_link=0.2, p_traffic=[0.5, 1, 2])
PAIRS = cf.Receivers(antennas=[2, 1], bundle=2)
SOLVERS = {"solve": cf.solve, "solve_sinr": cf.solve_sinr, "solve_rate": cf.solve_rate}
TWISTS = {
    "plain": {},
    "exponents": {"power_model": MIXED},
    "unequal class B": {"power_model": cf.PowerModel(eta_max=[0.3, 0.5, 0.4])},
    "transmit": {"minimize": "transmit"},
    "network": {"minimize": "network", "power_model": NETWORK},
    "traffic": {"power_model": NETWORK},
    "schedule": {"served": SCHEDULE},
    "mean power": {"average_power": True},
    "clusters": {"clusters": CLUSTERS},
    "local": {"processing": "local"},
    "local schedule": {"processing": "local", "served": SCHEDULE, "clusters": CLUSTERS},
    "floors": {"sinr_floor": np.array([0.3, 0.3, 2.0])},
    "receivers": {"receivers": cf.Receivers()},
    "pairs": {"receivers": PAIRS},
    "max_sinr": {"receivers": cf.Receivers(bundle=2, max_sinr=5)},
    "low max_sinr": {"receivers": cf.Receivers(bundle=2, max_sinr=1.5)},
}
LIMITS = ("none", "antenna", "AP", "total", "antenna and AP", "antenna and total")


def problem(goal, twist="plain", limits="none", seed=0):
    """The solver and its keywords. Limits are placed where they hold some of the antennas or APs back."""
    given = small(seed, 8, counts=COUNTS, tol=1e-9, max_iter=20_000) | TWISTS[twist]
    targets, users = given.pop("target_sinr"), 2 if given.get("receivers") == PAIRS else 3
    solver = SOLVERS.get(goal, cf.maximize)
    if goal == "solve":
        del given["error_covariance"]
        given["target_snr"] = targets * np.linspace(1, 2, 8)[:, None]
    elif goal in SOLVERS:
        given |= {"target_sinr": targets} if goal == "solve_sinr" else {"target_rate": 0.7 * targets[:users]}
    else:
        given |= {"objective": goal, "user_weights": targets[:users]}
    if limits == "none":
        return solver, given
    if goal in SOLVERS or goal == "energy_efficiency":
        free = solver(**given)
        power, of_aps, share = free.antenna_power, ap_power(free), 0.85
    else:
        power, of_aps, share = np.full(7, 12.0), np.full(3, 24.0), 1 / 8 if twist == "mean power" else 1
    if "antenna" in limits:
        given["power_limit"] = share * power.max() * np.linspace(0.9, 1.1, 7)
    if "AP" in limits:
        given["ap_power_limit"] = share * of_aps.max() * np.array([1.0, 1.05, 0.95])
    if "total" in limits:
        least = solver(**given | {"minimize": "transmit"}).antenna_power.sum() if goal in SOLVERS else 0
        given["total_power_limit"] = (
            (least + 1.001 * solver(**given).antenna_power.sum()) / 2 if least else share * of_aps.sum()
        )
    return solver, given


def optimum(solution, given):
    assert np.all(solution.converged)
    if solution.objective:
        return solution.value
    return getattr(
        given.get("power_model", cf.PowerModel()).consumption(solution), given.get("minimize", "amplifiers")
    )


def direction(name, value, rng):
    """A random change in proportion to each entry, which keeps a covariance one."""
    value = np.asarray(value)
    if name == "error_covariance" and np.iscomplexobj(value):
        turn = rng.standard_normal((*value.shape, 2)) @ [1, 1j] * (value != 0)
        return turn @ value + value @ turn.conj().swapaxes(-1, -2)
    if np.iscomplexobj(value):
        return np.abs(value) * (rng.standard_normal((*value.shape, 2)) @ [1, 1j])
    return value * rng.uniform(0.2, 1, value.shape)


def finite_difference(solver, given, name, change, start, step=1e-4):
    """Warm starts keep a local optimum the same one."""
    ends = (given | {name: given[name] + sign * step * change} for sign in (1, -1))
    high, low = (optimum(solver(**each, initial=start), each) for each in ends)
    return (high - low) / (2 * step)
