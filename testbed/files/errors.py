"""How much is read, and the one kind of error that reading raises."""

import importlib
import logging
import stat
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...pipeline.data.physionet import MAX_SAMPLES

MAX_FILE_BYTES = 4_000_000_000
MAX_WHOLE_TEXT_BYTES = 50_000_000  # settings and Touchstone files, which are held in memory as text
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 300
MAX_FREQUENCIES = 200_000


class NoTable(ValueError):
    """The file is text without rows of numbers, which in a folder may be someone's notes."""


class OverLimit(ValueError):
    """The file may be whole, but is too large."""


def check_file(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise ValueError(f"{path} is a folder. Give one file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is a pipe or a device, which may never end. Save its output to a file.")
    if status.st_size > max_bytes:
        raise ValueError(f"{path} has {status.st_size:,} bytes, over the limit of {max_bytes:,}. Split it.")


def check_line_count(path: Path) -> None:
    """Counting lines is many times faster than parsing them, and takes no memory."""
    if path.stat().st_size <= MAX_SAMPLES:
        return
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            feeds, returns = feeds + block.count(b"\n"), returns + (0 if b"\n" in block else block.count(b"\r"))
            if feeds + returns > MAX_SAMPLES:
                raise ValueError(f"{path} has over {MAX_SAMPLES:,} lines, the limit on samples. Split it.")


def allowance(path: Path) -> int:
    """The bytes that a compressed file may unpack to."""
    return min(max(50_000_000, 50 * path.stat().st_size), MAX_FILE_BYTES)


def check_unpacked(path: Path, size: int, allowed: int) -> None:
    if size > allowed:
        raise OverLimit(f"{path} unpacks to over {allowance(path):,} bytes, the limit for its size. Save less in it.")


def inflated(path: Path, packed: bytes | memoryview, allowed: int) -> bytes:
    data = zlib.decompressobj().decompress(packed, allowed + 1)
    check_unpacked(path, len(data), allowed)
    return data


def library(name: str, path: Path) -> Any:
    """One of the libraries in the `files` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"{path} needs the library {name}. Install it with: pip install {name}") from None


@contextmanager
def whole(path: Path, form: str) -> Iterator[None]:
    try:
        yield
    except OverLimit:
        raise
    except Exception as error:  # the libraries raise whatever their parsers trip over
        raise ValueError(f"{path} is no whole {form} file ({str(error)[:100]}). Save or copy it again.") from None


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Turn a failure into a ValueError of one line, and keep the libraries' own warnings in."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileNotFoundError as error:
        message = f"{error.filename or path} does not exist. Check the path."
    except OSError as error:
        message = f"{error.filename or path} cannot be read ({error.strerror}). Check the path and its permissions."
    except MemoryError:
        message = f"{path} does not fit in this computer's memory. Split it."
    except NoTable:
        raise
    except ValueError as error:
        message = str(error)
    else:
        return
    raise ValueError(" ".join(message.splitlines())) from None


@contextmanager
def in_other_words(words: Mapping[str, str]) -> Iterator[None]:
    """Reword a reader's errors and warnings for a caller that has a setting where a command has an option."""

    def reworded(message: str) -> str:
        for old, new in words.items():
            message = message.replace(old, new)
        return message

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = reworded(record.getMessage()), ()
        return True

    log = logging.getLogger("galvanic")
    log.addFilter(reword)
    try:
        yield
    except ValueError as error:
        raise ValueError(reworded(str(error))) from None
    finally:
        log.removeFilter(reword)
