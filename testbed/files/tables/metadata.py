"""What the lines above a table say: the device that wrote it, the sample rate, the unit and the date."""

import datetime
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from ..text import Warn
from ..timing import rounded
from .cells import SECONDS_PER, date_in, is_number, unit_named, usual_unit
from .structure import Layout

PLAIN_TEXT = "delimited text"
LABVIEW = "LabVIEW .lvm"
SPICE = "SPICE transient"
APPLE_WATCH = re.compile(r"Watch\d+[,.]\d|\d\shertz\W*$", re.IGNORECASE | re.MULTILINE)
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


@dataclass(frozen=True)
class Stated:
    """What a header says of one column."""

    label: str  # a name for it besides its heading
    unit: str | None
    sample_rate_hz: float | None
    axis: int | None = None  # the column of its times, in seconds


@dataclass(frozen=True)
class Facts:
    format: str = PLAIN_TEXT
    scope: bool = False
    sample_rate_hz: float | None = None
    promised_rows: float | None = None
    date: datetime.date | None = None
    names: list[str] = field(default_factory=list)  # of the signals
    units: list[str] = field(default_factory=list)  # of each signal, or one for all
    places: list[int] = field(default_factory=list)  # the signals' columns, where others could pass for them
    usual_lead: str | None = None
    stated: dict[int, Stated] = field(default_factory=dict)  # by column, where the header describes every signal


def find_facts(path: Path, lines: list[str], layout: Layout) -> Facts:
    above = lines[: layout.first_row]
    if any("opensignals" in line.lower() for line in above) and any("{" in line for line in above):
        return _opensignals(path, above)
    if APPLE_WATCH.search("\n".join(above)) and layout.filled == 1:
        return _apple_watch(above)
    # Older Tektronix scopes write their settings beside the first rows.
    beside = [line for line in lines[layout.first_row :][:20] if re.match(r'"?[A-Za-z]', line)]
    if not (beside and "record length" in beside[0].lower()):
        beside = []
    text = "\n".join(_with_commas(line, layout) for line in above + beside if line.strip())
    scope = next((name for name, mark in _SCOPES.items() if re.search(mark, text, re.I | re.MULTILINE)), None)
    dated = re.search(r"^[^\w\n]*(record(ed|ing)|start)?[ _]?date([ _]?time)?[ :=,]+\d.*", text, re.I | re.MULTILINE)
    promised = _stated(r"(?:^|#)(?:record length|samples|points)", text) if scope else None
    return Facts(
        format=scope or ("Arduino Serial Monitor log" if layout.dialect.stamped else PLAIN_TEXT),
        scope=bool(scope),
        sample_rate_hz=_rate_hz(text, bool(scope)),
        promised_rows=promised[0] if promised else None,
        date=date_in(dated[0]) if dated else None,
        names=re.findall(r"\bSource,(\w+)", text, re.IGNORECASE) if beside else _labels(above),
        units=_units(text),
    )


def _with_commas(line: str, layout: Layout) -> str:
    """A line of settings with commas between its cells, and decimal points."""
    line, dialect = line[:2000], layout.dialect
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


def _apple_watch(lines: list[str]) -> Facts:
    """The export is written in the phone's language, so its values are known by their form and not by their names."""
    values = [re.split(r"[,;\t]", line[:200], maxsplit=1)[-1].strip(' ",;\t') for line in lines]
    rates = [found[1] for value in values if (found := re.fullmatch(r"(\d{3}([.,]\d+)?)\s?[^\W\d]+", value))]
    stamps = [value for value in values if re.search(r"\d:\d\d", value)]
    leads = [found[1] for value in values if (found := re.fullmatch(r"(\w+\sI)", value))]
    return Facts(
        "Apple Watch CSV",
        sample_rate_hz=float(rates[-1].replace(",", ".")) or None if rates else None,
        date=date_in(stamps[-1]) if stamps else None,
        names=leads[-1:] or ["Lead I"],
        units=[unit for value in values if (unit := unit_named(value))][-1:] or ["uV"],
    )


def _opensignals(path: Path, lines: list[str]) -> Facts:
    """Each device's columns are its counter, its digital lines and then one for each sensor."""
    line = next(line for line in lines if "{" in line)
    facts, width, rate_hz = Facts("OpenSignals text"), 0, 0.0
    try:
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            columns, sensors = device["column"], device["sensor"]
            for place, sensor in enumerate(sensors, len(columns) - len(sensors)):
                is_ecg = "ECG" in sensor.upper()
                facts.names.append(str(columns[place]))
                facts.places.append(width + place)
                facts.units.append("counts" if not device.get("convertedValues") else "mV" if is_ecg else "")
                if is_ecg and not facts.usual_lead:
                    facts = replace(facts, usual_lead=str(len(facts.names)))
            width += len(columns)
            rate_hz = float(device["sampling rate"])
            facts = replace(facts, sample_rate_hz=rate_hz, date=date_in(device.get("date", "")))
        if 0 < rate_hz < 1e9:
            return facts
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        pass
    raise ValueError(
        f"{path} has a damaged OpenSignals header. Export it again, and do not save it from a spreadsheet."
    )


