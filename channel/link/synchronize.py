"""The receiver's front half: find a burst, and read its symbols with timing, phase and gain restored.

It sees the received waveform and the burst's known symbols, and nothing else. Carrier and symbols come from
one clock in the transmitter, so one offset explains both the carrier's drift and the symbols'.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ..waveform import Array, Interpolator, Waveform, fast_length, phasor, tone
from .burst import (
    PREAMBLE,
    RANGE,
    RANGE_WORDS,
    SAMPLES_PER_SYMBOL,
    SILENCE,
    SYNC,
    Layout,
    pulse_spectrum,
    shaped_spectrum,
)

_MAX_CLOCK_OFFSET = 120e-6
# Noise alone passes this coherence about once in e^25 tries, so a burst is never found where there is none.
_DETECTION = 25.0
_TINY = 1e-200
_START_ERROR = 0.1  # samples. The sync word's peak is further off only where noise hides the cost of that


@dataclass(frozen=True, eq=False)
class Lock:
    symbols: Array
    range_code: int
    gain: complex  # received volts per unit symbol


class _Clock(NamedTuple):
    """The transmitter's, as the receiver sees it. Its columns have a row for each burst."""

    start: Array  # of the sync word, in samples
    drift: Array  # of the carrier, in cycles a sample
    carrier: float  # likewise

    @property
    def symbol_samples(self) -> Array:
        return SAMPLES_PER_SYMBOL / (1 + self.drift / self.carrier)

    def places(self, symbols: Array) -> Array:
        return self.start + self.symbol_samples * symbols


def synchronize(received: Sequence[Waveform], layout: Layout, *, tracking: bool = False) -> list[Lock | None]:
    """The symbols in each waveform, or None where no burst can be found. They share a length, a rate and a carrier.

    Most steps are short, so they take hardly longer for several bursts than for one.
    """
    locks: list[Lock | None] = [None] * len(received)
    samples = np.array([waveform.samples for waveform in received], np.complex64)
    parts = samples.view(np.float32)
    usable = np.flatnonzero(np.isfinite(parts).all(axis=1) & (parts != 0).any(axis=1))
    if samples.shape[1] < SAMPLES_PER_SYMBOL * layout.symbols or not len(usable):
        return locks
    symbols = _read_symbols(samples[usable], layout, received[0].carrier_hz / received[0].sample_rate_hz)

    known = layout.levels(layout.pilot_signs)
    pilots = symbols[:, layout.pilot_places].astype(complex)
    is_found = np.abs(pilots @ layout.pilot_signs) ** 2 > _DETECTION * np.vecdot(pilots, pilots).real
    gains = pilots[is_found] @ known / (known @ known)
    symbols = symbols[is_found] * (1 / gains[:, None]).astype(np.complex64)
    if tracking:
        follow_gain(symbols, layout)
    words = symbols[:, SYNC : SYNC + RANGE].real - layout.levels(np.zeros(1, np.float32))
    codes = np.argmax(words @ RANGE_WORDS.T, axis=1)
    for index, own, code, gain in zip(usable[is_found], symbols, codes.tolist(), gains.tolist(), strict=True):
        locks[index] = Lock(own, code, gain)
    return locks


def _read_symbols(samples: Array, layout: Layout, carrier: float) -> Array:
    """What lies in each row where a burst fits best, with its timing and the carrier's drift taken out."""
    count = samples.shape[1]
    slack = count - SAMPLES_PER_SYMBOL * layout.symbols
    clock = _find_sync(samples[:, : slack + SAMPLES_PER_SYMBOL * (SYNC + SILENCE)], layout, carrier)
    spectrum = scipy.fft.fft(samples, SAMPLES_PER_SYMBOL * fast_length(math.ceil(count / SAMPLES_PER_SYMBOL)))
    clock = _with_drift_of_pilots(clock, spectrum, layout)

    slip = (clock.symbol_samples - SAMPLES_PER_SYMBOL) * layout.symbols / 2  # in samples, by the middle of the burst
    reach = np.abs(slip).max() + _START_ERROR
    filtered = Interpolator(_matched(spectrum, clock.drift), clock.start + slip, SAMPLES_PER_SYMBOL, reach)
    for _ in range(2):
        clock = _refined(clock, filtered, layout)

    symbols = filtered.evenly(clock.start, clock.symbol_samples, layout.symbols)
    symbols *= tone(-clock.drift * clock.symbol_samples, layout.symbols)
    return symbols


