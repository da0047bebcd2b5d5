"""ECOIL (Yang et al. 2013): healthy people, patients, both, and shorter recordings. It has no channel."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...pipeline.beats.detectors import so_chan
from ...pipeline.data.databases import load_database
from ...pipeline.data.protocols import EcgSegment, Split, split_recordings
from ...pipeline.ecg import Recording
from ...pipeline.identifiers import IDENTIFIERS
from ...pipeline.progress import track
from ..results.tables import Table
from .common import Trial, Workspace, accuracy_text, over_seeds

_SEEDS = 10


def tables(workspace: Workspace) -> Iterator[Table]:
    healthy, qt = (
        _first_of_each([r for r in load_database("ptbdb") if r.healthy]),
        _first_of_each(load_database("qtdb")),
    )
    cases = [
        ("healthy (ptbdb)", healthy, 60, "52", "100"),
        ("patients (qtdb)", [recording for recording in qt if not recording.healthy], 60, "91", "90.11"),
        ("mixed", healthy + qt, 60, "157", "94.27"),
        *((f"healthy, {n} s", healthy, n, "52", paper) for n, paper in ((5, "94.23"), (10, "96.15"), (20, "98.07"))),
    ]
    rows = []
    for name, recordings, seconds, people, published in track(cases, "identifying", len(cases)):
        papers, spread = accuracy(halves(recordings, seconds))
        later, _ = accuracy(_later(recordings, seconds if seconds < 60 else 10))
        rows.append([name, people, str(len(recordings)), published, papers, spread, later])
    yield Table(
        "ecoil",
        f"ECOIL: accuracy in %, as the mean over {_SEEDS} seeds",
        ["Cohort", "Paper: people", "Ours", "Paper", "Ours, its protocol", "Worst to best seed", "Ours, later"],
        rows,
        caption="Its protocol compares the starts of a record's two halves, a minute of each unless the row says "
        "otherwise. Under later, every window of the second half is a probe: 10 s long, or as the row says. ptbdb is "
        "read in lead I. qtdb's 105 records are of 102 people, of whom we call the 10 from nsrdb healthy.",
    )


def accuracy(split: Split) -> tuple[str, str]:
    """The mean over seeds, and their range. A template is made of cycles drawn at random."""
    identifier = IDENTIFIERS["ecoil"]
    trial = Trial.of(split, so_chan, identifier)
    hits = over_seeds(partial(trial.hits, identifier), _SEEDS)
    by_seed = 100 * hits.mean(axis=1)
    return accuracy_text(hits, trial.truth), f"{by_seed.min():.1f} to {by_seed.max():.1f}"


def _first_of_each(recordings: list[Recording]) -> list[Recording]:
    return list({recording.person: recording for recording in reversed(recordings)}.values())[::-1]


def _stretch(recording: Recording, start_s: float, seconds: float) -> EcgSegment:
    return EcgSegment(replace(recording, ecg=recording.ecg.between(start_s, start_s + seconds)))


def halves(recordings: list[Recording], seconds: float) -> Split:
    halves = [(recording, recording.ecg.duration_s / 2) for recording in recordings]
    return Split(*([_stretch(r, side * half_s, min(seconds, half_s)) for r, half_s in halves] for side in (0, 1)))


def _later(recordings: list[Recording], seconds: float) -> Split:
    probes = [
        _stretch(recording, recording.ecg.duration_s / 2 + index * seconds, seconds)
        for recording in recordings
        for index in range(int(recording.ecg.duration_s / 2 / seconds))
    ]
    return Split(split_recordings(recordings, "later", np.random.default_rng(1)).enrolment, probes)
