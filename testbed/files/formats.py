"""The one way in: tell a file's format, read it, and hand it over as the type that its user needs."""

import codecs
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...channel.measured.gains import MeasuredGain
from ...channel.measured.touchstone import parse_touchstone
from ...channel.waveform import Waveform
from ...pipeline.data.leads import millivolts_per
from ...pipeline.data.limits import MAX_FILE_BYTES
from ...pipeline.ecg import Ecg
from .channels.responses import read_response
from .errors import read_errors
from .reading import FASTEST_ECG_HZ, NO_OPTIONS, SLOWEST_ECG_HZ, FileOptions, Reading, ReadOptions, Source, kind_at
from .recorders.binary import NUMPY, WAV, companion, read_acq, read_edf, read_npy, read_record, read_wav
from .recorders.matlab import MATLAB, read_mat
from .recorders.wearables import read_atc, read_opensignals
from .tables.along_lines import read_along_lines
from .tables.delimited import read_samples
from .tables.exports import without_export_header
from .tables.metadata import LABVIEW, PLAIN_TEXT
from .tables.sheets import WORKBOOK, read_workbook
from .text import all_text, check_is_no_markup, opening_text, text_blocks, within_lines

if TYPE_CHECKING:
    import skrf

Reader = Callable[[Source], Reading]
READERS: dict[str, Callable[[], Reader]] = {  # factories by name, as in a plug-in
    "text": lambda: _read_text,
    "xlsx": lambda: partial(read_workbook, read_table=_read_table),
    "wfdb": lambda: read_record,
    "edf": lambda: read_edf,
    "mat": lambda: read_mat,
    "acq": lambda: read_acq,
    "npy": lambda: read_npy,
    "wav": lambda: read_wav,
    "atc": lambda: read_atc,
    "opensignals": lambda: read_opensignals,
    "touchstone": lambda: _read_touchstone,
}
SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".log", ".lvm"), "text"),
    **{f".{name}": name for name in ("xlsx", "edf", "mat", "acq", "npy", "wav", "atc")},
    ".xlsm": "xlsx",
    ".hea": "wfdb",
    ".bdf": "edf",
    ".h5": "opensignals",
    ".hdf5": "opensignals",
}
_SIGNATURES = {
    rb"\x93NUMPY": "npy",
    rb"MATLAB \d": "mat",
    rb"\xffBIOSEMI|0 {7}.{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d": "edf",
    rb"(?s)(RIF[FX]|RF64)....WAVE": "wav",
    rb"ALIVE\0": "atc",
}
_OF_ANY_SIGNAL = (PLAIN_TEXT, NUMPY, WAV, MATLAB, LABVIEW, WORKBOOK)  # formats that leave open what they hold
_TOUCHSTONE = re.compile(rb"^[ \t]*(#[ \t]*[kmg]?hz[ \t]+[syzgh]\s|\[version\][ \t]+2)", re.IGNORECASE | re.MULTILINE)
_LARGEST_VALUE = 1e30  # a change of unit still fits single precision


def read_file(path: str | Path, options: ReadOptions = NO_OPTIONS, *, overrule: bool = True) -> Reading:
    """Read an ECG recording, a capture, a Touchstone file or a frequency response. Bad input raises ValueError.

    The rate and the unit in `options` overrule the file's own. Without `overrule` they serve only where it has none.
    """
    return read_source(Source(Path(path), options), overrule)


def read_source(source: Source, overrule: bool = True) -> Reading:
    with read_errors(source.path):
        if is_plugged(source.options):
            from .plugged import read_plugged  # the loader of plug-ins is slow to import

            reading = read_plugged(source, READERS)
        else:
            source = _main_file(source)
            name = _reader_name(source)
            reading = READERS[name]()(source)
            if name not in ("text", "xlsx"):
                source.warn_of_unused_layout(reading.format)
        if reading.kind in ("ecg", "capture"):
            reading = _with_options(source, reading, overrule)
    source.log_warnings()
    return replace(reading, warnings=tuple(source.warnings))


