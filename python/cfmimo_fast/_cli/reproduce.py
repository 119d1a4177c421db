"""``cfmimo reproduce``: the paper's figures."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from .._plots.canvas import save_figure
from .._plots.curves import AXIS_LABELS, curves_figure
from .._plots.solutions import plot_antenna_power
from .._study import paper
from .._study.definition import DEFAULT_DROPS
from .._study.tables import Table, cell, select, write_json, write_table
from .._util.extras import require
from .._version import __version__
from .sweep import add_engine_options, mean_text, print_table, run_in_folder

FORMAT_VERSION = 1
GAIN_TICKS = (1, 1.5, 2, 3, 4, 6, 9)


def register(subparsers: Any) -> None:
    summary = "compute the paper's figures, each as PNG and CSV"
    parser = subparsers.add_parser("reproduce", help=summary, description=summary)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the results' folder")
    parser.add_argument(
        "--drops", type=int, default=DEFAULT_DROPS, metavar="N", help="drops a point (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other drops (default: 0)")
    add_engine_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    require("matplotlib", "plot")
    out, drops, seed = arguments.out, arguments.drops, arguments.seed
    studies = paper.studies(drops, seed)
    results = {
        name: run_in_folder(study, out / "studies" / name, arguments) for name, study in studies.items()
    }

    solutions = paper.single_drop(seed)
    ratios, gains = paper.plan_over_optimum(results), paper.plan_gains(results)
    drawn = paper.beside_drawn(gains)
    searched = results["gains_with_search"].summary()
    ratio_label, search_note = "Amplifier power, plan over optimum", "The curve 'plan' is the paper's method."
    for name, table, figure in (
        ("antenna_power", paper.antenna_table(solutions), plot_antenna_power(solutions)),
        ("subcarriers", ratios, curves_figure(ratios, "num_subcarriers", ratio_label, curves=[], panels=[])),
        ("network_gain", gains, _gains_beside_drawn(gains, drawn)),
        ("network_minimisation", searched, _gain_figure(searched, ["method"], ["num_aps"], search_note)),
    ):
        write_table(out / f"{name}.csv", table)
        save_figure(figure, out / f"{name}.png")
    comparison = paper.beside_printed(results)
    write_table(out / "printed_values.csv", comparison)
    write_table(out / "drawn_gains.csv", drawn)
    about = {"format": "cfmimo-reproduce", "format_version": FORMAT_VERSION, "library_version": __version__}
    write_json(out / "reproduce.json", about | {"drops": drops, "seed": seed, "note": paper.LEFT_OUT})

    _print_comparison(comparison)
    print(f"\nThe paper's values at L=8, K=8 are of one drop.\n{_distance(drawn)}")
    print(f"{paper.LEFT_OUT}\nFigures are in {out}")


def _distance(drawn: Table) -> str:
    differences = drawn["mean"] / drawn["drawn"] - 1
    return (
        f"The plan's gains differ from the {len(differences)} points of the paper's figure by a mean of "
        f"{differences.mean():+.1%}, and by {np.sqrt(np.mean(differences**2)):.1%} rms."
    )


def _gains_beside_drawn(gains: Table, drawn: Table) -> Any:
    figure = _gain_figure(gains, ["num_aps"], [], f"{paper.CREDIT} {paper.LEFT_OUT}")
    curves = figure.legends[0].get_lines()
    for aps, curve in zip(np.unique(gains["num_aps"]), curves, strict=True):
        own = select(drawn, drawn["num_aps"] == aps)
        star = {
            "color": curve.get_color(),
            "markersize": 9,
            "markeredgecolor": "black",
            "markeredgewidth": 0.4,
        }
        figure.axes[0].plot(own["num_users"], own["drawn"], "*", **star)
    return figure


def _gain_figure(gains: Table, curves: list[str], panels: list[str], note: str) -> Any:
    label = AXIS_LABELS["network_gain"]
    figure = curves_figure(gains, "num_users", label, curves=curves, panels=panels, note=note)
    # One user's gain is several times the others', and would flatten them on a linear axis.
    axes = figure.axes[0]
    axes.set_yscale("log")
    axes.set_yticks(GAIN_TICKS, map(cell, GAIN_TICKS))
    axes.set_ylim(0.95, 10)
    axes.minorticks_off()
    return figure


def _print_comparison(comparison: Table) -> None:
    rows = select(comparison, comparison["printed"] > 0)
    names = {"L": "num_aps", "K": "num_users", "metric": "metric", "method": "method", "paper": "printed"}
    columns = {heading: [cell(value) for value in rows[name]] for heading, name in names.items()}
    print_table(columns | {"measured": list(map(mean_text, rows["mean"], rows["stderr"]))})