def _with_drift_of_pilots(clock: _Clock, spectrum: Array, layout: Layout) -> _Clock:
    filtered = scipy.fft.ifft(_matched(spectrum, clock.drift), overwrite_x=True)
    nearest = np.rint(clock.places(layout.pilot_places))
    pilots = _picked(filtered, np.clip(nearest, 0, filtered.shape[1] - 1).astype(np.intp))
    tones = pilots * phasor(-clock.drift * nearest) * layout.pilot_signs
    reach = min(2 * _MAX_CLOCK_OFFSET * clock.carrier, 0.25 / SYNC)
    return clock._replace(drift=clock.drift + _strongest_tone(tones, layout.pilot_places, reach))


def _refined(clock: _Clock, filtered: Interpolator, layout: Layout) -> _Clock:
    """Linearize about the present guess: pilots = gain * known * (1 + j 2 pi more * place) - late * slope."""
    places = layout.pilot_places
    pilots, slopes = filtered.with_slope(clock.places(places))
    elapsed = clock.symbol_samples * places
    turning = phasor(-clock.drift * elapsed)
    known = layout.levels(layout.pilot_signs)
    terms = np.empty((len(pilots), 4, len(places)), complex)
    terms[:, 0] = known
    terms[:, 1] = known * places / places[-1]
    terms[:, 2] = slopes * turning
    terms[:, 3] = pilots * turning
    sums = terms[:, :3].conj() @ terms.mT
    # Where there is silence in place of the pilots, everything comes out as 0.
    gain, turn, late = np.linalg.solve(sums[..., :3] + _TINY * np.eye(3), sums[..., 3:]).swapaxes(0, 1)
    more = (turn / np.where(gain, gain, 1)).imag.clip(-1, 1) / (2 * math.pi * elapsed[:, -1:])
    return _Clock(clock.start - late.real.clip(-0.5, 0.5), clock.drift + more, clock.carrier)


