"""Points on a Dask cluster."""

import logging
import warnings
from typing import Any

from .tasks import Job, Result, Task, compute_from_parts, in_parts

log = logging.getLogger("galvanic")


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ValueError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None


class Cluster:
    """The data travels as tasks of its own, so the scheduler can hand it out again when a worker dies."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._shared: dict[str, tuple[Any, Any]] = {}  # by name: the last value that was sent, and its future
        if not client.nthreads():
            log.info("waiting for workers to join the scheduler")
            client.wait_for_workers(1)

    @property
    def capacity(self) -> int:
        return 2 * len(self._client.nthreads()) + 2

    def submit(self, task: Task, job: Job) -> Any:
        own, shared = in_parts(task, job)
        for name, value in shared.items():
            if name not in self._shared or self._shared[name][0] is not value:
                with warnings.catch_warnings(action="ignore"):  # that the graph is large
                    self._shared[name] = value, self._client.submit(_Parcel(value), pure=False)
        futures = {name: future for name, (_, future) in self._shared.items()}
        return self._client.submit(_on_worker, _Parcel(own), pure=False, **futures)


class _Parcel:
    """Dask looks inside arguments for work to do. It leaves this alone."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __call__(self) -> Any:
        return self._content


def _on_worker(own: _Parcel, **shared: Any) -> Result:
    return compute_from_parts(*own(), **shared)
