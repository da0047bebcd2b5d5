"""A serial ECG board that prints a value, or a time and a value, on each line, and the parser of such lines."""

import contextlib
import logging
import math
import re
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import serial

from ...channel.waveform import Array
from ..bench_file import BenchFile, EcgBoardPort
from ..scpi.session import InstrumentError
from .serial_port import PORT_ERRORS, open_port

log = logging.getLogger("galvanic")
Row = list[float]  # the numbers on a line, or none if it is unreadable
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SLOWEST_HZ, _FASTEST_HZ = 40, 50_000
_SETTLED_LINES, _MOST_BLANK_LINES, _LONGEST_LINE, _LONGEST_GAP_S = 20, 10, 200, 5.0


class Clock(NamedTuple):
    """The sample period that a column of time stamps shows, and the longest step that loses no sample, in its unit."""

    period: float
    longest_step: float

    @classmethod
    def of(cls, stamps: Array) -> "Clock":
        """Stamps are rounded, so the period is the mean of the steps that hold no loss."""
        steps = np.diff(stamps)
        resolution = float(np.all(steps == np.rint(steps)) and np.ptp(steps) > 0)
        median = float(np.nanmedian(steps))
        period = float(steps[(steps >= 0) & (steps <= max(1.5 * median, median + resolution))].mean())
        return cls(period, max(1.5 * period, period + resolution))


def parse_rows(lines: Iterable[bytes], decimal: str | None = None) -> Iterator[Row]:
    """A few blank lines are only spacing. The rest of a longer run of them count as unreadable."""
    separators = re.compile(rb"[;\s]+" if decimal == "," else rb"[,;\s]+")
    blanks = 0
    for line in (line.strip(b" \t\r\n,;") for line in lines):
        blanks = 0 if line else blanks + 1
        if line or blanks > _MOST_BLANK_LINES:
            try:
                yield [float(field.replace(b",", b".")) for field in separators.split(line)]
            except ValueError:
                yield []


def check_rate(rate_hz: float | None, name: str, remedy: str) -> None:
    if rate_hz and not _SLOWEST_HZ <= round(rate_hz) <= _FASTEST_HZ:
        usual = f"an ECG is sampled at {_SLOWEST_HZ} to {_FASTEST_HZ:,} Hz"
        raise ValueError(f"{name} would come at {rate_hz:g} Hz, but {usual}. {remedy}.")


def record_ecg(file: BenchFile, seconds: float) -> tuple[Array, float]:
    """The samples as the board printed them, with NaN for each line that was lost, and their rate.

    If the board falls silent or restarts, or the program is stopped, what came before is kept, with a warning.
    """
    board, name = _board(file)
    if not 0 < seconds <= 86_400:
        raise ValueError(f"a recording lasts up to a day, and more than 0 s, not {seconds:g}. Choose another length.")
    with open_port(name, board, file.timeout_s) as port:
        rows, later_rows = _settled_rows(port, name, file.timeout_s)
        timed, unit_s = len(rows[0]) == 2, SECONDS_PER[board.time_unit]
        if not (timed or board.sample_rate_hz):
            raise ValueError(f"{name} prints no times. Give sample_rate_hz under [ecg_board] in the bench file.")
        started, last, out_of_order = time.monotonic(), rows[-1], 0
        with contextlib.suppress(KeyboardInterrupt, SystemExit, *PORT_ERRORS):
            for row in later_rows:
                # A time out of order is a line that lost digits, or a restart, after which no line fits again.
                if len(row) == len(last) and (not timed or 0 <= (row[0] - last[0]) * unit_s <= _LONGEST_GAP_S):
                    rows.append(last := row)
                    out_of_order = 0
                elif not timed:  # with times, the gap shows by itself
                    rows.append([math.nan])
                else:
                    out_of_order += bool(row)
                done_s = (last[0] - rows[0][0]) * unit_s if timed else len(rows) / (board.sample_rate_hz or 1)
                if done_s >= seconds or out_of_order > 3 or time.monotonic() - started > 2 * seconds + file.timeout_s:
                    break
    samples, rate_hz = _on_grid(np.array(rows), board, name)
    if (recorded_s := len(samples) / rate_hz) < 0.98 * seconds:
        log.warning("%s fell silent, restarted or was stopped after %.1f of %g s", name, recorded_s, seconds)
    elif not timed and time.monotonic() - started > 1.02 * seconds + 0.5:
        log.warning("%s gave fewer lines than %g a second. Without times, lost ones cannot be placed", name, rate_hz)
    samples = samples[: round(seconds * rate_hz)]
    if lost := np.count_nonzero(np.isnan(samples)):
        log.warning("%d of %d lines from %s were lost or unreadable, and are marked as gaps", lost, len(samples), name)
    return samples, rate_hz


