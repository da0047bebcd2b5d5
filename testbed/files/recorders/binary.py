"""WFDB records, EDF and BDF, BIOPAC's `.acq`, a sound card's WAV and numpy's `.npy`."""

import contextlib
import datetime
import io
import logging
import math
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from ....pipeline.data.leads import lead_index
from ....pipeline.data.limits import UnpackingBudget, check_length, parsing
from ....pipeline.data.physionet import Lead, wfdb_lead
from ....pipeline.ecg import Array
from ..reading import MAX_COLUMNS, Reading, Source
from ..tables.cells import usual_unit
from ..timing import Rows, by_counter, by_stamps, is_counter, noting_gaps, rises, rounded

NUMPY, WAV = "NumPy array", "WAV"
_SAMPLES_AT_ONCE = 100_000


def companion(path: Path, suffix: str) -> Path | None:
    """The file that differs from `path` in its suffix alone, in small letters or in capitals."""
    return next((other for case in (suffix, suffix.upper()) if (other := path.with_suffix(case)).exists()), None)


def read_record(source: Source) -> Reading:
    return lead_reading(source, "WFDB", wfdb_lead(source.path, source.options.lead))


def lead_reading(source: Source, form: str, lead: Lead) -> Reading:
    header, values = lead.header, noting_gaps(source, lead.values)
    name, unit = header.names[lead.number], usual_unit(header.signals[lead.number].unit)
    return Reading("ecg", form, values, lead.sample_rate_hz, tuple(header.names), name, unit, header.date)


def read_edf(source: Source) -> Reading:
    """EDF, or BioSemi's BDF, which differs in its 24-bit samples."""
    import edfio

    path, header = source.path, source.start().decode("latin-1")
    family, read = ("BDF", edfio.read_bdf) if header[1:8] == "BIOSEMI" else ("EDF", edfio.read_edf)
    with parsing(path, family), warnings.catch_warnings(record=True, action="always") as complaints:
        edf = read(path, header_encoding="latin-1")
        names = tuple(signal.label.strip() for signal in edf.signals)
        units = [usual_unit(signal.physical_dimension) or "" for signal in edf.signals]
        interrupted = edf.reserved.startswith(f"{family}+D") and not edf.is_continuous
        lengths = [edf.num_data_records * signal.samples_per_data_record for signal in edf.signals]
        if edf.bytes_in_header_record != 256 * (1 + int(header[252:256])) or min(lengths, default=0) < 0:
            raise ValueError("its header has another size than it says")
    if not names:
        raise source.error("holds annotations and no signal", "give the file of the recording")
    if interrupted:
        raise source.error(f"is {family}+D, with breaks in time", f"export one stretch, or convert it to {family}+C")
    if complaints and header[236:244].strip() != "-1":  # a recorder writes -1 until it knows the length
        source.warn(f"is not as long as its header says; its {edf.num_data_records:,} whole data records are read")
    index = lead_index(path, names, source.options.lead, units)
    check_length(path, lengths[index])
    with parsing(path, family):
        signal = edf.signals[index]
        gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        if not (0 < abs(gain) < math.inf and 0 < signal.sampling_frequency < math.inf):
            raise ValueError(f"{names[index]} has no range or no rate")
        values = signal.digital.astype(np.float32)  # edfio's own scaling takes double precision, and twice the memory
        values -= signal.digital_min - signal.physical_min / gain
        values *= gain
    form, day = f"{family}+" if edf.reserved.startswith(f"{family}+") else family, None
    with contextlib.suppress(Exception):  # a date that is withheld or damaged costs no sample
        day = None if edf.startdate == datetime.date(1985, 1, 1) else edf.startdate  # the standard's unknown day
    return Reading("ecg", form, values, signal.sampling_frequency, names, names[index], units[index] or None, day)


def read_acq(source: Source) -> Reading:
    """A file of BIOPAC's AcqKnowledge, in which each channel has its own rate."""
    path, (bioread,) = source.path, source.libraries("bioread")
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints what it trips over
    with parsing(path, "BIOPAC"), path.open("rb") as file:
        found = bioread.read_headers(file)
        if not (found and found.channels):
            raise ValueError("its headers cannot be read")
        names = tuple(channel.name.strip() or f"signal {number}" for number, channel in enumerate(found.channels, 1))
        units = [usual_unit(channel.units) or "" for channel in found.channels]
        dividers = [channel.frequency_divider for channel in found.channels]
        if min(dividers) < 1 or math.lcm(*dividers) > 2**16:  # bioread lays out that many samples at a time
            raise ValueError("its channels' rates do not fit together")
    index = lead_index(path, names, source.options.lead, units)
    check_length(path, found.channels[index].point_count)
    with parsing(path, "BIOPAC"), path.open("rb") as file:
        if found.is_compressed:
            packed = found.channel_compression_headers[index]
            file.seek(packed.compressed_data_offset)
            UnpackingBudget(path).inflate(file.read(packed.compressed_data_len))
        elif sum(abs(channel.data_length) for channel in found.channels) > path.stat().st_size:
            raise ValueError("it is shorter than its header says")
        file.seek(0)
        channel = bioread.read(file, [index]).channels[index]
        values, rate_hz = noting_gaps(source, np.array(channel.data, np.float32)), channel.samples_per_second
        if not 0 < rate_hz < math.inf:
            raise ValueError("it has no rate")
        day = found.earliest_marker_created_at and found.earliest_marker_created_at.date()
    return Reading("ecg", "BIOPAC .acq", values, rounded(rate_hz, 1e-9), names, names[index], units[index] or None, day)


