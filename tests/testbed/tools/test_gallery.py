import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from galvanic.instruments import BenchFile, EmulatedBench
from galvanic.pipeline import Ecg, synthetic_cohort
from galvanic.pipeline.data.synthesis import beat_periods, random_heart, synthesize
from galvanic.pipeline.storage import load_arrays
from galvanic.testbed import calibrate, enroll, forget_updates, identify, verify
from galvanic.testbed.tools.bench import write_series
from galvanic.testbed.tools.gallery.files import load_gallery

COHORT = synthetic_cohort(10, 4)


def ecg_of(person, start_s=0):
    return COHORT[3 * person].ecg.between(start_s, start_s + 10)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("gallery") / "people.gallery"
    enroll(path, "ann", ecg_of(0))
    return path


@pytest.fixture
def path(made, tmp_path):
    return Path(shutil.copy(made, tmp_path))


def test_a_gallery_of_one_works_and_says_that_it_vouches_for_no_rate(galvanic, path):
    write_series(Path("ann.csv"), "ecg", ecg_of(0, 20).samples, 360)
    status, _, err = galvanic("verify", "ann", "ann.csv")
    assert (status, "synthetic" in err, "vouch for no rate" in err) == (0, True, True)
    assert not any(verify(path, "ann", ecg_of(person)).accepted for person in range(1, 10))


def test_verifying_fits_nothing(path, monkeypatch):
    monkeypatch.setattr("galvanic.pipeline.enrolment.Cohort._fit", None)
    assert verify(path, "ann", ecg_of(0, 20)).accepted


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


def test_a_probe_with_swapped_electrodes_is_turned_with_a_warning(path, caplog):
    upright, swapped = (verify(path, "ann", Ecg(sign * ecg_of(0, 20).samples, 360)) for sign in (1, -1))
    assert swapped.score == pytest.approx(upright.score, abs=0.05)
    assert caplog.text.count("upside down") == 1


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
    assert second.beats.ecg.samples.max() > -second.beats.ecg.samples.min()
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


def test_small_steps_cannot_walk_a_template_past_what_the_enrolment_accepts(tmp_path):
    rng = np.random.default_rng(3)
    own, other = random_heart(rng), random_heart(rng)

    def between(share):
        parts = zip(vars(own).values(), vars(other).values(), strict=True)
        heart = type(own)(*((1 - share) * start + share * end for start, end in parts))
        return synthesize(heart, beat_periods(heart.period_s, 6, rng), 250)

    enroll(path := tmp_path / "g", "ann", between(0))
    steps = [between(share) for share in np.linspace(0.2, 1, 7)]
    would_pass = [verify(path, "ann", step).accepted for step in steps]
    learned = [verify(path, "ann", step, update=True).updated for step in steps]
    assert (learned[0], would_pass[-1], any(np.greater(learned, would_pass))) == (True, False, False)


def test_others_from_a_folder_set_the_threshold_and_are_never_named(galvanic, path):
    Path("others").mkdir()
    for person in range(10):
        write_series(Path(f"others/{person or 'ann'}.csv"), "ecg", ecg_of(person, 30).samples, 360)
    write_series(Path("others/hiss.csv"), "ecg", np.random.default_rng(0).normal(size=3600), 360)
    status, out, err = galvanic("calibrate", "--others", "others", "--false-accept-pct", "20")
    assert (status, "by 10 people" in out, "95 % interval" in out, "hiss" in err) == (0, True, True, True)
    threshold, rate_pct, people, _ = found = calibrate(path)
    assert (rate_pct, people, found.background_share) == (20, 10, 0)
    assert found.measured.low_pct < 15 < found.measured.pct <= 20 < found.measured.high_pct
    (match,) = identify(path, ecg_of(0, 50))
    assert (match.name, match.accepted, match.threshold) == ("ann", True, threshold)
    assert galvanic("calibrate", "--false-accept-pct", "nan").status == 2
    enroll(path, "3", ecg_of(3))
    assert calibrate(path).people == 10


def test_the_gallerys_own_threshold_can_be_passed_back(path):
    match = verify(path, "ann", ecg_of(1))
    assert verify(path, "ann", ecg_of(1), threshold=match.threshold) == match


def test_a_probe_goes_through_the_body_and_is_rejected_if_nothing_arrives(galvanic, path):
    write_series(Path("ann.csv"), "ecg", ecg_of(0, 20).samples, 360)
    direct, noisy = (verify(path, "ann", "ann.csv", changes=each) for each in (None, {"noise.kind": "white"}))
    assert noisy.accepted
    assert noisy.score < direct.score - 0.001
    for setting in ("link.current_ma=1e-6", "touch.duration_s=1"):
        assert galvanic("verify", "ann", "ann.csv", "--set", setting).status == 1
    assert galvanic("identify", "ann.csv", "--set", "link.current_ma=1e-6")[:2] == (1, "stranger\n")
    with pytest.raises(ValueError, match="holds no heartbeat"):
        verify(path, "ann", Ecg(np.zeros(3600), 360), changes={"link.current_ma": 1})


def test_a_probe_goes_through_a_bench(path, caplog):
    with EmulatedBench() as emulator:
        match = verify(path, "ann", ecg_of(0, 20), bench=BenchFile(**emulator.bench_file()))
        assert (match.accepted, emulator.played.count > 0, emulator.output_on) == (True, True, False)


def test_every_setting_that_is_not_used_is_named(path, caplog):
    unused = {"key.tries": 2, "data.people": 3, "receiver.keys": "none", "noise.snr_db": 3, "eavesdropper.kind": "air"}
    used = {"receiver.denoiser": "unet", "receiver.false_accept_pct": 1, "touch.duration_s": 8, "seed": 2}
    identify(path, ecg_of(0, 20), changes=unused | used)
    assert {key for key in unused | used if key in caplog.text} == set(unused)


@pytest.mark.parametrize("change", [{"receiver.identifier": "ecoil"}, {"receiver.false_accept_pct": 5}])
def test_a_receiver_that_is_not_the_gallerys_is_refused(path, change):
    before = path.read_bytes()
    for command in (verify, enroll):
        with pytest.raises(ValueError, match=f"the gallery has {next(iter(change))} = "):
            command(path, "ann", ecg_of(0, 20), changes=change)
    assert path.read_bytes() == before


def test_a_new_gallery_records_its_receiver_and_no_object(galvanic):
    write_series(Path("ann.csv"), "ecg", ecg_of(0).samples, 360)
    Path("s.toml").write_text('[receiver]\ndenoiser = "bandpass"\n[link]\ncurrent_ma = 2\n')
    status, _, err = galvanic("enroll", "ann", "ann.csv", "--settings", "s.toml", "--set", "receiver.identifier=ecoil")
    assert (status, "does not use link.current_ma" in err) == (0, True)
    recorded = load_arrays(Path("people.gallery"), "gallery")[1]["receiver"]["settings"]
    assert [recorded[f"receiver.{kind}"] for kind in ("denoiser", "identifier")] == ["bandpass", "ecoil"]
    with pytest.raises(ValueError, match="by name"):
        enroll("other.gallery", "ann", ecg_of(0), changes={"receiver.denoiser": lambda ecg: ecg})
