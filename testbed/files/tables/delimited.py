"""Delimited text: which column is the signal, which is the time, and the reading that they give together."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ....pipeline.data.leads import folded, lead_index
from ....pipeline.ecg import Array
from ..reading import Reading, Source, kind_at
from ..timing import SECONDS_PER, Rows, by_counter, by_stamps, in_bursts, is_counter, rises
from .cells import date_in, name_and_unit
from .irregular import resampled, stamp_for_each_row, without_non_samples
from .metadata import PLAIN_TEXT, SPICE, Metadata, find_metadata, with_apple_decimal
from .rows import read_rows
from .streams import find_streams, one_stream
from .structure import Column, Table, find_table

_LONGEST_FOOTER = 100  # more unreadable lines than this at the end are time without a signal
_MOST_LEADS = 32
_TRIGGER = re.compile("trig|marker|ttl", re.IGNORECASE)
_NO_SIGNAL = re.compile(
    r"(subject|patient|person|record|ecg)?id|subject|patient|date|label|marker|event|lo([-+]|plus|minus)?|leads?off"
)


def read_samples(source: Source, lines: list[str], more_blocks: Iterator[str], metadata: Metadata | None) -> Reading:
    """The signal in a table that begins within `lines`."""
    table = find_table(with_apple_decimal(source, lines), lines)
    if not (streams := find_streams(lines, table)):
        return _read_signal(source, lines, more_blocks, table, metadata)
    (column, names), lead = streams, source.options.lead
    # The lead names a stream, unless it can only be meant for a column.
    is_column = folded(lead or "") not in map(folded, names) and (
        len(names) == 1 or any(folded(lead or "") == folded(column.name) for column in table.columns)
    )
    name = names[lead_index(source.path, names, None if is_column else lead)]
    lines, more_blocks = one_stream(source, lines, more_blocks, table, column, name)
    source = source if is_column else replace(source, options=source.options.changed({"lead": None}))
    reading = _read_signal(source, lines, more_blocks, find_table(source, lines), metadata)
    return replace(reading, channels=names, channel=name) if len(reading.channels) == 1 < len(names) else reading


def _read_signal(
    source: Source, lines: list[str], more_blocks: Iterator[str], table: Table, metadata: Metadata | None
) -> Reading:
    metadata = metadata or find_metadata(source, lines, table)
    axes, signals = _axes_and_signals(source, table, metadata)
    signal = _chosen(source, signals, metadata)
    if described := metadata.columns.get(signal.index):
        metadata = replace(metadata, sample_rate_hz=described.sample_rate_hz)
        if not source.options.time_column:
            axes = [replace(one, unit=described.axis_unit) for one in table.columns if one.index == described.axis]
    axis = _best_axis(axes, metadata.sample_rate_hz or source.options.sample_rate_hz)

    rows, trailing = read_rows(source, chain(["\n".join(lines[table.first_row :])], more_blocks), table, signal, axis)
    rows = without_non_samples(source, rows)
    if np.isfinite(rows.values).sum() < 2:
        raise source.error(f"has under two values in its column {signal.name}", "$lead or $signal_column")
    if (promised := metadata.promised_rows) not in (None, len(rows.values)) and not _is_part(source):
        source.warn(f"promises {promised:,.0f} samples but holds {len(rows.values):,}; it may be cut short")
    date = metadata.date or date_in(lines[rows.lines[0] - 1][:200] if rows.lines[0] <= len(lines) else "")
    values, rate_hz = _timed(source, rows, axis, metadata) if axis else (rows.values, metadata.sample_rate_hz)
    if not (rate_hz := rate_hz or source.options.sample_rate_hz):
        cause = "only counts its rows" if axis else "has no readable times" if axes else "has no time column"
        or_unit = ", or $time_unit if that count is a time" if axis and _may_be_time(axis, metadata) else ""
        or_column = ", or $time_column if it has one" if not axes and len(signals) > 1 else ""
        raise source.error(f"{cause} and names no sample rate", f"$sample_rate_hz{or_unit}{or_column}")
    if trailing > _LONGEST_FOOTER:
        source.warn(f"ends in {trailing:,} lines without a sample, kept as a gap")
        values = np.pad(values, (0, trailing), constant_values=np.nan)
    kind, names = "capture" if metadata.scope else kind_at(rate_hz), tuple(column.name for column in signals)
    return Reading(kind, metadata.format, values, rate_hz, names, signal.name, signal.unit, date)


def _is_part(source: Source) -> bool:
    return bool(source.options.first_line or source.options.last_line)


def _best_axis(axes: list[Column], known_hz: float | None) -> Column | None:
    """Where the stamps come in bursts, a device's counter shows lost samples better than they do."""
    axes = [axis for axis in axes if len(axis.start)]
    counter = next((axis for axis in axes if _counts_rows(axis) and np.diff(axis.start).min() < 0), None)
    return counter if counter and known_hz and in_bursts(axes[0].start) else next(iter(axes), None)


