"""What one cell of a table can hold: a number, a clock stamp, a date, or a name with its unit."""

import datetime
import math
import re
import unicodedata
from functools import lru_cache

from ....pipeline.data.leads import folded
from ....pipeline.data.wfdb_headers import MONTHS

PADDING = " \t\"'\0\x1a\u00a0"
_UNITS = {
    "s": r"s|secs?|seconds?|sek\w*|seg|segundos?|second[ei]s?",
    "ms": r"ms|msecs?|millis|millise[ck]\w*",
    # A micro sign that went through the wrong code page is still the only prefix outside ASCII.
    "us": r"(u|[^ -~]{1,2})s(ec)?|micros|microse[ck]\w*",
    "ns": r"ns|nanos|nanose[ck]\w*",
    "min": r"min|minutes?",
    "h": r"hours?",
    "V": r"v|volts?",
    "mV": r"mv|m(illi)?volts?\*?",
    "uV": r"(u|\?|[^ -~]{1,3})v|mi[ck]rovolts?",
    "nV": r"nv",
    "A": r"amperes?|amps?",
    "counts": r"counts|adc|adu|lsb",
}
_MISSING = re.compile(r"|[-!?]+|n/?a|null|none|#[\w/]+[!?]?|(leads?|electrodes?)[ _-]?off\W*", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019])\d{3}(\1\d{3})*(\.\d*)?")
_CLOCK = re.compile(r"(?<![\d:])(?:(\d{1,4}):)?(\d{1,4}):(\d\d?)(?:[.,:](\d+))?")
TIME_NAME = re.compile(
    r"t|ts|x-axis|(date|elapsed|unix)?time(stamp|s)?|x_?value|millis|micros|zeit(stempel)?|temps|tempo|tiempo|tijd|tid|czas"
    r"|aika|время|时间|時間|시간"
)


def number(cell: str) -> float | None:
    """A number with a decimal point. NaN for a mark that stands for no value, and None for anything else."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        cell = unicodedata.normalize("NFKC", cell[:80]).strip(PADDING).replace("\u2212", "-")
    if _MISSING.fullmatch(cell):
        return math.nan
    try:
        return float(re.sub("[, '\u2019]", "", cell) if _GROUPED.fullmatch(cell) else cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    value = number(cell)
    return value is not None and math.isfinite(value)


def clock_seconds(cell: str) -> float | None:
    """The seconds that a stamp such as `1:02.500` or `2024-03-05T12:00:01.123+01:00` stands for."""
    match = _CLOCK.search(cell) if len(cell) < 80 else None
    if not match:
        return None
    hours, minutes, seconds, fraction = match.groups("")
    if not (hours or fraction):  # 12:30 may be hours and minutes
        return None
    start = _start_of_minute(cell[: match.start()], hours, minutes, cell[match.end() :])
    return start + float(f"{seconds}.{fraction}")


@lru_cache(maxsize=64)
def _start_of_minute(before: str, hours: str, minutes: str, after: str) -> float:
    hour = int(hours or 0)
    if half := re.match(r"\s*([ap])[.,]?m", after, re.IGNORECASE):
        hour = hour % 12 + 12 * (half[1] in "pP")
    seconds = 3600 * hour + 60 * int(minutes)
    if zone := re.match(r"\s*([-+])(\d\d):?(\d\d)", after):
        seconds -= int(f"{zone[1]}1") * (3600 * int(zone[2]) + 60 * int(zone[3]))
    # Where the day may come before the month or after it, only the time of day counts.
    day = date_in(before) if re.search(r"\d{4}[-/]\d\d?[-/]|[A-Za-z]{3}", before) else None
    return seconds + (86400 * (day - datetime.date(1970, 1, 1)).days if day else 0)


def date_in(text: str) -> datetime.date | None:
    """The first date in `text`. One such as 01/02/2024, which can be read two ways, is none."""
    text = text.lower()
    if found := re.search(r"(?<!\d)(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text):
        year, month, day = map(int, found.groups())
    elif found := re.search(rf"(?<!\d)(\d\d?)[- ]({'|'.join(MONTHS)})[a-z.]*[- ](\d{{4}})", text):
        year, month, day = int(found[3]), MONTHS.index(found[2]) + 1, int(found[1])
    elif found := re.search(r"(?<!\d)(\d\d?)([-/.])(\d\d?)\2(\d{4})", text):
        year, month, day = int(found[4]), int(found[3]), int(found[1])
        if month > 12:
            month, day = day, month
        elif found[2] != "." and day <= 12 and day != month:
            return None
    else:
        return None
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def unit_named(word: str) -> str | None:
    """The usual spelling of a unit of time or amplitude."""
    word = unicodedata.normalize("NFC", word).strip(PADDING + "()[]").replace(" ", "")
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, word, re.IGNORECASE)), None)


def usual_unit(written: str) -> str | None:
    """A unit that a header states, as it is written where it has no usual spelling."""
    return unit_named(written) or written.strip() or None


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading such as `ECG (mV)`, `time_ms` or `CH1V`. Only a unit in brackets leaves the name."""
    heading = " ".join(heading[:200].translate({0xFF08: "(", 0xFF09: ")"}).strip(PADDING).split())
    if (bracketed := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]", heading)) and (unit := unit_named(bracketed[2])):
        return bracketed[1] or heading, unit
    if re.fullmatch(r"V\([\w,.+:-]+\)", heading):  # a node of a circuit simulator
        return heading, "V"
    if glued := re.fullmatch(r"(CH\d+)(m?V)", heading, re.IGNORECASE):
        return glued[1], unit_named(glued[2])
    parts = words(heading)
    if [part.lower() for part in parts[-2:]] == ["lead", "v"]:  # a chest lead
        return heading, None
    ends = ["".join(parts[-2:]) if len("".join(parts[-2:])) == 2 else "", *parts[-1:]]  # `m V` is no V
    anywhere = re.findall(r"[mu\u00b5\u03bc]V(?![a-z])|(?<![A-Za-z])(?:ADC|adc)", heading)
    return heading, next(filter(None, map(unit_named, ends + anywhere)), None)


def is_time_name(name: str) -> bool:
    return any(TIME_NAME.fullmatch(folded(word)) for word in [name, *words(name)])


def words(heading: str) -> list[str]:
    """The words of a heading, whether spaces, underscores or capitals separate them."""
    return [word for word in re.split(r"[\s_/.,:()\[\]-]+|(?<=[a-z]{2})(?=[A-Z][a-z])", heading) if word]
