"""What the headings of a frequency response say: which column is the frequency, and which make up each gain."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from ..tables.cells import words

HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad": 1 / (2 * math.pi)}
Part = Literal["phase", "real", "imaginary", "other", "level", "size"]
_FREQUENCY = re.compile(r"f|fre[qkc]\w*|fréq\w*|[kmg]?hz|omega|stimulus|частота|频率|周波数")
_PARTS: dict[Part, str] = {  # the first that a word of the heading fits
    "other": r"ohms?|ω|impedance|admittance|delay|s11|s22|reflection|v?swr|thd|std|error|coherence|q|ma|dba",
    "phase": r"pha[sz]\w*|fase|ph|phi|φ|angle?|arg|deg\w*|grad|°|rad(ians?)?|vp",
    "real": r"re|real\w*",
    "imaginary": r"im|imag\w*",
    "level": r"dbm|db[uμ]?v|m?v(pp|rms|pk)?|volts?|voltage|m?v_?(in|out|[12io])",
    "size": r"db|gain|mag\w*|ampl?\w*|abs|ratio|lin(ear)?|x|s21|h|transfer|response|transmission|loss|att(en\w*)?"
    r"|betrag|verstärkung|dämpfung|ganancia|vdb|logmag",
}
_DESCRIBING = re.compile("|".join([*(_PARTS[part] for part in ("phase", "real", "imaginary")), _PARTS["size"]]))
_SAYS_NOTHING = {"in", "log", "part", "of", "shift", "trace"}


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    words: tuple[str, ...]

    @classmethod
    def of(cls, index: int, text: str) -> "Heading":
        spaced = re.sub(
            r"[|*^{}]|(?<=[a-z])(?=dB|[kM]?Hz)|(?<=[a-z])(?=°)", " ", unicodedata.normalize("NFKC", text[:200])
        )
        spaced = re.sub(r"\b([kKmMG](?= Hz)|[dD](?= B\b)) ", r"\1", spaced)
        return cls(index, " ".join(text[:200].split()), tuple(word.casefold() for word in words(spaced)))

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def is_frequency(self) -> bool:
        return self.has(_FREQUENCY.pattern) and not self.has(r"sampl\w*|rate|start|stop|cent\w+|db\w*|gain|phase")

    @property
    def hertz(self) -> float | None:
        return next((HERTZ_PER[word] for word in self.words if word in HERTZ_PER), None)

    @property
    def part(self) -> Part | None:
        part = next((part for part, pattern in _PARTS.items() if self.has(pattern)), None)
        is_ratio = re.search(r"\w\)? ?/ ?\w", self.text) or self.has("db|gain")
        is_node = re.match(r"[vV]\(\w", self.text) and not self.has("in|input")  # a simulator's source is 1 V
        return "size" if part == "level" and (is_ratio or is_node) else part

    @property
    def trace(self) -> str:
        """The heading without the words for its part and unit, which the columns of one trace share."""
        kept = [w for w in self.words if w == "s21" or not (_DESCRIBING.fullmatch(w) or w in _SAYS_NOTHING)]
        return " ".join(word for word in kept if not re.fullmatch(r"ohms?|ω|dbm|db[uμ]?v|v|vpp|\W+", word))


@dataclass(frozen=True)
class Trace:
    """One gain: a size, with or without a phase, or else a real and an imaginary part."""

    size: Heading | None = None
    phase: Heading | None = None
    real: Heading | None = None
    imaginary: Heading | None = None
    reference: Heading | None = None  # the input's level, where `size` is the output's

    @property
    def name(self) -> str:
        return next(heading.text for heading in (self.size, self.real) if heading)

    @property
    def has_phase(self) -> bool:
        return bool(self.phase or self.imaginary)


def traces_in(headings: list[Heading]) -> list[Trace]:
    groups: dict[str, dict[Part | None, Heading]] = {}
    for heading in sorted(headings, key=lambda heading: not heading.has("db")):  # of two sizes, the surer
        groups.setdefault(heading.trace, {}).setdefault(heading.part, heading)
    # An analyzer that shows gain and phase as two traces names them apart.
    phases = [parts["phase"] for parts in groups.values() if "phase" in parts and not {"size", "other"} & set(parts)]
    spare = phases[0] if len(phases) == 1 else None
    traces: list[Trace] = []
    for parts in sorted(groups.values(), key=lambda parts: min(heading.index for heading in parts.values())):
        if "real" in parts and "imaginary" in parts and not (traces and "size" not in parts and "phase" in parts):
            traces.append(Trace(parts.get("size"), parts.get("phase"), parts["real"], parts["imaginary"]))
        elif "size" in parts:
            traces.append(Trace(parts["size"], parts.get("phase") or (None if traces else spare)))
    return traces or _from_levels([heading for heading in headings if heading.part == "level"], spare)


def _from_levels(levels: list[Heading], phase: Heading | None) -> list[Trace]:
    """Volts out over volts in, as they are noted down by hand."""
    outputs = [heading for heading in levels if heading.has(r"m?v?(out(put)?)|vo|rx|received")]
    inputs = [heading for heading in levels if heading.has(r"m?v?(in(put)?)|vi|tx|sent") and heading not in outputs]
    return [Trace(output, phase, reference=inputs[0]) for output in outputs if len(inputs) == 1]
