"""Score each probe as a stranger would be scored: by a model that has never seen its owner."""

from collections.abc import Sequence

import numpy as np

from ..ecg import Array
from ..identifiers.protocol import Identifier, Model

FOLDS = 5
FEWEST_PEOPLE = 3


def models_without(identifier: Identifier, people: Sequence[Array], rng: np.random.Generator) -> list[Model]:
    """One for each fold, fitted on the people of the other folds."""
    folds = _folds(len(people))
    return [
        identifier.fit([people[i] for i in np.flatnonzero(folds != fold).tolist()], rng) for fold in np.unique(folds)
    ]


class StrangerScorer:
    def __init__(self, identifier: Identifier, models: Sequence[Model], people: int) -> None:
        self._scorers = [identifier.scorer(model) for model in models]
        self._folds = _folds(people)

    def __call__(self, probes: Sequence[Array], truth: Array) -> Array:
        """As (probe, person), with NaN for the people who were left out along with the probe's owner."""
        values = np.full((len(probes), len(self._folds)), np.nan)
        for fold, scorer in enumerate(self._scorers):
            if len(chosen := np.flatnonzero(truth % len(self._scorers) == fold)):
                values[np.ix_(chosen, self._folds != fold)] = scorer([probes[index] for index in chosen.tolist()])
        return values


def _folds(people: int) -> Array:
    return np.arange(people) % FOLDS
