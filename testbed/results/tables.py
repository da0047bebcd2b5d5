"""Tables as text: for a terminal, Markdown, LaTeX and a spreadsheet. Whatever a user named stays plain text."""

import contextlib
import csv
import io
import logging
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...pipeline.storage import write_atomically

log = logging.getLogger("galvanic")
_PROSE_COLUMNS = 100
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
          ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}  # fmt: skip


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # how many leading columns name a row; the rest are figures
    caption: str = ""

    def text(self) -> str:
        """Aligned columns, never wrapped or cut, so that they survive a pipe."""
        lines = [[_one_line(cell) for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        aligned = [
            "  ".join(
                c.ljust(w) if i < self.labels else c.rjust(w) for i, (c, w) in enumerate(zip(line, widths, strict=True))
            )
            for line in lines
        ]
        caption = textwrap.wrap(_one_line(self.caption), _PROSE_COLUMNS)
        return "\n".join(filter(None, [_one_line(self.title), *map(str.rstrip, aligned), *caption])) + "\n"

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*|\[\]<>&$]|\b_|_\b)", r"\\\1", _one_line(text))

        rule = ["---" if index < self.labels else "---:" for index in range(len(self.headings))]
        lines = [list(map(escaped, self.headings)), rule, *(list(map(escaped, row)) for row in self.rows)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(filter(None, [f"**{escaped(self.title)}**", body, escaped(self.caption)])) + "\n"

    def latex(self) -> str:
        """A table float. It needs the booktabs package."""

        def escaped(text: str) -> str:
            return re.sub(r"[\\~^<>|\[\]&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), _one_line(text))

        head, *body = (" & ".join(map(escaped, row)) + r" \\" for row in (self.headings, *self.rows))
        columns = "l" * self.labels + "r" * (len(self.headings) - self.labels)
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{escaped(f'{self.title}. {self.caption}')}}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
        return "\n".join([*lines, r"\end{tabular}", r"\end{table}"]) + "\n"

    def files(self) -> dict[str, str]:
        formats = {"csv": csv_text([self.headings, *self.rows]), "md": self.markdown(), "tex": self.latex()}
        return {f"{self.name}.{suffix}": text for suffix, text in formats.items()}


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
        text = "" if isinstance(value, float) and math.isnan(value) else cell_text(value, digits=6)
        # A spreadsheet runs what starts like a formula, also after a semicolon where that is its separator.
        is_number = re.fullmatch(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", text)
        return text if is_number else re.sub(r"(^|[;\t\r\n])(\s*[=+\-@])", r"\1'\2", text)

    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return output.getvalue()


def cell_text(value: Any, digits: int = 6) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{key}={cell_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "+".join(map(cell_text, value))
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.{digits}g}"
    return str(value)


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
