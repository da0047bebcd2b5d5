"""Bounds on what a file may make a reader allocate, and the error for a file that a library cannot parse."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_SAMPLES = 200_000_000
MAX_FILE_BYTES = 4_000_000_000


class OverLimit(ValueError):
    """The file may be intact, but is too large."""


def check_length(path: Path, samples: float, missing: float = 0) -> None:
    """Refuse a signal that is too long, or a small file whose gaps would fill the memory."""
    if samples > MAX_SAMPLES:
        raise OverLimit(f"{path} has {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. Split it.")
    if missing > max(1_000_000, 10 * (samples - missing)):
        raise OverLimit(f"{path} has gaps of {missing:,.0f} samples, over ten times what it holds. Split it.")


class UnpackingBudget:
    """The bytes that a compressed file may unpack to, which guards against decompression bombs."""

    def __init__(self, path: Path) -> None:
        self._path, self._spent = path, 0
        self._limit = min(max(50_000_000, 50 * path.stat().st_size), MAX_FILE_BYTES)

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._limit:
            raise OverLimit(f"{self._path} unpacks to over {self._limit:,} bytes, the limit for its size. Save less.")

    def inflate(self, packed: bytes | memoryview) -> bytes:
        data = zlib.decompressobj().decompress(packed, self._limit - self._spent + 1)
        self.spend(len(data))
        return data


@contextmanager
def parsing(path: Path, form: str) -> Iterator[None]:
    """Report any failure inside as damage to the file, because libraries raise whatever their parsers trip over."""
    try:
        yield
    except OverLimit:
        raise
    except Exception as error:
        raise damaged(path, form, str(error)) from None


def damaged(path: Path, form: str, reason: str) -> ValueError:
    return ValueError(f"{path} is no whole {form} file ({reason[:100]}). Save, copy or download it again.")
