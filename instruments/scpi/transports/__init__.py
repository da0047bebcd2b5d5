"""Bytes to and from an instrument. Every call returns or raises in good time."""

import contextlib
import re
import socket
import struct
import sys
from typing import Protocol

from ...errors import Deadline
from .visa import Visa

_SOCKET = re.compile(r"TCPIP\d*::([^:]+)::(\d+)::SOCKET", re.IGNORECASE)
_SHORT_ANSWER, _LONGEST_PIECE = 4096, 1 << 20
_NO_LINGERING = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)


class Transport(Protocol):
    """What takes too long raises TimeoutError. After any error, only `close` may be called."""

    def send(self, message: bytes) -> None: ...

    def receive(self, expected: int, timeout_s: float) -> bytes:
        """The next piece of an answer, which may be shorter or longer than the bytes that are still expected."""

    def close(self, broken: bool) -> None:
        """What a `broken` connection has not yet delivered is dropped, so that no command arrives out of turn."""


class RawSocket:
    """An instrument's plain TCP port."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or short commands would wait 40 ms

    def send(self, message: bytes) -> None:
        unsent, deadline = memoryview(message), Deadline(self._timeout_s)
        self._socket.settimeout(self._timeout_s)
        while unsent:
            count = self._socket.send(unsent)
            unsent = unsent[count:]
            deadline.moved(count)

    def receive(self, expected: int, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        if piece := self._socket.recv(min(expected + _SHORT_ANSWER, _LONGEST_PIECE)):
            return piece
        raise ConnectionError("it closed the connection")

    def close(self, broken: bool) -> None:
        if broken:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGERING)
        self._socket.close()


def is_raw_socket(address: str) -> bool:
    """Whether nothing but a line feed marks the end of a message."""
    return address.upper().endswith("::SOCKET")


def connect(address: str, backend: str, timeout_s: float, *, after_failure: bool) -> Transport:
    # pyvisa-py can wait for ever to write to a socket, and does not notice that one was closed.
    if backend == "@py" and (found := _SOCKET.fullmatch(address)):
        return RawSocket(found[1], int(found[2]), timeout_s)
    return Visa(address, backend, timeout_s, clear=after_failure)
