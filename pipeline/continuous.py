"""Continuous authentication: a streaming beat detector, and a gallery's own decision on a sliding window of beats.

Everything is causal. The constants were set on the development data that docs/authentication.md names.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .beats.finding import Beats
from .ecg import Array, Ecg
from .receiver import Receiver
from .verification import Probe, Verifier

State = Literal["waiting", "accepted", "locked"]

WINDOW_S = 6.0
REPORTED_S = 3.0  # a status has no score and no heart rate once the last beat is older
LONGEST_SILENCE_S = 5.0
MOST_BEATS = 30  # that the window can hold
_BEFORE_R_S, _AFTER_R_S = 0.25, 0.4  # a beat is complete once its P and T waves are both in the window
_SAME_BEAT_S = 0.2
_SCORED_BEATS, _NEWEST_BEATS = 12, 4
_BEATS_TO_ACCEPT, _BEATS_TO_LOCK = 3, 6


@dataclass(frozen=True)
class Status:
    """What is known of a stream after `time_s` of it."""

    time_s: float
    state: State  # waiting, accepted or locked
    score: float  # of the last beats, on the gallery's scale, and 0 where there are none
    heart_rate_bpm: float | None
    trace: Ecg = field(repr=False, compare=False)  # the last few seconds, denoised


class Detection(NamedTuple):
    """The sliding window after `time_s` of a stream."""

    time_s: float
    beats: Beats
    is_new: Array  # for each beat, whether it is complete and has not been reported before

    @property
    def new_times_s(self) -> Array:
        """From the start of the stream."""
        return self.time_s - self.beats.ecg.duration_s + self.beats.times_s[self.is_new]


Decision = Callable[[Detection], tuple[State, float]]
"""Takes each detection of one stream in turn, and gives the state and the score."""


def detections(segments: Iterable[Ecg], receiver: Receiver) -> Iterator[Detection]:
    """Run the receiver on a sliding window, once for each segment of a second or so."""
    window, samples, last_beat_s = np.empty(0, np.float32), 0, -np.inf
    for segment in segments:
        window = np.concatenate([window, segment.samples])[-round(WINDOW_S * segment.sample_rate_hz) :]
        samples += len(segment.samples)
        (beats,) = receiver.beats([segment.with_samples(window)])
        now_s = samples / segment.sample_rate_hz
        times_s = now_s - beats.ecg.duration_s + beats.times_s
        is_complete = (beats.times_s > _BEFORE_R_S) & (times_s <= now_s - _AFTER_R_S)
        is_new = is_complete & (times_s > last_beat_s + _SAME_BEAT_S)
        last_beat_s = times_s[is_new].max(initial=last_beat_s)
        yield Detection(now_s, beats, is_new)


def statuses(found: Iterable[Detection], decide: Decision) -> Generator[Status, None, None]:
    beats_s: deque[float] = deque(maxlen=MOST_BEATS)
    for detection in found:
        now_s = detection.time_s
        beats_s.extend(detection.new_times_s)
        state, score = decide(detection)
        times_s = [time_s for time_s in beats_s if time_s > now_s - WINDOW_S]
        is_beating = bool(times_s) and times_s[-1] > now_s - REPORTED_S
        rate_bpm = 60 / float(np.median(np.diff(times_s))) if is_beating and len(times_s) > 1 else None
        yield Status(now_s, state, score if is_beating else 0.0, rate_bpm, detection.beats.ecg)


class SlidingVerification:
    """Verifies the last dozen beats of one stream as a probe, against everyone in the cohort.

    A stream gives an impostor many tries, so it takes a slightly higher score to be accepted than to stay so. The
    newest beats are also scored alone, so that another heart locks at once and does not hide behind the older ones.
    """

    def __init__(self, verifier: Verifier) -> None:
        self._verifier = verifier
        self._probe: Probe | None = None
        self._last_beat_s = 0.0
        self.scores = np.zeros(len(verifier.median_beats))
        self.is_accepted = np.zeros(len(self.scores), bool)
        self.is_decided = self.is_accepted.copy()

    def update(self, detection: Detection) -> None:
        if detection.is_new.any():
            new = Probe.of(detection.beats, self._verifier.receiver).only(detection.is_new)
            self._probe = (self._probe.followed_by(new) if self._probe else new).only(np.s_[-_SCORED_BEATS:])
            self._last_beat_s = detection.new_times_s[-1]
            self._decide(self._probe)
        if detection.time_s - self._last_beat_s > LONGEST_SILENCE_S:
            self._probe = None
            self.is_accepted[:] = False

    def decision_on(self, person: int) -> Decision:
        def decide(detection: Detection) -> tuple[State, float]:
            self.update(detection)
            state: State = "accepted" if self.is_accepted[person] else "locked"
            return state if self.is_decided[person] else "waiting", float(self.scores[person])

        return decide

    def _decide(self, probe: Probe) -> None:
        verifier, count = self._verifier, len(probe.features)
        self.scores = verifier.scores(probe)
        needed = np.where(self.is_accepted, verifier.calibration.threshold, verifier.levels["entry"])
        is_same_heart = verifier.scores(probe.only(np.s_[-_NEWEST_BEATS:])) > verifier.levels["mismatch"]
        self.is_accepted = (self.scores > needed) & is_same_heart & (count >= _BEATS_TO_ACCEPT)
        self.is_decided |= self.is_accepted | (count >= _BEATS_TO_LOCK)
