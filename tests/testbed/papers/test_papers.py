"""Each reproduction meets a published figure, or data into which the answer was planted."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest

from galvanic.pipeline import IDENTIFIERS, Ecg, Recording, load_database, modelled_noise, synthetic_cohort
from galvanic.pipeline.beats.detectors import local_maximum
from galvanic.pipeline.data.protocols import EcgSegment
from galvanic.pipeline.keys import Iomba
from galvanic.pipeline.scoring.keys import Keys
from galvanic.testbed.papers import deepfilter, ecoil, ferst_trials, na_iomba_trials, tan
from galvanic.testbed.papers.common import accuracy_text
from galvanic.testbed.papers.workspace import Workspace


def figure(text):
    return float(text.split()[0])


def people(count, seconds):
    return [replace(r, ecg=r.ecg.between(0, seconds)) for r in synthetic_cohort(count, 5)[::3]]


def with_an_impostor(recordings):
    """Halfway through the first person's record, the second takes over."""
    first, second = (recording.ecg.samples for recording in recordings[:2])
    samples = np.append(first[: len(first) // 2], second[len(first) // 2 :])
    return [replace(recordings[0], ecg=recordings[0].ecg.with_samples(samples)), *recordings[1:]]


@pytest.mark.slow
def test_ecoil_names_all_the_healthy_as_its_paper_does(galvanic, real_ecg, monkeypatch, tmp_path):
    monkeypatch.setattr(ecoil, "load_database", lambda name: load_database(name, people=14 if name == "ptbdb" else 3))
    outcome = galvanic("reproduce", "ecoil", "--out", "tables", "--jobs", 1)
    assert outcome.status == 0
    assert {path.suffix for path in (tmp_path / "tables").iterdir()} == {".csv", ".md", ".tex"}
    healthy = next(csv.DictReader((tmp_path / "tables" / "ecoil.csv").read_text().splitlines()))
    assert figure(healthy["Ours, its protocol"]) == figure(healthy["Paper"]) == 100
    assert healthy["Ours, later"] in outcome.out


def test_ecoil_probes_with_the_second_half():
    cohorts = {"four": with_an_impostor(people(4, 40))}
    hits, _ = ecoil._case_hits(cohorts, Workspace().settings, ecoil.Case("four", 20))
    assert hits.tolist() == [[False, True, True, True]] * 10


def test_an_accuracy_is_the_mean_over_seeds():
    assert figure(accuracy_text(np.array([[1, 1, 1, 1], [1, 0, 0, 0]]), np.arange(4))) == 62.5


def test_only_tans_sliding_means_tell_apart_people_who_differ_by_noise_alone():
    beat, rng = np.exp(-0.5 * (np.arange(-180, 180) / 5) ** 2), np.random.default_rng(0)
    clones = [Recording(Ecg(np.tile(beat, 150) + rng.normal(0, 0.02, 150 * 360), 360), n, n) for n in "abcde"]
    separate, sliding = (
        100 * tan.random_split_hits(IDENTIFIERS["wavelet-distance"], rows, 1, 3)[0].mean()
        for rows in (tan.means_by_person(clones, local_maximum, 4, sliding=slides) for slides in (False, True))
    )
    assert separate < 35  # chance is 20
    assert sliding > 75  # most test rows share three of their four beats with a training row


def test_ferst_counts_an_impostors_probes_as_wrong(monkeypatch):
    monkeypatch.setattr("galvanic.testbed.point.inputs.synthetic_cohort", lambda *_: with_an_impostor(people(4, 40)))
    receiver = {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"}
    workspace = Workspace({"seed": 29, "data": {"people": 4}, "receiver": receiver})
    outcome = ferst_trials.outcome(workspace, {"body.preset": "child"})
    assert outcome.truth.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert outcome.hits.tolist() == [False] * 2 + [True] * 6


@pytest.mark.parametrize("size", [2, 4, 6])
def test_the_accuracy_of_a_smaller_cohort_is_the_mean_over_all_such_cohorts(size):
    scores = np.random.default_rng(0).random((20, 6))  # the first person owns every probe
    cohorts = [[0, *others] for others in itertools.combinations(range(1, 6), size - 1)]
    expected = np.mean([scores[:, cohort].argmax(axis=1) == 0 for cohort in cohorts], axis=0)
    ranks = np.append(np.sum(scores >= scores[:, :1], axis=1), np.inf)  # and one probe that gave no beat
    outcome = ferst_trials.Outcome(ranks, np.zeros(21), np.ones(21, bool), np.zeros(6, bool))
    assert outcome.expected_hits(size) == pytest.approx([*expected, 0])


def test_fersts_minutes_keep_each_probe_on_its_own_samples():
    whole = Recording(people(1, 1)[0].ecg.with_samples(np.arange(400 * 360)), "ann", "ann")
    minutes = ferst_trials.sampled([EcgSegment(whole, np.array([[5, 6], [59.5, 60.5], [100, 101], [310, 311.0]]))])
    starts = [
        segment.recording.ecg.between(*span).samples[0] / 360 for segment in minutes for span in segment.stretches_s
    ]
    assert starts == [5, 310]


def test_fersts_usual_beats_leave_out_the_odd_and_the_missing():
    beat = np.hanning(50)[None]
    assert ferst_trials.are_usual([beat, 2 * beat, -beat, np.empty(0), beat]).tolist() == [
        True,
        True,
        False,
        False,
        True,
    ]


def test_na_iomba_counts_a_probe_without_beats_as_half_right(monkeypatch):
    monkeypatch.setattr(na_iomba_trials, "recorded_noise", lambda half: modelled_noise(0))
    workspace, case, clean = Workspace(), na_iomba_trials.Case("morphology", "iomba"), na_iomba_trials.CLEAN
    way = na_iomba_trials.ways(people(5, 20), workspace.settings)["real"]
    probes = [(i, beats.ecg.with_samples(beats.ecg.samples * (i > 0))) for i, beats in enumerate(way.references)]
    key = na_iomba_trials.key_figures(workspace, replace(way, probes=probes), [case], [clean])[case, clean]
    assert (key["reliability"], key["match.pct"]) == pytest.approx((90, 80))


def test_the_papers_reliability_leaves_out_people_with_no_key():
    def signs_of(count):
        spread = {"mean": np.zeros(count), "scale": np.ones(count), "thresholds": np.zeros((count, 1))}
        return {"features": np.arange(count), "bits": np.ones(count, int), **spread}

    keys = Keys([signs_of(4), signs_of(2), signs_of(0)], np.ones((3, 4)), np.zeros(3), np.zeros(3))
    probes = np.array([[1, 1, 1, -1], [1, 1, 1, 1], [1, 1, -1, -1], [1, 1, 1, 1]])
    reliability = na_iomba_trials.reliability_pct(Iomba(), keys, probes, np.array([0, 0, 1, 2]))
    assert reliability == pytest.approx(100 * (7 / 8 + 1) / 2)


@pytest.mark.slow
def test_the_benchmark_meets_its_published_counts_and_filter(real_ecg):
    scored = deepfilter.Benchmark(Workspace())
    assert (len(scored.training_records), len(scored.records)) == (72_002, 2 * 13_316)
    published, scores = (
        {"ssd": 35.645, "mad": 0.594, "prd": 61.13, "cosine": 0.736},
        scored.results(["iir"])["iir"].scores,
    )
    assert {name: scores[name].mean() for name in published} == pytest.approx(published, rel=0.01)
    assert scored.seen == ["sele0121"]  # by PhysioNet's page on the European ST-T database


@pytest.mark.slow
def test_the_benchmarks_white_noise_lies_so_far_below_each_beat(real_ecg):
    plain, white = (deepfilter.Benchmark(Workspace(), snr_db) for snr_db in (None, 20))
    lengths = np.array([np.ptp(np.flatnonzero(beat)) + 1 for beat in plain.clean])
    ratios = np.mean((white.noisy - plain.noisy) ** 2, axis=2) / (np.sum(plain.clean**2, axis=1) / lengths)
    assert ratios.mean() == pytest.approx(0.01, rel=0.02)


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
