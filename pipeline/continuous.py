"""Continuous authentication: a streaming beat detector, a score for each beat, and a CUSUM test on the scores.

Everything is causal. The constants were set on the development data that docs/live.md names.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .beats.finding import Beats
from .beats.marks import standardized
from .ecg import Array, Ecg
from .identifiers.protocol import Scorer
from .receiver import Receiver

State = Literal["waiting", "accepted", "locked"]

WINDOW_S = 6.0
_BEFORE_R_S, _AFTER_R_S = 0.25, 0.4  # a beat is complete once its P and T waves are both in the window
_SAME_BEAT_S = 0.2
_MOST_BEATS = 30  # that the window can hold
_REPORTED_S = 3.0  # over which a status averages the scores
_AVERAGED_BEATS, _CORRELATION_SCALE = 4, 0.1

# The CUSUM is counted in mismatching beats.
_NEUTRAL_SCORE, _STEP_PER_SCORE = 0.435, 8.0
_FLOOR, _ACCEPT_AT, _CEILING = -1.0, 2.0, 3.5
_LARGEST_STEP = 1.9  # it outweighs an ectopic beat that may follow, but cannot accept by itself
_OUTLIER_WEIGHT = 0.25  # of a beat that is unlike those before it, such as an artifact or an ectopic beat
_OUTLIER_BELOW, _TYPICAL_ABOVE = 0.7, 0.9  # as correlations
_LONGEST_SILENCE_S = 5.0


@dataclass(frozen=True)
class Status:
    """What is known of a stream after `time_s` of it."""

    time_s: float
    state: State  # waiting, accepted or locked
    score: float  # the mean over the last few beats, and 0 where there are none
    heart_rate_bpm: float | None
    trace: Ecg = field(repr=False, compare=False)  # the last few seconds, denoised


class ScoredBeat(NamedTuple):
    time_s: float
    score: float
    similarity: float  # its best correlation with one of the beats just before it


class StreamingDetector:
    """Runs a receiver on a sliding window, and reports each beat once, when it is complete."""

    def __init__(self, receiver: Receiver) -> None:
        self.denoised = self._window = Ecg(np.empty(0), 1)
        self.time_s = 0.0
        self._receiver, self._samples, self._last_beat_s = receiver, 0, -np.inf

    def add(self, segment: Ecg) -> tuple[Array, Array]:
        """The new beats' times from the start of the stream, and their features."""
        kept = round(WINDOW_S * segment.sample_rate_hz)
        self._window = segment.with_samples(np.concatenate([self._window.samples, segment.samples])[-kept:])
        self._samples += len(segment.samples)
        (beats,) = self._receiver.beats([self._window])
        self.denoised, self.time_s = beats.ecg, self._samples / segment.sample_rate_hz

        times_s = self.time_s - self._window.duration_s + beats.times_s
        is_complete = (beats.times_s > _BEFORE_R_S) & (times_s <= self.time_s - _AFTER_R_S)
        is_new = is_complete & (times_s > self._last_beat_s + _SAME_BEAT_S)
        if not is_new.any():
            return np.empty(0), np.empty((0, 0))
        self._last_beat_s = times_s[is_new][-1]
        return times_s[is_new], self._receiver.features([beats])[0].identity[is_new]


class BeatScorer:
    """Scores each beat of one stream with a scorer that holds only the claimed person."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._recent: deque[Array] = deque(maxlen=_AVERAGED_BEATS)

    def score(self, times_s: Array, rows: Array) -> list[ScoredBeat]:
        """Each beat is first averaged with the last few, weighted by correlation, to keep another person's out."""
        averages, similarities = [], []
        for row in rows:
            self._recent.append(row)
            recent = np.array(self._recent)
            shapes = standardized(recent)
            correlations = shapes @ shapes[-1] / shapes.shape[1]
            weights = np.exp((correlations - correlations[-1]) / _CORRELATION_SCALE)
            averages.append((weights @ recent / weights.sum())[None])
            similarities.append(float(correlations[:-1].max(initial=0)))
        if not averages:
            return []
        # In both polarities, since the two electrodes may be swapped.
        scores = self._scorer([*averages, *(-row for row in averages)]).reshape(2, -1).max(axis=0)
        return list(map(ScoredBeat, times_s.tolist(), scores.tolist(), similarities))


@dataclass
class Cusum:
    """A sequential test whose sum is bounded on both sides, so that it reacts quickly however long it has run."""

    state: State = "waiting"
    total: float = 0.0
    last_beat_s: float = 0.0

    def add(self, beat: ScoredBeat) -> None:
        step = np.clip(_STEP_PER_SCORE * (beat.score - _NEUTRAL_SCORE), -1, _LARGEST_STEP)
        if step < 0:  # an impostor mismatches in the same way at every beat, and an artifact does not
            step *= np.interp(beat.similarity, [_OUTLIER_BELOW, _TYPICAL_ABOVE], [_OUTLIER_WEIGHT, 1])
        self.total = np.clip(self.total + step, _FLOOR, _CEILING)
        self.last_beat_s = beat.time_s
        if self.total >= _ACCEPT_AT:
            self.state = "accepted"
        elif self.total <= (_FLOOR if self.state == "waiting" else 0):
            self.state = "locked"

    def wait_until(self, time_s: float) -> None:
        if time_s - self.last_beat_s > _LONGEST_SILENCE_S:
            self.total = min(self.total, 0)
            if self.state == "accepted":
                self.state = "locked"


class Authenticator:
    """Follows one stream. It rests on the claimed person's enrolment alone, so it works in a gallery of one."""

    def __init__(self, receiver: Receiver, enrolment: Sequence[Beats]) -> None:
        self._detector = StreamingDetector(receiver)
        self._scorer = BeatScorer(receiver.enrol([enrolment], np.random.default_rng(0)))
        self._cusum = Cusum()
        self._beats: deque[ScoredBeat] = deque(maxlen=_MOST_BEATS)

    def update(self, segment: Ecg) -> Status:
        """Take the next second or so of the stream."""
        for beat in self._scorer.score(*self._detector.add(segment)):
            self._cusum.add(beat)
            self._beats.append(beat)
        now_s = self._detector.time_s
        self._cusum.wait_until(now_s)

        scores = [beat.score for beat in self._beats if beat.time_s > now_s - _REPORTED_S]
        times_s = [beat.time_s for beat in self._beats if beat.time_s > now_s - WINDOW_S]
        return Status(
            time_s=now_s,
            state=self._cusum.state,
            score=sum(scores) / max(len(scores), 1),
            heart_rate_bpm=60 / float(np.median(np.diff(times_s))) if scores and len(times_s) > 1 else None,
            trace=self._detector.denoised,
        )
