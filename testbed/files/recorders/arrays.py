"""Files of bare arrays: numpy's `.npy`, and a sound card's WAV."""

from pathlib import Path

import numpy as np

from ....pipeline.data.physionet import check_length, lead_index
from ....pipeline.ecg import Array
from ..limits import MAX_COLUMNS, whole
from ..reading import Reading, ReadOptions, kind_at
from ..text import Warn
from ..timing import Timing, counted, counts, rises, stamped, warn_of_gaps, with_gaps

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
