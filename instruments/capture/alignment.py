"""Find a burst in a record that has no trigger, and see that all of it is there.

A body is a linear filter that holds still for a burst. So a record must be the played samples, delayed, on another
clock, through some short filter, plus the noise that is there in the silence too. Whatever is left is a dropout.
That finds the ones which no driver reports.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from ...channel import Waveform
from ...channel.waveform import Array, Band, Interpolator, fast_length

QUIET_S = 0.02  # on each side of a burst, in which the noise is measured
_PIECE_S, _MOST_PIECES = 0.01, 16  # within a piece, two clocks stay in step
_MOST_CLOCK_OFFSET = 500e-6
_RUN = 128  # samples, over which two clocks drift by under a thirtieth of a cycle
_MOST_STEPS, _CLOSE_CYCLES = 8, 0.002
_TAPS = 257
_LEAST_BAND_HZ, _BLOCK_S = 8e3, 0.001  # so that a block holds 16 independent values of noise
_ABOVE_NOISE = 8.0  # in power. Noise alone gets there in fewer than one block in a trillion
_MISFIT = 10 ** (-26 / 10)  # of the burst's power: room for distortion, and for a contact that moves
_STRETCHES, _GAIN_CHANGE = 12, 0.1
_COARSEST_STEP = 2.0**-15  # of full scale
_FROZEN_SAMPLES = 24


@dataclass(frozen=True)
class Match:
    start: int  # of the burst in the record
    end: int
    clock_offset: float  # the fraction by which the input's clock runs fast
    is_whole: bool


def find_burst(record: Array, played: Waveform, clock_guess: float = 0.0) -> Match | None:
    """None if the burst does not stand out of the noise, or if the record ends too soon after it."""
    rate_hz, quiet = played.sample_rate_hz, round(QUIET_S * played.sample_rate_hz)
    if len(record) < len(played.samples) + quiet:
        return None
    band = _band(played)
    heard = _within(record, band, rate_hz)
    sent = np.pad(played.samples.astype(float), quiet)
    first = _rough_start(heard, played) - quiet
    if first + len(sent) > len(record):
        return None
    # A record that begins with the burst's own silence is a little short at the front.
    heard, raw = (np.pad(each, (max(-first, 0), 0))[max(first, 0) :][: len(sent)] for each in (heard, record))
    if not heard.any():
        return None

    expected, clock_offset = _fitted(heard, sent, clock_guess)
    left = heard - expected
    share = (band.high_hz - band.low_hz) / (rate_hz / 2)
    if expected @ expected < 4 * np.mean(left**2) * (_TAPS + 20 / share):  # what fitting finds in noise alone
        return None
    is_spoilt = (
        _has_misfit(left, expected, _rounding_power(raw), rate_hz)
        or _has_slip(left, expected, share)
        or _has_frozen(raw, sent)
    )
    return Match(first + quiet, first + len(sent) - quiet, clock_offset, not is_spoilt)


def _band(played: Waveform) -> Band:
    """Where nearly all its energy lies, widened if that is narrow. Hum stays outside."""
    count = fast_length(len(played.samples))
    energy = np.cumsum(np.abs(fft.rfft(played.samples, count)) ** 2, dtype=float)
    low_hz, high_hz = np.searchsorted(energy, energy[-1] * np.array([1e-5, 1 - 1e-5])) * played.sample_rate_hz / count
    low_hz = max(low_hz / 2, low_hz - _LEAST_BAND_HZ / 2)
    return Band(low_hz, min(max(high_hz + _LEAST_BAND_HZ / 2, low_hz + _LEAST_BAND_HZ), played.sample_rate_hz / 2))


def _within(record: Array, band: Band, rate_hz: float) -> Array:
    count = fast_length(len(record))
    corners_hz = [band.low_hz / 2, band.low_hz, band.high_hz, band.high_hz + 2e3]
    gain = np.interp(fft.rfftfreq(count, 1 / rate_hz), corners_hz, [0, 1, 1, 0])
    return fft.irfft(fft.rfft(record - record.mean(dtype=float), count) * gain, count)[: len(record)]


def _rough_start(heard: Array, played: Waveform) -> int:
    """Where pieces of the burst match best, each with a phase of its own."""
    pieces = np.array_split(np.arange(len(played.samples)), math.ceil(played.duration_s / _PIECE_S))
    match = np.zeros(len(heard) - len(played.samples) + 1)
    size = fast_length(len(match) + len(pieces[0]))
    for piece in pieces[:: math.ceil(len(pieces) / _MOST_PIECES)]:
        spectrum = fft.rfft(heard[piece[0] :].astype(np.float32), size)
        template = fft.rfft(played.samples[piece].astype(np.float32), size)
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
    steps = np.abs(np.diff(raw))
    return float(steps[steps > 0].min(initial=_COARSEST_STEP)) ** 2 / 12


def _has_misfit(left: Array, expected: Array, least_noise: float, rate_hz: float) -> bool:
    block, quiet = round(_BLOCK_S * rate_hz), round(QUIET_S * rate_hz)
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
