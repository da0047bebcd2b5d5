"""The structure of a table in a text file: where its rows begin, and what its columns are called."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from ....pipeline.ecg import Array
from ..errors import NoTable
from ..reading import MAX_COLUMNS, Source
from ..timing import SECONDS_PER
from .cells import PADDING, TIME_NAME, clock_seconds, is_number, is_time_name, name_and_unit, number, unit_named
from .dialect import Dialect, find_dialect, split

_SAMPLE_ROWS = 1000
_DIGIT = re.compile(r"\d")
_SIGNAL = re.compile(r"e[ck]g|^(ch|channel) ?\d", re.IGNORECASE)
_IN_UNITS_ROW = re.compile(r"[-=]*|sequence|value|voltage|([ymd/.-]+ )?(hh:)?mm:ss.*|[\d.]+ sec", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str  # empty where the file gives none
    unit: str | None
    start: Array  # its first values
    clock: bool = False
    sparse: bool = False  # most of its cells are empty, as where only a packet's first sample has a stamp
    is_named_time: bool = False  # by the options

    @property
    def called_time(self) -> bool:
        return not self.called_signal and is_time_name(self.name)

    @property
    def called_signal(self) -> bool:
        named = bool(_SIGNAL.search(self.name)) and not (self.unit in SECONDS_PER and is_time_name(self.name))
        return named or self.unit in ("V", "mV", "uV", "nV", "counts")


@dataclass(frozen=True, eq=False)
class Table:
    dialect: Dialect
    first_row: int  # counted from 0, among the lines
    width: int  # cells in a usual row
    filled: int  # cells up to the last that usually holds a number
    columns: list[Column]
    widest: int  # cells in the first rows, which are wider than usual where the last columns end early
    headings: Sequence[str] = ()


def find_table(source: Source, lines: list[str]) -> Table:
    """The table that begins within `lines`, judged by its first lines that hold digits."""
    start = (source.options.first_line or 1) - 1
    with_digits = list(
        islice((index for index in range(start, len(lines)) if _DIGIT.search(lines[index])), _SAMPLE_ROWS)
    )
    led_by_digits = [index for index in with_digits if re.match(r"[^\w#]*\d", lines[index])]
    if not (sample := led_by_digits if 4 * len(led_by_digits) >= len(with_digits) else with_digits):
        raise _no_table(source, lines)
    rows = [lines[index] for index in sample]
    heading = next((line for line in reversed(lines[: sample[0]]) if line.strip()), "")
    dialect = find_dialect(source, _with_fractions(rows, lines[sample[-1] :]), heading)
    table = list(map(dialect.plain_cells, rows))
    width = Counter(map(len, table)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise source.error(f"has {width} columns, over the limit of {MAX_COLUMNS}", "save fewer signals")
    cells = list(zip(*(row for row in table if len(row) == width), strict=True))
    clocks = {index for index in range(width) if _holds_clock(cells[index])}
    numbers = [list(map(number, column)) for column in cells]
    numeric = {index for index in range(width) if _holds_numbers(cells[index], numbers[index])}
    sparse = {index for index in range(width) if 2 * cells[index].count("") >= len(cells[index])}
    needed = (numeric - sparse or numeric, clocks - sparse)
    first = next((index for index in range(start, len(lines)) if _is_row(lines[index], dialect, *needed)), None)
    if first is None or not numeric:
        raise _no_table(source, rows)
    while first > start and lines[first - 1] == '""':  # pandas writes this for a lone missing value
        first -= 1
    filled = max(numeric | clocks) + 1
    names, units, first = _headings(source, lines, start if source.options.first_line else first, dialect, filled)
    columns = []
    for index in range(width):
        name, unit = name_and_unit(names[index]) if index < len(names) else ("", None)
        if index < len(units):
            unit = unit_named(units[index]) or unit or ("V" if units[index] == "Voltage" else None)
        values = np.array(list(map(clock_seconds, cells[index])) if index in clocks else numbers[index], float)
        column = Column(index, name, unit, values[np.isfinite(values)], index in clocks, index in sparse)
        if index in numeric | clocks or column.called_signal or column.called_time:  # an error should name these
            columns.append(column)
    # Where columns end early the rows only ever get narrower, whereas a damaged row is followed by an intact one.
    widths = [len(row) for row, index in zip(table, sample, strict=True) if index >= first]
    tapers = len(widths) > 1 and (widths[0] == widths[1] or widths[0] <= len(names)) and widths == sorted(widths)[::-1]
    return Table(dialect, first, width, filled, columns, max(width, widths[0]) if tapers else width, names)


def _with_fractions(rows: list[str], later: list[str]) -> list[str]:
    """The rows to judge the dialect by. A recording that opens with whole numbers shows its decimal comma later."""
    if any("," in row for row in rows):
        return rows
    with_commas = [
        line for line in islice((line for line in later if "," in line), _SAMPLE_ROWS) if re.search(r"\d,\d", line)
    ]
    return with_commas if len(with_commas) >= 100 else rows


def _no_table(source: Source, lines: list[str]) -> NoTable:
    example = next((f" (one line reads {line.strip()[:40]!r})" for line in reversed(lines) if line.strip()), "")
    return source.no_table(f"has no rows of numbers{example}", "export it with one number in each cell, or $reader")


def _holds_clock(cells: tuple[str, ...]) -> bool:
    if ":" not in "".join(cells):
        return False
    written = [cell for cell in cells if cell]
    stamps = sum(clock_seconds(cell) is not None for cell in written)
    return 2 * stamps > len(written) and (stamps > 2 or 2 * stamps > len(cells))


def _holds_numbers(cells: tuple[str, ...], numbers: list[float | None]) -> bool:
    written = [value for cell, value in zip(cells, numbers, strict=True) if cell.strip(PADDING)]
    readable = [value for value in written if value is not None]
    has_signal = any(map(math.isfinite, readable)) or not {"!", "nan", "NaN"}.isdisjoint(cells)
    return has_signal and len(readable) >= max(len(cells) / 10, len(written) / 3, 1)


def _is_row(line: str, dialect: Dialect, numeric: set[int], clocks: set[int]) -> bool:
    cells = dialect.plain_cells(line)
    if cells and cells[-1].strip() == "!":
        return True
    needed = numeric | clocks
    if len(cells) <= max(needed, default=0) or not any(cells[index].strip(PADDING) for index in needed):
        return False
    if len(needed) == 1 and re.fullmatch(r"[-#]{2,}|#\w*", cells[min(needed)].strip()):  # a ruled line, or a comment
        return False
    return all((clock_seconds if index in clocks else number)(cells[index]) is not None for index in needed)


def _headings(
    source: Source, lines: list[str], first: int, dialect: Dialect, filled: int
) -> tuple[list[str], list[str], int]:
    """The names, the units, and the first line below them: damaged rows there are rows all the same."""
    if dialect.labels:
        return [""] * (filled - len(dialect.labels)) + [label.strip(">:= ") for label in dialect.labels], [], first
    indices = list(islice((index for index in reversed(range(first)) if lines[index].strip(PADDING + ",;")), 5))
    above = [heading_cells(lines[index], dialect) for index in indices]  # the nearest comes first
    doubtful = len(list(takewhile(bool, map(_may_be_row, (lines[index] for index in indices), above))))
    if source.options.first_line:  # no line above it is a row, whatever it looks like
        indices, above, doubtful = indices[doubtful:], above[doubtful:], 0
    if 0 < doubtful < len(above) and (_is_known_heading(above[doubtful]) or _is_units_row(above[doubtful], filled)):
        first, indices, above, doubtful = indices[doubtful - 1], indices[doubtful:], above[doubtful:], 0
    has_units = above and (_is_units_row(above[0], filled) or _is_units_below_names(above, filled))
    units = above.pop(0) if has_units else []
    names = above[0] if above else []
    if units and len(above) > 1 and len(above[1]) == len(names) > len(set(names)) and _is_known_heading(above[1]):
        names = above[1]  # a row such as CAL, CAL, RAW stands between
    if names and re.match(r"\w+ ?:=", names[0]):  # a setting
        names = []
    known = _is_known_heading(names)
    if not (known and len(names) >= filled) and (declared := _declared_names(lines[:first][-200:], dialect, filled)):
        return declared, [], first
    if known and 1 < len(names) < filled and not units and not source.options.signal_column:
        problem = f"names {len(names)} columns in line {indices[0] + 1}, but its rows have {filled}"
        remedy = "name every column, separate them by semicolons if the numbers hold commas, or $signal_column"
        raise source.error(problem, remedy)
    worded = (filled > 1 or len(names) == 1) and not _holds_values(names)
    if doubtful and not (worded and 1 < filled <= len(names)):
        source.warn(f"has a line above its rows that is no row: line {indices[0] + 1}, {lines[indices[0]][:40]!r}")
    return names if len(names) >= filled and (known or worded) else units, units, first


def _declared_names(above: list[str], dialect: Dialect, filled: int) -> list[str]:
    """Names that do not stand just above the rows: in a YAML list of channels, or in an earlier comment."""
    text = "\n".join(line[:2000] for line in above)
    listed = re.split(r'(?m)^[ \t"]*- ', "".join(re.split(r'(?mi)^[ "]*channels:', text)[1:2]))[1:]
    entries = [dict(re.findall(r"(\w+): +([^\n\t,;]+)", entry.replace('"', ""))) for entry in listed]
    if len(entries) == filled and all("name" in entry for entry in entries):
        units = [unit_named(entry.get("unit", "")) for entry in entries]
        return [entry["name"] + f" ({unit})" * bool(unit) for entry, unit in zip(entries, units, strict=True)]
    for comment in reversed(re.findall(r'(?m)^[ "]*[#%/]+ *(?:[A-Za-z ]+[:=])? *(.*)', text)):
        for delimiter in (dialect.delimiter, ",") if dialect.delimiter != " " else (",",):
            names = heading_cells(comment, Dialect(delimiter))
            if len(names) == filled > 1 and _is_known_heading(names):
                return names
    return []


def heading_cells(line: str, dialect: Dialect) -> list[str]:
    line = line.lstrip("#% ") if not line.startswith(f"#{dialect.delimiter}") or dialect.delimiter == " " else line
    if dialect.delimiter == " " and '"' not in line:
        cells = re.findall(r"'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?", dialect.bare(line)[:2000])
    else:
        cells = split(dialect.bare(line), dialect.delimiter)
    cells = [cell.strip(PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return ["", *cells[1:]] if dialect.stamped and cells and clock_seconds(cells[0]) is not None else cells


def _holds_values(cells: list[str]) -> bool:
    return any(is_number(cell) or clock_seconds(cell) is not None or re.search(r"[:=] ?\d", cell) for cell in cells)


def _is_known_heading(cells: list[str]) -> bool:
    if cells and TIME_NAME.fullmatch(cells[0].lower()):  # Keysight calls its channels 1 and 2
        cells = [cell for cell in cells if not re.fullmatch("[1-8]", cell)]
    named = any(is_time_name(cell) or _SIGNAL.search(cell) or name_and_unit(cell)[1] for cell in cells)
    return named and not _holds_values([cell for cell in cells if not re.match("t0 ?=|tinc ?=", cell.lower())])


def _is_units_row(cells: list[str], filled: int) -> bool:
    return bool(cells) and all(unit_named(cell) or _IN_UNITS_ROW.fullmatch(cell) for cell in cells[:filled])


def _is_units_below_names(above: list[list[str]], filled: int) -> bool:
    """No list holds every unit. One that is known will do, if a full row of names stands above and none beside it."""
    units, names = [*above, []][:2]
    others = [cell for cell in units if not unit_named(cell)]
    is_full = len(names) >= max(filled, len(units)) and not _holds_values(names)
    return is_full and len(others) < len(units) and not any(is_time_name(c) or _SIGNAL.search(c) for c in others)


def _may_be_row(line: str, cells: list[str]) -> bool:
    stated = re.search(r"^\s*#\D|[^\W\d] ?[:=]|rate|freq|interval|sequence|hz\b| sec\b", line, re.IGNORECASE)
    return not stated and not _is_known_heading(cells) and any(re.search(r"(^|\W)\d", cell) for cell in cells)
