"""``cfmimo solve``: the optimal precoder for a channel in a file."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import Any, get_args

import numpy as np

from .._channels.channel import Channel
from .._exact.call import Quantity
from .._exact.maximize import maximize
from .._exact.rate import solve_rate
from .._exact.sinr import solve_sinr
from .._exact.solution import BatchSolution, Solution
from .._exact.solve import solve, zero_forcing
from .._files.array_file import FORMATS
from .._files.channels import key_text
from .._files.solutions import LARGEST_MAT_VARIABLE, check_result_path, is_mat
from .._options import RECEIVER_OPTIONS, TARGET_RATE
from .._radio.grid import schedule, where_served
from .._radio.rows import served_for_rows
from .._study.measurement import promised_sinr, shortfall_db
from .._util.arrays import Floats
from .._util.errors import ConvergenceWarning, InfeasibleError
from .._util.spelling import spelt
from .calibrating import calibrated
from .channel_file import add_channel_flags, numbers_or_name, read_file
from .options import (
    add_output_flags,
    add_solver_flags,
    flag,
    refuse_flags_of_other_goal,
    refuse_sinr_flags,
    solver_keywords,
    spelling_as_flags,
    with_keywords,
)
from .summary import Record, Summary, feasible_items, fronthaul, reached, refusal_json, timed
from .table import exclusions, table

IN_DECIBELS = {"target_snr": "snr_db", "target_sinr": "sinr_db", "noise_power": "noise_dbm"}
LARGEST_DB = 1000

Refusals = dict[tuple[int, ...], ValueError]  # by the item of a batch


def register(subparsers: Any) -> None:
    summary = "find the precoder of least power, or the best within a budget, for a channel in a file"
    parser = subparsers.add_parser(
        "solve",
        help=summary,
        description=summary,
        usage="%(prog)s FILE (--snr-db DB | --sinr-db DB | --target-rate RATE | --maximize OBJECTIVE) "
        "--noise-power W [options]",
        epilog="A flag that may have many values takes a number, numbers between commas, or the name of a "
        "variable in FILE; for --clusters that is a (K, L) mask. Where the layout has antennas or APs before "
        "users, as cell-free-book does, (K, L) becomes (L, K) and (K, L, M, M) becomes (M, M, L, K). The "
        "layout's own order of axes is read too.",
    )
    parser.set_defaults(run=run, on_infeasible="report", dtype="complex128")
    parser.add_argument("file", metavar="FILE", help=FORMATS)
    add_channel_flags(parser.add_argument_group("channel"))
    _add_link_flags(parser.add_argument_group("targets and noise, each on one subcarrier"))
    add_solver_flags(parser, "solve", numbers_or_name)
    add_output_flags(parser).add_argument(
        "--host-order",
        action="store_true",
        help="add host_precoder to RESULT, with the axes of FILE's channel",
    )


def _add_link_flags(link: Any) -> None:
    target, noise = (link.add_mutually_exclusive_group(required=True) for _ in range(2))
    target.add_argument(
        "--maximize",
        type=objective_name,
        choices=get_args(Quantity),
        metavar="OBJECTIVE",
        help=f"in place of targets, make the most of the limits: {', '.join(get_args(Quantity))}",
    )
    for group, name, metavar, meaning in (
        (target, "--snr-db", "DB", "for zero forcing on a known channel: for all users, or one for each"),
        (target, "--target-snr", "RATIO", "the same, linear"),
        (target, "--sinr-db", "DB", "for the hardening bound, with interference and estimation error"),
        (target, "--target-sinr", "RATIO", "the same, linear"),
        (target, "--target-rate", TARGET_RATE.metavar, TARGET_RATE.help),
        (noise, "--noise-power", "W", "the noise variance: for all users, or one for each"),
        (noise, "--noise-dbm", "DBM", "the same in dBm"),
    ):
        group.add_argument(name, type=numbers_or_name, metavar=metavar, help=meaning)


def objective_name(text: str) -> str:
    return text.lower().replace("-", "_")


def run(arguments: argparse.Namespace) -> int:
    typed = {linear: flag(db) for linear, db in IN_DECIBELS.items() if getattr(arguments, db) is not None}
    goals = {
        "solve_sinr": "--sinr-db or --maximize",
        "solve_rate": "--target-rate",
        "objective": "--maximize",
    }
    of_receivers = [flag(name) for name in RECEIVER_OPTIONS if getattr(arguments, name) is not None]
    typed |= {"antennas": "--antennas-per-user", "receivers": " and ".join(of_receivers) or "receivers"}
    with spelling_as_flags(vars(arguments), **goals, **typed):
        refusals: Refusals = {}
        try:
            return solve_file(arguments, refusals)
        except InfeasibleError as error:
            if arguments.json and arguments.target_rate is not None:  # a script needs the factor to retry
                print(refusal_json(refusals or {(): error}))
            raise


def solve_file(arguments: argparse.Namespace, refusals: Refusals | None = None) -> int:
    """``refusals`` is given the error of each item of a batch that has no precoder."""
    objective = arguments.maximize
    has_rates = arguments.target_rate is not None
    is_sinr = any(goal is not None for goal in (objective, arguments.sinr_db, arguments.target_sinr))
    target = "rate" if has_rates else "sinr" if is_sinr else "snr"
    refuse_flags_of_other_goal(arguments)
    if target == "snr":
        refuse_sinr_flags(arguments, spelt("solve_sinr"), "true_channel")
    _check_output(arguments)
    true_key = arguments.true_channel
    key, channel, receivers = read_file(arguments)
    _check_result_size(arguments.out, channel, arguments.dtype)
    served = arguments.served
    if receivers:
        served = served_for_rows(served, channel.shape[:-1], receivers)
    goal = objective or _linear(arguments, f"target_{target}", channel, served)
    noise = _linear(arguments, "noise_power", channel, served) / (1 if arguments.noise_dbm is None else 1000)
    estimates: Any = channel
    if true_key is not None:
        estimates, arguments.error_covariance = calibrated(channel, arguments, served)
    problem, keywords = (estimates, goal, noise), solver_keywords(arguments, "solve")
    solvers: dict[str, Callable[..., Any]] = {"snr": solve, "sinr": solve_sinr, "rate": solve_rate}
    solver = with_keywords(maximize if objective else solvers[target], keywords)
    if receivers:
        solver = partial(solver, receivers=receivers.as_receivers())
    with redirect_stdout(sys.stderr):  # the log of iterations must not spoil --json
        optimal, seconds = timed(partial(solver, *problem))
    if refusals is not None and isinstance(optimal, BatchSolution):
        refusals.update(optimal.errors)
    _report_infeasible(optimal)

    def extras(solution: Solution | BatchSolution) -> Record:
        if receivers:
            return fronthaul(solution) | reached(solution)
        if not is_sinr:
            return {}
        wanted = promised_sinr(solution)[..., None, :] if objective else goal
        short = shortfall_db(solution, estimates, wanted, noise, arguments.error_covariance)
        return {"shortfall_db": short, **fronthaul(solution), **reached(solution)}

    source = {"file": arguments.file, "key": key, "target": target}
    source["average_power"] = arguments.average_power
    if true_key is not None:
        source["true_channel"] = true_key
    if objective:
        source |= {"target": None, "objective": objective}
    summary = Summary(source, keywords["power_model"], arguments.minimize)
    if not objective and not receivers:  # without targets for each row, zero forcing has no powers to compare
        try:
            baseline, baseline_seconds = _baseline(problem, keywords, optimal, may_fail=is_sinr)
        except InfeasibleError as error:
            summary.leave_out("conventional", error)
        else:
            summary.add("conventional", baseline, baseline_seconds, **extras(baseline))
    figures = extras(optimal)
    summary.add("optimal", optimal, seconds, **figures)
    if arguments.out is not None:
        if arguments.host_order:
            figures |= _host_variables(channel.to_host(optimal.precoder), arguments.out)
        summary.save(arguments.out, figures)

    if excluded := exclusions(optimal, arguments.served):
        warnings.warn(excluded, stacklevel=1)
    print(summary.json() if arguments.json else table(summary, f"{key_text(key)} in {arguments.file}"))
    knows_aps = arguments.antennas_per_ap is not None or channel.antennas_per_ap is not None
    if not arguments.json and not knows_aps and len(optimal.antennas_per_ap) == 1:
        print("All antennas count as one AP; see --antennas-per-ap")
    return summary.exit_status


def _baseline(
    problem: tuple[Channel, Floats, Floats],
    keywords: dict[str, Any],
    optimal: Solution | BatchSolution,
    *,
    may_fail: bool,
) -> tuple[Solution | BatchSolution, float]:
    """Zero forcing for the same users. If it ``may_fail``, it must serve every item that ``optimal`` does."""
    own = {"antennas_per_ap": optimal.antennas_per_ap, "on_infeasible": "report"}
    if keywords["on_infeasible"] == "exclude":
        own["served"] = optimal.served
    call = partial(with_keywords(zero_forcing, keywords | own, "progress"), *problem)
    if not may_fail:
        return timed(call)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        baseline, seconds = timed(call)
    if np.any(feasible_items(optimal) & np.logical_not(baseline.converged)):
        raise InfeasibleError("zero forcing cannot separate the users everywhere")
    return baseline, seconds


def _linear(arguments: argparse.Namespace, name: str, channel: Channel, served: Any) -> Floats:
    """The value of a flag, or of its twin in decibels."""
    decibels: Floats | None = getattr(arguments, IN_DECIBELS[name]) if name in IN_DECIBELS else None
    if decibels is None:
        return np.asarray(getattr(arguments, name))
    links = channel.shape[:-1]
    with np.errstate(over="ignore", divide="ignore"):
        # A link that is not served may have NaN or -inf.
        linear = where_served(10 ** (decibels / 10), schedule(served, links), links, name)
        if not np.all(np.abs(10 * np.log10(linear)) <= LARGEST_DB):
            raise ValueError(f"{spelt(name)} must be between {-LARGEST_DB} and {LARGEST_DB}")
    return np.asarray(linear)


def _report_infeasible(solution: Solution | BatchSolution) -> None:
    if isinstance(solution, BatchSolution) and solution.errors:
        first = next(iter(solution.errors.values()))
        quoted = f"the first: {first}"
        if getattr(first, "rate_factor", None):  # only the least factor suits every item
            hardest = min(solution.errors.values(), key=lambda each: getattr(each, "rate_factor", None) or 1)
            quoted = f"the hardest: {hardest}"
        if len(solution.errors) == len(solution):
            raise InfeasibleError(f"no item of the batch is feasible; {quoted}")
        count = f"{len(solution.errors)} of {len(solution)} items of the batch"
        warnings.warn(f"there is no precoder for {count}; {quoted}", stacklevel=1)
    if not solution.served.any():
        raise InfeasibleError("no user is served: none is scheduled, or none can be served")


def _check_output(arguments: argparse.Namespace) -> None:
    if arguments.out is None:
        if arguments.host_order:
            raise ValueError("--host-order changes the result file, so it needs --out")
        return
    check_result_path(arguments.out)
    if os.path.exists(arguments.out) and os.path.samefile(arguments.out, arguments.file):
        raise ValueError(f"--out {arguments.out} would overwrite the channel; choose another name")


def _check_result_size(path: str | None, channel: Channel, dtype: str) -> None:
    nbytes = channel.size * np.dtype(dtype).itemsize
    if path is not None and is_mat(path) and nbytes > LARGEST_MAT_VARIABLE:
        halve = " or --dtype complex64" if dtype != "complex64" and nbytes <= 2 * LARGEST_MAT_VARIABLE else ""
        raise ValueError(
            f"{path}: a .mat file cannot hold a precoder of over 2 GiB, and this one would take "
            f"{nbytes:,} bytes; use .npz{halve}, or solve a part with --index"
        )


def _host_variables(weights: Any, path: str, name: str = "host_precoder") -> dict[str, Any]:
    """APs or users of unequal size have an array each: cells in MATLAB, and numbered variables in NumPy."""
    if not isinstance(weights, list):
        return {name: weights}
    parts: dict[str, Any] = {}
    for number, part in enumerate(weights):
        parts |= _host_variables(part, path, f"{name}_{number}")
    return {name: np.fromiter(parts.values(), dtype=object)} if is_mat(path) else parts
