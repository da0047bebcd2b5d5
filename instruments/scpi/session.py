"""A SCPI dialogue with one instrument, in which every failure names the instrument and the command."""

import contextlib
import math
import re
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

from ..errors import SLOWEST_BYTES_PER_S, Deadline, Fault, InstrumentError, retried
from .transports import Transport, connect, is_raw_socket
from .transports.usb import MissingLibraryError

T = TypeVar("T")
_LONGEST_LINE, _LONGEST_PREFIX, _LONGEST_BLOCK = 4096, 256, 64_000_000
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_NUMBER = re.compile(r"(?:^|\s)([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)([numkKMG]?)[A-Za-z/]*$")


class Answer:
    """An answer as it arrives. `receive` is told how many more bytes are expected, and gives some or raises."""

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


class Session:
    def __init__(
        self, role: str, address: str, backend: str, timeout_s: float, record: Callable[[str], None] | None = None
    ) -> None:
        self.name, self.timeout_s = f"the {role} at {address}", timeout_s
        self.pause_s = 0.0  # the least time from one command to the next
        self.line_end = b"\n"
        self.is_raw_socket = is_raw_socket(address)
        self._role, self._address, self._backend, self._record = role, address, backend, record
        self._transport: Transport | None = None
        self._command, self._sent_at, self._has_failed = "", 0.0, False

    @cached_property
    def identity(self) -> str:
        return self.query("*IDN?")

    def write(self, *commands: str) -> None:
        for command in commands:
            self._send(command)

    def upload(self, command: str, payload: bytes) -> None:
        """Write a command that ends in binary data, and wait until the instrument has taken it in."""
        self._send(command, payload)
        # The data may still be on its way, in buffers that took it at once.
        self.query("*OPC?", len(payload) / SLOWEST_BYTES_PER_S)

    def query(self, command: str, extra_s: float = 0.0) -> str:
        self._send(command)
        reply = self._read(Answer.line, extra_s=extra_s)
        self._note(f"< {reply}")
        return reply

    def number(self, command: str) -> float:
        return self.parsed(parse_number, self.query(command))

    def parsed(self, parse: Callable[[str], T], reply: str) -> T:
        try:
            return parse(reply)
        except (ValueError, LookupError):
            raise self.error(f"gave the unexpected answer {reply[:80]!r}") from None

    def download(self, command: str, parse: Callable[[Answer], bytes], expected: int) -> bytes:
        """Ask for about so many bytes of binary data."""
        self._send(command)
        data = self._read(parse, expected)
        self._note(f"< <{len(data)} bytes>")
        return data

    def block(self, command: str, count: int, newlines: int = 1) -> bytes:
        """Ask for a block of `count` bytes. A garbled one is asked for again, since the scope still holds it."""

        def read() -> bytes:
            data = self.download(command, lambda answer: answer.block(newlines), count)
            if len(data) != count:
                raise self.error(f"sent {len(data)} of {count} bytes")
            return data

        return retried(read)

    def wait_until(
        self, is_done: Callable[[], bool], problem: str, extra_s: float = 0.0, fault: Fault = "communication"
    ) -> None:
        deadline, pause_s = time.monotonic() + self.timeout_s + extra_s, 0.002
        while not is_done():
            if time.monotonic() > deadline:
                raise self.error(problem, fault)
            time.sleep(pause_s)
            pause_s = min(1.5 * pause_s, 0.05)

    def wait_for_trigger(self, is_done: Callable[[], bool], burst_s: float) -> None:
        self.wait_until(is_done, "saw no trigger", 3 * burst_s, "trigger")

    def check_errors(self, doing: str, ignored: tuple[int, ...] = ()) -> None:
        """Empty the error queue, and fail if it held anything."""
        found = []
        for _ in range(32):
            reply = self.query("SYST:ERR?")
            code = self.parsed(parse_number, reply.partition(",")[0])
            if code == 0:
                break
            found += [reply] * (code not in ignored)
        if found:
            raise self.error(f"reports {'; '.join(found[:3])} after {doing}")

    def error(self, problem: str, fault: Fault = "communication") -> InstrumentError:
        return InstrumentError(f"{self.name} {problem}", self._command, fault)

    def close(self, broken: bool = False) -> None:
        """The next command connects afresh."""
        transport, self._transport = self._transport, None
        self._has_failed = broken
        if transport is not None:
            transport.close(broken)

    def _send(self, command: str, payload: bytes = b"") -> None:
        # On Windows, time.monotonic moves in steps of 16 ms, and a sleep can end early.
        while (early_s := self._sent_at + self.pause_s - time.perf_counter()) > 0:
            time.sleep(early_s)
        self._command = command
        self._note(f"> {command}" + (f" <{len(payload)} bytes>" if payload else ""))
        with self._talking("did not take the command") as transport:
            transport.send(command.encode("ascii") + payload + self.line_end)
        self._sent_at = time.perf_counter()

    def _read(self, parse: Callable[[Answer], T], expected: int = 0, extra_s: float = 0.0) -> T:
        deadline = Deadline(self.timeout_s + extra_s)
        with self._talking("gave no whole answer") as transport:

            def receive(count: int) -> bytes:
                piece = transport.receive(count, self.timeout_s + extra_s)
                deadline.moved(len(piece))
                return piece

            return parse(Answer(receive, expected))

    @contextlib.contextmanager
    def _talking(self, if_late: str) -> Iterator[Transport]:
        try:
            if self._transport is None:
                self._transport = connect(self._address, self._backend, self.timeout_s, after_failure=self._has_failed)
            yield self._transport
        except BaseException as error:
            late = f"{if_late if self._transport else 'accepted no connection'} in {self.timeout_s:g} s"
            self.close(broken=True)  # or the rest of this exchange would be taken for the next answer
            if isinstance(error, MissingLibraryError) or not isinstance(error, Exception):
                raise
            # Each VISA library has exceptions of its own, down to the bare one.
            reason = " ".join(str(error).split()) or type(error).__name__
            problem = late if isinstance(error, TimeoutError) else f"failed: {reason}"
            self._note(f"! {problem}")
            raise self.error(problem) from None

    def _note(self, line: str) -> None:
        if self._record:
            self._record(f"{self._role} {line}")


def block_header(payload: bytes) -> str:
    return f"#{len(str(len(payload)))}{len(payload)}"


def parse_number(text: str) -> float:
    """A number, perhaps behind an echo of the command and with a unit, as in `SARA 1.00GSa/s`."""
    match = _NUMBER.search(text.strip()[-80:])
    if not match or not math.isfinite(value := float(match[1]) * _PREFIXES.get(match[2], 1)):
        raise ValueError(f"{text!r} is no number")
    return value
