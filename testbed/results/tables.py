"""Tables as text: for a terminal, Markdown, LaTeX and a spreadsheet. Whatever a user named stays plain text."""

import contextlib
import csv
import io
import itertools
import logging
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...pipeline.storage import write_atomically
from .latex import PAGE_IN, latex_table

log = logging.getLogger("galvanic")
_PROSE_COLUMNS = 100
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|\w{1,3}\b)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")
_FORMULA = re.compile(r"(^|[;\t\r\n])(\s*[=+\-@])")


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # how many leading columns name a row; the rest are figures
    caption: str = ""

    def text(self, *, narrow: bool = False) -> str:
        """Aligned columns whose rows are never wrapped or cut, so that they survive a pipe.

        With `narrow`, the title and the headings take several lines where the table would be wider than prose.
        """
        headings, *rows = self._lines()
        least = [max(map(len, [*heading.split(), *cells, ""])) for heading, *cells in zip(headings, *rows, strict=True)]
        for room in range(max(map(len, headings)), -1, -1):
            wrapped = [
                wrap(heading, max(room, width, 1)) or [""] for heading, width in zip(headings, least, strict=True)
            ]
            widths = [max(width, *map(len, lines)) for width, lines in zip(least, wrapped, strict=True)]
            if not narrow or sum(widths) + 2 * len(widths) - 2 <= _PROSE_COLUMNS:
                break
        top = [*itertools.zip_longest(*map(reversed, wrapped), fillvalue="")][::-1]
        aligned = [
            "  ".join(
                c.ljust(w) if i < self.labels else c.rjust(w) for i, (c, w) in enumerate(zip(line, widths, strict=True))
            )
            for line in [*top, ["-" * width for width in widths], *rows]
        ]
        title = wrap(self.title) if narrow else [_one_line(self.title)]
        return "\n".join(filter(None, [*title, *map(str.rstrip, aligned), *wrap(self.caption)])) + "\n"

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*|\[\]<>&$]|\b_|_\b)", r"\\\1", _one_line(text))

        rule = ["---" if index < self.labels else "---:" for index in range(len(self.headings))]
        lines = [list(map(escaped, self.headings)), rule, *(list(map(escaped, row)) for row in self.rows)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(filter(None, [f"**{escaped(self.title)}**", body, escaped(self.caption)])) + "\n"

    def latex(self, width_in: float = PAGE_IN, label: str = "") -> str:
        """A float under the label tab:NAME, unless another is given. It needs the booktabs package."""
        texts = _one_line(self.title), _one_line(self.caption), label or self.name
        return latex_table(self._lines(), self.labels, *texts, width_in)

    def files(self, width_in: float = PAGE_IN, label: str = "") -> dict[str, str]:
        formats = {"csv": csv_text([self.headings, *self.rows]), "md": self.markdown()}
        return {f"{self.name}.{kind}": text for kind, text in (formats | {"tex": self.latex(width_in, label)}).items()}

    def _lines(self) -> list[list[str]]:
        return [[_one_line(cell) for cell in row] for row in (self.headings, *self.rows)]


def wrap(text: str, width: int = _PROSE_COLUMNS) -> list[str]:
    """Lines that break inside no word or path, and not between a number and its unit."""
    lines = textwrap.wrap(
        _BEFORE_UNIT.sub("\0", _one_line(text)), width, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace("\0", " ") for line in lines]


def write_output(path: Path, content: str | bytes) -> None:
    """Write a table or a figure. On Windows one that is open in Excel cannot be replaced, which must stop no run."""
    beside = path.with_suffix(f".new{path.suffix}")
    for link in filter(Path.is_symlink, (path, beside)):  # a folder from someone else must not redirect a write
        link.unlink()
    try:
        write_atomically(path, content)
    except PermissionError:
        write_atomically(beside, content)
        log.warning("%s is open in another program, so it is out of date. The new one is %s", path, beside.name)
    else:
        with contextlib.suppress(PermissionError):
            beside.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    def safe(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else cell_text(value)
        text = cell_text(value)
        # A spreadsheet runs what starts like a formula, also after a semicolon where that is its separator.
        return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'\2", text)

    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return output.getvalue()


def cell_text(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.{digits}g}"
    if isinstance(value, Mapping):
        return " ".join(f"{key}={cell_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "+".join(map(cell_text, value))
    return str(value)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
