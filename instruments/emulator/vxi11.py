"""VXI-11, the protocol behind `TCPIP::host::INSTR`: remote procedure calls that carry an instrument's messages.

It follows RFC 5531 and the core channel of the VXI-11 specification. There are no locks, service requests or abort
channel. A real instrument's port mapper listens on port 111; here it shares the instrument's own port.

Guesses: the size of a packet, and that a read which allows no time at all fails.
"""

import struct
import threading
from collections.abc import Callable
from contextlib import suppress

from .instrument import Instrument
from .listener import Client

_PORT_MAPPER, _CORE = 100_000, 0x0607AF
_VERSIONS = {_PORT_MAPPER: 2, _CORE: 1}
_GET_PORT = 3
_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_SUCCESS, _NO_PROGRAM, _OTHER_VERSION, _NO_PROCEDURE = range(4)  # how a call was taken
_NO_DEVICE, _INVALID_LINK, _TIMED_OUT = 3, 4, 15  # what a device answers
_REQUESTED_COUNT, _CHARACTER, _END = 1, 2, 4  # why a read ended
_ENDS_MESSAGE, _STOP_AT_CHARACTER = 0x08, 0x80  # flags
_LAST_FRAGMENT = 1 << 31
_PACKET = 1500
_LINK_ID = 1


class _Arguments:
    """Of one call, in XDR: big-endian words, and strings of bytes that are padded to whole words."""

    def __init__(self, data: bytes) -> None:
        self._data, self._place = data, 0

    def words(self, count: int) -> tuple[int, ...]:
        self._place += 4 * count
        return struct.unpack_from(f">{count}I", self._data, self._place - 4 * count)

    def string(self) -> bytes:
        (size,) = self.words(1)
        start, self._place = self._place, self._place + size + -size % 4
        return self._data[start : start + size]


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _string(data: bytes) -> bytes:
    return _words(len(data)) + data + bytes(-len(data) % 4)


class _Link(Client):
    """The instrument's side of a link. It reads what was written, and its answers wait here to be fetched."""

    frames_messages = True

    def __init__(self, instrument: Instrument) -> None:
        self._buffer = bytearray()
        self._changed = threading.Condition()
        self._written, self._answer = bytearray(), bytearray()
        self._answer_is_whole = self._is_closed = self._is_stalled = False
        self._instrument = instrument
        threading.Thread(target=self._run, daemon=True).start()

    def write(self, data: bytes, timeout_s: float) -> bool:
        with self._changed:
            if not self._changed.wait_for(lambda: not self._is_stalled or self._is_closed, timeout_s):
                return False
            self._check_open()
            self._answer.clear()  # a new command discards an answer that was not fetched
            self._written += data
            self._changed.notify_all()
            return True

    def read(self, size: int, timeout_s: float, stop_at: int | None) -> tuple[int, bytes] | None:
        """Why the read ended, and its data; or None if nothing came in time."""
        with self._changed:
            if not (timeout_s and self._changed.wait_for(lambda: self._answer or self._is_closed, timeout_s)):
                return None
            self._check_open()
            count = size if self._instrument.HEEDS_READ_SIZE else len(self._answer)
            if stop_at is not None and stop_at in self._answer[:count]:
                count = self._answer.index(stop_at) + 1
            data = bytes(self._answer[:count])
            del self._answer[:count]
            reason = _END * (self._answer_is_whole and not self._answer)
            return reason | _REQUESTED_COUNT * (len(data) == size) | _CHARACTER * (data[-1] == stop_at), data

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def send(self, data: bytes, ends: bool = True) -> None:
        with self._changed:
            self._check_open()
            self._answer += data
            self._answer_is_whole = ends
            self._changed.notify_all()

    def stall(self, closing: threading.Event) -> None:
        self._is_stalled = True
        closing.wait()

    def _receive(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._written or self._is_closed)
            if not self._written:
                raise ConnectionAbortedError
            self._buffer += self._written
            self._written.clear()

    def _run(self) -> None:
        with suppress(ConnectionError):
            self._instrument.serve(self)
        self.close()

    def _check_open(self) -> None:
        if self._is_closed:
            raise ConnectionAbortedError


