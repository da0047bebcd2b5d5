"""The one decoder of text files."""

import codecs
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .errors import MAX_LINE_CHARACTERS, MAX_WHOLE_TEXT_BYTES, check_file, plain_errors

log = logging.getLogger("galvanic")
Warn = Callable[[str], None]
_BLOCK_CHARACTERS = 2 * MAX_LINE_CHARACTERS
_MARKS = {  # UTF-32 comes first, because its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\3\4": "is a spreadsheet or a zip archive. Save the sheet as .xlsx or CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet of an older kind. Save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed. Unpack it",
    b"%PDF": "is a PDF document. Export the samples as CSV",
}
_DOUBTFUL_BYTE = "[\udc80-\udcaf\udcb1-\udcff]"  # all but the degree sign, which most code pages share
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, with plain line ends and without a byte-order mark.

    A mark settles the encoding, and otherwise `encoding` does. Without either the text is UTF-16 or UTF-8,
    and bytes that are not UTF-8 are read as Windows-1252, with a warning.
    """
    with plain_errors(Path(path)):
        return whole_text(Path(path), encoding, log.warning)


def whole_text(path: Path, encoding: str | None, warn: Warn) -> str:
    check_file(path, MAX_WHOLE_TEXT_BYTES)
    return "".join(text_blocks(path, encoding, warn))


def text_blocks(path: Path, encoding: str | None, warn: Warn) -> Iterator[str]:
    """The text in blocks of whole lines, so that a large file is never in memory at once."""
    codec = _codec(path, encoding)
    line, warned = 1, False
    try:
        with path.open(encoding=codec or "utf-8", errors="strict" if codec else "surrogateescape") as file:
            while block := file.read(_BLOCK_CHARACTERS):
                block += file.readline(MAX_LINE_CHARACTERS + 1)
                _check_lines(path, block, line)
                if not block.isascii():
                    if not warned and (warned := bool(re.search(_DOUBTFUL_BYTE, block))):
                        warn(f"{path} is not UTF-8, so it is read as Windows-1252. If names look wrong, save as UTF-8.")
                    block = block.translate(_STRAY_BYTES).replace("\ufeff", "")
                line += _count_lines(block)
                yield block
    except LookupError:
        raise ValueError(f"{path} cannot be read as {codec!r}, an unknown encoding. Pass --encoding cp1252.") from None
    except UnicodeError:
        raise ValueError(f"{path} is not whole {codec} text. Pass --encoding with its own, or save it again.") from None


def _count_lines(text: str) -> int:
    """Its line ends, several times faster than `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _codec(path: Path, encoding: str | None) -> str | None:
    """None stands for UTF-8 with allowance for a legacy code page."""
    with path.open("rb") as file:
        start = file.read(4096)
    for signature, complaint in _NOT_TEXT.items():
        if start.startswith(signature):
            raise ValueError(f"{path} {complaint}.")
    marked = next((codec for mark, codec in _MARKS.items() if start.startswith(mark)), None)
    if marked:
        return None if marked == "utf-8" else marked
    for codec, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and not _is_binary(low):
            return codec
    if not encoding and _is_binary(start.rstrip(b"\0") or start):
        raise ValueError(f"{path} is neither text nor a binary format that is read here. Export it as CSV.")
    return encoding


def _is_binary(data: bytes) -> bool:
    return len(re.findall(rb"[\0-\x08\x0e-\x19]", data)) > len(data) / 16


def _check_lines(path: Path, block: str, first_line: int) -> None:
    start = 0
    while start + MAX_LINE_CHARACTERS < len(block):
        end = block.rfind("\n", start, start + MAX_LINE_CHARACTERS + 1)
        if end < 0:
            line = first_line + block.count("\n", 0, start)
            raise ValueError(
                f"{path} has over {MAX_LINE_CHARACTERS:,} characters in line {line}, the limit for a line. "
                "Save one sample a line."
            )
        start = end + 1
