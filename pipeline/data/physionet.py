"""PhysioNet's WFDB records, and the choice of a lead among their signals."""

import datetime
import math
import re
import shutil
import tempfile
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..ecg import Array, Ecg
from .wfdb_headers import Record, content_lines, is_header, parse_header

MAX_SAMPLES = 200_000_000
MAX_HEADER_BYTES = 1_000_000
MAX_SEGMENTS = 10_000
_MILLIVOLTS_PER = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\u00b5v": 1e-3, "\u03bcv": 1e-3, "nv": 1e-6}
_BYTES_PER_SAMPLE = {"8": 1, "16": 2, "24": 3, "32": 4, "61": 2, "80": 1, "160": 2, "212": 1.5, "310": 4 / 3,
                     "311": 4 / 3}  # fmt: skip
_BESIDE_AN_ECG = re.compile("status|quality|batt|resp")  # as in ECG_Status, or a battery's millivolts
_MISSING = {"16": -(2**15), "212": -(2**11)}  # the mark for no sample, in the two formats that are read without wfdb
_SAMPLES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Header:
    """What a `.hea` or an `.info` file says of its record."""

    record: str
    frame_rate_hz: float | None
    names: Sequence[str]
    units: Sequence[str]
    date: datetime.date | None
    comments: Sequence[str] = ()
    parts: Sequence[str] = ()  # the signal files, or the headers of the segments


@dataclass(frozen=True, eq=False)
class Lead:
    """One signal of a record, in the unit that the header gives it."""

    header: Header
    index: int
    values: Array
    sample_rate_hz: float | None

    def ecg(self, path: Path) -> Ecg:
        if self.sample_rate_hz is None:
            raise ValueError(f"{path} names no sample rate. Copy or download its files again.")
        return Ecg(self.values * (millivolts_per(self.header.units[self.index]) or 1.0), self.sample_rate_hz)


def millivolts_per(unit: str) -> float | None:
    """The size of `unit` in millivolts, or None where it is no unit of voltage."""
    return _MILLIVOLTS_PER.get(unit.strip().lower())


def folded(name: str) -> str:
    """A name without its letter case, accents, spaces and underscores."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(c for c in letters if not (unicodedata.combining(c) or c.isspace() or c == "_"))


def lead_index(
    names: Sequence[str], lead: str | None, path: Path, usual: str | None = None, units: Sequence[str] = ()
) -> int:
    """The place of `lead`, a name or a number from 1, among `names`.

    Without one: the usual lead, or else the first that is called ECG, the first in volts, or the first of all.
    """
    keys = [folded(name) for name in names]
    wanted = folded(lead or usual or "")
    if wanted and wanted in keys:
        return keys.index(wanted)
    if not lead:
        likely = [index for index, key in enumerate(keys) if not _BESIDE_AN_ECG.search(key)]
        called_ecg = [index for index in likely if re.search("e[ck]g", keys[index])]
        measured = [index for index, unit in enumerate(units) if millivolts_per(unit) or unit == "counts"]
        in_volts = [index for index in likely if index in measured and units[index] != "counts"]
        return [*(index for index in called_ecg if index in measured), *called_ecg, *in_volts, 0][0]
    if re.fullmatch("[0-9]{1,4}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"{path} has no lead called {lead!r}. Choose from {', '.join(names)[:500]}.")


def check_length(path: Path, samples: float, missing: float = 0) -> None:
    """Refuse a signal that is too long, or a small file whose gaps would fill the memory."""
    if samples > MAX_SAMPLES:
        raise ValueError(f"{path} has {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. Split it.")
    if missing > max(1_000_000, 10 * (samples - missing)):
        raise ValueError(f"{path} has gaps of {missing:,.0f} samples, over ten times what it holds. Split it.")


def read_wfdb(header: Path, lead: str | None = None, usual: str | None = None) -> tuple[Ecg, list[str]]:
    """One lead of a WFDB record at its own rate, and the header's comments."""
    found = wfdb_lead(header, lead, usual)
    return found.ecg(header), list(found.header.comments)


def wfdb_header(path: Path) -> Header:
    return _described(path, _parsed(path))


def wfdb_lead(path: Path, lead: str | None = None, usual: str | None = None) -> Lead:
    record = _parsed(path)
    header = _described(path, record)
    index = lead_index(header.names, lead, path, usual, header.units)
    if record.segments:
        values, per_frame = _joined(path, record, header, index)
    else:
        values, per_frame = _signal(path, record, index), record.signals[index].per_frame
    return Lead(header, index, values, header.frame_rate_hz and header.frame_rate_hz * per_frame)


