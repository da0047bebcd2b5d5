"""Measure the two-port between the two pairs of pads, with a VNA or by sounding, and name what stays assumed."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ...channel import Channel, FrontEnd, Response
from ...channel.response import decibels, hertz, open_circuit_z21
from ...channel.waveform import Array, Band
from ..bench import Bench
from ..bench_file import BenchFile
from ..drivers.nanovna import NanoVna, Sweep, open_nanovna
from ..errors import UnsafeError
from .calibration import Standards, corrected
from .prompts import Operator
from .sounding import PRECISE_DB, WEAK_TONE_DB, Sounding, drive_of, gain_without_delay, sound

log = logging.getLogger("galvanic")
_POINTS, _SHARE_OF_LIMIT, _TRIAL_S, _BURST_S = 61, 0.3, 0.01, 0.09
_LEAST_SNR_DB, _GOOD_SNR_DB = 10.0, 26.0
_MOST_SWEEPS = 256
_RECIPROCITY_DB = 1.0
_SAME_IMPEDANCE = 0.005  # as a fraction
_NOT_SWAPPED = (
    "The receiving pair has the impedance of the transmitting pair, since the two were not swapped. "
    "A palm's can be ten times an arm's."
)


@dataclass(frozen=True)
class Measurement:
    response: Response
    instruments: str
    doubts: tuple[str, ...]  # about what was measured, where the response's assumptions are about what was not
    snr_db: Array  # at each of the response's frequencies


def measure_with_vna(file: BenchFile, band: Band, front_end: FrontEnd, operator: Operator, swap: bool) -> Measurement:
    """Calibrate, and sweep the phantom each way. `front_end` is no part of the result's S-parameters."""
    if file.connected == "person":
        raise UnsafeError(
            "a VNA's output cannot be checked or switched off, so it is for phantoms. Use --method sounding."
        )
    NanoVna.check_band(band)
    with open_nanovna(file) as vna, operator.moving_cables() as connect:

        def swept(wiring: str, count: int = 1) -> Sweep:
            connect(wiring)
            return _averaged(vna, band, count)

        opened, shorted, loaded = swept("open-standard"), swept("short-standard"), swept("load-standard")
        noise = np.sqrt(np.mean(np.abs(vna.sweep(band).s21 - loaded.s21) ** 2))
        standards = Standards(opened, shorted, loaded, swept("through"))
        standards.check()
        forward = swept("body")
        snr_db = decibels((forward.s21 - loaded.s21) / (noise or 1e-30))
        if np.median(snr_db) < _LEAST_SNR_DB:
            raise RuntimeError(
                "what the phantom passes is lost in the VNA's noise, so nothing was measured. Check the electrodes, "
                "or use --method sounding, which has the preamplifier."
            )
        count = _sweeps_needed(snr_db)
        if count > 1:
            log.info("the phantom passes little, so %d sweeps of each step are averaged", count)
            forward = _averaged(vna, band, count)
        reverse = swept("swapped", count) if swap else forward
        if count > 1:  # what leaks inside the analyzer is taken away, so it has to be known as well
            standards = replace(standards, load=swept("load-standard", count))
            snr_db = decibels((forward.s21 - standards.load.s21) / noise * math.sqrt(count))

    s = corrected(standards, forward, reverse)
    warnings = _weak_points(forward.frequency_hz, snr_db) + _non_reciprocity(s[:, 1, 0], s[:, 0, 1])
    warnings += _impossible_ports(s, "Check that the open and the short were not mixed up, and measure again.")
    warnings += _unswapped_ports(s) * swap
    s[:, 0, 1] = s[:, 1, 0]  # a body is reciprocal, and the swap may have reversed a pair
    assumptions = ("The open, short, load and through standards are ideal.", *[_NOT_SWAPPED] * (not swap))
    response = Response(forward.frequency_hz, s, front_end, open_circuit_z21(s), assumptions=assumptions)
    return Measurement(response, vna.identity, warnings, snr_db)


def measure_by_sounding(bench: Bench, band: Band, channel: Channel, operator: Operator, swap: bool) -> Measurement:
    """Of `channel`, the receiver's load is used. Its body is used only by a bench that cannot sense current."""
    front_end = channel.front_end.changed({"source_ohm": bench.file.source_ohm})
    assumptions = [
        f"The source is the bench file's {bench.file.source_ohm:g} ohm, and whatever lies beyond it counts as body.",
        f"The preamplifier has a flat gain of {bench.file.preamplifier_gain:g}, and an input of "
        f"{front_end.load_ohm / 1e3:g} kohm beside {front_end.load_pf:g} pF.",
        *bench.assumptions,
    ]
    forward = _sounded(bench, band)
    frequency_hz = forward.received.frequency_hz
    warnings = _weak_points(frequency_hz, forward.snr_db)

    if bench.senses_current:
        driven = swapped = _Direction.of(forward, front_end)
        if swap:
            with operator.moving_cables() as connect:
                connect("swapped")
                swapped = _Direction.of(_sounded(bench, band), front_end)
                connect("swapped-back")
        z = _impedance_ohm(driven, swapped, front_end.load_impedance_ohm(frequency_hz))
        warnings += _non_reciprocity(z[:, 1, 0], z[:, 0, 1])
        z[:, 0, 1] = z[:, 1, 0]  # a body is reciprocal, and the swap may have reversed a pair
        response = Response.from_impedance(frequency_hz, z, front_end, z[:, 1, 0])
        warnings += _impossible_ports(response.s, "Check series_ohm and [current_sense].")
        warnings += _unswapped_ports(response.s) * swap
        assumptions += [
            f"The current sensor gives a flat {bench.file.sensed_volts_per_ampere:g} V/A.",
            "Each pair's impedance is that of resistors and capacitors, which fixes the record's unknown delay.",
            *[_NOT_SWAPPED] * (not swap),
        ]
    else:
        modelled = channel.changed({"front_end": front_end.model_dump()}).response(frequency_hz)
        response = modelled.with_gain(gain_without_delay(forward))
        assumptions += ["The phase has no slope at the top of the band, since the record's delay is unknown."]

    response = replace(response, assumptions=(*response.assumptions, *assumptions))
    return Measurement(response, " and ".join(bench.identities.values()), warnings, forward.snr_db)


