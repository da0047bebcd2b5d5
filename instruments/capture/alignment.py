"""Find a burst in a record that has no trigger, and see that all of it is there.

A body is a linear filter that holds still for a burst. So a record must be the played samples, delayed, on another
clock, through some short filter, plus the noise that is there in the silence too. Whatever is left is a dropout.
That finds the ones which no driver reports.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ...channel import Waveform
from ...channel.waveform import Array, Band, Interpolator, fast_length
from ..device import Capabilities, Device, Input, Record
from ..errors import InstrumentError

_LONGEST_S = 1.0  # of a burst, since one dropout costs all of it
_LONGEST_DELAY_S = 2.5
_TRACKED_OFFSET = 100e-6  # of two clocks, up to which the receiver copes by itself
_QUIET = 3840  # samples on each side of a burst, in which the noise is measured
_SEGMENT, _MOST_SEGMENTS = 1920, 16  # within a segment of so many samples, two clocks stay in step
_MOST_CLOCK_OFFSET = 500e-6
_RUN = 128  # samples, over which two clocks drift by under a thirtieth of a cycle
_MOST_STEPS, _CLOSE_CYCLES = 8, 0.002
_TAPS = 257
_BLOCK, _VALUES_PER_BLOCK = 192, 16  # samples, and independent values of noise among them
_ABOVE_NOISE = 8.0  # in power. Noise alone gets there in fewer than one block in a trillion
_MISFIT = 10 ** (-26 / 10)  # of the burst's power: room for distortion, and for a contact that moves
_STRETCHES, _GAIN_CHANGE = 12, 0.1
_FROZEN_SAMPLES = 24


class Aligner:
    """Chooses the silence to play around a burst, and cuts the burst out of the records. It learns the delay."""

    def __init__(self, device: Device, caps: Capabilities) -> None:
        self._device, self._caps = device, caps
        self._delay_s, self._clock_offset, self._has_missed = caps.delay_s, 0.0, False

    @property
    def most_samples(self) -> float:
        """Of a burst, which has to leave room for the silence."""
        rate_hz = self._device.sample_rate_hz
        return min(self._device.max_samples - 4 * self._quiet - self._caps.delay_s * rate_hz, _LONGEST_S * rate_hz)

    @property
    def estimates(self) -> dict[str, float]:
        return {"delay_s": self._delay_s, "clock_offset_ppm": 1e6 * self._clock_offset}

    def silence(self, volts: Waveform) -> tuple[int, int]:
        """The zeros before and after. Where memory is short, the delay itself serves as the silence before."""
        quiet, room = self._quiet, self._device.max_samples - len(volts.samples)
        delay = math.ceil(self._delay_s * volts.sample_rate_hz)
        self._before = int(np.clip(room - delay - 2 * quiet, max(quiet - delay, 4), 2 * quiet))
        after = min(_LONGEST_DELAY_S * volts.sample_rate_hz, 2**21) if self._has_missed else 1.25 * delay + 2 * quiet
        return self._before, min(int(after), room - self._before)

    def aligned(self, records: dict[Input, Record], volts: Waveform) -> dict[Input, Record]:
        """Records that clip, or in which twice in a row nothing stands out of the noise, are given as they came."""
        if any(record.clipped for record in records.values()):
            return records
        quiet, label = self._quiet, self._caps.label
        matches = (find_burst(record.codes, volts, quiet, self._clock_offset) for record in records.values())
        found = [match for match in matches if match]
        self._has_missed = not (found or self._has_missed)
        if self._has_missed:
            raise InstrumentError(f"nothing arrived at the input of {label}", fault="dropout")
        if not found:
            return records
        start, end = min(each.start for each in found), max(each.end for each in found)
        self._delay_s = max(start - self._before, 0) / volts.sample_rate_hz
        if end + quiet > len(records["signal"].codes):
            problem = f"the record of {label} ends before the burst does, which comes {self._delay_s:.2g} s late"
            raise InstrumentError(f"{problem}. Record for longer, or give the device that delay_s", fault="dropout")
        if not all(match.is_whole for match in found):
            raise InstrumentError(f"a part of the burst was lost or distorted in {label}", fault="dropout")
        offset = self._clock_offset = found[-1].clock_offset
        rate_hz = volts.sample_rate_hz * (1 + offset * (abs(offset) > _TRACKED_OFFSET))
        kept = slice(max(start - quiet // 2, 0), end + quiet // 2)
        return {
            input: replace(record, codes=record.codes[kept], sample_rate_hz=rate_hz)
            for input, record in records.items()
        }

    @property
    def _quiet(self) -> int:
        return min(_QUIET, self._device.max_samples // 32)


class Match(NamedTuple):
    start: int  # of the burst in the record
    end: int  # which may lie beyond the record's
    clock_offset: float  # the fraction by which the input's clock runs fast
    is_whole: bool


def find_burst(record: Array, played: Waveform, quiet: int = _QUIET, clock_guess: float = 0.0) -> Match | None:
    """None if the burst does not stand out of the noise."""
    rate_hz, block = played.sample_rate_hz, min(_BLOCK, quiet // 2)
    band = _widened(energy_band(played, 1e-5), _VALUES_PER_BLOCK / 2 * rate_hz / block, rate_hz)
    sent, filtered = np.pad(played.samples.astype(float), quiet), _within(record, band, rate_hz)
    start = _rough_start(np.pad(filtered, (0, len(played.samples))), played)
    heard, raw = (np.pad(each, (quiet, len(sent)))[start:][: len(sent)] for each in (filtered, record))
    if not heard.any():
        return None

    expected, clock_offset = _fitted(heard, sent, clock_guess)
    left, recorded = heard - expected, slice(quiet + len(record) - start)
    share = (band.high_hz - band.low_hz) / (rate_hz / 2)
    if expected @ expected < 4 * np.mean(left[recorded] ** 2) * (_TAPS + 20 / share):  # as a fit to noise alone finds
        return None
    is_spoilt = (
        _has_misfit(left, expected, _rounding_power(raw), quiet, block)
        or _has_slip(left, expected, share)
        or _has_frozen(raw, sent)
    )
    return Match(start, start + len(played.samples), clock_offset, not is_spoilt)


def energy_band(played: Waveform, tail: float) -> Band:
    """Below it lies that share of the energy, and as much above it."""
    count = fast_length(len(played.samples))
    energy = np.cumsum(np.abs(fft.rfft(played.samples, count)) ** 2, dtype=float)
    return Band(*np.searchsorted(energy, energy[-1] * np.array([tail, 1 - tail])) * played.sample_rate_hz / count)


def _widened(band: Band, least_hz: float, rate_hz: float) -> Band:
    """Hum stays outside."""
    low_hz = max(band.low_hz / 2, band.low_hz - least_hz / 2)
    return Band(low_hz, min(max(band.high_hz + least_hz / 2, low_hz + least_hz), rate_hz / 2))


def _within(record: Array, band: Band, rate_hz: float) -> Array:
    count = fast_length(len(record))
    corners_hz = [band.low_hz / 2, band.low_hz, band.high_hz, band.high_hz + rate_hz / 96]
    gain = np.interp(fft.rfftfreq(count, 1 / rate_hz), corners_hz, [0, 1, 1, 0])
    return fft.irfft(fft.rfft(record - record.mean(dtype=float), count) * gain, count)[: len(record)]


def _rough_start(heard: Array, played: Waveform) -> int:
    """Where segments of the burst match best, each with a phase of its own."""
    segments = np.array_split(np.arange(len(played.samples)), math.ceil(len(played.samples) / _SEGMENT))
    match = np.zeros(len(heard) - len(played.samples) + 1)
    size = fast_length(len(match) + len(segments[0]))
    for segment in segments[:: math.ceil(len(segments) / _MOST_SEGMENTS)]:
        spectrum = fft.rfft(heard[segment[0] :].astype(np.float32), size)
        template = fft.rfft(played.samples[segment].astype(np.float32), size)
        match += np.abs(fft.ifft(spectrum * template.conj(), size)[: len(match)]) ** 2
    return int(np.argmax(match))


def _fitted(heard: Array, sent: Array, clock_guess: float) -> tuple[Array, float]:
    """What `sent` becomes on the clock and through the filter that fit best, and that clock's offset."""
    count, size = len(sent), fast_length(len(sent) + _TAPS)
    ticks = np.arange(count) - count / 2
    between = Interpolator(fft.fft(sent, size))
    heard_spectrum = fft.rfft(heard, size)
    cycles = fft.rfftfreq(size)

    def filtered(clock_offset: float) -> Array:
        stretched = between(count / 2 + ticks / (1 + clock_offset)).real
        return _best_filtered(fft.rfft(stretched, size), heard_spectrum, size)

    # The drift of the phase gives the offset roughly, however many cycles it comes to.
    spectrum = filtered(clock_guess)
    centre = np.average(cycles, weights=np.abs(spectrum) ** 2 + 1e-300)
    beat = fft.ifft(heard_spectrum, size) * fft.ifft(spectrum, size).conj()
    sums = np.add.reduceat(beat, np.arange(0, size, _RUN))
    drifts = fft.fftfreq(16 * len(sums), _RUN)
    strength = np.abs(fft.fft(sums, len(drifts))) * (np.abs(drifts) <= _MOST_CLOCK_OFFSET * centre)
    clock_offset = clock_guess - drifts[np.argmax(strength)] / centre

    for _ in range(_MOST_STEPS):
        spectrum = filtered(clock_offset)
        expected = fft.irfft(spectrum, size)[:count]
        change = -ticks * fft.irfft(2j * np.pi * cycles * spectrum, size)[:count]
        # The part of a change that the filter would make up for says nothing about the clock.
        change -= fft.irfft(_best_filtered(spectrum, fft.rfft(change, size), size), size)[:count]
        step = change @ (heard - expected) / (change @ change or 1)
        if abs(step) * centre * count < _CLOSE_CYCLES:
            break
        clock_offset = np.clip(clock_offset + step, -_MOST_CLOCK_OFFSET, _MOST_CLOCK_OFFSET)
    return expected, float(clock_offset)


