"""Multitone channel sounding: play many tones in one burst, read each from the record, and remove the delay."""

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import minimize_scalar, nnls
from scipy.signal.windows import tukey

from ...channel import Link, Waveform, limit_ma
from ...channel.limits import TOTAL_LIMIT_MA
from ...channel.response import hertz
from ...channel.waveform import Array, Band, fast_length, phasor
from ..bench_file import BenchFile
from ..device import Record
from ..errors import InstrumentError
from ..safety.current import worst_case

if TYPE_CHECKING:
    from ..bench import Bench

log = logging.getLogger("galvanic")
_RECORDED_PER_CYCLE = 4
_BINS_APART = 8  # so that no tone leaks into the next
_MAX_CLOCK_OFFSET = 120e-6
_MOST_BOOST_DB = 24.0
_NOISE_BINS = 400  # on each side of a tone
WEAK_TONE_DB = 20.0
PRECISE_DB = 36.0  # above the noise, at which a tone is good to about 1 %
_POINTS, _CYCLES = 21, 4000
_FAINT_SHARE, _USUAL_SHARE, HIGHEST_SHARE = 0.001, 0.1, 0.5  # of the limit
_CORNERS_PER_DECADE = 3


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
    bench: "Bench", band: Band, points: int, share: float, duration_s: float, after: Sounding | None = None
) -> Sounding:
    """Play up to `points` tones, both ends of the band among them, at `share` of the current limit.

    `after` an earlier sounding, the tones that came out strong give up their share of the limit to the weak ones.
    """
    if band.high_hz > bench.highest_hz:
        raise ValueError(f"this bench plays up to {hertz(bench.highest_hz)}, not {hertz(band.high_hz)}. Go lower.")
    played_hz, recorded_hz = bench.sample_rate_hz(band.high_hz), _RECORDED_PER_CYCLE * band.high_hz
    duration_s = max(duration_s, 2 * _BINS_APART / min(band.low_hz, band.high_hz - band.low_hz))
    duration_s = min(duration_s, 0.95 * bench.longest_s(played_hz, recorded_hz))
    frequency_hz = _spread(band, points, _BINS_APART / duration_s)
    boost = _boost(after, frequency_hz) if after else 1.0
    volts = within_limit(bench, multitone(frequency_hz, played_hz, duration_s, boost), share)
    record = bench.play(volts, recorded_hz)

    played = _transform(volts, frequency_hz)
    records = [each.decimated(recorded_hz) for each in (record, record.current) if each]
    # Both records are on the input's clock, and the current is the cleaner one to find its offset in.
    received_hz = frequency_hz * (1 + _clock_offset(records[-1], frequency_hz))
    received, *current = (_tones(each, received_hz, frequency_hz, played) for each in records)
    return Sounding(received, current[0] if current else None, record.clipped, records[0].duration_s - duration_s)


def multitone(frequency_hz: Array, sample_rate_hz: float, duration_s: float, boost: ArrayLike = 1.0) -> Waveform:
    """A sum of sines. Lower tones are allowed less current. Schroeder's phases keep the sum's peaks low."""
    count = round(duration_s * sample_rate_hz)
    phases = np.pi * np.arange(len(frequency_hz)) ** 2 / len(frequency_hz)
    sizes = limit_ma(frequency_hz) * np.asarray(boost) * np.exp(1j * phases)
    coarse, fine = _phasors(frequency_hz / sample_rate_hz, count)
    return Waveform(((coarse * sizes) @ fine.T).real.ravel()[:count] * tukey(count, 0.5), sample_rate_hz)


def within_limit(bench: "Bench", shape: Waveform, share: float) -> Waveform:
    """`shape` scaled so that its worst case uses `share` of the limit, or as near to that as the bench can play.

    On a person it is announced, since its level is not one that the user has set.
    """
    allowed = share * bench.file.current_limit_ma / TOTAL_LIMIT_MA
    exposure, vpp = worst_case(bench.file, shape), 2 * np.abs(shape.samples).max()
    scale = np.clip(allowed / max(exposure.shares.values()), bench.lowest_vpp / vpp, 0.98 * bench.highest_vpp / vpp)
    if bench.file.connected == "person":
        log.info("playing test tones for %.3g ms, at %.2g mA at most", 1e3 * shape.duration_s, scale * exposure.rms_ma)
    return shape.with_samples(shape.samples * scale)


