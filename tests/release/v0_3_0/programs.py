"""Programs that use only the interface of release 0.3.0. They add to those of 0.2.0.

Every pinned number is of one clear optimum, so that a better search finds the same. That is why searches have
linear amplifiers and free circuits: switching off single antennas then never pays.
"""

import dataclasses
import warnings

import numpy as np
from v0_1_0.programs import COUNTS, drop, plan, solve
from v0_2_0 import programs as earlier
from v0_2_0.programs import CLUSTERS, SERVED, estimate, solve_sinr, variances

import cfmimo_fast as cf

TOL = 1e-10
OBJECTIVES = ("min_sinr", "sum_rate", "energy_efficiency")
PARTS = ("amplifiers", "fixed", "circuits", "fronthaul", "sleep", "network")
HARDWARE = cf.PowerModel((3, 2, 4, 3), 0.4, 10.0, 0.5, (0.6, 0.75, 1, 0.5), 2.0, 0.3, (0.1, 0.2, 0.4, 0.1))
LINEAR = dataclasses.replace(HARDWARE, exponent=1, p_circuit=0)
DEAR_APS = dataclasses.replace(LINEAR, p_fixed=(100, 10, 100, 10))
# Limits that only switch off: AP 2, and one antenna of AP 1.
AP_OFF = np.array([np.inf, np.inf, 0, np.inf])
ANTENNA_OFF = np.where(np.arange(12) == 4, 0, np.inf)

_FILE = "solve channel.npz --key H --layout 'user ap antenna subcarrier' --tol 1e-10 --json"
_LINEAR = "--exponent 1 --p-circuit 0 --p-sleep 0.5 --p-link 0.1 --p-traffic 0.05"
COMMANDS = {
    "hardware": f"{_FILE} --snr-db 3 --noise-power 0.1 --exponent exponents --p-sleep 1,2,3 --p-link 0.1 "
    "--p-traffic 0.05 --ap-power-limit 1,0,1",
    "network": f"{_FILE} --snr-db 3 --noise-power 0.1 --minimize network --max-sets 100 --p-fixed 1 "
    f"{_LINEAR}",
    "transmit": f"{_FILE} --snr-db 3 --noise-power 0.1 --minimize transmit",
    "min_sinr": f"{_FILE} --maximize min_sinr --noise-power 0.1 --ap-power-limit 0.5 --user-weights 1,2 "
    "--error-covariance variances_by_ap --link-axes 'antenna antenna ap user'",
    "sum_rate": f"{_FILE} --maximize sum_rate --noise-power 0.1 --ap-power-limit 0.5 --user-weights targets "
    "--sinr-floor 1",
    "energy_efficiency": f"{_FILE} --maximize energy_efficiency --noise-power 0.1 --sinr-floor 1,2 "
    f"--p-fixed 1,1,20 {_LINEAR}",
    "calibrated": "solve channel.npz --key signs --true-channel pairs --antennas-per-ap 2 --sinr-db -3 "
    "--noise-power 0.1 --tol 1e-10 --json",
    "batch": "solve channel.npz --key batch --layout 'time subcarrier user antenna' --maximize min_sinr "
    "--noise-power 0.1 --antennas-per-ap 2 --ap-power-limit 0.5 --tol 1e-10 --json",
    "demo": "demo --seed 2 --num-aps 4 --num-users 3 --num-subcarriers 8 --antennas-per-ap 4 "
    f"--minimize network --max-sets 100 {_LINEAR} --tol 1e-10 --no-plot --json",
}
_PAIRS = np.random.default_rng(1).normal(size=(16, 2, 4, 2)) @ [1, 1j]


def signs(channel):
    return np.sign(channel.real) + 1j * np.sign(channel.imag)


# What the commands read from channel.npz, besides the channels.
VARIABLES = {
    "exponents": [0.6, 0.75, 1.0],
    "variances_by_ap": np.transpose(earlier.VARIABLES["variances"]),
    "pairs": _PAIRS,
    "signs": signs(_PAIRS),
}