class _Connection:
    """One client's calls. It may hold one link, which ends with it."""

    def __init__(self, instrument: Instrument, port: int) -> None:
        self._instrument, self._port = instrument, port
        self._link: _Link | None = None

    def answer(self, program: int, procedure: int, arguments: _Arguments) -> bytes | None:
        procedures: dict[tuple[int, int], Callable[[_Arguments], bytes]] = {
            (program, 0): lambda _: b"",
            (_PORT_MAPPER, _GET_PORT): lambda asked: _words(self._port * (asked.words(4)[0] == _CORE)),
            (_CORE, _CREATE_LINK): self._create_link,
            (_CORE, _WRITE): self._write,
            (_CORE, _READ): self._read,
            (_CORE, _CLEAR): self._clear,
            (_CORE, _DESTROY_LINK): self._destroy_link,
        }
        return procedures[program, procedure](arguments) if (program, procedure) in procedures else None

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _create_link(self, arguments: _Arguments) -> bytes:
        arguments.words(3)
        if arguments.string().lower() != b"inst0":
            return _words(_NO_DEVICE, 0, 0, 0)
        self._clear(arguments)
        return _words(0, _LINK_ID, 0, _PACKET)

    def _write(self, arguments: _Arguments) -> bytes:
        _, timeout_ms, _, flags = arguments.words(4)
        data = arguments.string()
        if not self._link:
            return _words(_INVALID_LINK, 0)
        # The end of a message counts as a line feed, which not every client sends.
        ending = b"\n" * bool(flags & _ENDS_MESSAGE and not data.endswith(b"\n"))
        return _words(0, len(data)) if self._link.write(data + ending, timeout_ms / 1000) else _words(_TIMED_OUT, 0)

    def _read(self, arguments: _Arguments) -> bytes:
        _, size, timeout_ms, _, flags, character = arguments.words(6)
        if not self._link:
            return _words(_INVALID_LINK, 0, 0)
        result = self._link.read(size, timeout_ms / 1000, character & 0xFF if flags & _STOP_AT_CHARACTER else None)
        return _words(0, result[0]) + _string(result[1]) if result else _words(_TIMED_OUT, 0, 0)

    def _clear(self, arguments: _Arguments) -> bytes:
        self.close()
        self._link = _Link(self._instrument)
        return _words(0)

    def _destroy_link(self, arguments: _Arguments) -> bytes:
        self.close()
        return _words(0)


def serve_vxi11(instrument: Instrument, client: Client, port: int | None = None) -> None:
    """Answer one client's calls. The port mapper names `port`, which by default is the one that was called."""
    connection = _Connection(instrument, port or client.port)
    try:
        with suppress(struct.error):  # what is no call at all ends the connection
            while True:
                reply = _reply(connection, _Arguments(_record(client)))
                client.send(_words(_LAST_FRAGMENT | len(reply)) + reply)
    finally:
        connection.close()


def _record(client: Client) -> bytes:
    record, mark = b"", 0
    while mark < _LAST_FRAGMENT:
        (mark,) = struct.unpack(">I", client.take(4))
        record += client.take(mark % _LAST_FRAGMENT)
    return record


def _reply(connection: _Connection, call: _Arguments) -> bytes:
    call_id, _, _, program, version, procedure = call.words(6)
    for _ in ("credentials", "verifier"):
        call.words(1)
        call.string()
    accepted = _words(call_id, 1, 0, 0, 0)  # a reply, accepted, with an empty verifier
    if program not in _VERSIONS:
        return accepted + _words(_NO_PROGRAM)
    if version != _VERSIONS[program]:
        return accepted + _words(_OTHER_VERSION, _VERSIONS[program], _VERSIONS[program])
    result = connection.answer(program, procedure, call)
    return accepted + (_words(_NO_PROCEDURE) if result is None else _words(_SUCCESS) + result)
