"""Test a bench's wiring with one small tone, and say what is wrong."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...channel.response import decibels, hertz
from ..bench import Bench
from ..bench_file import BenchFile
from ..device import Device
from ..drivers.ecg_board import record_ecg
from ..drivers.nanovna import open_nanovna
from ..errors import InstrumentError
from ..opening import DEVICES, Factories
from .sounding import Tones, multitone, read_tones, within_limit

_TONE_HZ, _TONE_CYCLES, _SHARE_OF_LIMIT = 400e3, 4000, 0.1
_LEAST_SHARE_OF_SOURCE = 0.9  # a short circuit leaves all of it, less the errors of measurement
# A shared ground costs 0 to 10 dB (Maity et al. 2019). No body measured by Modak et al. lost under 13 dB.
SUSPECT_GAIN_DB, _FAINTEST_SNR_DB, _DISTORTION_DB = -12.0, 20.0, -26.0
_DIAGNOSES = {
    "trigger": "no trigger: {}. Cable the generator's sync to the trigger channel.",
    "upload": "{}. Restart the generator, and try another kind of address.",
}
_NO_ANSWER = "no answer: {}. Check its power, cable and address."


class Finding(NamedTuple):
    """One thing that `check_bench` looked at."""

    subject: str
    ok: bool
    message: str


def check_bench(
    file: BenchFile | Device,
    *,
    person_confirmed: bool = False,
    record: Callable[[str], None] | None = None,
    devices: Factories = DEVICES,
) -> list[Finding]:
    """A finding for each instrument and for the signal path. The arguments are those of `Bench`."""
    file, findings = BenchFile.of(file), list[Finding]()
    if file.plays:
        opened = partial(Bench, file, person_confirmed=person_confirmed, record=record, devices=devices)
        findings += _caught(
            "sound card" if file.sound_card else "device" if file.device else "bench", _check_path(opened)
        )
    if file.vna:
        findings += _caught("vna", _check_vna(file))
    if file.ecg_board:
        findings += _caught("ecg board", _check_board(file))
    return findings or [Finding("bench", False, "the bench file names no instrument. Add one: see docs/bench.md.")]


def _caught(subject: str, findings: Iterator[Finding]) -> Iterator[Finding]:
    try:
        yield from findings
    except InstrumentError as error:
        if subject == "bench" and error.fault in _DIAGNOSES:
            yield Finding(error.fault, False, _DIAGNOSES[error.fault].format(error))
        else:
            yield Finding(subject, False, (_NO_ANSWER if error.fault == "communication" else "{}").format(error))


def _check_path(opened: Callable[[], Bench]) -> Iterator[Finding]:
    with opened() as bench:
        yield from (Finding(role, True, identity) for role, identity in bench.identities.items())
        yield from check_tone(bench)


def check_tone(bench: Bench) -> Iterator[Finding]:
    """Play one small tone, and judge the current and what arrives."""
    tone_hz = min(_TONE_HZ, bench.highest_hz / 3)  # its third harmonic shows clipping
    rate_hz = 10 * tone_hz
    duration_s = min(_TONE_CYCLES / tone_hz, 0.95 * bench.longest_s(rate_hz, rate_hz))
    tone = within_limit(bench, multitone(np.array([tone_hz]), rate_hz, duration_s), _SHARE_OF_LIMIT)
    record = bench.play(tone, rate_hz)
    if bench.file.scope:
        yield Finding("trigger", True, "the recording starts with the burst")
    if record.current:
        yield _judge_drive(bench.file, read_tones(record.current, tone, np.array([tone_hz])))
    yield _judge_signal(read_tones(record, tone, np.array([1, 3]) * tone_hz), record.clipped)


def _judge_drive(file: BenchFile, current: Tones) -> Finding:
    if current.snr_db[0] < _FAINTEST_SNR_DB:
        return Finding("current", False, "no current. Check the transmitting pads, the current sensor and its power.")
    loop_ohm = 1 / abs(current.ratio[0])
    measured = f"the driven loop has {loop_ohm:.0f} ohm at {hertz(current.frequency_hz[0])}"
    if loop_ohm < _LEAST_SHARE_OF_SOURCE * file.source_ohm:
        remedy = "Check series_ohm against the resistor, and check [current_sense]."
        return Finding("current", False, f"{measured}, less than the {file.source_ohm:g} of its source alone. {remedy}")
    details = f"with the source's {file.source_ohm:g}; SNR {current.snr_db[0]:.0f} dB"
    return Finding("current", True, f"{measured}, {details}")


def _judge_signal(harmonics: Tones, clipped: bool) -> Finding:
    gain_db, third_db = decibels(harmonics.ratio)
    snr_db, third_snr_db = harmonics.snr_db
    distorted = third_snr_db > _FAINTEST_SNR_DB and third_db > gain_db + _DISTORTION_DB
    measured = f"gain {gain_db:.1f} dB at {hertz(harmonics.frequency_hz[0])}, SNR {snr_db:.0f} dB"
    if clipped or distorted:
        return Finding("signal", False, "clipping in the input or the preamplifier. Lower the preamplifier's gain.")
    if snr_db < _FAINTEST_SNR_DB:
        return Finding("signal", False, "no signal. Check the electrodes, the cables and the preamplifier's power.")
    if gain_db > SUSPECT_GAIN_DB:
        remedy = "Isolate the two pairs of pads from each other, and check preamplifier_gain."
        problem = "more than a body passes, which suggests a shared ground"
        return Finding("signal", False, f"{measured}: {problem}. {remedy}")
    return Finding("signal", True, measured)


def _check_vna(file: BenchFile) -> Iterator[Finding]:
    with open_nanovna(file) as vna:
        yield Finding("vna", True, vna.identity)


def _check_board(file: BenchFile) -> Iterator[Finding]:
    samples, rate_hz = record_ecg(file, 1.0)
    yield Finding("ecg board", True, f"{len(samples)} samples at {rate_hz:.4g} Hz")