# "objective" stands for the function's second argument.
_READING = {"layout": "user antenna subcarrier", "antennas_per_ap": [2, 4]}
_TRUE = np.random.default_rng(0).normal(size=(2, 6, 4, 2)) @ [1, 1j] + 0.1 * _PAIRS[:6].swapaxes(0, 1)
MATLAB_CALLS = earlier.MATLAB_CALLS | {
    "hardware": _READING
    | {"exponent": [0.75, 1.0], "p_sleep": 2.0, "p_link": 0.1, "p_traffic": [0.05, 0.1]}
    | {"minimize": "network", "max_sets": 100},
    "transmit": _READING | {"target": "snr", "minimize": "transmit", "ap_power_limit": [0.0, 5.0]},
    "min_sinr": _READING
    | {"objective": "min_sinr", "ap_power_limit": 0.5, "link_axes": "antenna antenna ap user"}
    | {"error_covariance": np.array([[0.01, 0.02], [0.03, 0.01]])},
    "sum_rate": _READING
    | {"objective": "sum_rate", "power_limit": 0.2, "user_weights": [1.0, 2.0], "sinr_floor": 1.0},
    "calibrated": {"layout": "user subcarrier antenna", "antennas_per_ap": 2, "true_channel": _TRUE},
}
# Calls that have no precoder, for the function's second output.
MATLAB_REFUSALS = {"limited": _READING | {"power_limit": 1e-3}}

_STUDY = """format_version = 1
drops = 3
seed = 4

[scenario]
num_aps = 3
antennas_per_ap = 4
num_subcarriers = 16
area_side = 300
"""
STUDIES = {
    "hardware": _STUDY
    + """
[grid]
num_users = [2, 3]
p_sleep = [2.0]

[power_model]
exponent = [1, 1, 1]
p_circuit = 0
p_link = 0.1
p_traffic = 0.05

[methods.exact]
minimize = "network"
max_sets = 100
tol = 1e-10

[methods.plan]
minimize = "network"
max_sets = 100
tol = 1e-10

[methods.transmit]
precoder = "plan"
minimize = "transmit"
tol = 1e-10
""",
    "budgets": _STUDY
    + """pilot_power = 1.0

[grid]
num_users = [1, 2]

[power_model]
exponent = 1
p_fixed = 0
p_circuit = 0

[methods.min_sinr]
ap_power_limit = 0.01
tol = 1e-10

[methods.sum_rate]
ap_power_limit = 0.01
user_weights = 2
tol = 1e-10

[methods.energy_efficiency]
sinr_floor = 2
on_infeasible = "exclude"
tol = 1e-10
""",
}


def pairs(seeds):
    """One bit of each real and imaginary part, and the true channel."""
    true = np.concatenate([drop().draw_channel(seed) for seed in seeds])
    return signs(true), true


def calibration():
    return cf.calibrate(*pairs(range(64)), COUNTS)


def batch_calibration():
    """Two items, in which user 2 has no pairs."""
    known, true = (each.reshape(2, 256, 3, 12) for each in pairs(range(128)))
    return cf.calibrate(known, true, antennas_per_ap=COUNTS, served=[True, True, False])


def _learnt(fit):
    known = signs(drop().channel)
    applied = fit.apply(np.broadcast_to(known, (*fit.samples.shape[:-1], *known.shape)))
    found = {name: getattr(fit, name) for name in ("error_covariance", "antennas_per_ap", "samples")}
    return found | {"applied": applied}


def drawn():
    """What a calibration learns from the channels of given seeds."""
    fits = {"calibration": calibration(), "batch_calibration": batch_calibration()}
    return {f"{label}.{name}": value for label, fit in fits.items() for name, value in _learnt(fit).items()}


def calibrated():
    fit = calibration()
    channel = fit.apply(signs(drop().channel))
    return solve_sinr(channel=channel, target_sinr=0.5, error_covariance=fit.error_covariance, tol=TOL)


def maximize(objective="min_sinr", **options):
    known = estimate()
    problem = {"channel": known.channel, "noise_power": drop().noise_power, "ap_power_limit": 0.2}
    problem |= {"error_covariance": known.error_covariance, "antennas_per_ap": COUNTS, "tol": TOL}
    with warnings.catch_warnings():
        if options.get("processing") == "local":
            warnings.simplefilter("ignore")  # about the few samples, which keep the data small
        return cf.maximize(objective=objective, **problem | options)


def sum_rate(**options):
    return maximize("sum_rate", **{"user_weights": [1.0, 1.5, 1.0]} | options)


