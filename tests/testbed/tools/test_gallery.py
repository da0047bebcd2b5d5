import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import IDENTIFIERS, Ecg, load_database, synthetic_cohort
from galvanic.pipeline.data.protocols import split_recordings
from galvanic.pipeline.receiver import Receiver
from galvanic.testbed import calibrate, enroll, forget_updates, identify, verify
from galvanic.testbed.tools.bench import write_series
from galvanic.testbed.tools.gallery import files as gallery_files
from galvanic.testbed.tools.gallery.cosine import Calibration, Gallery, Template
from galvanic.testbed.tools.gallery.files import load_gallery
from galvanic.testbed.tools.recordings import usable_ecg, vectors_of

COHORT = synthetic_cohort(10, 4)


def ecg_of(person, start_s=0):
    return COHORT[3 * person].ecg.between(start_s, start_s + 10)


@pytest.fixture
def path(tmp_path):
    enroll(tmp_path / "people.gallery", "ann", ecg_of(0))
    return tmp_path / "people.gallery"


def test_a_gallery_outlives_a_change_of_weights(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(gallery_files, "weights_version", lambda identifier: "older")
        patch.setattr("galvanic.testbed.tools.gallery.commands.vectors_of", lambda ecg, identifier: np.eye(2))
        enroll(tmp_path / "g", "ann", ecg_of(0))
    assert identify(tmp_path / "g", ecg_of(0, 20))[0].accepted


def test_the_cosine_identifier_gives_the_scores_of_a_gallery_in_either_polarity(path):
    enroll(path, "bo", ecg_of(1))
    receiver, probes = Receiver(identifier=IDENTIFIERS["cosine"]), [ecg_of(0, 20), Ecg(-ecg_of(1, 20).samples, 360)]
    scorer = receiver.enrol([receiver.beats([ecg_of(person)]) for person in (0, 1)], np.random.default_rng(0))
    scores = scorer([features.identity for features in receiver.features(receiver.beats(probes))])
    expected = [[verify(path, name, probe).score for name in ("ann", "bo")] for probe in probes]
    np.testing.assert_allclose(scores, expected, atol=1e-5)
    assert scores.argmax(axis=1).tolist() == [0, 1]


def test_a_damaged_gallery_is_refused_and_left_as_it_is(path):
    path.write_bytes(damaged := path.read_bytes()[:-9] + b"123456789")
    with pytest.raises(ValueError, match="damaged"):
        enroll(path, "bo", ecg_of(1))
    assert path.read_bytes() == damaged


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")
def test_a_gallery_is_changed_and_locked_where_its_link_points(path):
    (link := path.with_name("link.gallery")).symlink_to(path)
    enroll(link, "bo", ecg_of(1))
    assert (link.is_symlink(), list(load_gallery(path).people)) == (True, ["ann", "bo"])
    assert not path.with_name(".link.gallery.lock").exists()


def test_a_first_version_gallery_keeps_its_people_when_it_is_changed(fixtures, tmp_path, caplog):
    stored = fixtures / "stored/version-1"
    path = shutil.copy(stored / "people.gallery", tmp_path)
    assert enroll(path, "cy", ecg_of(2)) == ["ann", "bo", "cy"]
    assert "moves to the current network" in caplog.text
    matches = identify(path, Ecg(np.load(stored / "ann-again.npy"), 360))
    assert [match.name for match in matches if match.accepted] == ["ann"]


def test_another_days_recording_is_added_whichever_way_up_it_is(path, caplog):
    changed = ecg_of(1)  # no day changes a heart so much, so only the added recording can explain a match
    before = verify(path, "ann", ecg_of(1, 20))
    enroll(path, "ann", changed, add=True)
    assert "would not have passed as ann" in caplog.text
    assert (before.accepted, verify(path, "ann", ecg_of(1, 20)).accepted) == (False, True)
    enroll(path, "ann", ecg_of(0), replace=True)
    enroll(path, "ann", Ecg(-ecg_of(0, 10).samples, 360), ecg_of(0), add=True)
    first, second = load_gallery(path).people["ann"]
    assert first.vectors[0] @ second.vectors[0] > 0.9
    with pytest.raises(ValueError, match="bo is not in"):
        enroll(path, "bo", changed, add=True)


def test_an_update_is_opt_in_takes_a_new_confident_match_and_can_be_undone(galvanic, path):
    for name, ecg in (("ann.csv", ecg_of(0, 20)), ("bo.csv", ecg_of(1))):
        write_series(Path(name), "ecg", ecg.samples, 360)
    before = path.read_bytes()
    assert galvanic("verify", "ann", "ann.csv").status == 0
    assert galvanic("verify", "ann", "bo.csv", "--update").status == 1
    assert galvanic("verify", "ann", "bo.csv", "--update", "--threshold", "-1").status == 0
    assert path.read_bytes() == before
    assert "was updated" in galvanic("verify", "ann", "ann.csv", "--update").err
    assert "no update" in galvanic("verify", "ann", "ann.csv", "--update").err
    assert (forget_updates(path, "ann"), len(load_gallery(path).people["ann"])) == (1, 1)


def at_angle(degrees):
    vector = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    return Template(Ecg(np.full(3, degrees), 1), np.array([vector, -vector]))


def test_small_steps_cannot_walk_a_template_to_an_impostor():
    gallery = Gallery({"ann": [at_angle(0)]}, calibration=Calibration(np.cos(np.radians(40)), 1, 99))
    for degrees in range(2, 90, 2):
        gallery = gallery.updated_with("ann", at_angle(degrees), -1) or gallery
    angles = [sample.ecg.samples[0] for sample in gallery.people["ann"]]
    assert (angles[0], len(angles)) == (0, 6)
    assert max(angles) < 40
    assert not gallery.matches(at_angle(80).vectors)[0].accepted


def test_calibration_takes_a_folder_of_others_and_says_how_many_it_needs(galvanic, path):
    Path("others").mkdir()
    for person in range(10):
        write_series(Path(f"others/{person or 'ann'}.csv"), "ecg", ecg_of(person, 30).samples, 360)
    write_series(Path("others/hiss.csv"), "ecg", np.random.default_rng(0).normal(size=3600), 360)
    status, _, err = galvanic("calibrate")
    assert (status, "people to show 1 %" in err) == (2, True)
    status, out, err = galvanic("calibrate", "--others", "others", "--false-accept-pct", "20")
    assert (status, "by 10 people" in out, "hiss" in err) == (0, True, True)
    threshold = calibrate(path, false_accept_pct=20).threshold
    assert sum(verify(path, "ann", ecg_of(person, 50)).accepted for person in range(1, 10)) <= 1
    assert verify(path, "ann", ecg_of(0, 50)).threshold == threshold
    assert galvanic("calibrate", "--false-accept-pct", "nan").status == 2


def test_a_calibrated_gallery_meets_its_rate_on_real_strangers(real_ecg):
    def sample(piece):
        ecg = usable_ecg(piece.recording.ecg.between(0, 10), None)
        return Template(ecg, vectors_of(ecg, IDENTIFIERS["cosine"]))

    split = split_recordings(load_database("ecgiddb", people=80), "next-record", np.random.default_rng(0))
    gallery = Gallery({piece.recording.person: [sample(piece)] for piece in split.enrolment[::2]}).calibrated()
    claims = [match.accepted for piece in split.enrolment[1::2] for match in gallery.matches(sample(piece).vectors)]
    assert gallery.calibration.people == 40
    assert np.mean(claims) <= 0.01
