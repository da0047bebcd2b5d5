"""The one decoder of text files."""

import codecs
import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

from ...pipeline.data.limits import MAX_SAMPLES
from .errors import read_errors
from .reading import ReadOptions, Source

_LONGEST_LINE, _BLOCK_CHARACTERS, _OPENING_BYTES = 100_000, 200_000, 65_536
_MOST_BYTES_AT_ONCE = 50_000_000  # settings and Touchstone files, which are held in memory as text
_CONVERT_IT = "export the samples as CSV, or $reader"
_NOT_TEXT = {
    b"PK\3\4": ("is a spreadsheet or a zip archive", "save the sheet as .xlsx or CSV, or unpack the archive"),
    b"\xd0\xcf\x11\xe0": ("is a spreadsheet of an older kind", "save it as .xlsx or CSV"),
    b"\x1f\x8b": ("is compressed", "unpack it"),
    b"%PDF": ("is a PDF document", "export the samples as CSV"),
    rb"\x89PNG|\xff\xd8\xff": ("is a picture", "export the samples as CSV"),
    rb"(?s).{128}DICM": ("is DICOM, which is not read", _CONVERT_IT),
    rb"(?s).{16}SCPECG": ("is SCP-ECG, which is not read", _CONVERT_IT),
    rb"ISHNE1\.0": ("is an ISHNE Holter file, which is not read", _CONVERT_IT),
    rb"TDSm": ("is LabVIEW's TDMS, which is not read", _CONVERT_IT),
    rb"XDF:": ("is XDF, which is not read", _CONVERT_IT),
    rb"PAR1\x15": ("is Parquet, which is not read", _CONVERT_IT),
    rb"SQLite format": ("is an SQLite database, which is not read", _CONVERT_IT),
    rb"fLaC|OggS|ID3[\2-\4]": ("is compressed audio, which is not read", "save it as WAV"),
}
_MARKUP = {
    "HTML": r"(?i)<(!doctype html|html)",
    "XML": r"<\?xml|<!--|<([A-Za-z][\w:.-]*+)[^<>]*+>\s*<[A-Za-z!]",
    # A log may open with a line of JSON above plain rows, or put each row's time in brackets.
    "JSON": r'(?![^\n]*[]}][\s,;]*\n[\s"]*[-+#\w])(\{\s*"|\[\s*[\[{"]|\[\s*-?[\d.eE+-]+\s*,\s*-?[\d.eE+-]+\s*[],])',
}
_DOUBTFUL_BYTE = "[\udc80-\udcaf\udcb1-\udcff]"  # all but the degree sign, which most code pages share
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, with plain line ends and without a byte-order mark.

    A mark settles the encoding, and otherwise `encoding` does. Without either the text is UTF-16 or UTF-8,
    and bytes that are not UTF-8 are read as Windows-1252, with a warning.
    """
    source = Source(Path(path), ReadOptions(encoding=encoding), wording={})
    with read_errors(source.path):
        text = all_text(source)
    source.log_warnings()
    return text


def all_text(source: Source, *, long_lines: bool = False) -> str:
    source.check_size(_MOST_BYTES_AT_ONCE)
    return "".join(text_blocks(source, _MOST_BYTES_AT_ONCE if long_lines else _LONGEST_LINE))


def opening_text(source: Source) -> str:
    """Enough of the text to tell its layout by. Its last line may be cut."""
    with contextlib.suppress(LookupError, UnicodeError):  # which reading the whole text reports
        text = source.start(_OPENING_BYTES).decode(_codec(source) or "utf-8", "ignore")
        return re.sub("\r\n?", "\n", text.replace("\ufeff", ""))
    return ""


def check_is_no_markup(source: Source, opening: str) -> None:
    """XML and JSON hold numbers and commas too, and as a table they would give wrong samples."""
    for name, pattern in _MARKUP.items():
        if re.match(pattern, opening.lstrip()):
            raise source.no_table(f"is {name}, which is not read", _CONVERT_IT)


def within_lines(source: Source, blocks: Iterator[str]) -> Iterator[str]:
    """The text up to the options' last line, with the rows above their first line blanked. Headers stay."""
    first, last = source.options.first_line or 1, source.options.last_line or math.inf
    above, count = "", 0
    for block in blocks:
        lines = block.removesuffix("\n").split("\n")
        start, end = max(first - 1 - count, 0), int(min(last - count, len(lines)))
        above += "".join("\n" if _is_mostly_digits(line) else f"{line}\n" for line in lines[:start])
        count += len(lines)
        if count >= first:
            yield above + "\n".join(lines[start:end]) + "\n"
            above = ""
        if count >= last:
            return
    if count < first:
        raise source.error(f"has {count:,} lines, so its rows cannot begin in line {first}", "check that number")


def _is_mostly_digits(line: str) -> bool:
    return bool(re.match(r"[^\w#%]*\d", line)) and sum(map(str.isdigit, line)) >= sum(map(str.isalpha, line))


def text_blocks(source: Source, longest_line: int = _LONGEST_LINE) -> Iterator[str]:
    """The text in blocks of whole lines, so that a large file is never in memory at once."""
    _check_line_count(source)
    codec, line, warned = _codec(source), 1, False
    try:
        with source.path.open(encoding=codec or "utf-8", errors="strict" if codec else "surrogateescape") as file:
            while block := file.read(_BLOCK_CHARACTERS):
                block += file.readline(longest_line + 1)
                _check_line_length(source, block, line, longest_line)
                if not block.isascii():
                    if not warned and (warned := bool(re.search(_DOUBTFUL_BYTE, block))):
                        source.warn("is not UTF-8, so it is read as Windows-1252", "if names look wrong, save as UTF-8")
                    block = block.translate(_AS_CP1252).replace("\ufeff", "")
                line += block.count("\n")
                yield block
    except LookupError:
        raise source.error(f"cannot be read as {codec!r}, which is no encoding such as cp1252", "$encoding") from None
    except UnicodeError:
        raise source.error(f"is damaged, or in another encoding than {codec}", "$encoding") from None


def _codec(source: Source) -> str | None:
    """None stands for UTF-8 with allowance for a legacy code page."""
    start = source.start()
    for signature, complaint in _NOT_TEXT.items():
        if re.match(signature, start):
            raise source.error(*complaint)
    if start.startswith(codecs.BOM_UTF8):
        return None
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # the first begins with the mark of UTF-16
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and not _is_binary(low):
            return codec
    if not source.options.encoding and _is_binary(start.rstrip(b"\0") or start):
        raise source.error("is neither text nor a binary format that is read here", _CONVERT_IT)
    return source.options.encoding


def _is_binary(data: bytes) -> bool:
    return len(re.findall(rb"[\0-\x08\x0e-\x19]", data)) > len(data) / 16


def _check_line_count(source: Source) -> None:
    """Counting lines is many times faster than parsing them, and takes no memory."""
    if source.path.stat().st_size > MAX_SAMPLES:
        with source.path.open("rb") as file:
            blocks = iter(lambda: file.read(1 << 20), b"")
            if sum(block.count(b"\n") or block.count(b"\r") for block in blocks) > MAX_SAMPLES:
                raise source.error(f"has over {MAX_SAMPLES:,} lines, the limit on samples", "split it")


def _check_line_length(source: Source, block: str, first_line: int, longest: int) -> None:
    start = 0
    while start + longest < len(block):
        if (end := block.rfind("\n", start, start + longest + 1)) < 0:
            line = first_line + block.count("\n", 0, start)
            problem = f"has over {longest:,} characters in line {line}, the limit for a line"
            raise source.error(problem, "save one sample a line")
        start = end + 1
