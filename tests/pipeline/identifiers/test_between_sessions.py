"""The default identifier on a synthetic cohort that is hard enough to need every stage of its back end.

`synthetic_cohort` is too easy for that. Here people come in families of look-alikes, and their beats change between
sessions. The spreads were chosen so that each stage shows, so the figures say nothing about real ECG.
"""

import numpy as np
import pytest

from galvanic.pipeline import DENOISERS, Heart, synthesize
from galvanic.pipeline.data.synthesis import beat_periods
from galvanic.pipeline.identifiers.embedding import identifier, matcher
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.scores import Scores

RECEIVER = Receiver(DENOISERS["none"], blanks_overloads=False)
FAMILIES, PEOPLE, ENROLLED, PROBED = 10, 60, 5, 12
EER_BOUND_PCT = 1.55

# The logarithms of the P, Q, R, S and T waves' distances from R, widths and heights.
TYPICAL = np.log([[0.17, 0.028, 1, 0.028, 0.26], [0.024, 0.009, 0.011, 0.01, 0.048], [0.12, 0.1, 1.1, 0.25, 0.3]])
SIGNS = np.array([[-1, -1, 0, 1, 1], [1] * 5, [1, -1, 1, -1, 1]])
SPREAD = 0.4 * np.array([[0.1, 0.15, 0, 0.2, 0.08], [0.17] * 5, [0.35, 0.6, 0.25, 0.6, 0.35]])  # within a family
POSTURE = np.array([[0, 0, 0, 0, 0.01], [0] * 5, [0.035, -0.1, 0.02, 0.14, -0.09]])  # it moves everyone's waves alike

SWITCHED_OFF = {
    "whitening": (matcher, "_whitening", lambda people, templates: (0 * templates[0], np.eye(templates.shape[1]))),
    "kernel contrast": (matcher, "_CONTRAST_SHARE", 0),
    "cohort normalization": (identifier, "_cohort_normalized", lambda scores: scores),
    "amplitude": (identifier, "_AMPLITUDE_SHARE", 0),
}


def session(person, rng):
    """Five seconds in a new posture, with every wave changed: a little on most days, and a lot on some."""
    change = POSTURE * rng.normal() + 0.55 * rng.lognormal(0, 0.4) * SPREAD * rng.normal(size=(3, 5))
    times_s, widths_s, heights_mv = SIGNS * np.exp(person + change)
    heart = Heart(2 * np.pi * times_s / 0.8, 2 * np.pi * widths_s / 0.8, heights_mv, 0.8)
    ecg = synthesize(heart, beat_periods(0.8, 5, rng), 200).between(0, 5)
    return ecg.with_samples(ecg.samples + rng.normal(0, 0.01, len(ecg.samples)))


def hard_cohort(seed):
    """The features of each person's sessions."""
    rng = np.random.default_rng(seed)
    own = rng.normal(size=(PEOPLE, 3, 5))
    people = TYPICAL + SPREAD * (own + 3 * rng.normal(size=(FAMILIES, 3, 5))[np.arange(PEOPLE) % FAMILIES])
    people[:, 2] += 0.3 * rng.normal(size=(PEOPLE, 1))  # each person's overall amplitude
    sessions = [[session(person, rng) for _ in range(ENROLLED + PROBED)] for person in people]
    return [[features.identity for features in RECEIVER.features(RECEIVER.beats(ecgs))] for ecgs in sessions]


@pytest.fixture(scope="module")
def cohort():
    return hard_cohort(1)


def eer_pct(cohort):
    model = RECEIVER.identifier.fit([np.concatenate(own[:ENROLLED]) for own in cohort], np.random.default_rng(0))
    scores = RECEIVER.identifier.scorer(model)([rows for own in cohort for rows in own[ENROLLED:]])
    truth = np.repeat(np.arange(PEOPLE), PROBED)
    return Scores(scores, truth, truth).eer().pct


def test_the_eer_between_sessions_is_within_its_bound(cohort):
    assert eer_pct(cohort) < EER_BOUND_PCT


@pytest.mark.parametrize("stages", [*([stage] for stage in SWITCHED_OFF), SWITCHED_OFF], ids=[*SWITCHED_OFF, "all"])
def test_the_bound_is_missed_without_a_stage(cohort, stages, monkeypatch):
    for stage in stages:
        monkeypatch.setattr(*SWITCHED_OFF[stage])
    assert eer_pct(cohort) > EER_BOUND_PCT
