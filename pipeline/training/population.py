"""Fit statistics to the current embedding: the key's population, and the background model that attacks keys."""

from collections.abc import Mapping

import numpy as np

from ..data.databases import load_database
from ..ecg import Array, Ecg
from ..identifiers import current_embedder
from ..identifiers.embedding import Cosine
from ..identifiers.embedding.encoders import SHAPE_ENCODERS, encode
from ..keys.attacks.background import fit_background
from ..keys.population import fit_population
from ..progress import track
from ..receiver import Receiver
from .beat_corpus import RATE_HZ, beat_corpus
from .corpus import EMBEDDING_DATABASES, MOST_PEOPLE, split_people, training_sources
from .session_augmentation import session_pairs

_POPULATION_DATABASE = "challenge-2017"
_FALSE_ACCEPT_PCT = 0.1  # young and healthy people are more alike than these, so for them it will be higher
_FEWEST_BEATS, _LONGEST_S = 10, 30
_PEOPLE_PER_DEVICE, _HAND_DEVICES, _OTHER_DEVICES = 256, 120, 30
_RECORDED_WEIGHT = 2  # of a recording, against a simulated session


def train_population() -> tuple[dict[str, Array], list[str]]:
    """The key's population and the cosine threshold, from hand-to-hand ECG of held-out people."""
    _, unseen = split_people(load_database(_POPULATION_DATABASE, people=MOST_PEOPLE[_POPULATION_DATABASE]))
    people = _upright_rows({recording.person: recording.ecg for recording in unseen}, _FEWEST_BEATS)
    vectors = current_embedder().embed(list(people.values()))
    return fit_population(vectors) | {"threshold": cosine_threshold(vectors)}, sorted(people)


def cosine_threshold(vectors: Array) -> Array:
    """The threshold of an uncalibrated gallery of an earlier version, from one embedding of each of many people."""
    impostors = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    return np.asarray(np.percentile(impostors, 100 - _FALSE_ACCEPT_PCT))


def train_background(rng: np.random.Generator) -> tuple[dict[str, Array], list[str]]:
    """The guessing attack's model of public ECG: the training people's lead I, and simulated sessions of theirs."""
    embedder, sources = current_embedder(), training_sources(RATE_HZ, EMBEDDING_DATABASES)
    people = _upright_rows({source.person: Ecg(source.leads[0], RATE_HZ) for source in sources}, _FEWEST_BEATS // 2)
    corpus, recorded = beat_corpus(sources), embedder.embed(list(people.values()))
    simulated = [
        encode(SHAPE_ENCODERS, session_pairs(corpus, _PEOPLE_PER_DEVICE, rng, from_hands=device < _HAND_DEVICES))
        for device in range(_HAND_DEVICES + _OTHER_DEVICES)
    ]
    vectors = np.vstack([*[recorded] * _RECORDED_WEIGHT, *simulated])
    return fit_background(vectors, embedder, rng), sorted({source.person for source in sources})


def _upright_rows(ecgs: Mapping[str, Ecg], fewest_beats: int) -> dict[str, Array]:
    """The embedding's input for each person who has enough beats."""
    receiver, people = Receiver(identifier=Cosine(current_embedder()), blanks_overloads=False), {}
    for person, ecg in track(ecgs.items(), "embedding the population", len(ecgs)):
        (beats,) = receiver.beats([ecg.between(0, _LONGEST_S)])
        if len(beats) >= fewest_beats:
            rows = receiver.features([beats])[0].identity
            people[person] = rows * _polarity(np.median(rows, axis=0))
    return people


def _polarity(beat: Array) -> int:
    """Many people held their recorder the wrong way round, which would make them seem less alike than they are."""
    return 1 if beat.max() + beat.min() > 2 * np.median(beat) else -1
