"""The beats of an ECG that is still arriving. Nothing here looks past the last sample that it was given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..beats.finding import Beats, find_beats
from ..beats.overloads import without_overloads
from ..denoisers import Denoiser
from ..ecg import Array, Ecg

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
