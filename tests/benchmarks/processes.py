"""The cost of a whole command, as a user would start it. It needs a POSIX system."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

from timing import duration

MAIN = "from galvanic.testbed.cli import main; main()"


class Cost(NamedTuple):
    seconds: float
    peak_gb: float  # of the largest process

    def __str__(self):
        return f"{duration(self.seconds)}, {self.peak_gb:.2f} GB"


def cost_of(*arguments, cache, package=None, status=0):
    """A `galvanic` folder inside `package` takes the place of the installed one."""
    environment = os.environ | {"GALVANIC_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    if package:
        environment["PYTHONPATH"] = str(package)
    command, started = [sys.executable, "-c", MAIN, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, code, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(code) == status, arguments
    return Cost(time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))


def median_costs(*works, repeats=3):
    """The median time and the greatest memory of each work. They take turns."""
    rounds = [[work() for work in works] for _ in range(repeats)]
    return [
        Cost(statistics.median(cost.seconds for cost in costs), max(cost.peak_gb for cost in costs))
        for costs in zip(*rounds, strict=True)
    ]