def board_rows(file: BenchFile) -> Iterator[Row]:
    """Each line as it comes, until the board falls silent."""
    board, name = _board(file)
    with open_port(name, board, file.timeout_s) as port:
        rows, later_rows = _settled_rows(port, name, file.timeout_s)
        yield from rows
        with contextlib.suppress(*PORT_ERRORS):
            yield from later_rows
    log.warning("%s fell silent", name)


def _board(file: BenchFile) -> tuple[EcgBoardPort, str]:
    if not (board := file.ecg_board):
        raise ValueError("the bench file has no [ecg_board]. Add one with its port.")
    name = f"the ECG board on {board.port}"
    check_rate(board.sample_rate_hz, name, "Correct its sample_rate_hz in the bench file")
    return board, name


def _lines(port: serial.Serial, timeout_s: float) -> Iterator[bytes]:
    """The lines until none has come for `timeout_s`. Blank lines and a trickle of bytes do not count."""
    pending, last_line_at = b"", time.monotonic()
    while time.monotonic() - last_line_at <= timeout_s and (chunk := port.read(port.in_waiting or 1)):
        *lines, pending = (pending + chunk).split(b"\n")
        if len(pending) > _LONGEST_LINE:  # as at a wrong baud rate
            lines, pending = [*lines, b"?"], b""
        yield from lines
        if any(map(bytes.strip, lines)):
            last_line_at = time.monotonic()


def _settled_rows(port: serial.Serial, name: str, timeout_s: float) -> tuple[list[Row], Iterator[Row]]:
    """The first run of rows that are alike and in order, past a reset's banner, and the rows that follow it."""
    rows = (
        row if len(row) <= 2 and all(map(math.isfinite, row)) else [] for row in parse_rows(_lines(port, timeout_s))
    )
    run: list[Row] = []
    deadline = time.monotonic() + timeout_s
    for row in rows:
        follows = run and len(row) == len(run[-1]) and (len(row) == 1 or row[0] >= run[-1][0])
        run = [*run, row] if follows else [row] * bool(row)
        if len(run) > _SETTLED_LINES:
            return run[1:], rows  # the first may have lost its start
        if time.monotonic() > deadline:
            break
    raise InstrumentError(f"{name} prints no steady lines of one or two numbers. Check baud in the bench file")


def _on_grid(rows: Array, board: EcgBoardPort, name: str) -> tuple[Array, float]:
    if rows.shape[1] == 1 and board.sample_rate_hz:
        return rows[:, 0], board.sample_rate_hz
    clock, steps, unit_s = Clock.of(rows[:, 0]), np.diff(rows[:, 0]), SECONDS_PER[board.time_unit]
    if not clock.period or (board.sample_rate_hz and abs(clock.period * unit_s * board.sample_rate_hz - 1) > 0.05):
        raise ValueError(f"the times from {name} do not match its sample_rate_hz. Check that and its time_unit.")
    check_rate(1 / (clock.period * unit_s), name, "Check its time_unit in the bench file")
    indices = np.append(0, np.cumsum(np.where(steps > clock.longest_step, np.rint(steps / clock.period), 1)))
    samples = np.full(int(indices[-1]) + 1, np.nan)
    samples[indices.astype(int)] = rows[:, 1]
    return samples, float(indices[-1] / (steps * unit_s).sum())
