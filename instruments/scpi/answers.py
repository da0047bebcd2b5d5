"""Take an instrument's answers apart, in whatever pieces they arrive."""

import math
import re
from collections.abc import Callable

_LONGEST_LINE, _LONGEST_PREFIX, _LONGEST_BLOCK = 4096, 256, 64_000_000
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_NUMBER = re.compile(r"(?:^|\s)([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)([numkKMG]?)[A-Za-z/]*$")


class Answer:
    """`receive` is told how many more bytes are expected, and gives some or raises."""

    def __init__(self, receive: Callable[[int], bytes], expected: int = 0) -> None:
        self._receive, self._expected = receive, expected
        self._unread = b""

    def line(self) -> str:
        """Blank lines are passed over: they are left from a block that ended in more newlines than it should."""
        for _ in range(4):
            if line := self.until(b"\n", _LONGEST_LINE).strip():
                break
        return line.decode("latin-1")

    def block(self, newlines: int = 1) -> bytes:
        """The data of an IEEE 488.2 definite-length block."""
        self.until(b"#", _LONGEST_PREFIX)
        digits = self.take(1)
        length = self.take(int(digits)) if digits.isdigit() else b""
        if not length.isdigit() or int(length) > _LONGEST_BLOCK:
            raise ValueError(f"its block has the impossible header {b'#' + digits + length!r}")
        data = self.take(int(length))
        if self.take(newlines).strip():
            raise ValueError("its block is longer than its header says")
        return data

    def until(self, mark: bytes, longest: int) -> bytes:
        """What comes before `mark`, which is passed over."""
        while (place := self._unread.find(mark, 0, longest + len(mark))) < 0:
            if len(self._unread) >= longest + len(mark):
                raise ValueError(f"its answer {self._unread[:40]!r} goes on without a {mark.decode()!r}")
            self._unread += self._receive(self._expected)
        found, self._unread = self._unread[:place], self._unread[place + len(mark) :]
        return found

    def take(self, count: int) -> bytes:
        pieces, missing = [self._unread], count - len(self._unread)
        while missing > 0:
            pieces.append(self._receive(missing))
            missing -= len(pieces[-1])
        last = memoryview(pieces.pop())  # a view, so that a long block is copied only once
        end = len(last) + missing
        self._unread = bytes(last[end:])
        return b"".join([*pieces, last[:end]])


def block_header(payload: bytes) -> str:
    return f"#{len(str(len(payload)))}{len(payload)}"


def parse_number(text: str) -> float:
    """A number, perhaps behind an echo of the command and with a unit, as in `SARA 1.00GSa/s`."""
    match = _NUMBER.search(text.strip()[-80:])
    if not match or not math.isfinite(value := float(match[1]) * _PREFIXES.get(match[2], 1)):
        raise ValueError(f"{text!r} is no number")
    return value