def _chosen(source: Source, signals: list[Column], metadata: Metadata) -> Column:
    if source.options.signal_column:
        if source.options.lead and folded(name_and_unit(source.options.lead)[0]) != folded(signals[0].name):
            raise source.error("is given both a lead and a signal column", "leave one of them out")
        return signals[0]
    if not (source.options.lead or metadata.usual_lead):
        _check_runs_down(source, signals)
        signals = [column for column in signals if not _TRIGGER.search(column.name)] or signals
    names, units = [column.name for column in signals], [column.unit or "" for column in signals]
    lead = name_and_unit(source.options.lead)[0] if source.options.lead else metadata.usual_lead
    labels = [name_and_unit(metadata.columns[column.index].label)[0] for column in signals if metadata.columns]
    by_label = labels and (not lead or folded(lead) in map(folded, labels))
    return signals[lead_index(source.path, labels if by_label else names, lead, units)]


def _check_runs_down(source: Source, signals: list[Column]) -> None:
    """Refuse columns that are successive samples of one signal, in which a value is most like the one to its right."""
    signals = [column for column in signals if len(column.start)]
    count = min((len(column.start) for column in signals), default=0)
    if len(signals) < 2 or count < 8:
        return
    cells = np.column_stack([column.start[:count] for column in signals])
    across, down = np.abs(np.diff(cells, axis=1)).mean(), np.abs(np.diff(cells, axis=0)).mean()
    # Leads that are alike pass the first test too, but then one row's end lies no nearer the next row's start.
    wraps = np.abs(cells[1:, 0] - cells[:-1, -1]).mean() < 0.75 * down
    if across < 0.75 * down and (wraps or (len(signals) > _MOST_LEADS and 2 * across < down)):
        columns = f"{signals[0].index + 1}-{signals[-1].index + 1}"
        remedy = f"if they are one signal, $signal_column {columns}. If each column is a signal, $lead"
        raise source.error(f"seems to hold {len(signals)} successive samples in each row", remedy)


def _column(source: Source, table: Table, wanted: str) -> Column:
    """The column with that heading, or with that number from 1 among all the columns."""
    named = {column.index: column for column in table.columns}
    names = [named[index].name if index in named else "" for index in range(table.width)]
    names = [name or f"column {number}" for number, name in enumerate(names, 1)]
    index = lead_index(source.path, names, name_and_unit(wanted)[0], noun="column")
    if index not in named or not len(named[index].start):
        raise source.error(f"has no numbers or times in column {index + 1}", "name another column")
    return named[index]


def _axes_and_signals(source: Source, table: Table, metadata: Metadata) -> tuple[list[Column], list[Column]]:
    """The columns that may give a row's time, best first, and the signals. The options' own choices come first."""
    time, signal = source.options.time_column, source.options.signal_column
    axis = _column(source, table, time) if time and time.lower() != "none" else None
    chosen = _column(source, table, signal) if signal else None
    if chosen and (chosen is axis or chosen.clock):
        raise source.error(f"has times in column {chosen.index + 1}", "$signal_column with another column")
    axes, signals = _recognised(source, table.columns, metadata, axis, chosen)
    if chosen:
        own = replace(chosen, name=chosen.name or f"column {chosen.index + 1}")
        signals = [next((column for column in signals if column.index == chosen.index), own)]
    if not signals:
        raise source.error("has no column of samples, only times or labels", "$signal_column if it has one")
    return ([replace(axis, is_named_time=True)] if axis else []) if time else axes, signals


def _recognised(
    source: Source, columns: list[Column], metadata: Metadata, axis: Column | None, signal: Column | None
) -> tuple[list[Column], list[Column]]:
    """The time columns and the signals with their names and units, as the file shows them."""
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
        axes = [one for one in columns if one is axis or (one is not signal and _is_axis(one, len(columns) == 1))]
        if len(axes) == len(columns) and not (axes[-1].clock or axes[-1].called_time or axes[-1] is axis):
            axes.pop()  # a signal that happens to climb
        signals = [column for column in columns if column not in axes and not _NO_SIGNAL.fullmatch(folded(column.name))]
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
    return counter.is_named_time or (metadata.format == PLAIN_TEXT and (counter.called_time or not counter.name))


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
