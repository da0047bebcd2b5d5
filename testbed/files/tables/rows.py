"""The numbers in a table's rows. numpy reads each block that is regular, and the others are read line by line."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ..reading import Source
from ..timing import Rows
from .cells import PADDING, clock_seconds, is_number, number
from .dialect import split
from .structure import Column, Table

_NO_READING = 1e30  # instruments write 9.9e37 for a value that they do not have
_OUTCOMES = {
    "unreadable": "that cannot be read and give no sample",
    "missing": "without a value, kept as gaps",
    "lead off": "that mark a lead as off and give no time",
    "empty": "of bare delimiters, left out",
}
Faults = defaultdict[str, list[int]]  # for each outcome, the indices of its lines in a block


def read_rows(
    source: Source, blocks: Iterable[str], table: Table, signal: Column, axis: Column | None
) -> tuple[Rows, int]:
    """The rows of `blocks`, which begin at the table's first, and the number of unreadable lines after the last.

    An unreadable value is a gap. A row without its stamp is left out, and the stamps around it show the gap.
    """
    parts: list[Rows] = []
    totals: Counter[str] = Counter()
    examples: dict[str, str] = {}
    first_line, count, end, trailing = table.first_row + 1, 0, 0, 0
    for block in blocks:
        lines, faults = table.dialect.plain(block).removesuffix("\n").split("\n"), Faults(list, unreadable=[])
        rows = _at_once(lines, table, signal, axis) or _by_line(lines, table, signal, axis, faults)
        is_readable, is_known = ~np.isin(rows.lines, faults["unreadable"]), np.abs(rows.values) < _NO_READING
        faults["missing"] = rows.lines[is_readable & ~is_known].tolist()
        for fault, found in faults.items():
            totals[fault] += len(found)
            if found and fault not in examples:
                examples[fault] = f"line {first_line + found[0]}: " + repr(block.split("\n")[found[0]].strip()[:40])
        last_line = -1
        if len(readable := np.flatnonzero(is_readable)):
            end, last_line, trailing = count + readable[-1] + 1, rows.lines[readable[-1]], 0
        trailing += sum(line > last_line for line in faults["unreadable"] + faults["lead off"])
        count += len(rows.values)
        if totals["unreadable"] > max(5, count / 20):
            remedy = "$decimal if its decimal mark was mistaken, or $lines to say where its rows are"
            raise source.error(f"has many rows that cannot be read, from {examples['unreadable']}", remedy)
        values = np.where(is_known, rows.values, np.nan).astype(np.float32)
        parts.append(Rows(values, rows.stamps, rows.lines.astype(np.uint32) + first_line))
        first_line += len(lines) - (not block.endswith("\n"))
    for fault, example in examples.items():
        source.warn(f"has {totals[fault]:,} row(s) {_OUTCOMES[fault]}, from {example}")
    return Rows(*(np.concatenate(part)[:end] for part in zip(*parts, strict=True))), trailing


def _at_once(lines: list[str], table: Table, signal: Column, axis: Column | None) -> Rows | None:
    delimiter = None if table.dialect.delimiter == " " else table.dialect.plain_delimiter
    # Naming a type for every cell makes numpy check the width of each row, which `usecols` would not.
    wanted = [column.index for column in (signal, axis) if column]
    dtype = np.dtype([(f"f{index}", "f8" if index in wanted else "U1") for index in range(table.width)])
    clock: dict = {axis.index: clock_seconds} if axis and axis.clock else {}
    try:
        cells = np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, converters=clock, quotechar='"', ndmin=1)
    except ValueError:
        return None
    indices = np.arange(len(lines)) if len(cells) == len(lines) else np.flatnonzero(list(map(bool, lines)))
    stamps = cells[f"f{axis.index}"].copy() if axis else np.empty(0)
    is_regular = len(cells) == len(indices) and (np.abs(stamps) < _NO_READING).all()
    return Rows(cells[f"f{signal.index}"], stamps, indices) if is_regular else None


def _by_line(lines: list[str], table: Table, signal: Column, axis: Column | None, faults: Faults) -> Rows:
    read_stamp = clock_seconds if axis and axis.clock else number
    rows: list[tuple[float, float | None, int]] = []
    delimiter, blank = table.dialect.plain_delimiter, PADDING + table.dialect.plain(",;|")
    first_narrowed = len(lines) - _narrowed_count(lines, table)
    for index, line in enumerate(lines):
        if not line.strip(blank) and line != '""':  # pandas writes this for a lone missing value
            if not axis and line.strip(PADDING):
                faults["empty"].append(index)
            continue
        cells = split(line, delimiter)
        is_full = len(cells) >= table.filled or index >= first_narrowed
        intact = is_full and not any(map(is_number, cells[table.widest :]))
        lead_off = not intact and bool(cells[-1].strip()) and math.isnan(number(cells[-1]) or 0)
        value = number(cells[signal.index]) if intact and signal.index < len(cells) else math.nan if lead_off else None
        stamp: float | None = 0.0
        if axis:
            cell = cells[axis.index] if axis.index < len(cells) and (intact or axis.clock) else ""
            stamp = read_stamp(cell)
            if axis.sparse and intact and not cell.strip(PADDING):  # within a packet
                stamp = math.nan
            elif stamp is None or not abs(stamp) < _NO_READING:
                faults["lead off" if lead_off else "unreadable"].append(index)
                continue
        rows.append((math.nan if value is None else value, stamp, index))
        if value is None:
            faults["unreadable"].append(index)
    values, stamps, indices = np.array(rows).reshape(-1, 3).T
    return Rows(values, stamps.copy() if axis else np.empty(0), indices.astype(int))


def _narrowed_count(lines: list[str], table: Table) -> int:
    """How many closing lines lack columns that have ended. A line that was cut short stands alone."""
    widths: list[int] = []
    for line in reversed(lines):
        width = len(split(line, table.dialect.plain_delimiter)) if line else widths[-1] if widths else 0
        if width >= table.filled or (widths and width < widths[-1]):
            break
        widths.append(width)
    return len(widths) if sum(map(bool, widths)) >= 3 else 0
