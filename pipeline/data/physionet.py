"""The signals of PhysioNet's WFDB records.

Formats 16 and 212, in which nearly all are stored, are decoded here, because importing wfdb loads pandas.
"""

import contextlib
import math
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..ecg import Array, Ecg
from .leads import lead_index, millivolts_per
from .limits import check_length, damaged, parsing
from .wfdb_headers import Header, header_lines, part_size, read_header, read_segment

_BITS = {"8": 8, "16": 16, "24": 24, "32": 32, "61": 16, "80": 8, "160": 16, "212": 12, "310": 32 / 3, "311": 32 / 3}
_MISSING = {"16": -(2**15), "212": -(2**11)}  # the value that marks a missing sample
_SAMPLES_AT_ONCE = 4_000_000


class Lead(NamedTuple):
    """One signal of a record, in the unit that the header gives it."""

    header: Header
    number: int  # from 0
    values: Array

    @property
    def sample_rate_hz(self) -> float | None:
        return self.header.frame_rate_hz and self.header.frame_rate_hz * self.header.signals[self.number].per_frame

    def ecg(self, path: Path) -> Ecg:
        if self.sample_rate_hz is None:
            raise ValueError(f"{path} names no sample rate. Copy or download its files again.")
        return Ecg(self.values * (millivolts_per(self.header.signals[self.number].unit) or 1.0), self.sample_rate_hz)


def read_wfdb(header: Path, lead: str | None = None) -> tuple[Ecg, list[str]]:
    """One lead of a WFDB record at its own rate, and the header's comments."""
    found = wfdb_lead(header, lead)
    return found.ecg(header), list(found.header.comments)


def wfdb_lead(path: Path, lead: str | None = None, usual: str | None = None) -> Lead:
    header = read_header(path)
    index = lead_index(path, header.names, lead or header.if_present(usual), [one.unit for one in header.signals])
    return Lead(header, index, (_joined_segments if header.segments else _signal)(path, header, index))


def read_annotations(header: Path, annotator: str) -> tuple[Array, Array]:
    """Sample numbers and symbols. They serve to score detectors and to cut the DeepFilter benchmark."""
    marks = _wfdb().rdann(str(header.absolute().with_suffix("")), annotator)
    return marks.sample, np.array(marks.symbol)


def _joined_segments(path: Path, header: Header, index: int) -> Array:
    """One signal across all segments, each scaled by its own gain and unit."""
    signal = header.signals[index]
    check_length(path, total := sum(frames for _, frames in header.segments) * signal.per_frame)
    is_fixed_layout = header.segments[0][1] > 0  # else the first only lists the signals that the others may have
    pieces, start = [], 0
    for name, frames in header.segments:
        segment = read_segment(path, name) if frames and name != "~.hea" else None
        if segment and (is_fixed_layout or signal.name in segment.names):
            own = index if is_fixed_layout else segment.names.index(signal.name)
            shape = segment.frame_rate_hz, segment.frames, [one.per_frame for one in segment.signals[own : own + 1]]
            if shape != (header.frame_rate_hz, frames, [signal.per_frame]):
                raise damaged(path, "WFDB", f"its segment {name} has another rate or length")
            pieces.append((start, path.with_name(name), segment, own))
        start += frames * signal.per_frame
    check_length(path, total, total - sum(segment.frames for _, _, segment, _ in pieces) * signal.per_frame)
    values = np.full(total, np.nan, np.float32)
    for start, file, segment, own in pieces:
        scale = (millivolts_per(segment.signals[own].unit) or 1.0) / (millivolts_per(signal.unit) or 1.0)
        values[start : start + segment.frames * signal.per_frame] = _signal(file, segment, own) * scale
    return values


