"""A pseudo-terminal that stands in for a USB serial port, which Windows lacks, and the ECG board behind one."""

import os
import select
import threading
import time
from collections.abc import Callable

from ...channel.waveform import Array
from .faults import Faults

AVAILABLE = hasattr(os, "openpty")
_LOOK_S = 0.02  # a closed port gives no event when it is opened, so it has to be looked at
_BOOT_S = 0.1  # also outlasts the flush with which serial libraries open a port
_MOST_LINES = 1000
_BANNER = "ECG board EMULATED\r\nready\r\n"


class Terminal:
    """Runs `device` in a thread, which must return once `closing` is set. No method blocks for long."""

    def __init__(self, device: Callable[["Terminal"], None]) -> None:
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)  # from here on, the master can tell whether a client has the port open
        os.set_blocking(self._master, False)
        self.closing = threading.Event()
        self._thread = threading.Thread(target=device, args=[self], daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.closing.set()
        self._thread.join()
        os.close(self._master)

    def read(self, writing: bool = False) -> bytes | None:
        """What the client sends in the next moment, or None if nobody has the port open.

        With `writing`, the wait also ends when there is room to write.
        """
        if not select.select([self._master], [self._master] * writing, [], _LOOK_S)[0]:
            return b""
        try:
            if data := os.read(self._master, 4096):
                return data
        except BlockingIOError:
            return b""
        except OSError:  # a closed port is an error on Linux, and the end of the file elsewhere
            pass
        self.closing.wait(_LOOK_S)
        return None

    def write(self, data: bytes) -> int:
        """Send as much as there is room for, and return how much that was."""
        try:
            return os.write(self._master, data)
        except OSError:
            return 0

    def converse(self, answer: Callable[[bytes], bytes], greeting: bytes) -> None:
        """Be a device that speaks only when spoken to. Its greeting comes as late as it can, with its first answer."""
        unsent, unsaid = b"", greeting
        while not self.closing.is_set():
            heard = self.read(writing=bool(unsent))
            if heard is None:
                unsent, unsaid = b"", greeting
                continue
            if heard:
                unsent, unsaid = unsent + unsaid + answer(heard), b""
            if unsent:
                unsent = unsent[self.write(unsent) :]


class EcgBoard:
    """Prints from the first sample, at `speed` times real time. What a slow reader leaves no room for is lost."""

    def __init__(self, samples: Array, sample_rate_hz: float, timestamps: bool, speed: float, faults: Faults) -> None:
        self.samples, self._rate_hz, self._timestamps, self._faults = samples, sample_rate_hz, timestamps, faults
        self.speed = speed

    def run(self, terminal: Terminal) -> None:
        while not terminal.closing.is_set():
            if terminal.read() is not None:
                self._print_until_closed(terminal)

    def _print_until_closed(self, terminal: Terminal) -> None:
        start, printed, unsent = time.monotonic() + _BOOT_S, 0, b""
        # The tail of a line from before the restart, which may well read as a number.
        greeting = self._line(12345)[2:] + _BANNER
        while not terminal.closing.is_set() and terminal.read() is not None:
            due = int((time.monotonic() - start) * self._rate_hz * self.speed)
            if self.speed > 1:  # nothing real is that fast, so it waits for the reader
                due = min(due, printed + _MOST_LINES * (not unsent))
            if due > printed:
                lines = (self._line(n) for n in range(printed, due) if not self._faults.strikes("dropped-line"))
                unsent, greeting, printed = (greeting + "".join(lines)).encode(), "", due
            written = terminal.write(unsent)
            unsent = unsent[written:] if self.speed > 1 else b""

    def _line(self, number: int) -> str:
        value = f"{self.samples[number % len(self.samples)]:.7g}\r\n"
        if not self._timestamps:
            return value
        # Whole milliseconds, as a board's clock gives them, unless they could not tell two samples apart.
        return f"{1000 * number / self._rate_hz:.{0 if self._rate_hz <= 1000 else 3}f},{value}"
