"""One point as a piece of work, the same in any process."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..experiment.settings import Settings
from ..point.cache import code_version
from ..point.evaluation import evaluate
from ..point.inputs import Inputs
from ..point.probes import Spread
from ..point.transport import OpenPassage

log = logging.getLogger("galvanic")
# Thread limits, torch's seed and the memory cache belong to the process, so it computes one point at a time.
_ONE_AT_A_TIME = threading.Lock()


class Task(NamedTuple):
    place: int  # in the sweep
    settings: Settings
    inputs: Inputs


class Outcome(NamedTuple):
    place: int
    result: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What the tasks of one run have in common."""

    run_id: str
    open_passage: OpenPassage
    fatal: tuple[type[Exception], ...]

    def compute(self, task: Task, spread: Spread = map) -> Outcome:
        """A point that fails gives its reason, unless the error is one that stops the run."""
        import scipy.linalg  # noqa: F401 - the limit on threads holds only for a BLAS that is loaded already
        from threadpoolctl import threadpool_limits

        try:
            with _ONE_AT_A_TIME, threadpool_limits(1):
                passage = self.open_passage(task.settings, task.inputs)
                result = evaluate(task.settings, task.inputs, passage, self.run_id, spread)
        except self.fatal:
            raise
        except Exception as error:
            log.debug("point %d failed", task.place, exc_info=True)
            return failure(task.place, error)
        return Outcome(task.place, result | {"code": code_version()})


Compute = Callable[[Iterable[Task], Job], Iterator[Outcome]]
"""Gives the outcomes in any order."""


def failure(place: int, error: BaseException) -> Outcome:
    reason = " ".join(f"{type(error).__name__}: {error}".split())
    return Outcome(place, {"error": reason, "code": code_version()})
