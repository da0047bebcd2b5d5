import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import Ecg, synthetic_cohort
from galvanic.testbed import ReadOptions, enroll, enroll_key, identify, inspect_file, recover_key
from galvanic.testbed.tools.bench import write_series

COHORT = synthetic_cohort(3, 4)


@pytest.fixture
def files(galvanic):
    """ann1.csv, ann2.csv, and likewise bo and cy; and hiss.csv."""
    for person, name in enumerate(["ann", "bo", "cy"]):
        for record in (1, 2):
            write_series(
                Path(f"{name}{record}.csv"), "ecg", COHORT[3 * person + record - 1].ecg.between(0, 20).samples, 360
            )
    write_series(Path("hiss.csv"), "ecg", np.random.default_rng(0).normal(size=7200), 360)


def test_a_gallery_accepts_its_people_and_rejects_others(galvanic, files):
    assert [galvanic("enroll", name, f"{name}1.csv").status for name in ("ann", "bo", "ann")] == [0, 0, 2]
    assert stat.S_IMODE(Path("people.gallery").stat().st_mode) == 0o600 or os.name == "nt"  # which has no such modes
    assert [galvanic("verify", name, "ann2.csv").status for name in ("ann", "bo", "dee")] == [0, 1, 2]
    assert galvanic("identify", "bo2.csv")[:2] == (0, "bo\n")
    assert galvanic("identify", "cy2.csv")[:2] == (1, "stranger\n")


def cannot_be_used(galvanic, file):
    assert (
        galvanic("enroll", "ann", "ann1.csv").status
        == galvanic("key", "enroll", "ann1.csv", "--helper", "h").status
        == 0
    )
    for command in (
        ["enroll", "x"],
        ["verify", "ann"],
        ["identify"],
        ["key", "enroll", "--helper", "x"],
        ["key", "recover", "--helper", "h"],
    ):
        status, out, err = galvanic(*command, file)
        assert (status, out) == (2, "")
        assert "holds no heartbeat" in err
    return json.loads(galvanic("inspect", file, "--json").out)["beats"] == 0


def test_white_noise_never_enrols_verifies_or_gives_a_key(galvanic, files):
    assert cannot_be_used(galvanic, "hiss.csv")


def test_nor_does_mains_hum_from_a_real_board(galvanic, files, samples):
    assert cannot_be_used(galvanic, samples / "ecg/ad8232_no_heartbeat.csv")


def test_nor_does_an_eeg(galvanic, files, layouts):
    assert cannot_be_used(galvanic, layouts / "eeg_no_heart.edf")


def test_a_real_heartbeat_among_many_artifacts_is_not_taken_for_noise(real_ecg, tmp_path):
    enroll(tmp_path / "g", "ann", real_ecg / "ecgiddb/Person_14/rec_1.hea", options=ReadOptions(lead="1"))
    assert identify(tmp_path / "g", real_ecg / "ecgiddb/Person_14/rec_3.hea", options=ReadOptions(lead="1"))[0].accepted


def test_three_beats_are_too_few_to_enrol(tmp_path):
    with pytest.raises(ValueError, match=r"holds [23] beats"):
        enroll(tmp_path / "g", "ann", Ecg(COHORT[0].ecg.samples[:900], 360))


@pytest.mark.parametrize(
    ("name", "beats", "per_minute"), [("apple_watch.csv", (37, 38), 75), ("opensignals.txt", (28, 29), 78)]
)
def test_inspect_counts_the_beats_of_real_devices(samples, name, beats, per_minute):
    facts = inspect_file(samples / "ecg" / name)
    assert facts["beats"] in beats
    assert facts["heart_rate_bpm"] == pytest.approx(per_minute, abs=2)


def test_swapped_electrodes_still_verify_and_give_the_key(tmp_path):
    first, swapped = COHORT[0].ecg.between(0, 20), COHORT[1].ecg.with_samples(-COHORT[1].ecg.samples)
    enroll(tmp_path / "g", "ann", first)
    assert identify(tmp_path / "g", swapped)[0].accepted
    assert enroll_key(first, tmp_path / "h") == recover_key(swapped, tmp_path / "h")


def test_a_run_on_a_folder_resumes_from_anywhere_and_names_who_has_no_beats(galvanic, files, no_report, monkeypatch):
    Path("cohort").mkdir()
    for name in ("ann1", "bo1", "hiss"):
        Path(f"{name}.csv").rename(f"cohort/{name}.csv")
    settings = ["--set", "receiver.identifier=embedding-fixed"]
    status, _, err = galvanic("run", *settings, "--set", "data.source=cohort", "--out", "run")
    assert (status, "to enrol hiss." in err) == (0, True)
    monkeypatch.chdir("cohort")
    assert "0 of 1 points" in galvanic("run", *settings, "--set", "data.source=.", "--out", "../run").err
    assert "0 of 1 points" in galvanic("run", "../run/experiment.toml", "--out", "../run").err
    assert "would be read as data" in galvanic("run", "--set", "data.source=.").err
