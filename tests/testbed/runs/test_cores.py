import os
import subprocess
import sys

import pytest

from galvanic.testbed import run
from galvanic.testbed.point import probes
from galvanic.testbed.runs import workers

pytestmark = pytest.mark.usefixtures("no_report")
SCRIPT = """
import galvanic.testbed.runs.runner
from galvanic.testbed import run

galvanic.testbed.runs.runner.build_report = lambda folder: None
print("started")
run({settings}, out="two", jobs=2)
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_gets_the_same_file_from_two_cores_within_one_point(small, tmp_path):
    settings = small | {"data": {"people": 12}, "noise": {"kind": "mixed"}, "link": {"current_ma": 0.01}}
    alone = run(settings, out=tmp_path / "one", jobs=1)
    assert alone.table.probes[0] > 2 * probes._BATCH_SEGMENTS  # so that both processes take some
    (tmp_path / "script.py").write_text(SCRIPT.format(settings=settings))
    said = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (said.stdout, said.stderr) == ("started\n", "")
    assert (tmp_path / "two/results.csv").read_bytes() == (tmp_path / "one/results.csv").read_bytes()


@pytest.mark.slow
def test_an_own_denoiser_is_called_in_this_process_however_large_the_work(small, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_SAMPLES_FOR_A_CORE", 1)
    callers = []

    def denoiser(ecg):
        callers.append(os.getpid())
        return ecg

    run(small, {"receiver.denoiser": denoiser, "sweep.seed": [1, 2, 3, 4]}, out=tmp_path)
    assert callers == [os.getpid()] * 4 * (4 + 8)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_no_more_cores_are_taken_than_are_allowed_or_than_the_work_can_use():
    allowed = os.sched_getaffinity(0)
    assert workers.cores_worth_using(100_000) == 1
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert workers.cores_worth_using(10**10) == 1
    finally:
        os.sched_setaffinity(0, allowed)
