"""Open-set evaluation: impostor scores from models that never saw the impostor, and a threshold that generalizes."""

import math
from collections.abc import Sequence

import numpy as np

from ..ecg import Array
from ..identifiers.protocol import Identifier, Model
from .intervals import pair_shares

FOLDS = 5
FEWEST_PEOPLE = 3
_CANDIDATES = 200
_FEWEST_PAIRS = 7  # of people, that would falsely match at the wanted rate


def open_set_models(identifier: Identifier, people: Sequence[Array], rng: np.random.Generator) -> list[Model]:
    """A model for each cross-validation fold, fitted on the people of the other folds."""
    folds = np.arange(len(people)) % FOLDS
    others = ([own for own, its in zip(people, folds, strict=True) if its != fold] for fold in np.unique(folds))
    return [identifier.fit(rows, rng) for rows in others]


class OpenSetScorer:
    def __init__(self, identifier: Identifier, models: Sequence[Model], people: int) -> None:
        self._scorers = [identifier.scorer(model) for model in models]
        self._folds = np.arange(people) % FOLDS

    def __call__(self, probes: Sequence[Array], truth: Array) -> Array:
        """Scores as (probe, person), with NaN for the people who are in the same fold as the probe's owner."""
        values = np.full((len(probes), len(self._folds)), np.nan)
        for fold, scorer in enumerate(self._scorers):
            if len(chosen := np.flatnonzero(truth % len(self._scorers) == fold)):
                values[np.ix_(chosen, self._folds != fold)] = scorer([probes[index] for index in chosen.tolist()])
        return values


def safe_threshold(impostors: Array, owners: Array, false_accept_pct: float) -> float | None:
    """The lowest threshold at which the upper confidence bound of the false accept rate is within `false_accept_pct`.

    `impostors` is (probe, victim), with NaN for genuine pairs. The result is None if the people are too few to show it.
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
