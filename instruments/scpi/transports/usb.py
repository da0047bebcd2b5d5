"""What USB needs when pyvisa-py is the VISA library."""

import contextlib
import importlib.util
import struct
from collections.abc import Callable, Iterator
from typing import Any

_INSTALL = (
    "a USB address needs pyusb and libusb. Install them with pip install 'galvanic[usb]', or set backend = \"@ivi\" "
    "in the bench file to use the maker's VISA library."
)
_MESSAGE_OUT = 1
_HEADER = struct.Struct("<BBBxLB3x")  # of the USBTMC standard: kind, tag, its inverse, size, end of message
_TRANSFER = 16 * 1024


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


def writer(device: Any) -> Callable[[bytes], None]:
    """Write to pyvisa-py's USBTMC device, whose own method sends empty transfers inside a message of over 512 bytes.

    That is its issue 580, in version 0.8, and it breaks every upload.
    """

    def write(message: bytes) -> None:
        for start in range(0, len(message), _TRANSFER):
            piece = message[start : start + _TRANSFER]
            tag = device._btag = device._btag % 255 + 1  # reads count on from it
            header = _HEADER.pack(_MESSAGE_OUT, tag, 255 - tag, len(piece), start + _TRANSFER >= len(message))
            device.usb_send_ep.write(header + piece + bytes(-len(piece) % 4), device.timeout)

    return write
