"""Play many tones in one burst, and read each of them from the record."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.signal.windows import tukey

from ...channel import Waveform, limit_ma
from ...channel.limits import TOTAL_LIMIT_MA
from ...channel.response import hertz
from ...channel.waveform import Array, Band, fast_length
from ..roles import Rig
from ..safety.interlock import worst_case

log = logging.getLogger("galvanic")
_PLAYED_PER_CYCLE, _RECORDED_PER_CYCLE = 10, 4
_BINS_APART = 8  # so that no tone leaks into the next
_MAX_CLOCK_OFFSET = 120e-6
_MOST_BOOST_DB = 24.0
_NOISE_BINS = 400  # on each side of a tone


@dataclass(frozen=True, eq=False)
class Tones:
    """What each tone became, for each volt that was played. The trigger's unknown delay is still in the phase."""

    frequency_hz: Array
    ratio: Array
    snr_db: Array


@dataclass(frozen=True, eq=False)
class Sounding:
    received: Tones  # volts at the receiving pads
    current: Tones | None  # amperes into the transmitting pads
    clipped: bool
    latest_start_s: float  # of the burst in the record

    @property
    def snr_db(self) -> Array:
        """Of each tone, in the record where it is weaker."""
        return np.min([tones.snr_db for tones in (self.received, self.current) if tones], axis=0)


def sound(
    rig: Rig, band: Band, points: int, share: float, duration_s: float, after: Sounding | None = None
) -> Sounding:
    """Play up to `points` tones, both ends of the band among them, at `share` of the current limit.

    `after` an earlier sounding, the tones that came out strong give up their share of the limit to the weak ones.
    """
    if band.high_hz > rig.highest_hz:
        raise ValueError(f"these instruments play up to {hertz(rig.highest_hz)}, not {hertz(band.high_hz)}. Go lower.")
    played_hz, recorded_hz = _PLAYED_PER_CYCLE * band.high_hz, _RECORDED_PER_CYCLE * band.high_hz
    duration_s = max(duration_s, 2 * _BINS_APART / min(band.low_hz, band.high_hz - band.low_hz))
    duration_s = min(duration_s, 0.95 * rig.longest_s(played_hz, recorded_hz))
    frequency_hz = _spread(band, points, _BINS_APART / duration_s)
    boost = _boost(after, frequency_hz) if after else 1.0
    volts = within_limit(rig, chord(frequency_hz, played_hz, duration_s, boost), share)
    trace = rig.play(volts, recorded_hz)

    played = _transform(volts, frequency_hz)
    records = [slowed(each.volts(), recorded_hz) for each in (trace, trace.current) if each]
    # Both records are on the scope's clock, and the current is the cleaner one to find its offset in.
    heard_hz = frequency_hz * (1 + _clock_offset(records[-1], frequency_hz))
    received, *current = (_tones(record, heard_hz, frequency_hz, played) for record in records)
    return Sounding(received, current[0] if current else None, trace.clipped, records[0].duration_s - duration_s)


def chord(frequency_hz: Array, sample_rate_hz: float, duration_s: float, boost: ArrayLike = 1.0) -> Waveform:
    """Lower tones are allowed less current. Schroeder's phases keep the sum's peaks low."""
    count = round(duration_s * sample_rate_hz)
    phases = np.pi * np.arange(len(frequency_hz)) ** 2 / len(frequency_hz)
    sizes = limit_ma(frequency_hz) * np.asarray(boost) * np.exp(1j * phases)
    coarse, fine = _phasors(frequency_hz / sample_rate_hz, count)
    return Waveform(((coarse * sizes) @ fine.T).real.ravel()[:count] * tukey(count, 0.5), sample_rate_hz)


def within_limit(rig: Rig, shape: Waveform, share: float) -> Waveform:
    """`shape` scaled so that its worst case uses `share` of the limit, or as near to that as the rig can play.

    On a person it is announced, since its level is not one that the user has set.
    """
    allowed = share * rig.file.current_limit_ma / TOTAL_LIMIT_MA
    exposure, vpp = worst_case(rig.file, shape), 2 * np.abs(shape.samples).max()
    scale = np.clip(allowed / max(exposure.shares.values()), rig.lowest_vpp / vpp, 0.98 * rig.highest_vpp / vpp)
    if rig.file.connected == "person":
        log.info("playing test tones for %.3g ms, at %.2g mA at most", 1e3 * shape.duration_s, scale * exposure.rms_ma)
    return shape.with_samples(shape.samples * scale)


