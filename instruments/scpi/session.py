"""A SCPI dialogue with one instrument, in which every failure names the instrument and the command."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

from ..errors import SLOWEST_BYTES_PER_S, Patience
from .answers import Answer, parse_number
from .transports import Transport, connect, is_raw_socket
from .transports.usb import MissingLibraryError

T = TypeVar("T")
TRIES = 3


class InstrumentError(RuntimeError):
    """An instrument did not answer, or did not do as it was told."""


class Session:
    def __init__(
        self, role: str, address: str, backend: str, timeout_s: float, record: Callable[[str], None] | None = None
    ) -> None:
        self.name, self.timeout_s = f"the {role} at {address}", timeout_s
        self.pause_s = 0.0  # the least time from one command to the next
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
        self._send("*OPC?")
        self._note(f"< {self._read(Answer.line, extra_s=len(payload) / SLOWEST_BYTES_PER_S)}")

    def query(self, command: str) -> str:
        self._send(command)
        reply = self._read(Answer.line)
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

    def wait_until(self, is_done: Callable[[], bool], seconds: float, problem: str) -> None:
        deadline, pause_s = time.monotonic() + seconds, 0.002
        while not is_done():
            if time.monotonic() > deadline:
                raise self.error(problem)
            time.sleep(pause_s)
            pause_s = min(1.5 * pause_s, 0.05)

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

    def error(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.name} {problem} (last command: {self._command})")

    def close(self, broken: bool = False) -> None:
        """The next command connects afresh."""
        transport, self._transport = self._transport, None
        self._has_failed = broken
        if transport is not None:
            transport.close(broken)

    def _send(self, command: str, payload: bytes = b"") -> None:
        if (early_s := self._sent_at + self.pause_s - time.monotonic()) > 0:
            time.sleep(early_s)
        self._command = command
        self._note(f"> {command}" + (f" <{len(payload)} bytes>" if payload else ""))
        with self._talking("did not take the command") as transport:
            transport.send(command.encode("ascii") + payload + b"\n")
        self._sent_at = time.monotonic()

    def _read(self, parse: Callable[[Answer], T], expected: int = 0, extra_s: float = 0.0) -> T:
        patience = Patience(self.timeout_s + extra_s)
        with self._talking("gave no whole answer") as transport:

            def receive(count: int) -> bytes:
                piece = transport.receive(count, self.timeout_s + extra_s)
                patience.moved(len(piece))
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


def retried(attempt: Callable[[], T]) -> T:
    for _ in range(TRIES - 1):
        with contextlib.suppress(InstrumentError):
            return attempt()
    return attempt()
