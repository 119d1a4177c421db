"""`sweep`: run a grid of scenarios over many drops."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from typing import Any

from .._radio.power import PowerModel
from .._scenario import Scenario
from .._util.checks import whole_number
from .definition import DEFAULT_DROPS, DEFAULT_METHODS, Study, define_study
from .own_method import OwnMethod
from .result import Records, SweepResult


def sweep(
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
    *,
    scenario: Scenario | Mapping[str, Any] | None = None,
    methods: Iterable[str | OwnMethod] | Mapping[str, Mapping[str, Any] | OwnMethod] = DEFAULT_METHODS,
    drops: int = DEFAULT_DROPS,
    seed: int = 0,
    power_model: PowerModel | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> SweepResult:
    """Compare precoders over many drops at every point of a grid of scenarios.

    Drop ``n`` of a point is ``scenario.draw((seed, n))``, for every method and wherever it is computed.
    A drop that is infeasible or does not converge is a row with that status.

    Args:
        grid: `Scenario` or `PowerModel` parameters and a list of values for each; every combination is a
            point. Several such mappings with the same keys give all their points. None is a single point.
        scenario: The parameters that stay fixed, as a `Scenario` or its arguments. The paper's by default.
            With ``pilot_power``, and perhaps ``num_pilots`` and ``pilots``, here or in the grid, methods
            design on `Drop.estimate` and are judged on the true channel.
        methods: Names of precoders: "conventional", "plan", "exact", "sinr", "rate", "baseline" or an
            objective of `maximize`; or a mapping from
            labels to options:
            ``{"limited": {"precoder": "exact", "power_limit": 3.0, "minimize": "network"}}``. In place of a
            name or of options, a function takes one drop's problem, and returns a (Q, N, K) precoder or a
            `Solution`. The problem has the attributes ``channel``, ``target_snr``, ``noise_power``,
            ``error_covariance``, ``drop``, ``pilots`` and ``clusters``.
        drops: Drops at each point.
        seed: Another seed gives independent drops.
        power_model: A `PowerModel` or its arguments, which the grid overrides. The paper's by default.
        out: A folder in which drops are saved as they finish. The same call resumes from it.
        workers: Processes on this machine, each with one thread. By default one for each core.
        client: A Dask ``Client``, or a scheduler's address, to run on instead of this machine.
        progress: Whether to show a progress bar. By default, only on a terminal.

    Raises:
        ValueError: An argument is wrong, or ``out`` holds a different study.

    Examples:
        >>> result = cf.sweep({"num_users": [2, 4]}, methods=["exact"], drops=3, workers=1)
        >>> result.table["num_users"]
        array([2, 2, 2, 4, 4, 4])
    """
    study = define_study(grid, scenario, methods, drops, seed, power_model)
    return run_study(study, out=out, workers=workers, client=client, progress=progress)


def run_study(
    study: Study,
    *,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    client: Any,
    progress: bool | None = None,
    title: str | None = None,
) -> SweepResult:
    # Imported here so that they cost nothing to those who only solve.
    from tqdm import tqdm

    from .dispatch import run_jobs
    from .local_pool import default_workers
    from .storage import study_folder

    if workers is not None and client is not None:
        raise ValueError("workers counts processes on this machine, so it cannot go with a Dask cluster")
    workers = default_workers() if workers is None else whole_number(workers, "workers")
    records = Records(study)
    with ExitStack() as stack:
        save = None if out is None else stack.enter_context(study_folder(out, records))
        total, done = records.done.size, int(records.done.sum())
        if done < total:
            hidden = None if progress is None else not progress
            bar = stack.enter_context(
                tqdm(desc=title, total=total, initial=done, unit="drop", disable=hidden)
            )
            arrivals = run_jobs(study, records.missing(), total - done, workers, client)
            for finished in stack.enter_context(closing(arrivals)):
                if save is not None:
                    save(finished)
                records.add(finished)
                bar.update(len(finished))
    return SweepResult(records)
