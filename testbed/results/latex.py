"""Tables for pdfLaTeX that fit a given width. They need the booktabs package, and no other."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

COLUMN_IN, PAGE_IN = 3.5, 7.16  # of IEEE's journals
Column = list[list[str]]  # the lines of its heading, and of each of its cells
_WRAP_AT = (30, 16, 9)  # characters: the first that lets all columns stand side by side
_MOST_LINES = 50  # of a float
_SPELLED = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "µ": r"$\mu$", "Ω": r"$\Omega$",
    "±": r"$\pm$", "√": r"$\surd$", "°": r"$^\circ$", "≤": r"$\le$", "≥": r"$\ge$", "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$", **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")


def latex_table(
    lines: Sequence[Sequence[str]], labels: int, caption: str, note: str, label: str, width_in: float
) -> str:
    """`lines` are the headings and then the rows. Columns that do not fit go below, and rows into a further float."""
    for room in _WRAP_AT:
        columns = [_wrapped(texts, room, index < labels) for index, texts in enumerate(zip(*lines, strict=True))]
        blocks = [columns[:labels]]
        for column in columns[labels:]:
            if len(blocks[-1]) > labels and _inches([*blocks[-1], column]) > width_in:
                blocks.append(columns[:labels])
            blocks[-1].append(column)
        if len(blocks) == 1 and _inches(blocks[0]) <= width_in:
            break
    kind = "table*" if width_in > COLUMN_IN and max(map(_inches, blocks)) > COLUMN_IN else "table"
    tallest = max((len(cell) for column in columns for cell in column[1:]), default=1)
    text, at_once = [], max((_MOST_LINES // len(blocks) - 6) // tallest, 1)
    for start in range(1, max(len(lines), 2), at_once):
        rows = range(start, min(start + at_once, len(lines)))
        text += [rf"\begin{{{kind}}}", rf"\caption{{{escaped(caption)}{' (continued)' * (start > 1)}}}"]
        text += [rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', label)}}}"] * (start == 1)
        text += [r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
        text += [line for block in blocks for line in _tabular(block, labels, rows)]
        text += [rf"\parbox{{\linewidth}}{{\raggedright {escaped(note)}}}"] * bool(note) + [rf"\end{{{kind}}}"]
    return "\n".join(text) + "\n"


def _wrapped(texts: Sequence[str], room: int, is_label: bool) -> Column:
    """A figure stays on one line, and a heading takes the width of its cells if that is more than `room`."""
    heading, *cells = texts
    body = [
        _wrap(cell, max(room, 16), break_long_words=True) if is_label or len(cell) > 30 else [cell] for cell in cells
    ]
    width = max([room, *(len(line) for cell in body for line in cell)])
    return [_wrap(heading, width, break_long_words=False), *body]


def _wrap(text: str, width: int, *, break_long_words: bool) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=break_long_words, break_on_hyphens=False) or [""]


def _inches(columns: Sequence[Column]) -> float:
    """An estimate for 8-point Computer Modern, which is wider than Times."""

    def points(line: str) -> float:
        line = "".join(each if each in _SPELLED or _character(each) == each else _character(each) for each in line)
        return sum(
            2.9 if each in " .,:[]()ijl" else 6.8 if each.isupper() or each in "mw%<>=+-±√&#" else 4.3 for each in line
        )

    return sum(6 + max(points(line) for cell in column for line in cell) for column in columns) / 72.27


def _tabular(columns: Sequence[Column], labels: int, rows: range) -> Iterator[str]:
    sides = "l" * labels + "r" * (len(columns) - labels)

    def cell(lines: Sequence[str], side: str, anchor: str) -> str:
        text = r"\\".join(map(escaped, lines))
        return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if len(lines) > 1 else text

    def line(row: int) -> str:
        cells = (cell(column[row], side, "t" if row else "b") for column, side in zip(columns, sides, strict=True))
        return " & ".join(cells) + r" \\"

    yield from (rf"\begin{{tabular}}{{{sides}}}", r"\toprule", line(0), r"\midrule", *map(line, rows))
    yield r"\bottomrule\end{tabular}\par\smallskip"


def escaped(text: str) -> str:
    text = re.sub(r"(?<![^\s\[(<>])-(?=\d|inf)", "\N{MINUS SIGN}", text)
    return "".join(map(_character, text)).replace(r" \%", r"~\%")


def _character(character: str) -> str:
    """One that pdfLaTeX lacks would stop it, so that is given by its number."""
    letter, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = letter.isascii() and set(accents) <= _ACCENTS and ord(character) < 0x180
    return _SPELLED.get(character, character if is_latin or character in "ßæÆøØłŁ" else f"(U+{ord(character):04X})")
