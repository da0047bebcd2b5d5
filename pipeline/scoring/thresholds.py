"""The decision threshold for a false accept rate, from the scores of impostors whom the model has never seen."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..ecg import Array, spread_out
from ..identifiers.embedding.preprocessing import beat_blocks
from ..identifiers.protocol import Scorer
from .intervals import UNKNOWN, Rate, by_person, pair_rate

_MOST_TRIALS = 30  # of each impostor
_PRIOR_PAIRS = 60  # with so many real ones, the background's scores are moved half way to theirs
_ENOUGH_FALSE_ACCEPTS = 10  # pairs of people. With fewer expected, the threshold would rest on a few close pairs


class Impostors(NamedTuple):
    """Impostor trials. In each, a block of one person's beats claims to be someone else."""

    scores: Array = np.empty(0)
    claimants: Array = np.empty(0, int)
    weights: Array = np.empty(0)  # they add up to 1 for each pair of people, however long their recordings are

    @property
    def pairs(self) -> float:
        return float(self.weights.sum())

    def false_accepts(self, threshold: float) -> Rate:
        if not self.pairs:
            return UNKNOWN
        accepted = by_person(self.weights * (self.scores > threshold), self.claimants)
        return pair_rate(accepted, by_person(self.weights, self.claimants), np.arange(len(accepted)))


class _Released(NamedTuple):
    threshold: float
    false_accept_pct: float
    people: int
    centre: Array | float = 0.0


class Calibration(_Released):
    """A `threshold`, the `false_accept_pct` that it aims at, and the number of real `people` that it was set on.

    `measured` is the rate at which those people passed for one another, with its 95 % interval. Its upper end is what
    the gallery can vouch for, and it is NaN for fewer than three people. `background_share` says how much of the
    threshold rests on the synthetic background cohort, and `on_background` is the rate there. A gallery of version 2
    has none of these three, and has the `centre` of its cosines.
    """

    measured: Rate = UNKNOWN
    on_background: Rate = UNKNOWN
    background_share: float = 0.0


def impostor_trials(people: Sequence[Array], tests: Iterable[tuple[Scorer, Array]], *, single_beats: bool) -> Impostors:
    """Each test is a scorer and the indices of the `people` who claim to be everyone that it knows."""
    trials = [_like_probes(rows, single_beats) for rows in people]
    counts, parts = np.array([len(own) for own in trials]), [Impostors()]
    for scorer, strangers in tests:
        scores = scorer([trial for index in strangers for trial in trials[index]])
        claimants = np.repeat(strangers, counts[strangers] * scores.shape[1])
        parts.append(Impostors(scores.ravel(), claimants, 1 / counts[claimants]))
    return Impostors(*map(np.concatenate, zip(*parts, strict=True)))


def _like_probes(rows: Array, single_beats: bool) -> list[Array]:
    parts = list(rows[:, None]) if single_beats else beat_blocks(rows)
    return [parts[index] for index in spread_out(np.arange(len(parts)), _MOST_TRIALS)]


def missing_pairs(real: Impostors, false_accept_pct: float) -> float:
    """How many more pairs of people it would take to place the threshold. The background cohort stands in for them."""
    return max(0.0, 100 * _ENOUGH_FALSE_ACCEPTS / false_accept_pct - real.pairs)


def pooled(real: Impostors, background: Impostors, pairs: float) -> Impostors:
    """Both sets of trials, with the background weighted as so many pairs."""
    if not background.pairs:
        return real
    adapted = Impostors(_adapted(background, real), background.claimants, background.weights * pairs / background.pairs)
    return Impostors(*map(np.concatenate, zip(real, adapted, strict=True)))


def _adapted(background: Impostors, real: Impostors) -> Array:
    """The background's scores, shifted and scaled towards the real ones, and the more so the more of those there are.

    A few pairs already show the level of the scores, which a recorder's noise can move far. The tail takes many more.
    """
    own, theirs = _median_and_top(background), _median_and_top(real)
    if not (own and theirs):
        return background.scores
    median, top = np.add(own, np.subtract(theirs, own) * real.pairs / (real.pairs + _PRIOR_PAIRS))
    scores = median + (background.scores - own[0]) * (top - median) / (own[1] - own[0])
    return np.minimum(scores, max(background.scores.max(), real.scores.max()))  # since scores may have a ceiling


def _median_and_top(impostors: Impostors) -> tuple[float, float] | None:
    """The median score and the mean of the highest tenth, or None if they do not differ."""
    is_finite = np.isfinite(impostors.scores)
    if not is_finite.any():
        return None
    scores, weights = impostors.scores[is_finite], impostors.weights[is_finite]
    median, high = np.quantile(scores, [0.5, 0.9], weights=weights, method="inverted_cdf")
    top = np.average(scores[scores >= high], weights=weights[scores >= high])
    return (float(median), float(top)) if top > median else None


def threshold_for(false_accept_pct: float, impostors: Impostors) -> float:
    """The lowest score at which a new impostor passes no more often than that, on average over cohorts.

    As in conformal prediction, the new impostor is counted among those who pass: once for each way round a pair.
    """
    if not impostors.pairs:
        return math.inf
    falling = np.argsort(-impostors.scores)
    allowed = false_accept_pct / 100 * (impostors.pairs + 2) - 2
    passed = np.count_nonzero(np.cumsum(impostors.weights[falling]) <= allowed)
    return float(impostors.scores[falling[min(int(passed), len(falling) - 1)]])