def read_wav(source: Source) -> Reading:
    """One channel, from -1 to 1: the file does not say how many volts that is."""
    import soundfile

    path, unit = source.path, None if source.options.unit else "full scale"
    with parsing(path, WAV):
        mended = _with_true_sizes(source)
    opened = partial(io.BytesIO, mended) if mended else partial(path.open, "rb")
    with parsing(path, WAV), opened() as file, soundfile.SoundFile(file) as sound:
        check_length(path, sound.frames)
        rate_hz, width = float(sound.samplerate), sound.channels
        is_cut = any(line.startswith("data") and "should be" in line for line in sound.extra_info.splitlines())
    names = ("left", "right") if width == 2 else _numbered(width)
    index = lead_index(path, names, source.options.lead)
    with parsing(path, WAV), opened() as file:
        blocks = soundfile.blocks(file, _SAMPLES_AT_ONCE // width + 1, dtype="float32", always_2d=True)
        values = np.concatenate([np.empty(0, np.float32), *(block[:, index].copy() for block in blocks)])
    if is_cut or mended:
        source.warn(f"is not as long as its header says; the {len(values):,} samples that it holds are read")
    return Reading("ecg", WAV, noting_gaps(source, values), rate_hz, names, names[index], unit)


def _with_true_sizes(source: Source) -> bytes | None:
    """A mended copy of a WAV file whose recorder stopped before it wrote the final sizes into the header."""
    with source.path.open("rb") as file:
        if file.read(12)[:4] != b"RIFF":
            return None
        while len(chunk := file.read(8)) == 8:
            start, size = file.tell(), int.from_bytes(chunk[4:], "little")
            file.seek(size + size % 2, io.SEEK_CUR)
            if chunk[:4] == b"data":
                break
        after = file.read(256)
    # What follows the samples is another chunk, a tag or a little padding, unless it is more samples.
    if len(after) < 256 or re.match(rb"(?s)\0?([A-Za-z_][\w ]{3}...\0|ID3|TAG)", after):
        return None
    data = source.path.read_bytes()
    whole, samples = ((len(data) - offset).to_bytes(4, "little") for offset in (8, start))
    return b"".join([b"RIFF", whole, data[8 : start - 4], samples, data[start:]])


def read_npy(source: Source) -> Reading:
    """An array of one signal, or of several along its shorter side. The first of several may be the time."""
    with parsing(source.path, ".npy"):
        array = np.load(source.path, mmap_mode="r", allow_pickle=False)
    if (table := as_table(array)) is None:
        raise source.error(f"holds {array.dtype} in the shape {array.shape}", "save real numbers, a column a signal")
    check_length(source.path, table.shape[1])
    timed = len(table) > 1 and is_time(table[0])
    names = _numbered(len(table) - timed)
    index = lead_index(source.path, names, source.options.lead)
    values, rate_hz = timed_signal(source, table[index + timed], table[0] if timed else None)
    return Reading("ecg", NUMPY, values, rate_hz, names, names[index])


def as_table(array: Array) -> Array | None:
    """A row for each signal, or None where `array` is no table of real numbers."""
    table = np.atleast_2d(array.squeeze())
    if table.ndim != 2 or table.dtype.kind not in "iuf" or not 0 < min(table.shape) <= MAX_COLUMNS:
        return None
    return table.T if table.shape[0] > table.shape[1] else table


def is_time(row: Array) -> bool:
    return bool(np.isfinite(row).all()) and rises(np.array(row, float))


def timed_signal(
    source: Source, signal: Array, times: Array | None, unit: str | None = None, stated_hz: float | None = None
) -> tuple[Array, float | None]:
    """The signal with the gaps that its times show, and its rate."""
    values, unit = noting_gaps(source, np.array(signal, np.float32)), unit or source.options.time_unit
    if times is None:
        return values, stated_hz
    rows = Rows(values, np.array(times, float), np.arange(1, len(values) + 1))
    if is_counter(rows.stamps) and not unit:
        return by_counter(source, rows), stated_hz
    return by_stamps(source, rows, unit, stated_hz)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"signal {number}" for number in range(1, count + 1))