@dataclass(frozen=True, eq=False)
class _Direction:
    """One direction, with the receiver's load on the far pair."""

    input_ohm: Array
    transfer_ohm: Array  # volts received for each ampere sent

    @classmethod
    def of(cls, sounding: Sounding, front_end: FrontEnd) -> "_Direction":
        drive = drive_of(sounding)
        return cls(1 / drive.admittance_s - front_end.source_ohm, drive.gain / drive.admittance_s)


def _sweeps_needed(snr_db: Array) -> int:
    """One, unless the weakest point is doubtful. Then enough to make it precise."""
    if snr_db.min() >= _GOOD_SNR_DB:
        return 1
    return min(math.ceil(10 ** ((PRECISE_DB - max(snr_db.min(), 0)) / 10)), _MOST_SWEEPS)


def _averaged(vna: NanoVna, band: Band, count: int) -> Sweep:
    sweeps = [vna.sweep(band) for _ in range(count)]
    s11, s21 = np.mean([(sweep.s11, sweep.s21) for sweep in sweeps], axis=0)
    return Sweep(sweeps[0].frequency_hz, s11, s21)


def _sounded(bench: Bench, band: Band) -> Sounding:
    """A body passes least where the limit is lowest, so a short burst first shows how to share the limit out."""
    trial = sound(bench, band, _POINTS, _SHARE_OF_LIMIT, _TRIAL_S)
    sounding = sound(bench, band, _POINTS, _SHARE_OF_LIMIT, _BURST_S, after=trial)
    if sounding.clipped:
        raise ValueError("the record clips even on its widest range. Lower the preamplifier's gain.")
    if np.median(sounding.received.snr_db) < _LEAST_SNR_DB:
        raise RuntimeError("the tones did not arrive, so nothing was measured. Run galvanic bench check.")
    return sounding


def _impedance_ohm(forward: _Direction, reverse: _Direction, load_ohm: Array) -> Array:
    """The Z-parameters, as (frequency, 2, 2). The load is slight, so its effect is found by repeating."""
    z11, z22 = forward.input_ohm, reverse.input_ohm
    for _ in range(4):
        z21 = forward.transfer_ohm * (1 + z22 / load_ohm)
        z12 = reverse.transfer_ohm * (1 + z11 / load_ohm)
        z11, z22 = forward.input_ohm + z21**2 / (z22 + load_ohm), reverse.input_ohm + z21**2 / (z11 + load_ohm)
    return np.array([[z11, z12], [z21, z22]]).transpose(2, 0, 1)


def _weak_points(frequency_hz: Array, snr_db: Array) -> tuple[str, ...]:
    weak_hz = frequency_hz[snr_db < WEAK_TONE_DB]
    if not len(weak_hz):
        return ()
    return (
        f"{len(weak_hz)} of {len(snr_db)} points, from {hertz(weak_hz[0])} to {hertz(weak_hz[-1])}, stand less than "
        f"{WEAK_TONE_DB:g} dB above the noise, so they may be off by 1 dB or more.",
    )


def _non_reciprocity(forward: Array, reverse: Array) -> tuple[str, ...]:
    difference_db = np.median(np.abs(decibels(forward) - decibels(reverse)))
    if difference_db <= _RECIPROCITY_DB:
        return ()
    return (
        f"The two directions differ by {difference_db:.1f} dB, though a body passes the same both ways. "
        "A pad may have moved in the swap, or current may be returning through earth.",
    )


def _unswapped_ports(s: Array) -> tuple[str, ...]:
    if np.median(np.abs(s[:, 0, 0] - s[:, 1, 1]) / np.abs(1 - s[:, 0, 0])) > _SAME_IMPEDANCE:
        return ()
    return ("Both pairs came out with the same impedance. Unless they are alike, their leads were not swapped.",)


def _impossible_ports(s: Array, remedy: str) -> tuple[str, ...]:
    """A pair of pads is lossy and capacitive. Mixing up the open and the short would make it an inductor."""
    reflections = s[:, [0, 1], [0, 1]]
    is_active = np.median(np.abs(reflections), axis=0).max() > 1.01
    admittance = (1 - reflections) / (1 + reflections)
    is_inductive = np.median(np.angle(admittance, deg=True), axis=0).min() < -10
    if not (is_active or is_inductive):
        return ()
    return (f"A pair of pads came out as {'a source of power' if is_active else 'an inductor'}. {remedy}",)
