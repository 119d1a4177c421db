"""A summary as text for a terminal."""

from typing import Any

import numpy as np

from .._exact.solution import BatchSolution, Solution
from .._util.arrays import sum_per_ap
from .summary import Record, Summary, feasible_items

MOST_INDICES = 16
LEAST_CELL_WIDTH = 14
WITH_RECEIVERS = (
    "A local optimum: another start may find a better one. The gap is the share that further steps promise."
)
# For each objective, the label of its value, and what kind of optimum that is.
OBJECTIVE_TEXTS = {
    "min_sinr": (
        "Least SINR / weight (dB)",
        "A global optimum: no precoder within the limits passes that SINR by more than the gap.",
    ),
    "sum_rate": (
        "Weighted sum rate (bit/s/Hz)",
        "A local optimum: no precoder within the limits raises all served SINRs by more than the gap.",
    ),
    "min_rate": ("Least rate / weight (bit/s/Hz)", WITH_RECEIVERS),
    "energy_efficiency": (
        "Efficiency (bit/s/Hz/W)",
        "A local optimum: at these SINRs, the gap is the most amplifier power that could be saved.",
    ),
}


def table(summary: Summary, title: str) -> str:
    problem = summary.problem()
    sizes = [
        _counted(problem["num_subcarriers"], "realisation" if problem.get("average_power") else "subcarrier"),
        _counted(problem["num_users"], "user") + _receive_antennas(problem),
        _counted(len(problem["antennas_per_ap"]), "AP"),
        _counted(problem["num_antennas"], "antenna"),
    ]
    # Means over a batch leave out the same items in every column.
    feasible = np.all([feasible_items(solution) for solution in summary.solutions.values()], axis=0)
    columns = {name: _column(summary, name, feasible) for name in summary.records}
    labels = max(columns.values(), key=len)
    rows = [["", *columns]]
    rows += [[label, *(column.get(label, "-") for column in columns.values())] for label in labels]
    width = max(map(len, labels))
    each = max(LEAST_CELL_WIDTH, *(len(cell) + 2 for row in rows for cell in row[1:]))
    lines = [label.ljust(width) + "".join(cell.rjust(each) for cell in cells) for label, *cells in rows]
    return "\n".join([f"{title}: {', '.join(sizes)}", "", *lines, "", *_notes(summary, feasible)])


def _receive_antennas(problem: Record) -> str:
    if "receivers" not in problem:
        return ""
    return f" with {_counted(problem['receivers']['antennas'].sum(), 'receive antenna')}"


def exclusions(solution: Solution | BatchSolution, scheduled: Any) -> str | None:
    """Who was scheduled and is not served, in words."""
    wanted = np.broadcast_to(True if scheduled is None else scheduled != 0, solution.served.shape)
    lost = wanted & ~solution.served & feasible_items(solution)[..., None, None]
    if not lost.any():
        return None
    axes = tuple(range(lost.ndim - 1))
    touched, kept = lost.any(axis=axes), solution.served.any(axis=axes)
    part = "in some items or on some subcarriers" if lost.ndim > 2 else "on some subcarriers"
    groups = (("", np.flatnonzero(touched & ~kept)), (f" {part}", np.flatnonzero(touched & kept)))
    what = "given no power" if solution.objective in ("sum_rate", "energy_efficiency") else "excluded"
    return f"{what}: " + "; ".join(f"{_named(users, 'user')}{how}" for how, users in groups if len(users))


def _column(summary: Summary, name: str, feasible: Any) -> dict[str, str]:
    record, solution = summary.records[name], summary.solutions[name]

    def mean(values: Any) -> float:
        return float(np.mean(values, where=feasible))

    def largest(values: Any) -> float:
        return float(np.max(values, where=feasible, initial=0))

    is_on = solution.antenna_power > 0
    statuses = set(np.asarray(solution.status)[feasible].ravel().tolist())
    column = {"Status": statuses.pop() if len(statuses) == 1 else "mixed"}
    if solution.optimum:
        column["Optimum"] = solution.optimum
    if objective := solution.objective:
        value = record["value"]
        shown = f"{mean(value):#.4g}"
        if objective == "min_sinr":
            shown = f"{mean(10 * np.log10(np.where(value > 0, value, 1))):.2f}"
        column[OBJECTIVE_TEXTS[objective][0]] = shown
    if (rates := record.get("user_rates")) is not None:
        column |= {
            "Mean rate (bit/s/Hz)": f"{mean(rates.mean(axis=-1)):.3f}",
            "Least rate (bit/s/Hz)": f"{mean(rates.min(axis=-1)):.3f}",
        }
    if not summary.solutions["optimal"].served[feasible].all():
        column["Users served"] = f"{mean(np.count_nonzero(record['served_subcarriers'], -1)):.4g}"
    column |= {
        "Active APs": f"{mean(np.count_nonzero(sum_per_ap(is_on, solution.antennas_per_ap), -1)):.4g}",
        "Active antennas": f"{mean(is_on.sum(axis=-1)):.5g}",
        "Transmit power (W)": _watts(mean(record["transmit_power"])),
        "Amplifier power (W)": _watts(mean(record["amplifier_power"])),
    }
    for label, part in (("Fronthaul power (W)", "fronthaul_power"), ("Sleep power (W)", "sleep_power")):
        if any(mean(each[part]) > 0 for each in summary.records.values()):
            column[label] = _watts(mean(record[part]))
    column["Network power (W)"] = _watts(mean(record["network_power"]))
    if baseline := summary.records.get("conventional"):
        column["Network gain"] = f"{mean(baseline['network_power']) / mean(record['network_power']):.2f}"
    if "shortfall_db" in record:
        short, users = record["shortfall_db"], np.count_nonzero(record["served_subcarriers"], -1)
        column |= {
            "Mean shortfall (dB)": f"{mean(short.sum(axis=-1)) / mean(users):.2f}",
            "Worst shortfall (dB)": f"{largest(short.max(axis=-1)):.2f}",
        }
    if "fronthaul_load" in record:
        column |= {
            "Fronthaul coefficients": f"{mean(record['fronthaul_load']):.0f}",
            "Fronthaul links": f"{mean(record['fronthaul_links']):.6g}",
        }
    mark = "*" if solution.gap_scope == "chosen antennas" else ""
    label = "Gap (estimate)" if solution.receivers else "Gap (upper bound)"
    column[label] = "-" if record["gap"] is None else f"{mark}{largest(record['gap']):.1e}"
    if summary.minimize == "network" and not solution.receivers:
        column["APs proved best"] = _proof(record["proven_best"], feasible)
    column["Time (ms)"] = f"{record['seconds'] * 1e3:.2f}"
    if "plan_seconds" in record:
        column["Time to plan (ms)"] = f"{record['plan_seconds'] * 1e3:.2f}"
    return column


