"""Where a run's points are computed, and in which order."""

import contextlib
import multiprocessing
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

from .. import parallel
from ..experiment.seeds import digest
from ..experiment.settings import Settings
from ..point.enrolment import enrolment_settings
from ..transport.backend import Reach
from . import tasks
from .cluster import Cluster, connect
from .tasks import Job, Result, Task, compute_from_parts, failure, in_parts

_SAMPLES_FOR_A_CORE = 1_500_000  # of probes. Fewer are done in the time that a worker takes to start
OnResult = Callable[[Task, Result], Task | None]
"""Takes each result as it comes, and gives the task that follows from it, as a search's next step does."""


class Workers(NamedTuple):
    compute: Callable[[Iterable[Task], Job, OnResult], None]
    order: list[int]


@dataclass(frozen=True)
class Request:
    """What the user asked for. With neither, it is as many cores as the work can use."""

    jobs: int | None
    scheduler: str | None
    reach: Reach

    def __post_init__(self) -> None:
        jobs = 1 if self.jobs is None else self.jobs
        if jobs < 1:
            raise ValueError(f"--jobs takes 1 or more, not {jobs}.")
        if self.scheduler and (jobs > 1 or self.reach < Reach.CLUSTER):
            raise ValueError("of --jobs, --scheduler, --bench and --replay, choose one.")
        if jobs > 1 and self.reach < Reach.MACHINE:
            raise ValueError("a bench plays one burst at a time: of --jobs and --bench, choose one.")

    @contextlib.contextmanager
    def workers(self, points: Sequence[Settings], pending: list[int], samples: int) -> Iterator[Workers]:
        """For the `pending` points, whose probes hold so many `samples` in all."""
        if self.reach == Reach.PROCESS or not pending:
            yield Workers(_one_by_one, pending)
            return
        if self.scheduler:
            with connect(self.scheduler) as client:
                yield Workers(partial(_side_by_side, Cluster(client)), _leaders_first(points, pending))
            return

        # A user's own object may count its calls, or hold what cannot travel, so it stays here unless they ask.
        has_own_methods = any(points[index].has_own_methods for index in pending)
        cores = self.jobs or (1 if has_own_methods else cores_worth_using(samples))
        # Whole points leave nothing serial, but have to be many enough to keep every core busy.
        if cores > 1 and len(pending) >= (2 if has_own_methods else 2 * cores):
            with parallel.started(min(cores, len(pending)), tasks.__name__) as workers:
                yield Workers(partial(_side_by_side, _Cores(workers)), _leaders_first(points, pending))
        else:
            with parallel.started(cores - 1, tasks.__name__):
                yield Workers(_one_by_one, by_data(points, pending))


def cores_worth_using(samples: int) -> int:
    """Of those that this process is allowed, for so many samples of probes."""
    wanted = samples // _SAMPLES_FOR_A_CORE
    if wanted < 2 or multiprocessing.current_process().daemon:  # a pool's worker may start no processes
        return 1
    from joblib import cpu_count

    return min(wanted, cpu_count())


def _one_by_one(first_tasks: Iterable[Task], job: Job, on_result: OnResult) -> None:
    """In this process. Any workers help with each point's enrolment and probes."""
    task: Task | None
    for task in first_tasks:
        while task:
            task = on_result(task, job.compute(task.settings, task.inputs))


class _Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks it takes to keep it busy."""

    def submit(self, task: Task, job: Job) -> Any:
        """A future."""


class _Cores:
    def __init__(self, workers: Sequence[parallel.Worker]) -> None:
        self._workers = workers
        self.capacity = len(workers)

    def submit(self, task: Task, job: Job) -> Any:
        own, shared = in_parts(task, job)
        return min(self._workers, key=lambda worker: worker.load).submit(compute_from_parts, *own, **shared)


def _side_by_side(executor: _Executor, first_tasks: Iterable[Task], job: Job, on_result: OnResult) -> None:
    waiting = iter(first_tasks)
    follow_ups: list[Task] = []
    finished: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
    running: list[Any] = []  # Dask cancels a future that no one holds
    while True:
        while len(running) < executor.capacity and (task := follow_ups.pop() if follow_ups else next(waiting, None)):
            running.append(executor.submit(task, job))
            running[-1].add_done_callback(lambda future, task=task: finished.put((task, future)))
        if not running:
            return
        with contextlib.suppress(queue.Empty):
            task, future = finished.get(timeout=1)  # on Windows, Ctrl-C does not end a wait without a timeout
            running.remove(future)
            if follow_up := on_result(task, _result_of(future, job)):
                follow_ups.append(follow_up)


def _result_of(future: Any, job: Job) -> Result:
    if future.cancelled():
        raise RuntimeError("the scheduler was lost. Saved points are kept: run the same command to resume.")
    error = future.exception()
    if error is None or isinstance(error, job.fatal):
        return future.result()
    return failure(RuntimeError(parallel.WORKER_KILLED) if isinstance(error, BrokenExecutor) else error)


def by_data(points: Sequence[Settings], indices: list[int]) -> list[int]:
    """Points with the same data and enrolment next to each other, so that memory has to hold only one such set."""
    first: dict[Any, int] = {}

    def rank(index: int) -> tuple[int, ...]:
        settings = points[index]
        keys = [settings.data, (settings.data, settings.seed), digest(enrolment_settings(settings))]
        return tuple(first.setdefault(key, index) for key in keys)

    return sorted(indices, key=rank)


def _leaders_first(points: Sequence[Settings], indices: list[int]) -> list[int]:
    """One point of each enrolment first, or every worker but one would wait for the same training."""
    ordered = by_data(points, indices)
    leaders: dict[str, int] = {}
    for index in ordered:
        settings = points[index]
        leaders.setdefault(digest(enrolment_settings(settings), settings.receiver.model_dump(mode="json")), index)
    leading = set(leaders.values())
    return sorted(ordered, key=lambda index: index not in leading)