def read_tones(record: Waveform, played: Waveform, frequency_hz: Array) -> Tones:
    """Each frequency of a record, relative to the first frequency of what was played."""
    record = slowed(record, _RECORDED_PER_CYCLE * frequency_hz[-1])
    heard_hz = frequency_hz * (1 + _clock_offset(record, frequency_hz[:1]))
    return _tones(record, heard_hz, frequency_hz, _transform(played, frequency_hz[:1]))


def _boost(earlier: Sounding, frequency_hz: Array) -> Array:
    lack_db = np.minimum(earlier.snr_db.max() - earlier.snr_db, _MOST_BOOST_DB)
    return 10 ** (np.interp(frequency_hz, earlier.received.frequency_hz, lack_db) / 20)


def _spread(band: Band, points: int, apart_hz: float) -> Array:
    """Evenly on a logarithmic scale, less those that would stand too close."""
    if min(band.low_hz, band.high_hz - band.low_hz) < apart_hz:
        raise ValueError(
            f"a burst on these instruments needs its tones {hertz(apart_hz)} from each other and from 0 Hz, and "
            f"{hertz(band.low_hz)} to {hertz(band.high_hz)} has no room for that. Choose another band."
        )
    chosen = [band.low_hz]
    for tone_hz in np.geomspace(*band, points)[1:-1]:
        if chosen[-1] + apart_hz <= tone_hz <= band.high_hz - apart_hz:
            chosen.append(tone_hz)
    return np.array([*chosen, band.high_hz])


def slowed(record: Waveform, at_least_hz: float) -> Waveform:
    """The record without its offset, and no faster than is needed."""
    samples = record.samples - record.samples.mean()
    count = fast_length(len(samples))
    fewer = fast_length(int(np.ceil(count * at_least_hz / record.sample_rate_hz)))
    if fewer > count / 1.5:
        return record.with_samples(samples)
    slow = fft.irfft(fft.rfft(samples, count), fewer) * (fewer / count)
    return Waveform(slow[: len(samples) * fewer // count], record.sample_rate_hz * fewer / count)


def _transform(signal: Waveform, frequency_hz: Array) -> Array:
    coarse, fine = _phasors(-frequency_hz / signal.sample_rate_hz, len(signal.samples))
    blocks = np.pad(signal.samples, (0, len(coarse) * len(fine) - len(signal.samples))).reshape(len(coarse), -1)
    return np.sum((blocks @ fine.real + 1j * (blocks @ fine.imag)) * coarse, axis=0) / signal.sample_rate_hz


def _phasors(cycles_per_sample: Array, count: int) -> tuple[Array, Array]:
    """Each tone at the start of each block of samples, and within a block. Their products give every sample."""
    block = math.isqrt(count) + 1
    turns = 2j * np.pi * np.outer(np.arange(block), cycles_per_sample)
    return np.exp(block * turns), np.exp(turns)


def _power_spectrum(record: Waveform) -> tuple[Array, float]:
    """On the scale of `_transform`, with the hertz from bin to bin."""
    count = fast_length(2 * len(record.samples))
    return (np.abs(fft.rfft(record.samples, count)) / record.sample_rate_hz) ** 2, record.sample_rate_hz / count


def _clock_offset(record: Waveform, frequency_hz: Array) -> float:
    """By what fraction the tones stand higher in the record than they were played."""
    power, bin_hz = _power_spectrum(record)
    offsets = np.linspace(-_MAX_CLOCK_OFFSET, _MAX_CLOCK_OFFSET, 121)
    found = np.interp(np.outer(1 + offsets, frequency_hz / bin_hz), np.arange(len(power)), power)
    rough = offsets[np.argmax(found.sum(axis=1))]
    reach = bin_hz / frequency_hz[-1]
    best = minimize_scalar(
        lambda offset: -np.sum(np.abs(_transform(record, frequency_hz[-2:] * (1 + offset))) ** 2),
        bounds=(rough - reach, rough + reach),
        options={"xatol": reach / 200},
    )
    return float(best.x)


def _tones(record: Waveform, heard_hz: Array, frequency_hz: Array, played: Array) -> Tones:
    values = _transform(record, heard_hz)
    power, bin_hz = _power_spectrum(record)
    around = (power[max(place - _NOISE_BINS, 0) : place + _NOISE_BINS] for place in (heard_hz / bin_hz).astype(int))
    noise = np.array([np.median(bins) for bins in around], float) / np.log(2)  # the mean of an exponential
    snr_db = 10 * np.log10(np.abs(values) ** 2 / np.maximum(noise, 1e-60) + 1e-30)
    return Tones(frequency_hz, values / played, snr_db)
