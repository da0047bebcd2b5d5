"""How much current may pass through a person.

The limits are IEC 60601-1's for patient auxiliary current (type BF, normal condition) and ICNIRP's for
contact current in the public. Both come from secondary sources: check the standards before any use on a person.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .waveform import Array, Waveform, fast_length, tone

DC_LIMIT_MA = 0.01
TOTAL_LIMIT_MA = 10.0
_RMS_WINDOW_S = 0.01
DC_WINDOW_S = 0.1  # long enough that a tone at its own limit, from 50 Hz up, does not count as DC
# Our own addition. Without it, a faint hum between pulses would make one long burst of them.
_BRIEF_WINDOW_S = 0.001
_BRIEF_ALLOWANCE = math.sqrt(2)  # a sine's own crest factor, so that no steady tone is held back
_FAINT, _SILENT = 0.01, 0.001  # of the peak
_SHORTEST_S = 50e-6  # of a pulse, and of a gap between two
_RINGING_S = 0.001  # of the weighting filters
# A Lanczos kernel, which reads a signal at eight places around a sample.
_NEIGHBOURS = np.arange(-6, 7)
_APART = _NEIGHBOURS[:, None] - (np.arange(8) - 3.5) / 7
_BETWEEN = (np.sinc(_APART) * np.sinc(_APART / 6.5)).astype(np.float32)


def limit_ma(frequency_hz: ArrayLike) -> Array:
    """The rms limit for one tone: the lower of the two standards."""
    khz = np.abs(frequency_hz) / 1e3
    return np.minimum(np.clip(0.1 * khz, 0.1, TOTAL_LIMIT_MA), np.clip(0.2 * khz, 0.5, 20))


@dataclass(frozen=True)
class Exposure:
    """A current as the limits see it, each figure at its worst. For the last three, 1 is the limit."""

    dc_ma: float
    rms_ma: float
    weighted: float  # the rms after dividing each frequency by its own limit
    weighted_peak: float = 0.0
    brief: float = 0.0  # the two rms figures over one millisecond, in which they may be 3 dB higher

    @property
    def shares(self) -> dict[str, float]:
        """How much of each limit is used."""
        return {
            "total rms": self.rms_ma / TOTAL_LIMIT_MA,
            "frequency-weighted rms": self.weighted,
            "DC": self.dc_ma / DC_LIMIT_MA,
            "weighted peak": self.weighted_peak,
            "rms over 1 ms": self.brief,
        }

    @property
    def margin_db(self) -> float:
        """The room under the tightest limit. Below zero, the current is over it."""
        return -20 * math.log10(max(*self.shares.values(), 1e-30))


class _Timing(NamedTuple):
    """When a current flows, in samples."""

    sample_rate_hz: float
    burst: int  # from the first sample that is not faint to the last
    pulse_lengths: Array
    pulse_bounds: Array  # (before or after, pulse), as places in a running sum


def judge_current(current_a: Waveform) -> Exposure:
    """Judge the exact current of a burst, real or on a carrier, with the edges of its start and stop.

    Silence dilutes nothing. Each rms limit holds over the worst 10 ms, or over the burst if that is shorter, and
    over each pulse. The DC limit holds over the burst, the worst 100 ms and each pulse. The weighted peak is
    ICNIRP's (Keller 2017, Health Physics 113).
    """
    size = np.abs(current_a.samples)
    peak_a = float(size.max(initial=0))
    if not math.isfinite(peak_a):
        return Exposure(math.inf, math.inf, math.inf, math.inf, math.inf)
    if not peak_a:
        return Exposure(0.0, 0.0, 0.0)
    # The silence around it is cut off, so it cannot matter. At unit peak, no square overflows or vanishes.
    flowing = _extent(size > 0)
    current = current_a.with_samples(_padded(current_a.samples[flowing], peak_a, current_a.sample_rate_hz))
    peak_ma = 1e3 * peak_a

    size = _padded(size[flowing], peak_a, current.sample_rate_hz)
    timing = _timing(size, current.sample_rate_hz)
    count, is_real = len(size), not current.carrier_hz
    design = _weights if count < 1e5 else _weights.__wrapped__
    weights = design(count, current.sample_rate_hz, current.carrier_hz)
    spectrum = scipy.fft.rfft(current.samples.real) if is_real else scipy.fft.fft(current.samples)
    inverse = scipy.fft.irfft if is_real else scipy.fft.ifft

    total = _worst_rms(size, timing)
    if weights.rms is None:
        weighted = _Rms(total.held / TOTAL_LIMIT_MA, total.brief / TOTAL_LIMIT_MA)
    else:
        weighted = _worst_rms(np.abs(inverse(spectrum * weights.rms, count)), timing)
    # A real signal may reach half its rate, where the crests between samples show only after oversampling.
    oversampling = 2 if is_real else 1
    crest = oversampling * _highest(inverse(spectrum * weights.peak, oversampling * count))
    return Exposure(
        dc_ma=peak_ma * _worst_dc(current, timing),
        rms_ma=peak_ma * total.held,
        weighted=peak_ma * weighted.held,
        weighted_peak=peak_ma * crest,
        brief=peak_ma * max(total.brief / TOTAL_LIMIT_MA, weighted.brief) / _BRIEF_ALLOWANCE,
    )


def _padded(samples: Array, peak: float, sample_rate_hz: float) -> Array:
    """At unit peak, with room on both sides for the weighting filters to ring."""
    before = 2 + min(math.ceil(_RINGING_S * sample_rate_hz), 100_000)
    padded = np.zeros(fast_length(len(samples) + 2 * before), np.result_type(samples, np.float32))
    np.divide(samples, peak, out=padded[before : before + len(samples)])
    return padded


def _extent(is_on: Array) -> slice:
    return slice(int(is_on.argmax()), len(is_on) - int(is_on[::-1].argmax()))


def _length(size: Array) -> int:
    loud = _extent(size > _FAINT * size.max())
    return loud.stop - loud.start


def _pulses(is_on: Array, shortest_gap: int) -> list[tuple[int, int]]:
    """The start and the end of each stretch between two gaps."""
    starts, ends = (np.flatnonzero(is_on[1:] != is_on[:-1]) + 1).reshape(-1, 2).T
    gaps = np.flatnonzero(starts[1:] - ends[:-1] >= shortest_gap)
    return list(zip([int(starts[0]), *starts[gaps + 1].tolist()], [*ends[gaps].tolist(), int(ends[-1])], strict=True))


def _timing(size: Array, sample_rate_hz: float) -> _Timing:
    """Pulses are found twice: between exact silences, and between stretches that are 60 dB under the peak.

    The first way finds a faint pulse beside a strong one, and the second finds strong ones in a faint hum.
    """
    shortest, ringing = round(_SHORTEST_S * sample_rate_hz), round(_RINGING_S * sample_rate_hz)
    pulses: list[tuple[float, int, int]] = [
        (end - start, start - 1, end - 1) for start, end in _pulses(size > 0, shortest)
    ]
    strong = _pulses(size > _SILENT, shortest)
    # Cutting in the silence keeps a filter's ringing with its pulse, and leaves no charge as a cut carrier would.
    cuts = [0, *((end + start) // 2 for (_, end), (start, _) in pairwise(strong)), len(size) - 1]
    for (start, end), (first, last) in zip(strong, pairwise(cuts), strict=True):
        if size[start:end].max() > 3 * _SILENT:  # or it is only the fringe of a hum
            length = max(_length(size[start:end]), _SHORTEST_S * sample_rate_hz)
            pulses.append((length, max(start - ringing, first), min(end + ringing, last)))
    table = np.array(pulses).T
    return _Timing(sample_rate_hz, _length(size), table[0], table[1:].astype(int))


class _Rms(NamedTuple):
    held: float
    brief: float


def _worst_rms(size: Array, timing: _Timing) -> _Rms:
    energy = np.cumsum(size**2, dtype=float)

    def over(window_s: float) -> float:
        """A burst that is shorter than the window is not spread over it."""
        window = max(round(window_s * timing.sample_rate_hz), 1)
        span = min(window, len(energy) - 1)
        return float((energy[span:] - energy[:-span]).max()) / min(window, timing.burst)

    return _Rms(math.sqrt(max(over(_RMS_WINDOW_S), _worst_pulse(energy, timing))), math.sqrt(over(_BRIEF_WINDOW_S)))


def _worst_dc(current: Waveform, timing: _Timing) -> float:
    """An envelope's charge is complex, and its size is the real charge at the carrier's worst phase."""
    if current.carrier_hz >= current.sample_rate_hz / 2:
        return 0.0
    samples = current.samples.real
    if current.carrier_hz:
        samples = math.sqrt(2) * current.samples * tone(current.carrier_hz / current.sample_rate_hz, len(samples))
    charge = np.cumsum(samples, dtype=np.result_type(samples, float))
    # The window may hang over either end, where it holds one half of a slow cycle without the other.
    window = max(round(DC_WINDOW_S * timing.sample_rate_hz), 1)
    moved = (charge[:window], charge[window:] - charge[:-window], charge[-1] - charge[-window:])
    in_window = max(np.abs(each).max(initial=0) for each in moved) / window
    return float(max(in_window, abs(charge[-1]) / timing.burst, _worst_pulse(charge, timing)))


def _worst_pulse(running_sum: Array, timing: _Timing) -> float:
    """The largest mean over one pulse."""
    before, after = running_sum[timing.pulse_bounds]
    return float(np.max(np.abs(after - before) / timing.pulse_lengths))


def _highest(samples: Array) -> float:
    """The peak of a band-limited signal, which may lie between two samples."""
    size = np.abs(samples)
    is_crest = (size[1:-1] >= size[:-2]) & (size[1:-1] >= size[2:]) & (size[1:-1] > 0.5 * size.max())
    around = samples.take(np.flatnonzero(is_crest)[:, None] + 1 + _NEIGHBOURS, mode="wrap")
    return float(np.abs(around @ _BETWEEN).max(initial=size.max()))


class _Weights(NamedTuple):
    """One over each limit, on the bins of an FFT."""

    rms: Array | None  # None where every bin has the total limit
    peak: Array


@lru_cache(maxsize=8)
def _weights(count: int, sample_rate_hz: float, carrier_hz: float) -> _Weights:
    bins = scipy.fft.fftfreq if carrier_hz else scipy.fft.rfftfreq
    frequency_hz = carrier_hz + bins(count, 1 / sample_rate_hz)
    limits_ma = limit_ma(frequency_hz).astype(np.float32)
    turning_hz = (1j * frequency_hz).astype(np.complex64)
    peak = (1 + turning_hz / 100e3) / (1 + turning_hz / 2.5e3) / 0.5
    if not carrier_hz:  # an envelope is in rms already, and a real signal may peak at the square root of 2
        peak /= math.sqrt(2)
    return _Weights(None if limits_ma.min() == TOTAL_LIMIT_MA else 1 / limits_ma, peak)
