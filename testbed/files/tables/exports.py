"""The text exports of data acquisition programs, whose headers describe every column."""

import re
from collections.abc import Iterator
from decimal import Decimal

from ..reading import Source
from ..timing import SECONDS_PER, rounded
from .cells import date_in, is_number, unit_named, usual_unit
from .metadata import LABVIEW, ColumnInfo, Metadata

Export = tuple[str, Iterator[str], Metadata | None]  # the first block of lines, the others, and what a header said
_LABVIEW_NAMES = re.compile(r'^"?X_Value"?([\t,;]).*', re.MULTILINE)
_LABVIEW_SETTING = re.compile(r'^"?(?!(?:NaN|Inf)\b)[A-Za-z*].*', re.MULTILINE)
_BIOPAC = re.compile(r'^"?(\d+[.,]?\d*(?:[eE][-+]?\d+)?) (\w+)/sample.*\n+"?(\d{1,3}) channels?\b.*\n', re.MULTILINE)
_BIOPAC_NAMES = re.compile(r'("?[A-Za-z]+"?[\t,; ]+)?"?CH\d+"?([\t,; ]+"?CH\d+"?)*[\t,; ]*$')


def without_export_header(source: Source, blocks: Iterator[str]) -> Export:
    """LabVIEW's and BIOPAC's headers could pass for rows. They are blanked, so that each line keeps its number."""
    first = next(blocks, "")
    if "LabVIEW Measurement" in first[:200] and (names := _LABVIEW_NAMES.search(first)):
        return _labview(source, first, blocks, names)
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