def _parsed(path: Path) -> Record:
    if path.suffix != ".hea":
        raise ValueError(f"{path} must end in .hea, in small letters, as WFDB requires. Rename it.")
    if _size(path, path) > MAX_HEADER_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_HEADER_BYTES:,} bytes for a header. Check the file.")
    text = _text(path)
    if not is_header(text):
        raise ValueError(f"{path} is no WFDB header in plain ASCII text. Copy or download it again.")
    if not all(line.split()[0].isascii() for line in content_lines(text)[1:]):
        raise ValueError(f"{path} names a file with letters that WFDB forbids. Rename it in ASCII, there and on disk.")
    with _whole(path):
        record = parse_header(text)
    if not (record.signals or record.segments):
        raise ValueError(f"{path} lists no signal. Give the header of an ECG record.")
    return record


def _text(path: Path) -> str:
    return path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("ascii", "replace")


def _described(path: Path, record: Record) -> Header:
    if record.segments:
        parts = [f"{segment.name}.hea" for segment in record.segments if segment.name != "~"]
        if not 0 < len(parts) <= MAX_SEGMENTS:
            raise ValueError(f"{path} has {len(parts):,} segments; 1 to {MAX_SEGMENTS:,} are read. Give one segment.")
        signals = _segment(path, parts[0]).signals
    else:
        parts, signals = list(dict.fromkeys(signal.file for signal in record.signals)), record.signals
    names, units = [signal.name for signal in signals], [signal.unit for signal in signals]
    date = recording_date(record.comments) or record.date
    return Header(record.name, record.rate_hz, names, units, date, record.comments, parts)


def _segment(path: Path, name: str) -> Record:
    _size(path, path.parent / name)
    segment = _parsed(path.parent / name)
    if segment.segments:
        raise _unreadable(path, f"its segment {name} has segments of its own")
    return segment


def _joined(path: Path, record: Record, header: Header, index: int) -> tuple[Array, int]:
    """One signal across all segments, each scaled by its own gain and unit, and its samples per frame."""
    per_frame = _segment(path, header.parts[0]).signals[index].per_frame
    check_length(path, total := sum(segment.frames for segment in record.segments) * per_frame)
    is_fixed = record.segments[0].frames > 0  # else the first only lists the signals that the others may have
    pieces, start, held = [], 0, 0
    for listed in record.segments:
        file = path.with_name(f"{listed.name}.hea")
        segment = _segment(path, file.name) if listed.frames and listed.name != "~" else None
        if segment and (is_fixed or header.names[index] in segment.names):
            place = index if is_fixed else segment.names.index(header.names[index])
            shape = (segment.rate_hz, segment.frames, [own.per_frame for own in segment.signals[place : place + 1]])
            if shape != (record.rate_hz, listed.frames, [per_frame]):
                raise _unreadable(path, f"its segment {listed.name} has another rate or length")
            pieces.append((start, file, segment, place))
            held += listed.frames * per_frame
        start += listed.frames * per_frame
    check_length(path, total, total - held)
    values = np.full(total, np.nan, np.float32)
    for start, file, segment, place in pieces:
        scale = (millivolts_per(segment.signals[place].unit) or 1.0) / (millivolts_per(header.units[index]) or 1.0)
        piece = _signal(file, segment, place) * scale
        values[start : start + len(piece)] = piece
    return values, per_frame


