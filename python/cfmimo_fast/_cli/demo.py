"""``cfmimo demo``: three precoders on one drop of the paper's scenario."""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from .._exact.sinr import solve_sinr
from .._exact.solve import solve, zero_forcing
from .._files.solutions import check_result_path
from .._plan import plan
from .._plots.canvas import new_figure, save_figure
from .._plots.solutions import plot_antenna_power, plot_ap_map
from .._radio.limits import Limits
from .._radio.power import Allocation
from .._scenario import Drop, Scenario
from .._study.keys import SYMBOLS
from .._study.measurement import shortfall_db
from .._util.errors import InfeasibleError
from .._util.extras import MissingExtraError
from .options import (
    add_output_flags,
    add_solver_flags,
    flag,
    numbers,
    refuse_sinr_flags,
    solver_keywords,
    with_keywords,
)
from .summary import Summary, T, fronthaul, timed
from .table import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURE = "cfmimo-demo.png"
SLOW_SECONDS = 0.1
REPEATS = 4
MARGIN_DB = 3  # without a limit, the power grows without bound towards the edge of reach


def register(subparsers: Any) -> None:
    summary = "compare conventional, planned and optimal precoding on one drop of the paper's scenario"
    parser = subparsers.add_parser("demo", help=summary, description=summary, usage="%(prog)s [options]")
    parser.set_defaults(run=run)
    scenario = parser.add_argument_group("scenario")
    scenario.add_argument("--seed", type=int, default=0, metavar="N", help="which drop (default: 0)")
    for name, letter in SYMBOLS.items():
        default = int(getattr(Scenario, name))
        scenario.add_argument(
            flag(name), type=int, default=default, metavar=letter, help="default: %(default)s"
        )
    estimates = parser.add_argument_group("estimated channels")
    estimates.add_argument(
        "--pilot-power",
        type=float,
        metavar="W",
        help="design on estimates from pilots of this power, such as 0.1, and set the SINR solver beside "
        "zero forcing",
    )
    estimates.add_argument("--num-pilots", type=int, metavar="N", help="default: one for each user")
    add_solver_flags(parser, "demo", numbers)
    add_output_flags(parser).add_argument("--no-plot", action="store_true", help=f"do not write {PICTURE}")


def run(arguments: argparse.Namespace) -> int:
    if arguments.pilot_power is None:
        refuse_sinr_flags(arguments, "--pilot-power", "num_pilots")
    if arguments.out is not None:
        check_result_path(arguments.out)
    drop = Scenario(**{name: getattr(arguments, name) for name in SYMBOLS}).draw(arguments.seed)
    keywords = solver_keywords(arguments, "demo")
    summary = Summary({"seed": arguments.seed, "target": "snr"}, keywords["power_model"], arguments.minimize)
    if arguments.pilot_power is None:
        _on_the_channel(summary, drop, keywords)
    else:
        _on_estimates(summary, drop, keywords, arguments.pilot_power, arguments.num_pilots)

    if arguments.out is not None:
        summary.save(arguments.out, {})
    title = f"The paper's scenario, seed {arguments.seed}"
    print(summary.json() if arguments.json else table(summary, title))
    if not arguments.no_plot:
        outcome = _draw(drop, summary)
        if outcome and not arguments.json:
            print(outcome)
    return summary.exit_status


def _on_the_channel(summary: Summary, drop: Drop, keywords: dict[str, Any]) -> None:
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    optimal = _timed_warm(partial(with_keywords(solve, keywords), *problem))
    summary.add("conventional", *_timed_warm(partial(with_keywords(zero_forcing, keywords), *problem)))
    try:
        _add_planned(summary, drop, keywords)
    except InfeasibleError as error:  # statistics promise less than this one channel allows
        warnings.warn(f"there is no plan: {error}", stacklevel=1)
    summary.add("optimal", *optimal)


