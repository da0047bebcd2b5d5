"""What the lines above a table say: the device that wrote it, the sample rate, the unit and the date."""

import datetime
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

from ..reading import Source
from ..timing import SECONDS_PER, rounded
from .cells import date_in, is_number, unit_named, usual_unit
from .structure import Table

PLAIN_TEXT, LABVIEW, SPICE = "delimited text", "LabVIEW .lvm", "SPICE transient"
_APPLE_WATCH = re.compile(r"Watch\d+[,.]\d|\d\shertz\W*$", re.IGNORECASE | re.MULTILINE)
_SCOPES = {  # a comma stands for any delimiter
    "WaveForms CSV": r"Digilent WaveForms",
    "Keysight CSV": r"^x-axis,|^XInc:?,",
    "Rigol CSV": r"^X,CH ?\d|\btInc ?=|^Time ?\(s\),CH\d\(?V",
    "Siglent CSV": r"^Source,CH?\d.*\nSecond,|^Second,(Volt|Value)|^Record Length,Analog",
    "Tektronix CSV": r"^Record Length,|^Model,(MSO|MDO|DPO|TBS|TDS|Tek)",
    "Rohde & Schwarz CSV": r"^in s,\w+ in ",
    SPICE: r"^time,[VI]\w?\(",
}
_RATE = r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs|abtastrate)"
_INTERVAL = r"\b(?:sampl(?:e|ing)[ _]?(?:interval|period)|tInc|XInc)"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_LABVIEW_NAMES = re.compile(r'^"?X_Value"?([\t,;]).*', re.MULTILINE)
_LABVIEW_SETTING = re.compile(r'^"?(?!(?:NaN|Inf)\b)[A-Za-z*].*', re.MULTILINE)
_BIOPAC = re.compile(r'^"?(\d+[.,]?\d*(?:[eE][-+]?\d+)?) (\w+)/sample.*\n+"?(\d{1,3}) channels?\b.*\n', re.MULTILINE)
_BIOPAC_NAMES = re.compile(r'("?[A-Za-z]+"?[\t,; ]+)?"?CH\d+"?([\t,; ]+"?CH\d+"?)*[\t,; ]*$')


class ColumnInfo(NamedTuple):
    """What a header says of one column."""

    label: str  # a name for it besides its heading
    unit: str | None
    sample_rate_hz: float | None
    axis: int | None = None  # the column of its times, in seconds


@dataclass(frozen=True)
class Metadata:
    format: str = PLAIN_TEXT
    scope: bool = False
    sample_rate_hz: float | None = None
    promised_rows: float | None = None
    date: datetime.date | None = None
    names: list[str] = field(default_factory=list)  # of the signals
    units: list[str] = field(default_factory=list)  # of each signal, or one for all
    signal_columns: list[int] = field(default_factory=list)  # where other columns could pass for signals
    usual_lead: str | None = None
    columns: dict[int, ColumnInfo] = field(default_factory=dict)  # where the header describes every signal


Export = tuple[str, Iterator[str], Metadata | None]  # the first block of lines, the others, and what a header said


def find_metadata(source: Source, lines: list[str], table: Table) -> Metadata:
    above = lines[: table.first_row]
    if any("opensignals" in line.lower() for line in above) and any("{" in line for line in above):
        return _opensignals(source, above)
    if _APPLE_WATCH.search("\n".join(above)) and table.filled == 1:
        return _apple_watch(above)
    # Older Tektronix scopes write their settings beside the first rows.
    beside = [line for line in lines[table.first_row :][:20] if re.match(r'"?[A-Za-z]', line)]
    beside = beside if beside and "record length" in beside[0].lower() else []
    text = "\n".join(_with_commas(line, table) for line in above + beside if line.strip())
    scope = next((name for name, mark in _SCOPES.items() if re.search(mark, text, re.I | re.MULTILINE)), None)
    dated = re.search(r"^[^\w\n]*(record(ed|ing)|start)?[ _]?date([ _]?time)?[ :=,]+\d.*", text, re.I | re.MULTILINE)
    promised = _stated(r"(?:^|#)(?:record length|samples|points)", text) if scope else None
    return Metadata(
        format=scope or ("Arduino Serial Monitor log" if table.dialect.stamped else PLAIN_TEXT),
        scope=bool(scope),
        sample_rate_hz=_rate_hz(text, bool(scope)),
        promised_rows=promised[0] if promised else None,
        date=date_in(dated[0]) if dated else None,
        names=re.findall(r"\bSource,(\w+)", text, re.IGNORECASE) if beside else _labels(above),
        units=_units(text),
    )


