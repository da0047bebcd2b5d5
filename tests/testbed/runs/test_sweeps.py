import contextlib
import ctypes
import errno
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from filelock import FileLock

from galvanic.testbed import load_run, run
from galvanic.testbed.runs import cluster, tasks
from galvanic.testbed.runs import folder as run_folder

pytestmark = pytest.mark.usefixtures("no_report")
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
COMMAND = [sys.executable, "-c", "from galvanic.testbed.cli import main; main()"]
HALVING = """
import pathlib

FILES = ["gain.txt"]
GAIN = float(pathlib.Path(__file__).with_name("gain.txt").read_text())
DENOISERS = {"halved": lambda: lambda ecg: ecg.with_samples(GAIN * ecg.samples)}
"""


@pytest.fixture
def sweep(small, tmp_path):
    settings = small | {"noise": {"kind": "mixed"}, "sweep": {"seed": [1, 2], "link.current_ma": [0.01, 0.05, 0.5, 1]}}
    (tmp_path / "sweep.toml").write_text(tomli_w.dumps(settings))
    return tmp_path / "sweep.toml"


@pytest.fixture
def unbroken(sweep, tmp_path):
    return (run(sweep, out=tmp_path / "unbroken").folder / "results.csv").read_bytes()


@pytest.fixture
def evaluated(monkeypatch):
    """The settings of each point that is computed from here on."""
    seen, evaluate = [], tasks.evaluate
    monkeypatch.setattr(
        tasks, "evaluate", lambda settings, *rest: (seen.append(settings), evaluate(settings, *rest))[1]
    )
    return seen


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("stop", [pytest.param("interrupt", marks=POSIX), "kill"])
@pytest.mark.slow
def test_a_stopped_sweep_resumes_to_the_same_file(sweep, unbroken, evaluated, tmp_path, stop):
    results = tmp_path / "out/results.csv"
    with subprocess.Popen([*COMMAND, "run", sweep, "--out", results.parent], stderr=subprocess.PIPE) as program:
        wait_for(results.exists)
        program.send_signal(signal.SIGINT) if stop == "interrupt" else program.kill()
        assert b"Traceback" not in program.communicate()[1]
    done = load_run(results.parent).done
    assert 0 < done < 8
    assert pd.read_csv(results).table.str.startswith("incomplete").all()
    run(sweep, out=results.parent)
    assert (results.read_bytes(), len(evaluated)) == (unbroken, 8 - done)


def test_a_full_disk_loses_nothing(galvanic, sweep, unbroken, monkeypatch):
    save_json = run_folder.save_json

    def until_full(path, *rest, **options):
        if path.name == "00003.json":
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        save_json(path, *rest, **options)

    with monkeypatch.context() as patch:
        patch.setattr(run_folder, "save_json", until_full)
        status, _, err = galvanic("run", sweep, "--out", "out")
    assert (status, len(pd.read_csv("out/results.csv"))) == (1, 3)
    assert "No space left" in err
    assert galvanic("run", sweep, "--out", "out").status == 0
    assert Path("out/results.csv").read_bytes() == unbroken


def test_a_failed_point_is_recorded_while_the_others_go_on_and_is_tried_again(galvanic, sweep, unbroken, monkeypatch):
    evaluate = tasks.evaluate
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "evaluate", lambda s, *rest: 1 / 0 if s.link.current_ma == 0.01 else evaluate(s, *rest))
        status, _, err = galvanic("run", sweep, "--out", "out")
    table = pd.read_csv("out/results.csv")
    assert (status, table.rank1_pct.count(), set(table.table)) == (1, 6, {"incomplete: 6 of 8 points"})
    assert "ZeroDivisionError" in table.error[0]
    assert "incomplete" in err
    run(sweep, out="out")
    assert Path("out/results.csv").read_bytes() == unbroken


def test_a_finished_sweep_is_not_computed_again_but_a_damaged_point_is(sweep, unbroken, evaluated, tmp_path):
    run(sweep, out=tmp_path / "unbroken")
    assert not evaluated
    (tmp_path / "unbroken/points/00002.json").write_text('{"format": "galv')
    run(sweep, out=tmp_path / "unbroken")
    assert ((tmp_path / "unbroken/results.csv").read_bytes(), len(evaluated)) == (unbroken, 1)


