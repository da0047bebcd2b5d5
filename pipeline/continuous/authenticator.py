"""Follow one stream, and say after each piece of it whether it is the enrolled person's."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..beats.finding import Beats
from ..denoisers import DENOISERS
from ..ecg import Ecg
from .claim import Claim, Scored
from .evidence import Evidence, State
from .streaming_detector import WINDOW_S, ArrivingBeats

_SCORED_S = 3.0
_MOST_BEATS = 30  # that the window can hold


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
