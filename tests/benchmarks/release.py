"""Today's code beside the last release's, to catch a slowdown. It needs git and the repository's history."""

import io
import subprocess
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from processes import cost_of, median_costs

from galvanic.pipeline import find_database

RELEASE = "c564b91"
FOLDERS = ("channel", "instruments", "pipeline", "testbed", "fixtures/experiments")


def measure():
    source = "mitdb" if find_database("mitdb") else "synthetic"
    point = ["run", "--set", f"data.source={source}"]
    with tempfile.TemporaryDirectory() as name:
        release = _unpacked(Path(name))
        cost_of("channel", cache=release / "cache", package=release)  # compiles it, as installing would
        yield _row("`galvanic demo`", release, ["demo"], is_warm=False)
        yield _row(f"a warm point on 16 people of {source}", release, [*point, "--set", "data.people=16"])
        yield _row(f"a warm point on all of {source}, one core", release, [*point, "--jobs", 1])


def _row(what, release, arguments, is_warm=True):
    """A warm point finds its enrolment in the cache."""

    def cost(package):
        with tempfile.TemporaryDirectory() as folder:
            cache = (release if is_warm else Path(folder)) / ("cache-then" if package else "cache-now")
            return cost_of(*arguments, "--out", Path(folder) / "run", cache=cache, package=package)

    works = partial(cost, None), partial(cost, release)
    median_costs(*works, repeats=int(is_warm))
    now, then = median_costs(*works, repeats=5)
    return what, str(now), f"{RELEASE}: {then}, {then.seconds / now.seconds:.2f} times as long"


def _unpacked(folder):
    root, package = Path(__file__).parents[2], folder / "galvanic"
    archive = subprocess.run(["git", "archive", RELEASE, *FOLDERS], cwd=root, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(package, filter="data")
    (package / "fixtures" / "experiments").rename(package / "examples")
    (package / "__init__.py").touch()
    return folder
