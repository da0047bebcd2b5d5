"""VXI-11, USB and whatever else a VISA library reaches.

A library's own timeout is not relied on: pyvisa-py has none for some steps, and starts it afresh for others.
"""

import contextlib
import logging
import socket
from collections.abc import Callable
from typing import Any, TypeVar

from ...errors import SLOWEST_BYTES_PER_S, within
from . import usb

log = logging.getLogger("galvanic")
T = TypeVar("T")
# pyvisa's usual size. On VXI-11, pyvisa-py shortens its timeout with each packet of one read, until none is left.
_PIECE = 20 * 1024
_GRACE_S = 0.25  # for the library to report its own timeout, or to close


class Visa:
    """Answers are asked for in large pieces, since some instruments send all that they have whatever was asked."""

    def __init__(self, address: str, backend: str, timeout_s: float, clear: bool) -> None:
        import pyvisa

        self._timeout_s = timeout_s
        self._is_network = address.upper().startswith("TCPIP")
        is_own_usb = backend == "@py" and address.upper().startswith("USB")
        with usb.explained() if is_own_usb else contextlib.nullcontext():
            manager = pyvisa.ResourceManager(backend)
            self._resource: Any = _within(timeout_s, lambda: _opened(manager, address, timeout_s))
        # Only pyvisa-py has these.
        session = getattr(manager.visalib, "sessions", {}).get(self._resource.session)
        self._interface = getattr(session, "interface", None)
        self._bulk_out = usb.BulkOut(self._interface) if is_own_usb else None
        # It may still be waiting for the rest of an upload, and would take the next command for that. On USB, which
        # has no connections, the upload may even be an earlier program's.
        if clear or is_own_usb:
            try:
                _within(timeout_s, (self._bulk_out or self._resource).clear)
            except Exception as error:  # go on, since the next command may be the one that switches an output off
                log.warning("device clear failed on %s: %s", address, str(error) or type(error).__name__)

    def send(self, message: bytes) -> None:
        self._transfer(self._timeout_s, len(message), lambda: self._resource.write_raw(message))

    def receive(self, expected: int, timeout_s: float) -> bytes:
        size = _PIECE if self._is_network else expected + _PIECE  # a Rigol on USB starts again if asked twice
        return self._transfer(timeout_s, size, lambda: self._read(size))

    def close(self, broken: bool) -> None:
        if self._bulk_out:
            self._bulk_out.is_closed = True
        if broken and (connection := getattr(self._interface, "sock", None)):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(Exception):
            _within(0 if broken else self._timeout_s, self._resource.close)

    def _transfer(self, timeout_s: float, size: int, call: Callable[[], T]) -> T:
        """A vendor's library times the whole transfer, so its timeout has to grow with the size, as ours does."""
        seconds = timeout_s + size / SLOWEST_BYTES_PER_S
        self._resource.timeout = _milliseconds(timeout_s if self._interface else seconds)
        return _within(seconds, call)

    def _read(self, size: int) -> bytes:
        from pyvisa.constants import StatusCode

        with self._resource.ignore_warning(StatusCode.success_max_count_read):
            return bytes(self._resource.visalib.read(self._resource.session, size)[0])


def _opened(manager: Any, address: str, timeout_s: float) -> Any:
    resource = manager.open_resource(address, open_timeout=_milliseconds(timeout_s))
    resource.timeout = _milliseconds(timeout_s)
    if resource.resource_class == "SOCKET" or address.upper().startswith("ASRL"):  # nothing else would end a read
        resource.read_termination = "\n"
    return resource


def _milliseconds(seconds: float) -> int:
    return max(round(1000 * seconds), 1)  # 0 would mean no timeout on USB


def _within(seconds: float, call: Callable[[], T]) -> T:
    try:
        return within(seconds + _GRACE_S, call)
    except Exception as error:
        raise TimeoutError if getattr(error, "abbreviation", "") == "VI_ERROR_TMO" else error from None
