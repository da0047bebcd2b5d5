"""The one way in: tell a file's format, read it, and hand it over as the type that its user needs."""

import codecs
import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...channel.measured.gains import MeasuredGain
from ...channel.measured.touchstone import parse_touchstone
from ...channel.waveform import Waveform
from ...pipeline.data.physionet import millivolts_per
from ...pipeline.ecg import Ecg
from .errors import check_file, plain_errors
from .reading import FASTEST_ECG_HZ, NO_OPTIONS, Reading, ReadOptions, kind_at
from .recorders.binary import NUMPY, WAV, companion, read_acq, read_edf, read_npy, read_record, read_wav
from .recorders.matlab import MATLAB, read_mat
from .tables.delimited import read_delimited
from .tables.metadata import LABVIEW, PLAIN_TEXT
from .tables.sheets import WORKBOOK, read_workbook
from .text import Warn, whole_text

if TYPE_CHECKING:
    import skrf

log = logging.getLogger("galvanic")
Reader = Callable[[Path, ReadOptions, Warn], Reading]
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".lvm")
BINARY_READERS: dict[str, Reader] = {
    ".hea": read_record,
    ".mat": read_mat,
    ".edf": read_edf,
    ".bdf": read_edf,
    ".acq": read_acq,
    ".npy": read_npy,
    ".wav": read_wav,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
}
_SIGNATURES: dict[bytes, Reader] = {
    rb"\x93NUMPY": read_npy,
    rb"MATLAB \d": read_mat,
    rb"\xffBIOSEMI": read_edf,
    rb"0 {7}.{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d": read_edf,
    rb"(?s)(RIF[FX]|RF64)....WAVE": read_wav,
}
_OF_ANY_SIGNAL = (PLAIN_TEXT, NUMPY, WAV, MATLAB, LABVIEW, WORKBOOK)  # formats that leave open what they hold
_TOUCHSTONE = re.compile(rb"^[ \t]*(#[ \t]*[kmg]?hz[ \t]+[syzgh]\s|\[version\][ \t]+2)", re.IGNORECASE | re.MULTILINE)
_LARGEST_VALUE = 1e30  # a change of unit still fits single precision


def read_file(path: str | Path, options: ReadOptions = NO_OPTIONS, *, overrule: bool = True) -> Reading:
    """Read an ECG recording, a capture, a Touchstone file or a frequency response. Bad input raises ValueError.

    The rate and the unit in `options` overrule the file's own. Without `overrule` they serve only where it has none.
    """
    path = Path(path)
    warnings: list[str] = []
    with plain_errors(path):
        reader, path = _reader(path)
        reading = reader(path, options, warnings.append)
        if reading.kind in ("ecg", "capture"):
            reading = _settled(path, reading, options, overrule, warnings.append)
    for warning in warnings:
        log.warning("%s", warning)
    return replace(reading, warnings=tuple(warnings))


def read_ecg(path: str | Path, options: ReadOptions = NO_OPTIONS) -> Ecg:
    """One lead, in millivolts where its unit is known and otherwise as it is stored."""
    return as_ecg(path, read_file(path, options))