_LABVIEW_NAMES = re.compile(r'^"?X_Value"?([\t,;]).*', re.MULTILINE)
_LABVIEW_SETTING = re.compile(r'^"?(?!(?:NaN|Inf)\b)[A-Za-z*].*', re.MULTILINE)
_BIOPAC = re.compile(r'^"?(\d+[.,]?\d*(?:[eE][-+]?\d+)?) (\w+)/sample.*\n+"?(\d{1,3}) channels?\b.*\n', re.MULTILINE)
_BIOPAC_NAMES = re.compile(r'("?[A-Za-z]+"?[\t,; ]+)?"?CH\d+"?([\t,; ]+"?CH\d+"?)*[\t,; ]*$')


@dataclass(frozen=True)
class Export:
    first_block: str
    more_blocks: Iterator[str]
    facts: Facts | None = None  # None for any other text


def recognised(path: Path, blocks: Iterator[str], warn: Warn) -> Export:
    first = next(blocks, "")
    if "LabVIEW Measurement" in first[:200] and (names := _LABVIEW_NAMES.search(first)):
        return _labview(path, first, blocks, names, warn)
    if opening := _BIOPAC.search(first[:2000]):
        return _biopac(path, first, blocks, opening)
    return Export(first, blocks)


def _labview(path: Path, text: str, blocks: Iterator[str], names: re.Match[str], warn: Warn) -> Export:
    """A setting has a cell for each column after the first. Every segment of rows may repeat the settings."""
    header, rows = text[: names.start()], text[names.end() :]
    settings = {cells[0]: cells for line in header.split("\n") if (cells := _cells(line, names[1]))}

    def setting(key: str, place: int) -> str:
        cells = settings.get(key, [])
        return cells[place] if place < len(cells) else ""

    headings = _cells(names[0], names[1])
    times = [place for place, name in enumerate(headings) if name == "X_Value" and setting("X_Columns", 1) != "No"]
    stated = {}
    for place, name in enumerate(headings):
        if name in ("X_Value", "Comment", ""):
            continue
        if setting("X_Dimension", place).lower() == "frequency":
            raise ValueError(f"{path} holds {name} against frequency. Save it as a table of frequency, gain and phase.")
        axis = max((time for time in times if time < place), default=None)
        step = setting("Delta_X", place)
        # LabVIEW writes a step of 1 for samples that came to it without a rate.
        rate_hz = _rate_of_step(step, 1.0) if not re.fullmatch(r"1[.,]?0*(E\+0)?", step) else None
        stated[place] = Stated(name, usual_unit(setting("Y_Unit_Label", place)), rate_hz, axis)

    def rows_alone() -> Iterator[str]:
        segments = 1 + len(_LABVIEW_NAMES.findall(rows))
        for block in blocks:
            segments += len(_LABVIEW_NAMES.findall(block))
            yield _LABVIEW_SETTING.sub("", block)
        if segments > 1 and not times:
            warn(f"{path} has {segments:,} segments and no time column, so they are taken to follow without a pause.")

    first = "\n" * header.count("\n") + names[0] + _LABVIEW_SETTING.sub("", rows)
    facts = Facts(LABVIEW, date=date_in(setting("Date", 1)), stated=stated)
    return Export(first, rows_alone(), facts)


def _biopac(path: Path, text: str, blocks: Iterator[str], opening: re.Match[str]) -> Export:
    """A line of name and one of unit for each channel, the headings, and then each channel's number of samples.

    The time column is left aside: in minutes and to six digits it soon grows coarser than a sample.
    """
    count, seconds = int(opening[3]), SECONDS_PER.get(unit_named(opening[2]) or "")
    lines = text[opening.end() :].split("\n")
    if len(lines) < 2 * count + 3:
        raise ValueError(f"{path} ends within its BIOPAC header. Export it again.")
    described, rows = [line.strip('\t,;" ') for line in lines[: 2 * count]], lines[2 * count :]
    headings = rows.pop(0) if _BIOPAC_NAMES.match(rows[0]) else ""
    if promised := _biopac_counts(rows, count):
        rows[0] = ""
    delimiter = next((mark for mark in "\t;," if mark in (headings or rows[1])), "\t")
    width = len([cell for cell in _cells(headings or rows[1], delimiter) if cell])
    rate_hz = _rate_of_step(opening[1], seconds) if seconds else None
    stated = {
        max(width - count, 0) + place: Stated(label, usual_unit(unit), rate_hz)
        for place, (label, unit) in enumerate(zip(described[::2], described[1::2], strict=True))
    }
    above = "\n" * (text.count("\n", 0, opening.end()) + 2 * count) + (headings and headings + "\n")
    day = re.search(r"Recording on:.*", text[: opening.start()])
    facts = Facts("BIOPAC text", promised_rows=promised, date=date_in(day[0] if day else ""), stated=stated)
    return Export(above + "\n".join(rows), blocks, facts)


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
