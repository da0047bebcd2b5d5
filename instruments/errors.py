"""What can go wrong on a bench, and the deadlines and retries that deal with it."""

import contextlib
import ctypes
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Literal, TypeVar

T = TypeVar("T")
Fault = Literal["communication", "trigger", "upload", "dropout", "clipping", "silence", "device"]
TRIES = 3
SLOWEST_BYTES_PER_S = 20e3  # an assumption: a fifth of the slowest rate that any driver expects


class InstrumentError(RuntimeError):
    """An instrument did not answer, or did not do as it was told.

    `problem` is the message without the last `command`, and `fault` is the kind of failure.
    """

    def __init__(self, problem: str = "", command: str = "", fault: Fault = "communication") -> None:
        super().__init__(f"{problem} (last command: {command})" if command else problem)
        self.problem, self.command, self.fault = problem, command, fault


class UnsafeError(ValueError):
    """Something was refused, or the bench was stopped, for safety's sake. No output is on.

    The message is the `reason`, followed by the `outcome`, such as that nothing was sent.
    """

    def __init__(self, reason: str = "", outcome: str = "") -> None:
        super().__init__(f"{reason} {outcome}".strip())
        self.reason, self.outcome = reason, outcome


class OutputUnconfirmedError(RuntimeError):
    """The output could not be confirmed off. This is no InstrumentError, so that nothing retries past it."""


def retried(attempt: Callable[[], T]) -> T:
    for _ in range(TRIES - 1):
        with contextlib.suppress(InstrumentError):
            return attempt()
    return attempt()


def insist(switch_off: Callable[[], None]) -> None:
    """Try several times to switch an output off, and raise the alarm if that fails."""
    try:
        retried(switch_off)
    except InstrumentError as error:
        message = f"THE OUTPUT MAY STILL BE ON. Take the electrodes off and switch it off by hand: {error}"
        raise OutputUnconfirmedError(message) from None


class Deadline:
    """A timeout that grows with each byte that has moved, so a long transfer may finish and a trickle may not."""

    def __init__(self, timeout_s: float) -> None:
        self._ends_at = time.monotonic() + timeout_s

    def moved(self, count: int) -> None:
        self._ends_at += count / SLOWEST_BYTES_PER_S
        if time.monotonic() > self._ends_at:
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


class Worker:
    """A thread for a library that has no timeouts of its own, and may want all its calls on one thread.

    A call that is late, or during which the caller is interrupted, is given up, and a new thread takes over.
    """

    def __init__(self, set_up: Callable[[], object] = lambda: None) -> None:
        self._set_up = set_up
        self._thread: threading.Thread | None = None
        self.has_given_up = False  # the last call

    def call(self, seconds: float, call: Callable[[], T], if_given_up: Callable[[], object] = lambda: None) -> T:
        """A call that was given up is stopped at its next line of Python, and its thread then runs `if_given_up`."""
        if self._thread is None:
            self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
            self._thread = threading.Thread(target=self._work, args=[self._calls], daemon=True)
            self._thread.start()
        outcome, ends_at = Future[T](), time.monotonic() + seconds
        try:
            self._calls.put((call, outcome, if_given_up))
            while not outcome.done() and time.monotonic() < ends_at:
                wait([outcome], 0.05)  # in short steps, since Windows takes no signal during one
        finally:
            if has_given_up := not outcome.done():
                thread = self._thread
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_GivenUp)
                )
                self.close()
                thread.join(0.2)
            self.has_given_up = has_given_up
        if has_given_up:
            raise TimeoutError
        return outcome.result()

    def close(self) -> None:
        if self._thread is not None:
            self._thread = None
            self._calls.put(None)

    def _work(self, calls: "queue.SimpleQueue[Any]") -> None:
        job = None
        try:
            self._set_up()
            while job := calls.get():
                call, outcome, _ = job
                try:
                    outcome.set_result(call())
                except (Exception, KeyboardInterrupt, SystemExit) as error:
                    outcome.set_exception(error)
        except _GivenUp:
            if job:
                job[2]()


class _GivenUp(BaseException):
    """Raised in a worker's thread."""
