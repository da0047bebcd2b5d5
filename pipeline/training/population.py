"""Fit the key's population statistics to the current embedding, on people whom its training left out."""

import numpy as np

from ..data.databases import load_database
from ..ecg import Array
from ..identifiers import current_embedder
from ..identifiers.embedding import Cosine
from ..keys.population import fit_population
from ..progress import track
from ..receiver import Receiver
from .corpus import MOST_PEOPLE, split_people

_POPULATION_DATABASE = "challenge-2017"
_FALSE_ACCEPT_PCT = 0.1  # young and healthy people are more alike than these, so for them it will be higher
_FEWEST_BEATS = 10


def train_population() -> tuple[dict[str, Array], list[str]]:
    """The key's background model and the shipped threshold of `verify`, from hand-to-hand ECG of held-out people."""
    embedder, people = current_embedder(), {}
    receiver = Receiver(identifier=Cosine(embedder), blanks_overloads=False)
    _, unseen = split_people(load_database(_POPULATION_DATABASE, people=MOST_PEOPLE[_POPULATION_DATABASE]))
    for recording in track(unseen, "embedding the population", len(unseen)):
        (beats,) = receiver.beats([recording.ecg.between(0, 30)])
        if len(beats) >= _FEWEST_BEATS:
            rows = receiver.features([beats])[0].identity
            people[recording.person] = rows * _polarity(np.median(rows, axis=0))
    vectors = embedder.embed(list(people.values()))
    impostors = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    threshold = np.asarray(np.percentile(impostors, 100 - _FALSE_ACCEPT_PCT))
    return fit_population(vectors) | {"threshold": threshold}, sorted(people)


def _polarity(beat: Array) -> int:
    """Many people held their recorder the wrong way round, which would make them seem less alike than they are."""
    return 1 if beat.max() + beat.min() > 2 * np.median(beat) else -1
