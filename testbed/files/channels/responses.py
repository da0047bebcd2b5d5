"""Tables of gain against frequency, as analyzers, scopes, simulators and people write them."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from ....pipeline.data.leads import folded, lead_index
from ....pipeline.ecg import Array
from ..reading import MAX_COLUMNS, Reading, Source
from ..tables.cells import PADDING, is_number, is_time_name, number, words
from ..tables.dialect import Dialect, find_dialect
from ..tables.structure import heading_cells
from .traces import side_by_side

_HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad": 1 / (2 * math.pi)}
Part = Literal["phase", "real", "imaginary", "no gain", "level", "magnitude"]
_FREQUENCY = re.compile(r"f|fre[qkc]\w*|fréq\w*|[kmg]?hz|omega|stimulus|частота|频率|周波数")
_PARTS: dict[Part, str] = {  # the first that a word of the heading fits
    "no gain": r"ohms?|ω|impedance|admittance|delay|s11|s22|reflection|v?swr|thd|std|error|coherence|q|ma|dba",
    "phase": r"pha[sz]\w*|fase|ph|phi|φ|angle?|arg|deg\w*|grad|°|rad(ians?)?|vp",
    "real": r"re|real\w*",
    "imaginary": r"im|img|imag\w*",
    "level": r"dbm|db[uμ]?v|m?v(pp|rms|pk)?|volts?|voltage|m?v_?(in|out|[12io])",
    "magnitude": r"db|gain|mag\w*|ampl?\w*|abs|ratio|lin(ear)?|x|s21|h|transfer|response|transmission|loss|att(en\w*)?"
    r"|betrag|verstärkung|dämpfung|ganancia|vdb|logmag",
}
_SYNONYMS = {
    r"(?i)\bSt?[(\[] ?([\w:]+) ?[,.;] ?\1 ?[)\]]|(?<![a-z])S_?(\d)[_,]?\2(?!\d)": " S11 ",  # S(Port1,Port1), S33
    r"(?i)return[ _]?loss|\bRL\b(?= ?[(\[/]? ?dB)|refl\w*|rückfluss\w*|gamma|Γ": " S11 ",
    r"(?i)\bSt?[(\[] ?[a-z]*2 ?[,.;] ?[a-z]*1 ?[)\]]": " S21 ",
    r"(?i)\bP(?=\([VI]\w?\()": "phase",  # the functions of PSpice
    r"(?i)\bR(?=\([VI]\w?\()": "real",
}
_DESCRIBING = re.compile("|".join([*(_PARTS[part] for part in ("phase", "real", "imaginary")), _PARTS["magnitude"]]))
_STOP_WORDS = {"in", "log", "part", "of", "shift", "trace"}
_HEADER_LINES, _MOST_LINES = 300, 200_000
_ROW = re.compile(
    r"""[\s"',;|(]*[-+]?[.,]?\d[\d.,eE+\u00a0\u202f-]* ?([kMG]?Hz|[kKMG]|dB)?["']?[\s,;|]+["'( ]*[-+\u2212.,\dNn]"""
)
_MAKERS = {
    "Bode 100": r"Bode ?[15]00|Trace 1: Gain",
    "WaveForms": r"Digilent WaveForms",
    "Siglent": r"Instrument Name,|DUT Input Source|Machine Module",
    "Rigol": r"RIGOL",
    "Keysight": r"Amplitude \(Vpp\). Gain \(dB\)|Keysight|Agilent",
    "Rohde & Schwarz": r"in Sa.Frequency in Hz",
    "LTspice": r"^Freq\.\t[VI]",
}
_WITH_UNIT = re.compile(r"(.*\d) ?(?:([kKMG]?)(?:Hz)?|dB|°|deg)")
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PAIR = re.compile(r"\(?([^(),]+?)(dB)?,([-+.\deE]+)([^()\d]*)\)?")  # LTspice's (-3dB,45°), or its 0.5,-0.5
_EXPORT_S21 = "measure the transmission, S21, and export that"
_NAME_THEM = "name its columns, as in: Frequency (Hz), Gain (dB), Phase (deg)"


class Heading(NamedTuple):
    column: int
    text: str
    words: tuple[str, ...]

    @classmethod
    def of(cls, index: int, text: str) -> "Heading":
        normal = unicodedata.normalize("NFKC", text[:200])
        for pattern, word in _SYNONYMS.items():
            normal = re.sub(pattern, word, normal)
        spaced = re.sub(r"[|*^{}]|(?<=[a-z])(?=dB|[kM]?Hz|°)", " ", normal)
        spaced = re.sub(r"\b([kKmMG](?= Hz)|[dD](?= B\b)) ", r"\1", spaced)
        return cls(index, " ".join(text[:200].split()), tuple(word.casefold() for word in words(spaced)))

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def is_frequency(self) -> bool:
        return self.has(_FREQUENCY.pattern) and not self.has(r"sampl\w*|rate|start|stop|cent\w+|db\w*|gain|phase")

    @property
    def hertz(self) -> float | None:
        return next((_HERTZ_PER[word] for word in self.words if word in _HERTZ_PER), None)

    @property
    def part(self) -> Part | None:
        part = next((part for part, pattern in _PARTS.items() if self.has(pattern)), None)
        is_ratio = re.search(r"\w\)? ?/ ?\w", self.text) or self.has("db|gain")
        is_node = re.match(r"[vV]\(\w", self.text) and not self.has("in|input")  # a simulator's source is 1 V
        return "magnitude" if part == "level" and (is_ratio or is_node) else part

    @property
    def trace(self) -> str:
        """The heading without the words for its part and unit, which the columns of one trace share."""
        kept = [w for w in self.words if w == "s21" or not (_DESCRIBING.fullmatch(w) or w in _STOP_WORDS)]
        return " ".join(word for word in kept if not re.fullmatch(r"ohms?|ω|dbm|db[uμ]?v|v|vpp|\W+", word))


class GainColumns(NamedTuple):
    """One gain: a magnitude, with or without a phase, or else a real and an imaginary part."""

    magnitude: Heading | None = None
    phase: Heading | None = None
    real: Heading | None = None
    imaginary: Heading | None = None
    reference: Heading | None = None  # the input's level, where `magnitude` is the output's

    @property
    def name(self) -> str:
        return next(heading.text for heading in (self.magnitude, self.real) if heading)


def _gains_in(headings: list[Heading]) -> list[GainColumns]:
    groups: dict[str, dict[Part | None, Heading]] = {}
    for heading in sorted(headings, key=lambda heading: not heading.has("db")):  # of two magnitudes, the surer
        groups.setdefault(heading.trace, {}).setdefault(heading.part, heading)
    # An analyzer that shows gain and phase as two traces names them apart.
    phases = [one["phase"] for one in groups.values() if "phase" in one and not {"magnitude", "no gain"} & set(one)]
    spare = phases[0] if len(phases) == 1 else None
    if spare and any(heading.column == spare.column - 1 and heading.has("s11") for heading in headings):
        spare = None  # it is the reflection's
    traces: list[GainColumns] = []
    for parts in sorted(groups.values(), key=lambda parts: min(heading.column for heading in parts.values())):
        if "real" in parts and "imaginary" in parts and not (traces and "magnitude" not in parts and "phase" in parts):
            traces.append(GainColumns(parts.get("magnitude"), parts.get("phase"), parts["real"], parts["imaginary"]))
        elif "magnitude" in parts:
            traces.append(GainColumns(parts["magnitude"], parts.get("phase") or (None if traces else spare)))
    return traces or _from_levels([heading for heading in headings if heading.part == "level"], spare)


def _from_levels(levels: list[Heading], phase: Heading | None) -> list[GainColumns]:
    """Volts out over volts in, as they are noted down by hand."""
    outputs = [heading for heading in levels if heading.has(r"m?v?(out(put)?)|vo|rx|received")]
    inputs = [heading for heading in levels if heading.has(r"m?v?(in(put)?)|vi|tx|sent") and heading not in outputs]
    return [GainColumns(output, phase, reference=inputs[0]) for output in outputs if len(inputs) == 1]


class Sweep(NamedTuple):
    """Where a response's rows begin, how they are written, and what its columns are called."""

    first_row: int
    dialect: Dialect
    headings: list[Heading]  # none in a table of bare numbers


def _find_sweep(source: Source, lines: list[str]) -> Sweep | None:
    """The rows and headings of a frequency response, or None for any other table."""
    top = list(islice(((index, line) for index, line in enumerate(lines) if line.strip(PADDING + ",;")), _HEADER_LINES))
    top = [(index, line[:2000]) for index, line in top if not line.startswith("Step Information")]
    row = next((index for index, (_, line) in enumerate(top) if _ROW.match(line)), None)
    if not row:
        return None if row is None else _bare_sweep(source, lines, top[0][0])
    naming = [index for index in range(max(row - 4, 0), row) if _names_frequency(top[index][1])]
    if not naming:
        return None
    start = naming[-1] - (naming[-1] - 1 in naming and _are_units(top[naming[-1]][1]))
    end = start + 1 + (start + 1 < row and _are_units(top[start + 1][1]))
    above, first = [line for _, line in top[start:end]], top[end][0]  # the first rows may be damaged
    if not all(re.search(r"\d", line) for _, line in top[end:row]):  # the table has a heading of its own
        return None
    rows = [line for line in lines[first : first + 1000] if _ROW.match(line)]
    plain_rows = [re.sub(r"(?<=\d) ?([kMG]?Hz|dB|°|deg)", "", row) for row in rows]
    is_spice = "Freq." in above[0].replace('"', "").split("\t") and "V(" in above[0]
    dialect = Dialect("\t") if is_spice else find_dialect(source, plain_rows, above[0])
    *_, upper, names = [[], *(heading_cells(line, dialect) for line in above)]
    if len(upper) >= len(names) > 1:
        units = [*names, *[""] * len(upper)]
        names = [f"{name} ({unit.strip('()[]')})" for name, unit in zip(upper, units, strict=False)]
    headings = [Heading.of(index, name) for index, name in enumerate(names[:MAX_COLUMNS])]
    frequency = next((heading for heading in headings if heading.is_frequency), None)
    if not frequency or re.search(r"\d\d", frequency.text) or len(names) < 2 or any(map(is_number, names)):
        return None
    # A recording may log a frequency beside its signal.
    has_gain = any(heading.has("db|gain|s21") for heading in headings)
    is_recording = any(is_time_name(name) or re.search("(?i)e[ck]g", name) for name in names) or frequency.column > 1
    return Sweep(first, dialect, headings) if has_gain or not is_recording else None


def _names_frequency(line: str) -> bool:
    is_setting = re.search(r"[:=,;\t]\s*[-+]?[\d.]+\s*([kMG]?Hz)?\W*$", line)
    return not is_setting and any(Heading.of(0, cell).is_frequency for cell in re.split('[\t,;| "]', line))


def _are_units(line: str) -> bool:
    return bool(re.search(r"(?i)hz|rad/s|\bdb\b", line)) and not re.search(r"(?i)\d|\w{8}|freq", line)


def _bare_sweep(source: Source, lines: list[str], first: int) -> Sweep | None:
    """No clock climbs by like factors through two decades, but a sweep does."""
    rows = [line for line in lines[first : first + 2000] if line.strip()]
    leading = [re.match(r"\s*(\d+\.?\d*([eE][-+]?\d+)?)?", row) for row in rows]
    values = np.array([float(found[1] or 0) for found in leading if found])
    if len(values) < 7 or not 0 < 100 * values.min() <= values[-1] < math.inf:
        return None
    steps = np.diff(np.log(values))
    if not 0 < steps.max() < 5 * np.median(steps) or steps.min() < 0 or np.median(steps[-5:]) < np.median(steps) / 1.5:
        return None
    return Sweep(first, find_dialect(source, rows, ""), [])


def read_response(source: Source, lines: list[str], more_blocks: Iterator[str]) -> Reading | None:
    """The response that begins within `lines`. For any other table it is None, and no more blocks are taken."""
    if not (sweep := _find_sweep(source, lines)):
        return None
    for block in more_blocks:
        if len(lines := lines[:-1] + block.split("\n")) > _MOST_LINES:
            raise source.error(f"has over {_MOST_LINES:,} lines, the limit for a response", "thin it out")
    header = "\n".join(lines[: sweep.first_row])
    if any(heading.has("formatted") for heading in sweep.headings):
        lines, shown = side_by_side(source, lines, sweep.first_row, sweep.dialect)
        sweep = sweep._replace(headings=[Heading.of(*each) for each in enumerate([sweep.headings[0].text, *shown])])
    maker = next((name for name, mark in _MAKERS.items() if re.search(mark, header, re.MULTILINE)), None)
    table, numbers = _table(source, lines, sweep)
    assumed: list[str] = []
    headings = sweep.headings or _usual_headings(source, table, assumed)
    frequency = next(heading for heading in headings if heading.is_frequency)
    traces = _gains_in([heading for heading in headings[: len(table)] if heading is not frequency])
    if not traces or frequency.column >= len(table):
        problem = f"has frequencies but no gain among {', '.join(heading.text for heading in headings)[:200]}"
        if any(heading.has("s11") for heading in headings):
            raise source.error(f"{problem}. A reflection does not tell what the channel transmits", _EXPORT_S21)
        raise source.error(problem, "export the ratio of output to input, in a column such as Gain (dB)")
    trace = _chosen(source, traces, table)
    measured = set(re.findall(r"(?i)\bS([12][12])\b", header))
    if measured and measured <= {"11", "22"} and "gain" not in trace.name.lower() and "/" not in trace.name:
        raise source.error(f"holds no gain but a reflection, S{min(measured)}, by its header", _EXPORT_S21)
    cells = [cell for line in numbers[[0, -1]] for cell in sweep.dialect.plain_cells(lines[line - 1])]
    if not (frequency.hertz or maker or any(cell.strip(PADDING).endswith("Hz") for cell in cells)):
        assumed.append("The frequencies are in Hz, since their column names no unit.")
    gain = _gain(source, trace, table, assumed)
    if not np.iscomplexobj(gain) and (unread := _possible_phase(headings[frequency.column + 1 :], table)):
        source.warn(f"is read without a phase, and {unread} is left out", "if that is the phase, name it Phase (deg)")
    frequency_hz, mean = _one_sweep(source, table[frequency.column].real * (frequency.hertz or 1), gain, numbers)
    names, form = tuple(trace.name for trace in traces), f"{maker} response" if maker else "table of gains"
    values, notes = mean if np.iscomplexobj(gain) else np.abs(mean), tuple(assumed)
    return Reading("response", form, values, None, names, trace.name, frequency_hz=frequency_hz, assumptions=notes)


def _possible_phase(headings: list[Heading], table: list[Array]) -> str | None:
    """The heading of a column of numbers that nothing else explains."""
    explained = {heading.trace for heading in headings if heading.part not in (None, "phase")}
    unknown = [one for one in headings if one.part is None or (one.part == "phase" and one.trace not in explained)]
    return next((one.text for one in unknown if np.isfinite(table[one.column]).any() and one.text), None)


def _table(source: Source, lines: list[str], sweep: Sweep) -> tuple[list[Array], Array]:
    """The columns, of which one with a phase in its cells is complex, and the line number of each row."""
    cells = {
        index: sweep.dialect.plain_cells(line)[: MAX_COLUMNS + 1]
        for index, line in enumerate(lines[sweep.first_row :], sweep.first_row + 1)
        if re.search(r"\d", line) and not re.match(r"\s*([#!%](?![\w/]+[!?]?[,;\t])|Step Information)", line)
    }
    width = len(sweep.headings) or len([cell for cell in next(iter(cells.values())) if cell.strip()])
    for index, row in cells.items():
        if any(map(is_number, row[width:])):
            raise source.error(f"has more numbers than columns in line {index}", _NAME_THEM)
    rows = [[*map(_value, row), *[math.nan] * width][:width] for row in cells.values()]
    return [np.array(column) for column in zip(*rows, strict=True)], np.array(list(cells))


def _value(cell: str) -> float | complex:
    if (value := number(cell)) is not None:
        return value
    cell = cell[:100].strip(PADDING)
    if pair := _PAIR.fullmatch(cell):
        one, other = number(pair[1]), number(pair[3])
        if one is None or other is None:
            return math.nan
        return np.power(10, one / 20) * np.exp(1j * np.radians(other)) if pair[2] else complex(one, other)
    if (written := _WITH_UNIT.fullmatch(cell)) and (value := number(written[1])) is not None:
        return value * _PREFIXES.get(written[2], 1)
    try:
        cell = cell.replace(" ", "").replace("+-", "-").replace("i", "j")
        return complex(cell) if "j" in cell else math.nan
    except ValueError:
        return math.nan


def _usual_headings(source: Source, table: list[Array], assumed: list[str]) -> list[Heading]:
    """Of three bare columns the last could be radians or an imaginary part, unless it is too large for either."""
    if len(table) > 3 or (len(table) == 3 and not np.nanmax(np.abs(table[2])) > 2 * math.pi):
        raise source.error("seems to be a frequency response, but has no headings", _NAME_THEM)
    names = ["Frequency (Hz)", "Gain", "Phase (deg)"][: len(table)]
    assumed.append(f"The columns are {', '.join(names)}, since they have no headings.")
    return [Heading.of(index, name) for index, name in enumerate(names)]


def _chosen(source: Source, traces: list[GainColumns], table: list[Array]) -> GainColumns:
    """By default not the reference channel, which has no phase or is level throughout."""
    names = [trace.name for trace in traces]
    if lead := source.options.lead:
        starting = [name for name in names if folded(name).startswith(folded(lead))]
        return traces[lead_index(source.path, names, starting[0] if len(starting) == 1 else lead, noun="trace")]

    def rank(trace: GainColumns) -> tuple[bool, ...]:
        column = table[trace.magnitude.column] if trace.magnitude else np.array([0, 1])
        is_input = bool(re.search(r"(?i)\b(v?in|input|ref\w*)\)", trace.name) and "/" not in trace.name)
        is_level = len(np.unique(column[np.isfinite(column)])) < 2
        has_phase = trace.phase or trace.imaginary or np.iscomplexobj(column)
        return is_input or is_level, "s21" not in trace.name.lower(), not has_phase

    best, *others = sorted(traces, key=rank)
    if others and rank(others[0]) == rank(best):
        source.warn(f"holds several gains ({', '.join(names)[:300]}), and {best.name} is read", "$lead to read another")
    return best


def _gain(source: Source, trace: GainColumns, table: list[Array], assumed: list[str]) -> Array:
    """The gain as a ratio of volts, which is complex where the table gives its phase."""
    if trace.real and trace.imaginary:
        return table[trace.real.column] + 1j * table[trace.imaginary.column]
    assert trace.magnitude
    if np.iscomplexobj(values := table[trace.magnitude.column]):
        return values
    if trace.reference:
        magnitude = _volts(trace.magnitude, values) / _volts(trace.reference, table[trace.reference.column].real)
    elif _is_in_db(source, trace.magnitude, values, assumed):
        is_loss = trace.magnitude.has(r"loss|att(en\w*)?|dämpfung") and np.nanmedian(values) > 0
        magnitude = 10 ** ((-values if is_loss else values) / 20)
    else:
        magnitude = values / 100 if "%" in trace.magnitude.text else values
    if not trace.phase or not np.isfinite(phase := table[trace.phase.column].real).any():
        return magnitude
    if trace.phase.has(r"rad(ians?)?"):
        return magnitude * np.exp(1j * phase)
    if not trace.phase.has(r"deg\w*|grad|\W+") and np.nanmax(np.abs(phase)) <= 2 * math.pi:
        assumed.append("The phase is in degrees, since its column names no unit.")
    return magnitude * np.exp(1j * np.radians(phase))


def _volts(heading: Heading, values: Array) -> Array:
    if heading.has(r"db\w+"):
        return 10 ** (values / 20) * (0.05**0.5 if heading.has("dbm") else 1 if heading.has("dbv") else 1e-6)
    scale = 1e-3 if heading.has(r"mv\w*") else 1e-6 if heading.has(r"[uμ]v\w*") else 1
    return values * scale * (8**-0.5 if heading.has(r"m?v?pp") else 2**-0.5 if heading.has(r"m?v?pk") else 1)


def _is_in_db(source: Source, heading: Heading, values: Array, assumed: list[str]) -> bool:
    """A body's gain is under 1, so without a unit its sign tells."""
    if heading.has(r"v?db\w*|log(mag)?"):
        return True
    if heading.has(r"lin(ear)?|ratio|x|abs|v") or re.search("[/|%]", heading.text):
        return False
    in_db = bool(np.nanmin(values) < 0)
    if not in_db and np.nanmax(values) > 1.1:
        raise source.error(f"names no unit for {heading.text}", "end that heading in (dB) or (V/V)")
    assumed.append(f"{heading.text} is {'in dB' if in_db else 'a ratio of volts'}, since it names no unit.")
    return in_db


def _one_sweep(source: Source, frequency_hz: Array, gain: Array, lines: Array) -> tuple[Array, Array]:
    """In rising order, with the rows of a repeated frequency averaged."""
    again = np.flatnonzero((frequency_hz[1:] == frequency_hz[0]) & (frequency_hz[:-1] != frequency_hz[0])) + 1
    if len(again) and 2 < again[0] < len(gain) - 1:
        source.warn(f"starts another sweep in line {lines[again[0]]}. Only the first is read")
        frequency_hz, gain, lines = frequency_hz[: again[0]], gain[: again[0]], lines[: again[0]]
    usable = (frequency_hz > 0) & (frequency_hz < 1e15) & (np.abs(gain) > 1e-30) & (np.abs(gain) < 1e30)
    if len(np.unique(frequency_hz[usable])) < 2:
        raise source.error("has a gain at under two frequencies", "export it again")
    if len(lacking := lines[~usable & (frequency_hz != 0)]):
        source.warn(f"has {len(lacking):,} row(s) without a frequency or a gain, left out, from line {lacking[0]}")
    distinct, which, counts = np.unique(frequency_hz[usable], return_inverse=True, return_counts=True)
    if counts.max() > 1:
        source.warn(f"repeats {np.sum(counts > 1)} frequencies; their rows are averaged")
    mean = np.zeros(len(distinct), complex)
    np.add.at(mean, which, gain[usable] / counts[which])
    return distinct, mean
