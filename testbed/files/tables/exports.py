"""The text exports of data acquisition programs, whose headers describe every column."""

import datetime
import re
from collections.abc import Iterator
from decimal import Decimal

from ..reading import Source
from ..timing import SECONDS_PER, rounded
from .cells import date_in, is_number, unit_named, usual_unit
from .dialect import split
from .metadata import LABVIEW, ColumnInfo, Metadata

Export = tuple[str, Iterator[str], Metadata | None]  # the first block of lines, the others, and what a header said
_LABVIEW_NAMES = re.compile(r'^"?X_Value"?([\t,;]).*', re.MULTILINE)
_LABVIEW_SETTING = re.compile(r'^"?(?!(?:NaN|Inf)\b)[A-Za-z*].*', re.MULTILINE)
_LABCHART = re.compile(r'^[ "]*Interval=.*\n(?:.*\n){0,12}?[ "]*ChannelTitle=', re.MULTILINE)
_LABCHART_SETTING = re.compile(r'^[ "]*([A-Za-z]+)=[ "]*([\t,;]?)(.*)', re.MULTILINE)
_BIOPAC = re.compile(r'^"?(\d+[.,]?\d*(?:[eE][-+]?\d+)?) (\w+)/sample.*\n+"?(\d{1,3}) channels?\b.*\n', re.MULTILINE)
_BIOPAC_NAMES = re.compile(r'("?[A-Za-z]+"?[\t,; ]+)?"?CH\d+"?([\t,; ]+"?CH\d+"?)*[\t,; ]*$')


def without_export_header(source: Source, blocks: Iterator[str]) -> Export:
    """These headers could pass for rows. They are blanked, so that each line keeps its number."""
    first = next(blocks, "")
    if "LabVIEW Measurement" in first[:200] and (names := _LABVIEW_NAMES.search(first)):
        return _labview(source, first, blocks, names)
    if _LABCHART.search(first[:2000]):
        return _labchart(source, first, blocks)
    opening = _BIOPAC.search(first[:2000])
    return _biopac(source, first, blocks, opening) if opening else (first, blocks, None)


def _labview(source: Source, text: str, blocks: Iterator[str], names: re.Match[str]) -> Export:
    """A setting has a cell for each column after the first. Every segment of rows may repeat the settings."""
    header, rows = text[: names.start()], text[names.end() :]
    settings = {cells[0]: cells for line in header.split("\n") if (cells := _cells(line, names[1]))}

    def setting(key: str, index: int) -> str:
        return "".join(settings.get(key, [])[index : index + 1])

    headings = _cells(names[0], names[1])
    times = [index for index, name in enumerate(headings) if name == "X_Value" and setting("X_Columns", 1) != "No"]
    columns = {}
    for index, name in enumerate(headings):
        if name in ("X_Value", "Comment", ""):
            continue
        if setting("X_Dimension", index).lower() == "frequency":
            raise source.error(f"holds {name} against frequency", "save it as a table of frequency, gain and phase")
        axis = max((time for time in times if time < index), default=None)
        step = setting("Delta_X", index)
        # LabVIEW writes a step of 1 for samples that came to it without a rate.
        rate_hz = _rate_of_step(step, 1.0) if not re.fullmatch(r"1[.,]?0*(E\+0)?", step) else None
        columns[index] = ColumnInfo(name, usual_unit(setting("Y_Unit_Label", index)), rate_hz, axis)

    def rows_alone() -> Iterator[str]:
        segments = 1 + len(_LABVIEW_NAMES.findall(rows))
        for block in blocks:
            segments += len(_LABVIEW_NAMES.findall(block))
            yield _LABVIEW_SETTING.sub("", block)
        if segments > 1 and not times:
            source.warn(f"has {segments:,} segments and no time column, so they are taken to follow without a pause")

    first = "\n" * header.count("\n") + names[0] + _LABVIEW_SETTING.sub("", rows)
    return first, rows_alone(), Metadata(LABVIEW, date=date_in(setting("Date", 1)), columns=columns)


