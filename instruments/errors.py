"""What can go wrong on a bench."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar


class OutputUnconfirmedError(RuntimeError):
    """The output could not be confirmed off. This is no InstrumentError, so that nothing retries past it."""


T = TypeVar("T")
SLOWEST_BYTES_PER_S = 20e3  # an assumption: a fifth of the slowest rate that any driver expects


class Patience:
    """The timeout, and more for each byte that has moved. So a long transfer may finish, and a trickle may not."""

    def __init__(self, timeout_s: float) -> None:
        self._deadline = time.monotonic() + timeout_s

    def moved(self, count: int) -> None:
        self._deadline += count / SLOWEST_BYTES_PER_S
        if time.monotonic() > self._deadline:
            raise TimeoutError


def within(seconds: float, call: Callable[[], T]) -> T:
    """Make the call in a thread, which is left behind with a TimeoutError if it does not return in time."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome.result(seconds)