def _on_estimates(
    summary: Summary, drop: Drop, keywords: dict[str, Any], pilot_power: float, num_pilots: int | None
) -> None:
    estimate = drop.estimate(pilot_power, num_pilots)
    for_sinr = with_keywords(solve_sinr, keywords | {"error_covariance": estimate.error_covariance})
    backoff = _backoff_db(partial(for_sinr, estimate.channel, drop.target_snr, drop.noise_power), keywords)
    link = (drop.target_snr / 10 ** (backoff / 10), drop.noise_power)
    solvers = {
        "conventional": with_keywords(zero_forcing, keywords),
        "optimal_zf": with_keywords(solve, keywords),
        "optimal": for_sinr,
    }
    for name, solver in solvers.items():
        try:
            solution, seconds = _timed_warm(partial(solver, estimate.channel, *link))
        except InfeasibleError as error:
            if name == "optimal":
                raise
            summary.leave_out(name, error)
        else:
            short = shortfall_db(solution, estimate.true_channel, *link)
            summary.add(name, solution, seconds, shortfall_db=short, **fronthaul(solution))

    pilots = {"pilot_power": pilot_power, "num_pilots": num_pilots or drop.scenario.num_users}
    summary.source |= {"target": "sinr", **pilots, "backoff_db": backoff}
    summary.remarks += [
        f"Designed on estimates from {pilot_power:g} W pilots; only optimal counts their error.",
        "Shortfalls are those of the hardening SINR on the true channel.",
    ]
    if backoff:
        summary.remarks.append(
            f"ALL TARGETS ARE LOWERED BY {backoff} dB: no precoder reaches this drop's own. "
            "Try stronger pilots, higher limits or another --seed."
        )


def _backoff_db(attempt: Callable[[], Any], keywords: dict[str, Any]) -> int:
    """Whole decibels that bring the targets within reach."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the solve that counts gives them
            attempt()
    except InfeasibleError as error:
        if error.backoff_db is None:
            raise
        is_limited = any(name in keywords for name in Limits._fields)
        return math.ceil(error.backoff_db) + (0 if is_limited else MARGIN_DB)
    return 0


def _add_planned(summary: Summary, drop: Drop, keywords: dict[str, Any]) -> None:
    problem = (drop.statistics, drop.target_snr, drop.noise_power)
    planner = with_keywords(plan, keywords, "tol", "max_iter")  # those two flags are the exact solver's
    planned, plan_seconds = _timed_warm(
        partial(planner, *problem, num_subcarriers=len(drop.channel)), compiles=True
    )
    solution, seconds = _timed_warm(partial(with_keywords(planned.precode, keywords), drop.channel))
    summary.add("planned", solution, seconds, plan_seconds=plan_seconds, proven_best=planned.proven_best)


def _timed_warm(call: Callable[[], T], *, compiles: bool = False) -> tuple[T, float]:
    """Time a call as a simulator's loop would see it, without what only the first one pays for."""
    result, seconds = timed(call)
    if compiles or seconds < SLOW_SECONDS:
        with warnings.catch_warnings(action="ignore"):  # the first call has given them
            seconds = min(timed(call)[1] for _ in range(REPEATS))
    return result, seconds


def _draw(drop: Drop, summary: Summary) -> str | None:
    """A map of the optimal precoder's APs, beside the power of each antenna under every precoder."""
    try:
        figure = new_figure(12, 4.8)
        left, right = figure.subplots(1, 2, width_ratios=[2, 3])
        draw_map(left, drop, summary.solutions["optimal"])
        left.set_title("APs of the optimal precoder", fontsize="medium")
        plot_antenna_power(summary.solutions, axes=right)
        save_figure(figure, PICTURE, dpi=120)
    except MissingExtraError as error:
        return f"No picture: {error}"
    except OSError as error:
        warnings.warn(f"{PICTURE} was not written: {error.strerror}", stacklevel=1)
        return None
    return f"Wrote {PICTURE}"


def draw_map(axes: "Axes", drop: Drop, solution: Allocation) -> None:
    plot_ap_map(solution, drop.ap_positions, drop.user_positions, axes=axes)
    side = drop.scenario.area_side
    axes.set(adjustable="box", xlim=(0, side), ylim=(0, side))
