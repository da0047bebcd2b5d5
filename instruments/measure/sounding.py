"""What a sounding says of a body, once the trigger's delay is taken out of its phases."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar, nnls

from ...channel import Link, limit_ma
from ...channel.limits import TOTAL_LIMIT_MA
from ...channel.waveform import Array, Band, phasor
from ..bench_file import BenchFile
from ..roles import Rig
from ..scpi.session import InstrumentError
from .tones import Sounding, Tones, sound

WEAK_TONE_DB = 20.0
PRECISE_DB = 36.0  # above the noise, at which a tone is good to about 1 %
_POINTS, _CYCLES = 21, 4000
_FAINT_SHARE, _USUAL_SHARE, _HIGHEST_SHARE = 0.001, 0.1, 0.5  # of the limit
_CORNERS_PER_DECADE = 3


@dataclass(frozen=True, eq=False)
class Drive:
    """For one open-circuit volt, at each tone of a sounding."""

    admittance_s: Array
    gain: Array


def drive_admittance_s(rig: Rig, band: Band, link: Link | None = None) -> tuple[Array, Array]:
    """Frequencies that cover the band, and the amperes that flow at each for one open-circuit volt."""
    if not rig.senses_current:
        raise ValueError("this bench does not measure current. Add [current_sense] to its file: see docs/bench.md.")
    # A decade of tones fixes the trigger's delay, where a link's own narrow band would not. What is left of its error
    # grows with frequency, so the tones reach an octave beyond those that are wanted.
    wide = Band(min(band.low_hz, band.high_hz / 10), max(band.high_hz, min(2 * band.high_hz, rig.highest_hz)))
    for share in _shares(rig.file, link):
        sounding = sound(rig, wide, _POINTS, share, _CYCLES / band.high_hz)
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
        return [_USUAL_SHARE, _HIGHEST_SHARE]
    first = np.clip(_share_of(file, link) if link else _FAINT_SHARE, 1e-5, _USUAL_SHARE)
    return [*(first * 10 ** np.arange(0, np.log10(_HIGHEST_SHARE / first) - 0.1, 0.5)), _HIGHEST_SHARE]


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
