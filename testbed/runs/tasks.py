"""One point as a piece of work, the same in any process."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...pipeline.data.protocols import Split
from ...pipeline.noise.artifacts import NoiseBank
from ..experiment.settings import Settings
from ..plugins.guards import MethodError
from ..plugins.loading import Plugin, unbundle
from ..point.cache import code_version, weights_in_use
from ..point.evaluation import evaluate
from ..point.inputs import Inputs
from ..point.transport import OpenTransport

log = logging.getLogger("galvanic")
Result = dict[str, Any]
# Thread limits, torch's seed and the memory cache belong to the process, so it computes one point at a time.
_ONE_AT_A_TIME = threading.Lock()


class Task(NamedTuple):
    point: int  # its index in the sweep
    settings: Settings
    inputs: Inputs


@dataclass(frozen=True)
class Job:
    """What the tasks of one run have in common."""

    run_id: str
    open_transport: OpenTransport
    fatal: tuple[type[Exception], ...]
    weights: Mapping[str, str]
    bundles: Mapping[Plugin, Mapping[str, bytes]]  # the plug-ins' files, where workers may have no disk in common

    def compute(self, settings: Settings, inputs: Inputs) -> Result:
        """A point that fails gives its reason, unless the error is one that stops the run."""
        import scipy.linalg  # noqa: F401 - the limit on threads holds only for a BLAS that is loaded already
        from threadpoolctl import threadpool_limits

        try:
            if weights_in_use() != self.weights:
                raise RuntimeError("the weights are not those that the run began with. Check GALVANIC_WEIGHTS.")
            with _ONE_AT_A_TIME, threadpool_limits(1):
                for plugin, files in self.bundles.items():
                    unbundle(plugin, files)
                result = evaluate(settings, inputs, self.open_transport(settings, inputs), self.run_id)
        except self.fatal:
            raise
        except Exception as error:
            log.debug("a point failed", exc_info=True)
            return failure(error)
        return result | {"code": code_version()}


def compute_from_parts(settings: Settings, rest: Inputs, job: Job, split: Split, noise: NoiseBank | None) -> Result:
    """For a worker, to which the large parts of the inputs are sent apart, so that neighbouring points share them."""
    return job.compute(settings, replace(rest, split=split, noise=noise))


def in_parts(task: Task, job: Job) -> tuple[tuple[Settings, Inputs], dict[str, Any]]:
    """The arguments of `compute_from_parts`: the task's own, and those that it may share."""
    inputs = task.inputs
    rest = replace(inputs, split=Split([], []), noise=None)
    return (task.settings, rest), {"job": job, "split": inputs.split, "noise": inputs.noise}


def failure(error: BaseException) -> Result:
    kind = "" if type(error) in (ValueError, RuntimeError, MethodError) else f"{type(error).__name__}: "
    return {"error": " ".join(f"{kind}{error}".split()) or type(error).__name__, "code": code_version()}
