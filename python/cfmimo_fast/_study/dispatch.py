"""Hands a study's drops to workers in batches, and yields their outcomes as they arrive."""

import itertools
import queue
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from .dask_cluster import dask_cluster
from .definition import Recipe, Study
from .evaluation import Task, compile_planner, evaluate
from .local_pool import local_pool
from .measurement import Measurement
from .result import Finished, Job

BATCH_SECONDS = 0.2  # long enough to hide a task's overhead, and little to lose in a kill
TASKS_PER_WORKER = 2  # one running and one waiting
POLL_SECONDS = 0.5


def run_jobs(
    study: Study, jobs: Iterator[Job], count: int, workers: int, client: Any
) -> Generator[Finished, None, None]:
    """Run ``count`` jobs on the Dask client if there is one, else in ``workers`` local processes."""
    batches = _Batches(study, jobs, count)
    if client is not None:
        with dask_cluster(client) as cluster:
            yield from _run_on(cluster.submit, cluster.workers, study, batches)
    elif (processes := min(workers, count)) > 1:
        with local_pool(processes, preload=("numba",) if study.recipe.plans else ()) as pool:
            yield from _run_on(pool.submit, lambda: processes, study, batches)
    else:
        while batches.left:
            batch, drops = batches.take(1)
            yield batches.finish(batch, *_timed(study.recipe, drops))


class _Batches:
    """Cuts the jobs into batches of about BATCH_SECONDS, and shorter ones so that all end together."""

    def __init__(self, study: Study, jobs: Iterator[Job], count: int) -> None:
        self.left = count
        self._study = study
        self._jobs = jobs
        self._size = 1

    def take(self, in_flight: int) -> tuple[list[Job], list[Task]]:
        batch = list(itertools.islice(self._jobs, max(1, min(self._size, self.left // in_flight))))
        self.left -= len(batch)
        study = self._study
        return batch, [(study.scenarios[point], study.power_models[point], number) for point, number in batch]

    def finish(self, batch: list[Job], outcomes: list[list[Measurement]], seconds: float) -> Finished:
        fitting = int(len(batch) * BATCH_SECONDS / max(seconds, 1e-6))
        self._size = min(fitting, 2 * len(batch))  # the next points may cost far more
        return list(zip(batch, outcomes, strict=True))


def _run_on(
    submit: Callable[..., Future[Any]], workers: Callable[[], int], study: Study, batches: _Batches
) -> Iterator[Finished]:
    """``workers`` says how many tasks can run at the moment."""
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def start(function: Callable[..., Any], *arguments: Any) -> Any:
        future = submit(function, *arguments)
        future.add_done_callback(arrived.put)
        return future

    def next_arrival() -> Any:
        try:
            return arrived.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None

    if study.recipe.plans:
        # One worker fills Numba's cache, and the others load from it.
        warming = start(compile_planner, {scenario.fading for scenario in study.scenarios})
        while next_arrival() is None:
            workers()  # a cluster warns if it has none
        warming.result()
    running: dict[Any, list[Job]] = {}
    while batches.left or running:
        in_flight = TASKS_PER_WORKER * workers()
        while batches.left and len(running) < in_flight:
            batch, drops = batches.take(in_flight)
            running[start(_timed, study.recipe, drops)] = batch
        if (future := next_arrival()) is not None:
            yield batches.finish(running.pop(future), *future.result())


def _timed(recipe: Recipe, drops: Sequence[Task]) -> tuple[list[list[Measurement]], float]:
    start = time.perf_counter()
    return evaluate(recipe, drops), time.perf_counter() - start