def is_plugged(options: FileOptions) -> bool:
    """Whether the options name a reader that only a plug-in can have."""
    return options.reader is not None and options.reader not in READERS


def read_ecg(path: str | Path, options: ReadOptions = NO_OPTIONS) -> Ecg:
    """One lead, in millivolts where its unit is known and otherwise as it is stored."""
    source = Source(Path(path), options)
    return as_ecg(source, read_source(source))


def as_ecg(source: Source, reading: Reading) -> Ecg:
    values, rate_hz = reading.values, reading.sample_rate_hz
    if rate_hz is None:
        what = "Touchstone file" if reading.kind == "touchstone" else "frequency response"
        raise source.error(f"is a {what}, which holds no ECG", "give a recording")
    if reading.format == WAV and rate_hz > FASTEST_ECG_HZ:  # many sound cards run at 96 or 192 kHz
        factor = math.ceil(rate_hz / FASTEST_ECG_HZ)
        values, rate_hz = values[: len(values) // factor * factor].reshape(-1, factor).mean(axis=1), rate_hz / factor
    check_ecg_rate(source, rate_hz)
    scale = millivolts_per(reading.unit or "") or 1.0
    return Ecg(values if scale == 1 else values * scale, rate_hz)


def check_ecg_rate(source: Source, rate_hz: float) -> None:
    if not SLOWEST_ECG_HZ <= round(rate_hz) <= FASTEST_ECG_HZ:
        problem = f"is sampled at {rate_hz:g} Hz, too {'slow' if rate_hz < SLOWEST_ECG_HZ else 'fast'} for an ECG"
        raise source.error(problem, "give a recording, or $sample_rate_hz in Hz if that rate is wrong")


def read_capture(path: str | Path, options: ReadOptions = NO_OPTIONS) -> Waveform:
    """One channel in volts. Values without a unit are volts, and empty rows at either end are left out."""
    reading = read_source(source := Source(Path(path), options))
    if reading.sample_rate_hz is None or not (reading.kind == "capture" or reading.format in _OF_ANY_SIGNAL):
        raise source.error(f"is no oscilloscope capture, but {reading.format}", "give the scope's CSV export")
    if (millivolts := millivolts_per(reading.unit or "V")) is None:
        raise source.error(f"is in {reading.unit}, not in volts", "export volts, or pass --unit V")
    known = np.isfinite(reading.values)
    values = reading.values[known.argmax() : len(known) - known[::-1].argmax()]
    if len(values) > known.sum():
        raise source.error(f"has gaps in {reading.channel}, so it cannot be demodulated", "capture it again")
    return Waveform(values * (millivolts / 1e3), reading.sample_rate_hz)


def read_network(path: str | Path, options: ReadOptions = NO_OPTIONS) -> "skrf.Network":
    """The S-parameters of a Touchstone file, in rising order of frequency."""
    reading = read_source(source := Source(Path(path), options))
    if reading.network is None:
        raise source.error(f"is no Touchstone file, but {reading.format}", "save the measurement as .s2p")
    return reading.network


def read_measurement(path: str | Path, options: ReadOptions = NO_OPTIONS) -> "skrf.Network | MeasuredGain":
    """A channel as it was measured: the S-parameters of a Touchstone file, or the gain of a frequency response."""
    return measured_channel(Source(Path(path), options))


def measured_channel(source: Source) -> "skrf.Network | MeasuredGain":
    if (reading := read_source(source)).network is not None:
        return reading.network
    if reading.frequency_hz is None:
        remedy = "give a Touchstone file, or a table with headings such as Frequency (Hz), Gain (dB), Phase (deg)"
        raise source.error("holds a signal against time, and no channel", remedy)
    return MeasuredGain(reading.frequency_hz, reading.values, reading.assumptions)


def _main_file(source: Source) -> Source:
    """The file that stands for the one named: the header of a record, or the `.mat` of an `.info`."""
    path = source.path
    if not path.exists() and (header := Path(f"{path}.hea")).exists():
        return _main_file(replace(source, path=header))
    source.check_size(MAX_FILE_BYTES)
    suffix = path.suffix.lower()
    is_part = suffix in (".dat", ".xyz", ".atr") or (suffix == ".mat" and not companion(path, ".info"))
    main = companion(path, ".hea") if is_part else companion(path, ".mat") if suffix == ".info" else None
    return _main_file(replace(source, path=main)) if main else source


def _reader_name(source: Source) -> str:
    """The reader that the options name comes first, and a file's first bytes count for more than its suffix."""
    suffix = source.path.suffix.lower()
    if not (start := source.start()):
        raise source.error("is empty", "export it again")
    if reader := source.options.reader:
        if source.options.reader_options:
            raise ValueError(f"the reader {reader} takes no options. Leave them out.")
        return reader
    if suffix == ".dat" and not start.isascii() and b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise source.error(f"needs its WFDB header, {source.path.stem}.hea", "put it beside it")
    if re.fullmatch(r"\.(s\d+p|ts)", suffix) or _TOUCHSTONE.search(start.removeprefix(codecs.BOM_UTF8)):
        return "touchstone"
    by_suffix = SUFFIXES.get(suffix, "opensignals" if start.startswith(b"\x89HDF") else "text")
    return next((name for signature, name in _SIGNATURES.items() if re.match(signature, start)), by_suffix)


def _read_text(source: Source) -> Reading:
    opening = opening_text(source)
    if not (source.options.reader or source.options.first_line):  # which say that it is a table all the same
        check_is_no_markup(source, opening)
    return read_along_lines(source, opening) or _read_table(source, text_blocks(source))


def _read_table(source: Source, blocks: Iterator[str]) -> Reading:
    """The frequency response or the signal in `blocks` of whole lines."""
    options = source.options
    blocks = within_lines(source, blocks) if options.first_line or options.last_line else blocks
    first, blocks, metadata = without_export_header(source, blocks)
    lines, is_signal = first.split("\n"), metadata or options.time_column or options.signal_column
    return (not is_signal and read_response(source, lines, blocks)) or read_samples(source, lines, blocks, metadata)


def _read_touchstone(source: Source) -> Reading:
    network = parse_touchstone(all_text(source), str(source.path), source.warnings.append)
    ports = range(1, network.nports + 1)
    names = tuple(f"S{to}{origin}" for origin in ports for to in ports)
    index = min(1, network.nports - 1)
    return Reading("touchstone", "Touchstone", network.s[:, index, 0], None, names, names[index], network=network)


def _with_options(source: Source, reading: Reading, overrule: bool) -> Reading:
    """`reading` with the rate and the unit of the options, once it is known to hold a signal."""
    rate_hz, unit, values, options = reading.sample_rate_hz, reading.unit, reading.values, source.options
    values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan
    if np.isnan(values).all():
        raise source.error(f"has no values in {reading.channel}", "$lead, or export it again")
    if len(reading.channels) > 1 and not options.lead and np.nanmin(values) == np.nanmax(values):
        source.warn(f"is flat in {reading.channel}, the signal that is read. It has {', '.join(reading.channels)}")
    if options.sample_rate_hz and (overrule or not rate_hz):
        if rate_hz and abs(options.sample_rate_hz / rate_hz - 1) > 0.01:
            source.warn(f"gives a rate of {rate_hz:g} Hz, but is read at {options.sample_rate_hz:g} Hz, as asked")
        rate_hz = options.sample_rate_hz
    if not rate_hz:
        raise source.error("names no sample rate", "$sample_rate_hz")
    if options.unit and (overrule or not unit):
        if unit not in (None, options.unit):
            source.warn(f"gives its unit as {unit}, but is read in {options.unit}, as asked")
        unit = options.unit
    kind = kind_at(rate_hz) if reading.format in _OF_ANY_SIGNAL else reading.kind
    return replace(reading, kind=kind, sample_rate_hz=rate_hz, unit=unit)