def read_tones(record: Record, played: Waveform, frequency_hz: Array) -> Tones:
    """Each frequency of a record, relative to the first frequency of what was played."""
    volts = record.decimated(_RECORDED_PER_CYCLE * frequency_hz[-1])
    received_hz = frequency_hz * (1 + _clock_offset(volts, frequency_hz[:1]))
    return _tones(volts, received_hz, frequency_hz, _transform(played, frequency_hz[:1]))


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


def _tones(record: Waveform, received_hz: Array, frequency_hz: Array, played: Array) -> Tones:
    values = _transform(record, received_hz)
    power, bin_hz = _power_spectrum(record)
    around = (power[max(place - _NOISE_BINS, 0) : place + _NOISE_BINS] for place in (received_hz / bin_hz).astype(int))
    noise = np.array([np.median(bins) for bins in around], float) / np.log(2)  # the mean of an exponential
    snr_db = 10 * np.log10(np.abs(values) ** 2 / np.maximum(noise, 1e-60) + 1e-30)
    return Tones(frequency_hz, values / played, snr_db)


@dataclass(frozen=True, eq=False)
class Drive:
    """For one open-circuit volt, at each tone of a sounding."""

    admittance_s: Array
    gain: Array


def drive_admittance_s(bench: "Bench", band: Band, link: Link | None = None) -> tuple[Array, Array]:
    """Frequencies that cover the band, and the amperes that flow at each for one open-circuit volt."""
    if not bench.senses_current:
        raise ValueError("this bench does not measure current. Add [current_sense] to its file: see docs/bench.md.")
    # A decade of tones fixes the trigger's delay, where a link's own narrow band would not. What is left of its error
    # grows with frequency, so the tones reach an octave beyond those that are wanted.
    wide = Band(min(band.low_hz, band.high_hz / 10), max(band.high_hz, min(2 * band.high_hz, bench.highest_hz)))
    for share in _shares(bench.file, link):
        sounding = sound(bench, wide, _POINTS, share, _CYCLES / band.high_hz)
        if sounding.current and _is_clear(sounding.current, PRECISE_DB):
            break
    frequency_hz = sounding.received.frequency_hz
    wanted = slice(np.searchsorted(frequency_hz, band.high_hz) + 1)
    return frequency_hz[wanted], drive_of(sounding).admittance_s[wanted]


def describe_sounding(file: BenchFile, link: Link) -> str:
    """What will be played to measure the input impedance for this link, or "" if the bench senses no current."""
    if not file.current_sense:
        return ""
    first, *_, last = (f"{100 * share:.2g} %" for share in _shares(file, link))
    return (
        f"Before the link's bursts, {_POINTS} tones are played together in a short burst, "
        f"to measure the input impedance. They use {first} of the current limit, where the link uses about "
        f"{100 * _share_of(file, link):.2g} %. Only if the current sensor cannot resolve them are they played again, "
        f"louder, up to {last}."
    )


def _shares(file: BenchFile, link: Link | None) -> list[float]:
    """Of the limit, in the order in which they are tried. A person starts at the link's level, and rises by 10 dB."""
    if file.connected != "person":
        return [_USUAL_SHARE, HIGHEST_SHARE]
    first = np.clip(_share_of(file, link) if link else _FAINT_SHARE, 1e-5, _USUAL_SHARE)
    return [*(first * 10 ** np.arange(0, np.log10(HIGHEST_SHARE / first) - 0.1, 0.5)), HIGHEST_SHARE]


