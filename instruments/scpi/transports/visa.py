"""VXI-11, USB and whatever else a VISA library reaches.

A library's own timeout is not relied on: pyvisa-py has none for some steps, and starts it afresh for others.
"""

import contextlib
import socket
from collections.abc import Callable
from typing import Any, TypeVar

from . import usb
from .deadline import SLOWEST_BYTES_PER_S, within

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
        self._write = usb.writer(self._interface) if is_own_usb else self._resource.write_raw
        if clear:  # it may still be waiting for the rest of an upload, and would take the next command for that
            with contextlib.suppress(Exception):
                _within(timeout_s, self._resource.clear)

    def send(self, message: bytes) -> None:
        _within(self._timeout_s + len(message) / SLOWEST_BYTES_PER_S, lambda: self._write(message))

    def receive(self, expected: int, timeout_s: float) -> bytes:
        size = _PIECE if self._is_network else expected + _PIECE  # a Rigol on USB starts again if asked twice
        return _within(timeout_s + size / SLOWEST_BYTES_PER_S, lambda: self._read(size, timeout_s))

    def close(self, broken: bool) -> None:
        if broken and (connection := getattr(self._interface, "sock", None)):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(Exception):
            _within(0 if broken else self._timeout_s, self._resource.close)

    def _read(self, size: int, timeout_s: float) -> bytes:
        from pyvisa.constants import StatusCode

        self._resource.timeout = _milliseconds(timeout_s)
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
        raise TimeoutError if "VI_ERROR_TMO" in str(error) else error from None