@pytest.mark.slow
def test_enrolment_is_done_once_and_kept_on_disk_under_what_it_depends_on(small, tmp_path, monkeypatch):
    from galvanic.pipeline.identifiers.forest_wavelet import ForestWavelet
    from galvanic.testbed.point import cache

    fits, fit = [], ForestWavelet.fit
    monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(ForestWavelet, "fit", lambda *arguments: (fits.append(1), fit(*arguments))[1])
    cases = [
        {"sweep.body.preset": ["child", "adult"]},
        {"link.modem": "qpsk"},
        {"receiver.denoiser": "iir"},
        {"data.people": 3},
    ]
    for number, (changes, expected) in enumerate(zip(cases, [1, 1, 2, 3], strict=True)):
        cache._recent.clear()
        run(small, changes, out=tmp_path / str(number))
        assert len(fits) == expected
    monkeypatch.setattr(cache, "code_version", lambda: "another")
    run(small, out=tmp_path / "new code")
    assert len(fits) == 4


def test_a_folder_is_never_overwritten(small, tmp_path):
    results = run(small, out=tmp_path / "a").folder / "results.csv"
    before = results.read_bytes()
    with pytest.raises(ValueError, match="holds another experiment"):
        run(small, {"link.current_ma": 0.5}, out=tmp_path / "a")
    with FileLock(tmp_path / "a/.lock"), pytest.raises(ValueError, match="another process"):
        run(small, out=tmp_path / "a")
    (tmp_path / "a/manifest.json").unlink()
    with pytest.raises(ValueError, match="would overwrite"):
        run(small, out=tmp_path / "a")
    assert results.read_bytes() == before


def test_a_failed_expectation_exits_1(galvanic, sweep):
    assert galvanic("run", sweep, "--out", "out", "--set", "expect.probes={min=8,max=8}").status == 0
    status, _, err = galvanic("run", sweep, "--out", "out", "--set", "expect.link_snr_db.min=10")
    assert (status, err.count("at least 10 was expected")) == (1, 2)


@pytest.mark.slow
def test_two_jobs_give_the_same_file(sweep, unbroken, tmp_path, monkeypatch):
    monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / "empty"))
    assert (run(sweep, out=tmp_path / "out", jobs=2).folder / "results.csv").read_bytes() == unbroken


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
@pytest.mark.skipif(IS_WINE, reason="Dask waits for ever on the clock that Wine gives it")
def test_a_cluster_with_no_common_disk_gives_the_same_file_though_a_worker_is_killed(
    sweep, unbroken, tmp_path, monkeypatch
):
    import json
    import threading

    with contextlib.ExitStack() as stack:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / name))
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", tmp_path / "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", "0")
        victim, _ = (start(name, "worker", "--nthreads", "1", "--no-nanny") for name in "ab")
        wait_for(
            lambda: (tmp_path / "scheduler.json").exists() and (tmp_path / "scheduler.json").read_text().endswith("}")
        )
        address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, 60)
        # Its cache appears once it is at work on a point.
        killer = threading.Thread(target=lambda: (wait_for((tmp_path / "a/work").exists), victim.kill()))
        killer.start()
        finished = run(sweep, out=tmp_path / "out", scheduler=address)
        killer.join()

        # A plug-in and the file that it declares travel with the work.
        (tmp_path / "gain.txt").write_text("0.5")
        (tmp_path / "mine.py").write_text(HALVING)
        one = {"receiver.denoiser": "halved", "seed": 1, "link.current_ma": 1, "noise.kind": "none"}
        halved = run(sweep, one, out=tmp_path / "halved", scheduler=address, plugins=tmp_path / "mine.py")
        assert halved.table.ecg_snr_db[0] == pytest.approx(6.02, abs=0.1)
        assert list(tmp_path.glob("b/plugins/*/gain.txt"))
        assert victim.wait(5) != 0
    assert (finished.folder / "results.csv").read_bytes() == unbroken


@pytest.mark.parametrize("key", ["link.model", "link.design_body", "interference.file", "data.source"])
def test_a_dry_run_finds_a_missing_file(galvanic, key):
    status, out, err = galvanic("run", "--dry-run", "--set", f"{key}=absent.csv")
    assert (status, out, "absent.csv" in err) == (2, "", True)


@pytest.mark.parametrize(
    ("cause", "why"),
    [
        ("sweep.link.current_ma=[1e-9,1e-8]", "the link lost 100 % of its frames"),
        ("sweep.touch.duration_s=[0.1,0.2]", "no heartbeat was found in what arrived, mostly because"),
    ],
)
def test_a_run_whose_every_probe_fails_says_why_once(galvanic, cause, why):
    few = ["data.people=2", "data.probes=1", "receiver.identifier=wavelet-distance", "receiver.keys=none"]
    changes = [word for each in [*few, "receiver.denoiser=none", cause] for word in ("--set", each)]
    status, _, err = galvanic("run", "--out", "out", *changes)
    assert (status, err.count("Every probe failed"), err.count(why)) == (0, 1, 1)
