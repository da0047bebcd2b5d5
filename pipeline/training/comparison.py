"""The figures of held-out people before and after training, and whether the difference is a gain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..ecg import Array, spread_out
from ..identifiers.embedding import Embedding
from ..identifiers.embedding.preprocessing import beat_blocks
from ..scoring.scores import Scores
from .sessions import Person

_RESAMPLES, _FEWEST_RESAMPLED = 1000, 5  # a bootstrap of fewer people would give an interval that is far too narrow
_MOST_PROBES = 10  # of each recording
_THRESHOLDS = np.linspace(-1, 2, 3001)  # the range of the embedding's scores


class Change(NamedTuple):
    """One figure before and after, with a 95 % interval over people for `after` less `before`."""

    figure: str
    before: float
    after: float
    low: float  # NaN, like `high`, if too few people were held out
    high: float
    higher_is_better: bool = True


@dataclass(frozen=True)
class Comparison:
    """The first of the `changes` is the figure that the training aims at."""

    changes: Sequence[Change]
    held_out: Sequence[str]
    protocol: str

    @property
    def has_gain(self) -> bool:
        aim = self.changes[0]
        return round(aim.after - aim.before, 2) * (1 if aim.higher_is_better else -1) > 0

    @property
    def verdict(self) -> str:
        aim = self.changes[0]
        if not self.has_gain:
            return "There is no gain on the held-out people, so keep the weights that you had."
        if aim.low > 0 or aim.high < 0:
            return "The held-out people do better with the new weights."
        return "The held-out people do better with the new weights, but they are too few to rule out chance."


def paired_change(
    figure: str, of: Callable[[Array], float], before: Array, after: Array, *, higher_is_better: bool = True
) -> Change:
    """A paired bootstrap. `before` and `after` have a row for each person, and `of` gives the figure of their sum."""
    people, low, high = len(before), math.nan, math.nan
    if people >= _FEWEST_RESAMPLED:
        draws = np.random.default_rng(0).multinomial(people, np.full(people, 1 / people), _RESAMPLES)
        differences = [of(new) - of(old) for old, new in zip(draws @ before, draws @ after, strict=True)]
        low, high = np.percentile(differences, [2.5, 97.5]).tolist()
    return Change(figure, of(before.sum(axis=0)), of(after.sum(axis=0)), low, high, higher_is_better)


def mean_of(total_and_count: Array) -> float:
    return float(total_and_count[0] / total_and_count[1])


def identification_scores(people: Sequence[Person]) -> Scores:
    """Under the weights in use. Each person enrols with their first session, and blocks of the others are probes."""
    probes, truth = [], []
    for index, (_, *later) in enumerate(people):
        for blocks in (beat_blocks(rows) for session in later for rows in session):
            chosen = spread_out(np.arange(len(blocks)), _MOST_PROBES)
            probes += [blocks[number] for number in chosen]
            truth += [index] * len(chosen)
    identifier = Embedding()
    model = identifier.fit([np.concatenate(own[0]) for own in people], np.random.default_rng(0))
    return Scores(identifier.scorer(model)(probes), np.array(truth), np.array(truth))


def identification_changes(before: Sequence[Scores], after: Sequence[Scores]) -> list[Change]:
    """The EER and rank-1 over the scores of all folds."""
    return [
        paired_change("EER %", _eer_pct, _error_counts(before), _error_counts(after), higher_is_better=False),
        paired_change("rank-1 %", mean_of, _hit_counts(before), _hit_counts(after)),
    ]


def _hit_counts(folds: Sequence[Scores]) -> Array:
    return np.vstack([np.c_[100 * np.bincount(s.truth, s.ranks() == 1), np.bincount(s.truth)] for s in folds])


def _error_counts(folds: Sequence[Scores]) -> Array:
    """For each person, the histogram of their genuine scores and then that of their impostor scores."""

    def histogram(scores: Array) -> Array:
        return np.histogram(scores.clip(_THRESHOLDS[0], _THRESHOLDS[-1]), _THRESHOLDS)[0]

    return np.array(
        [
            np.r_[histogram(s.values[own & s.is_genuine]), histogram(s.values[own & s.is_impostor])]
            for s in folds
            for own in (s.truth[:, None] == person for person in np.unique(s.truth))
        ],
        float,
    )


def _eer_pct(histograms: Array) -> float:
    rejects, below = (np.cumsum(counts) / counts.sum() for counts in np.split(histograms, 2))
    return 100 * float(np.interp(0, rejects - (1 - below), rejects))