def _with_commas(line: str, table: Table) -> str:
    """A line of settings with commas between its cells, and decimal points."""
    line, dialect = line[:2000], table.dialect
    if dialect.decimal == "," and (dialect.delimiter != "," or '"' in line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return re.sub(r" ?[,;\t] ?", ",", " ".join(filter(None, line.replace('"', "").split(" "))))


def _stated(key: str, text: str) -> tuple[float, str] | None:
    """The number that follows `key`, and the unit before or after it. `1,000 Hz` can be read two ways, so is none."""
    value = r"(?>(\d+\.?\d*(?:e[-+]?\d+)?))(?!,\d{3}(?![\d.e]))"
    pattern = rf"{key}[ _]?[(\[]?([^\W\d_]*(?:/s)?)[)\]]?[ :=,]+(?:(?:CH?\d|Analog): ?)?\+?{value} ?([^\W\d_]*(?:/s)?)"
    found = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
    return (float(found[2]), found[3] or found[1]) if found and 1e-15 < float(found[2]) < 1e15 else None


def _rate_hz(text: str, scope: bool) -> float | None:
    rate = _stated(_RATE, text)
    if rate and (unit := re.fullmatch(r"([kmg]?)(hz|hertz|sa?/s|sps|samples/s|$)", rate[1].lower())):
        return rate[0] * _PREFIXES[unit[1]]
    # Rigol's increment stands below its name, and rdsamp's in the row of units.
    text = re.sub(r"(?im)Increment,*\n+Sequence,.*,(?=[\d.])|^'(?=[\d.]+ sec')", "\nsample interval ", text)
    interval = _stated(_INTERVAL, text)
    seconds = interval and SECONDS_PER.get(unit_named(interval[1]) or ("s" if scope else ""))
    return rounded(1 / (interval[0] * seconds), 2e-6) if interval and seconds else None


def _labels(lines: list[str]) -> list[str]:
    """The signals' names from a line such as BioSPPy's `# Labels:= ECG`."""
    listed = next((found[1] for line in lines if (found := re.match(r"\W*labels ?:=?(.*)", line, re.IGNORECASE))), "")
    return [name for name in re.split(r"\s*[\t,;]\s*", listed.strip(' "')) if name]


def _units(text: str) -> list[str]:
    rows = re.findall(r"^[^\w\n]*(?:vertical |y ?)?units?[ :=,]+(.*)", text, re.IGNORECASE | re.MULTILINE)
    units = [word if word == "A" else unit_named(word) for row in rows for word in re.split("[ ,:]+", row)]
    return [unit for unit in units if unit and unit not in SECONDS_PER]


def with_apple_decimal(source: Source, lines: list[str]) -> Source:
    """An Apple Watch export has one column, so a comma in its rows is a decimal mark."""
    is_open = not source.options.decimal and _APPLE_WATCH.search("\n".join(lines[:15]))
    rows = "\n".join(line for line in lines[:1000] if is_open and re.fullmatch(r'"?-?\d+([.,]\d+)?"?[,;\t ]*', line))
    decimal = "," if re.search(r"\d,\d", rows) else "."
    return replace(source, options=source.options.changed({"decimal": decimal})) if rows else source


def _apple_watch(lines: list[str]) -> Metadata:
    """The export is written in the phone's language, so its values are known by their form and not by their names."""
    values = [re.split(r"[,;\t]", line[:200], maxsplit=1)[-1].strip(' ",;\t') for line in lines]
    rates = [found[1] for value in values if (found := re.fullmatch(r"(\d{3}([.,]\d+)?)\s?[^\W\d]+", value))]
    stamps = [value for value in values if re.search(r"\d:\d\d", value)]
    leads = [found[1] for value in values if (found := re.fullmatch(r"(\w+\sI)", value))]
    units = [unit for value in values if (unit := unit_named(value))][-1:] or ["uV"]
    rate_hz, date = float(rates[-1].replace(",", ".")) if rates else None, date_in(stamps[-1]) if stamps else None
    return Metadata("Apple Watch CSV", sample_rate_hz=rate_hz, date=date, names=leads[-1:] or ["Lead I"], units=units)


def _opensignals(source: Source, lines: list[str]) -> Metadata:
    """Each device's columns are its counter, its digital lines and then one for each sensor."""
    line = next(line for line in lines if "{" in line)
    metadata, width = Metadata("OpenSignals text"), 0
    with suppress(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            columns, sensors = device["column"], device["sensor"]
            for index, sensor in enumerate(sensors, len(columns) - len(sensors)):
                is_ecg = "ECG" in sensor.upper()
                metadata.names.append(str(columns[index]))
                metadata.signal_columns.append(width + index)
                metadata.units.append("counts" if not device.get("convertedValues") else "mV" if is_ecg else "")
                if is_ecg and not metadata.usual_lead:
                    metadata = replace(metadata, usual_lead=str(len(metadata.names)))
            width += len(columns)
            rate_hz, date = float(device["sampling rate"]), date_in(device.get("date", ""))
        if width and 0 < rate_hz < 1e9:
            return replace(metadata, sample_rate_hz=rate_hz, date=date)
    raise source.error("has a damaged OpenSignals header", "export it again, and do not save it from a spreadsheet")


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
