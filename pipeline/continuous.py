"""Follow one stream, and say after each piece of it whether it is the enrolled person's."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from .beats.finding import Beats, find_beats
from .beats.marks import standardized
from .beats.overloads import without_overloads
from .denoisers import DENOISERS, Denoiser
from .ecg import Array, Ecg
from .identifiers.embedding import Embedding
from .weights import has_own_first_weights

_SCORED_S = 3.0
_MOST_BEATS = 30  # that the window can hold


_REMEMBERED = 4  # beats, the newest among them
_ALIKE_WITHIN = 0.1  # as a correlation


class Scored(NamedTuple):
    time_s: float
    score: float
    likeness: float  # its best correlation with one of the beats just before it


class Claim:
    """It rests on that person's enrolment alone, so it is the same in a gallery of one."""

    def __init__(self, enrolment: Sequence[Beats]) -> None:
        if has_own_first_weights():
            raise ValueError("a stream cannot be checked with weights of the first version. Unset GALVANIC_WEIGHTS.")
        identifier = Embedding()
        self.features = identifier.features
        rows = np.concatenate([self.features(beats) for beats in enrolment])
        self._scorer = identifier.scorer(identifier.fit([rows], np.random.default_rng(0)))
        self._recent: deque[Array] = deque(maxlen=_REMEMBERED)

    def afresh(self) -> Self:
        """Ready for another stream."""
        self._recent.clear()
        return self

    def score(self, times_s: Array, rows: Array) -> list[Scored]:
        """A beat is averaged with those like it just before, which quietens it and leaves another person's out."""
        quiet, likenesses = [], []
        for row in rows:
            self._recent.append(row)
            recent = np.array(self._recent)
            shapes = standardized(recent)
            correlations = shapes @ shapes[-1] / shapes.shape[1]
            weights = np.exp((correlations - correlations[-1]) / _ALIKE_WITHIN)
            quiet.append((weights @ recent / weights.sum())[None])
            likenesses.append(float(correlations[:-1].max(initial=0)))
        if not quiet:
            return []
        # Either way up, since the two electrodes may be swapped.
        scores = self._scorer([*quiet, *(-row for row in quiet)]).reshape(2, -1).max(axis=0)
        return list(map(Scored, times_s.tolist(), scores.tolist(), likenesses))


State = Literal["waiting", "accepted", "locked"]
_NEUTRAL_SCORE = 0.435
_PER_SCORE = 8.0  # evidence, which is counted in wrong beats
_LEAST, _ENOUGH, _MOST = -1.0, 2.0, 3.5
_BEST_BEAT = 1.9  # it outweighs the ectopic beat that may follow it, but is not enough alone
_ODD_SHARE = 0.25  # of a beat that is unlike those before it, such as an artifact or an ectopic beat
_ODD_BELOW, _USUAL_ABOVE = 0.7, 0.9  # as correlations
_LONGEST_SILENCE_S = 5.0


@dataclass
class Evidence:
    state: State = "waiting"
    beats: float = 0.0
    last_beat_s: float = 0.0

    def weigh(self, beat: Scored) -> None:
        weight = _between(-1, _PER_SCORE * (beat.score - _NEUTRAL_SCORE), _BEST_BEAT)
        if weight < 0:  # another heart is wrong in the same way at every beat, and an artifact is not
            usual = _between(0, (beat.likeness - _ODD_BELOW) / (_USUAL_ABOVE - _ODD_BELOW), 1)
            weight *= _ODD_SHARE + (1 - _ODD_SHARE) * usual
        self.beats = _between(_LEAST, self.beats + weight, _MOST)
        self.last_beat_s = beat.time_s
        if self.beats >= _ENOUGH:
            self.state = "accepted"
        elif self.beats <= (_LEAST if self.state == "waiting" else 0):
            self.state = "locked"

    def wait_until(self, time_s: float) -> None:
        if time_s - self.last_beat_s > _LONGEST_SILENCE_S:
            self.beats = min(self.beats, 0)
            if self.state == "accepted":
                self.state = "locked"


def _between(least: float, value: float, most: float) -> float:
    return max(least, min(value, most))


WINDOW_S = 6.0
_AFTER_S, _BEFORE_S = 0.4, 0.25  # of a beat's R peak: it is not whole until its T wave is in
_SAME_BEAT_S = 0.2


class NewBeats(NamedTuple):
    times_s: Array  # from the start of the stream
    rows: Array


class ArrivingBeats:
    """Each call looks at the last few seconds again, and gives the beats that have become whole meanwhile."""

    def __init__(self, sample_rate_hz: float, denoiser: Denoiser, features: Callable[[Beats], Array]) -> None:
        self.recent = Ecg(np.empty(0), sample_rate_hz)  # denoised
        self._raw = self.recent
        self._denoiser = denoiser
        self._features = features
        self._count = 0
        self._last_beat_s = -np.inf

    @property
    def time_s(self) -> float:
        return self._count / self._raw.sample_rate_hz

    def add(self, samples: Array) -> NewBeats:
        kept = round(WINDOW_S * self._raw.sample_rate_hz)
        self._raw = self._raw.with_samples(np.concatenate([self._raw.samples, samples])[-kept:])
        self._count += len(samples)
        raw = without_overloads(self._raw)
        self.recent = self._denoiser(raw)
        beats = find_beats(self.recent, raw=raw)

        times_s = self.time_s - raw.duration_s + beats.times_s
        is_whole = (beats.times_s > _BEFORE_S) & (times_s <= self.time_s - _AFTER_S)
        is_new = is_whole & (times_s > self._last_beat_s + _SAME_BEAT_S)
        if not is_new.any():
            return NewBeats(np.empty(0), np.empty((0, 0)))
        self._last_beat_s = times_s[is_new][-1]
        return NewBeats(times_s[is_new], self._features(beats)[is_new])


@dataclass(frozen=True)
class Status:
    """What is known of a stream after `time_s` of it."""

    time_s: float
    state: State  # waiting, accepted or locked
    score: float  # the mean over the last few beats, and 0 where there are none
    heart_rate_bpm: float | None
    trace: Ecg = field(repr=False, compare=False)  # the last few seconds, denoised


class Watcher:
    def __init__(self, enrolment: Sequence[Beats]) -> None:
        self._claim = Claim(enrolment)
        self._evidence = Evidence()
        self._beats: deque[Scored] = deque(maxlen=_MOST_BEATS)
        self._arriving: ArrivingBeats | None = None

    def hear(self, piece: Ecg) -> Status:
        """Take the next second or so."""
        if self._arriving is None:
            self._arriving = ArrivingBeats(piece.sample_rate_hz, DENOISERS["unet"], self._claim.features)
        for beat in self._claim.score(*self._arriving.add(piece.samples)):
            self._evidence.weigh(beat)
            self._beats.append(beat)
        now_s = self._arriving.time_s
        self._evidence.wait_until(now_s)

        scores = [beat.score for beat in self._beats if beat.time_s > now_s - _SCORED_S]
        times_s = [beat.time_s for beat in self._beats if beat.time_s > now_s - WINDOW_S]
        return Status(
            time_s=now_s,
            state=self._evidence.state,
            score=sum(scores) / max(len(scores), 1),
            heart_rate_bpm=60 / float(np.median(np.diff(times_s))) if scores and len(times_s) > 1 else None,
            trace=self._arriving.recent,
        )
