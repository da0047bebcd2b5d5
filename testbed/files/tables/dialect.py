"""How the rows of a text file are written: the delimiter, the decimal mark and a serial monitor's additions."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from ..reading import Source
from .cells import PADDING

_ARROW = " -> "  # the Arduino Serial Monitor writes it between its stamp and the line
_LABEL = re.compile(r">?\b[A-Za-z]\w{0,30}(?: [A-Za-z]\w{0,30}){0,2} ?[:=] ?(?=[-+.\d])")
_QUOTED = re.compile('"[^"]*"')
_WITH_COMMAS = re.compile(r"\s*(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:\s+|$))*")
_SHAPE = str.maketrans("23456789", "11111111")
_SWAPPED = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of blanks
    decimal: str = "."
    stamped: bool = False
    labels: tuple[str, ...] = ()  # as in `ECG:512,LO:0`, the Serial Plotter's form

    @property
    def plain_delimiter(self) -> str:
        return self.delimiter.translate(_SWAPPED) if self.decimal == "," else self.delimiter

    def plain(self, text: str) -> str:
        """`text` with delimiters alone between its cells, and with decimal points."""
        return self.bare(text).translate(_SWAPPED) if self.decimal == "," else self.bare(text)

    def bare(self, text: str) -> str:
        """`text` without a serial monitor's arrows and labels."""
        if self.stamped:
            text = text.replace(_ARROW, self.delimiter)
        for label in sorted(self.labels, key=len, reverse=True):
            text = text.replace(label, "")
        return text

    def plain_cells(self, line: str) -> list[str]:
        return split(self.plain(line), self.plain_delimiter)


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ").replace("\0", "")], delimiter=delimiter, skipinitialspace=True))


def find_dialect(source: Source, rows: list[str], heading: str) -> Dialect:
    """The dialect of a sample of `rows`, which stand below the line `heading`."""
    text, decimal = "\n".join(rows), source.options.decimal
    stamped = 2 * sum(_ARROW in row for row in rows) > len(rows)
    rows = [row.rpartition(_ARROW)[2] for row in rows] if _ARROW in text else rows
    dialect = Dialect("\t")
    if ":" in text or "=" in text:
        labels, count = Counter(tuple(_LABEL.findall(row)) for row in rows).most_common(1)[0]
        dialect = Dialect("\t", labels=labels if count > 0.9 * len(rows) else ())
        rows = [dialect.bare(row) for row in rows]
    unquoted = [(_QUOTED.sub("quoted", row) if '"' in row else row).strip(" ") for row in rows]
    found = [mark for mark in "\t;|, " if mark in text and 2 * sum(mark in row for row in unquoted) > len(rows)]
    if "," in found and found[0] == "," and _comma_is_decimal(source, unquoted, heading):
        found.remove(",")
        decimal = ","
    dialect = replace(dialect, delimiter=found[0] if found else "\t")
    return replace(dialect, decimal=decimal or _decimal_mark(source, rows, dialect), stamped=stamped)


def _comma_is_decimal(source: Source, rows: list[str], heading: str) -> bool:
    """Whether `57,992` is one number or two."""
    fitting = list(filter(_WITH_COMMAS.fullmatch, rows))
    if len(fitting) < 0.9 * len(rows):
        return False
    if source.options.decimal:
        return source.options.decimal == ","
    two_names = bool(re.search(r"[^\W\d].*,.*[^\W\d]", heading[:200])) or heading.startswith(",")
    fractions = bool(re.search(r",0\d|-0,|\s", ";".join(fitting)))
    if two_names != fractions:
        return fractions
    if not fractions:
        firsts = [float(row.partition(",")[0]) for row in fitting if "," in row]
        if len(set(firsts)) > len(firsts) / 10 and sum(b < a for a, b in pairwise(firsts)) <= len(firsts) / 100:
            return False  # times or row numbers
    raise _ambiguous(source, next(row for row in rows if "," in row), "one number or two")


def _decimal_mark(source: Source, rows: list[str], dialect: Dialect) -> str:
    """The mark that is used in a way that no grouping of thousands explains."""
    proofs: Counter[str] = Counter()
    doubts: dict[int, str] = {}
    whole = set()
    shapes = "\n".join(rows).translate(_SHAPE).split("\n")  # rows of one shape tell the same, so one speaks for all
    examples = dict(zip(shapes[::-1], rows[::-1], strict=True))
    for shape, count in Counter(shapes).items():
        for column, cell in enumerate(cell.strip(PADDING) for cell in split(examples[shape], dialect.delimiter)):
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubts.setdefault(column, cell)
            elif re.fullmatch(r"[-+]?\d{3}", cell):
                whole.add(column)
            elif marked := re.fullmatch(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:([.,\s])\d{3})+)([.,])\d+([eE][-+]?\d+)?", cell):
                proofs[marked[2] if marked[1] != marked[2] else marked[2].translate(_SWAPPED)] += count
    if proofs:
        return proofs.most_common(1)[0][0]
    for column, cell in doubts.items():
        if column in whole or ("," in cell and dialect.delimiter != ";"):
            raise _ambiguous(source, cell, "a fraction or thousands")
    return "," if any("," in cell for cell in doubts.values()) else "."


def _ambiguous(source: Source, example: str, readings: str) -> ValueError:
    return source.error(f"holds {example[:40]!r}, which may be {readings}, depending on its decimal mark", "$decimal")
