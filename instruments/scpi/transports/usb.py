"""What USB needs when pyvisa-py is the VISA library."""

import contextlib
import importlib.util
import time
from collections.abc import Iterator, Sequence
from typing import Any

_INSTALL = (
    'a USB address needs pyusb and libusb. Install them with pip install pyusb libusb-package "pyvisa-py>=0.8.1", or '
    'set backend = "@ivi" in the bench file to use the maker\'s VISA library.'
)
_CLASS_REQUEST_IN, _INITIATE_CLEAR, _CHECK_CLEAR_STATUS = 0xA1, 5, 6
_SUCCESS, _PENDING = 1, 2
_PIECE = 16 * 1024  # a whole number of packets, since a short one would end the transfer


class MissingLibraryError(ValueError):
    """Trying again would not help."""


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Say what to do about the usual reasons why a USB instrument does not open."""
    if importlib.util.find_spec("usb") is None:
        raise MissingLibraryError(_INSTALL)
    try:
        yield
    except Exception as error:
        if "PyUSB" in str(error) or "No backend available" in str(error):
            raise MissingLibraryError(_INSTALL) from None
        if any(words in str(error) for words in ("Access denied", "No device found", "langid")):
            raise ConnectionError(
                f"{error} Check the address. On Linux the device needs a udev rule that lets you open it, and on "
                "Windows the WinUSB driver"
            ) from None
        raise


class BulkOut:
    """Takes the place of the Bulk-OUT endpoint in pyvisa-py's USBTMC object, which still frames and numbers messages.

    Up to version 0.8.1, pyvisa-py garbles a message that is longer than the endpoint's packets (its issue 580). This
    endpoint reports no such bound, so each message is one USBTMC transfer. It also applies the session's timeout.
    """

    wMaxPacketSize = 1 << 30

    def __init__(self, usbtmc: Any) -> None:
        self._usbtmc, self._endpoint = usbtmc, usbtmc.usb_send_ep
        self.bEndpointAddress = self._endpoint.bEndpointAddress
        self.is_closed = False
        usbtmc.usb_send_ep = self

    def write(self, transfer: bytes) -> int:
        import usb.core

        for start in range(0, len(transfer), _PIECE):
            if self.is_closed:  # the rest of an abandoned upload must not reach the next connection
                raise ConnectionAbortedError
            piece = transfer[start : start + _PIECE]
            try:
                if self._endpoint.write(piece, self._usbtmc.timeout) < len(piece):
                    raise TimeoutError
            except usb.core.USBTimeoutError:
                raise TimeoutError from None
        return len(transfer)

    def clear(self) -> None:
        """Device clear, as in section 4.2.1.6 of USBTMC 1.0. pyvisa-py does not implement it."""
        usbtmc, deadline = self._usbtmc, time.monotonic() + self._usbtmc.timeout / 1000

        def request(number: int, length: int) -> Sequence[int]:
            interface = usbtmc.usb_intf.bInterfaceNumber
            return usbtmc.usb_dev.ctrl_transfer(_CLASS_REQUEST_IN, number, 0, interface, length, usbtmc.timeout)

        status = request(_INITIATE_CLEAR, 1)
        if status[0] == _SUCCESS:
            while (status := request(_CHECK_CLEAR_STATUS, 2))[0] == _PENDING and time.monotonic() < deadline:
                if status[1] & 1:  # an answer is still queued, and must be read first
                    usbtmc.usb_recv_ep.read(_PIECE, usbtmc.timeout)
                time.sleep(0.01)
        self._endpoint.clear_halt()
        if status[0] != _SUCCESS:
            raise ConnectionError(f"it answered with the USBTMC status {status[0]:#x}")