def _signal(path: Path, record: Record, index: int) -> Array:
    """One signal of a record in one segment. It is read in stretches, because its neighbours are unpacked too."""
    signal = record.signals[index]
    in_file = [place for place, other in enumerate(record.signals) if other.file == signal.file]
    offset = record.signals[in_file[0]].offset
    size = _size(path, path.parent / signal.file) - offset
    frame_samples = sum(record.signals[place].per_frame for place in in_file)
    skewed = max(other.skew for other in record.signals) * frame_samples
    if not (signal.per_frame and frame_samples <= _SAMPLES_AT_ONCE) or skewed > size:
        raise _unreadable(path, "its frames do not fit its signal file")
    sample_bytes = _BYTES_PER_SAMPLE.get(signal.form)
    held = int((size + 0.5) / (frame_samples * sample_bytes)) if sample_bytes else None
    frames = record.frames or held or 0
    check_length(path, frames * signal.per_frame)
    if held is not None and held < frames:
        raise _unreadable(path, f"{signal.file} holds {max(held, 0):,} of its {frames:,} samples")
    step = max(_SAMPLES_AT_ONCE // frame_samples // 2 * 2, 2)  # format 212 packs samples in pairs
    with _whole(path):
        if signal.form not in _MISSING or signal.skew:
            return _by_wfdb(path, record, index, frames, step)
        first = sum(record.signals[place].per_frame for place in in_file if place < index)
        stretches = []
        with (path.parent / signal.file).open("rb") as file:
            file.seek(offset)
            for start in range(0, frames, step):
                counts = _counts(file, signal.form, min(step, frames - start) * frame_samples)
                stretches.append(counts.reshape(-1, frame_samples)[:, first : first + signal.per_frame].flatten())
        counts = np.concatenate(stretches)
        values = counts.astype(np.float32)
        values -= signal.baseline
        values /= signal.gain
        values[counts == _MISSING[signal.form]] = np.nan
        return values


def _counts(file: BinaryIO, form: str, count: int) -> Array:
    """The next samples of a file in format 16, or in 212, which packs two of 12 bits into three bytes."""
    if form == "16":
        return np.frombuffer(file.read(2 * count), "<i2")
    size = 3 * math.ceil(count / 2)
    low, shared, next_low = np.frombuffer(file.read(size).ljust(size, b"\0"), "u1").reshape(-1, 3).astype("i2").T
    pairs = np.column_stack([low | shared << 8, next_low | (shared >> 4) << 8])
    return (pairs.ravel()[:count] << 4) >> 4  # the twelfth bit is the sign


def _by_wfdb(path: Path, record: Record, index: int, frames: int, step: int) -> Array:
    # Format 8 stores differences, and wfdb finds an unstated length only when it is asked for everything.
    step = step if record.frames and record.signals[index].form != "8" else max(frames, 1)
    with _as_wfdb_takes_it(path, record) as name:
        stretches = [
            _wfdb()
            .rdrecord(
                name,
                sampfrom=start,
                sampto=min(start + step, frames) if record.frames else None,
                channels=[index],
                smooth_frames=False,
                return_res=32,
            )
            .e_p_signal[0]
            for start in range(0, frames, step)
        ]
    return np.concatenate(stretches, dtype=np.float32)


@contextmanager
def _as_wfdb_takes_it(path: Path, record: Record) -> Iterator[str]:
    """The record's name, or that of a stand-in where wfdb would trip over its date or over a folder in its names."""
    first, *lines = content_lines(_text(path))
    if re.fullmatch(r"[-\w]+(\s+\S+){1,3}(\s+\d+:[\d:.]+(\s+\d+/\d+/\d{4})?)?", first):
        yield _record_name(path)
        return
    lines = [f"{signal.file} {line.split(None, 1)[1]}" for signal, line in zip(record.signals, lines, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        for name in {signal.file for signal in record.signals}:
            try:
                Path(folder, name).symlink_to(path.absolute().parent / name)
            except OSError:  # Windows needs a privilege for symbolic links
                shutil.copyfile(path.parent / name, Path(folder, name))
        Path(folder, "plain.hea").write_text("\n".join([" ".join(["plain", *first.split()[1:4]]), *lines]), "utf-8")
        yield str(Path(folder, "plain"))


def _wfdb() -> Any:
    with warnings.catch_warnings(action="ignore"):  # its import calls parts of pandas that are deprecated
        import wfdb
    return wfdb


def _record_name(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


def _size(header: Path, part: Path) -> int:
    if not part.is_file():  # reading a pipe or a device might never end
        raise ValueError(f"{header} needs {part.name}, which is missing or no plain file. Put it beside it.")
    return part.stat().st_size


@contextmanager
def _whole(header: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # wfdb raises whatever its parser trips over
        raise _unreadable(header, str(error)) from None


def _unreadable(header: Path, reason: str) -> ValueError:
    return ValueError(f"{header} is no whole WFDB record ({reason}). Copy or download its files again.")


def recording_date(comments: Sequence[str]) -> datetime.date | None:
    """The day named by an `ECG date:` comment, which ECG-ID and PTB write day first."""
    return day_first(r"ECG date:\s*", "\n".join(comments))


def day_first(before: str, text: str) -> datetime.date | None:
    match = re.search(before + r"(\d\d?)[./](\d\d?)[./](\d{4})", text)
    try:
        return datetime.date(int(match[3]), int(match[2]), int(match[1])) if match else None
    except ValueError:
        return None


def read_annotations(header: Path, annotator: str) -> tuple[Array, Array]:
    """Sample numbers and symbols. They serve to score detectors and to cut the DeepFilter benchmark."""
    marks = _wfdb().rdann(_record_name(header), annotator)
    return marks.sample, np.array(marks.symbol)
