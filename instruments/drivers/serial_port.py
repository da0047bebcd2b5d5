"""Open a serial port, with errors that name the device."""

import contextlib
from collections.abc import Iterator

import serial

from ..bench_file import SerialPort
from ..errors import InstrumentError

# Besides its own error, which is an OSError, pyserial lets the system's through when a device is unplugged.
PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
with contextlib.suppress(ImportError):
    import termios

    PORT_ERRORS += (termios.error,)


@contextlib.contextmanager
def open_port(name: str, settings: SerialPort, timeout_s: float) -> Iterator[serial.Serial]:
    try:
        with serial.Serial(settings.port, settings.baud, timeout=timeout_s, write_timeout=timeout_s) as port:
            yield port
    except PORT_ERRORS as error:
        raise InstrumentError(f"{name} failed: {error}") from None