def as_ecg(path: str | Path, reading: Reading) -> Ecg:
    if reading.sample_rate_hz is None:
        raise ValueError(f"{path} is a {_called(reading)}, which holds no ECG. Give a recording.")
    if reading.format == WAV and reading.sample_rate_hz > FASTEST_ECG_HZ:  # many sound cards run at 96 or 192 kHz
        run = math.ceil(reading.sample_rate_hz / FASTEST_ECG_HZ)
        means = reading.values[: reading.samples // run * run].reshape(-1, run).mean(axis=1)
        return as_ecg(path, replace(reading, values=means, sample_rate_hz=reading.sample_rate_hz / run))
    if reading.sample_rate_hz > FASTEST_ECG_HZ:
        raise ValueError(
            f"{path} is sampled at {reading.sample_rate_hz:g} Hz, too fast for an ECG. Give a recording, or pass "
            "--sample-rate if that rate is wrong."
        )
    scale = millivolts_per(reading.unit or "") or 1.0
    return Ecg(reading.values if scale == 1 else reading.values * scale, reading.sample_rate_hz)


def read_capture(path: str | Path, options: ReadOptions = NO_OPTIONS) -> Waveform:
    """One channel in volts. Values without a unit are volts, and empty rows at either end are left out."""
    reading = read_file(path, options)
    if reading.sample_rate_hz is None or not (reading.kind == "capture" or reading.format in _OF_ANY_SIGNAL):
        raise ValueError(f"{path} is no oscilloscope capture, but {reading.format}. Give the scope's CSV export.")
    millivolts = millivolts_per(reading.unit or "V")
    if millivolts is None:
        raise ValueError(f"{path} is in {reading.unit}, not in volts. Export volts, or pass --unit V.")
    known = np.isfinite(reading.values)
    values = reading.values[known.argmax() : len(known) - known[::-1].argmax()]
    if len(values) > known.sum():
        raise ValueError(f"{path} has gaps in {reading.channel}, so it cannot be demodulated. Capture it again.")
    return Waveform(values * (millivolts / 1e3), reading.sample_rate_hz)


def read_network(path: str | Path, options: ReadOptions = NO_OPTIONS) -> "skrf.Network":
    """The S-parameters of a Touchstone file, in rising order of frequency."""
    reading = read_file(path, options)
    if reading.network is None:
        raise ValueError(f"{path} is no Touchstone file, but {reading.format}. Save the measurement as .s2p.")
    return reading.network


def read_measurement(path: str | Path, options: ReadOptions = NO_OPTIONS) -> "skrf.Network | MeasuredGain":
    """A channel as it was measured: the S-parameters of a Touchstone file, or the gain of a frequency response."""
    reading = read_file(path, options)
    if reading.network is not None:
        return reading.network
    if reading.frequency_hz is None:
        raise ValueError(
            f"{path} holds a signal against time, and no channel. Give a Touchstone file, or a table with headings "
            "such as Frequency (Hz), Gain (dB), Phase (deg)."
        )
    return MeasuredGain(reading.frequency_hz, reading.values, reading.assumptions)


def _called(reading: Reading) -> str:
    return "Touchstone file" if reading.kind == "touchstone" else "frequency response"


def _reader(path: Path) -> tuple[Reader, Path]:
    """The reader for `path`, and the file that stands for it: the header of a record, or the `.mat` of an `.info`."""
    if not path.exists() and (header := Path(f"{path}.hea")).exists():
        path = header
    check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".info" and (mat := companion(path, ".mat")):
        return _reader(mat)
    is_part = suffix in (".dat", ".xyz", ".atr") or (suffix == ".mat" and not companion(path, ".info"))
    if is_part and (record := companion(path, ".hea")):
        return _reader(record)
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise ValueError(f"{path} is empty. Export it again.")
    if suffix == ".dat" and not start.isascii() and b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise ValueError(f"{path} needs its WFDB header, {path.stem}.hea. Put it beside it.")
    if re.fullmatch(r"\.(s\d+p|ts)", suffix) or _TOUCHSTONE.search(start.removeprefix(codecs.BOM_UTF8)):
        return _read_touchstone, path
    signed = next((reader for signature, reader in _SIGNATURES.items() if re.match(signature, start)), None)
    return signed or BINARY_READERS.get(suffix, read_delimited), path


def _read_touchstone(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    network = parse_touchstone(whole_text(path, options.encoding, warn), str(path), warn)
    ports = range(1, network.nports + 1)
    names = tuple(f"S{to}{origin}" for origin in ports for to in ports)
    index = min(1, network.nports - 1)
    return Reading("touchstone", "Touchstone", network.s[:, index, 0], None, names, names[index], network=network)


def _settled(path: Path, reading: Reading, options: ReadOptions, overrule: bool, warn: Warn) -> Reading:
    """`reading` with the rate and the unit of `options`, once it is known to hold a signal."""
    rate_hz, unit, values = reading.sample_rate_hz, reading.unit, reading.values
    values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan
    if np.isnan(values).all():
        raise ValueError(f"{path} has no values in {reading.channel}. Pass --lead, or export it again.")
    if len(reading.channels) > 1 and not options.lead and np.nanmin(values) == np.nanmax(values):
        warn(f"{path} is flat in {reading.channel}, the signal that is read. It has {', '.join(reading.channels)}.")
    if options.sample_rate_hz and (overrule or not rate_hz):
        if rate_hz and abs(options.sample_rate_hz / rate_hz - 1) > 0.01:
            warn(f"{path} gives a rate of {rate_hz:g} Hz, but is read at {options.sample_rate_hz:g} Hz, as asked.")
        rate_hz = options.sample_rate_hz
    if not rate_hz:
        raise ValueError(f"{path} names no sample rate. Pass --sample-rate.")
    if options.unit and (overrule or not unit):
        if unit not in (None, options.unit):
            warn(f"{path} gives its unit as {unit}, but is read in {options.unit}, as asked.")
        unit = options.unit
    kind = kind_at(rate_hz) if reading.format in _OF_ANY_SIGNAL else reading.kind
    return replace(reading, kind=kind, sample_rate_hz=rate_hz, unit=unit)
