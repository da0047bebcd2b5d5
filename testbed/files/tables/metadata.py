"""What the lines above a table say: the device that wrote it, the sample rate, the unit and the date."""

import datetime
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..reading import Source
from ..timing import SECONDS_PER, rounded
from .cells import date_in, unit_named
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


class ColumnInfo(NamedTuple):
    """What a header says of one column."""

    label: str  # a name for it besides its heading
    unit: str | None
    sample_rate_hz: float | None
    axis: int | None = None  # the column of its times
    axis_unit: str = "s"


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
