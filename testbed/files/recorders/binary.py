"""The formats of physiological recorders: WFDB, PhysioNet's `.mat` export, EDF and BDF, and BIOPAC's `.acq`."""

import datetime
import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ....pipeline.data.mat_files import mat_lead
from ....pipeline.data.physionet import Lead, check_length, lead_index, wfdb_lead
from ....pipeline.ecg import Array
from ..errors import MAX_COLUMNS, allowance, inflated, library, whole
from ..reading import Reading, ReadOptions, kind_at
from ..tables.cells import usual_unit
from ..text import Warn, whole_text
from ..timing import Timing, counted, counts, rises, rounded, stamped, warn_of_gaps, with_gaps


def companion(path: Path, suffix: str) -> Path | None:
    """The file that differs from `path` in its suffix alone, in small letters or in capitals."""
    return next((other for case in (suffix, suffix.upper()) if (other := path.with_suffix(case)).exists()), None)


def read_record(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    return _from_lead(path, "WFDB", wfdb_lead(path, options.lead), warn)


def read_physionet_mat(path: Path, info: Path, options: ReadOptions, warn: Warn) -> Reading:
    lead = mat_lead(path, whole_text(info, options.encoding, warn), options.lead)
    return _from_lead(path, "PhysioNet .mat", lead, warn)


def _from_lead(path: Path, form: str, lead: Lead, warn: Warn) -> Reading:
    header, unit = lead.header, lead.header.units[lead.index]
    names = tuple(header.names)
    warn_of_gaps(path, lead.values, warn)
    return Reading(
        "ecg", form, lead.values, lead.sample_rate_hz, names, names[lead.index], usual_unit(unit), header.date
    )


def read_edf(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    """EDF, or BioSemi's BDF, which differs in its 24-bit samples."""
    import edfio

    family, read = ("BDF", edfio.read_bdf) if _edf_field(path, 1, 7) == "BIOSEMI" else ("EDF", edfio.read_edf)
    with whole(path, family), warnings.catch_warnings(record=True, action="always") as complaints:
        edf = read(path, header_encoding="latin-1")
        names = tuple(signal.label.strip() for signal in edf.signals)
        units = [usual_unit(signal.physical_dimension) or "" for signal in edf.signals]
        interrupted = edf.reserved.startswith(f"{family}+D") and not edf.is_continuous
        lengths = [edf.num_data_records * signal.samples_per_data_record for signal in edf.signals]
        if edf.bytes_in_header_record != 256 * (1 + int(_edf_field(path, 252, 4))) or min(lengths, default=0) < 0:
            raise ValueError("its header has another size than it says")
    if not names:
        raise ValueError(f"{path} holds annotations and no signal. Give the file of the recording.")
    if interrupted:
        raise ValueError(f"{path} is {family}+D, with breaks in time. Export one stretch, or convert it to {family}+C.")
    if complaints and _edf_field(path, 236, 8) != "-1":  # a recorder writes -1 until it knows the length
        warn(f"{path} is not as long as its header says; its {edf.num_data_records:,} whole data records are read.")
    index = lead_index(names, options.lead, path, units=units)
    check_length(path, lengths[index])
    with whole(path, family):
        signal = edf.signals[index]
        gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        if not (0 < abs(gain) < math.inf and 0 < signal.sampling_frequency < math.inf):
            raise ValueError(f"{names[index]} has no range or no rate")
        values = signal.digital.astype(np.float32)
        values -= signal.digital_min - signal.physical_min / gain
        values *= gain
    form = f"{family}+" if edf.reserved.startswith(f"{family}+") else family
    return Reading("ecg", form, values, signal.sampling_frequency, names, names[index], units[index] or None, _day(edf))


def _edf_field(path: Path, start: int, size: int) -> str:
    with path.open("rb") as file:
        return file.read(256)[start : start + size].decode("latin-1").strip()


def _day(edf: Any) -> datetime.date | None:
    try:
        day = edf.startdate
    except Exception:  # withheld or damaged, which costs no sample
        return None
    return None if day == datetime.date(1985, 1, 1) else day  # the standard's stand-in for an unknown day


def read_acq(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    """A file of BIOPAC's AcqKnowledge, in which each channel has its own rate."""
    bioread = library("bioread", path)
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints what it trips over
    with whole(path, "BIOPAC"), path.open("rb") as file:
        found = bioread.read_headers(file)
        if not (found and found.channels):
            raise ValueError("its headers cannot be read")
        names = tuple(channel.name.strip() or f"signal {number}" for number, channel in enumerate(found.channels, 1))
        units = [usual_unit(channel.units) or "" for channel in found.channels]
        dividers = [channel.frequency_divider for channel in found.channels]
        if min(dividers) < 1 or math.lcm(*dividers) > 2**16:  # bioread lays out that many samples at a time
            raise ValueError("its channels' rates do not fit together")
    index = lead_index(names, options.lead, path, units=units)
    check_length(path, found.channels[index].point_count)
    with whole(path, "BIOPAC"), path.open("rb") as file:
        if found.is_compressed:
            packed = found.channel_compression_headers[index]
            file.seek(packed.compressed_data_offset)
            inflated(path, file.read(packed.compressed_data_len), allowance(path))
        elif not 0 <= sum(abs(channel.data_length) for channel in found.channels) <= path.stat().st_size:
            raise ValueError("it is shorter than its header says")
        file.seek(0)
        channel = bioread.read(file, [index]).channels[index]
        values, rate_hz = np.array(channel.data, np.float32), channel.samples_per_second
        if not 0 < rate_hz < math.inf:
            raise ValueError("it has no rate")
        began = found.earliest_marker_created_at
    warn_of_gaps(path, values, warn)
    unit, date = units[index] or None, began and began.date()
    return Reading("ecg", "BIOPAC .acq", values, rounded(rate_hz, 1e-9), names, names[index], unit, date)


NUMPY, WAV = "NumPy array", "WAV"
FULL_SCALE = "full scale"
_FRAMES_AT_ONCE = 100_000


def read_npy(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    """An array of one signal, or of several along its shorter side. The first of several may be the time."""
    with whole(path, ".npy"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if (table := as_table(array)) is None:
        raise ValueError(
            f"{path} holds {array.dtype} in the shape {array.shape}. Save real numbers, a column a signal."
        )
    check_length(path, table.shape[1])
    timed = len(table) > 1 and is_time(table[0])
    names = tuple(f"signal {number}" for number in range(1, len(table) + 1 - timed))
    index = lead_index(names, options.lead, path)
    values, rate_hz = in_time(path, table[index + timed], table[0] if timed else None, options, warn)
    rate_hz = rate_hz or options.sample_rate_hz
    return Reading(kind_at(rate_hz), NUMPY, values, rate_hz, names, names[index])


def as_table(array: Array) -> Array | None:
    """A row for each signal, or None where `array` is no table of real numbers."""
    table = np.atleast_2d(array.squeeze())
    if table.ndim != 2 or table.dtype.kind not in "iuf" or not 0 < min(table.shape) <= MAX_COLUMNS:
        return None
    return table.T if table.shape[0] > table.shape[1] else table


def is_time(row: Array) -> bool:
    return bool(np.isfinite(row).all()) and rises(np.array(row, float))


def in_time(
    path: Path, signal: Array, times: Array | None, options: ReadOptions, warn: Warn
) -> tuple[Array, float | None]:
    """The signal with the gaps that its times show, and the rate that they give."""
    values = np.array(signal, np.float32)
    warn_of_gaps(path, values, warn)
    timing = Timing(None)
    if times is not None:
        stamps, rows = np.array(times, float), np.arange(1, len(values) + 1)
        if counts(stamps) and not options.time_unit:
            timing = counted(path, stamps, rows, warn)
        else:
            timing = stamped(path, stamps, rows, options.time_unit, options.sample_rate_hz, warn)
        values = with_gaps(path, values, timing, rows, warn)
    return values, timing.sample_rate_hz


def read_wav(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    """One channel, from -1 to 1: the file does not say how many volts that is."""
    import soundfile

    with whole(path, WAV), path.open("rb") as file, soundfile.SoundFile(file) as sound:
        frames, rate_hz, width = sound.frames, float(sound.samplerate), sound.channels
        is_cut = any(line.startswith("data") and "should be" in line for line in sound.extra_info.splitlines())
    check_length(path, frames)
    names = ("left", "right") if width == 2 else tuple(f"signal {number}" for number in range(1, width + 1))
    index = lead_index(names, options.lead, path)
    with whole(path, WAV), path.open("rb") as file:
        blocks = soundfile.blocks(file, _FRAMES_AT_ONCE // width + 1, dtype="float32", always_2d=True)
        values = np.concatenate([np.empty(0, np.float32), *(block[:, index].copy() for block in blocks)])
    if is_cut:
        warn(f"{path} is not as long as its header says; the {len(values):,} samples that it holds are read.")
    warn_of_gaps(path, values, warn)
    return Reading(kind_at(rate_hz), WAV, values, rate_hz, names, names[index], None if options.unit else FULL_SCALE)