def _proof(proven_best: Any, feasible: Any) -> str:
    if proven_best is None:
        return "-"
    if feasible.ndim:
        return f"{np.count_nonzero(proven_best[feasible])} of {feasible.sum()}"
    return "yes" if proven_best else "no"


def _notes(summary: Summary, feasible: Any) -> list[str]:
    notes, optimal = list(summary.remarks), summary.solutions["optimal"]
    if feasible.ndim:
        shape = " x ".join(map(str, feasible.shape))
        notes.append(
            f"A batch of {shape}: means over the {_counted(feasible.sum(), 'feasible item')}, "
            "the largest gap and the total time."
        )
    else:
        proposed = {name: record for name, record in summary.records.items() if name != "conventional"}
        notes += [f"APs on ({name}): {_indices(record['active_aps'])}" for name, record in proposed.items()]
        if not (served := summary.records["optimal"]["served_subcarriers"]).all():
            notes.append(f"Not served: {_named(np.flatnonzero(served == 0), 'user')}")
    if optimal.receivers:
        notes += _rate_notes(summary.records["optimal"], feasible)
    elif (objective := optimal.objective) and np.any(optimal.converged):
        notes.append(OBJECTIVE_TEXTS[objective][1])
    if any(solution.gap_scope == "chosen antennas" for solution in summary.solutions.values()):
        notes.append("* On the chosen antennas only. It does not say that they are the best choice.")
    if summary.minimize == "network" and not optimal.receivers:
        planned = " For planned, by its prediction." if "planned" in summary.records else ""
        notes.append(f"Proved best: no set of whole APs consumes less.{planned} See --max-sets.")
    if summary.minimize == "transmit":
        notes.append("Transmit power was minimised, and every gap but the conventional one is of that power.")
    notes += [f"Left out ({name}): {reason}" for name, reason in summary.left_out.items()]
    for name, record in summary.records.items():
        notes += _warnings(name, record, "NOT CONVERGED" if optimal.receivers else "NOT CERTIFIED")
    return notes


def _rate_notes(record: Record, feasible: Any) -> list[str]:
    rates = record["user_rates"][feasible].mean(axis=0)
    notes = [f"Users' rates (bit/s/Hz): {_indices([f'{rate:.3f}' for rate in rates])}"]
    if factors := [error["rate_factor"] for error in record["errors"] if "rate_factor" in error]:
        notes.append(
            f"Rates not reached: {_counted(len(factors), 'item')}, with a rate_factor of "
            + _indices([f"{factor:.6g}" for factor in factors])
        )
    return [*notes, WITH_RECEIVERS]


def _warnings(name: str, record: Record, if_unconverged: str) -> list[str]:
    notes = []
    if len(above := record["above_p_max"]):
        antennas = np.unique(above[:, -1]) if above.ndim > 1 else above
        notes.append(
            f"Above p_max ({name}): {_named(antennas, 'antenna')}, "
            f"up to {_watts(record['antenna_power'][..., antennas].max())} W"
            + ("" if name == "conventional" else "; see --power-limit")
        )
    if uncertified := np.count_nonzero(np.logical_not(record["converged"])) - len(record["errors"]):
        count = f": {_counted(uncertified, 'item')}" if np.ndim(record["converged"]) else ""
        notes.append(f"{if_unconverged} ({name}){count}")
    return notes


def _named(indices: Any, noun: str) -> str:
    return f"{noun}{'' if len(indices) == 1 else 's'} {_indices(indices)}"


def _counted(count: Any, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _watts(power: float) -> str:
    return f"{power:#.4g}" if power < 1000 or power >= 1e9 else f"{power:.0f}"


def _indices(indices: Any) -> str:
    more = f" and {len(indices) - MOST_INDICES} more" if len(indices) > MOST_INDICES else ""
    return " ".join(map(str, indices[:MOST_INDICES])) + more
