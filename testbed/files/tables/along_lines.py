"""Text in which a signal runs along the lines: on one long line, wrapped over many, or in one cell of each row."""

import re

import numpy as np

from ....pipeline.data.leads import lead_index
from ....pipeline.ecg import Array
from ..reading import MAX_COLUMNS, Reading, Source
from ..text import all_text, within_lines
from ..timing import noting_gaps
from .cells import PADDING, date_in, is_number, number
from .dialect import Dialect, find_dialect, split
from .metadata import find_metadata
from .structure import Table

_WITHINGS = re.compile(r"(?im)^(?=.*\bdate\b)(?=.*\bwearposition\b)(?=.*\bsignal\b)[^,;\t\n]*([,;\t]).*")
_LIST = re.compile(r"\[?(?<![\d.])(-?\d[\d.]*+(?:, ?-?\d[\d.]*+){50,}+)\]?")
_LONG_LINE = re.compile(rf'(?m)^[^\d\n]{{0,40}}+(?:\d[\d.eE+-]*+[-+\u2212,;|" \t]++){{{MAX_COLUMNS + 1}}}')


def read_along_lines(source: Source, opening: str) -> Reading | None:
    """None for a text that has its samples one below the other, to judge by its `opening`."""
    options, withings = source.options, _WITHINGS.search(opening[:2000])
    is_long = not (options.signal_column or options.time_column) and _LONG_LINE.search(opening)
    if not (withings or options.signal_range or is_long):
        return None
    text = "".join(within_lines(source, iter([all_text(source, long_lines=True)])))
    lines, start = text.split("\n"), (options.first_line or 1) - 1
    if withings and not options.signal_range:
        return _withings(source, withings, lines)
    wanted = options.signal_range or slice(0, None)
    rows = [index for index in range(start, len(lines)) if re.search(r"\d", lines[index][:2000])]
    if not options.signal_range and not (rows := [index for index in rows if _LONG_LINE.match(lines[index])]):
        return None
    if not rows:
        raise source.no_table("has no rows of numbers", "export it again")
    dialect = find_dialect(source, [lines[index][:2000] for index in rows[-100:]], "")
    if not options.signal_range:
        wanted = _whole_line(source, lines, rows, dialect)
    table = {index: _cells(lines[index], dialect)[wanted] for index in rows}
    while rows and not options.first_line and 2 * sum(map(is_number, table[rows[0]])) <= len(table[rows[0]]):
        del table[rows.pop(0)]  # a title or a heading
    values = [_numbers(source, cells, index) for index, cells in table.items()]
    if not sum(map(len, values)):
        raise source.error("has no row of numbers in those columns", "$signal_column with other columns")
    metadata = find_metadata(source, lines[: rows[0]], Table(dialect, rows[0], 1, 1, [], 1))
    name, unit = [*metadata.names, "signal 1"][0], next(iter(metadata.units), None)
    lead_index(source.path, [name], options.lead)
    samples = noting_gaps(source, np.concatenate(values))
    return Reading("ecg", metadata.format, samples, metadata.sample_rate_hz, (name,), name, unit, metadata.date)


def _whole_line(source: Source, lines: list[str], rows: list[int], dialect: Dialect) -> slice:
    """The cells of the one long line, less a label before them. Several such lines could be leads or a sequence."""
    cells = dialect.plain_cells(lines[rows[0]][:100_000])
    if len(rows) > 1:
        problem = f"has {len(cells)} columns, over the limit of {MAX_COLUMNS}"
        remedy = "if each line is a signal, $lines to choose one. If they are one signal, $signal_column 1-"
        raise source.error(problem, remedy)
    others = enumerate(lines[(source.options.first_line or 1) - 1 :], (source.options.first_line or 1) - 1)
    if other := next((index + 1 for index, line in others if index != rows[0] and re.match(r"\W*\d", line)), None):
        source.warn(f"has its samples in line {rows[0] + 1}. Its other numbers, from line {other}, are left out")
    return slice(int(number(cells[0]) is None), None)


def _cells(line: str, dialect: Dialect) -> list[str]:
    return dialect.plain_cells(line.replace('"', "").rstrip(PADDING + dialect.delimiter))


def _numbers(source: Source, cells: list[str], index: int) -> Array:
    values = list(map(number, cells))
    if None in values:
        problem = f"has {cells[values.index(None)].strip()[:40]!r} among the samples in line {index + 1}"
        raise source.error(problem, "delete it, or $lines to leave that line out")
    return np.array(values, np.float32)


def _withings(source: Source, heading: re.Match[str], lines: list[str]) -> Reading:
    """Each row is a recording, with all its samples in one cell. A recording is known by its date."""
    if source.options.time_column or source.options.signal_column:
        source.warn_of_unused_layout("a Withings export")
    headings, rows = [cell.strip(PADDING).lower() for cell in split(heading[0], heading[1])], []
    for index, line in enumerate(lines):
        if samples := _LIST.search(line):
            cells = split((line[: samples.start()] + line[samples.end() :])[:2000], heading[1])
            row = dict(zip(headings, (cell.strip(PADDING) for cell in cells), strict=False))
            if row.get("signal") != "" or not re.search(r"\d", row.get("date", "")):
                raise source.error(f"has a damaged recording in line {index + 1}", "export it again, or $lines")
            if not re.search("(?i)phono|pcg|steth", row.get("type", "")):  # a cuff also records heart sounds
                rows.append(row | {"signal": samples[1], "line": str(index)})
    if not rows:
        raise source.error("is a Withings export without an ECG", "record one, and export the data again")
    names = tuple(row["date"] for row in rows)
    row = rows[lead_index(source.path, names, source.options.lead, noun="recording")]
    if len(rows) > 1 and not source.options.lead:
        source.warn(f"holds {len(rows)} recordings, and that of {row['date']} is read", "$lead with another's number")
    values, rate = _numbers(source, row["signal"].split(","), int(row["line"])), row.get("frequency", "")
    rate_hz = number(rate) if is_number(rate) and rate[0] != "-" else None
    unit = (
        "uV" if number(row.get("wearposition", "")) in (0, 1) else None
    )  # only a watch, on either wrist, is known to use it
    return Reading("ecg", "Withings CSV", values, rate_hz, names, row["date"], unit, date_in(row["date"]))
