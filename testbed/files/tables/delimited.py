"""Delimited text: which column is the signal, which is the time, and the reading that they give together."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ....pipeline.data.physionet import folded, lead_index
from ..channels.responses import read_response, response_opening
from ..errors import check_line_count
from ..reading import Reading, ReadOptions, kind_at
from ..text import Warn, text_blocks
from ..timing import Timing, counted, counts, rises, stamped, with_gaps
from .cells import SECONDS_PER, date_in, name_and_unit
from .irregular import evened, samples_alone, stamp_for_each_row
from .metadata import APPLE_WATCH, PLAIN_TEXT, SPICE, Facts, find_facts, recognised
from .rows import Rows, read_rows
from .structure import Column, Layout, find_layout

_NO_SIGNAL = re.compile(
    r"(subject|patient|person|record|ecg)?id|subject|patient|date|label|marker|event|lo([-+]|plus|minus)?|leads?off"
)


def read_delimited(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    check_line_count(path)
    return read_table(path, text_blocks(path, options.encoding, warn), options, warn)


def read_table(path: Path, blocks: Iterator[str], options: ReadOptions, warn: Warn) -> Reading:
    """The table in `blocks` of whole lines."""
    export = recognised(path, blocks, warn)
    lines = export.first_block.split("\n")
    if not export.facts and (opening := response_opening(path, lines, options.decimal)):
        return read_response(path, lines, export.more_blocks, opening, options, warn)
    layout = find_layout(path, lines, options.decimal or _apple_decimal(lines), warn)
    facts = export.facts or find_facts(path, lines, layout)
    axes, signals = _sorted_columns(path, layout, facts)
    names = [column.name for column in signals]
    signal = _chosen(path, signals, facts, options.lead)
    if stated := facts.stated.get(signal.index):
        facts = replace(facts, sample_rate_hz=stated.sample_rate_hz)
        axes = [replace(column, unit="s") for column in layout.columns if column.index == stated.axis]
    axis = next((column for column in axes if len(column.start)), None)

    blocks = chain(["\n".join(lines[layout.first_row :])], export.more_blocks)
    rows = samples_alone(path, read_rows(path, blocks, layout, signal, axis, warn), warn)
    if np.isfinite(rows.values).sum() < 2:
        raise ValueError(f"{path} has under two values in its column {signal.name}. Pass --lead, or export it again.")
    if facts.promised_rows not in (None, len(rows.values)):
        warn(f"{path} promises {facts.promised_rows:,.0f} samples but holds {len(rows.values):,}; it may be cut short.")
    first_line = rows.lines[0]
    if axis and axis.sparse and np.isnan(rows.stamps).any():
        rows = stamp_for_each_row(path, rows)
    elif axis and not _is_counter(axis):
        rows = evened(path, rows, facts.format == SPICE, warn)
    timing = _timing(path, rows, axis, facts, options, warn)
    rate_hz = timing.sample_rate_hz or facts.sample_rate_hz or options.sample_rate_hz
    if rate_hz is None:
        remedy = ", or --time-unit if that count is a time" if axis and _may_be_time(axis, facts) else ""
        cause = "only counts its rows" if axis else "has no readable times" if axes else "has no time column"
        raise ValueError(f"{path} {cause} and names no sample rate. Pass --sample-rate{remedy}.")
    if facts.sample_rate_hz and abs(facts.sample_rate_hz / rate_hz - 1) > 0.01:
        warn(
            f"{path} names a rate of {facts.sample_rate_hz:g} Hz; its time column gives {rate_hz:g} Hz, which is used."
        )
    values = with_gaps(path, rows.values, timing, rows.lines, warn)
    date = facts.date or date_in(lines[first_line - 1][:200] if first_line <= len(lines) else "")
    kind = "capture" if facts.scope else kind_at(rate_hz)
    return Reading(kind, facts.format, values, rate_hz, tuple(names), signal.name, signal.unit, date)


def _chosen(path: Path, signals: list[Column], facts: Facts, lead: str | None) -> Column:
    names, units = [column.name for column in signals], [column.unit or "" for column in signals]
    lead = name_and_unit(lead)[0] if lead else facts.usual_lead
    labels = [name_and_unit(facts.stated[column.index].label)[0] for column in signals] if facts.stated else []
    by_label = labels and (not lead or folded(lead) in map(folded, labels))
    return signals[lead_index(labels if by_label else names, lead, path, units=units)]


def _apple_decimal(lines: list[str]) -> str | None:
    """An Apple Watch export has one column, so a comma in its rows is a decimal mark."""
    if not APPLE_WATCH.search("\n".join(lines[:15])):
        return None
    rows = [line for line in lines[:1000] if re.fullmatch(r'"?-?\d+([.,]\d+)?"?[,;\t ]*', line)]
    return None if not rows else "," if any(re.search(r"\d,\d", row) for row in rows) else "."


def _sorted_columns(path: Path, layout: Layout, facts: Facts) -> tuple[list[Column], list[Column]]:
    """The columns that place a row in time, best first, and the signals with their names and units."""
    columns = layout.columns
    if facts.stated:
        axes = []
        signals = [
            replace(column, name=column.name or stated.label, unit=stated.unit or column.unit)
            for column in columns
            if (stated := facts.stated.get(column.index))
        ]
    elif facts.places:
        signals = [column for column in columns if column.index in facts.places]
        axes = [column for column in columns[:1] if counts(column.start)]
        if len(signals) != len(facts.places):
            raise ValueError(f"{path} lacks columns that its header lists. Export it again.")
    else:
        axes = [column for column in columns if _is_axis(column, alone=len(columns) == 1)]
        if len(axes) == len(columns) and not (axes[-1].clock or axes[-1].called_time):
            axes.pop()  # a signal that happens to climb
        signals = [column for column in columns if column not in axes and not _NO_SIGNAL.fullmatch(folded(column.name))]
    if not signals:
        raise ValueError(f"{path} has no column of samples, only times or labels. Export it again with the signal.")
    names = facts.names if len(facts.names) == len(signals) else [column.name for column in signals]
    shared_unit = facts.units[0] if len(set(facts.units)) == 1 else ""
    units = facts.units if len(facts.units) == len(signals) else [shared_unit] * len(signals)
    signals = [
        replace(column, name=name or f"signal {number}", unit=column.unit or unit or None)
        for number, (column, name, unit) in enumerate(zip(signals, names, units, strict=True), 1)
    ]
    return sorted(axes, key=_rank), signals


def _is_axis(column: Column, alone: bool) -> bool:
    if column.clock or column.called_time:
        return True
    return not (alone or column.called_signal) and (rises(column.start) or counts(column.start))


def _rank(axis: Column) -> tuple[bool, ...]:
    """A device's own times are finer than the clock of the computer that logged them, and a counter gives no rate."""
    timed = axis.unit in SECONDS_PER
    return (_is_counter(axis), not (rises(axis.start) or axis.clock), not timed, not axis.clock, not axis.called_time)


def _is_counter(axis: Column) -> bool:
    return not axis.clock and axis.unit not in SECONDS_PER and counts(axis.start)


def _may_be_time(counter: Column, facts: Facts) -> bool:
    return facts.format == PLAIN_TEXT and (counter.called_time or not counter.name)


def _timing(path: Path, rows: Rows, axis: Column | None, facts: Facts, options: ReadOptions, warn: Warn) -> Timing:
    if axis is None:
        return Timing(None)
    if _is_counter(axis) and not (options.time_unit and _may_be_time(axis, facts)):
        return counted(path, rows.stamps, rows.lines, warn)
    stated = "s" if axis.clock else axis.unit if axis.unit in SECONDS_PER else "s" if facts.scope else None
    if stated and options.time_unit not in (None, stated) and not axis.clock:
        warn(f"{path} gives its times in {stated}, which is used in place of {options.time_unit}.")
    known_hz = facts.sample_rate_hz or options.sample_rate_hz
    return stamped(path, rows.stamps, rows.lines, stated or options.time_unit, known_hz, warn)