def _find_sync(heads: Array, layout: Layout, carrier: float) -> _Clock:
    """Where the sync word starts, and a rough carrier drift."""
    size = fast_length(max(2 * heads.shape[1], 4 * SAMPLES_PER_SYMBOL * SYNC))
    reach = math.floor(_MAX_CLOCK_OFFSET * carrier * size + 0.5)
    spectrum = scipy.fft.fft(heads, size)
    template = _sync_template(layout.pilot_signs[:SYNC].tobytes(), size)
    # Bins are finer than the sync word can tell apart, so a wide search need not try each.
    stride = max(1, size // (4 * SAMPLES_PER_SYMBOL * SYNC))
    shifts = stride * np.arange(-(reach // stride), reach // stride + 1)
    last = heads.shape[1] - SAMPLES_PER_SYMBOL * SYNC
    matches = np.array([np.abs(scipy.fft.ifft(spectrum * np.roll(template, shift))[:, : last + 2]) for shift in shifts])
    best = matches[..., :last].max(axis=2).argmax(axis=0)
    match = matches[best, np.arange(len(heads))]
    peak = match[:, :last].argmax(axis=1, keepdims=True)
    fraction = np.where(peak, _vertex(match, peak), 0)
    return _Clock(peak + fraction, shifts[best, None] / size, carrier)


@lru_cache(maxsize=16)
def _sync_template(signs: bytes, size: int) -> Array:
    pulses = scipy.fft.ifft(shaped_spectrum(np.frombuffer(signs, np.float32)))
    centred = np.roll(np.pad(pulses, (0, size - len(pulses))), -SAMPLES_PER_SYMBOL * SILENCE)
    return scipy.fft.fft(centred).conj().astype(np.complex64)


def _matched(spectrum: Array, drift: Array) -> Array:
    """The matched filter, tuned to the carrier as it drifted. What comes out still turns at that rate."""
    count = spectrum.shape[1]
    whole, fraction = np.divmod(drift * count, 1)
    rolled = _rolled_pulses(count)
    starts = -whole[:, 0].astype(np.intp)
    below = rolled[starts % count]
    above = rolled[(starts - 1) % count]
    return spectrum * (below + fraction.astype(np.float32) * (above - below))


@lru_cache(maxsize=16)
def _rolled_pulses(count: int) -> Array:
    """A view, whose row k is the pulse's spectrum from bin k on."""
    return sliding_window_view(np.tile(pulse_spectrum(count), 2), count)


def _strongest_tone(values: Array, places: Array, reach: float) -> Array:
    """The frequency within `reach`, in cycles a sample, at which each row, at symbol `places`, adds up best."""
    # Summing short runs first keeps the transform small, and such slow tones lose nothing by it.
    run = 8
    size = fast_length(4 * (places[-1] // run + 1))
    runs, firsts = np.unique(places // run, return_index=True)
    sums = np.zeros((len(values), size), np.complex64)
    sums[:, runs] = np.add.reduceat(values, firsts, axis=1)
    bin_width = 1 / (size * run * SAMPLES_PER_SYMBOL)
    bins = math.ceil(reach / bin_width)
    strength = np.abs(scipy.fft.fft(sums).take(np.arange(-bins - 1, bins + 2), axis=1, mode="wrap"))
    peak = 1 + strength[:, 1:-1].argmax(axis=1, keepdims=True)
    return (peak - bins - 1 + _vertex(strength, peak)) * bin_width


def _vertex(values: Array, peak: Array) -> Array:
    """How far from each row's `peak` lies the top of a parabola through it and its two neighbours."""
    before, top, after = (_picked(values, peak + side).astype(float) for side in (-1, 0, 1))
    curvature = before - 2 * top + after
    return ((before - after) / np.where(curvature < 0, 2 * curvature, np.inf)).clip(-0.5, 0.5)


def _picked(rows: Array, places: Array) -> Array:
    """Each row at its own places."""
    return rows.take(places + rows.shape[1] * np.arange(len(rows))[:, None])


_BEYOND_CHANCE = 6.0  # standard deviations, so that a steady link is left alone, with the lower noise of one gain
_LEAST_CHANGE = 0.01  # rms
_WEAKEST = 0.02  # of the mean gain. To divide by less would only make spikes of noise


def follow_gain(symbols: Array, layout: Layout) -> None:
    """Divide each row of `symbols`, whose mean gain is 1, by its gain at each symbol, if that shows a change."""
    places = layout.pilot_places.reshape(-1, PREAMBLE)
    known = layout.levels(layout.pilot_signs).reshape(-1, PREAMBLE)
    weights = np.maximum(np.vecdot(known, known), 1e-6)
    pilots = symbols[:, places]
    gains = (pilots * known).sum(axis=2) / weights
    groups = len(places)

    misses = np.abs(pilots - gains[..., None] * known) ** 2
    noise_powers = np.maximum(misses.sum(axis=(1, 2)) / (places.size - groups), 1e-12)
    changes = np.abs(gains - 1) ** 2 @ weights
    by_chance = noise_powers * (groups + _BEYOND_CHANCE * math.sqrt(groups))
    for row in np.flatnonzero(changes >= np.maximum(by_chance, _LEAST_CHANGE**2 * weights.sum())):
        trust = np.sqrt(weights / noise_powers[row])
        symbols[row] /= _smooth_gain(gains[row], trust, places.mean(axis=1), symbols.shape[1])


def _smooth_gain(gains: Array, trust: Array, centres: Array, count: int) -> Array:
    """The smoothest spline that misses the preambles' gains by no more than their noise, at each of `count` symbols."""
    (spline, _), *_ = scipy.interpolate.splprep(
        [gains.real, gains.imag], w=trust, u=centres, s=len(gains), full_output=True
    )
    real, imaginary = scipy.interpolate.splev(np.clip(np.arange(count), centres[0], centres[-1]), spline)
    gain = (real + 1j * imaginary).astype(np.complex64)
    return np.where(np.abs(gain) < _WEAKEST, np.complex64(_WEAKEST), gain)
