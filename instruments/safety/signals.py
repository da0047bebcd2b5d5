"""Hold back the signals that would end or suspend the process, until the output is off."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from ..errors import OutputUnconfirmedError


def _named(names: str) -> set[int]:
    return {getattr(signal, f"SIG{name}") for name in names.split() if hasattr(signal, f"SIG{name}")}


_REQUESTS_TO_STOP = _named("INT TERM HUP BREAK QUIT TSTP TTIN TTOU")
# These are harmless, cannot be caught, or report a fault from which a handler cannot return.
_LEFT_ALONE = _named("CHLD CONT URG WINCH INFO KILL STOP SEGV BUS FPE ILL TRAP SYS")


class Interrupted(BaseException):
    """A signal arrived during a burst. It is no Exception, so that no device's error handling swallows it."""


class HeldSignals:
    """In a `with` block, signals wait. At its end they take their usual course.

    They are dropped only if the output could not be switched off, since that error must reach the operator.
    Python lets only the main thread handle signals, so in any other thread this does nothing.
    """

    def __init__(self) -> None:
        self._arrived: list[int] = []
        self._handlers: dict[int, Any] = {}
        self._interrupts = False

    def __enter__(self) -> "HeldSignals":
        if threading.current_thread() is threading.main_thread():
            for number in signal.valid_signals() - _LEFT_ALONE:
                handler = signal.getsignal(number)
                # A program's own use of the other signals, such as a profiler's timer, is not disturbed.
                if handler == signal.SIG_DFL or (callable(handler) and number in _REQUESTS_TO_STOP):
                    self._handlers[number] = signal.signal(number, self._hold)
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if kind is not OutputUnconfirmedError:
            for number in dict.fromkeys(self._arrived):
                signal.raise_signal(number)

    @contextlib.contextmanager
    def interrupting(self) -> Iterator[None]:
        """In this inner block, the first signal also raises Interrupted."""
        self._interrupts = True
        try:
            if self._arrived:
                raise Interrupted
            yield
        finally:
            self._interrupts = False

    def _hold(self, number: int, frame: object) -> None:
        self._arrived.append(number)
        if self._interrupts:
            self._interrupts = False
            raise Interrupted