def _signal(path: Path, header: Header, index: int) -> Array:
    """One signal of a single segment. It is read in blocks, because the signals interleaved with it are decoded too."""
    signal = header.signals[index]
    in_file = [other for other in header.signals if other.file == signal.file]
    size = part_size(path, signal.file) - in_file[0].offset
    width = sum(other.per_frame for other in in_file)
    if not signal.per_frame or width > _SAMPLES_AT_ONCE or max(other.skew for other in header.signals) * width > size:
        raise damaged(path, "WFDB", "its frames do not fit its signal file")
    held = int(8 * (size + 0.5) / (width * _BITS[signal.form])) if signal.form in _BITS else None
    frames = header.frames or held or 0
    check_length(path, frames * signal.per_frame)
    if held is not None and held < frames:
        raise damaged(path, "WFDB", f"{signal.file} holds {max(held, 0):,} of its {frames:,} samples")
    step = max(_SAMPLES_AT_ONCE // width // 2 * 2, 2)  # format 212 packs samples in pairs
    with parsing(path, "WFDB"):
        if signal.form not in _MISSING or signal.skew:
            return _signal_by_wfdb(path, header, index, frames, step)
        first = sum(other.per_frame for other in header.signals[:index] if other.file == signal.file)
        columns = slice(first, first + signal.per_frame)
        with (path.parent / signal.file).open("rb") as file:
            file.seek(in_file[0].offset)
            blocks = (_decoded(file, signal.form, min(step, left) * width) for left in range(frames, 0, -step))
            counts = np.concatenate([block.reshape(-1, width)[:, columns].flatten() for block in blocks])
        values = counts.astype(np.float32)
        values -= signal.baseline
        values /= signal.gain
        values[counts == _MISSING[signal.form]] = np.nan
        return values


def _decoded(file: BinaryIO, form: str, count: int) -> Array:
    """The next samples of a file in format 16, or in 212, which packs two of 12 bits into three bytes."""
    if form == "16":
        return np.frombuffer(file.read(2 * count), "<i2")
    size = 3 * math.ceil(count / 2)
    low, shared, next_low = np.frombuffer(file.read(size).ljust(size, b"\0"), "u1").reshape(-1, 3).astype("i2").T
    pairs = np.column_stack([low | shared << 8, next_low | (shared >> 4) << 8])
    return (pairs.ravel()[:count] << 4) >> 4  # the twelfth bit is the sign


def _signal_by_wfdb(path: Path, header: Header, index: int, frames: int, step: int) -> Array:
    # Format 8 stores differences, and wfdb finds an unstated length only when it is asked for everything.
    step = step if header.frames and header.signals[index].form != "8" else max(frames, 1)
    spans = [(start, min(start + step, frames) if header.frames else None) for start in range(0, frames, step)]
    with tempfile.TemporaryDirectory() as folder:
        name, read = str(_standard_header(path, header, Path(folder)).with_suffix("")), _wfdb().rdrecord
        blocks = [read(name, *span, [index], smooth_frames=False, return_res=32).e_p_signal[0] for span in spans]
    return np.concatenate(blocks, dtype=np.float32)


def _standard_header(path: Path, header: Header, scratch: Path) -> Path:
    """The header itself, or a rewritten one in `scratch` where wfdb would refuse its date or a folder in its names."""
    (first, *lines), _ = header_lines(path)
    if re.fullmatch(r"[-\w]+(\s+\S+){1,3}(\s+\d+:[\d:.]+(\s+\d+/\d+/\d{4})?)?", first):
        return path.absolute()
    for name in set(header.parts):
        with contextlib.suppress(OSError):  # Windows needs a privilege for symbolic links
            (scratch / name).symlink_to(path.absolute().parent / name)
        if not (scratch / name).is_symlink():
            shutil.copyfile(path.parent / name, scratch / name)
    lines = [f"{name} {line.split(None, 1)[1]}" for name, line in zip(header.parts, lines, strict=True)]
    with (scratch / "plain.hea").open("x", encoding="utf-8") as file:  # never through a link of that name
        print(" ".join(["plain", *first.split()[1:4]]), *lines, sep="\n", file=file)
    return scratch / "plain.hea"


def _wfdb() -> Any:
    with warnings.catch_warnings(action="ignore"):  # its import calls parts of pandas that are deprecated
        import wfdb
    return wfdb
