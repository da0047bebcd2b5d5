"""Bytes to and from an instrument. Every call returns or raises in good time."""

import re
from typing import Protocol

from .raw_socket import RawSocket
from .visa import Visa

_SOCKET = re.compile(r"TCPIP\d*::([^:]+)::(\d+)::SOCKET", re.IGNORECASE)


class Transport(Protocol):
    """What takes too long raises TimeoutError. After any error, only `close` may be called."""

    def send(self, message: bytes) -> None: ...

    def receive(self, expected: int, timeout_s: float) -> bytes:
        """The next piece of an answer, which may be shorter or longer than the bytes that are still expected."""

    def close(self, broken: bool) -> None:
        """What a `broken` connection has not yet delivered is dropped, so that no command arrives out of turn."""


def is_raw_socket(address: str) -> bool:
    """Whether nothing but a line feed marks the end of a message."""
    return address.upper().endswith("::SOCKET")


def connect(address: str, backend: str, timeout_s: float, *, after_failure: bool) -> Transport:
    # pyvisa-py can wait for ever to write to a socket, and does not notice that one was closed.
    if backend == "@py" and (found := _SOCKET.fullmatch(address)):
        return RawSocket(found[1], int(found[2]), timeout_s)
    return Visa(address, backend, timeout_s, clear=after_failure)
