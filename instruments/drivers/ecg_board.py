"""A serial ECG board that prints a value, or a time and a value, on each line."""

import contextlib
import logging
import math
import re
import time
from collections.abc import Iterator

import numpy as np
import serial

from ...channel.waveform import Array
from ..bench_file import BenchFile, EcgBoardPort
from ..scpi.session import InstrumentError
from .serial_port import PORT_ERRORS, open_port

log = logging.getLogger("galvanic")
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SETTLED_LINES, _LONGEST_LINE, _LONGEST_GAP_S = 20, 200, 5.0


def record_ecg(file: BenchFile, seconds: float) -> tuple[Array, float]:
    """The samples as the board printed them, with NaN for each line that was lost, and their rate.

    If the board falls silent or restarts, or the program is stopped, what came before is kept, with a warning.
    """
    board = file.ecg_board
    if not board:
        raise ValueError("the bench file has no [ecg_board]. Add one with its port.")
    if not 0 < seconds <= 86_400:
        raise ValueError(f"a recording lasts up to a day, and more than 0 s, not {seconds:g}. Choose another length.")
    name = f"the ECG board on {board.port}"
    with open_port(name, board, file.timeout_s) as port:
        lines = _rows(port, file.timeout_s)
        rows = _settled(lines, name, file.timeout_s)
        timed, unit_s = len(rows[0]) == 2, _SECONDS_PER[board.time_unit]
        if not (timed or board.sample_rate_hz):
            raise ValueError(f"{name} prints no times. Give sample_rate_hz under [ecg_board] in the bench file.")
        started, last, stray = time.monotonic(), rows[-1], 0
        with contextlib.suppress(KeyboardInterrupt, SystemExit, *PORT_ERRORS):
            for row in lines:
                # A time out of order is a line that lost digits, or a restart, after which no line fits again.
                if len(row) == len(last) and (not timed or 0 <= (row[0] - last[0]) * unit_s <= _LONGEST_GAP_S):
                    rows.append(last := row)
                    stray = 0
                elif not timed:  # with times, the gap shows by itself
                    rows.append([math.nan])
                else:
                    stray += bool(row)
                done_s = (last[0] - rows[0][0]) * unit_s if timed else len(rows) / (board.sample_rate_hz or 1)
                if done_s >= seconds or stray > 3 or time.monotonic() - started > 2 * seconds + file.timeout_s:
                    break
    samples, rate_hz = _on_grid(np.array(rows), board, name)
    if len(samples) < 0.98 * seconds * rate_hz:
        log.warning(
            "%s fell silent, restarted or was stopped after %.1f of %g s", name, len(samples) / rate_hz, seconds
        )
    elif not timed and time.monotonic() - started > 1.02 * seconds + 0.5:
        log.warning("%s gave fewer lines than %g a second. Without times, lost ones cannot be placed", name, rate_hz)
    samples = samples[: round(seconds * rate_hz)]
    if lost := np.count_nonzero(np.isnan(samples)):
        log.warning("%d of %d lines from %s were lost or unreadable, and are marked as gaps", lost, len(samples), name)
    return samples, rate_hz


def board_rows(file: BenchFile) -> Iterator[list[float]]:
    """The numbers on each line as it comes, and none for a line that is broken, until the board falls silent."""
    if not (board := file.ecg_board):
        raise ValueError("the bench file has no [ecg_board]. Add one with its port.")
    name = f"the ECG board on {board.port}"
    with open_port(name, board, file.timeout_s) as port:
        lines = _rows(port, file.timeout_s)
        yield from _settled(lines, name, file.timeout_s)
        with contextlib.suppress(*PORT_ERRORS):
            yield from lines
    log.warning("%s fell silent", name)


def _rows(port: serial.Serial, timeout_s: float) -> Iterator[list[float]]:
    """Each line's numbers, or none if it has anything else. It ends when the board gives no more lines."""
    pending, last_line_at = b"", time.monotonic()
    while chunk := port.read(port.in_waiting or 1):
        *lines, pending = (pending + chunk).split(b"\n")
        if len(pending) > _LONGEST_LINE:  # as at a wrong baud rate
            lines, pending = [*lines, b"?"], b""
        for line in filter(bytes.strip, lines):
            try:
                row = [float(field) for field in re.split(rb"[,;\s]+", line.strip())]
            except ValueError:
                row = []
            yield row if len(row) <= 2 and all(map(math.isfinite, row)) else []
            last_line_at = time.monotonic()
        if time.monotonic() - last_line_at > timeout_s:  # blank lines, or a trickle of bytes
            return


def _settled(lines: Iterator[list[float]], name: str, timeout_s: float) -> list[list[float]]:
    """Pass over a reset's banner and broken lines, until a run of lines is alike and in order."""
    run: list[list[float]] = []
    deadline = time.monotonic() + timeout_s
    for row in lines:
        follows = run and len(row) == len(run[-1]) and (len(row) == 1 or row[0] >= run[-1][0])
        run = [*run, row] if follows else [row] * bool(row)
        if len(run) > _SETTLED_LINES:
            return run[1:]  # the first may have lost its start
        if time.monotonic() > deadline:
            break
    raise InstrumentError(f"{name} prints no steady lines of one or two numbers. Check baud in the bench file")


def _on_grid(rows: Array, board: EcgBoardPort, name: str) -> tuple[Array, float]:
    if rows.shape[1] == 1 and board.sample_rate_hz:
        return rows[:, 0], board.sample_rate_hz
    steps_s = np.diff(rows[:, 0]) * _SECONDS_PER[board.time_unit]
    # Stamps are rounded, so one step says little. The mean of those without a loss in them says more.
    tick_s = _SECONDS_PER[board.time_unit] * (board.time_unit != "s")
    period_s = steps_s[steps_s <= max(1.5 * np.median(steps_s), np.median(steps_s) + tick_s)].mean()
    if period_s == 0 or not math.isclose(1 / period_s, board.sample_rate_hz or 1 / period_s, rel_tol=0.05):
        raise ValueError(f"the times from {name} do not match its sample_rate_hz. Check that and its time_unit.")
    lost = steps_s > max(1.5 * period_s, period_s + tick_s)
    places = np.append(0, np.cumsum(np.where(lost, np.rint(steps_s / period_s), 1))).astype(int)
    samples = np.full(places[-1] + 1, np.nan)
    samples[places] = rows[:, 1]
    return samples, float(places[-1] / steps_s.sum())
