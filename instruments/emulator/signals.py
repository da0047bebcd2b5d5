"""What a generator plays, and the voltages that it makes at a scope's inputs as functions of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ...channel.waveform import Array

SYNC_V = 3.3
_OVERSAMPLING = 2
_RINGING_SAMPLES = 2048
_LONGEST_TRAIN = 1 << 22

# A DAC's gain against frequency over sample rate. The images above half the rate are left out.
# Only the Normal filter's corner is from a manual. Both filters' shapes, and Step's corner, are guesses.
SMOOTHING: dict[str, Callable[[Array], Array]] = {
    "NONE": np.ones_like,
    "OFF": np.sinc,  # each sample is held
    "AVERAGED": lambda f: np.sinc(f) ** 2,  # held, and then averaged by an input of the same rate
    "NORM": lambda f: 1 / np.sqrt(1 + (f / 0.27) ** 16),
    "STEP": lambda f: 1 / np.sqrt(1 + (f / 0.25) ** 4),
}


@dataclass(frozen=True, eq=False)
class Playback:
    """Open-circuit volts from time zero: `cycles` times `volts`, then `idle_v`, again every `repeat_s`.

    With endless cycles it has also been playing for ever. The default is an output that is off.
    """

    volts: Array = field(default_factory=lambda: np.zeros(1, np.float32))
    sample_rate_hz: float = 1.0
    smoothing: str = "NONE"
    cycles: float = 0
    idle_v: float = 0.0
    repeat_s: float = math.inf
    sync: int = 0  # 1 for a pulse that rises at the start, -1 for one that falls, 0 for none

    @property
    def cycle_s(self) -> float:
        return len(self.volts) / self.sample_rate_hz

    @property
    def duration_s(self) -> float:
        return self.cycles * self.cycle_s


class SyncPulse:
    """Active for the whole of a burst, or for the first half of each cycle of a free run."""

    def __init__(self, playback: Playback) -> None:
        free = math.isinf(playback.cycles)
        self._width_s = (playback.cycle_s / 2 if free else playback.duration_s) * abs(playback.sync)
        self._period_s = playback.cycle_s if free else playback.repeat_s
        self._inverted = playback.sync < 0
        self.mean_v = SYNC_V * abs(self._inverted - self._width_s / self._period_s)

    def at(self, times_s: Array) -> Array:
        since = times_s % self._period_s
        return np.float32(SYNC_V) * ((since < self._width_s) != self._inverted)

    def crossing_s(self, level_v: float, rising: bool) -> float | None:
        if not (self._width_s and 0 < level_v < SYNC_V):
            return None
        return 0.0 if rising != self._inverted else self._width_s


class Filtered:
    """A playback after its DAC and a linear `gain`, which is a function of frequency."""

    def __init__(self, playback: Playback, gain: Callable[[Array], Array], offset_v: float = 0.0) -> None:
        self._playback, self._gain, self._offset_v = playback, gain, offset_v
        # The edges of a very long train of cycles do not matter, so it is cut out of the steady state.
        self._steady = playback.cycles > max(1, _LONGEST_TRAIN // len(playback.volts))
        self._rate_hz = _OVERSAMPLING * playback.sample_rate_hz

    @cached_property
    def _idle_v(self) -> float:
        return self._offset_v + float(self._playback.idle_v * self._gain(np.zeros(1))[0].real)

    @property
    def mean_v(self) -> float:
        return self._idle_v + (float(self._spline.mean()) if math.isinf(self._playback.cycles) else 0)

    def at(self, times_s: Array) -> Array:
        playback = self._playback
        volts = np.full(len(times_s), self._idle_v, np.float32)
        if not playback.cycles:
            return volts
        if math.isfinite(playback.repeat_s):
            times_s = times_s % playback.repeat_s
        end_s = playback.duration_s if self._steady else len(self._spline) / self._rate_hz
        playing = slice(None) if math.isinf(end_s) else (times_s >= 0) & (times_s < end_s)
        positions = times_s[playing] * self._rate_hz
        volts[playing] += ndimage.map_coordinates(self._spline, [positions], mode="grid-wrap", prefilter=False)
        return volts

    def crossing_s(self, level_v: float, rising: bool) -> float | None:
        if not self._playback.cycles:
            return None
        over = (self._spline + self._idle_v - level_v) * (1 if rising else -1)
        before = np.roll(over, 1)
        if not (crossed := (before < 0) & (over >= 0)).any():
            return None
        first = int(crossed.argmax())
        return (first - float(over[first] / (over[first] - before[first]))) / self._rate_hz

    @cached_property
    def _spline(self) -> Array:
        """Cubic B-spline coefficients of the departure from the idle level."""
        playback = self._playback
        volts = playback.volts - np.float32(playback.idle_v)
        count = len(volts)
        if not self._steady:
            volts = np.tile(volts, int(playback.cycles))
            count = fft.next_fast_len(len(volts) + _RINGING_SAMPLES, real=True)
        f = fft.rfftfreq(count)
        # The gain is smooth, so a long record takes it from a short table.
        knots = f if len(f) < 4096 else np.append(0, np.geomspace(f[1], 0.5, 4096))
        spline_droop = (2 + np.cos(2 * np.pi * knots / _OVERSAMPLING)) / 3
        gain = self._gain(knots * playback.sample_rate_hz) * SMOOTHING[playback.smoothing](knots) / spline_droop
        spectrum = fft.rfft(volts, count) * np.interp(f, knots, _OVERSAMPLING * gain).astype(np.complex64)
        if count % 2 == 0:
            spectrum[-1] /= 2  # the bin at half the rate stands for a positive and a negative frequency
        return fft.irfft(spectrum, _OVERSAMPLING * count)


class WithTone:
    """A signal and a sine that has nothing to do with the generator. The sine does not trigger a scope."""

    def __init__(self, signal: Filtered, frequency_hz: float, rms_v: float) -> None:
        self._signal, self._frequency_hz, self._rms_v = signal, frequency_hz, rms_v
        self.crossing_s = signal.crossing_s

    @property
    def mean_v(self) -> float:
        return self._signal.mean_v

    def at(self, times_s: Array) -> Array:
        tone = math.sqrt(2) * self._rms_v * np.sin(2 * np.pi * self._frequency_hz * times_s)
        return self._signal.at(times_s) + tone.astype(np.float32)


Signal = SyncPulse | Filtered | WithTone
