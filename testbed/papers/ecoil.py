"""ECOIL (Yang et al. 2013): healthy people, patients, both, and shorter recordings. It has no channel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...pipeline.data.databases import load_database
from ...pipeline.data.protocols import EcgSegment, Split, split_recordings
from ...pipeline.ecg import Array, Recording
from ...pipeline.identifiers.ecoil import Ecoil
from ..experiment.settings import Settings
from ..results.tables import Table
from .common import FOUND_ON_PROBES, TRIAL_SETTINGS, Trial, accuracy_text, over_seeds
from .workspace import Part, Workspace

_SEEDS = 10
_HEALTHY, _PATIENTS, _MIXED = "healthy (ptbdb)", "patients (qtdb)", "mixed"
_PUBLISHED = {_HEALTHY: ("52", "100"), _PATIENTS: ("91", "90.11"), _MIXED: ("157", "94.27")}  # people and accuracy
_PUBLISHED_SHORTER = {5: "94.23", 10: "96.15", 20: "98.07"}  # for so many seconds of healthy people
_READINGS = {
    "ten cycles, by equation 2, as in runs": Ecoil(),
    "all cycles, by equation 2": Ecoil(every_cycle=True),
    "all cycles, from 0 to 1": Ecoil(every_cycle=True, unit_range=True),
}


class Case(NamedTuple):
    cohort: str
    seconds: int = 60
    is_later: bool = False
    reading: str = next(iter(_READINGS))


def _main_table(workspace: Workspace) -> Iterator[Table]:
    cases = [(cohort, Case(cohort), published) for cohort, (_, published) in _PUBLISHED.items()]
    cases += [(f"healthy, {n} s", Case(_HEALTHY, n), published) for n, published in _PUBLISHED_SHORTER.items()]
    later = {case: Case(case.cohort, case.seconds if case.seconds < 60 else 10, True) for _, case, _ in cases}
    found, rows = _tried(workspace, [*later, *later.values()]), []
    for name, case, published in cases:
        hits, truth = found[case]
        by_seed = 100 * hits.mean(axis=1)
        ours = [accuracy_text(hits, truth), f"{by_seed.min():.1f} to {by_seed.max():.1f}"]
        people = [_PUBLISHED[case.cohort][0], str(len(truth))]
        rows.append([name, *people, published, *ours, accuracy_text(*found[later[case]])])
    yield Table(
        "ecoil",
        f"ECOIL: accuracy in %, as the mean over {_SEEDS} seeds",
        ["Cohort", "Paper: people", "Ours", "Paper", "Ours, its protocol", "Worst to best seed", "Ours, later"],
        rows,
        caption="Its protocol compares the starts of a record's two halves, a minute of each unless the row says "
        "otherwise. Under later, every window of the second half is a probe: 10 s long, or as the row says. ptbdb is "
        "read in lead I. qtdb's 105 records are of 102 people, of whom we call the 10 from nsrdb healthy.",
    )


def _readings_table(workspace: Workspace) -> Iterator[Table]:
    cases = {
        reading: [*(Case(cohort, reading=reading) for cohort in _PUBLISHED), Case(_PATIENTS, 10, True, reading)]
        for reading in _READINGS
    }
    found = _tried(workspace, [case for row in cases.values() for case in row])
    yield Table(
        "readings",
        "ECOIL under other readings of its template: accuracy in %",
        ["Template", *(cohort.capitalize() for cohort in _PUBLISHED), "Patients, later"],
        [
            ["the paper", *(published for _, published in _PUBLISHED.values()), ""],
            *([reading, *(accuracy_text(*found[case]) for case in row)] for reading, row in cases.items()),
        ],
        caption="The paper's procedure takes the median of ten cycles from the larger of two clusters. Its equation 2 "
        "brings both R peaks to 1, while its text puts the whole cycle between 0 and 1. Each reading with all cycles "
        f"was {FOUND_ON_PROBES}.",
    )


def _tried(workspace: Workspace, cases: Sequence[Case]) -> dict[Case, list[Array]]:
    healthy = _first_of_each([recording for recording in load_database("ptbdb") if recording.healthy])
    qt = _first_of_each(load_database("qtdb"))
    healthy, patients, qt = map(workspace.first_people, (healthy, [r for r in qt if not r.healthy], qt))
    compute = partial(_case_hits, {_HEALTHY: healthy, _PATIENTS: patients, _MIXED: healthy + qt}, workspace.settings)
    return dict(zip(cases, workspace.kept_each("matching templates", compute, cases), strict=True))


def _case_hits(cohorts: Mapping[str, list[Recording]], settings: Settings, case: Case) -> list[Array]:
    """The hits under each seed, since a template is made of cycles drawn at random, and each probe's owner."""
    identifier, split = _READINGS[case.reading], _later if case.is_later else halves
    trial = Trial.of(split(cohorts[case.cohort], case.seconds), settings.method("detector"), identifier)
    seeds = 1 if identifier.every_cycle else _SEEDS
    return [over_seeds(partial(trial.hits, identifier), settings.seed, seeds), trial.truth]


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


PARTS = {
    name: Part(make, TRIAL_SETTINGS, {"data.source": ["ptbdb", "qtdb"]}, {"receiver.detector": "so-chan"})
    for name, make in (("ecoil", _main_table), ("readings", _readings_table))
}
