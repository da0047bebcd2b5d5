import shutil

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import Channel, to_touchstone
from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import run
from galvanic.testbed.point import cache

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("protocol", ["later", "random-beats"])
def test_a_run_folder_replays_with_no_data_no_measured_file_and_no_model(small, bench, tmp_path, monkeypatch, protocol):
    lab = tmp_path / "lab"
    for recording in synthetic_cohort(2, 3):
        (lab / "data" / recording.person[-1]).mkdir(parents=True, exist_ok=True)
        samples = recording.ecg.between(0, 20).samples.copy()
        samples[5000:5050] = np.nan
        np.save(lab / "data" / recording.person[-1] / "only.npy", samples)
    (lab / "arm.s2p").write_text(to_touchstone(Channel().response(np.geomspace(1e5, 1e6, 9)), "a model"))
    changes = {
        "data": {"source": str(lab / "data"), "sample_rate_hz": 360, "protocol": protocol, "probes": 5},
        "noise.kind": "white",
        "link.model": str(lab / "arm.s2p"),
    }
    first = run(small, changes, out=lab / "run", bench=bench).table
    assert first.frame_loss_pct[0] == 0

    shutil.move(lab / "run", tmp_path / "elsewhere")
    shutil.rmtree(lab)
    cache._recent.clear()
    monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / "empty"))
    monkeypatch.delattr(Channel, "response")
    pd.testing.assert_frame_equal(run(replay=tmp_path / "elsewhere", out=tmp_path / "again").table, first)
