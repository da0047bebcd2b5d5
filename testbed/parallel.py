"""Worker processes on this machine, and a `map` that shares its items with them. Results do not depend on their number.

The workers are loky's, which start afresh and do not import the caller's script, so it needs no `__main__` guard.
"""

import contextlib
import gc
import importlib
import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ..pipeline.progress import track

T = TypeVar("T")
R = TypeVar("R")
WORKER_KILLED = "a worker was killed, perhaps for lack of memory. Try again with fewer --jobs"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED = 2  # items for each worker, so that none waits while this process works on its own
_helpers: ContextVar[Sequence["Worker"]] = ContextVar("helpers", default=())
_held: dict[str, Any] = {}  # in a worker, the arguments that it was last sent


class Worker:
    """One process. It holds on to its last keyword arguments, so that a large one travels only when it changes."""

    def __init__(self, preload: str) -> None:
        self._preload = preload
        self._futures: list[Future[Any]] = []
        self._start()

    def submit(self, function: Callable[..., R], *arguments: Any, **shared: Any) -> Future[R]:
        from joblib.externals.loky import BrokenProcessPool

        changed = {name: value for name, value in shared.items() if self._sent.get(name, self) is not value}
        try:
            future = self._executor.submit(_call, function, arguments, changed, list(shared))
        except BrokenProcessPool:
            self.close()
            self._start()
            return self.submit(function, *arguments, **shared)
        self._sent |= changed
        self._futures = [*(earlier for earlier in self._futures if not earlier.done()), future]
        return future

    @property
    def load(self) -> int:
        """How many calls it has yet to finish."""
        return sum(not future.done() for future in self._futures)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()

    def _start(self) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(
            1, initializer=_start_up, initargs=(self._lifeline[0], self._preload), env=_ONE_THREAD
        )
        self._sent: dict[str, Any] = {}
        self._executor.submit(int)  # so that it starts now, while this process has other things to do


@contextlib.contextmanager
def started(count: int, preload: str) -> Iterator[list[Worker]]:
    """So many workers, which import the module `preload` at once. `shared_map` uses them inside the block."""
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(contextlib.closing(Worker(preload))) for _ in range(count)]
        stack.callback(_helpers.reset, _helpers.set(workers))
        yield workers


def shared_map(function: Callable[[T], R], items: Sequence[T], label: str, *, share: bool = True) -> list[R]:
    """`function` of each item, in order. This process works too, and reports the progress under `label`."""
    from joblib.externals.loky import BrokenProcessPool

    workers = _helpers.get() if share else ()
    results: dict[int, R] = {}
    futures: dict[int, Future[R]] = {}
    for index in track(range(len(items)), label, len(items)):
        worker = min(workers, key=lambda worker: worker.load, default=None)
        fair_share = (len(items) - index - 1) / max(len(workers), 1)  # the last item is always this process's
        if worker and worker.load < min(_QUEUED, fair_share):
            futures[index] = worker.submit(_apply, items[index], function_=function)
        else:
            results[index] = function(items[index])
    try:
        return [futures[index].result() if index in futures else results[index] for index in range(len(items))]
    except BrokenProcessPool:
        raise RuntimeError(WORKER_KILLED) from None


def _apply(item: T, function_: Callable[[T], R]) -> R:
    return function_(item)


def _call(function: Callable[..., R], arguments: Sequence[Any], changed: dict[str, Any], names: list[str]) -> R:
    _held.update(changed)
    return function(*arguments, **{name: _held[name] for name in names})


def _start_up(lifeline: Connection, preload: str) -> None:
    def end_with_parent() -> None:
        """The system closes the pipe when the parent dies, so a killed run leaves no worker behind."""
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    # Loky would take the growth from torch and the caches for a leak, and restart the worker without its arguments.
    vars(importlib.import_module("joblib.externals.loky.process_executor"))["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    gc.set_threshold(100_000)  # or the imports would be searched for garbage many times as they load
    importlib.import_module(preload)
