"""Each reproduction meets a published figure, or data into which the answer was planted."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from galvanic.pipeline import IDENTIFIERS, Ecg, Recording, load_database, modelled_noise, synthetic_cohort
from galvanic.testbed.papers import deepfilter, ecoil, ferst, na_iomba, tan
from galvanic.testbed.papers.common import Workspace, accuracy_text


def figure(text):
    return float(text.split()[0])


def people(count, seconds):
    return [replace(r, ecg=r.ecg.between(0, seconds)) for r in synthetic_cohort(count, 5)[::3]]


def with_an_impostor(recordings):
    """Halfway through the first person's record, the second takes over."""
    first, second = (recording.ecg.samples for recording in recordings[:2])
    samples = np.append(first[: len(first) // 2], second[len(first) // 2 :])
    return [replace(recordings[0], ecg=recordings[0].ecg.with_samples(samples)), *recordings[1:]]


def test_ecoil_names_all_the_healthy_as_its_paper_does(galvanic, real_ecg, monkeypatch, tmp_path):
    monkeypatch.setattr(ecoil, "load_database", lambda name: load_database(name, people=14 if name == "ptbdb" else 3))
    monkeypatch.setattr(ecoil, "_SEEDS", 2)
    outcome = galvanic("reproduce", "ecoil", "--out", "tables")
    assert outcome.status == 0
    assert {path.suffix for path in (tmp_path / "tables").iterdir()} == {".csv", ".md", ".tex"}
    healthy = next(csv.DictReader((tmp_path / "tables" / "ecoil.csv").read_text().splitlines()))
    assert figure(healthy["Ours, its protocol"]) == figure(healthy["Paper"]) == 100
    assert healthy["Ours, later"] in outcome.out


def test_ecoil_probes_with_the_second_half():
    mean, spread = ecoil.accuracy(ecoil.halves(with_an_impostor(people(4, 40)), 20))
    assert (figure(mean), spread) == (75, "75.0 to 75.0")


def test_an_accuracy_is_the_mean_over_seeds():
    assert figure(accuracy_text(np.array([[1, 1, 1, 1], [1, 0, 0, 0]]), np.arange(4))) == 62.5


def test_only_tans_sliding_means_tell_apart_people_who_differ_by_noise_alone():
    beat, rng = np.exp(-0.5 * (np.arange(-180, 180) / 5) ** 2), np.random.default_rng(0)
    clones = [Recording(Ecg(np.tile(beat, 150) + rng.normal(0, 0.02, 150 * 360), 360), n, n) for n in "abcde"]
    separate, sliding = (
        figure(tan.papers_accuracy(IDENTIFIERS["wavelet-distance"], rows, seeds=3)) for rows in tan.readings(clones, 4)
    )
    assert separate < 35  # chance is 20
    assert sliding > 75  # most test rows share three of their four beats with a training row


class NearestBeat:
    """In place of the networks, which take too long to train."""

    def fit(self, people, rng):
        return {"templates": np.array([np.median(rows, axis=0) for rows in people])}

    def scorer(self, model):
        return lambda probes: -np.array([np.linalg.norm(model["templates"] - p.mean(axis=0), axis=1) for p in probes])


def test_ferst_counts_an_impostors_probes_as_wrong(monkeypatch):
    monkeypatch.setattr("galvanic.testbed.point.inputs.synthetic_cohort", lambda *_: with_an_impostor(people(4, 40)))
    monkeypatch.setattr(ferst, "IDENTIFIERS", dict.fromkeys(("cnn", "cnn-amplitude"), NearestBeat()))
    (outcome,) = ferst.outcomes({"protocol": "later", "people": 4, "probes": 99}, [("child", 5e-9)])
    assert outcome.truth.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert outcome.hits["cnn"].tolist() == [False] * 2 + [True] * 6


def test_fersts_minutes_keep_each_probe_on_its_own_samples():
    whole = Recording(people(1, 1)[0].ecg.with_samples(np.arange(400 * 360)), "ann", "ann")
    minutes = ferst.sampled([ferst.EcgSegment(whole, np.array([[5, 6], [59.5, 60.5], [100, 101], [310, 311.0]]))])
    starts = [
        segment.recording.ecg.between(*span).samples[0] / 360 for segment in minutes for span in segment.stretches_s
    ]
    assert starts == [5, 310]


def test_fersts_usual_beats_leave_out_the_odd_and_the_missing():
    beat = np.hanning(50)[None]
    assert ferst.are_usual([beat, 2 * beat, -beat, np.empty(0), beat]).tolist() == [True, True, False, False, True]


def test_na_iomba_counts_a_probe_without_beats_as_half_right(monkeypatch):
    monkeypatch.setattr(na_iomba, "recorded_noise", lambda half: modelled_noise(0))
    rng, case, clean = np.random.default_rng(0), na_iomba.Case("morphology", "iomba"), ("none", 0)
    _, way = na_iomba.ways(people(5, 20), rng)
    probes = [
        (index, beats.ecg.with_samples(beats.ecg.samples * (index > 0))) for index, beats in enumerate(way.enrolled)
    ]
    key = na_iomba.key_figures(replace(way, probes=probes), [case], [clean], rng)[case][clean][0]
    assert (key.bit_reliability.pct, key.match.pct) == pytest.approx((90, 80))


def test_the_benchmark_meets_its_published_counts_and_filter(real_ecg, tmp_path):
    scored = deepfilter.benchmark(Workspace(tmp_path, None), ["iir"])
    assert (len(scored.training_records), len(scored.records)) == (72_002, 2 * 13_316)
    published, scores = {"ssd": 35.645, "mad": 0.594, "prd": 61.13, "cosine": 0.736}, scored.results["iir"].scores
    assert {name: scores[name].mean() for name in published} == pytest.approx(published, rel=0.01)
    assert scored.seen == ["sele0121"]  # by PhysioNet's page on the European ST-T database


def test_the_benchmarks_interval_is_that_of_its_records_however_many_beats_they_have():
    means = np.random.default_rng(0).normal(5, 1, 50)
    text = deepfilter.mean_over_records(np.repeat(means, 100), np.repeat(np.arange(50), 100))
    expected = means.mean() + np.array([0, -1.96, 1.96]) * means.std() / np.sqrt(50)
    assert [float(word.strip("[,]")) for word in text.split()] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("paper", ["ferst", "na-iomba", "tan", "ecoil", "deepfilter"])
def test_a_reproduction_without_its_data_says_where_to_put_it(galvanic, monkeypatch, paper):
    monkeypatch.delenv("GALVANIC_DATA", raising=False)
    outcome = galvanic("reproduce", paper)
    assert (outcome.status, outcome.out) == (2, "")
    assert "by hand" in outcome.err