def efficiency(**options):
    return maximize("energy_efficiency", **{"power_model": LINEAR, "sinr_floor": 1.0} | options)


def maximize_batch():
    """The items differ in their weights, and item 2 holds a NaN."""
    channels = np.stack([estimate().channel, estimate(1).channel, estimate().channel * np.nan])
    return maximize(channel=channels, user_weights=1.0 + np.eye(3)[:, None], on_infeasible="report")


def network_batch():
    """Item 1 has dependent users."""
    each = drop()
    channels = np.stack([each.channel, each.channel[:, [0, 0, 1]]])
    options = {"antennas_per_ap": COUNTS, "minimize": "network", "power_model": LINEAR, "tol": TOL}
    return cf.solve(channels, each.target_snr, each.noise_power, on_infeasible="report", **options)


def scheduled(kind):
    return kind.from_samples(pairs(range(8))[1], COUNTS, served=np.tile(SERVED, (8, 1)))


def scheduled_plan(kind=cf.KroneckerStatistics, **options):
    return cf.plan(scheduled(kind), drop().target_snr, drop().noise_power, tol=TOL, **options)


def _antenna_variances():
    return variances().repeat(COUNTS, axis=1) * np.linspace(0.5, 1.5, 12)


def _with_error(error_covariance):
    return solve_sinr(error_covariance=error_covariance, tol=TOL)


_HARDWARE = {"power_model": HARDWARE, "tol": TOL}
_NETWORK = {"minimize": "network", "power_model": LINEAR, "max_sets": 100, "tol": TOL}
ALLOCATIONS = {
    "solve_hardware": lambda: solve(**_HARDWARE),
    "solve_transmit": lambda: solve(minimize="transmit", **_HARDWARE),
    "solve_network": lambda: solve(**_NETWORK),
    "solve_network_batch": network_batch,
    "solve_zero_limits": lambda: solve(power_limit=ANTENNA_OFF, ap_power_limit=AP_OFF, tol=TOL),
    "sinr_hardware": lambda: solve_sinr(**_HARDWARE),
    "sinr_network": lambda: solve_sinr(clusters=CLUSTERS, **_NETWORK),
    "sinr_zero_limits": lambda: solve_sinr(power_limit=ANTENNA_OFF, ap_power_limit=AP_OFF, tol=TOL),
    "sinr_user_variances": lambda: _with_error(variances().min(axis=1)),
    "sinr_antenna_variances": lambda: _with_error(_antenna_variances()),
    "sinr_grid_variances": lambda: _with_error(np.tile(_antenna_variances(), (4, 1, 1))),
    "sinr_user_covariances": lambda: _with_error(_antenna_variances()[..., None] * np.eye(12)),
    "sinr_calibrated": calibrated,
    "min_sinr": maximize,
    "min_sinr_weighted": lambda: maximize(user_weights=[1, 2, 4], initial=maximize(), max_iter=2000),
    "min_sinr_schedule": lambda: maximize(served=SERVED, average_power=True, dtype=np.complex64, threads=2),
    "min_sinr_local": lambda: maximize(clusters=CLUSTERS, processing="local"),
    "min_sinr_zero_limits": lambda: maximize(power_limit=ANTENNA_OFF, ap_power_limit=AP_OFF.clip(max=0.2)),
    "min_sinr_excluded": lambda: maximize(
        channel=estimate().channel * np.array([1, 0, 1])[:, None], on_infeasible="exclude"
    ),
    "min_sinr_batch": maximize_batch,
    "sum_rate": sum_rate,
    # With a floor that binds, the release stalls near a gap of 1e-9.
    "sum_rate_floor": lambda: sum_rate(sinr_floor=[0, 9, 0], tol=1e-8),
    "energy_efficiency": efficiency,
    "energy_efficiency_unlimited": lambda: efficiency(ap_power_limit=None),
    "energy_efficiency_fewer_users": lambda: efficiency(
        ap_power_limit=None, sinr_floor=None, power_model=DEAR_APS
    ),
    "plan_hardware": lambda: plan(**_HARDWARE),
    "plan_covariance_hardware": lambda: plan("local_scattering", **_HARDWARE),
    "plan_transmit": lambda: plan(minimize="transmit", **_HARDWARE),
    "plan_network": lambda: plan(**_NETWORK),
    "plan_zero_limits": lambda: plan(power_limit=ANTENNA_OFF, ap_power_limit=AP_OFF, tol=TOL),
    "plan_schedule_hardware": lambda: scheduled_plan(power_model=HARDWARE),
    "plan_covariance_schedule": lambda: scheduled_plan(cf.CovarianceStatistics),
    "precode_hardware": lambda: plan(**_HARDWARE).precode(drop().channel),
}


