"""Continuous authentication against a gallery of version 1 or 2: a score for each beat, and a CUSUM test on those.

Those galleries keep their scores and decisions, so nothing here may change its result.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ...pipeline.beats.finding import Beats
from ...pipeline.beats.marks import standardized
from ...pipeline.continuous import LONGEST_SILENCE_S, MOST_BEATS, REPORTED_S, Detection, State
from ...pipeline.ecg import Array
from ...pipeline.receiver import Receiver

_AVERAGED_BEATS, _CORRELATION_SCALE = 4, 0.1
# The sum is counted in mismatching beats.
_NEUTRAL_SCORE, _STEP_PER_SCORE = 0.435, 8.0
_FLOOR, _ACCEPT_AT, _CEILING = -1.0, 2.0, 3.5
_LARGEST_STEP = 1.9  # it outweighs an ectopic beat that may follow, but cannot accept by itself
_OUTLIER_WEIGHT = 0.25  # of a beat that is unlike those before it, such as an artifact or an ectopic beat
_OUTLIER_BELOW, _TYPICAL_ABOVE = 0.7, 0.9  # as correlations


class Cusum:
    """A `Decision` from the claimed person's enrolment alone. Its sum is bounded, so it always reacts quickly."""

    def __init__(self, receiver: Receiver, enrolment: Sequence[Beats]) -> None:
        self._receiver = receiver
        self._scorer = receiver.enrol([enrolment], np.random.default_rng(0))
        self._rows: deque[Array] = deque(maxlen=_AVERAGED_BEATS)
        self._scored: deque[tuple[float, float]] = deque(maxlen=MOST_BEATS)  # each beat's time and score
        self._state: State = "waiting"
        self._total = self._last_beat_s = 0.0

    def __call__(self, detection: Detection) -> tuple[State, float]:
        if detection.is_new.any():
            rows = self._receiver.features([detection.beats])[0].identity[detection.is_new]
            for time_s, row in zip(detection.new_times_s, rows, strict=True):
                self._add(time_s, *self._score(row))
        if detection.time_s - self._last_beat_s > LONGEST_SILENCE_S:
            self._total = min(self._total, 0)
            if self._state == "accepted":
                self._state = "locked"
        scores = [score for time_s, score in self._scored if time_s > detection.time_s - REPORTED_S]
        return self._state, sum(scores) / max(len(scores), 1)

    def _score(self, row: Array) -> tuple[float, float]:
        """The score in the better polarity, and the beat's best correlation with one of those just before it.

        It is first averaged with those, weighted by correlation, to keep another person's beats out.
        """
        self._rows.append(row)
        recent = np.array(self._rows)
        shapes = standardized(recent)
        correlations = shapes @ shapes[-1] / shapes.shape[1]
        weights = np.exp((correlations - correlations[-1]) / _CORRELATION_SCALE)
        average = (weights @ recent / weights.sum())[None]
        return float(self._scorer([average, -average]).max()), float(correlations[:-1].max(initial=0))

    def _add(self, time_s: float, score: float, similarity: float) -> None:
        self._scored.append((time_s, score))
        step = np.clip(_STEP_PER_SCORE * (score - _NEUTRAL_SCORE), -1, _LARGEST_STEP)
        if step < 0:  # an impostor mismatches in the same way at every beat, and an artifact does not
            step *= np.interp(similarity, [_OUTLIER_BELOW, _TYPICAL_ABOVE], [_OUTLIER_WEIGHT, 1])
        self._total = np.clip(self._total + step, _FLOOR, _CEILING)
        self._last_beat_s = time_s
        if self._total >= _ACCEPT_AT:
            self._state = "accepted"
        elif self._total <= (_FLOOR if self._state == "waiting" else 0):
            self._state = "locked"
