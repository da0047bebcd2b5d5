"""A run predicts a gallery, and both keep to the rate of false accepts that was asked for."""

from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import load_database, synthetic_cohort
from galvanic.pipeline.storage import load_arrays, save_arrays
from galvanic.pipeline.weights import SHIPPED
from galvanic.testbed import calibrate, enroll, identify, live, migrate, run, verify
from galvanic.testbed.experiment.sweeps import one_point
from galvanic.testbed.point.enrolment import Enrolled
from galvanic.testbed.point.inputs import Loader
from galvanic.testbed.tools.bench import write_series

COHORT = synthetic_cohort(30, 4)
PLUGIN = """
import numpy as np

class Nearest:
    "It keeps the level and the amplitude, and takes a person's beats at random."
    fits_quickly = True

    def __init__(self, before_s=0.2):
        self.before_s = before_s

    def features(self, beats):
        return beats.windows(self.before_s, 0.4, 100)

    def fit(self, people, rng):
        return {"templates": np.array([rng.permutation(rows)[:5].mean(axis=0) for rows in people])}

    def scorer(self, model):
        def scores(probes):
            means = np.array([rows.mean(axis=0) for rows in probes])
            return -SCALE * np.linalg.norm(means[:, None] - model["templates"], axis=2)
        return scores

SCALE = 1
IDENTIFIERS = {"nearest": Nearest}
"""
OWN = {"receiver": {"denoiser": "none", "identifier": "nearest"}, "options.nearest.before_s": 0.1}


def ecg_of(person, start_s=0):
    return COHORT[3 * person].ecg.between(start_s, start_s + 10)


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    return tmp_path / "mine.py"


@pytest.mark.parametrize("receiver", [{}, OWN | {"seed": 7}], ids=["default", "plug-in"])
def test_a_gallery_and_a_run_with_no_link_give_the_same_scores_and_decisions(
    receiver, plugin, tmp_path, monkeypatch, no_report
):
    (folder := tmp_path / "people").mkdir()
    for person in range(5):
        write_series(folder / f"p{5 * person}.csv", "ecg", COHORT[3 * person + 1].ecg.samples + 0.1 * person, 360)
    data = {"data": {"source": str(folder), "strangers_pct": 20}}
    scored, score = [], Enrolled.score
    monkeypatch.setattr(Enrolled, "score", lambda *arguments: scored.append(score(*arguments)) or scored[-1])
    changes = data | receiver | {"link.model": "ideal", "receiver.keys": "none"}
    row = run(None, changes, out=tmp_path / "run", jobs=1, plugins=plugin).table.iloc[0]

    split = Loader().inputs(one_point(None, data | {"seed": receiver.get("seed", 1)})).split
    for segment in reversed(split.enrolment):
        enroll(tmp_path / "g", segment.recording.person, segment.recording.ecg, changes=receiver, plugins=plugin)
    for segment, expected in zip(split.probes, scored[0].scores, strict=True):
        matches = {match.name: match for match in identify(tmp_path / "g", segment.recording.ecg, plugins=plugin)}
        assert [matches[name].score for name in split.people] == pytest.approx(expected, abs=1e-3)
        assert [matches[name].accepted for name in split.people] == list(expected > row.threshold)
        assert matches[split.people[0]].threshold == pytest.approx(row.threshold, abs=1e-5)


def test_a_gallery_names_its_plug_in_and_never_imports_it(galvanic, plugin):
    enroll("people.gallery", "ann", ecg_of(0), changes=OWN, plugins=plugin)
    write_series(Path("ann.csv"), "ecg", ecg_of(0, 20).samples, 360)
    assert galvanic("verify", "ann", "ann.csv", "--plugin", plugin).status == 0
    assert list(live("people.gallery", "ann", "ann.csv", fast=True, plugins=plugin))[-1].state == "accepted"
    status, _, err = galvanic("verify", "ann", "ann.csv", "--plugin", plugin, "--set", "options.nearest.before_s=0.2")
    assert (status, "options.nearest.before_s = 0.1" in err) == (2, True)

    plugin.write_text("open('imported', 'w')")
    for command in (["verify", "ann", "ann.csv"], ["live", "ann", "ann.csv"], ["migrate"]):
        status, _, err = galvanic(*command)
        assert (status, f"came from the plug-in {plugin}" in err) == (2, True)
    assert not Path("imported").exists()
    assert galvanic("migrate", "--set", "receiver.identifier=ecoil").status == 0
    assert galvanic("identify", "ann.csv").out == "ann\n"


