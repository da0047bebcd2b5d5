"""An instrument's plain TCP port."""

import contextlib
import socket
import struct
import sys

from ...errors import Patience

_SHORT_ANSWER, _LONGEST_PIECE = 4096, 1 << 20
_NO_LINGERING = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)


class RawSocket:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or short commands would wait 40 ms

    def send(self, message: bytes) -> None:
        unsent, patience = memoryview(message), Patience(self._timeout_s)
        self._socket.settimeout(self._timeout_s)
        while unsent:
            count = self._socket.send(unsent)
            unsent = unsent[count:]
            patience.moved(count)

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
