"""One acquisition of a scope. Its samples are worked out when they are first read."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...channel.waveform import Array
from .signals import Signal

_LINE_FEED = 0x0A
_NOISE_V = 80e-6  # of the input's own amplifier, rms
_CHUNK = 1 << 16


@dataclass
class Input:
    """One channel's settings, in volts at the connector. The probe factor only changes how they are shown."""

    on: bool
    probe: float = 1.0
    volts_per_division: float = 1.0
    centre_v: float = 0.0
    level_v: float = 0.0  # of the trigger
    coupling: str = "DC"
    inverted: bool = False
    band_limited: bool = False  # to 20 MHz, far above anything on this bench
    fine: bool = False

    @property
    def scale_v(self) -> float:
        return self.volts_per_division * self.probe


class Converter(NamedTuple):
    """A maker's codes: the one at the centre of the screen, and the two that mean clipping."""

    per_division: float
    centre: int
    lowest: int
    highest: int
    dtype: str = "u1"
    step: int = 1  # from one code that occurs to the next
    noise_codes: float = 0.4  # rms, in steps


class Timing(NamedTuple):
    start_s: float  # of the first sample, after the trigger
    sample_rate_hz: float
    points: int


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One channel of a record, as the converter saw it."""

    signal: Signal
    settings: Input
    timing: Timing
    converter: Converter
    trigger_s: float  # by the generator's clock
    clock_ratio: float  # of the generator's seconds to the scope's
    noise_v_per_rthz: float
    seed: int
    _cache: dict[int, Array] = field(default_factory=dict, init=False)

    @property
    def step_v(self) -> float:
        """Displayed volts per code."""
        return self.settings.scale_v / self.converter.per_division

    @property
    def centre_v(self) -> float:
        """Displayed volts at the centre of the screen."""
        return self.settings.centre_v * self.settings.probe

    def codes(self, stride: int = 1) -> Array:
        """Every `stride`-th sample."""
        if stride not in self._cache:
            rng, count = np.random.default_rng(self.seed), self.timing.points // stride
            codes = np.empty(count, self.converter.dtype)
            for first in range(0, count, _CHUNK):
                ticks = np.arange(first, min(first + _CHUNK, count)) * stride
                codes[first : first + _CHUNK] = self._converted(ticks, rng)
            self._cache[stride] = codes
        return self._cache[stride]

    def with_line_feeds(self) -> "Acquisition":
        """The same volts in other codes, of which many are line feeds.

        The troughs are moved down to that byte, clear of the codes that mean clipping. If that is not enough,
        the codes are made two or four times coarser. Signed codes cross that byte just above zero anyway.
        """
        codes = self.codes()
        if self.converter.dtype != "u1" or codes.min() <= _LINE_FEED or codes.max() == self.converter.highest:
            return self
        for coarser in (1, 2, 4):
            settings = replace(self.settings, volts_per_division=coarser * self.settings.volts_per_division)
            codes = replace(self, settings=settings).codes()
            troughs = np.bincount(codes - codes.min())[: _LINE_FEED - 3]
            if troughs.max() > len(codes) / 200:
                break
        shift = int(codes.min()) + int(troughs.argmax()) - _LINE_FEED
        settings.centre_v += shift * settings.volts_per_division / self.converter.per_division
        return replace(self, settings=settings)

    def _converted(self, ticks: Array, rng: np.random.Generator) -> Array:
        settings, timing = self.settings, self.timing
        step_v = self.converter.step * settings.volts_per_division / self.converter.per_division
        volts, noise_v = np.zeros(len(ticks), np.float32), math.hypot(self.converter.noise_codes * step_v, _NOISE_V)
        if settings.coupling != "GND":
            volts = self.signal.at(self.trigger_s + self.clock_ratio * (timing.start_s + ticks / timing.sample_rate_hz))
            noise_v = math.hypot(noise_v, self.noise_v_per_rthz * math.sqrt(timing.sample_rate_hz / 2))
        if settings.coupling == "AC":
            volts -= self.signal.mean_v
        volts += noise_v * rng.standard_normal(len(ticks), np.float32)
        codes = self.converter.step * np.rint(((-volts if settings.inverted else volts) - settings.centre_v) / step_v)
        return np.clip(codes + self.converter.centre, self.converter.lowest, self.converter.highest)
