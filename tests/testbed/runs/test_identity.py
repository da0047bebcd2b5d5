"""No figure outlives a change to what it was computed from."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from galvanic.instruments import BenchFile
from galvanic.pipeline import synthetic_cohort
from galvanic.pipeline.storage import load_arrays, save_arrays
from galvanic.pipeline.weights import current_weights
from galvanic.testbed import emulate_bench, run
from galvanic.testbed.runs import tasks

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data.people": 2, "data.probes": 1, "receiver.keys": "none"}
SEARCH = {"search.link.current_ma": {"from": 1e-4, "to": 1, "tolerance_pct": 100}, "expect.link_snr_db.min": 20}


@pytest.mark.skipif(os.name == "nt", reason="a symbolic link needs privileges on Windows")
def test_a_person_who_is_added_as_a_linked_folder_is_scored(small, tmp_path):
    (tmp_path / "cohort").mkdir()
    changes = {"data.source": tmp_path / "cohort", "data.sample_rate_hz": 360, "receiver.keys": "none"}
    for count, recording in enumerate(synthetic_cohort(4, 1)[::3], 1):
        (tmp_path / f"p{count}").mkdir()
        np.save(tmp_path / f"p{count}" / "a.npy", recording.ecg.between(0, 20).samples)
        (tmp_path / "cohort" / f"p{count}").symlink_to(tmp_path / f"p{count}")
        if count > 2:
            assert run(small, changes, out=tmp_path / f"run-{count}").table.people[0] == count


def test_a_replay_is_known_by_its_captures_and_not_by_their_path(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with emulate_bench() as emulator:
        Path("bench.toml").write_text(tomli_w.dumps(emulator.bench_file()))
        run(small, FEW | {"touch.duration_s": 4}, out="captured", bench="bench.toml")
        assert run(replay="captured").table.rank1_pct[0] == run(replay="captured", out="out").table.rank1_pct[0] == 100
        shutil.rmtree("captured")
        emulator.rewire("open")
        run(small, FEW | {"touch.duration_s": 4}, out="captured", bench="bench.toml")
    assert run(replay="captured").table.rank1_pct[0] == 0
    with pytest.raises(ValueError, match="a replay of other captures"):
        run(replay="captured", out="out")


@pytest.fixture
def stopped_search(small, tmp_path, monkeypatch):
    evaluate, calls = tasks.evaluate, []

    def stopped_at_the_third(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(tasks, "evaluate", stopped_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        run(small, FEW | SEARCH, out=tmp_path / "out")
    calls.clear()
    calls += [1] * 10
    return calls


@pytest.mark.parametrize("name", ["unet", "cohort"])
def test_a_search_is_not_resumed_under_other_weights(small, stopped_search, tmp_path, monkeypatch, name):
    arrays, metadata = load_arrays(current_weights(name).path, "weights")
    save_arrays(tmp_path / f"weights/{name}.safetensors", "weights", {k: -v for k, v in arrays.items()}, metadata)
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path / "weights"))
    with pytest.raises(ValueError, match="under other weights"):
        run(small, FEW | SEARCH, out=tmp_path / "out")


def test_steps_from_another_version_are_taken_again(small, stopped_search, tmp_path, monkeypatch):
    monkeypatch.setattr("galvanic.testbed.point.cache._source_hash", lambda: "another")
    assert run(small, FEW | SEARCH, out=tmp_path / "out").table.search_steps[0] == len(stopped_search) - 10


def test_a_table_that_is_open_in_excel_stops_no_run(small, tmp_path, monkeypatch, caplog):
    replace = os.replace

    def as_on_windows(source, target):
        if Path(target).name == "results.csv" and Path(target).exists():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        assert run(small, FEW | {"sweep.seed": [1, 2]}, out=tmp_path).is_complete
    assert "results.new.csv" in caplog.text
    assert len(pd.read_csv(tmp_path / "results.new.csv")) == 2
    run(small, FEW | {"sweep.seed": [1, 2]}, out=tmp_path)
    assert [len(pd.read_csv(path)) for path in tmp_path.glob("*.csv")] == [2]


def test_a_run_is_not_resumed_once_a_capacitor_is_put_in_series(small, tmp_path):
    class Wire:
        sample_rate_hz, max_samples, full_scale_v = 2e6, 65536, 1.0

        def play(self, volts):
            return 0.01 * np.pad(volts, (50, 0)) + np.random.default_rng(0).normal(0, 1e-6, len(volts) + 50)

        def off(self): ...

    wiring = {"connected": "phantom", "series_ohm": 500, "preamplifier_gain": 1}
    changes = FEW | {"link.current_ma": 0.1, "touch.duration_s": 3}
    run(small, changes, out=tmp_path, bench=BenchFile(device=Wire(), **wiring))
    with pytest.raises(ValueError, match="wired otherwise"):
        run(small, changes, out=tmp_path, bench=BenchFile(device=Wire(), series_nf=10, **wiring))


def test_points_that_differ_in_an_equalizers_options_do_not_share_captures(small, tmp_path):
    sweep = {"sweep.options.zf.max_boost_db": [0.1, 20], "link.carrier_hz": 100e3, "touch.duration_s": 2}
    with emulate_bench() as emulator:
        (tmp_path / "bench.toml").write_text(tomli_w.dumps(emulator.bench_file()))
        captured = run(small, FEW | sweep, out=tmp_path / "captured", bench=tmp_path / "bench.toml")
    capped, flat = captured.table.evm_pct
    assert capped > flat  # a boost of 0.1 dB leaves the body's tilt in the band
    assert list(run(replay=tmp_path / "captured", out=tmp_path / "replayed").table.evm_pct) == [capped, flat]
