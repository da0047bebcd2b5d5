"""A loopback TCP port that serves each client from a thread of its own."""

import re
import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

_LONGEST_MARK = 16
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)


class Client:
    """One client's bytes, read by pattern or by count. Reading past their end raises ConnectionError."""

    frames_messages = False  # whether something else than a line feed marks the end of a message

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._buffer = connection, bytearray()

    @property
    def port(self) -> int:
        """The one that was called."""
        return self._connection.getsockname()[1]

    def until(self, mark: re.Pattern[bytes]) -> tuple[bytes, bytes]:
        """What comes before the next match of `mark`, and the match."""
        searched = 0
        while not (found := mark.search(self._buffer, searched)):
            searched = max(len(self._buffer) - _LONGEST_MARK, 0)
            self._receive()
        return self.take(found.start()), self.take(found.end() - found.start())

    def take(self, count: int) -> bytes:
        while len(self._buffer) < count:
            self._receive()
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def send(self, data: bytes, ends: bool = True) -> None:
        self._connection.sendall(data)

    def stall(self, closing: threading.Event) -> None:
        """Take nothing more until the instrument is shut down."""
        closing.wait()

    def _receive(self) -> None:
        if not (data := self._connection.recv(1 << 18)):
            raise ConnectionAbortedError
        self._buffer += data
        if _QUICK_ACK:
            # A client that leaves Nagle's algorithm on would wait 40 ms after each command that has no reply.
            self._connection.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)


class Listener:
    """Calls `serve` with each client, and closes the connection when it returns."""

    def __init__(self, serve: Callable[[Client], None], port: int = 0) -> None:
        self._serve = serve
        self._socket = socket.create_server(("127.0.0.1", port))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._woken, self._wake = socket.socketpair()
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wake.close()
        self._thread.join()
        for connection, thread in self._clients.items():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()  # on Windows, only this wakes a thread that waits to receive
            thread.join()
        self._socket.close()
        self._woken.close()

    def _accept(self) -> None:
        while self._woken not in select.select([self._socket, self._woken], [], [])[0]:
            with suppress(BlockingIOError, ConnectionError):
                connection, _ = self._socket.accept()
                thread = threading.Thread(target=self._attend, args=[connection], daemon=True)
                self._clients = {old: served for old, served in self._clients.items() if served.is_alive()}
                self._clients[connection] = thread
                thread.start()

    def _attend(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):
            connection.setblocking(True)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(Client(connection))
