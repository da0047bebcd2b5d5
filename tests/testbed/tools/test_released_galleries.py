"""Galleries of each stored version. The expected scores are those that release 0.2.0 gave."""

import shutil

import numpy as np
import pytest

from galvanic.pipeline import IDENTIFIERS, Ecg, synthetic_cohort
from galvanic.pipeline.receiver import Receiver
from galvanic.testbed import calibrate, enroll, identify, live, migrate, verify
from galvanic.testbed.tools.bench import write_series

COHORT = synthetic_cohort(10, 4)
RELEASED_STATES = "waaaaaaaalll"
RELEASED_SCORES = [0, 0.6882, 0.6893, 0.7137, 0.7223, 0.7439, 0.5129, 0.17, 0.0342, 0.0536, 0.0504, 0.0484]


def ecg_of(person, start_s=0, duration_s=10):
    return COHORT[3 * person].ecg.between(start_s, start_s + duration_s)


def figures(matches):
    return [*(match.score for match in matches), matches[0].threshold]


@pytest.fixture
def calibrated(fixtures, tmp_path):
    """ann and bo, with eight others, for 20 % of false accepts."""
    return shutil.copy(fixtures / "stored/version-2/calibrated.gallery", tmp_path)


def test_version_2_keeps_its_scores_even_as_people_are_added(calibrated):
    assert figures(identify(calibrated, ecg_of(0, 20))) == pytest.approx([0.9934, 0.3068, 0.3774], abs=1e-3)
    enroll(calibrated, "cy", ecg_of(2, 40))
    assert figures(identify(calibrated, ecg_of(0, 20))) == pytest.approx([0.9933, 0.3161, 0.0099, 0.4016], abs=1e-3)
    with pytest.raises(ValueError, match="39 people to show 1 %"):
        calibrate(calibrated)


def test_version_2_keeps_its_decisions_on_a_stream(calibrated):
    swapped = Ecg(np.concatenate([ecg_of(person, 20, 6).samples for person in (0, 1)]), 360)
    statuses = list(live(calibrated, "ann", swapped, fast=True))
    assert "".join(status.state[0] for status in statuses) == RELEASED_STATES
    assert [status.score for status in statuses] == pytest.approx(RELEASED_SCORES, abs=1e-3)


def test_a_threshold_that_is_passed_means_on_a_new_gallery_what_it_meant(tmp_path, caplog):
    (others := tmp_path / "others").mkdir()
    for person in range(2, 10):
        write_series(others / f"{person}.csv", "ecg", ecg_of(person).samples, 360)
    for person, name in enumerate(["ann", "bo"]):
        enroll(tmp_path / "g", name, ecg_of(person))

    receiver, probe = Receiver(identifier=IDENTIFIERS["cosine"]), ecg_of(0, 20)
    scorer = receiver.enrol([receiver.beats([ecg_of(person)]) for person in (0, 1)], np.random.default_rng(0))
    (cosines,) = scorer([receiver.features(receiver.beats([probe]))[0].identity])
    assert figures(identify(tmp_path / "g", probe, threshold=0.7)) == pytest.approx([*cosines, 0.7], abs=1e-5)
    assert "not the scale of the gallery's own" in caplog.text

    calibrate(tmp_path / "g", others, false_accept_pct=20)
    assert figures(identify(tmp_path / "g", probe, threshold=0.3)) == pytest.approx([0.9934, 0.3068, 0.3], abs=1e-3)


def test_a_migrated_gallery_is_as_if_its_people_had_enrolled_today(galvanic, calibrated, tmp_path):
    before = (tmp_path / "calibrated.gallery").read_bytes()
    status, out, err = galvanic("migrate", "--gallery", calibrated, "--out", "new")
    assert (status, "for 20 %" in out, "calibrate --others" in err) == (0, True, True)
    assert (tmp_path / "calibrated.gallery").read_bytes() == before
    assert galvanic("migrate", "--gallery", calibrated, "--out", "new").status == 2
    for person, name in enumerate(["ann", "bo"]):
        enroll("fresh", name, ecg_of(person), changes={"receiver.false_accept_pct": 20})
    assert identify("new", ecg_of(0, 20)) == identify("fresh", ecg_of(0, 20))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_version_knows_its_person_before_and_after_it_is_migrated(fixtures, tmp_path, version, caplog):
    path = shutil.copy(fixtures / f"stored/version-{version}/people.gallery", tmp_path)
    ann = Ecg(np.load(fixtures / "stored/version-1/ann-again.npy"), 360)
    for _ in range(2):
        assert [match.name for match in identify(path, ann) if match.accepted] == ["ann"]
        migrate(path)
    assert "changed since" not in caplog.text


def test_version_3_keeps_the_scores_that_it_gave_when_it_was_written(fixtures):
    ann = Ecg(np.load(fixtures / "stored/version-1/ann-again.npy"), 360)
    matches = identify(fixtures / "stored/version-3/people.gallery", ann)
    assert figures(matches) == pytest.approx([0.6753, -0.43, 0.365], abs=1e-3)


def test_version_1_keeps_its_people_when_it_is_changed(fixtures, tmp_path, caplog):
    stored = fixtures / "stored/version-1"
    path = shutil.copy(stored / "people.gallery", tmp_path)
    assert enroll(path, "cy", ecg_of(2)) == ["ann", "bo", "cy"]
    assert "moves to the current network" in caplog.text
    assert verify(path, "ann", Ecg(np.load(stored / "ann-again.npy"), 360)).accepted
