"""Delimited text: which column is the signal, which is the time, and the reading that they give together."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ....pipeline.data.leads import folded, lead_index
from ....pipeline.ecg import Array
from ..reading import Reading, Source, kind_at
from ..timing import SECONDS_PER, Rows, by_counter, by_stamps, is_counter, rises
from .cells import date_in, name_and_unit
from .irregular import resampled, stamp_for_each_row, without_non_samples
from .metadata import PLAIN_TEXT, SPICE, Metadata, find_metadata, with_apple_decimal
from .rows import read_rows
from .structure import Column, find_table

_LONGEST_FOOTER = 100  # more unreadable lines than this at the end are time without a signal
_NO_SIGNAL = re.compile(
    r"(subject|patient|person|record|ecg)?id|subject|patient|date|label|marker|event|lo([-+]|plus|minus)?|leads?off"
)


def read_samples(source: Source, lines: list[str], more_blocks: Iterator[str], metadata: Metadata | None) -> Reading:
    """The signal in a table that begins within `lines`."""
    table = find_table(with_apple_decimal(source, lines), lines)
    metadata = metadata or find_metadata(source, lines, table)
    axes, signals = _axes_and_signals(source, table.columns, metadata)
    signal = _chosen(source, signals, metadata)
    if described := metadata.columns.get(signal.index):
        metadata = replace(metadata, sample_rate_hz=described.sample_rate_hz)
        axes = [replace(column, unit="s") for column in table.columns if column.index == described.axis]
    axis = next((column for column in axes if len(column.start)), None)

    rows, trailing = read_rows(source, chain(["\n".join(lines[table.first_row :])], more_blocks), table, signal, axis)
    rows = without_non_samples(source, rows)
    if np.isfinite(rows.values).sum() < 2:
        raise source.error(f"has under two values in its column {signal.name}", "$lead, or export it again")
    if (promised := metadata.promised_rows) not in (None, len(rows.values)):
        source.warn(f"promises {promised:,.0f} samples but holds {len(rows.values):,}; it may be cut short")
    date = metadata.date or date_in(lines[rows.lines[0] - 1][:200] if rows.lines[0] <= len(lines) else "")
    values, rate_hz = _timed(source, rows, axis, metadata) if axis else (rows.values, metadata.sample_rate_hz)
    if not (rate_hz := rate_hz or source.options.sample_rate_hz):
        cause = "only counts its rows" if axis else "has no readable times" if axes else "has no time column"
        or_unit = ", or $time_unit if that count is a time" if axis and _may_be_time(axis, metadata) else ""
        raise source.error(f"{cause} and names no sample rate", f"$sample_rate_hz{or_unit}")
    if trailing > _LONGEST_FOOTER:
        source.warn(f"ends in {trailing:,} lines without a sample, kept as a gap")
        values = np.pad(values, (0, trailing), constant_values=np.nan)
    kind, names = "capture" if metadata.scope else kind_at(rate_hz), tuple(column.name for column in signals)
    return Reading(kind, metadata.format, values, rate_hz, names, signal.name, signal.unit, date)


def _chosen(source: Source, signals: list[Column], metadata: Metadata) -> Column:
    names, units = [column.name for column in signals], [column.unit or "" for column in signals]
    lead = name_and_unit(source.options.lead)[0] if source.options.lead else metadata.usual_lead
    labels = [name_and_unit(metadata.columns[column.index].label)[0] for column in signals if metadata.columns]
    by_label = labels and (not lead or folded(lead) in map(folded, labels))
    return signals[lead_index(source.path, labels if by_label else names, lead, units)]


def _axes_and_signals(source: Source, columns: list[Column], metadata: Metadata) -> tuple[list[Column], list[Column]]:
    """The columns that may give a row's time, best first, and the signals with their names and units."""
    if metadata.columns:
        axes = []
        described = [(column, metadata.columns[column.index]) for column in columns if column.index in metadata.columns]
        signals = [replace(one, name=one.name or own.label, unit=own.unit or one.unit) for one, own in described]
    elif metadata.signal_columns:
        axes = [column for column in columns[:1] if is_counter(column.start)]
        signals = [column for column in columns if column.index in metadata.signal_columns]
        if len(signals) != len(metadata.signal_columns):
            raise source.error("lacks columns that its header lists", "export it again")
    else:
        axes = [column for column in columns if _is_axis(column, alone=len(columns) == 1)]
        if len(axes) == len(columns) and not (axes[-1].clock or axes[-1].called_time):
            axes.pop()  # a signal that happens to climb
        signals = [column for column in columns if column not in axes and not _NO_SIGNAL.fullmatch(folded(column.name))]
    if not signals:
        raise source.error("has no column of samples, only times or labels", "export it again with the signal")
    names = metadata.names if len(metadata.names) == len(signals) else [column.name for column in signals]
    shared_unit = metadata.units[0] if len(set(metadata.units)) == 1 else ""
    units = metadata.units if len(metadata.units) == len(signals) else [shared_unit] * len(signals)
    return sorted(axes, key=_rank), [
        replace(column, name=name or f"signal {number}", unit=column.unit or unit or None)
        for number, (column, name, unit) in enumerate(zip(signals, names, units, strict=True), 1)
    ]


def _is_axis(column: Column, alone: bool) -> bool:
    climbs = not (alone or column.called_signal) and (rises(column.start) or is_counter(column.start))
    return column.clock or column.called_time or climbs


def _rank(axis: Column) -> tuple[bool, ...]:
    """A device's own times are finer than the clock of the computer that logged them, and a counter gives no rate."""
    timed = axis.unit in SECONDS_PER
    return (_counts_rows(axis), not (rises(axis.start) or axis.clock), not timed, not axis.clock, not axis.called_time)


def _counts_rows(axis: Column) -> bool:
    return not axis.clock and axis.unit not in SECONDS_PER and is_counter(axis.start)


def _may_be_time(counter: Column, metadata: Metadata) -> bool:
    return metadata.format == PLAIN_TEXT and (counter.called_time or not counter.name)


def _timed(source: Source, rows: Rows, axis: Column, metadata: Metadata) -> tuple[Array, float | None]:
    """The values on an even grid of time, and its rate."""
    time_unit = source.options.time_unit
    if axis.sparse and np.isnan(rows.stamps).any():
        rows = stamp_for_each_row(source, rows)
    elif not _counts_rows(axis):
        rows = resampled(source, rows, metadata.format == SPICE)
    if _counts_rows(axis) and not (time_unit and _may_be_time(axis, metadata)):
        return by_counter(source, rows), metadata.sample_rate_hz
    stated = "s" if axis.clock else axis.unit if axis.unit in SECONDS_PER else "s" if metadata.scope else None
    if stated and time_unit not in (None, stated) and not axis.clock:
        source.warn(f"gives its times in {stated}, which is used in place of {time_unit}")
    return by_stamps(source, rows, stated or time_unit, metadata.sample_rate_hz)