def _best_filtered(source: Array, target: Array, size: int) -> Array:
    """The spectrum `source` through the short filter that brings it nearest to `target`."""
    lags = np.arange(_TAPS) - _TAPS // 2
    own = fft.irfft(np.abs(source) ** 2, size)[:_TAPS]
    own[0] = own[0] * (1 + 1e-7) or 1  # a narrow band leaves most of the filter undecided
    taps = np.zeros(size)
    taps[lags] = np.linalg.solve(linalg.toeplitz(own), fft.irfft(target * source.conj(), size)[lags])
    return source * fft.rfft(taps)


def _rounding_power(raw: Array) -> float:
    """A quiet input of 16 bits has no noise in the silence, though it rounds a burst."""
    steps = np.abs(np.diff(raw.astype(float)))
    return float(steps[steps > 0].min(initial=steps.max())) ** 2 / 12


def _has_misfit(left: Array, expected: Array, least_noise: float, quiet: int, block: int) -> bool:
    powers = np.mean(left[: len(left) // block * block].reshape(-1, block) ** 2, axis=1)
    edge = quiet // block
    noise = max(np.median(np.append(powers[:edge], powers[-edge:])), least_noise)
    return bool(powers[edge:-edge].max() > _ABOVE_NOISE * noise + _MISFIT * np.mean(expected[quiet:-quiet] ** 2))


def _has_slip(left: Array, expected: Array, share: float) -> bool:
    """Lost samples put all that follows out of step. Long stretches show that even under the noise."""
    count, size = len(expected), fast_length(len(expected))
    analytic = fft.ifft(2 * fft.rfft(expected, size), size)[:count]
    starts = np.arange(_STRETCHES) * count // _STRETCHES
    energy = np.add.reduceat(expected**2, starts)
    error = np.abs(np.add.reduceat(left * analytic.conj(), starts))
    by_chance = np.sqrt(2 * energy * np.mean(left**2) / share)
    return bool(np.any(error > 5 * by_chance + _GAIN_CHANGE * energy.max()))


def _has_frozen(raw: Array, sent: Array) -> bool:
    """A gap that was filled with one value shows in the noise, even where the burst is too faint to show it."""
    loud = np.flatnonzero(np.abs(sent) > 0.1 * np.abs(sent).max())
    changes = np.flatnonzero(np.diff(raw[loud[0] : loud[-1]]))
    is_noisy = np.mean(np.diff(raw[: loud[0] // 2]) != 0) > 0.7
    return bool(is_noisy and np.diff(changes).max(initial=0) > _FROZEN_SAMPLES)