def test_a_changed_plug_in_is_never_used_with_the_old_model(plugin, tmp_path, caplog):
    enroll(path := tmp_path / "g", "ann", ecg_of(0), changes=OWN, plugins=plugin)
    before = verify(path, "ann", ecg_of(0, 20), plugins=plugin)
    plugin.write_text(PLUGIN.replace("SCALE = 1", "SCALE = 10"))
    after = verify(path, "ann", ecg_of(0, 20), plugins=plugin)
    assert (after.score, after.threshold) == pytest.approx((10 * before.score, 10 * before.threshold), rel=1e-4)
    migrate(path, plugins=plugin)
    assert verify(path, "ann", ecg_of(0, 20), plugins=plugin) == after
    assert caplog.text.count("mine.py changed since") == 1


def test_a_gallery_keeps_to_the_shipped_weights_and_outlives_others(tmp_path, monkeypatch, caplog, fixtures):
    for name in ("unet", "embedding"):
        arrays, metadata = load_arrays(SHIPPED / f"{name}.safetensors", "weights")
        changed = {key: array * 1.03 if array.ndim == 2 else array for key, array in arrays.items()}
        save_arrays(tmp_path / f"own/{name}.safetensors", "weights", changed, metadata)
    enroll(path := tmp_path / "g", "ann", ecg_of(0))
    released = [fixtures / "stored" / name for name in ("version-1/people.gallery", "version-2/calibrated.gallery")]

    def outcome(gallery):
        return verify(gallery, "ann", ecg_of(0, 20)), list(live(gallery, "ann", ecg_of(0, 20).between(0, 3), fast=True))

    before = list(map(outcome, [path, *released]))
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path / "own"))
    assert list(map(outcome, [path, *released])) == before
    assert "keeps to them" in caplog.text

    migrate(path)
    moved = verify(path, "ann", ecg_of(0, 20))
    assert moved.accepted
    assert moved.threshold != pytest.approx(before[0][0].threshold, abs=1e-3)
    monkeypatch.delenv("GALVANIC_WEIGHTS")
    assert verify(path, "ann", ecg_of(0, 20)) == before[0][0]
    assert "the weights changed since" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("people", [1, 24])
@pytest.mark.parametrize("identifier", ["embedding", "forest", "cnn"])
def test_a_gallery_of_any_size_and_identifier_tells_its_owner_from_strangers(identifier, people, tmp_path):
    (folder := tmp_path / "others").mkdir()
    for person in range(1, people):
        write_series(folder / f"{person}.csv", "ecg", ecg_of(person).samples, 360)
    owner = COHORT[0].ecg.between(0, 20)
    enroll(path := tmp_path / "g", "ann", owner, changes={"receiver": {"identifier": identifier}})
    if people > 1:
        assert calibrate(path, folder).measured.high_pct < 20
    assert np.mean([verify(path, "ann", ecg_of(0, start_s)).accepted for start_s in range(30, 110, 20)]) >= 0.75
    assert sum(verify(path, "ann", ecg_of(person)).accepted for person in range(24, 30)) <= 1


@pytest.mark.slow
def test_a_gallery_meets_its_rate_on_real_strangers(real_ecg, tmp_path):
    first = {recording.person: recording.ecg for recording in reversed(load_database("ecgiddb"))}
    people = list(first)
    for person in people[:24]:
        enroll(tmp_path / "g", person, first[person])
    passed = [match.accepted for person in people[24:] for match in identify(tmp_path / "g", first[person])]
    found = calibrate(tmp_path / "g").measured
    assert max(found.low_pct, 0.3) < 100 * np.mean(passed) < min(found.high_pct, 2)
