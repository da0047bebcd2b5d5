"""The header of a WFDB record.

The wfdb library refuses the dates and names of several public databases, assumes 250 Hz where no rate is given,
and reads microvolts as volts if they are written with a micro sign. So headers are parsed here.
"""

import contextlib
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .leads import folded
from .limits import parsing

_MOST_BYTES, _MOST_SEGMENTS = 1_000_000, 10_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    r"(?P<name>\S+?)(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    r"(?:\s+(?P<rate>\d+\.?\d*)(?:/\S+)?(?:\s+(?P<frames>\d+)(?P<start>\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<form>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d+)(?:\.0*)?\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d+)(?:\s+-?\d+(?:\.0*)?){0,3})?)?(?:\s+(?P<name>[^\t]*).*)?)?"
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Signal(NamedTuple):
    name: str
    unit: str
    gain: float
    baseline: float
    file: str = ""
    form: str = ""
    per_frame: int = 1
    skew: int = 0
    offset: int = 0  # bytes before its first frame


@dataclass(frozen=True)
class Header:
    """What a `.hea` or an `.info` file says. A record in segments has the signals of its first."""

    record: str
    frame_rate_hz: float | None
    date: datetime.date | None
    signals: Sequence[Signal]
    frames: int = 0  # where it is stated
    comments: Sequence[str] = ()
    segments: Sequence[tuple[str, int]] = ()  # the name of each one's header, and its frames; ~.hea is a gap

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]

    @property
    def parts(self) -> list[str]:
        """The headers of its segments, or its signal files."""
        return [name for name, _ in self.segments if name != "~.hea"] or [signal.file for signal in self.signals]

    def if_present(self, lead: str | None) -> str | None:
        return lead if lead and folded(lead) in map(folded, self.names) else None


def read_header(path: Path) -> Header:
    header = _parsed(path)
    if not header.segments:
        return header
    if not 0 < (count := len(header.parts)) <= _MOST_SEGMENTS:
        raise ValueError(f"{path} has {count:,} segments; 1 to {_MOST_SEGMENTS:,} are read. Give one segment.")
    return replace(header, signals=read_segment(path, header.parts[0]).signals)


def read_segment(path: Path, name: str) -> Header:
    part_size(path, name)
    if (segment := _parsed(path.parent / name)).segments:
        raise ValueError(f"{path} lists {name}, which has segments of its own. Give one segment.")
    return segment


def part_size(header: Path, name: str) -> int:
    if not (header.parent / name).is_file():  # reading a pipe or a device might never end
        raise ValueError(f"{header} needs {name}, which is missing or no plain file. Put it beside it.")
    return (header.parent / name).stat().st_size


def header_lines(path: Path) -> tuple[list[str], list[str]]:
    """Its record, signal and segment lines, and its comments."""
    text = path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("ascii", "replace")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    content = [line for line in lines if line[0] != "#"]
    if not content or "\0" in text or max(map(len, content)) > 1000 or not _RECORD.fullmatch(content[0]):
        raise ValueError(f"{path} is no WFDB header in plain ASCII text. Copy or download it again.")
    return content, [line.replace("\ufffd", "").strip(" \t#") for line in lines if line[0] == "#"]


def _parsed(path: Path) -> Header:
    if path.suffix != ".hea":
        raise ValueError(f"{path} must end in .hea, in small letters, as WFDB requires. Rename it.")
    if part_size(path, path.name) > _MOST_BYTES:
        raise ValueError(f"{path} is over the limit of {_MOST_BYTES:,} bytes for a header. Check the file.")
    (first, *lines), comments = header_lines(path)
    if not all(line.split()[0].isascii() for line in lines):
        raise ValueError(f"{path} names a file with letters that WFDB forbids. Rename it in ASCII, there and on disk.")
    with parsing(path, "WFDB"):
        record = _matched(_RECORD, first)
        if len(lines) != int(record["segments"] or record["signals"]):
            raise ValueError("its first line and the lines below it disagree")
        signals = [] if record["segments"] else [_signal(line, number) for number, line in enumerate(lines, 1)]
        listed = [_matched(r"(\S+)\s+(\d+).*", line) for line in lines if record["segments"]]
    if not lines:
        raise ValueError(f"{path} lists no signal. Give the header of an ECG record.")
    name = _without_folder(record["name"]).removesuffix(".mat").removesuffix(".dat")
    segments = [(f"{_without_folder(found[1])}.hea", int(found[2])) for found in listed]
    date = recording_date(comments) or _date(record["start"] or "")
    rate_hz, frames = float(record["rate"] or 0) or None, int(record["frames"] or 0)
    return Header(name, rate_hz, date, signals, frames, comments, segments)


def _matched(pattern: str | re.Pattern[str], line: str) -> re.Match[str]:
    if not (found := re.fullmatch(pattern, line)):
        raise ValueError(f"one line reads {line[:40]!r}")
    return found


def _signal(line: str, number: int) -> Signal:
    found = _matched(_SIGNAL, line)
    if not abs(gain := float(found["gain"] or 0) or 200.0) < 1e30:  # 200 is the standard's default
        raise ValueError(f"a signal has the gain {gain:g}")
    name = (found["name"] or "").replace("\ufffd", "") or f"signal {number}"
    unit = re.sub("\ufffd+(?=V)", "u", found["unit"] or "mV").replace("\ufffd", "")
    baseline = int(found["baseline"] or found["zero"] or 0)
    framing = int(found["per_frame"] or 1), int(found["skew"] or 0), int(found["offset"] or 0)
    return Signal(name, unit, gain, baseline, _without_folder(found["file"]), found["form"], *framing)


def _without_folder(name: str) -> str:
    """A record's files lie beside its header, wherever they lay when it was written."""
    return re.split(r"[/\\]", name)[-1]


def recording_date(comments: Sequence[str]) -> datetime.date | None:
    """The day named by an `ECG date:` comment, as in ECG-ID and PTB."""
    return date_after(r"ECG date:\s*", "\n".join(comments))


def date_after(pattern: str, text: str) -> datetime.date | None:
    found = re.search(pattern + r"(\d\d?[./]\d\d?[./]\d{4})", text)
    return _date(found[1]) if found else None


def _date(text: str) -> datetime.date | None:
    """Day first as the standard has it, or year first. A year alone is no date."""
    for number, name in enumerate(MONTHS, 1):
        text = re.sub(f"{name}[a-z]*", str(number), text, flags=re.IGNORECASE)
    day_first = re.search(r"\b(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4})\b", text)
    if found := day_first or re.search(r"\b(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)", text):
        with contextlib.suppress(ValueError):
            return datetime.date(int(found["year"]), int(found["month"]), int(found["day"]))
    return None