def _watts(consumption):
    return {f"hardware_{name}": getattr(consumption, name) for name in PARTS}


def figures(allocation):
    found = earlier.figures(allocation) | _watts(HARDWARE.consumption(allocation))
    found["user_rates"] = allocation.user_rates
    if allocation.proven_best is not None:
        found["proven_best"] = allocation.proven_best
    if isinstance(allocation, cf.Plan):
        return found | {"predicted": allocation.consumption.network}
    if allocation.objective:
        found["value"] = allocation.value
        found["objective"] = [OBJECTIVES.index(allocation.objective), allocation.optimum == "global"]
    return found


_NEW_RESULTS = {
    "network": ALLOCATIONS["solve_network"],
    "network_batch": network_batch,
    "sinr_network": ALLOCATIONS["sinr_network"],
    "min_sinr": ALLOCATIONS["min_sinr_zero_limits"],
    "sum_rate": ALLOCATIONS["sum_rate_floor"],
    "energy_efficiency": efficiency,
    "min_sinr_batch": maximize_batch,
}
RESULTS = ("solution", "batch", "sinr", "local", *_NEW_RESULTS)
PLANS = ("plan_hardware", "plan_transmit", "plan_network", "plan_zero_limits", "plan_schedule_hardware")


def _floors_too_high():
    try:
        sum_rate(sinr_floor=1e6)
    except cf.InfeasibleError as error:
        return error
    raise AssertionError("the problem is feasible")


def picklable():
    """One object of each public class and of each form that it takes, and functions."""
    methods = {
        "min_sinr": {"ap_power_limit": 0.2, "tol": TOL},
        "exact": {"minimize": "network", "max_sets": 100, "tol": TOL},
    }
    study = {"scenario": drop().scenario, "power_model": LINEAR, "methods": methods, "drops": 2, "workers": 1}
    return (
        earlier.picklable()
        | {label: make() for label, make in _NEW_RESULTS.items()}
        | {label: ALLOCATIONS[label]() for label in PLANS}
        | {
            "calibration": calibration(),
            "batch_calibration": batch_calibration(),
            "hardware": HARDWARE,
            "hardware_consumption": HARDWARE.consumption(solve(**_NETWORK)),
            "batch_consumption": HARDWARE.consumption(network_batch()),
            "scheduled_kronecker": scheduled(cf.KroneckerStatistics),
            "scheduled_covariance": scheduled(cf.CovarianceStatistics),
            "floor_error": _floors_too_high(),
            "budget_sweep": cf.sweep({"p_link": [0.1, 0.2]}, **study),
            "maximize": cf.maximize,
            "calibrate": cf.calibrate,
        }
    )


def uses(objects):
    """Numbers that a program gets from the objects of `picklable`."""
    each, table = drop(), objects["budget_sweep"].table
    found = earlier.uses(objects) | {label: figures(objects[label]) for label in (*RESULTS, *PLANS)}
    for label in PLANS:
        precoded = objects[label].precode(each.channel)
        # The 1 is the scale, since the gap may be rounding alone.
        found[f"{label}.precode"] = figures(precoded) | {"gap": [precoded.gap, 1]}
    for label in ("scheduled_kronecker", "scheduled_covariance"):
        found[label] = figures(cf.plan(objects[label], each.target_snr, each.noise_power, tol=TOL))
    return found | {
        "calibration": _learnt(objects["calibration"]),
        "batch_calibration": _learnt(objects["batch_calibration"]),
        "hardware": _watts(objects["hardware"].consumption(objects["network"])),
        "hardware_consumption": _watts(objects["hardware_consumption"]),
        "batch_consumption": _watts(objects["batch_consumption"]),
        "floor_error": {"has_backoff": objects["floor_error"].backoff_db > 0},
        "budget_sweep": {name: table[name] for name in ("p_link", "network_power", "value", "proven_best")},
    }
