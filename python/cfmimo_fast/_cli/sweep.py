"""``cfmimo sweep``: run a study file. ``cfmimo reproduce`` runs and prints its studies in the same way."""

import argparse
import math
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from .._plots.canvas import save_figure
from .._plots.curves import plot_sweep
from .._plots.rates import MOST_PANELS, plot_rate_cdf
from .._study.definition import Study
from .._study.keys import known_name
from .._study.measurement import METRICS, STATUSES, USER_COLUMNS
from .._study.result import SweepResult, check_metric
from .._study.study_file import read_study
from .._study.sweep import run_study
from .._study.tables import Table, cell, write_table
from .._util.atomic import is_in_use
from .._util.extras import MissingExtraError

SUMMARY_FILE, PLOT_FILE = "summary.csv", "summary.png"


def register(subparsers: Any) -> None:
    summary = "run a grid of scenarios over many drops, or resume it"
    parser = subparsers.add_parser("sweep", help=summary, description=summary)
    parser.add_argument("study", type=Path, metavar="STUDY.toml", help="the study file")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the results' folder (default: STUDY-results)"
    )
    add_engine_options(parser)
    parser.add_argument(
        "--metric",
        metavar="COLUMN",
        help=f"what to summarise and plot: {', '.join(METRICS)} (default: {METRICS[0]}, or rate "
        "if a method has no targets, or network_power if one has a target_rate)",
    )
    parser.add_argument("--relative-to", metavar="METHOD", help="divide by this method's value on each drop")
    parser.add_argument(
        "--x", metavar="PARAMETER", help="the plot's axis (default: the one with most values)"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    study = read_study(arguments.study)
    metric = arguments.metric or _default_metric(study)
    relative_to = arguments.relative_to
    check_metric(metric, relative_to, study)
    if arguments.x is not None:
        known_name(arguments.x, study.parameters or ["method"], "grid parameter")
    folder = arguments.out or Path(f"{arguments.study.stem}-results")
    result = run_in_folder(study, folder, arguments)

    summary = result.summary(metric, relative_to=relative_to)
    write_table(folder / SUMMARY_FILE, summary)
    plots = {PLOT_FILE: partial(plot_sweep, result, metric, relative_to=relative_to, x=arguments.x)}
    for rate in USER_COLUMNS:
        if rate in study.metrics and len(study.points) <= MOST_PANELS and len(result.user_rates(rate)[rate]):
            plots[f"{rate}_cdf.png"] = partial(plot_rate_cdf, result, rate)
    try:
        for name, plot in plots.items():
            save_figure(plot(), folder / name)
    except MissingExtraError as error:
        for name in plots:
            if not is_in_use(folder / name):
                (folder / name).unlink(missing_ok=True)  # it would show an earlier summary
        warnings.warn(f"no plot was drawn, as {error}", stacklevel=1)
    _print_summary(summary, result.parameters, metric if relative_to is None else f"{metric}/{relative_to}")
    print(f"\nResults are in {folder}")
    _report_failures(result)


def _default_metric(study: Study) -> str:
    """One that every method has. The values of objectives differ in unit."""
    if not all(method.has_targets for method in study.recipe.methods):
        return "rate"
    return METRICS[0] if all(method.has_gains for method in study.recipe.methods) else "network_power"


def _print_summary(summary: Table, parameters: tuple[str, ...], heading: str) -> None:
    columns = {name: [cell(value) for value in summary[name]] for name in (*parameters, "method")}
    columns[heading] = list(map(mean_text, summary["mean"], summary["stderr"]))
    if "user_5_percent" in summary:
        columns["5% point"] = [mean_text(rate, math.nan) for rate in summary["user_5_percent"]]
    if (summary["count"] != summary["ok"]).any():
        columns["in mean"] = [str(count) for count in summary["count"]]
    for status in (*STATUSES, "no_reference"):
        if status == "ok" or summary[status].any():
            columns[status] = [str(count) for count in summary[status]]
    print_table(columns)


def _report_failures(result: SweepResult) -> None:
    table = result.table
    messages = table["message"][table["status"] == "failed"]
    if len(messages):
        raise ValueError(f"{len(messages)} rows have the status 'failed'. The first says: {messages[0]}")


def add_engine_options(parser: argparse.ArgumentParser) -> None:
    engine = parser.add_mutually_exclusive_group()
    engine.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    engine.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def run_in_folder(study: Study, folder: Path, arguments: argparse.Namespace) -> SweepResult:
    try:
        return run_study(
            study, out=folder, workers=arguments.workers, client=arguments.scheduler, title=folder.name
        )
    except KeyboardInterrupt:
        print(f"cfmimo: finished drops are in {folder}; the same command resumes", file=sys.stderr)
        raise


def mean_text(mean: float, stderr: float) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:#.4g}".rstrip(".") + ("" if math.isnan(stderr) else f" +- {stderr:.2g}")


def print_table(columns: dict[str, list[str]]) -> None:
    widths = [max(map(len, [heading, *cells])) for heading, cells in columns.items()]
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