def _share_of(file: BenchFile, link: Link) -> float:
    """Of the limit at its carrier, were the body a short circuit."""
    volts = link.voltage_v or link.current_ma / 1e3 / abs(
        link.body.at(np.array([link.carrier_hz])).drive_admittance_s[0]
    )
    allowed_ma = limit_ma(link.carrier_hz) * file.current_limit_ma / TOTAL_LIMIT_MA
    return float(1e3 * volts / file.source_ohm / allowed_ma)


def drive_of(sounding: Sounding) -> Drive:
    """A body and its contacts are resistors and capacitors, so the delay is that which leaves such a network."""
    current = sounding.current
    if current is None or not _is_clear(current):
        raise InstrumentError(
            "the drive current does not stand out of the noise. Check the transmitting pads and the current "
            "sensor, or use a more sensitive one."
        )
    aligned = _aligned(current, sounding.latest_start_s)
    aligned *= np.sign(np.sum(aligned.real))  # a sensor may be fitted either way round
    turn = 2j * np.pi * current.frequency_hz / current.frequency_hz[-1]
    weights = np.minimum(10 ** (current.snr_db / 20), 100)

    def misfit(cycles: float) -> float:
        return _misfit(current.frequency_hz, 1 / (aligned * np.exp(turn * cycles)), weights)

    grid = np.linspace(-0.3, 0.3, 31)
    rough = min(grid, key=misfit)
    best = minimize_scalar(misfit, bounds=(rough - 0.02, rough + 0.02), options={"xatol": 1e-4})
    admittance_s = aligned * np.exp(turn * best.x)
    return Drive(admittance_s, admittance_s * sounding.received.ratio / current.ratio)  # both have the same delay


def gain_without_delay(sounding: Sounding) -> Array:
    """With no current to go by, the phase is given less its slope at the top of the band."""
    frequency_hz = sounding.received.frequency_hz
    gain = _aligned(sounding.received, sounding.latest_start_s)
    phase = np.unwrap(np.angle(gain))
    top = slice(min(len(phase) * 3 // 4, len(phase) - 2), None)  # where a body's own phase changes least
    slope = np.polyfit(frequency_hz[top], phase[top], 1)[0]
    return gain * np.exp(-1j * slope * frequency_hz)


def _is_clear(tones: Tones, least_db: float = WEAK_TONE_DB) -> bool:
    """Judged by the upper half of the band, since a body may well pass next to nothing in the lower."""
    return bool(np.median(tones.snr_db[len(tones.snr_db) // 2 :]) >= least_db)


def _aligned(tones: Tones, latest_s: float) -> Array:
    """The tones less the delay at which their phases agree best."""
    step_s = 0.1 / tones.frequency_hz[-1]
    delays_s = step_s * np.arange(-500, fft.next_fast_len(int(1.1 * latest_s / step_s) + 500))
    agreement = np.zeros(len(delays_s), np.complex64)
    for tone_hz, angle in zip(tones.frequency_hz, np.angle(tones.ratio), strict=True):
        agreement += phasor(tone_hz * delays_s + angle / (2 * np.pi))
    delay_s = delays_s[np.argmax(np.abs(agreement))]
    return tones.ratio * np.exp(2j * np.pi * tones.frequency_hz * delay_s)


def _misfit(frequency_hz: Array, impedance_ohm: Array, weights: Array) -> float:
    """How far an impedance is from any resistor in series with sections of a resistor beside a capacitor.

    A section whose corner lay far above the band would be a delay, so there is none.
    """
    lowest_hz, highest_hz = frequency_hz[0] / 100, 2 * frequency_hz[-1]
    corners_hz = np.geomspace(lowest_hz, highest_hz, round(_CORNERS_PER_DECADE * np.log10(highest_hz / lowest_hz)))
    sections = 1 / (1 + 1j * frequency_hz[:, None] / np.append(corners_hz, np.inf))
    relative = sections * (weights / impedance_ohm)[:, None]
    matrix = np.vstack([relative.real, relative.imag])
    return float(nnls(matrix / np.linalg.norm(matrix, axis=0), np.append(weights, 0 * weights), maxiter=10_000)[1])
