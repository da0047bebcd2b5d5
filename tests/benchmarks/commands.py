"""Whole commands, from the call to the finished report, each with an empty cache."""

import tempfile
from functools import partial
from pathlib import Path

from processes import cost_of, median_costs

from galvanic.pipeline import find_database


def measure():
    for arguments in (["--help"], ["channel"]):
        yield f"`galvanic {arguments[0]}`", str(*median_costs(partial(cost_of, *arguments, cache=""))), ""
    yield "`galvanic demo`", str(*median_costs(partial(_afresh, "demo"))), ""
    if find_database("mitdb"):
        yield _beside("a point on all of mitdb", ["--set", "data.source=mitdb"], "`--jobs 1`", ["--jobs", 1])
    yield _beside("40 bodies, 20 synthetic people", _bodies(40), "`--jobs 1`", ["--jobs", 1])

    few, many = median_costs(*(partial(_afresh, "run", *_people(count)) for count in (100, 1000)))
    ratio = many.seconds / few.seconds
    yield "1,000 synthetic people, one probe each", f"{many}: {ratio:.1f} times the peer's", f"100 people: {few}"


def _beside(what, arguments, peer, more):
    ours, other = median_costs(partial(_afresh, "run", *arguments), partial(_afresh, "run", *arguments, *more))
    return what, str(ours), f"{peer}: {other}"


def _bodies(count):
    return ["--set", f"sweep.body.sample={{from = 1, to = {count}}}", "--set", "data.people=20"]


def _people(count):
    return ["--set", f"data.people={count}", "--set", "data.probes=1"]


def _afresh(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        return cost_of(*arguments, "--out", Path(folder) / "run", cache=Path(folder) / "cache")
