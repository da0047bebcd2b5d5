"""Score each probe as a stranger would be scored: by a model that has never seen its owner."""

import math
from collections.abc import Sequence

import numpy as np

from ..ecg import Array
from ..identifiers.protocol import Identifier, Model
from .intervals import pair_shares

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


_CANDIDATES = 200
_FEWEST_PAIRS = 7  # of people, that would pass for each other at the wanted rate


def safe_threshold(impostors: Array, owners: Array, false_accept_pct: float) -> float | None:
    """The lowest score above which the share of false accepts is at most that, even at its interval's upper end.

    `impostors` is (probe, victim), with NaN for a person's own. It is None if these people are too few to show it.
    """
    is_claim, wanted = np.isfinite(impostors), false_accept_pct / 100
    if impostors.shape[1] < people_needed(false_accept_pct):
        return None
    candidates = np.quantile(impostors[is_claim], 1 - np.linspace(wanted, 0, _CANDIDATES), method="higher")
    owner = np.unique(owners, return_inverse=True)[1]
    probes, victims = np.nonzero(impostors > candidates[0])
    hits = np.zeros((owner.max() + 1, _CANDIDATES))
    np.add.at(hits, owner[probes], impostors[probes, victims, None] > candidates)
    bounds = pair_shares(hits, np.bincount(owner, is_claim.sum(axis=1)), is_claim.sum(axis=1).max()).high
    return float(candidates[np.argmax(bounds <= wanted)]) if bounds.min() <= wanted else None


def people_needed(false_accept_pct: float) -> int:
    """The fewest on whom `safe_threshold` sets one. With fewer, it would rest on the one closest pair."""
    return math.ceil(math.sqrt(2 * _FEWEST_PAIRS * 100 / false_accept_pct)) + 1
