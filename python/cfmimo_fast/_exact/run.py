"""The one way into the C++ core: it shows progress, and turns failures into errors and warnings."""

import collections
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.arrays import Booleans, batch_index
from .._util.errors import ConvergenceWarning, InfeasibleError
from .._util.warn import warn_caller
from .call import Call
from .failures import explain_failure, explain_memory, explain_stop
from .native import core, thread_count

_UNCERTIFIED = frozenset(("out_of_passes", "stalled", "lost_in_rounding"))


class Outcome(NamedTuple):
    """What a call gave, with the items of a batch along one axis."""

    call: Call
    output: "core.Output"
    statuses: list[str]
    served: Booleans | None  # (B, Q, K) after any exclusion, or None for everyone everywhere
    errors: dict[tuple[int, ...], ValueError]


def run(call: Call) -> Outcome:
    if call.inputs.spoilt:
        call = _with_spoilt_channels(call)
    inputs = call.inputs
    call.settings.threads = thread_count(call.settings.threads)
    try:
        output = _run_logged(call)
    except MemoryError:
        raise explain_memory(call) from None
    statuses = [core.STOPS[stop] for stop in output["stop"]]
    served, errors = None, {}
    if inputs.served is not None or output["served"] or output["failures"]:
        served = np.broadcast_to(inputs.served_grid(), inputs.channel.shape[:-1]).copy()
        for item, after_exclusion in output["served"].items():
            served[item] = after_exclusion.reshape(served.shape[1:])
        errors = _errors(call, output, served)
        for item, error in zip(output["failures"], errors.values(), strict=True):
            served[item] = False
            statuses[item] = "infeasible" if isinstance(error, InfeasibleError) else "out_of_range"
    if not _UNCERTIFIED.isdisjoint(statuses):
        _warn_of_uncertified(call, output, statuses)
    return Outcome(call, output, statuses, served, errors)


def searches_network(call: Call) -> bool:
    return call.settings.minimize == "network" and not call.objective


def _errors(call: Call, output: "core.Output", served: Booleans) -> dict[tuple[int, ...], ValueError]:
    errors, failures = {}, list(output["failures"].items())
    if call.settings.on_infeasible == "raise":
        # A retry needs the least factor of all items. What no factor mends has zero, and comes first.
        failures.sort(key=lambda each: each[1]["rate_factor"])
    for item, failure in failures:
        index = batch_index(item, call.inputs.batch_shape)
        error = explain_failure(call, item, failure, served[item], f"item {index}: " if index else "")
        if call.settings.on_infeasible == "raise" or not index:
            try:
                raise error
            finally:
                del error  # or the traceback's cycle keeps the precoder's memory until a collection
        errors[index] = error
    return errors


def _warn_of_uncertified(call: Call, output: "core.Output", statuses: list[str]) -> None:
    items = [item for item, status in enumerate(statuses) if status in _UNCERTIFIED]
    first, where = items[0], ""
    if call.inputs.batch_shape:
        index = batch_index(first, call.inputs.batch_shape)
        where = f" for {len(items)} of {len(statuses)} items, first at {index}"
    reason = explain_stop(call, statuses[first], output["gap"][first], output["residual"][first])
    warn_caller(f"not converged{where}: {reason}", ConvergenceWarning)


def _with_spoilt_channels(call: Call) -> Call:
    """An item whose noise or error is not finite fails as one whose channel is not: in the core, alone."""
    inputs = call.inputs
    if call.settings.on_infeasible == "raise":
        item = min(inputs.spoilt)
        raise ValueError(f"item {batch_index(item, inputs.batch_shape)}: {inputs.spoilt[item]}")
    channel = inputs.channel.copy()
    channel[list(inputs.spoilt)] = np.nan
    return call._replace(inputs=inputs._replace(channel=channel))


def _run_logged(call: Call) -> "core.Output":
    items = len(call.inputs.channel)
    on_pass = _pass_printer(items > 1) if call.settings.verbose else None
    if not call.settings.progress:
        return core.run(call, on_pass, None)
    from tqdm.auto import tqdm

    searches = searches_network(call)
    shows_sets = searches and not call.inputs.batch_shape
    most = call.settings.max_sets
    total = items if not shows_sets else most if most and most < 10**9 else None  # beyond, it means no limit
    with tqdm(total=total, unit="set" if shows_sets else "item") as bar:

        def show(done: int, sets: int) -> None:
            if searches and not shows_sets:
                bar.set_postfix(sets=sets, refresh=False)
            bar.update((sets if shows_sets else done) - bar.n)

        return core.run(call, on_pass, show)


def _pass_printer(names_items: bool) -> Callable[[int, "core.Progress"], None]:
    passes: collections.Counter[int] = collections.Counter()
    had_precoder: set[int] = set()

    def print_pass(item: int, progress: "core.Progress") -> None:
        passes[item] += 1
        line = (
            f"item {item} " * names_items
            + f"pass {passes[item]:3}  {progress['antennas_on']:4} antennas on  "
        )
        if progress["has_precoder"]:
            had_precoder.add(item)
            amount = f"value {progress['value']:.7g}" if progress["value"] else f"{progress['cost']:.9g} W"
            line += amount.rjust(16) + f"  gap {progress['gap']:.1e}"
            line += f"  over limit {progress['excess']:.1e}" * (progress["excess"] > 0)
        else:
            line += "no precoder in this pass" if item in had_precoder else "no precoder yet"
        print(
            line + "  single" * progress["single_precision"] + "  Hessian" * progress["with_hessian"],
            flush=True,
        )

    return print_pass