def _labchart(source: Source, text: str, blocks: Iterator[str]) -> Export:
    """Each block of rows follows settings with a cell for each channel. The time, if it was exported, comes first."""
    start = len(text) - len(text.split("\n", (source.options.first_line or 1) - 1)[-1])
    row = re.compile(r'^[ "]*[-+]?\d.*', re.MULTILINE).search(text, start)
    opening = row and text[: row.start()].rfind("Interval=")
    header = _LABCHART_SETTING.findall(text[opening : row.start()]) if row else []
    if not row or not {"Interval", "ChannelTitle"} <= {key for key, _, _ in header}:
        raise source.error("has no rows below a whole LabChart header", "export it again")
    delimiter = next(mark for key, mark, _ in header if key == "ChannelTitle") or "\t"
    settings = {key: _cells(cells.rstrip(delimiter + " "), delimiter) for key, _, cells in header}
    titles, (step, _, time_unit) = settings["ChannelTitle"], settings["Interval"][0].partition(" ")
    seconds = SECONDS_PER.get(unit_named(time_unit) or "")
    rate_hz = _rate_of_step(step, seconds) if seconds else None
    leading = max(len(split(row[0].partition("#")[0].rstrip(delimiter + ' "'), delimiter)) - len(titles), 0)
    columns = {}
    for index, title in enumerate(titles):
        # A channel without a conversion of units has a star for its unit, and then that of its range holds.
        unit, span = ("".join(settings.get(key, [])[index : index + 1]) for key in ("UnitName", "Range"))
        unit = unit.strip("*") or span.partition(" ")[2]
        axis = 0 if leading == 1 else None
        columns[leading + index] = ColumnInfo(title, usual_unit(unit), rate_hz, axis, unit_named(time_unit) or "s")

    def rows_alone(text: str, first_line: int) -> str:
        for found in _LABCHART_SETTING.finditer(text):
            key, cells = found[1], _cells(found[3].rstrip(delimiter + " "), delimiter)
            if key in ("Interval", "ChannelTitle", "UnitName", "Range") and _kind(cells) != _kind(
                settings.get(key, [])
            ):
                line = first_line + text.count("\n", 0, found.start())
                problem = f"starts a block with other channels, units or steps near line {line}"
                raise source.error(problem, "$lines to read one block")
        return _LABCHART_SETTING.sub("", text)

    above = "\n" * text.count("\n", 0, row.start())
    first = above + rows_alone(text[row.start() :], len(above) + 1)

    def more_rows() -> Iterator[str]:
        line, count = text.count("\n") + 1, 1 + text.count("Interval=", row.start())
        for block in blocks:
            yield rows_alone(block, line) if "=" in block else block
            line, count = line + block.count("\n"), count + block.count("Interval=")
        if count > 1:
            source.warn(f"has {count} blocks, which are joined", "$lines to read one")

    day = re.match(r"\d\.\d+e\+0*4|\d{5}\b", "".join(settings.get("ExcelDateTime", [])[:1]).replace(",", "."), re.I)
    date = datetime.date(1899, 12, 30) + datetime.timedelta(int(float(day[0]))) if day else None  # Excel's day 0
    return first, more_rows(), Metadata("LabChart text", date=date, columns=columns)


def _kind(cells: list[str]) -> list[str]:
    """A setting as far as it changes the meaning of the rows: of a range in volts, only the unit does."""
    return [re.sub(r"^[\d.,]+ (?=.?V$)", "", cell) for cell in cells]


def _biopac(source: Source, text: str, blocks: Iterator[str], opening: re.Match[str]) -> Export:
    """A line of name and one of unit for each channel, the headings, and then each channel's number of samples.

    The time column is left aside: in minutes and to six digits it soon grows coarser than a sample.
    """
    count, seconds = int(opening[3]), SECONDS_PER.get(unit_named(opening[2]) or "")
    lines = text[opening.end() :].split("\n")
    if len(lines) < 2 * count + 3:
        raise source.error("ends within its BIOPAC header", "export it again")
    described, rows = [line.strip('\t,;" ') for line in lines[: 2 * count]], lines[2 * count :]
    headings = rows.pop(0) if _BIOPAC_NAMES.match(rows[0]) else ""
    if promised := _biopac_counts(rows, count):
        rows[0] = ""
    delimiter = next((mark for mark in "\t;," if mark in (headings or rows[1])), "\t")
    width = len([cell for cell in _cells(headings or rows[1], delimiter) if cell])
    rate_hz = _rate_of_step(opening[1], seconds) if seconds else None
    columns = {
        max(width - count, 0) + index: ColumnInfo(label, usual_unit(unit), rate_hz)
        for index, (label, unit) in enumerate(zip(described[::2], described[1::2], strict=True))
    }
    above = "\n" * (text.count("\n", 0, opening.end()) + 2 * count) + (headings and headings + "\n")
    day = re.search(r"Recording on:.*", text[: opening.start()])
    metadata = Metadata("BIOPAC text", promised_rows=promised, date=date_in(day[0] if day else ""), columns=columns)
    return above + "\n".join(rows), blocks, metadata


def _biopac_counts(rows: list[str], channels: int) -> int | None:
    """The number of samples, if the first row gives it. A row of samples has a time, or values like the next row's."""
    if len(rows) < 2 or not re.fullmatch(r'([\t,;" ]*\d+(?!\d)( samples)?)+[\t,;" ]*', rows[0]):
        return None
    counts = [int(count) for count in re.findall(r"\d{1,12}", rows[0])]
    is_marked = "samples" in rows[0] or not rows[0].lstrip('"')[0].isdigit() or re.search(r"\d\.\d|\d,\d+\t", rows[1])
    return max(counts) if len(counts) == channels and max(counts) > 1 and is_marked else None


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip('" ') for cell in line.split(delimiter)]


def _rate_of_step(step: str, seconds: float) -> float | None:
    """The roundest rate that the digits of `step` allow: 0.003906 s is 256 Hz."""
    step = step.replace(",", ".")
    if not (is_number(step) and re.fullmatch(r"[\d.eE+-]+", step) and 1e-15 < float(step) < 1e15):
        return None
    last_digit = 10.0 ** int(Decimal(step).as_tuple().exponent)
    return rounded(1 / (float(step) * seconds), min(max(last_digit / 2 / float(step), 1e-12), 1e-3))
