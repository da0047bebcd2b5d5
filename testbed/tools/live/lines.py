"""ECG from lines of numbers as they come, from standard input or a serial board."""

import logging
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, repeat
from typing import BinaryIO

import numpy as np

from ....instruments.drivers.ecg_board import SECONDS_PER, Clock, Row, check_rate, parse_rows
from ....pipeline.ecg import Ecg
from ...files import ReadOptions

log = logging.getLogger("galvanic")
_FIRST_ROWS, _MOST_HEADER_LINES, _LONGEST_LINE, _ROWS_AT_ONCE = 100, 1000, 10_000, 10
_LONGEST_MESSAGE = 10  # lines that a board may print between two timed samples
_LONGEST_GAP_S = 10.0  # a longer jump in the times is shown as this


def text_rows(source: BinaryIO, decimal: str | None) -> Iterator[Row]:
    return parse_rows(iter(partial(source.readline, _LONGEST_LINE), b""), decimal)


def pieces_of(rows: Iterable[Row], options: ReadOptions, name: str) -> Iterator[Ecg]:
    """A row is a value, or a time and values. A row that was lost or is unreadable is a gap."""
    options.check_suit_a_stream(name)
    check_rate(options.sample_rate_hz, name, "Correct --sample-rate, which is in Hz")
    rows = iter(rows)
    first = _first_rows(rows, name)
    table = np.array([row for row in first if row])
    width, steps = table.shape[1], np.diff(table[:, 0])
    clock = Clock.of(table[:, 0]) if width > 1 and np.mean(steps >= 0) > 0.95 and np.nansum(steps) > 0 else None
    columns, lead = range(bool(clock), width), options.lead or "1"
    if not (lead.isdecimal() and 1 <= int(lead) <= len(columns)):
        raise ValueError(f"{name} has {len(columns)} signals, and no {lead}. Give --lead a number from 1.")
    rate_hz = options.sample_rate_hz or _rate_hz(clock, options.time_unit, name)
    samples = _samples(chain(first, rows), width, columns[int(lead) - 1], clock, rate_hz)
    while piece := list(islice(samples, _ROWS_AT_ONCE)):
        yield Ecg(np.array(piece), rate_hz)


def _first_rows(rows: Iterator[Row], name: str) -> list[Row]:
    """The first rows of one width past any header, with the unreadable lines among them."""
    first: list[Row] = []
    for row in islice(rows, _MOST_HEADER_LINES + _FIRST_ROWS):
        first = [*first, row] if first and len(row) in (0, len(first[0])) else [row] * bool(row)
        if sum(map(bool, first)) == _FIRST_ROWS:
            return first
    raise ValueError(f"{name} gave no {_FIRST_ROWS} lines of numbers in a row. Send a value, or a time and a value.")


def _rate_hz(clock: Clock | None, unit: str | None, name: str) -> float:
    if clock is None:
        raise ValueError(f"{name} gives no times and no sample rate. Pass --sample-rate.")
    if unit is None and clock.period == 1:
        raise ValueError(f"the first column of {name} may count samples or milliseconds. Pass --sample-rate.")
    for seconds in [SECONDS_PER[unit]] if unit else SECONDS_PER.values():
        # The range spans three decades, so that only one unit of time can fit.
        if clock.period > 0 and 40 <= (rate_hz := 1 / (clock.period * seconds)) < 40_000:
            log.info("by its times, %s comes at %.4g Hz", name, rate_hz)
            return rate_hz
    raise ValueError(
        f"the times of {name} give no sample rate from 40 to 40,000 Hz. Pass --sample-rate, or check --time-unit."
    )


def _samples(rows: Iterable[Row], width: int, column: int, clock: Clock | None, rate_hz: float) -> Iterator[float]:
    """An unreadable line is a missing sample, unless it is part of a short message across which the times run on.

    The gap is given as the lines come, because a later time that would show its length may never arrive.
    """
    last_time, unreadable, filled = math.nan, 0, 0
    for row in rows:
        if len(row) != width or (clock and not math.isfinite(row[0])):
            unreadable += 1
            if not clock or unreadable > _LONGEST_MESSAGE:
                yield from repeat(math.nan, unreadable - filled)
                filled = unreadable
            continue
        if clock and (step := row[0] - last_time) > clock.longest_step:
            lost = min(step / clock.period - 1, _LONGEST_GAP_S * rate_hz)
            yield from repeat(math.nan, round(lost) - filled)
        yield row[column] if abs(row[column]) < 1e30 else math.nan
        last_time, unreadable, filled = row[0], 0, 0
    yield from repeat(math.nan, unreadable - filled)
